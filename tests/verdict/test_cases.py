"""Studies that are easy to misjudge. The right values come from plain least squares."""

import numpy as np
import pandas as pd
import pytest

import belib
from belib.results import percent_range
from belib.verdict.driver import Claim, decide
from belib.verdict.safeguards import PlannedDose, chance_on
from tests.found import codes, refused, the
from tests.studies import case, made_up


def read(name, **options):
    return belib.read_study(case(name), **options)


def interval(result):
    return percent_range(result.ci).removesuffix("%")


def failed(verdict):
    """The endpoints that fail, which must be all that stands against the claim."""
    assert codes(verdict.reasons) == ["fails"]
    return verdict.reasons[0].endpoints


def warns(verdict, code, *facts):
    """Whether a warning of this code gives all these figures."""
    return any(w.code == code and all(fact in w for fact in facts) for w in verdict.warnings)


@pytest.mark.parametrize("agency", ["ich", "ema", "fda"])
@pytest.mark.parametrize("sequences", [["TR", "RT"], ["TRTR", "RTRT"], ["T", "R"]])
def test_a_clean_study_is_shown_with_no_warning(agency, sequences):
    study = belib.read_study(made_up(sequences, 150 if sequences == ["T", "R"] else 12, sd=0.1))
    verdict = belib.assess(study, agency)
    assert (verdict.status, verdict.reasons, verdict.warnings) == ("shown", (), ())
    assert verdict.primary == ("AUC", "Cmax")
    assert verdict


def test_a_product_that_delivers_no_drug_is_withheld():
    study = read("no_drug_from_test")
    verdict = belib.assess(study)
    assert verdict.status == "withheld"
    assert not verdict
    reason = the("no-drug", verdict.reasons)
    assert reason in verdict.headline and "6" in reason
    assert len(reason.options[0]["exclude"]) == 6
    assert all(result.met and not result.passed for result in verdict.results)
    assert not belib.average_be(study, "Cmax").passed


@pytest.mark.parametrize("agency", ["ich", "ema"])
def test_naming_those_profiles_gives_a_verdict_that_still_says_so(agency):
    lost = read("no_drug_from_test").left_out
    named = {f"{row.subject}/{row.period}": "vomited" for row in lost.itertuples()}
    verdict = belib.assess(read("no_drug_from_test", exclude=named), agency)
    assert verdict.status == "shown"
    assert all(result.passed for result in verdict.results)
    assert "beyond-allowance" in codes(verdict.reasons)
    assert warns(verdict, "beyond-allowance", "6 on the test")


@pytest.mark.parametrize(
    ("agency", "product", "repeats", "allowed"),
    [
        ("ich", "T", 2, True),
        ("ich", "R", 1, True),
        ("ema", "T", 1, True),  # M13A governs a 2×2 in the EU
        ("ema", "R", 2, True),
        ("ema", "T", 2, False),
    ],
)
def test_one_profile_with_no_drug_may_go_where_the_agency_allows(agency, product, repeats, allowed):
    frame = made_up(["TR" * repeats, "RT" * repeats], 12, sd=0.1)
    row = frame.index[frame["treatment"] == product][0]
    frame.loc[row, ["AUC", "Cmax"]] = 0
    name = f"{frame.loc[row, 'subject']}/{frame.loc[row, 'period']}"
    assert belib.assess(belib.read_study(frame), agency).status == "withheld"
    verdict = belib.assess(belib.read_study(frame, exclude={name: "no drug"}), agency)
    assert (verdict.status, not verdict.warnings) == ("shown", allowed)


def test_very_low_exposure_is_named_and_kept():
    verdict = belib.assess(read("almost_no_drug_from_test"))
    assert (verdict.status, interval(verdict["Cmax"])) == ("not shown", "12.78–61.02")
    assert warns(verdict, "low-exposure", "5%", "6 on the test")


def test_a_zero_partial_area_gives_no_pass():
    verdict = belib.assess(read("zero_partial_area", nca={"partial_areas": [0, 2]}))
    assert not verdict["AUC0-2"].passed
    assert verdict.status != "shown"
    reason = the("no-drug", verdict.reasons)
    assert (reason.endpoints, len(reason.options[0]["exclude"])) == (("AUC0-2",), 8)


