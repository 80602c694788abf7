"""Every route by which a value leaves a study in reading, and what is recorded of it."""

import numpy as np
import pandas as pd
import pytest

import belib
from belib.results import CARRY_OVER, NAMED, NO_DRUG
from tests.found import codes, the
from tests.reading.files import (
    KEYS,
    advice,
    changed,
    clean,
    csv,
    refusal,
    refused_with,
    sampled,
    widened,
    written,
)
from tests.studies import case, made_up

LAYOUTS = {
    "long": lambda frame: frame,
    "wide by treatment": lambda frame: widened("treatment", "{}_{}", frame),
    "wide by period": lambda frame: widened("period", "{}_P{}", frame),
    "by parameter": lambda frame: frame.melt(KEYS, var_name="PARAMCD", value_name="AVAL"),
}
every_layout = pytest.mark.parametrize("lay_out", LAYOUTS.values(), ids=LAYOUTS)


def left_out(study):
    return sorted(study.left_out.fillna({"value": -1}).itertuples(index=False, name=None))


def causes(study):
    return set(study.left_out[["subject", "period", "cause"]].itertuples(index=False, name=None))


@every_layout
def test_what_is_named_is_left_out_with_its_values(lay_out):
    study = belib.read_study(lay_out(clean()), exclude={1: "vomited", "2/2": "late meal"})
    assert study.exclusions == (("1", "vomited", None, None), ("2", "late meal", 2, None))
    assert left_out(study) == [
        ("1", 1, "T", "AUC", 412.6, NAMED),
        ("1", 1, "T", "Cmax", 51.3, NAMED),
        ("1", 2, "R", "AUC", 388.1, NAMED),
        ("1", 2, "R", "Cmax", 44.7, NAMED),
        ("2", 2, "T", "AUC", 279.4, NAMED),
        ("2", 2, "T", "Cmax", 37.9, NAMED),
    ]
    assert len(study.data) == 8 and study.data["AUC"].count() == 5


def test_excluding_is_the_same_as_deleting():
    frame = made_up(["TR", "RT"], 8)
    named = belib.average_be(belib.read_study(frame, exclude={"s4": "vomited"}), "AUC")
    deleted = belib.average_be(belib.read_study(frame[frame["subject"] != "s4"]), "AUC")
    assert named.ci == pytest.approx(deleted.ci) and named.n == 15


@every_layout
@pytest.mark.parametrize("nothing", [0, "0.00", "BLQ", "<1.25", "NQ", "not detected"])
def test_zero_is_no_drug_until_it_is_named(lay_out, nothing):
    frame = lay_out(changed(AUC=(0, "NC"), Cmax=(0, nothing)))
    assert left_out(belib.read_study(frame)) == [
        ("1", 1, "T", "AUC", -1, NO_DRUG),
        ("1", 1, "T", "Cmax", 0, NO_DRUG),
    ]
    assert causes(belib.read_study(frame, exclude={"1/1": "spat it out"})) == {("1", 1, NAMED)}


def test_below_the_limit_is_no_drug_on_any_scale_and_beside_an_empty_number():
    logs = clean().assign(AUC=np.log(clean()["AUC"]), Cmax=0.0)
    adpp = LAYOUTS["by parameter"](clean()).assign(AVALC="BLQ")
    for study in (
        belib.read_study(changed(logs, AUC=(0, "BLQ")), scale="log"),
        belib.read_study(changed(adpp, AVAL=(0, ""))),
    ):
        assert left_out(study) == [("1", 1, "T", "AUC", 0, NO_DRUG)]


def test_nd_is_no_drug_only_where_it_could_mean_not_detected():
    study = belib.read_study(changed(AUC=(0, "ND"), Cmax=(0, "n.d.")))
    assert causes(study) == {("1", 1, NO_DRUG)}
    assert "write NA" in the("unclear-nd", study.warnings)
    beside_a_peak = belib.read_study(changed(AUC=(0, "ND")))
    assert beside_a_peak.left_out.empty and "write 0" in the("unclear-nd", beside_a_peak.warnings)
    absent = changed(changed(AUC=(0, "ND"), Cmax=(0, "ND")), AUC=(1, "ND"), Cmax=(1, "ND"))
    assert belib.read_study(absent).left_out.empty


def test_a_named_subject_s_cells_may_hold_anything():
    frame = changed(AUC=(0, "vomited"), Cmax=(1, -4))
    assert "2 problems" in refusal("data", frame)
    assert belib.read_study(frame, exclude={"1": "vomited"}).analysis_set("AUC").n == 3


def test_a_period_can_be_named_by_its_treatment_or_though_it_has_no_row():
    assert causes(belib.read_study(clean(), exclude={"2/test": "x"})) == {("2", 2, NAMED)}
    study = belib.read_study(clean()[:-1], exclude={("4", 2): "withdrew"})
    assert left_out(study) == [("4", 2, "T", name, -1, NAMED) for name in ("AUC", "Cmax")]
    assert [entry.reason for entry in study.analysis_set("AUC").exclusions] == ["withdrew"]


def test_an_id_may_hold_a_slash():
    frame = clean().assign(subject="A/" + clean()["subject"])
    study = belib.read_study(frame, exclude={"A/1": "x", "A/2/1": "y", "A/1/2": "z"})
    assert study.exclusions == (("A/1", "x", None, None), ("A/2", "y", 1, None))


