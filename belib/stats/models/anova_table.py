"""Tables of sums of squares for a crossover, and the fit and table of parallel groups."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy import special

from belib.results import Array
from belib.stats.design import REFERENCE, TEST
from belib.stats.models.anova import AnovaFit, fit_anova
from belib.stats.models.patterns import PatternStats
from belib.stats.models.precision import divide_or_nan, welch_df

RESIDUAL = "Residual"

Cell = tuple[str, str]
ANOVA_COLUMNS = ["df", "SS", "MS", "F", "p"]
AnovaRows = dict[str, tuple[float, ...]]


class Squares(NamedTuple):
    """A row of the table, and the row whose mean square tests it."""

    ss: float
    df: float
    against: str = RESIDUAL


def f_test(source: Squares, error: Squares) -> tuple[float, float]:
    """The F ratio and its p-value; NaN without degrees of freedom, or without any error."""
    if not (source.df > 0 and error.df > 0 and error.ss > 0):
        return np.nan, np.nan
    f = source.ss / source.df / (error.ss / error.df)
    return f, float(special.fdtrc(source.df, error.df, f))


def tabulate(sources: Mapping[str, Squares]) -> AnovaRows:
    """Each source that has degrees of freedom, with its mean square and its F test."""
    rows: AnovaRows = {}
    for name, source in sources.items():
        if source.df > 0:
            test = (np.nan, np.nan) if name == RESIDUAL else f_test(source, sources[source.against])
            rows[name] = (int(source.df), source.ss, source.ss / source.df, *test)
    return rows


def crossover_anova(
    stats: PatternStats, fit: AnovaFit, terms: Collection[str]
) -> tuple[AnovaRows, float, float]:
    """One study's table of these terms, its adjusted reference mean and between-subject variance.

    Sequence and group are tested against subjects.
    """
    cells = sorted({(block.pattern.group, block.pattern.sequence) for block in stats})
    grouped, ordered = (len(set(labels)) > 1 for labels in zip(*cells, strict=True))
    nesting = " × ".join(compress(("group", "sequence"), (grouped, ordered)))
    subject_name = f"Subject ({nesting})" if nesting else "Subject"

    means, covariance = _cell_means(stats, fit, cells)
    sources = _between_sources(cells, means, covariance, subject_name)
    subject, multiplier = _subject_source(stats, fit, cells)
    sources[subject_name] = subject
    for term in terms:
        name = "Period (group)" if grouped and term == "period" else term.capitalize()
        sources[name] = _extra(fit_anova(stats, set(terms) - {term}), fit)
    sources[RESIDUAL] = Squares(fit.residual_ss[0], fit.df[0])

    excess = subject.ss - subject.df * fit.variance[0]
    between = excess / multiplier if subject.df > 0 else np.nan
    return tabulate(sources), float(means.mean()), float(between)


def group_by_treatment_p(stats: PatternStats, terms: Collection[str]) -> float:
    """The p-value for a treatment effect that differs between dosing groups."""
    full = fit_anova(stats, {*terms, "group × treatment"})
    interaction = _extra(fit_anova(stats, terms), full)
    return f_test(interaction, Squares(full.residual_ss[0], full.df[0]))[1]


def _extra(reduced: AnovaFit, full: AnovaFit) -> Squares:
    return Squares(max(reduced.residual_ss[0] - full.residual_ss[0], 0), reduced.df[0] - full.df[0])


def _cell_means(stats: PatternStats, fit: AnovaFit, cells: list[Cell]) -> tuple[Array, Array]:
    """Each group and sequence's mean on the reference in an average period; covariance over σ²."""
    means, own_variances, adjustments = [], [], []
    for group, sequence in cells:
        blocks = [b for b in stats if (b.pattern.group, b.pattern.sequence) == (group, sequence)]
        counts = np.array([block.count[0] for block in blocks])
        shares = counts / counts.sum()
        periods = np.array([effect[:2] == ("period", group) for effect in fit.effects], float)
        target = periods / max(periods.sum(), 1)
        target[fit.effects.index(("treatment", REFERENCE))] = 1
        adjustment = target - shares @ [fit.design_matrix(b.pattern).mean(axis=0) for b in blocks]
        means.append(shares @ [b.mean.mean() for b in blocks] + fit.combine(adjustment)[0])
        own_variances.append(shares @ [1 / len(b.pattern.periods) for b in blocks] / counts.sum())
        adjustments.append(adjustment)
    weights = np.array(adjustments)
    return np.array(means), np.diag(own_variances) + weights @ fit.inverse[0] @ weights.T


