"""Codes and designs: what a file determines is read, and the rest is refused."""

import pandas as pd
import pytest

import belib
from belib.errors import command_line_spelling
from tests.found import codes, the
from tests.reading.files import (
    KEYS,
    ROWS,
    advice,
    changed,
    clean,
    lettered,
    notices,
    records,
    refusal,
    refused_with,
    written,
)
from tests.studies import case

NUMBERED = clean().replace({"T": "2", "R": "1", "TR": "2", "RT": "1"})
COHORTS = clean().assign(group=list("aaaabbbb"))


def crossover(*sequences):
    """A subject for each sequence, which is text or a list of labels."""
    rows = [
        (str(subject), "-".join(order), period, label, 100.0 * subject + 7.5 * period)
        for subject, order in enumerate(sequences, 1)
        for period, label in enumerate(order, 1)
    ]
    return pd.DataFrame(rows, columns=[*KEYS, "AUC"])


def named(*names):
    return clean().rename(columns=dict(zip(KEYS, names, strict=True)))


SAME = {
    "CDISC": (named("USUBJID", "TRTSEQA", "APERIOD", "TRTA"), {}),
    "SAS": (named("SUB", "SEQ", "PER", "TRT"), {}),
    "spaced": (named(" Subject  ID", "Sequence No.", "PERIOD ", "Formulation"), {}),
    "named": (
        named("Vol", "GRP", "PRD", "TRT"),
        {"columns": {"subject": "vol", "sequence": "GRP"}},
    ),
    "words": (clean().replace({"T": "TEST", "R": "Ref.", "TR": "Test/Ref", "RT": "Ref/Test"}), {}),
    "mixed case": (changed(treatment=(0, "test"), sequence=(0, "tr")), {}),
    "roman periods": (clean().replace({"period": {1: "I", 2: "Period II"}}), {}),
    "P1": (clean().replace({"period": {1: "P1", 2: "p02"}}), {}),
    "periods from 0": (clean().assign(period=clean()["period"] - 1), {}),
    "no sequence": (clean().drop(columns="sequence"), {}),
    "no period": (clean().drop(columns="period"), {}),
    "no treatment": (clean().drop(columns="treatment"), {}),
    "gaps": (changed(sequence=(1, ""), period=(2, ""), treatment=(5, "")), {}),
    "reference named": (lettered(), {"reference": "B"}),
    "test named": (lettered().drop(columns="period"), {"test": "a"}),
    "numbers": (NUMBERED, {"reference": 1}),
    "AB beside T and R": (clean().assign(sequence=lettered()["sequence"]), {}),
    "TR beside A and B": (lettered().assign(sequence=clean()["sequence"]), {"reference": "B"}),
    "a second column says which": (lettered().assign(Formulation=clean()["treatment"]), {}),
    "words among others": (clean().replace({"T": "New (test)", "R": "Reference 10 mg"}), {}),
    "Treatment A": (lettered().replace({"A": "Treatment A", "B": "Drug B"}), {"reference": "B"}),
    "cohorts": (COHORTS, {}),
    "periods run on": (COHORTS.assign(period=[1, 2, 1, 2, 3, 4, 3, 4]), {}),
    "one analyte of two": (
        pd.concat([clean().assign(Analyte="M1", AUC="BLQ"), clean().assign(Analyte="Parent")]),
        {"where": {"analyte": "parent"}},
    ),
}


@pytest.mark.parametrize(("frame", "options"), SAME.values(), ids=SAME)
def test_gives_the_clean_study(frame, options):
    assert records(belib.read_study(frame, **options)) == ROWS