@pytest.mark.parametrize("metric", [None, {"AUC0-24": "partial-auc"}])
def test_an_area_over_the_whole_profile_is_never_widened(metric):
    options = {"predose": "keep", "partial_areas": [0, 24]}
    study = read("steady_state_total_area", nca=options, endpoints=["AUC0-24", "Cmax"])
    verdict = belib.assess(study, "ema", "highly-variable", modified_release=True, metric=metric)
    area = verdict["AUC0-24"]
    assert (verdict.status, interval(area), area.limits) == (
        "not shown",
        "76.74–100.62",
        (0.8, 1.25),
    )


@pytest.mark.parametrize("name", ["AUC0-24", "AUC0-24,ss", "AUC(0-24)", "AUC 0-24 hr, h*ng/mL"])
def test_nor_is_it_in_a_file_of_metrics(name):
    frame = made_up(["TRTR", "RTRT"], 12, sd=0.5).rename(columns={"AUC": name})
    options = {"rule": "ema", "modified_release": True}
    assert not belib.scaled_be(belib.read_study(frame, endpoints=name), **options).widened
    longer = belib.read_study(frame.assign(AUClast=frame[name] * 2), endpoints=name)
    assert belib.scaled_be(longer, **options).widened


def test_two_stages_are_not_judged_at_a_one_stage_level():
    study = read("two_stage")
    verdict = belib.assess(study)
    assert (verdict.status, interval(verdict["Cmax"])) == ("withheld", "97.25–122.91")
    assert codes(verdict.reasons) == ["stages"]
    verdict = belib.assess(study, alpha=0.0294)
    assert (verdict.status, interval(verdict["Cmax"])) == ("not shown", "95.18–125.58")


def test_each_agency_has_its_model_and_hears_of_the_other():
    study = read("replicate_interaction")
    ema, fda = belib.assess(study, "ema"), belib.assess(study, "fda")
    assert (ema.status, interval(ema["Cmax"])) == ("shown", "107.65–124.10")
    assert (fda.status, interval(fda["Cmax"])) == ("not shown", "103.04–129.65")
    assert warns(ema, "other-model", "103.04–129.65")
    custom = belib.assess(study, "fda", method="anova")
    assert custom.rule == "a custom rule with the method anova (not the FDA's rule)"
    assert [(r.code, r.endpoints) for r in custom.reasons] == [("custom-rule", ("Cmax",))]


def test_only_the_fda_judges_the_extrapolated_area():
    study = read("poor_terminal_fit")
    for agency in ("ich", "ema"):
        verdict = belib.assess(study, agency)
        assert (verdict.status, verdict.primary) == ("shown", ("AUC0-t", "Cmax"))
        assert interval(verdict["AUC0-inf"]) == "85.38–151.18"
        assert all(fact in the("poor-extrapolation", verdict.notes) for fact in ("0.1", "72%"))
    assert failed(belib.assess(study, "fda")) == ("AUC0-inf",)


def test_a_peak_is_judged_under_any_name_and_missed_if_absent():
    verdict = belib.assess(read("peak_column_skipped"))
    assert (verdict.status, interval(verdict["Cpeak"])) == ("not shown", "119.16–140.09")
    without = pd.read_csv(case("peak_column_skipped")).drop(columns="Cpeak")
    assert "Cmax" in the("missing-metric", belib.assess(belib.read_study(without)).reasons)
    assert belib.assess(belib.read_study(without)).status == "withheld"
    chosen = belib.assess(read("peak_column_skipped", endpoints="AUC"))
    assert (chosen.status, codes(chosen.reasons)) == ("shown", ["missing-metric"])


def test_a_row_counter_is_no_endpoint():
    verdict = belib.assess(read("row_counter"))
    assert (verdict.primary, interval(verdict["Var"])) == (("Var",), "87.73–101.92")
    assert belib.assess(read("row_counter", endpoints="Var")).status == "shown"


@pytest.mark.parametrize(("sizes", "status"), [([6, 5], "withheld"), ([6, 6], "shown")])
def test_twelve_subjects_are_needed(sizes, status):
    assert belib.assess(belib.read_study(made_up(["TR", "RT"], sizes, sd=0.05))).status == status
    few = belib.assess(read("five_subjects"))
    assert "12" in the("few-subjects", few.reasons)
    assert few.findings()[0].startswith("By the numbers alone: ")


