"""Two routes to one rule agree, and a name or a sentence decides nothing."""

import re

import numpy as np
import pandas as pd
import pytest

import belib
from belib.agencies import SCALED_RULES
from belib.app.cli import main
from belib.methods.nca import flags
from tests.curves import REPLICATE, curves, metrics
from tests.found import codes
from tests.reports import run_report
from tests.studies import made_up

AGENCY_AND_DRUG = {
    "ema": ("ema", "highly-variable"),
    "fda": ("fda", "highly-variable"),
    "fda-nti": ("fda", "narrow"),
}


def outcome(verdict):
    """All that a verdict says, but for the names of its endpoints."""
    deciding = [(r.met, *r.ci, *r.limits) for r in verdict.results if r.endpoint in verdict.primary]
    return verdict.status, codes(verdict.reasons), codes(verdict.warnings), deciding


def on_the_edge():
    """A replicate whose lower limit of Cmax, by the FDA's model, rounds up to 80.00%."""
    rows = metrics(["AUC", "Cmax"], REPLICATE, sd=0.15)
    low = belib.average_be(belib.read_study(rows), "Cmax", method="fda").ci.low
    rows.loc[rows["treatment"] == "T", "Cmax"] *= 0.79997 / low
    return rows


@pytest.mark.parametrize("rule", AGENCY_AND_DRUG)
@pytest.mark.parametrize("seed", range(4))
def test_a_rule_by_its_name_is_the_rule_of_its_agency(rule, seed):
    sd, ratio = np.random.default_rng(seed).uniform([0.1, 0.8], [0.5, 1])
    study = belib.read_study(made_up(REPLICATE, 10, sd=sd, ratio=ratio, seed=seed, missing=0.03))
    (by_name,) = belib.assess_scaled(study, rules=[rule])
    assert by_name.to_dict() == belib.assess(study, *AGENCY_AND_DRUG[rule]).to_dict()


def test_both_routes_of_the_chapter_round_for_the_fda(tmp_path):
    found = [
        run_report("scaled", on_the_edge(), tmp_path, **way).record["verdicts"]
        for way in ({"agency": "fda"}, {"rules": ["fda"]})
    ]
    assert found[0] == found[1]
    assert found[0][0]["status"] == "shown"


@pytest.mark.parametrize("rule", ["ema", "fda", "canada"])
def test_a_narrow_index_drug_never_gets_a_rule_that_widens(rule, tmp_path):
    study = belib.load_example("highly_variable_simulated", endpoints=["Cmax"])
    with pytest.raises(belib.DataError) as refusal:
        belib.assess_scaled(study, drug="narrow", rules=[rule])
    assert refusal.value.code == "conflict"
    remedy = refusal.value.options[0]
    assert belib.assess_scaled(study, drug="narrow", **remedy)[0].status == "not shown"
    arguments = ["-p", "drug", "narrow", "-p", "rules", rule, "--out", str(tmp_path / "out")]
    assert main(["run", "scaled", *arguments]) == 2
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("rule", "options"),
    [
        (("ich", "ordinary"), {"metric": "nonsense"}),
        (("ema", "ordinary"), {"metric": "cmax"}),
        (("ema", "narrow"), {"modified_release": True}),
        (("ich", "ordinary"), {"modified_release": "no"}),
        (("ema", "highly-variable"), {"pool_treatments": True}),
        (("fda", "highly-variable"), {"modified_release": True}),
        (("fda", "highly-variable"), {"method": "anova"}),
        (("fda", "narrow"), {"limits": (0.9, 1.1)}),
    ],
)
def test_an_option_that_the_rule_would_ignore_is_refused(rule, options):
    with pytest.raises(belib.DataError, match=next(iter(options))):
        belib.assess(belib.load_example("highly_variable_simulated"), *rule, **options)


def test_among_several_rules_an_option_goes_to_those_that_use_it():
    rows = metrics(["AUC0-t", "AUC0-4", "Cmax"], REPLICATE, sd=0.45)
    study = belib.read_study(rows.assign(**{"AUC0-4": rows["AUC0-4"] / 5}))
    ema, fda = belib.assess_scaled(study, modified_release=True, method="B")
    assert (ema["AUC0-4"].scalable, ema["Cmax"].method) == (True, "random-subject")
    assert fda.to_dict() == belib.assess(study, "fda", "highly-variable").to_dict()


