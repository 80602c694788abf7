import numpy as np
import pytest
from scipy import stats

import belib
from belib.stats.criteria.tost import LIMITS
from belib.stats.two_stage import operating_characteristics as stages
from belib.stats.two_stage.rules import StageRules
from tests.found import refused, the

MARGIN = np.log(1.25)


def look(*cohorts, alpha):
    """Test T − R differences (runs, sequence, subject), with period effects for each cohort."""
    n = sum(cohort[0].size for cohort in cohorts)
    estimate = sum(cohort.sum(axis=(1, 2)) for cohort in cohorts) / n
    squares = 0
    for cohort in cohorts:
        period = cohort.mean(axis=2, keepdims=True) - cohort.mean(axis=(1, 2), keepdims=True)
        squares += ((cohort - period - estimate[:, None, None]) ** 2).sum(axis=(1, 2))
    df = n - 1 - len(cohorts)
    return estimate, abs(estimate) + stats.t.isf(alpha, df) * np.sqrt(squares / df / n) <= MARGIN


@pytest.mark.parametrize(
    ("method", "alpha", "design", "factor", "n1", "n2", "ratio"),
    [
        ("bonferroni", 0.025, "2x2", 2, 12, 24, 0.92),
        ("pocock", 0.0294, "2x2x4", 1, 10, 2, 1.05),
        ("pocock", 0.0294, "2x2x3", 1.5, 16, 16, 1.25),
    ],
)
def test_group_sequential_figures_are_those_of_simulated_subjects(
    method, alpha, design, factor, n1, n2, ratio
):
    rng, runs, sd = np.random.default_rng(5), 200_000, np.sqrt(factor * np.log1p(0.25**2))
    first, second = (rng.normal(np.log(ratio), sd, (runs, 2, n // 2)) for n in (n1, n2))
    estimate, early = look(first, alpha=alpha)
    goes_on = ~early & (abs(estimate) <= MARGIN)
    passes = early | goes_on & look(first, second, alpha=alpha)[1]
    plan = belib.two_stage(0.25, n1, n2, method=method, design=design, ratio=ratio)
    figures = (plan.power, plan.first_stage_power, plan.second_stage_probability)
    for event, figure in zip((passes, early, goes_on), figures, strict=True):
        assert abs(event.mean() - figure) < 4 * np.sqrt(figure * (1 - figure) / runs)
    assert plan.expected_n == pytest.approx(n1 + n2 * plan.second_stage_probability)


def test_the_first_look_is_an_ordinary_test():
    plan = belib.two_stage([0.15, 0.3], 12, method="potvin-b", ratio=0.9)
    assert plan.first_stage_power == pytest.approx(
        belib.power([0.15, 0.3], 12, ratio=0.9, alpha=0.0294), abs=1e-6
    )


def test_method_c_with_ample_power_is_a_single_stage_at_the_full_level():
    plan = belib.two_stage(0.08, 36, method="potvin-c")
    assert (plan.type1_error, plan.expected_n) == pytest.approx((0.05, 36), abs=1e-6)
    assert not plan.notices


def test_an_inflated_type_one_error_is_noticed():
    plan = belib.two_stage(0.2, 12, method="potvin-c")
    assert plan.type1_error > 0.051 and "5.1" in the("inflated-error", plan.notices)


def test_uneven_limits_report_the_worse_type_one_error():
    options = {"limits": (0.85, 1.3), "planned_ratio": 1.0}
    plan = belib.two_stage(0.25, 12, ratio=[0.85, 1.3], **options)
    assert plan.type1_error == pytest.approx(plan.power.max())


def test_exact_interim_power_sets_the_sizes_that_power_gives():
    n = np.array([12.0, 40.0])
    variance = stages.largest_variance(StageRules("potvin-b", 0.03, LIMITS), n, n - 2, exact=True)
    assert belib.power(np.sqrt(np.expm1(variance / 2)), n, alpha=0.03) == pytest.approx(0.8)
    exact, shifted = (belib.two_stage(0.2, 12, interim_power=way) for way in ("exact", "shifted"))
    assert exact.expected_n < shifted.expected_n


@pytest.mark.parametrize(("cv", "n1", "n2"), [(0.2, 12, None), (0.9, 8, None), (0.3, 20, 20)])
def test_quadrature_has_converged(cv, n1, n2, monkeypatch):
    method = "pocock" if n2 else "potvin-c"
    usual = belib.two_stage(cv, n1, n2, method=method)
    monkeypatch.setattr(stages, "_GAPS", np.linspace(-6, 6, 191)[:, None, None])
    monkeypatch.setattr(stages, "_PANELS", 90)
    finer = belib.two_stage(cv, n1, n2, method=method)
    assert (usual.power, usual.type1_error) == pytest.approx(
        (finer.power, finer.type1_error), abs=2e-5
    )
    assert usual.expected_n == pytest.approx(finer.expected_n, rel=1e-4)


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ({"n1": 13}, "option", "^n1 .*even"),
        ({"n1": 2}, "option", "^n1 .*between"),
        ({"n2": 12}, "conflict", "potvin-b.* n2"),
        ({"method": "pocock"}, "conflict", "n2=24"),
        ({"method": "potvin"}, "option", "'potvin-b'"),
        ({"design": "2x3x3"}, "option", "design '2x3x3'"),
        ({"planned_ratio": 0.8}, "conflict", "planned_ratio"),
        ({"planned_ratio": 0.8001}, "too-large", "1,000,000"),
    ],
)
def test_unusable_options_are_refused(options, code, message):
    with refused(code, message):
        belib.two_stage(**{"cv": 0.3, "n1": 12} | options)
