"""The method of moments: contrasts within subjects, and the mean squares that they give.

Each contrast uses the subjects who have every period that it needs, so each estimate has its own
n and degrees of freedom. Every array has the batch's shape (B,), and is NaN in a study that cannot
estimate it.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from belib.results import Array
from belib.stats.design import REFERENCE, TEST, sequence_codes
from belib.stats.models.patterns import PATTERNS_KEPT, Block, Pattern, PatternStats
from belib.stats.models.precision import divide_or_nan, welch_df

_ROUNDING_ERROR = 1e-9


def mean_contrast(pattern: Pattern, code: str) -> Array:
    """The weights (k,) that average a treatment's observed periods; zeros if there are none."""
    given = periods_on(pattern, code)
    return given / max(given.sum(), 1)


def replicate_contrasts(pattern: Pattern, code: str) -> Array:
    """Orthonormal (Helmert) contrasts (k, r − 1) among the r observed periods of a treatment."""
    places = np.flatnonzero(periods_on(pattern, code))
    contrasts = np.zeros((len(pattern.periods), max(len(places) - 1, 0)))
    for earlier in range(1, len(places)):
        contrasts[places[:earlier], earlier - 1] = 1
        contrasts[places[earlier], earlier - 1] = -earlier
    return contrasts / np.linalg.norm(contrasts, axis=0)


def periods_on(pattern: Pattern, code: str) -> Array:
    """Which of the observed periods are on this treatment."""
    return np.array(pattern.treatments) == code


def has_every_dose(pattern: Pattern, *codes: str) -> bool:
    """Whether no planned period on these treatments is missing."""
    planned = sequence_codes(pattern.sequence)
    return all(pattern.treatments.count(code) == planned.count(code) for code in codes)


def has_means(pattern: Pattern, *codes: str) -> bool:
    """Whether each of these treatments is given, and none of its planned periods is missing."""
    return has_every_dose(pattern, *codes) and set(codes) <= set(pattern.treatments)


def treatment_means(pattern: Pattern, *codes: str) -> Array | None:
    """A column of weights for each treatment's mean, or None if a dose of one is lacking."""
    if not has_means(pattern, *codes):
        return None
    return np.column_stack([mean_contrast(pattern, code) for code in codes])


def mean_difference(pattern: Pattern) -> Array | None:
    """The column of weights for mean T − mean R, or None if a dose is lacking."""
    means = treatment_means(pattern, TEST, REFERENCE)
    return None if means is None else means[:, :1] - means[:, 1:]


def delta_weights(patterns: Iterable[Pattern]) -> dict[Pattern, Array]:
    """The weights on each pattern's mean vector that estimate δ in a crossover.

    They are those of least squares in the completers' table of sequence by period means. A pattern
    that takes no part is left out.
    """
    complete = [pattern for pattern in patterns if has_every_dose(pattern, TEST, REFERENCE)]
    if not complete:
        return {}
    periods = sorted(
        {(pattern.group, period) for pattern in complete for period in pattern.periods}
    )
    tables = []
    for pattern in complete:
        acting = [[(pattern.group, period) == key for key in periods] for period in pattern.periods]
        table = np.column_stack([periods_on(pattern, TEST), acting])
        tables.append(table - table.mean(axis=0))
    design = np.vstack(tables)
    treatment, nuisance = design[:, 0], design[:, 1:]
    unexplained = treatment - nuisance @ np.linalg.lstsq(nuisance, treatment, _ROUNDING_ERROR)[0]
    rows = np.split(unexplained, np.cumsum([len(table) for table in tables])[:-1])
    return {
        pattern: row / (unexplained @ unexplained)
        for pattern, row in zip(complete, rows, strict=True)
        if abs(row).max() > _ROUNDING_ERROR
    }


class Difference(NamedTuple):
    """An estimate of δ = μT − μR, and the number of subjects behind it."""

    estimate: Array
    se: Array
    df: Array
    n: Array


class MeanSquare(NamedTuple):
    """A variance pooled within sequences, and the number of subjects behind it.

    Its expectation holds ``share_t``·σ²WT + ``share_r``·σ²WR. For the difference of a subject's
    means, for example, both shares are ½ in TRTR/RTRT, and they are 1 and ½ in TRR/RTR/RRT.
    """

    value: Array
    df: Array
    n: Array
    share_t: Array
    share_r: Array


class _Contrasts(NamedTuple):
    """q contrasts of a pattern's k periods, and all that follows from their weights alone."""

    weights: Array  # (k, q)
    products: Array  # (k·k, q·q): from a scatter matrix of periods to that of the contrasts
    cell: Hashable  # patterns with the same cell have the same expected contrasts
    share_t: float
    share_r: float

    @classmethod
    def of(cls, pattern: Pattern, weights: Array) -> "_Contrasts":
        used = tuple(np.compress(weights.any(axis=1), pattern.periods).tolist())
        products = np.einsum("ki,lj->klij", weights, weights).reshape(len(weights) ** 2, -1)
        shares = (np.sum(weights[periods_on(pattern, code)] ** 2) for code in (TEST, REFERENCE))
        return cls(weights, products, (pattern.group, pattern.sequence, used), *shares)


