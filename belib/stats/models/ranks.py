"""Hodges–Lehmann estimates of a shift, with the intervals that invert Wilcoxon's tests."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from belib.results import Array

# With more pairs than this, the normal approximation to the null distribution is used.
_MOST_EXACT_PAIRS = 10_000


@dataclass(frozen=True)
class Shift:
    """The pairwise estimates of a shift, counted rather than stored, since they number n².

    The null distribution of their count below the true shift has the generating function
    Π (1 − qᵃ)/(1 − qᵇ), over the ``factors`` (a, b).
    """

    count_at_most: Callable[[float], int]
    extremes: tuple[float, float]
    factors: list[tuple[int, int]]

    @property
    def pairs(self) -> int:
        """How many pairwise estimates there are."""
        return sum(a - b for a, b in self.factors)

    @property
    def estimate(self) -> float:
        """Their median."""
        return (self._ordered((self.pairs + 1) // 2) + self._ordered(self.pairs // 2 + 1)) / 2

    def interval(self, alpha: float) -> tuple[float, float, float]:
        """Both ends and their exact confidence; NaN if too few subjects can reach 1 − 2·alpha."""
        rank = bisect_right(range(self.pairs + 1), alpha, key=self._null_cdf)
        if rank == 0:
            return np.nan, np.nan, np.nan
        confidence = 1 - 2 * self._null_cdf(rank - 1)
        return self._ordered(rank), self._ordered(self.pairs + 1 - rank), confidence

    def p_values(self, low: float, high: float) -> tuple[float, float]:
        """One-sided p-values against a shift of at most ``low``, and of at least ``high``."""
        at_least_high = self.pairs - self.count_at_most(np.nextafter(high, -np.inf))
        return self._null_cdf(self.count_at_most(low)), self._null_cdf(at_least_high)

    def _ordered(self, rank: int) -> float:
        low, high = self.extremes[0] - 1, self.extremes[1] + 1
        for _ in range(64):
            middle = (low + high) / 2
            low, high = (low, middle) if self.count_at_most(middle) >= rank else (middle, high)
        return high

    def _null_cdf(self, count: int) -> float:
        if self.pairs <= _MOST_EXACT_PAIRS:
            return float(self._exact_cdf[count])
        sd = np.sqrt(sum(a * a - b * b for a, b in self.factors) / 12)
        return float(special.ndtr((count + 0.5 - self.pairs / 2) / sd))

    @cached_property
    def _exact_cdf(self) -> Array:
        # Python integers, because the subtraction cancels too much for floats.
        ways = np.zeros(self.pairs + 1, dtype=object)
        ways[0] = 1
        for a, b in self.factors:
            ways[a:] = ways[a:] - ways[: max(len(ways) - a, 0)]
            for start in range(b):
                ways[start::b] = ways[start::b].cumsum()
        return ways.cumsum() / ways.sum()


def two_sample_shift(first: Array, second: Array) -> Shift:
    """The shift of ``first`` over ``second``, from every difference between them."""
    first = np.sort(first)
    small, large = sorted((len(first), len(second)))
    return Shift(
        lambda shift: int(np.searchsorted(first, second + shift, side="right").sum()),
        (first[0] - second.max(), first[-1] - second.min()),
        [(large + i, i) for i in range(1, small + 1)],
    )


def one_sample_shift(differences: Array) -> Shift:
    """The centre of paired differences, from the mean of every two of them."""
    ordered = np.sort(differences)

    def count_at_most(shift: float) -> int:
        partners = np.searchsorted(ordered, 2 * shift - ordered, side="right")
        return int(np.maximum(partners - np.arange(len(ordered)), 0).sum())

    factors = [(2 * i, i) for i in range(1, len(ordered) + 1)]
    return Shift(count_at_most, (ordered[0], ordered[-1]), factors)
