"""The made-up studies of ``tests/cases/verdict``. Their right values came with them."""

import pandas as pd
import pytest

import belib
from belib.results import percent_range
from tests.found import codes, the
from tests.reports import run_report
from tests.studies import case


def read(name, **options):
    return belib.read_study(case(name), **options)


def assess(name, *rule, reading=None, **options):
    return belib.assess(read(name, **(reading or {})), *rule, **options)


def in_stages(name, **options):
    return belib.judge(read(name), belib.two_stage_be, **options)


def outcomes(verdict):
    return {check.code: check.outcome for check in verdict.checks}


def check(code, verdict):
    return the(code, verdict.checks)


def summary(verdict):
    return verdict.status, codes(verdict.reasons)


@pytest.mark.parametrize(
    ("name", "reading", "reason", "row"),
    [
        ("a02_reference_values_blank", {}, "one-sided-gaps", "losses"),
        ("a02_test_values_blank", {}, "one-sided-gaps", "losses"),
        ("a02_reference_samples_blank", {}, "one-sided-gaps", "losses"),
        ("a06_duplicated", {}, "copies", "copies"),
        ("a12_auc0_12", {}, "partial-area", "endpoints"),
        ("a12_auc0_12_and_inf", {}, "partial-area", "endpoints"),
        ("a14_single_dose", {"nca": {"tau": 12}}, "accumulation", "steady-state"),
        ("a16_logged", {}, "looks-logged", "logarithms"),
        ("b04_six_dropouts", {}, "one-sided-gaps", "losses"),
    ],
)
def test_what_withholds_a_pass(name, reading, reason, row):
    verdict = assess(name, reading=reading)
    assert (verdict.status, verdict.reasons[0].code) == ("withheld", reason)
    assert outcomes(verdict)[row] == "not met" and verdict.remedies


@pytest.mark.parametrize(
    ("name", "reason", "row"),
    [
        ("a13_short_sampling", "low-coverage", "coverage"),
        ("a13_short_sampling_samples", "low-coverage", "coverage"),
        ("a15_first_sample", "peak-missed", "peak"),
        ("a18_predose", "predose-kept", "carry-over"),
    ],
)
def test_what_qualifies_a_pass(name, reason, row):
    verdict = assess(name)
    assert summary(verdict) == ("shown", [reason])
    assert [code for code, outcome in outcomes(verdict).items() if outcome == "not met"] == [row]


@pytest.mark.parametrize(
    ("name", "reading", "endpoint", "interval"),
    [
        ("a02_complete", {}, "AUC0-t", "77.20–97.16%"),
        ("a02_samples_complete", {}, "Cmax", "79.90–92.12%"),
        ("a14_single_dose", {}, "AUC0-t", "72.44–80.98%"),
        ("a15_fully_sampled", {}, "Cmax", "137.45–155.97%"),
        ("a16_logged", {"scale": "log"}, "Cmax", "65.96–79.22%"),
    ],
)
def test_the_controls_fail(name, reading, endpoint, interval):
    verdict = assess(name, reading=reading)
    assert (verdict.status, percent_range(verdict[endpoint].ci)) == ("not shown", interval)


def test_flagged_samples_are_listed_by_product_and_put_back(tmp_path):
    verdict = assess("a01_flagged_samples")
    assert the("rests-on-exclusions", verdict.reasons).endpoints == ("Cmax",)
    both = the("rests-on-exclusions", verdict.warnings)
    assert "118.86–127.65" in both and "108.04–116.68" in both
    frame = pd.read_csv(case("a01_flagged_samples"))
    text = run_report("abe", frame, tmp_path).text
    assert "Nothing was left out" not in text
    assert " T samples at time " in text and frame["excluded"].dropna().iloc[0] in text
    assert " R samples " not in text


def test_the_fda_lends_no_name_to_a_pooled_variance():
    verdict = assess("a03_parallel_unequal", "fda", method="pooled")
    assert verdict.rule == "a custom rule with the method pooled (not the FDA's rule)"
    assert the("custom-rule", verdict.reasons).endpoints == verdict.primary
    assert "74.61–117.78" in the("custom-rule", verdict.warnings)