@pytest.mark.parametrize(
    ("exclude", "code", "fact"),
    [
        ({"01": "x"}, "option", "subject '01'.*mean '1'"),
        ({"9/1": "x"}, "option", "no subject '9'"),
        ({"1/3": "x"}, "option", "period '3'.*1 and 2"),
        ({"1/": "x"}, "option", "no period ''"),
        ({"1": " "}, "option", {"exclude": {"1": "REASON"}}),
        ({"1": None}, "option", {"exclude": {"1": "REASON"}}),
        (["1"], "option", {"exclude": {"1": "REASON"}}),
        (dict.fromkeys("1234", "x"), "too-few", "no values"),
    ],
)
def test_a_wrong_exclusion_is_refused(exclude, code, fact):
    with refused_with(code, fact):
        belib.read_study(clean(), exclude=exclude)


def test_the_file_s_own_marks_count_as_named():
    study = belib.read_study(changed(AUC=(0, 0)).assign(excluded=["Y", *[""] * 7]))
    assert left_out(study) == [("1", 1, "T", "AUC", 0, NAMED), ("1", 1, "T", "Cmax", 51.3, NAMED)]


def test_nca_s_causes_survive_its_table_and_a_saved_copy(tmp_path):
    frame = sampled()
    frame.loc[:4, "conc"] = 0
    frame.loc[15, "conc"] = 3
    result = belib.nca(frame)
    for source in (frame, result, result.table, written(tmp_path, csv(result.table))):
        study = belib.read_study(source)
        assert causes(study) == {("1", 1, NO_DRUG), ("2", 2, CARRY_OVER)}
        assert ("2", 2, "T", "Cmax", 10, CARRY_OVER) in left_out(study)


def test_a_saved_table_of_nca_raises_no_doubt_about_its_scale():
    assert belib.read_study(belib.nca(case("false_log_alarm")).table).warnings == ()


def test_a_named_profile_overrides_nca_s_cause_and_leaves_its_curves():
    study = belib.read_study(case("no_drug_from_test"))
    lost = study.left_out.drop_duplicates("subject")
    assert list(lost["treatment"] + lost["cause"]) == ["T" + NO_DRUG] * 6
    exclude = {f"{row.subject}/{row.period}": "not swallowed" for row in lost.itertuples()}
    named = belib.read_study(case("no_drug_from_test"), exclude=exclude | {"1": "vomited"})
    assert set(named.left_out["cause"]) == {NAMED}
    assert len(named.profiles.kept) == named.data["Cmax"].count() == 40
    assert not belib.average_be(study, "Cmax").passed and belib.average_be(named, "Cmax").passed


def test_a_filter_that_drops_subjects_is_a_warning_and_a_choice_of_analyte_is_not():
    frame = clean().assign(kept=list("NYYNYYYY"))
    (warning,) = belib.read_study(frame, where={"kept": "Y"}).warnings
    assert warning.code == "subjects-unread" and "'1' and '2'" in warning
    for column in ("Analyte", "Meal"):
        two = pd.concat([clean().assign(**{column: name}) for name in "ab"])
        assert belib.read_study(two, where={column: "a"}).warnings == ()


def test_data_taken_for_comments_or_summaries_are_warned_of(tmp_path):
    def warnings(text):
        return belib.read_study(written(tmp_path, text)).warnings

    assert warnings(csv() + "Mean,,,,538.8,51.1\nSD,,,,400.2,21.0\n# checked twice\n") == ()
    assert codes(warnings(csv().replace("\n4,", "\n#4,"))) == ["data-commented-out"]
    initials = warnings(csv().replace("\n4,", "\nGM,") + "Mean,,,,5,5\n")
    assert "'GM' is a subject" in the("summary-rows", initials)


STUDY = made_up(["TR", "RT"], 6)


def marked(usual, odd, count=2):
    return [odd] * count + [usual] * (len(STUDY) - count)


@pytest.mark.parametrize(
    "cells", [marked("", "vomited"), marked("Y", "N", 1), marked(0, 1, 5), marked(1, None)]
)
@pytest.mark.parametrize("name", ["XFL", "Bemerkung", "valid", ""])
def test_a_column_of_any_name_that_marks_a_few_rows_is_warned_of(name, cells):
    study = belib.read_study(STUDY.assign(**{name: cells}))
    assert codes(study.warnings) == ["possible-flag"] and "marks" in study.warnings[0]
    assert study.summary()["In doubt"] == f"{name or 'column 7'} (may mark exclusions)"


def test_a_rare_trait_of_subjects_who_do_not_stand_out_is_only_noted():
    study = belib.read_study(STUDY.assign(Raucher=marked(0, 1, 6)))
    assert (study.warnings, codes(study.notices)) == ((), ["possible-flag"])


def test_ordinary_columns_are_listed_and_not_warned_of():
    others = {"Sex": marked("M", "F"), "Tlast": marked(24, 12), "Tlag": marked(0, 0.5)}
    others |= {"Visit": STUDY["period"] + 1, "Age": np.repeat(np.arange(20, 32), 2), "Lab": "A"}
    study = belib.read_study(STUDY.assign(**others))
    assert study.notices == () and study.unused == tuple(others)
    assert study.summary()["Columns"] == "subject; sequence; period; treatment"


@pytest.mark.parametrize("reason", ["REASON", " reason"])
def test_the_placeholder_of_a_remedy_is_no_reason(reason):
    assert advice("option", clean(), exclude={"1": reason}) == [{"exclude": {"1": "REASON"}}]


def test_the_flags_of_cdisc_exclude_metrics_as_they_do_samples():
    marks = {"NCAXFL": ["Y", "", "Y", *[""] * 5], "NCA1XRS": ["vomited", *[""] * 7]}
    study = belib.read_study(clean().assign(**marks))
    assert [entry.reason for entry in study.exclusions] == [
        "vomited",
        "marked as excluded in the file",
    ]
    assert (study.unused, study.warnings) == ((), ())