@lru_cache(maxsize=PATTERNS_KEPT)
def _contrasts(
    pattern: Pattern, weights_of: Callable[..., Array | None], *codes: str
) -> _Contrasts | None:
    weights = weights_of(pattern, *codes)
    return None if weights is None or weights.size == 0 else _Contrasts.of(pattern, weights)


@dataclass(frozen=True, eq=False)
class _Cell:
    """Subjects who share q contrasts, with the expected value of each in common."""

    contrasts: _Contrasts
    count: Array
    mean: Array
    scatter: Array

    @cached_property
    def df(self) -> Array:
        return np.maximum(self.count - 1, 0)


@dataclass(frozen=True, eq=False)
class Moments:
    """The moment estimates of a batch of studies of T and R. Each is computed when first used."""

    stats: PatternStats

    @cached_property
    def delta(self) -> Difference:
        """δ from the subjects who completed, free of period effects.

        Where the sequences balance the periods, as in every usual design, this is
        ``sequence_average``. Otherwise (TRR/RTR, or a sequence that nobody completed) the contrasts
        are the shortest that cancel the periods. Parallel groups get Welch's SE and df.
        """
        if all(len(sequence_codes(block.pattern.sequence)) == 1 for block in self.stats):
            return self._between_groups()
        complete = [block for block in self.stats if has_every_dose(block.pattern, TEST, REFERENCE)]
        present = np.array([self._count(block) > 0 for block in complete], dtype=bool)
        present = present.reshape(len(complete), self._size)
        shared = bool((present == present[:, :1]).all())
        result = np.empty((len(Difference._fields), self._size))
        for mask in present.T[:1] if shared else np.unique(present.T, axis=0):
            patterns = [block.pattern for block, there in zip(complete, mask, strict=True) if there]
            members = (present == mask[:, None]).all(axis=0)
            result[:, members] = np.array(self._combine(delta_weights(patterns)))[:, members]
        estimate, se, df, n = result
        return Difference(estimate, se, df, n.astype(int))

    @cached_property
    def sequence_average(self) -> Difference:
        """The FDA's estimate: the unweighted mean of the sequence means of (mean T − mean R)."""
        cells = self._cells(mean_difference)
        sequences = self._total(cell.count > 0 for cell in cells)
        mean = divide_or_nan(self._total(cell.mean[:, 0] for cell in cells), sequences)
        inverse_sizes = self._total(_reciprocal(cell.count) for cell in cells)
        se = divide_or_nan(np.sqrt(self.var_i.value * inverse_sizes), sequences)
        return Difference(mean, se, self.var_i.df, self.var_i.n)

    @cached_property
    def var_i(self) -> MeanSquare:
        """M_I: the variance of a subject's mean T − mean R."""
        return self._mean_square(self._cells(mean_difference))

    @cached_property
    def var_wt(self) -> MeanSquare:
        """M_T: the within-subject variance of T, from its replicates."""
        return self._mean_square(self._cells(replicate_contrasts, TEST))

    @cached_property
    def var_wr(self) -> MeanSquare:
        """M_R: the within-subject variance of R, from its replicates."""
        return self._mean_square(self._cells(replicate_contrasts, REFERENCE))

    @cached_property
    def var_mean_t(self) -> MeanSquare:
        """MU_T: the variance of a subject's mean on T."""
        return self._mean_square(self._cells(treatment_means, TEST))

    @cached_property
    def var_mean_r(self) -> MeanSquare:
        """MU_R: the variance of a subject's mean on R."""
        return self._mean_square(self._cells(treatment_means, REFERENCE))

    @cached_property
    def means(self) -> MeanSquare:
        """The covariance matrix (B, 2, 2) of the means on T and R, in subjects who have both."""
        cells = self._cells(treatment_means, TEST, REFERENCE)
        df = self._total(cell.df for cell in cells)
        scatter = sum((cell.scatter for cell in cells), np.zeros((self._size, 2, 2)))
        return self._pooled(cells, divide_or_nan(scatter, df[:, None, None]), df)

    def components(self) -> dict[str, Array]:
        """The variance components by name. Those found by subtraction may be negative."""
        var_wt, var_wr = self.var_wt.value, self.var_wr.value

        def adjusted(square: MeanSquare, keep_t: int = 0, keep_r: int = 0) -> Array:
            on_test = _multiple(keep_t - square.share_t, var_wt)
            return square.value + on_test + _multiple(keep_r - square.share_r, var_wr)

        return {
            "var_bt": adjusted(self.var_mean_t),
            "var_br": adjusted(self.var_mean_r),
            "cov_b": self.means.value[:, 0, 1],
            "var_wt": var_wt,
            "var_wr": var_wr,
            "var_d": adjusted(self.var_i),
            "var_total_t": adjusted(self.var_mean_t, keep_t=1),
            "var_total_r": adjusted(self.var_mean_r, keep_r=1),
        }

    @property
    def _size(self) -> int:
        return len(self.stats[0].mean)

    def _count(self, block: Block) -> Array:
        return block.count + np.zeros(self._size, dtype=int)

    def _total(self, terms: Iterable[Array]) -> Array:
        return sum(terms, np.zeros(self._size, dtype=int))

    def _cells(self, weights_of: Callable[..., Array | None], *codes: str) -> list[_Cell]:
        """Pool the patterns of a sequence in which the contrasts take the same periods."""
        members: dict[Hashable, list[_Cell]] = defaultdict(list)
        for block in self.stats:
            if contrasts := _contrasts(block.pattern, weights_of, *codes):
                members[contrasts.cell].append(self._cell(block, contrasts))
        return [_pool(cells) for cells in members.values()]

    def _cell(self, block: Block, contrasts: _Contrasts) -> _Cell:
        mean = block.mean @ contrasts.weights
        scatter = block.scatter.reshape(len(mean), -1) @ contrasts.products
        return _Cell(contrasts, self._count(block), mean, scatter.reshape(*mean.shape, -1))

    def _mean_square(self, cells: list[_Cell]) -> MeanSquare:
        df = self._total(cell.df * cell.mean.shape[1] for cell in cells)
        squares = self._total(np.einsum("bqq->b", cell.scatter) for cell in cells)
        return self._pooled(cells, divide_or_nan(np.maximum(squares, 0), df), df)

    def _pooled(self, cells: list[_Cell], value: Array, df: Array) -> MeanSquare:
        share_t = divide_or_nan(self._total(cell.df * cell.contrasts.share_t for cell in cells), df)
        share_r = divide_or_nan(self._total(cell.df * cell.contrasts.share_r for cell in cells), df)
        return MeanSquare(value, df, self._total(cell.count for cell in cells), share_t, share_r)

    def _combine(self, weights: dict[Pattern, Array]) -> Difference:
        """Sum a contrast of each pattern's means; the SE pools the contrasts' variances."""
        cells, estimate, factor = [], np.zeros(self._size), np.zeros(self._size)
        for block in self.stats:
            if (weight := weights.get(block.pattern)) is not None:
                length = np.linalg.norm(weight)
                cell = self._cell(block, _Contrasts.of(block.pattern, weight[:, None] / length))
                estimate += length * cell.mean[:, 0]
                factor += length**2 * _reciprocal(cell.count)
                cells.append(cell)
        square = self._mean_square(cells)
        estimate = np.where(square.n > 0, estimate, np.nan)
        return Difference(estimate, np.sqrt(square.value * factor), square.df, square.n)

    def _between_groups(self) -> Difference:
        """Parallel arms: the mean of T − R over the dosing groups that have both."""
        arms = {(block.pattern.group, block.pattern.sequence): block for block in self.stats}
        groups, estimate, inverse_t, inverse_r = np.zeros((4, self._size))
        for (group, code), test in arms.items():
            if code == TEST and (reference := arms.get((group, REFERENCE))):
                both = (test.count > 0) & (reference.count > 0)
                groups += both
                estimate += both * (test.mean[:, 0] - reference.mean[:, 0])
                inverse_t += both * _reciprocal(test.count)
                inverse_r += both * _reciprocal(reference.count)
        t, r = self.var_mean_t, self.var_mean_r
        part_t, part_r = t.value * inverse_t, r.value * inverse_r
        df = welch_df((part_t, part_r), (t.df, r.df))
        se = divide_or_nan(np.sqrt(part_t + part_r), groups)
        return Difference(divide_or_nan(estimate, groups), se, df, t.n + r.n)


def _pool(cells: list[_Cell]) -> _Cell:
    if len(cells) == 1:
        return cells[0]
    count = sum((cell.count for cell in cells[1:]), cells[0].count)
    mean = sum(cell.count[:, None] * cell.mean for cell in cells) * _reciprocal(count)[:, None]
    scatter = np.zeros_like(cells[0].scatter)
    for cell in cells:
        shift = cell.mean - mean
        scatter += cell.scatter + np.einsum("b,bi,bj->bij", cell.count, shift, shift)
    return _Cell(cells[0].contrasts, count, mean, scatter)


def _reciprocal(count: Array) -> Array:
    return (count > 0) / np.maximum(count, 1)


def _multiple(weight: Array, variance: Array) -> Array:
    """The product, which is 0 without weight even if the variance is not estimable."""
    return np.where(abs(weight) < _ROUNDING_ERROR, 0, weight * variance)