def test_a_model_that_the_agency_allows_keeps_its_name_and_hears_that_the_default_fails():
    verdict = assess("a04_2x2_dropouts", "ema", method="random-subject")
    assert (verdict.rule, summary(verdict)) == ("EMA's rule", ("shown", ["rests-on-option"]))
    assert "79.75–97.76" in the("rests-on-option", verdict.warnings)


def test_wider_limits_make_a_custom_rule_in_two_stages_too():
    wide = {"limits": (0.7, 1.43)}
    for verdict in (
        in_stages("a05_stage_one", **wide),
        assess("a05_stage_one", alpha=0.0294, **wide),
    ):
        assert verdict.rule.startswith("a custom rule with limits of 70.00–143.00%")
        assert the("custom-rule", verdict.reasons).endpoints == ("AUC0-t", "Cmax")


def test_copies_are_named():
    assert "1 = 13" in the("copies", assess("a06_duplicated").reasons)


def test_a_batch_that_is_filtered_out_is_named_and_put_back(tmp_path):
    where = {"batch": ["R1", "R2", "R3", "T1", "T2", "T3"]}
    report = run_report("in_vitro", pd.read_csv(case("a07_in_vitro")), tmp_path, where=where)
    (verdict,) = report.record["verdicts"]
    assert verdict["codes"]["reasons"] == ["rests-on-exclusions"]
    assert "'T4' (10 containers on 'T')" in verdict["headline"]
    assert "Nothing was left out" not in report.text


def test_choosing_life_stages_stays_a_note():
    frame = pd.read_csv(case("a07_in_vitro")).query("batch != 'T4'")
    verdict = belib.judge(None, [belib.in_vitro_be(frame, where={"stage": ["B", "E"]})])
    assert summary(verdict) == ("shown", []) and "rows-chosen" in codes(verdict.notes)


def test_two_areas_of_generics_are_no_full_claim():
    first = belib.StudySummary.from_interval(name="A", ci=(0.94, 1.064), n=24)
    second = belib.StudySummary.from_interval(name="B", ci=(0.92, 1.044), n=28)
    results = [belib.compare_generics([first, second], endpoint=e) for e in ("AUC0-t", "AUC0-inf")]
    assert summary(belib.judge(None, results)) == ("shown", ["missing-metric"])


@pytest.mark.parametrize("column", ["Part", "Phase"])
def test_a_column_that_may_be_a_stage_is_tried_as_one(column):
    found = the("possible-groups", assess(f"a10_{column.lower()}").warnings)
    assert found.options == ({"columns": {"group": column}}, {"columns": {"stage": column}})
    assert "79.87–100.65" in found


def test_the_trough_decides_for_modified_release():
    verdict = assess("a11_steady_state", "ema", modified_release=True)
    assert (verdict.status, percent_range(verdict["Ctau,ss"].ci)) == ("not shown", "63.92–76.09%")
    assert "unconfirmed" in check("endpoints", verdict).detail
    assert summary(assess("a11_steady_state", "ema")) == ("shown", [])
    without = belib.read_study(pd.read_csv(case("a11_steady_state")).drop(columns="Ctau,ss"))
    assert codes(belib.assess(without, "ema", modified_release=True).reasons) == ["no-trough"]


@pytest.mark.parametrize(
    ("last", "status", "reasons"),
    [(None, "shown", ["area-assumed"]), (12, "shown", []), (24, "withheld", ["partial-area"])],
)
def test_an_area_with_a_fixed_end_needs_a_sign_that_it_is_the_whole(last, status, reasons):
    frame = pd.read_csv(case("a12_auc0_12")).assign(Tlast=last).dropna(axis="columns")
    assert summary(belib.assess(belib.read_study(frame))) == (status, reasons)


def test_the_scale_can_be_stated_to_be_raw():
    assert summary(assess("a16_logged", reading={"scale": "raw"})) == ("shown", [])