@pytest.mark.parametrize("rule", SCALED_RULES)
@pytest.mark.parametrize("names", [["AUC0-24", "Cmax"], ["AUC0-t", "AUC0-4", "Ctau", "Cmax"]])
def test_a_plan_scales_what_its_analysis_will(rule, names):
    rows = metrics(names, REPLICATE, sd=0.45)
    study = belib.read_study(rows.assign(**{n: rows[n] / 5 for n in names if n == "AUC0-4"}))
    options = {"rule": rule, "modified_release": rule == "ema"}
    planned = [size.rule == rule for size in belib.plan_protocol(study, **options).sizes]
    assert planned == [belib.scaled_be(study, name, **options).scalable for name in names]


def test_a_whole_area_is_planned_for_whatever_it_is_called():
    rows = metrics(["AUC0-24", "Cmax"], REPLICATE, sd=0.45)
    for name in ("AUC0-24", "AUC0-t"):
        study = belib.read_study(rows.rename(columns={"AUC0-24": name}))
        size = belib.plan_protocol(study, rule="ema", modified_release=True).sizes[0]
        assert (size.rule, size.n) == ("abe", 42)


@pytest.mark.parametrize(
    ("chapter", "parameters", "function"),
    [
        ("abe", {"agency": "fda"}, lambda study: belib.assess(study, "fda")),
        ("history", {}, belib.assess),
        ("replicate", {}, lambda study: belib.assess(study, method="fda", round_ci=False)),
        ("scaled", {"agency": "ema"}, lambda s: belib.assess(s, "ema", "highly-variable")),
        ("ibe", {"resamples": 200}, lambda study: belib.judge(study, belib.individual_be)),
        ("sequential", {}, lambda study: belib.judge(study, belib.two_stage_be)),
    ],
)
def test_a_chapter_gives_its_functions_verdict(chapter, parameters, function, tmp_path):
    rows = metrics(["AUC", "Cmax"]) if chapter == "history" else on_the_edge()
    (in_report,) = run_report(chapter, rows, tmp_path, **parameters).record["verdicts"]
    direct = function(belib.read_study(tmp_path / "study.csv")).to_dict()
    for name in ("status", "rule", "primary", "headline", "codes"):
        assert in_report[name] == direct[name]


SYNONYMS = {
    "AUC0-t": ["AUClast", "AUCLST", "auc_0_t", "AUC(0-t) (h*ng/mL)", "AUCall", "AUClast_obs"],
    "AUC0-inf": ["AUCINF_obs", "AUCIFO", "AUC0-∞", "AUC.0.inf"],
    "AUC0-4": ["pAUC0-4", "AUC_0_4", "AUC 0 to 4 h", "AUC0.4"],
    "Cmax": ["CMAX", "C_max", "Cpeak", "Cmax (ng/mL)", "Peak"],
}


@pytest.mark.parametrize(
    ("name", "synonym"), [(name, other) for name, others in SYNONYMS.items() for other in others]
)
def test_renaming_a_column_to_a_synonym_changes_nothing(name, synonym):
    rows = metrics(list(SYNONYMS), REPLICATE, sd=0.4)
    rows["AUC0-4"] /= 5
    if synonym in ("AUCall", "AUClast_obs"):  # these stand in only for want of a usual area
        rows = rows.drop(columns=["AUC0-inf"])
    studies = [belib.read_study(rows), belib.read_study(rows.rename(columns={name: synonym}))]
    for rule in (("ich", "ordinary"), ("fda", "ordinary"), ("ema", "highly-variable")):
        before, after = (outcome(belib.assess(study, *rule)) for study in studies)
        assert before == after


@pytest.mark.parametrize("other", ["metabolite", "acid", "valproic acid", "steroid", "R2", "day 1"])
def test_a_failing_analyte_fails_whatever_it_is_called(other):
    rows = metrics(["AUC_parent", "Cmax_parent", f"AUC_{other}", f"Cmax_{other}"])
    rows.loc[rows["treatment"] == "T", rows.columns[-2:]] *= 0.6
    verdict = belib.assess(belib.read_study(rows))
    assert (verdict.status, verdict.reasons[0].endpoints) == ("not shown", tuple(rows.columns[-2:]))


def test_the_letters_of_infinity_across_two_words_are_not_infinity():
    names = ["AUCt_metformin_fed", "Cmax_metformin_fed"]
    verdict = belib.assess(belib.read_study(metrics(names), endpoints=names))
    assert (verdict.status, verdict.reasons) == ("shown", ())


@pytest.mark.parametrize("end", [7.2, 48, 72, 96])
def test_an_area_that_was_asked_for_decides(end):
    study = belib.read_study(curves(), nca={"partial_areas": [(0, end)]})
    assert belib.assess(study).primary == ("AUC0-t", f"AUC0-{end}", "Cmax")
    meaning = study.meaning[f"AUC0-{end}"]
    assert (meaning.span, meaning.source) == ((0, end), "nca")
    assert meaning.metric == ("auc" if end >= 72 else "partial-auc")