def test_each_test_product_has_its_own_verdict():
    study = read("three_treatments", reference="C")
    first, second = (belib.assess(study, test=name) for name in "AB")
    assert (first.test, first.status, interval(first["AUC"])) == ("A", "not shown", "58.79–72.07")
    assert (second.test, second.status) == ("B", "shown")
    assert the("several-tests", second.warnings).options == ({"alpha": 0.025},)
    assert not warns(belib.assess(study, test="B", alpha=0.025), "several-tests")
    with refused("option") as refusal:
        belib.assess(study)
    assert refusal.value.options == ({"test": "A"}, {"test": "B"})


def test_no_drug_from_one_test_product_does_not_touch_the_other():
    frame = made_up(["ABR", "BRA", "RAB"], 6, sd=0.08)
    frame.loc[frame.index[frame["treatment"] == "A"][0], ["AUC", "Cmax"]] = 0
    study = belib.read_study(frame)
    assert [belib.assess(study, test=name).status for name in "AB"] == ["withheld", "shown"]


def test_the_type_one_error_is_given_at_its_worst():
    verdict = belib.assess(read("near_fda_switch"), "fda", "highly-variable")
    assert warns(verdict, "inflated-error", "30.0%", " 15.")


@pytest.mark.parametrize("agency", ["ema", "fda"])
def test_a_pass_through_outliers_says_so_under_either_rule(agency):
    verdict = belib.assess(read("outliers_widen_limits"), agency, "highly-variable")
    assert "rests-on-outliers" in codes(verdict.reasons)
    assert warns(verdict, "rests-on-outliers", "is 14.", "not 4")


def test_one_of_two_tests_is_scaled_against_a_replicated_reference():
    study = read("two_tests_replicated_reference", reference="R")
    result = belib.assess(study, "ema", "highly-variable", test="A")["Cmax"]
    assert (round(result.cv_wr, 4), round(result.ratio, 4)) == (0.3506, 0.8818)
    assert (percent_range(result.limits), interval(result)) == ("77.20–129.53%", "75.79–102.60")


def test_limits_may_differ_by_endpoint_and_the_rule_names_them():
    study = belib.read_study(made_up(["TR", "RT"], 12, ratio=1.1, sd=0.1))
    verdict = belib.assess(study, limits={"AUC": (0.9, 1.1111)})
    assert (failed(verdict), verdict["Cmax"].limits) == (("AUC",), (0.8, 1.25))
    assert verdict.rule == "ICH M13A with limits of 90.00–111.11% for AUC"
    assert failed(belib.assess(study, "ema", "narrow")) == ("AUC", "Cmax")


@pytest.mark.parametrize(
    ("sequences", "rule", "options"),
    [
        (["TR", "RT"], ("ich",), {"limits": (0.7, 1.43)}),
        (["TR", "RT"], ("ema",), {"alpha": 0.1}),
        (["TR", "RT"], ("fda",), {"method": "nonparametric"}),
        (["TR", "RT"], ("ema", "narrow"), {"limits": (0.8, 1.25)}),
        (["TRTR", "RTRT"], ("ema",), {"method": "moments"}),
        (["TRTR", "RTRT"], ("fda", "highly-variable"), {"alpha": 0.1}),
        (["ABR", "BRA", "RAB"], ("ich",), {"test": "A", "pool_treatments": True}),
    ],
)
def test_an_agency_lends_its_name_to_no_laxer_rule(sequences, rule, options):
    verdict = belib.assess(belib.read_study(made_up(sequences, 12, sd=0.08)), *rule, **options)
    assert verdict.status == "shown"
    assert verdict.rule.startswith("a custom rule with ")
    assert "custom-rule" in codes(verdict.notes)


def test_a_pass_that_needs_wider_limits_says_that_it_fails_the_agencys():
    verdict = belib.assess(belib.load_example("crossover_2x2"), "ema", limits=(0.7, 1.43))
    assert verdict.headline == (
        "Bioequivalence is shown under a custom rule with limits of 70.00–143.00% (not EMA's "
        "rule), for AUC and Cmax, but AUC fails under EMA's rule."
    )


