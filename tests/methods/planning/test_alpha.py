from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import belib
from belib.methods.planning.power import risk_of
from belib.stats.criteria.scaled import SCALING
from tests.found import refused
from tests.studies import case, made_up


@cache
def any_result():
    return belib.scaled_be(belib.read_study(made_up(["RTR", "TRT"])), "Cmax", rule="ema")


def risk_in(sizes, rule, cv, df):
    """The risk of a study with these sequences, had it estimated this CV of the reference."""
    study = belib.read_study(made_up(list(sizes), list(sizes.values())))
    return risk_of(study, replace(any_result(), rule=rule, cv_wr=cv, df_wr=df))


@pytest.mark.parametrize("rule", ["ema", "canada", "fda"])
def test_the_adjusted_level_holds_the_type_one_error(rule):
    cv = np.array([0.26, 0.3, 0.7])
    level = belib.adjusted_alpha(cv, n_per_sequence=[15, 11], rule=rule)
    options = {"ratio": level.ratio, "design": "2x2x4", "rule": rule, "n_per_sequence": [15, 11]}
    assert level.type1_error == pytest.approx(belib.power(cv, **options))
    assert belib.power(cv, alpha=level.alpha, **options)[:2] == pytest.approx(0.05, abs=1e-6)
    assert level.alpha[1] < level.alpha[0] < 0.05 == level.alpha[2]
    assert level.type1_error[2] == level.type1_error_adjusted[2] < 0.05


def test_the_true_limit_follows_the_rule():
    limits = belib.adjusted_alpha([0.2, 0.4, 0.9], 24).ratio
    assert limits == pytest.approx([1.25, 1.3402, 1.4319], abs=5e-5)


def test_the_conclusion_says_whether_to_adjust():
    assert "Testing at an alpha of 0.029" in belib.adjusted_alpha(0.3, 24).conclusion()
    assert "needs no adjustment" in belib.adjusted_alpha(0.55, 24).conclusion()


def test_an_unscaled_rule_is_refused():
    with refused("option", "'abe'.* ema"):
        belib.adjusted_alpha(0.3, 24, rule="abe")


def test_a_study_just_above_the_fdas_switch_has_a_far_worse_plausible_error():
    study = belib.read_study(case("near_fda_switch"))
    result = belib.scaled_be(study, "Cmax", rule="fda")
    found = risk_of(study, result)
    assert found.observed == pytest.approx(0.0436, abs=5e-5)
    errors = belib.adjusted_alpha([0.28, 0.299], study.n, rule="fda").type1_error
    assert errors == pytest.approx([0.102, 0.150], abs=5e-4)
    assert errors[1] < found.worst < 0.16 and found.cv == pytest.approx(0.3005, abs=1e-4)


@pytest.mark.parametrize("rule", ["ema", "canada", "fda", "fda-nti"])
@pytest.mark.parametrize("cv", [0.12, 0.21, 0.33, 0.45, 0.7])
def test_no_plausible_cv_is_worse_than_the_worst(rule, cv):
    found = risk_in({"RTR": 19, "TRT": 14}, rule, cv, 18)
    cvs = np.geomspace(*found.plausible, 25)
    plan = {"n_per_sequence": [14, 19], "design": "2x2x3", "rule": rule}
    ratio = np.exp(SCALING[rule].margin(np.log1p(cvs**2)))
    assert belib.power(cvs, ratio=ratio, **plan).max() < found.worst + 5e-4
    assert belib.power(cvs, ratio=ratio, alpha=found.alpha, **plan).max() < 0.0505


def test_a_design_or_size_that_cannot_be_planned_has_no_worst_case():
    assert risk_in({"RTR": 9, "TRR": 9}, "ema", 0.3, 16) is None
    assert risk_in({"RTR": 9, "TRT": 1}, "ema", 0.3, 8) is None
