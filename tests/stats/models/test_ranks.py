import numpy as np
import pytest
from scipy import stats

from belib.stats.models.ranks import one_sample_shift, two_sample_shift

JUST = 1e-9


@pytest.mark.parametrize(("m", "n"), [(3, 4), (5, 9), (22, 23), (40, 7), (120, 130)])
def test_two_sample_interval_inverts_the_rank_sum_test(m, n):
    rng = np.random.default_rng(m)
    first, second = rng.normal(size=m), rng.normal(size=n)
    shift = two_sample_shift(first, second)
    method = "exact" if m * n <= 10_000 else "asymptotic"

    def p(value, side):
        return stats.mannwhitneyu(first - value, second, alternative=side, method=method).pvalue

    low, high, confidence = shift.interval(0.05)
    assert shift.estimate == pytest.approx(np.median(np.subtract.outer(first, second)))
    assert p(low - JUST, "greater") <= 0.05 < p(low + JUST, "greater")
    assert p(high + JUST, "less") <= 0.05 < p(high - JUST, "less")
    assert confidence == pytest.approx(1 - 2 * p(low - JUST, "greater"))
    assert shift.p_values(-0.3, 0.4) == pytest.approx((p(-0.3, "greater"), p(0.4, "less")))


@pytest.mark.parametrize("n", [5, 12, 31])
def test_one_sample_interval_inverts_the_signed_rank_test(n):
    values = np.random.default_rng(n).normal(size=n)
    shift = one_sample_shift(values)

    def p(value, side):
        return stats.wilcoxon(values - value, alternative=side, method="exact").pvalue

    low, high, _ = shift.interval(0.05)
    walsh = np.add.outer(values, values)[np.triu_indices(n)] / 2
    assert shift.estimate == pytest.approx(np.median(walsh))
    assert p(low - JUST, "greater") <= 0.05 < p(low + JUST, "greater")
    assert p(high + JUST, "less") <= 0.05 < p(high - JUST, "less")


def test_too_few_subjects_give_no_interval():
    assert np.isnan(two_sample_shift(np.array([1.0, 2]), np.array([0.5, 3])).interval(0.05)).all()