UNORDERED = clean().drop(columns=["sequence", "period"])
REFUSED = {
    "A and B": (lettered(), "layout", {"reference": "A"}, {"reference": "B"}),
    "1 and 2": (NUMBERED, "layout", {"reference": "1"}, {"reference": "2"}),
    "a slip of the pen": (changed(treatment=(0, "Tets")), "layout", "'Tets'"),
    "two references": (
        crossover(["T", "R1", "R2"], ["R2", "T", "R1"]),
        "layout",
        {"reference": "R1"},
    ),
    "one treatment": (clean().assign(treatment="T"), "design", "have 1"),
    "GRP": (
        named("subject", "GRP", "period", "treatment"),
        "layout",
        {"columns": {"sequence": "GRP"}},
    ),
    "planned and actual differ": (clean().assign(TRTP=list("TRTRTRTR")), "layout", "could each be"),
    "two sequences": (changed(sequence=(0, "RT")), "data", "'1' is in more than one sequence"),
    "two groups": (changed(COHORTS, group=(0, "b")), "data", "'1' is in more than one group"),
    "duplicate": (pd.concat([clean(), clean()[:1]]), "data", "rows 1 and 9"),
    "duplicate in other words": (
        changed(period=(1, "P1")),
        "data",
        "duplicate period, in rows 1 and 2",
    ),
    "duplicate found late": (changed(period=(1, ""), treatment=(1, "T")), "data", "duplicate"),
    "fed and fasted": (
        pd.concat([clean().assign(Meal="fed"), clean().assign(Meal="fasted")]),
        "data",
        {"where": {"Meal": "fed"}},
    ),
    "analytes": (clean().assign(Analyte=list("aaaabbbb")), "layout", {"where": {"Analyte": "a"}}),
    "contradiction": (changed(treatment=(2, "T")), "data", "contradicts the sequence in row 3"),
    "no subject": (changed(subject=(1, "")), "data", "subject is missing in row 2"),
    "period 3": (changed(period=(1, 3)), "data", "row 2 is outside 1 to 2"),
    "period in words": (changed(period=(1, "later")), "data", "'later' in row 2"),
    "a short sequence": (crossover("TRTR", "RTRT", "TR"), "data", "whole planned sequence"),
    "ABAB with no period": (
        clean().assign(sequence=lettered()["sequence"]).drop(columns="period"),
        "layout",
        "do not spell out",
    ),
    "replicate with no period": (
        crossover("TRTR", "RTRT").drop(columns="period"),
        "data",
        "no period",
    ),
    "a dropout of two possible sequences": (
        crossover("TRR", "RTR", "RRT", "R").drop(columns="sequence"),
        "data",
        "subject '4' .row 10. cannot be told",
    ),
    "a typo that makes a sequence": (
        crossover(*["TR", "RT"] * 4, "TT").drop(columns="sequence"),
        "data",
        "Only subject '9'",
    ),
    "an unknown period column": (
        UNORDERED.assign(Besuch=clean()["period"]),
        "layout",
        {"columns": {"period": "Besuch"}},
    ),
    "an unknown sequence column": (
        UNORDERED.assign(Folge=clean()["sequence"]),
        "layout",
        {"columns": {"sequence": "Folge"}},
    ),
    "dates of dosing": (
        UNORDERED.assign(on=[f"2024-03-0{d}" for d in range(1, 9)]),
        "layout",
        "'on'",
    ),
    "groups that may be sequences": (UNORDERED.assign(group=list("11221122")), "layout", "'group'"),
    "a value with no place": (
        changed(period=(1, "")).drop(columns="sequence")[1:],
        "data",
        "row 1",
    ),
    "row numbers as IDs": (
        clean().assign(subject=range(8)),
        "design",
        "no subject has more than one row",
    ),
    "parallel with a repeated ID": (
        UNORDERED.assign(subject=list("11234567")),
        "layout",
        "distinct ID",
    ),
    "nobody crosses over": (crossover("TT", "RR"), "design", "more than one treatment"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_is_refused(name):
    frame, code, *facts = REFUSED[name]
    with refused_with(code, *facts):
        belib.read_study(frame)


def test_several_problems_come_in_one_message():
    message = refusal("data", changed(AUC=(0, -1), Cmax=(3, "lost"), treatment=(6, "T")))
    assert "3 problems" in message.splitlines()[0]
    assert all(f"row {row}" in message for row in (1, 4, 7))


def test_remedies_are_spelt_for_the_command_line():
    with command_line_spelling():
        assert "-p reference A" in refusal("layout", lettered())


def test_a_wrong_reference_is_caught_by_the_sequences():
    frame = lettered().assign(sequence=clean()["sequence"])
    assert "Is 'A' the reference?" in refusal("data", frame, reference="A")


def test_a_reference_that_the_file_calls_test_gets_a_notice():
    frame = lettered().assign(role=clean()["treatment"])
    assert "roles-reversed" in codes(notices(frame, reference="A"))
    assert "roles-reversed" not in codes(notices(frame, reference="B"))


def test_the_roles_can_be_swapped():
    study = belib.read_study(clean(), reference="T")
    assert list(study.data.iloc[0][KEYS]) == ["1", "RT", 1, "R"]
    assert study.labels == {"R": "T", "T": "R"}


@pytest.mark.parametrize(
    ("frame", "kind", "found"),
    [
        (UNORDERED, "paired", ["order-unknown"]),
        (crossover("RT", "RT"), "paired", ["one-order"]),
        (UNORDERED[::2], "parallel", []),
        (UNORDERED[::2].rename(columns={"treatment": "Group"}), "parallel", []),
        (crossover("TRR", "RTR", "RRT"), "partial-replicate", []),
        (crossover("TR", "RT", "TT", "RR"), "full-replicate", []),
    ],
)
def test_the_design_is_told(frame, kind, found):
    assert belib.read_study(frame).design.kind == kind
    assert codes(notices(frame)) == found


def test_parallel_groups_may_hide_a_column_of_subjects():
    study = belib.read_study(UNORDERED.rename(columns={"subject": "Vol"}).assign(ID=range(8)))
    assert study.design.kind == "parallel"
    doubt = the("possible-subject-column", study.notices)
    assert doubt.options == ({"columns": {"subject": "Vol"}},)


def test_a_dropout_takes_the_only_sequence_that_fits():
    study = belib.read_study(clean()[:-1].drop(columns="sequence"))
    assert records(study) == ROWS[:-1]
    assert [entry[:3] for entry in study.analysis_set("AUC").exclusions] == [("4", "no value", 2)]


def test_a_subject_who_was_never_dosed_is_listed():
    study = belib.read_study(pd.concat([clean(), pd.DataFrame({"subject": ["5"]})]))
    assert records(study) == ROWS
    assert [entry.subject for entry in study.exclusions] == ["5"]


def test_three_treatments():
    frame = crossover("ABC", "BCA", "CAB")
    study = belib.read_study(frame, reference="B")
    assert study.labels == {"T1": "A", "T2": "C", "R": "B"}
    assert study.tests == ("T1", "T2")
    assert list(study.data["sequence"].unique()) == ["T1-R-T2", "R-T2-T1", "T2-T1-R"]
    assert belib.read_study(frame, test=["C"], reference="B").tests == ("T2",)
    assert advice("layout", frame, test="C") == [{"reference": "A"}, {"reference": "B"}]
    assert records(belib.read_study(study.data)) == records(study)


def test_populations_take_the_place_of_treatments():
    frame = pd.DataFrame(
        {"id": list("1234"), "Race": list("KKWW"), "wt": ["60,5", "58", "80", ""], "AUC": 40.5}
    )
    study = belib.read_study(frame, reference="W")
    assert list(study.data["treatment"]) == list("TTRR")
    assert study.mapping["population"] == "Race"
    assert study.data["wt"].iloc[0] == "60.5"
    assert "populations are 'K' and 'W'" in refusal("layout", frame)
    assert "duplicate row" in refusal("data", frame.assign(id=list("1231")), reference="W")


def test_each_study_keeps_its_subjects_and_its_test():
    second = lettered().replace({"B": "R", "AB": "AR", "BA": "RA"})
    frame = pd.concat([clean().assign(STUDYID="x"), second.assign(STUDYID="y")])
    study = belib.read_study(frame, test=["T", "A"])
    assert study.n == 8
    assert [part.labels["T"] for part in study.parts().values()] == ["T", "A"]
    assert records(belib.read_study(frame, where={"study": "y"})) == ROWS
    assert "In study 'y'" in refusal("data", pd.concat([frame, frame[-1:]]))


def test_usual_words_for_periods_products_and_missing_values():
    worded = clean().replace(
        {"period": {1: "First", 2: "second"}, "treatment": {"T": "Test", "R": "Comparator"}}
    )
    assert records(belib.read_study(worded)) == ROWS
    assert "contradicts" in refusal("data", worded.assign(sequence=worded["sequence"].str[::-1]))
    assert belib.read_study(changed(AUC=(0, "NE"))).data["AUC"].count() == 7


def test_an_id_with_a_footnote_mark_is_pointed_out():
    assert "'1*'" in the("ids-alike", notices(changed(subject=(1, "1*"))))


def test_several_tests_may_be_named_with_commas():
    frame = pd.DataFrame(
        {"subject": range(8), "treatment": list("ABCD") * 2, "AUC": clean()["AUC"]}
    )
    study = belib.read_study(frame, test="A, D", reference="B")
    assert [study.labels[code] for code in study.tests] == ["A", "D"]


def test_columns_written_the_wrong_way_round():
    assert advice("option", clean(), columns={"Vol": "subject"}) == [
        {"columns": {"subject": "Vol"}}
    ]


def test_phoenix_results_are_known_though_their_rows_look_like_headers(tmp_path):
    text = "Dependent,FormVar,RefGeoLSM,TestGeoLSM\nLn(Cmax),Formulation,10.2,11.3\n"
    assert "table of results" in refusal("layout", written(tmp_path, text))


STAGED = clean().assign(Stage=["Stage I"] * 4 + ["stage 2"] * 4)


@pytest.mark.parametrize(
    "frame",
    [STAGED, STAGED.assign(period=[1, 2, 1, 2, 3, 4, 3, 4]), changed(STAGED, Stage=(1, ""))],
)
def test_stages_are_numbered(frame):
    study = belib.read_study(frame)
    assert records(study) == ROWS and list(study.data["stage"]) == list("11112222")
    assert study.warnings == () and study.summary()["Stages"] == "1 and 2"


@pytest.mark.parametrize("without", [[], "period"])
def test_ids_may_repeat_between_stages(without):
    frame = STAGED.assign(subject=list("11221122")).drop(columns=without)
    study = belib.read_study(frame, exclude={"stage 2: 1": "vomited"})
    assert study.n == 4 and study.warnings == ()
    assert list(study.data["AUC"].isna()) == [False] * 4 + [True] * 2 + [False] * 2


def test_a_stage_is_neither_a_period_nor_a_slip():
    study = belib.read_study(clean().assign(stage=clean()["period"]))
    assert "stage" not in study.data and study.warnings == ()
    assert "more than one stage" in refusal("data", changed(STAGED, Stage=(1, "2")))
    assert "stage is missing in rows 7 and 8" in refusal(
        "data", STAGED.assign(Stage=[*"111122", "", ""])
    )


def test_stated_sequences_are_checked_against_the_treatments():
    coded = clean().replace({"TR": 2, "RT": 1})
    assert records(belib.read_study(coded, sequences={1: ["R", "T"], "2": "TR"})) == ROWS
    assert "contradicts" in refusal("data", coded, sequences={1: "TR", 2: "RT"})
    assert "'1' and '2'" in refusal("layout", coded, sequences={1: "RT", 3: "TR"})


@pytest.mark.parametrize(
    ("name", "options", "endpoints", "expected"),
    [
        ("peak_column_skipped", {}, ("AUC", "Cpeak"), (119.16, 140.09)),
        ("row_counter", {}, ("Var",), (87.73, 101.92)),
        ("wide_periods", {}, ("response",), (86.17, 101.12)),
        (
            "coded_sequence",
            {"sequences": {"1": "RT", "2": "TR"}, "endpoints": "AUC"},
            ("AUC",),
            (86.17, 101.12),
        ),
        (
            "fixed_order_three",
            {"reference": "R", "test": "A", "endpoints": "AUC"},
            ("AUC",),
            (81.27, 111.05),
        ),
        ("dose_column", {"endpoints": "AUC0-t"}, ("AUC0-t",), (87.27, 100.03)),
        ("false_log_alarm", {}, ("AUC0-t", "AUC0-inf", "Cmax"), (92.21, 101.26)),
    ],
)
def test_files_that_were_misread(name, options, endpoints, expected):
    study = belib.read_study(case(name), **options)
    assert study.endpoints == endpoints
    assert not {"looks-logged", "looks-raw", "read-as-logs"} & set(codes(study.notices))
    interval = belib.average_be(study, endpoints[-1]).ci
    assert [100 * end for end in interval] == pytest.approx(expected, abs=0.005)
