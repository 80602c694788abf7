import numpy as np
import pytest
from scipy import stats

import belib
from belib.stats.models.precision import (
    kenward_roger,
    variance_factor,
    variance_ratio_interval,
    welch_df,
)
from tests.studies import made_up


def test_welch_df_are_scipys():
    rng = np.random.default_rng(1)
    first, second = rng.normal(size=(20, 7)), 3 * rng.normal(size=(20, 12))
    parts = [each.var(axis=1, ddof=1) / each.shape[1] for each in (first, second)]
    expected = stats.ttest_ind(first, second, axis=1, equal_var=False).df
    assert welch_df(parts, (6, 11)) == pytest.approx(expected)
    assert np.isnan(welch_df((1.0, 2.0), (0, 5)))


@pytest.mark.parametrize(("sequences", "doses"), [(["TR", "RT"], 1), (["TRTR", "RTRT"], 2)])
def test_the_variance_factor_is_that_of_least_squares(sequences, doses):
    result = belib.average_be(belib.read_study(made_up(sequences, [5, 9])), "AUC")
    residual = result.anova.loc["Residual", "MS"]
    assert variance_factor((5, 9), doses, doses) == pytest.approx(result.se**2 / residual)


def test_kenward_roger_recovers_the_true_variance_of_a_weighted_mean():
    """Two sample means are weighted by their estimated precisions, each on the same df."""
    rng, df, runs = np.random.default_rng(2), 20, 200_000
    parts = np.array([[1.0], [2.0]]) * rng.chisquare(df, (2, runs)) / df
    shares = parts[::-1] / parts.sum(axis=0)
    truth = (shares**2 * [[1], [2]]).sum(axis=0).mean()
    plain = parts.prod(axis=0) / parts.sum(axis=0)
    tilt = shares * [[1], [-1]]
    curvature = -2 * tilt[:, None] * tilt / parts.sum(axis=0)
    covariance = np.eye(2)[..., None] * 2 * parts**2 / df
    adjusted, _ = kenward_roger(plain, shares**2, curvature, covariance)
    assert plain.mean() < 0.93 * truth
    assert adjusted.mean() == pytest.approx(truth, rel=0.01)


def test_the_interval_of_a_variance_ratio_misses_as_often_as_it_says():
    rng = np.random.default_rng(3)
    ratios = 3 * (rng.chisquare(5, 20_000) / 5) / (rng.chisquare(30, 20_000) / 30)
    low, high = variance_ratio_interval(ratios, 5, 30, 0.05)
    assert [(low > 3).mean(), (high < 3).mean()] == pytest.approx([0.05, 0.05], abs=0.005)
