import numpy as np
import pytest
from scipy import stats

from belib.stats.models.patterns import Pattern, summarise
from belib.stats.models.sampling import (
    Parameters,
    complete_counts,
    draw_dropouts,
    draw_stats,
    draw_values,
    draw_values_given,
)

TRUTH = Parameters(
    delta=0.2,
    var_wt=0.09,
    var_wr=0.04,
    var_bt=0.5,
    var_br=0.3,
    cov_b=0.35,
    period_effects=(0.0, 0.1, 0.2, 0.4),
)
GAPPED = Pattern("TRTR", (0, 2, 3))


def test_mean_and_covariance_follow_the_observed_periods():
    assert TRUTH.mean(GAPPED) == pytest.approx([0.2, 0.4, 0.4])
    expected = [[0.59, 0.5, 0.35], [0.5, 0.59, 0.35], [0.35, 0.35, 0.34]]
    assert TRUTH.covariance(GAPPED) == pytest.approx(np.array(expected))
    assert TRUTH.var_d == pytest.approx(0.1)


def test_values_have_the_true_moments():
    values = draw_values(TRUTH, GAPPED, 200_000, np.random.default_rng(1))
    assert values.mean(axis=0) == pytest.approx(TRUTH.mean(GAPPED), abs=0.006)
    assert np.cov(values.T) == pytest.approx(TRUTH.covariance(GAPPED), abs=0.007)


@pytest.mark.parametrize("count", [2, 3, 4, 12])
def test_statistics_are_distributed_as_those_of_drawn_subjects(count):
    rng = np.random.default_rng(count)
    (direct,) = draw_stats(TRUTH, {GAPPED: count}, 10_000, rng)
    plain = summarise(GAPPED, draw_values(TRUTH, GAPPED, (10_000, count), rng))
    for weights in np.array([[1, 0, 0], [0, 0, 1], [1, -1, 0], [0.5, 0.5, -1]]):
        assert stats.ks_2samp(direct.mean @ weights, plain.mean @ weights).pvalue > 1e-3
        squares = (block.scatter @ weights @ weights for block in (direct, plain))
        assert stats.ks_2samp(*squares).pvalue > 1e-3
    assert stats.ks_2samp(direct.scatter[:, 0, 2], plain.scatter[:, 0, 2]).pvalue > 1e-3


def test_each_run_may_have_its_own_count():
    (block,) = draw_stats(TRUTH, {GAPPED: np.arange(6)}, 6, np.random.default_rng(2))
    assert np.linalg.matrix_rank(block.scatter).tolist() == [0, 0, 1, 2, 3, 3]
    assert not block.mean[0].any()
    assert block.mean[1:].all()


def test_a_total_is_shared_evenly():
    assert list(complete_counts(["TRR", "RTR", "RRT"], 20).values()) == [7, 7, 6]
    assert complete_counts(["T", "R"], [3, 9]) == {Pattern("T", (0,)): 3, Pattern("R", (0,)): 9}


def test_dropouts_leave_at_the_rate_and_keep_their_early_periods():
    counts = draw_dropouts(complete_counts(["TRTR"], 20), 0.3, 20_000, np.random.default_rng(3))
    means = {pattern.periods: count.mean() for pattern, count in counts.items()}
    assert means == pytest.approx({(0,): 2, (0, 1): 2, (0, 1, 2): 2, (0, 1, 2, 3): 14}, abs=0.05)
    assert (sum(counts.values()) == 20).all()


def test_a_dropout_from_parallel_groups_gives_no_value():
    counts = draw_dropouts(complete_counts(["T"], 20), 0.25, 20_000, np.random.default_rng(4))
    assert [count.mean() for count in counts.values()] == pytest.approx([15], abs=0.05)


@pytest.mark.parametrize("count", [1, 2, 3, 9])
def test_values_given_statistics_have_those_statistics(count):
    rng = np.random.default_rng(count)
    (block,) = draw_stats(TRUTH, {GAPPED: count}, 1, rng)
    again = summarise(GAPPED, draw_values_given(block, rng)[None])
    assert again.mean == pytest.approx(block.mean, abs=1e-6)
    assert again.scatter == pytest.approx(block.scatter, abs=1e-6)


@pytest.mark.parametrize("count", [2, 6])
def test_values_given_statistics_are_independent_normal_subjects(count):
    rng = np.random.default_rng(count)
    blocks = (draw_stats(TRUTH, {GAPPED: count}, 1, rng)[0] for _ in range(1500))
    values = np.array([draw_values_given(block, rng) for block in blocks])
    root = np.linalg.cholesky(TRUTH.covariance(GAPPED))
    standard = ((values - TRUTH.mean(GAPPED)) @ np.linalg.inv(root).T).reshape(len(values), -1)
    assert stats.kstest(standard.ravel(), "norm").pvalue > 1e-3
    assert np.cov(standard.T) == pytest.approx(np.eye(3 * count), abs=0.13)
