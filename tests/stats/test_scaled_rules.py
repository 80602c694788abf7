import numpy as np
import pytest
from scipy import stats

from belib.stats.criteria.scaled import (
    SCALING,
    ScaledEstimates,
    largest_estimate,
    meets,
    passes,
    scaled_bound,
)
from belib.stats.models.precision import variance_from_cv


def upper_limit(rule, cv):
    return np.exp(SCALING[rule].margin(variance_from_cv(cv)))


def test_ema_limits_are_those_of_the_guideline_table():
    limits = upper_limit("ema", [0.1, 0.3, 0.35, 0.4, 0.45, 0.5, 2])
    assert np.round(100 * limits, 2).tolist() == [125, 125, 129.48, 134.02, 138.59, 143.19, 143.19]


def test_canada_stops_at_150_percent():
    assert upper_limit("canada", 0.573) < 1.5
    assert upper_limit("canada", [0.574, 3]) == pytest.approx(1.5)


def test_fda_constants_and_switch():
    assert SCALING["fda"].theta == pytest.approx(0.79669, abs=5e-6)
    assert SCALING["fda-nti"].theta == pytest.approx(1.11006, abs=5e-6)
    assert SCALING["fda"].scales([0.2939**2, 0.294**2]).tolist() == [False, True]
    assert np.exp(SCALING["fda-nti"].margin([0.01, 1])) == pytest.approx([1.11111, 1.25])


def test_bound_follows_the_guidance_step_by_step():
    d, se, df, var, df_r, theta = -0.13, 0.06, 21, 0.17, 23, SCALING["fda"].theta
    x, y = d**2 - se**2, -theta * var
    bound_x = max(abs(limit) for limit in stats.t.interval(0.9, df, d, se)) ** 2
    bound_y = y * df_r / stats.chi2.ppf(0.95, df_r)
    expected = x + y + np.hypot(bound_x - x, bound_y - y)
    assert scaled_bound(d, ScaledEstimates(se, df, var, df_r), theta) == pytest.approx(expected)


@pytest.mark.parametrize("rule", SCALING.values(), ids=SCALING)
@pytest.mark.parametrize("alpha", [0.05, 0.02])
def test_the_pass_region_ends_where_the_decision_changes(rule, alpha):
    rng = np.random.default_rng(1)
    se, var_wr, var_wt = rng.uniform([0.002, 0.002, 0.002], [0.2, 0.5, 0.9], (5000, 3)).T
    spread = ScaledEstimates(se, 20, var_wr, 18, var_wt, 19)
    edge = largest_estimate(rule, spread, alpha)
    assert 0.1 < np.mean(edge > 0) < 0.99
    for sign in (1, -1):
        assert (passes(rule, sign * edge * (1 - 1e-8), spread, alpha) == (edge > 0)).all()
        assert not passes(rule, sign * (edge + 1e-9), spread, alpha).any()


@pytest.mark.parametrize("rule", SCALING.values(), ids=SCALING)
@pytest.mark.parametrize("missing", ["se", "var_wr"])
def test_a_failed_fit_never_passes(rule, missing):
    spread = ScaledEstimates(0.01, 40, 0.1, 40, 0.1, 40)
    assert passes(rule, 0.0, spread)
    assert not passes(rule, 0.0, spread._replace(**{missing: np.nan}))


def test_each_narrow_index_condition_can_fail_alone():
    def failed(estimate, *spread):
        rule = SCALING["fda-nti"]
        tests = (test for test, _ in rule.conditions(True, ["contrast"]))
        return [
            test
            for test in tests
            if not meets(rule, test, estimate, ScaledEstimates(*spread), 0.05)
        ]

    assert failed(0.08, 0.01, 30, 0.005, 30, 0.005, 30) == ["bound"]
    assert failed(0.20, 0.03, 30, 0.200, 30, 0.200, 30) == ["unscaled"]
    assert failed(0.00, 0.01, 30, 0.010, 30, 0.050, 30) == ["sd ratio"]