def test_a_pre_dose_column_is_heeded_unless_drug_is_expected():
    assert "77.82–99.73" in the("predose-kept", assess("a18_predose").warnings)
    frame = pd.read_csv(case("a18_predose"))
    steady = belib.assess(belib.read_study(frame.rename(columns={"AUC0-t": "AUCtau"})))
    endogenous = belib.assess(belib.read_study(frame.assign(Predose=frame["Cmax"] / 4)))
    for verdict in (steady, endogenous):
        assert not verdict.reasons and outcomes(verdict)["carry-over"] == "not applicable"


@pytest.mark.parametrize("name", ["a13_short_sampling", "a18_predose", "a12_auc0_12"])
def test_the_same_is_found_with_a_row_for_each_parameter(name):
    keys = ["subject", "sequence", "period", "treatment"]
    long = pd.read_csv(case(name)).melt(keys, var_name="parameter", value_name="value")
    assert summary(belib.assess(belib.read_study(long))) == summary(assess(name))


@pytest.mark.parametrize("name", ["b01_long_half_life", "b01_long_half_life_metrics"])
def test_auc0_72_replaces_the_extrapolated_area_at_a_long_half_life(name):
    verdict = assess(name, "fda")
    assert (summary(verdict), verdict.warnings) == (("shown", []), ())
    assert "AUC0-72" in verdict.primary and "AUC0-inf" not in verdict.primary
    assert not verdict["AUC0-inf"].passed


def test_sampling_to_72_hours_does_not_excuse_a_short_half_life():
    frame = pd.read_csv(case("b01_long_half_life_metrics")).assign(half_life=10)
    assert "AUC0-inf" in belib.assess(belib.read_study(frame), "fda").primary
    without = belib.read_study(frame.drop(columns="AUC0-inf"))
    assert codes(belib.assess(without, "fda").reasons) == ["no-infinity"]


def test_two_stages_can_round_and_say_when_that_decides():
    exact, rounded = (in_stages("b02_limit_79997", round_ci=flag) for flag in (False, True))
    assert (exact.status, rounded.status) == ("not shown", "shown")
    assert all("turns-on-rounding" in codes(verdict.warnings) for verdict in (exact, rounded))


def test_a_safeguard_is_said_to_be_belibs_and_twelve_subjects_the_agencys():
    verdict = assess("b04_six_dropouts", "ema")
    assert "belib" in verdict.headline and "belib" in check("losses", verdict).source
    few = belib.assess(belib.read_study(case("five_subjects")), "ema")
    assert "belib" not in few.headline + check("subjects", few).source


def test_m13a_allows_a_low_test_profile_in_the_eu():
    verdict = assess("b05_low_test_profile", "ema", reading={"exclude": {"7/T": "under 5%"}})
    assert summary(verdict) == ("shown", ["rests-on-exclusions"])


@pytest.mark.parametrize(
    ("verdict", "remark"),
    [
        (lambda: in_stages("b03_pocock", method="pocock", n2=24), "ran-on"),
        (lambda: assess("d01_one_lost_sample"), "gap-at-peak"),
        (lambda: assess("d02_poor_fit"), "poor-extrapolation"),
        (lambda: assess("d03_passes_unscaled", "ema", "highly-variable"), "inflated-error"),
        (lambda: in_stages("d04_spare_subjects"), "second-stage-size"),
        (lambda: in_stages("d05_potvin_c", method="potvin-c"), "inflated-error"),
    ],
)
def test_what_does_not_decide_is_a_note(verdict, remark):
    verdict = verdict()
    assert (summary(verdict), verdict.warnings) == (("shown", []), ())
    assert remark in codes(verdict.notes) and "not met" not in outcomes(verdict).values()


def test_a_fit_under_the_limit_is_not_rounded_up_to_it():
    assert "R² 0.79" in the("poor-extrapolation", assess("d02_poor_fit").notes)


def test_a_computed_trough_draws_no_hint_on_units():
    assert "far-values" not in codes(assess("d06_ctau_hint", reading={"nca": {"tau": 24}}).notices)