def test_what_an_agency_allows_keeps_its_name():
    study = belib.read_study(made_up(["TRTR", "RTRT"], 12, sd=0.08))
    for drug, options in (
        ("narrow", {"limits": {"AUC": (0.9, 1 / 0.9), "Cmax": (0.8, 1.25)}}),
        ("ordinary", {"method": "random-subject", "alpha": 0.025}),
    ):
        assert belib.assess(study, "ema", drug, **options).rule.startswith("EMA's rule")
    # Cmax may still be widened, so the line must not name the ordinary rule.
    partly = belib.assess(study, "ema", "highly-variable", limits={"AUC": (0.9, 1.1111)})
    assert "highly variable" in partly.rule


def test_the_alpha_advised_for_several_tests_ends_the_warning():
    study = belib.read_study(made_up(["ABCR", "BRAC", "CARB", "RCBA"], 4, sd=0.08))
    assert the("several-tests", belib.assess(study, test="A").warnings).options == (
        {"alpha": 0.0166},
    )
    assert not belib.assess(study, test="A", alpha=0.0166).warnings


@pytest.mark.parametrize(
    ("names", "agency", "reasons"),
    [
        ({"AUC": "AUCss", "Cmax": "Cmax,ss"}, "fda", []),
        ({"AUC": "AUC_TAU (h*ng/mL)"}, "fda", []),
        ({"AUC": "AUC0-24,ss"}, "fda", []),
        ({"AUC": "AUCall"}, "fda", ["no-infinity"]),
        ({"AUC": "AUCIFO"}, "ema", ["only-infinity"]),
        ({"AUC": "AUC72-168"}, "ich", ["missing-metric"]),
        ({"AUC": "AUC_%Extrap"}, "ich", ["missing-metric", "low-coverage"]),
        ({"Cmax": "Cmax/Cmin"}, "ich", ["missing-metric"]),
    ],
)
def test_the_headline_says_which_usual_endpoint_was_not_judged(names, agency, reasons):
    frame = made_up(["TR", "RT"], 12, sd=0.1).rename(columns=names)
    study = belib.read_study(frame, endpoints=list(frame.columns[-2:]))
    assert codes(belib.assess(study, agency).reasons) == reasons


def test_an_unknown_name_does_not_stand_in_for_a_peak_that_is_in_the_file():
    frame = made_up(["TR", "RT"], 12, sd=0.1).assign(y=lambda rows: rows["Cmax"])
    assert belib.assess(belib.read_study(frame, endpoints=["AUC", "y"])).reasons
    alone = belib.read_study(frame.drop(columns="Cmax"), endpoints=["AUC", "y"])
    assert not belib.assess(alone).reasons


def test_a_zero_in_an_area_that_is_not_judged_is_settled_by_naming_the_endpoints():
    frame = made_up(["TR", "RT"], 12, sd=0.1)
    frame["AUC0-1"] = (frame["AUC"] / 20).mask(frame.index == 0, 0)
    assert {"endpoints": ["AUC", "Cmax"]} in belib.assess(belib.read_study(frame)).remedies[
        0
    ].options
    assert belib.assess(belib.read_study(frame, endpoints=["AUC", "Cmax"]))


def test_a_first_stage_alone_needs_its_level_or_the_word_that_there_is_no_other():
    frame = made_up(["TR", "RT"], 12, sd=0.1).assign(stage=1)
    assert {"columns": {"stage": None}} in belib.assess(belib.read_study(frame)).remedies[0].options
    assert belib.assess(belib.read_study(frame, columns={"stage": None}))
    assert belib.assess(belib.read_study(frame), alpha=0.0294)
    assert not belib.assess(belib.read_study(frame.assign(stage=2)), alpha=0.0294)


def test_a_fixed_order_is_a_caveat_among_other_treatments_too():
    frame = made_up(["RAB", "RAC"], 8, sd=0.1)
    assert "paired" in codes(belib.assess(belib.read_study(frame), test="A").reasons)


def test_a_withheld_verdict_always_has_a_reason():
    result = belib.average_be(read("no_drug_from_test"), "Cmax")
    for primary in (["Cmax"], ["AUC"], []):
        verdict = decide(Claim(rule="a rule", test="T", results=[result], primary=primary))
        assert verdict.status == "withheld" and verdict.reasons and verdict.remedies[0]


def test_a_withheld_result_is_not_said_to_need_wider_limits():
    frame = made_up(["TRTR", "RTRT"], 12, sd=0.1)
    frame.loc[0, ["AUC", "Cmax"]] = 0
    result = belib.scaled_be(belib.read_study(frame), "Cmax")
    assert result.withheld and len(result.warnings) == 1