def _between_sources(
    cells: list[Cell], means: Array, covariance: Array, against: str
) -> dict[str, Squares]:
    """Type III: what the fit to the cell means loses when a term's columns are dropped."""
    if np.isnan(means).any():
        return {}
    group, sequence = (_sum_to_zero_codes(labels) for labels in zip(*cells, strict=True))
    crossed = (group[:, :, None] * sequence[:, None, :]).reshape(len(cells), -1)
    columns = {"Group": group, "Sequence": sequence, "Group × sequence": crossed}
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))

    def lack_of_fit(dropped: str) -> tuple[float, int]:
        kept = [block for name, block in columns.items() if name != dropped]
        design = whiten @ np.column_stack([np.ones(len(cells)), *kept])
        coefficients, _, rank, _ = np.linalg.lstsq(design, whiten @ means)
        return float(((whiten @ means - design @ coefficients) ** 2).sum()), len(cells) - int(rank)

    return {name: Squares(*lack_of_fit(name), against) for name in columns}


def _sum_to_zero_codes(labels: tuple[str, ...]) -> Array:
    indicators = np.equal.outer(labels, sorted(set(labels))).astype(float)
    return indicators[:, :-1] - indicators[:, -1:]


def _subject_source(stats: PatternStats, fit: AnovaFit, cells: list[Cell]) -> tuple[Squares, float]:
    """The sum of squares for subjects, and the multiple of σ²B in its expectation."""
    level = np.mean([block.mean.mean() for block in stats])
    width = len(cells) + len(fit.effects)
    normal, subject_totals = np.zeros((2, width, width))
    right, total, observations = np.zeros(width), 0.0, 0
    for block in stats:
        pattern, count, mean = block.pattern, block.count[0], block.mean[0] - level
        membership = [cell == (pattern.group, pattern.sequence) for cell in cells]
        design = np.hstack([np.tile(membership, (len(mean), 1)), fit.design_matrix(pattern)])
        normal += count * design.T @ design
        subject_totals += count * np.outer(design.sum(axis=0), design.sum(axis=0))
        right += count * design.T @ mean
        total += np.trace(block.scatter[0]) + count * mean @ mean
        observations += count * len(mean)
    inverse = np.linalg.pinv(normal, rcond=1e-10, hermitian=True)
    ss = max(total - right @ inverse @ right - fit.residual_ss[0], 0)
    df = observations - round(np.trace(inverse @ normal)) - fit.df[0]
    return Squares(ss, df), observations - np.trace(inverse @ subject_totals)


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
    sources = {
        "Group": Squares(without_groups - residual_ss, count.shape[1] - 1),
        "Treatment": Squares(estimate**2 * arms.information.sum(), 1),
        RESIDUAL: Squares(residual_ss, residual_df),
    }
    group_means = ((count * mean).sum(axis=0) - count[0] * estimate) / count.sum(axis=0)
    interaction = Squares(*(x[0] for x in arms.heterogeneity()))
    _, p = f_test(interaction, Squares(within_ss, arms.arm_df.sum()))
    return tabulate(sources), float(group_means.mean()), p


def ancova(
    test: Array, reference: Array, names: Iterable[str]
) -> tuple[ParallelFit, AnovaRows, float]:
    """One study's analysis of covariance: its fit, its table, and the adjusted reference mean.

    Each arm has a row for each subject: the log response, and then the centred covariates.
    """
    both = np.vstack([test, reference])
    on_test = np.arange(len(both)) < len(test)
    design = np.column_stack([np.ones(len(both)), on_test, both[:, 1:]])
    inverse = np.linalg.inv(design.T @ design)
    effects, unit_variances = inverse @ design.T @ both[:, 0], np.diag(inverse)
    residual = Squares(((both[:, 0] - design @ effects) ** 2).sum(), len(both) - len(effects))
    sums = zip(["Treatment", *names], (effects**2 / unit_variances)[1:], strict=True)
    table = tabulate({name: Squares(ss, 1) for name, ss in sums} | {RESIDUAL: residual})
    variance = divide_or_nan(np.array([residual.ss]), residual.df)
    se = np.sqrt(variance * unit_variances[1])
    return ParallelFit(effects[1:2], se, np.array([residual.df]), variance), table, effects[0]
