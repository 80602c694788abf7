"""What the headline of an individual or population verdict must carry."""

import pytest

import belib
from tests.found import codes, the
from tests.methods.aggregate.studies import frame
from tests.studies import case

both_criteria = pytest.mark.parametrize("analysis", [belib.individual_be, belib.population_be])


def study_of(table, **options):
    return belib.read_study(table.assign(Cmax=table["AUC"] / 9), **options)


def verdict_on(study, analysis, **options):
    results = [analysis(study, name, **options) for name in study.endpoints]
    return belib.judge(study, results)


def test_a_failure_on_average_stands_in_the_headline():
    study = belib.read_study(case("pbe_passes_abe_fails"))
    failing = [name for name in study.endpoints if not belib.average_be(study, name).passed]
    verdict = verdict_on(study, belib.population_be)
    assert verdict.status == "shown"
    assert the("fails-on-average", verdict.reasons).endpoints == tuple(failing)


@both_criteria
def test_a_clean_pass_has_no_warning_but_is_no_approval(analysis):
    verdict = verdict_on(study_of(frame(n=80, delta=0, missing=2)), analysis)
    assert (verdict.status, verdict.warnings) == ("shown", ())
    assert codes(verdict.reasons) == ["rule-replaced"]


@both_criteria
def test_a_profile_with_no_drug_withholds_the_pass(analysis):
    path = case("no_drug_from_test")
    study = belib.read_study(path)
    if analysis is belib.individual_be:
        table = frame(n=80, delta=0)
        table.loc[0, "AUC"] = 0.0
        study = study_of(table)
    verdict = verdict_on(study, analysis)
    assert verdict.status == "withheld" and "no-drug" in codes(verdict.reasons)
    assert all(result.met and not result.passed for result in verdict.results)
    assert "cannot be passed" in verdict.results[0].conclusion()


def test_an_exclusion_that_hides_an_erratic_test_stands_in_the_headline():
    table = frame(n=40, delta=0)
    subject = table["subject"].iloc[0]
    table.loc[(table["subject"] == subject) & (table["treatment"] == "T"), "AUC"] *= [30, 1 / 30]
    whole = study_of(table)
    assert belib.average_be(whole, "AUC").passed and not belib.individual_be(whole, "AUC").passed
    verdict = verdict_on(study_of(table, exclude={subject: "vomited"}), belib.individual_be)
    assert verdict.status == "shown" and "rests-on-exclusions" in codes(verdict.reasons)


def test_an_exclusion_is_judged_by_the_bound_that_gave_the_pass():
    table = frame(n=17, var_wr=0.01, var_wt=0.01, cov_b=0.245, seed=7)
    subject = table["subject"].iloc[0]
    table.loc[(table["subject"] == subject) & (table["treatment"] == "T"), "AUC"] *= [3, 1 / 3]
    study = study_of(table, exclude={subject: "vomited"})
    assert not belib.individual_be(study, "AUC").passed
    verdict = verdict_on(study, belib.individual_be, method="asymptotic")
    assert verdict.status == "shown" and "rests-on-exclusions" in codes(verdict.reasons)


def test_a_pass_by_a_liberal_bound_alone_says_so():
    study = study_of(frame(n=16, var_wr=0.01, var_wt=0.01, cov_b=0.245, seed=0))
    assert verdict_on(study, belib.individual_be).status == "not shown"
    verdict = verdict_on(study, belib.individual_be, method="asymptotic")
    assert verdict.status == "shown" and "custom rule with the method asymptotic" in verdict.rule
    assert "custom-rule" in codes(verdict.reasons)
    assert "10%" in the("hyslop-fails", verdict.warnings)


def test_a_liberal_bound_keeps_its_warning_where_hyslop_agrees():
    result = belib.individual_be(belib.read_study(frame(n=80, delta=0)), method="asymptotic")
    (warning,) = result.warnings
    assert "10%" in warning and warning.code == "liberal-bound"


def test_a_pass_by_a_chosen_scaling_says_so():
    given = {"ratio": 1.10, "var_i": 0.06, "var_wt": 0.04, "var_wr": 0.201**2, "n": 24}
    assert not belib.individual_be_from_stats(**given).passed
    chosen = belib.individual_be_from_stats(**given, scaling="constant")
    assert chosen.passed and chosen.warnings[0].code == "scaling-chosen"


def test_two_wrong_reference_values_cannot_buy_a_pass_in_silence():
    table = belib.load_example("replicate_simulated", as_frame=True)
    assert not belib.individual_be(belib.read_study(table), "AUC").passed
    table.loc[(table["subject"] == 1) & (table["treatment"] == "R"), "AUC"] *= [4, 1 / 4]
    verdict = verdict_on(belib.read_study(table), belib.individual_be)
    assert verdict.status == "shown"
    assert the("rests-on-outliers", verdict.reasons).endpoints == ("AUC",)
    assert "(1)" in the("rests-on-outliers", verdict.warnings)


def test_outliers_in_the_reference_arm_cannot_buy_a_population_pass_in_silence():
    table = frame("T/R", 80, delta=0, var_bt=0.25, var_br=0.03, var_wt=0.01, var_wr=0.01, cov_b=0)
    assert not belib.population_be(belib.read_study(table)).passed
    table.loc[table.index[table["treatment"] == "R"][:2], "AUC"] *= [8, 1 / 8]
    result = belib.population_be(belib.read_study(table))
    assert result.passed and result.warnings[0].code == "rests-on-outliers"