def test_only_ema_and_the_fda_round():
    frame = made_up(["TR", "RT"], 12, sd=0.1)
    high = belib.average_be(belib.read_study(frame), "AUC").ci.high
    frame.loc[frame["treatment"] == "T", "AUC"] *= 1.25003 / high
    verdicts = [belib.assess(belib.read_study(frame), agency) for agency in ("ich", "ema", "fda")]
    assert [verdict.status for verdict in verdicts] == ["not shown", "shown", "shown"]


def test_an_exclusion_that_decides_the_verdict_is_in_the_headline():
    verdict = belib.assess(belib.load_example("crossover_2x2", exclude={"4": "an odd value"}))
    assert the("rests-on-exclusions", verdict.reasons).endpoints == ("AUC",)
    assert warns(verdict, "rests-on-exclusions", "94.08–129.05")


def test_a_failure_on_the_variances_is_not_quoted_as_an_interval():
    frame = made_up(["TRTR", "RTRT"], 12, sd=0.1)
    erratic = frame.query("subject == 's0' and treatment == 'T'").index
    frame.loc[erratic, "AUC"] *= [6, 1 / 6]
    study = belib.read_study(frame, exclude={"s0": "odd values"})
    individual, average = (
        [analyse(study, name) for name in study.endpoints]
        for analyse in (belib.individual_be, belib.average_be)
    )
    verdict = belib.judge(study, individual, average=average)
    found = the("rests-on-exclusions", verdict.warnings)
    assert found.endpoints == ("AUC",) and "%" not in found


def test_a_selection_of_subjects_is_in_the_headline_if_they_cannot_be_put_back():
    frame = made_up(["TR", "RT"], 12, sd=0.1).assign(use=["N"] * 2 + ["Y"] * 46)
    verdict = belib.assess(belib.read_study(frame, where={"use": "Y"}))
    assert not verdict.reasons and "subjects-unread" in codes(verdict.notes)
    faulty = frame.astype({"AUC": object}).replace(frame["AUC"][0], "about 50")
    verdict = belib.assess(belib.read_study(faulty, where={"use": "Y"}))
    assert codes(verdict.reasons) == ["subjects-unread"]


def test_gaps_that_all_fall_on_the_test_must_be_explained():
    frame = made_up(["TR", "RT"], 12, sd=0.1)
    gone = frame[frame["treatment"] == "T"].head(6)
    assert belib.assess(belib.read_study(frame.drop(gone.index))).status == "withheld"
    named = {f"{row.subject}/{row.period}": "tube broke" for row in gone.itertuples()}
    assert belib.assess(belib.read_study(frame.drop(gone.index), exclude=named)).status == "shown"
    assert belib.assess(belib.read_study(frame.drop(gone.index[:3]))).status == "shown"


@pytest.mark.parametrize(
    ("sequences", "leaving", "status"),
    [
        (["RT"], "period == 2", "shown"),  # whoever leaves must miss the test
        (["TRR", "RTT"], "period > 1 and sequence == 'RTT'", "shown"),  # three leave, not six
        (["TRR", "RTT"], "period == 2 and sequence == 'RTT'", "withheld"),
    ],
)
def test_ordinary_dropouts_are_no_objection_where_the_test_comes_last(sequences, leaving, status):
    frame = made_up(sequences, 24, sd=0.1)
    assert (
        belib.assess(belib.read_study(frame.drop(frame.query(leaving).index[:6]))).status == status
    )


@pytest.mark.parametrize("sequences", [["RT"], ["TRR", "RTT"], ["TRR", "RTR", "RRT"]])
def test_chance_alone_seldom_raises_that_objection(sequences):
    rng = np.random.default_rng(0)
    plans = np.repeat(sequences, 12)
    planned = [
        PlannedDose(str(s), p, c) for s, plan in enumerate(plans) for p, c in enumerate(plan, 1)
    ]
    chances = []
    for _ in range(500):
        last = rng.geometric(0.15, len(plans))
        gaps = [dose for dose in planned if dose.period > last[int(dose.subject)]]
        chances.append(chance_on(False, gaps, planned, leaving=True))
    assert np.mean(np.less(chances, 0.02)) <= 0.02


