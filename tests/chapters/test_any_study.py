"""Each chapter runs on a study with other IDs, other endpoint names and the opposite verdict."""

import numpy as np
import papermill
import pytest

import belib
from belib.publish.catalogue import chapters
from belib.publish.execute import read_notebook, tags
from tests.reports import run_report
from tests.studies import made_up

NAMES = {"AUC": "AUClast", "Cmax": "Cpeak", "dose": "emitted"}


def good(sequences, size):
    return made_up(sequences, size, sd=0.08, seed=1)


def changed(example, factor=1.0):
    """An example under other IDs, with the test product's values multiplied."""
    frame = belib.load_example(example, as_frame=True)
    identifier = "subject" if "subject" in frame else "container"
    frame[identifier] = "v" + frame[identifier].astype(str)
    if factor != 1:
        on_test = frame["treatment" if "treatment" in frame else "product"] == "T"
        frame.loc[on_test, frame.columns.intersection(list(NAMES))] *= factor
    return frame


def alike_generics():
    frame = made_up(["TR", "RT"], 30, sd=0.06, seed=2)
    return frame.assign(study=np.where(np.arange(len(frame)) // 2 % 2, "north", "south"))


def two_by_two():
    return good(["TR", "RT"], 9)


def replicate():
    return good(["TRTR", "RTRT"], 9)


# Each chapter's study, its parameters, and the status of its first verdict (None if it has none).
OTHERS = {
    "history": (two_by_two, {}, "shown"),
    "nca": (lambda: changed("concentrations_simulated").head(16 * 8), {}, None),
    "abe": (two_by_two, {}, "shown"),
    "planning": (two_by_two, {}, None),
    "sequential": (lambda: changed("two_stage_simulated", 0.8), {}, "not shown"),
    "replicate": (replicate, {}, "shown"),
    "ibe": (replicate, {}, "shown"),
    "pbe": (lambda: made_up(["TR", "RT"], 9, ratio=0.6), {}, "not shown"),
    "in_vitro": (lambda: changed("in_vitro_simulated", 0.7), {}, "not shown"),
    "scaled": (replicate, {}, "shown"),
    "retrospective": (replicate, {}, "shown"),
    "simulation": (replicate, {"runs": 100}, None),
    "bridging": (
        lambda: changed("bridging_simulated"),
        {"reference": "Korean", "limits": [0.2, 5.0], "resamples": 200},
        "shown",
    ),
    "bayes": (two_by_two, {}, "shown"),
    "multivariate": (two_by_two, {"draws": 200}, "shown"),
    "generics": (alike_generics, {}, "shown"),
}
every_chapter = pytest.mark.parametrize("name", chapters())


def study_file(name, folder):
    OTHERS[name][0]().rename(columns=NAMES).to_csv(folder / "other.csv", index=False)
    return folder / "other.csv"


def texts(cells):
    """What the cells print and show. A kernel may split printed text anywhere."""
    return [
        "".join(o.get("text") or o["data"].get("text/plain", "") for o in cell.get("outputs", []))
        for cell in cells
    ]


def lesson_and_verdict(notebook):
    first = next(i for i, cell in enumerate(notebook.cells) if "parameters" in tags(cell))
    (verdict,) = texts(cell for cell in notebook.cells if "verdict" in tags(cell))
    return texts(notebook.cells[:first]), verdict


@pytest.mark.kernel
def test_under_plain_papermill_the_lesson_stays_as_it_was(tmp_path):
    """One chapter will do: test_anatomy shows that no lesson can see the parameters."""
    path = chapters()["history"].path
    parameters = {"data": str(study_file("history", tmp_path))}
    executed = papermill.execute_notebook(path, None, parameters, progress_bar=False)
    lesson, verdict = lesson_and_verdict(executed)
    stored_lesson, stored_verdict = lesson_and_verdict(read_notebook(path))
    assert lesson == stored_lesson
    assert " is shown under" in verdict
    assert " is not shown under" in stored_verdict


@every_chapter
def test_the_analysis_runs_without_its_lesson(name, tmp_path):
    _, parameters, status = OTHERS[name]
    report = run_report(name, study_file(name, tmp_path), tmp_path, **parameters)
    assert next((verdict["status"] for verdict in report.record["verdicts"]), None) == status
    assert not any(word in report.text for word in ("94.08", "Exercises", "simulated)"))
