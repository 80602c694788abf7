"""What users saved with an earlier release: notebooks, and tables of ``nca``."""

import json
from pathlib import Path

import pytest

import belib
from belib.app.cli import main
from belib.publish.parameters import chapter_values
from belib.publish.saved import read_saved
from tests.curves import metrics, spoilt_curves
from tests.reports import read_report, run_report

FOLDER = Path(__file__).parent
NOTEBOOKS = sorted(FOLDER.glob("*/*.notebook.json"))


def saved(release, chapter, folder, *lines, code="raise SystemExit('executed')"):
    """A saved notebook under another name, with more lines in its last cell of parameters."""
    notebook = json.loads((FOLDER / release / f"{chapter}.notebook.json").read_text("utf-8"))
    cells = notebook["cells"]
    *_, last = (cell for cell in cells if "parameters" in str(cell["metadata"].get("tags")))
    last["source"] = "\n".join([last["source"], *lines])
    cells[-1]["source"] = code
    (folder / "mine.ipynb").write_text(json.dumps(notebook), "utf-8")
    return folder / "mine.ipynb"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_every_saved_notebook_is_known_and_its_parameters_are_taken(path):
    found = read_saved(path)
    assert found.chapter.name == path.name.partition(".")[0]
    assert chapter_values(found.chapter, [], found.values).items() >= found.values.items()
    assert found.values.keys() >= {"endpoints", "reading"}


def test_both_releases_are_there():
    assert len(NOTEBOOKS) == 14 + 16


@pytest.mark.parametrize("release", ["962edbc", "440e1d3"])
def test_todays_analysis_runs_with_the_saved_parameters(release, tmp_path, monkeypatch, capsys):
    (home := tmp_path / "home").mkdir()
    metrics(["AUC", "Cmax"]).to_csv(home / "pk.csv", index=False)
    path = saved(release, "abe", home, "data = 'pk.csv'", "alpha = 0.025", "mine = 3")
    before = path.read_bytes()
    monkeypatch.chdir(tmp_path)
    assert main(["run", str(path), "-p", "agency", "ema"]) == 0
    said = capsys.readouterr().out
    assert "not carried over" in said and "mine" in said.replace("mine.ipynb", "")
    record = read_report(tmp_path / "reports" / "pk-abe-rerun").record
    assert record["verdicts"][0]["rule"] == "EMA's rule with an alpha of 0.025"
    assert (record["input"]["name"], path.read_bytes()) == ("pk.csv", before)


def test_the_first_releases_three_rules_are_kept(tmp_path):
    assert main(["run", str(saved("962edbc", "scaled", tmp_path)), "--out", str(tmp_path)]) == 0
    assert len(read_report(tmp_path).record["verdicts"]) == 3


def test_a_notebook_of_today_is_run_again_but_never_replaced(tmp_path):
    metrics(["AUC", "Cmax"]).to_csv(tmp_path / "pk.csv", index=False)
    first = run_report("history", tmp_path / "pk.csv", tmp_path, exclude={"3": "vomited"})
    path = first.folder / "history.ipynb"
    before = path.read_bytes()
    assert main(["run", str(path), "--out", str(first.folder)]) == 2
    assert path.read_bytes() == before
    assert main(["run", str(path), "--out", str(tmp_path / "again")]) == 0
    again = read_report(tmp_path / "again").record
    assert all(again[key] == first.record[key] for key in ("parameters", "results", "verdicts"))


def test_an_option_joins_those_that_were_saved(tmp_path):
    reading = "reading = {'nca': {'blq': 'skip', 'tau': 12}, 'sheet': 'A'}"
    found = read_saved(saved("440e1d3", "abe", tmp_path, reading))
    values = chapter_values(found.chapter, [("tau", "24")], found.values)
    assert values["reading"] == {"nca": {"blq": "skip", "tau": 24}, "sheet": "A"}


@pytest.mark.parametrize(
    "line",
    ["alpha = open('ran', 'w')", "open('ran', 'w')", "alpha /= 2", "alpha = {1, 2}", "alpha = ("],
)
def test_code_among_the_parameters_is_refused_and_not_run(line, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["run", str(saved("440e1d3", "abe", tmp_path, line))]) == 2
    assert [path.name for path in tmp_path.iterdir()] == ["mine.ipynb"]


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"[]",
        b"\xff\xfe\x00",
        b'{"cells": [], "metadata": {}}',
        b'{"cells": [], "metadata": {"belib": {}}}',
    ],
)
def test_another_notebook_is_refused_by_name(content, tmp_path, capsys):
    (tmp_path / "other.ipynb").write_bytes(content)
    assert main(["run", str(tmp_path / "other.ipynb")]) == 2
    assert "other.ipynb" in capsys.readouterr().err


CAUSES = {
    "1": "no drug",
    "2": "carry-over",
    "3": "unmeasurable",
    "4": "unmeasurable",
    "5": "no drug",
    "6": "named",
    "7": "no drug",
}


def causes(study):
    assert {entry.subject: entry.cause for entry in study.exclusions} == CAUSES
    return study.left_out[["subject", "endpoint", "cause"]].to_numpy().tolist()


def test_a_table_of_nca_keeps_its_exclusions_by_every_route(tmp_path):
    result = belib.nca(spoilt_curves(), partial_areas=[(0, 1)])
    assert {entry.subject: entry.cause for entry in result.exclusions} == CAUSES
    # Today's table does not depend on its sentences.
    reworded = result.table.copy()
    for column in reworded.filter(like="excluded"):
        reworded[column] = reworded[column].where(reworded[column] == "", "other words")
    reworded.to_csv(tmp_path / "today.csv", index=False)
    earlier, today, direct = (
        causes(belib.read_study(source))
        for source in (FOLDER / "440e1d3" / "nca_table.csv", tmp_path / "today.csv", result)
    )
    assert earlier == today == direct
