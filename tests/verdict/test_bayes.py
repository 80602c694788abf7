"""No probability, and no comparison of generics, may look like a pass that a study cannot bear."""

import ast

import numpy as np
import pandas as pd
import pytest

import belib
from tests.found import codes, the
from tests.methods.bayes.studies import frame
from tests.studies import case

QUICK = {"chains": 8, "draws": 200, "rng": 1}
FIRST_THREE = {"1/2": "vomited", "3/2": "vomited", "5/2": "vomited"}


def steady(n=24, seed=0, **options):
    return frame(n, **{"sd_within": 0.1, "delta": 0, "seed": seed} | options)


def without_drug(table):
    """The profiles of ``FIRST_THREE``, which are on the test, hold nothing."""
    table = table.copy()
    table.loc[table["subject"].isin([1, 3, 5]) & (table["period"] == 2), ["AUC", "Cmax"]] = "BLQ"
    return table


def emptied(**options):
    return belib.read_study(
        without_drug(steady().astype({"AUC": object, "Cmax": object})), **options
    )


def verdict_on(*sources, endpoints=("AUC", "Cmax"), **options):
    results = [belib.compare_generics(list(sources), endpoint=e, **options) for e in endpoints]
    return belib.judge(None, results)


def doubts(result):
    return [
        text for text in result.warnings if text.code in ("no-drug", "stages", "pilot-doubtful")
    ]


def test_a_probability_without_the_empty_profiles_carries_a_warning():
    study = belib.read_study(case("no_drug_from_test"))
    one, both = belib.bayes_be(study, "Cmax"), belib.multivariate_be(study, **QUICK)
    assert one.tost.met
    assert all(tost.met for tost in both.tost)
    assert (one.tost.passed, both.iut_passed) == (False, False)
    for result in (one, both):
        assert all("6 profiles" in doubt for doubt in doubts(result))
        assert doubts(result)


def test_naming_them_lifts_the_warning():
    named = belib.bayes_be(emptied(exclude=FIRST_THREE), "AUC")
    assert named.tost.passed
    assert not doubts(named)
    assert named.probability == belib.bayes_be(emptied(), "AUC").probability


def test_a_pilot_cannot_lose_empty_profiles_unremarked():
    result = belib.bayes_be(belib.read_study(steady(seed=1)), "AUC", pilot=emptied())
    (doubt,) = doubts(result)
    assert "in the pilot study, 3 profiles" in doubt


def test_two_stages_and_too_few_subjects_draw_warnings():
    (doubt,) = doubts(belib.bayes_be(belib.read_study(case("two_stage")), "Cmax"))
    assert doubt.code == "stages"
    few = belib.bayes_be(belib.read_study(case("five_subjects")), "Cmax")
    assert "5" in the("few-subjects", few.warnings)


@pytest.mark.parametrize("sequences", [("RT", "TR"), ("TRTR", "RTRT")], ids=str)
def test_a_clean_study_has_no_warning(sequences):
    study = belib.read_study(frame(24, sequences, sd_within=0.15))
    assert belib.bayes_be(study, "AUC").warnings == ()
    assert belib.multivariate_be(study, draws=300, rng=1).warnings == ()


def test_the_example_of_five_generics():
    verdict = verdict_on(*belib.load_example("generics_simulated").parts().values())
    assert (verdict.status, verdict.warnings) == ("not shown", ())
    both = sum(
        a.passed and b.passed for a, b in zip(*(r.pairs for r in verdict.results), strict=True)
    )
    assert f"{both} of the 10 pairs" in the("some-pairs-pass", verdict.reasons)


def test_generics_that_both_fail_against_the_original():
    studies = belib.read_study(case("generics_both_fail")).parts().values()
    verdict = verdict_on(*studies)
    assert verdict.status == "shown"
    assert "unlike-original" in codes(verdict.reasons)
    for study in studies:
        logs = np.log(study.data["AUC"]).groupby(study.data["treatment"]).mean()
        ratio = np.exp(logs["T"] - logs["R"])
        assert ratio == pytest.approx(0.7, abs=0.05)
        assert f"{study.name}: AUC {ratio:.0%}" in verdict.headline


