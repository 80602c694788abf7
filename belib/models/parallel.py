"""Test against reference in parallel arms, adjusted for dosing group, on pattern statistics."""

from dataclasses import dataclass

import numpy as np

from belib.models.anova_table import RESIDUAL, AnovaRows, Squares, f_test, tabulate
from belib.models.patterns import PatternStats
from belib.models.precision import divide_or_nan, welch_df
from belib.results import Array
from belib.study.design import REFERENCE, TEST


@dataclass(frozen=True, eq=False)
class ParallelFit:
    """A batch of comparisons. ``variance`` is the pooled one, whichever test was used."""

    estimate: Array
    se: Array
    df: Array
    variance: Array


@dataclass(frozen=True, eq=False)
class _Arms:
    """Counts, means and sums of squares with shape (arm, group, study); the test comes first."""

    count: Array
    mean: Array
    ss: Array

    @classmethod
    def of(cls, stats: PatternStats) -> "_Arms":
        groups = sorted({block.pattern.group for block in stats})
        count, mean, ss = np.zeros((3, 2, len(groups), len(stats[0].mean)))
        for block in stats:
            at = (TEST, REFERENCE).index(block.pattern.sequence), groups.index(block.pattern.group)
            count[at], mean[at], ss[at] = block.count, block.mean[:, 0], block.scatter[:, 0, 0]
        return cls(count, mean, ss)

    @property
    def arm_df(self) -> Array:
        return np.maximum(self.count - 1, 0).sum(axis=1)

    @property
    def information(self) -> Array:
        """σ² over the variance of each group's difference: its least squares weight."""
        return self.count.prod(axis=0) / np.maximum(self.count.sum(axis=0), 1)

    @property
    def weights(self) -> Array:
        return divide_or_nan(self.information, self.information.sum(axis=0))

    @property
    def estimate(self) -> Array:
        return (self.weights * (self.mean[0] - self.mean[1])).sum(axis=0)

    def heterogeneity(self) -> tuple[Array, Array]:
        """The sum of squares and degrees of freedom of group × treatment."""
        spread = self.information * (self.mean[0] - self.mean[1] - self.estimate) ** 2
        return spread.sum(axis=0), (self.information > 0).sum(axis=0) - 1

    def residual(self) -> tuple[Array, Array]:
        ss, df = self.heterogeneity()
        return ss + self.ss.sum(axis=(0, 1)), df + self.arm_df.sum(axis=0)


def fit_parallel(stats: PatternStats, *, equal_variances: bool) -> ParallelFit:
    """The pooled t comparison, or Welch's, which gives each arm its own variance."""
    arms = _Arms.of(stats)
    ss, df = arms.residual()
    variance = divide_or_nan(ss, df)
    if equal_variances:
        se = np.sqrt(divide_or_nan(variance, arms.information.sum(axis=0)))
        return ParallelFit(arms.estimate, se, df, variance)
    multipliers = (arms.weights**2 / np.maximum(arms.count, 1)).sum(axis=1)
    parts = divide_or_nan(arms.ss.sum(axis=1), arms.arm_df) * multipliers
    se = np.sqrt(parts.sum(axis=0))
    return ParallelFit(arms.estimate, se, welch_df(parts, arms.arm_df), variance)


def parallel_anova(stats: PatternStats) -> tuple[AnovaRows, float, float]:
    """One study's table, its adjusted reference mean, and the p-value of group × treatment."""
    arms = _Arms.of(stats)
    count, mean, estimate = arms.count[..., 0], arms.mean[..., 0], arms.estimate[0]
    within_ss, (residual_ss, residual_df) = arms.ss.sum(), (x[0] for x in arms.residual())
    arm_means = (count * mean).sum(axis=1, keepdims=True) / count.sum(axis=1, keepdims=True)
    without_groups = within_ss + (count * (mean - arm_means) ** 2).sum()
    table = tabulate(
        {
            "Group": Squares(without_groups - residual_ss, count.shape[1] - 1),
            "Treatment": Squares(estimate**2 * arms.information.sum(), 1),
            RESIDUAL: Squares(residual_ss, residual_df),
        }
    )
    group_means = ((count * mean).sum(axis=0) - count[0] * estimate) / count.sum(axis=0)
    interaction = Squares(*(x[0] for x in arms.heterogeneity()))
    _, p = f_test(interaction, Squares(within_ss, arms.arm_df.sum()))
    return table, float(group_means.mean()), p
