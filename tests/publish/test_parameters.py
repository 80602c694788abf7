import inspect
from pathlib import Path

import numpy as np
import pytest

import belib
from belib.publish.catalogue import find_chapter
from belib.publish.parameters import (
    NCA_OPTIONS,
    READING_OPTIONS,
    chapter_values,
    parameters_cell,
    python_values,
)
from tests.found import refused


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("limits", "0.9,1.11", [0.9, 1.11]),
        ("limits", "[0.9, 1.11]", [0.9, 1.11]),
        ("limits", "(0.9, 1.11)", [0.9, 1.11]),
        ("limits", "0.9:1.11", [0.9, 1.11]),
        (
            "limits",
            "AUC0-t=0.9:1.1111, Cmax=0.8:1.25",
            {"AUC0-t": [0.9, 1.1111], "Cmax": [0.8, 1.25]},
        ),
        ("limits", '{"AUC": [0.9, 1.1111]}', {"AUC": [0.9, 1.1111]}),
        ("endpoints", "AUC", ["AUC"]),
        ("endpoints", "AUC0-t, Cmax", ["AUC0-t", "Cmax"]),
        ("endpoints", "[AUC, Cmax]", ["AUC", "Cmax"]),
        ("endpoints", "AUC [ng/mL]", ["AUC [ng/mL]"]),
        ("endpoints", '["AUC, total"]', ["AUC, total"]),
        ("reference", "01", "01"),
        ("reference", "1.0", "1.0"),
        ("test", '["A", "B"]', ["A", "B"]),
        ("columns", "subject=Vol,sequence=GRP", {"subject": "Vol", "sequence": "GRP"}),
        ("columns", '{"subject": "Vol"}', {"subject": "Vol"}),
        ("columns", "group=null", {"group": None}),
        ("round_ci", "true", True),
        ("round_ci", "False", False),
        ("method", "random-subject", "random-subject"),
    ],
)
def test_values_are_read_as_the_chapter_needs_them(name, text, expected):
    assert chapter_values(find_chapter("abe"), [(name, text)])[name] == expected


def test_rarer_reading_options_are_gathered():
    values = chapter_values(find_chapter("abe"), [("sheet", "2"), ("where", "analyte=parent")])
    assert values["reading"] == {"sheet": "2", "where": {"analyte": "parent"}}


def test_the_options_of_nca_are_spelt_either_way_in_any_chapter():
    pairs = [("predose", "keep"), ("nca", "blq=skip"), ("partial_areas", "0,4")]
    expected = {"predose": "keep", "blq": "skip", "partial_areas": [0, 4]}
    assert chapter_values(find_chapter("abe"), pairs)["reading"] == {"nca": expected}
    assert chapter_values(find_chapter("nca"), pairs).items() >= expected.items()


@pytest.mark.parametrize(
    ("pairs", "code"),
    [
        ([("alpha", "0.05"), ("alpha", "0.1")], "conflict"),
        ([("alpha", "NaN")], "option"),
        ([("pool_treatments", "no")], "option"),
        ([("limits", "0.8")], "option"),
        ([("limits", "AUC=0.9,1.11")], "option"),
        ([("limits", "AUC=0.9:1.11"), ("limits", "0.8,1.25")], "conflict"),
        ([("exclude", "7=vomited,12")], "option"),
        ([("exclude", "7=vomited,7=fainted")], "conflict"),
        ([("limits", "80%,125%")], "option"),
        ([("columns", "Vol")], "option"),
        ([("data", "study.csv")], "option"),
    ],
)
def test_what_cannot_be_meant_is_refused(pairs, code):
    with refused(code):
        chapter_values(find_chapter("abe"), pairs)


def test_reasons_and_sequences_stay_text():
    pairs = [("exclude", "07=vomited,12/2=1"), ("exclude", "3=null"), ("sequences", "1=12,2=21")]
    assert chapter_values(find_chapter("abe"), pairs)["reading"] == {
        "exclude": {"07": "vomited", "12/2": "1", "3": "null"},
        "sequences": {"1": "12", "2": "21"},
    }


def test_the_command_knows_every_option_of_reading():
    of_study, of_nca = (
        set(inspect.signature(function).parameters) - {"path_or_frame"}
        for function in (belib.read_study, belib.nca)
    )
    assert set(READING_OPTIONS) == of_study
    assert set(NCA_OPTIONS) == of_nca - of_study


def test_python_and_the_command_line_give_a_chapter_the_same_values():
    chapter = find_chapter("bayes")
    keywords = {
        "limits": (np.float64(0.9), 1.11),
        "pilot": Path("a.csv"),
        "exclude": {7: "ill"},
        "tau": 24,
    }
    pairs = [("limits", "0.9,1.11"), ("pilot", "a.csv"), ("exclude", "7=ill"), ("tau", "24")]
    assert python_values(chapter, keywords | {"sheet": None}) == chapter_values(chapter, pairs)


@pytest.mark.parametrize(
    "keywords",
    [{"alfa": 0.1}, {"alpha": "0.1"}, {"alpha": float("nan")}, {"nca": 3}, {"test": {1}}],
)
def test_what_cannot_be_meant_in_python_is_refused(keywords):
    with refused("option", next(iter(keywords))):
        python_values(find_chapter("abe"), keywords)


def test_the_parameters_cell_holds_any_text_as_text():
    text, found = "it's\n\"); import os  # C:\\new", {}
    exec(parameters_cell(find_chapter("abe"), {"reference": text}), found)
    assert (found["reference"], found["alpha"]) == (text, 0.05)