def test_fewer_gaps_on_the_test_draw_a_warning_even_when_named():
    frame = made_up(["TR", "RT"], 12, sd=0.1)
    gone = frame[frame["treatment"] == "T"].head(5)
    named = {f"{row.subject}/{row.period}": "tube broke" for row in gone.itertuples()}
    for exclude in (None, named):
        verdict = belib.assess(belib.read_study(frame.drop(gone.index), exclude=exclude))
        assert verdict and warns(verdict, "uneven-gaps", "5 on the test")


def test_a_baseline_that_is_kept_stands_in_the_headline():
    assert "predose-kept" in codes(
        belib.assess(read("endogenous", nca={"predose": "keep"})).reasons
    )
    verdict = belib.assess(read("endogenous", nca={"baseline": "mean"}))
    assert (verdict.status, verdict.primary) == ("not shown", ("AUC0-t", "Cmax"))


@pytest.mark.parametrize("agency", ["ich", "fda"])
def test_steady_state_is_judged_over_the_dosing_interval(agency):
    verdict = belib.assess(read("multiple_dose", nca={"dose_time": 120, "tau": 24}), agency)
    assert (verdict.primary, interval(verdict["AUCtau"])) == (("AUCtau", "Cmax"), "107.83–120.66")
    assert "AUC0-inf" not in verdict.headline


def test_limits_are_not_widened_on_a_guess():
    frame = made_up(["TRTR", "RTRT"], 14, ratio=0.88, sd=0.5, seed=3).rename(columns={"Cmax": "y"})
    ratio = belib.average_be(belib.read_study(frame, endpoints="y")).ratio
    frame.loc[frame["treatment"] == "T", "y"] *= 0.86 / ratio
    study = belib.read_study(frame, endpoints="y")
    assert belib.assess(study, "ema", "highly-variable").status == "withheld"
    assert belib.assess(study, "ema", "highly-variable", metric="cmax").status == "shown"
    assert belib.assess(study, "ema", "highly-variable", metric="auc").status == "not shown"
    area = belib.read_study(frame.drop(columns="AUC").rename(columns={"y": "AUC"}), endpoints="AUC")
    verdict = belib.assess(area, "ema", "highly-variable", metric="cmax")
    assert verdict.status == "withheld" and "metric-overruled" in codes(verdict.reasons)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"drug": "narrow"}, "leaves it to each region"),
        ({"agency": "EMA"}, "Did you mean 'ema'"),
        ({"limits": {"Tmax": (0.8, 1.25)}}, "no endpoint 'Tmax'"),
        ({"agency": "ema", "drug": "highly-variable"}, "full replicate or partial replicate"),
    ],
)
def test_what_cannot_be_assessed_is_refused(options, message):
    with pytest.raises(belib.DataError, match=message):
        belib.assess(belib.load_example("crossover_2x2"), **options)


def test_canada_gets_a_verdict_only_when_asked():
    study = belib.load_example("highly_variable_simulated")
    usual = belib.assess_scaled(study)
    assert not any("Canada" in verdict.headline for verdict in usual)
    (asked,) = belib.assess_scaled(study, rules=["canada"])
    assert "rule-replaced" in codes(asked.reasons)


def test_a_rule_that_does_not_fit_says_how_to_go_on():
    study = belib.read_study(made_up(["TRR", "RTR", "RRT"], 8))
    with pytest.raises(belib.DataError, match="agency='ema'"):
        belib.assess_scaled(study, drug="narrow")
    with pytest.raises(belib.DataError, match=r"rules=\['ema'\]"):
        belib.assess_scaled(study, rules=["ema", "fda-nti"])


def test_the_fda_rounds_below_its_switch_as_it_does_for_an_ordinary_drug():
    frame = made_up(["TRTR", "RTRT"], 12, sd=0.1)
    high = belib.average_be(belib.read_study(frame), "AUC", method="fda").ci.high
    frame.loc[frame["treatment"] == "T", "AUC"] *= 1.25003 / high
    study = belib.read_study(frame)
    assert belib.assess(study, "fda", "highly-variable")["AUC"].passed
    assert not belib.scaled_be(study, "AUC", rule="fda").passed


def test_a_pass_with_a_reservation_does_not_look_like_a_clean_one():
    frame = made_up(["TR", "RT"], 12, sd=0.1)
    clean, qualified = (belib.assess(belib.read_study(frame, endpoints=e)) for e in (None, "AUC"))
    assert clean.status == qualified.status == "shown"
    assert not set(clean.look()) & set(qualified.look())