# Every sentence of nca's, whether or not it is a ground for leaving a value out.
_NCA_SAYS = [v for k, v in vars(flags).items() if re.fullmatch("_[A-Z_]+", k) and type(v) is str]


@pytest.mark.parametrize("column", [None, "no drug", "carry-over", "unmeasurable"])
def test_the_words_of_an_exclusion_switch_no_check_off(column):
    rows = metrics(["AUC", "Cmax"])
    bad = (rows["subject"] <= 2) & (rows["treatment"] == "T")
    rows.loc[bad, ["AUC", "Cmax"]] *= 0.02
    if column:
        rows["nca_cause"] = np.where(bad, column, "")

    def judged(reason):
        study = belib.read_study(rows.assign(excluded=np.where(bad, reason, "")))
        return outcome(belib.assess(study))

    usual = judged("sample lost")
    assert usual[:2] == ("shown", ["beyond-allowance", "rests-on-exclusions"])
    assert "no sample after the dose" in _NCA_SAYS
    assert all(judged(reason) == usual for reason in _NCA_SAYS)


def test_nor_do_they_in_a_file_of_concentrations():
    rows = curves()
    one = (rows["subject"] == 1) & (rows["period"] == 2)
    study = belib.read_study(rows.assign(excluded=np.where(one, "no sample after the dose", "")))
    assert set(study.left_out["cause"]) == {study.exclusions[0].cause} == {"named"}


def test_a_predose_value_of_exactly_five_percent_is_not_above_it():
    rows = curves().eval("conc = conc / 100")
    one = (rows["subject"] == 1) & (rows["period"] == 2)
    rows.loc[one, "conc"] = (0.7 * rows["conc"][one] / rows["conc"][one].max()).round(4)
    for predose, reasons in ((0.035, []), (0.0351, ["predose-kept"])):
        rows.loc[one & (rows["time"] == 0), "conc"] = predose
        study = belib.read_study(rows, nca={"predose": "keep"})
        assert codes(belib.assess(study).reasons) == reasons


@pytest.mark.parametrize("stages", [1, 2])
def test_two_stages_count_only_the_arms_that_are_compared(stages):
    values = 100 * np.exp(np.random.default_rng(3).normal(0, 0.3, 60 * stages))
    rows = pd.DataFrame({"treatment": ["R", "T1", "T2"] * 20 * stages, "AUC": values})
    rows = rows.assign(subject=rows.index, stage=1 + rows.index // 60)
    three, two = (
        belib.two_stage_be(belib.read_study(own), test="T1").to_dict()
        for own in (rows, rows[rows["treatment"] != "T2"])
    )
    assert three == two
    assert (three["n"], three["interim"]["n2"]) == (40 * stages, 100)


@pytest.mark.parametrize(
    ("endpoints", "reasons"),
    [
        (["AUC0-t", "AUC0-inf"], ["missing-metric"]),
        (["AUC0-t"], ["missing-metric"]),
        (["AUC0-inf", "Cmax"], ["only-infinity"]),
        (["AUC0-t", "Cmax"], []),
    ],
)
def test_published_generics_need_the_endpoints_that_a_study_needs(endpoints, reasons):
    pair = [
        belib.StudySummary.from_interval(ci=(0.95, high), n=24, name=name)
        for name, high in (("A", 1.05), ("B", 1.06))
    ]
    published = belib.judge(None, [belib.compare_generics(pair, name) for name in endpoints])
    own = belib.assess(belib.read_study(metrics(endpoints), endpoints=endpoints))
    assert codes(published.reasons) == codes(own.reasons) == reasons


def test_a_verdict_says_which_endpoints_it_has():
    verdict = belib.assess(belib.load_example("crossover_2x2"))
    assert ("AUC" in verdict, "Tmax" in verdict, list(verdict)) == (True, False, ["AUC", "Cmax"])


def test_judge_gives_no_pass_to_results_that_do_not_make_one_claim():
    study = belib.read_study(metrics(["AUC", "Cmax", "pk"]))
    results = [belib.average_be(study, name) for name in study.endpoints]
    assert belib.judge(study, results).status == "shown"
    assert codes(belib.judge(study, results[:2]).reasons) == ["no-result"]
    laxer = belib.average_be(study, "pk", alpha=0.4)
    for source, given in (
        (None, results),
        (study, []),
        (study, results * 2),
        (study, [*results[:2], laxer]),
        (study, [*results[:2], belib.population_be(study, "pk")]),
        (study, [belib.outliers(study, "AUC")]),
    ):
        with pytest.raises(belib.DataError):
            belib.judge(source, given)