def test_one_generic_that_fails_against_the_original_is_named():
    low = belib.StudySummary.from_interval(ci=(0.78, 0.88), n=24, name="low")
    near = belib.StudySummary.from_interval(ci=(0.80, 0.90), n=24, name="near")
    verdict = verdict_on(low, near, endpoints=["AUC"])
    assert codes(verdict.reasons) == ["unlike-original", "missing-metric"]
    assert "83%" in verdict.reasons[0] and "near" not in verdict.reasons[0]


def test_a_generic_that_lacks_an_endpoint_withholds_the_claim():
    x, y, z = (
        belib.StudySummary.from_interval(ci=(0.95, high), n=24, name=name)
        for name, high in zip("XYZ", (1.04, 1.05, 1.06), strict=True)
    )
    sources = {"AUC": [x, y, z], "Cmax": [x, y]}
    results = [belib.compare_generics(given, endpoint=name) for name, given in sources.items()]
    verdict = belib.judge(None, results)
    assert (verdict.status, codes(verdict.reasons)) == ("withheld", ["no-result"])
    assert "Cmax" in verdict.reasons[0] and "Z" in verdict.reasons[0]


@pytest.mark.parametrize("order", [1, -1])
def test_empty_profiles_in_either_study_withhold_the_pair(order):
    clean = belib.read_study(steady(seed=1))
    pair = belib.compare_generics(*[emptied(), clean][::order], "AUC")
    assert (pair.passed, pair.withheld) == (False, True)
    assert any("3 profiles" in warning for warning in pair.warnings)
    verdict = verdict_on(*[emptied(), clean][::order])
    assert verdict.status == "withheld"
    assert f"generic {1 if order == 1 else 2}, 3 " in the("no-drug", verdict.reasons)
    assert belib.compare_generics(emptied(exclude=FIRST_THREE), clean, "AUC").passed


def test_only_the_pairs_of_the_study_at_fault_are_withheld():
    others = [belib.read_study(steady(seed=seed)) for seed in (1, 2)]
    result = belib.compare_generics([emptied(), *others], "AUC")
    assert [pair.outcome for pair in result.pairs] == ["is withheld", "is withheld", "passes"]
    assert result.outcome == "is withheld"


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (lambda: belib.read_study(steady(8, seed=1)), "few-subjects"),
        (lambda: belib.StudySummary.from_interval(ci=(0.93, 1.07), n=8), "few-subjects"),
        (
            lambda: belib.read_study(steady(seed=1).eval("stage = 1 + (subject > 12)")),
            "stages",
        ),
    ],
)
def test_what_withholds_one_study_withholds_the_comparison(other, reason):
    verdict = verdict_on(belib.read_study(steady()), other())
    assert verdict.status == "withheld"
    assert reason in codes(verdict.reasons)


def test_a_rule_that_was_loosened_says_so():
    studies = belib.load_example("generics_simulated").parts().values()
    verdict = verdict_on(*studies, limits=(0.6, 1.67), alpha=0.1)
    assert verdict.status == "shown"
    assert "limits of 60.00–167.00% and an alpha of 0.1" in verdict.headline


@pytest.mark.parametrize("seed", range(4))
def test_emptying_a_weak_generics_worst_profiles_never_makes_it_pass(seed):
    rng, table = np.random.default_rng(seed), steady(seed=seed)
    weak = rng.choice(table.index[table["treatment"] == "T"], 5, replace=False)
    table.loc[weak, ["AUC", "Cmax"]] *= 0.2
    worse = table.astype({"AUC": object, "Cmax": object})
    worse.loc[weak, ["AUC", "Cmax"]] = "BLQ"
    other = steady(seed=9).eval("subject = subject + 100").assign(study="other")
    before, after = (
        verdict_on(*belib.read_study(pd.concat([t.assign(study="X"), other])).parts().values())
        for t in (table, worse)
    )
    assert (before.status, after.status) == ("not shown", "withheld")


def test_the_remedy_for_a_file_of_several_studies_works():
    empty = without_drug(steady().astype({"AUC": object, "Cmax": object}))
    table = pd.concat([empty.assign(study="X"), steady(seed=1).assign(study="Y")])
    (remedy,) = verdict_on(*belib.read_study(table).parts().values()).remedies
    named = ast.literal_eval(remedy.partition("exclude=")[2].removesuffix("."))
    named = dict.fromkeys(named, "vomited")
    verdict = verdict_on(*belib.read_study(table, exclude=named).parts().values())
    assert verdict.status == "shown"
    assert "X, 3 " in the("beyond-allowance", verdict.reasons)
