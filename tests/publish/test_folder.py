"""What a run may replace. No kernel is started: the analysis itself plays no part."""

import json
import shutil
from pathlib import Path

import pytest

import belib
from tests.found import refused
from tests.reports import read_report


@pytest.fixture(autouse=True)
def two_studies(tmp_path, monkeypatch):
    monkeypatch.setattr("belib.publish.run.execute", lambda notebook, **_: notebook)
    for meal in ("fasted", "fed"):
        (tmp_path / "work" / meal).mkdir(parents=True)
        (tmp_path / "work" / meal / "pk.csv").write_text(meal)
    monkeypatch.chdir(tmp_path / "work")


def files(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize(
    ("file", "options"),
    [
        ("fed/pk.csv", {}),
        ("fasted/pk.csv", {"sheet": "2"}),
        ("fasted/pk.csv", {"where": {"a": "b"}}),
    ],
)
def test_another_study_does_not_take_the_default_folder(file, options):
    assert belib.report("abe", "fasted/pk.csv") == Path("reports/pk-abe/report.html")
    before = files("reports/pk-abe")
    with refused("output", r"another study.*--out"):
        belib.report("abe", file, **options)
    assert files("reports/pk-abe") == before


def test_a_named_folder_is_taken_with_a_word():
    first = read_report(belib.report("abe", "fasted/pk.csv", "out").parent).record
    with pytest.warns(UserWarning, match="replaced the report on another study"):
        belib.report("abe", "fed/pk.csv", "out")
    assert read_report(Path("out")).record["input"] != first["input"]


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_same_study_may_be_edited_or_moved(tmp_path, monkeypatch):
    belib.report("abe", "fasted/pk.csv")
    shutil.copytree(tmp_path / "work", tmp_path / "moved")
    monkeypatch.chdir(tmp_path / "moved")
    Path("fasted/pk.csv").write_text("corrected")
    belib.report("abe", Path("fasted/pk.csv").absolute(), alpha=0.025)
    shutil.copy("fasted/pk.csv", "pk.csv")
    assert read_report(belib.report("abe", "pk.csv").parent).record["parameters"]["alpha"] == 0.05


def test_results_that_do_not_say_where_their_file_lay_are_replaced_with_a_word():
    results = belib.report("abe", "fasted/pk.csv").with_name("results.json")
    record = json.loads(results.read_text("utf-8"))
    del record["origin"], record["outputs"]
    results.write_text(json.dumps(record))
    with pytest.warns(UserWarning, match="replaced the report on pk.csv"):
        belib.report("abe", "fed/pk.csv")


def test_no_earlier_format_is_left_beside_new_results():
    belib.report("abe", "fed/pk.csv", "out", ["docx", "xlsx"])
    with pytest.warns(UserWarning, match="report.docx was removed"):
        belib.report("abe", "fed/pk.csv", "out", "xlsx")
    assert files("out").keys() == {"tables.xlsx", "results.json", "abe.ipynb"}


def test_an_edited_word_file_is_never_lost():
    belib.report("abe", "fed/pk.csv", "out", "docx").write_text("an hour's work")
    with refused("output", r"report\.docx.*edited"):
        belib.report("abe", "fed/pk.csv", "out", "docx")
    with pytest.warns(UserWarning, match="not of this run"):
        belib.report("abe", "fed/pk.csv", "out")
    assert files("out")["report.docx"] == b"an hour's work"
