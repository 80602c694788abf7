"""The maximum combination test, which allows a second stage of any size.

Each stage's one-sided p-value becomes a normal score. Where the hypothesis is just true, the two
are independent and standard normal, however the second stage was sized. The final statistic is
the larger of two weighted sums of them (Maurer, Jones and Chen 2018, as cited by Power2Stage).
"""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import integrate, optimize, special

from belib.results import Array, Interval
from belib.stats.criteria.tost import ALPHA

# The first stage's share of each sum.
WEIGHTS = (0.5, 0.25)
# A p-value any nearer 0 would have an infinite score.
_SMALLEST_P = 1e-300


def score(t: ArrayLike, df: ArrayLike) -> Array:
    """The normal score that has the same one-sided p-value as a t statistic."""
    tail = np.maximum(special.stdtr(df, -np.abs(t)), _SMALLEST_P)
    return -np.sign(t) * special.ndtri(tail)


def scores(estimate: Array, se: Array, df: ArrayLike, bounds: Array) -> Array:
    """A stage's scores against the lower limit and against the upper one, on a new first axis."""
    return score([(estimate - bounds[0]) / se, (bounds[1] - estimate) / se], df)


def combined(by_stage: Array) -> Array:
    """The test statistic, from the scores of one stage or of two on the first axis."""
    if len(by_stage) == 1:
        return by_stage[0]
    return np.max(
        [np.sqrt(w) * by_stage[0] + np.sqrt(1 - w) * by_stage[1] for w in WEIGHTS], axis=0
    )


def conditional_error(first: ArrayLike, alpha: float) -> Array:
    """Given the first score, the p-value that the second stage must beat."""
    critical = -special.ndtri(alpha)
    needed = [(critical - np.sqrt(w) * first) / np.sqrt(1 - w) for w in WEIGHTS]
    return special.ndtr(-np.min(needed, axis=0))


def type1_error(alpha: float) -> float:
    """The chance of a false rejection at either look, when each is at the level ``alpha``."""

    def later(first: float) -> Array:
        return conditional_error(first, alpha) * np.exp(-(first**2) / 2) / np.sqrt(2 * np.pi)

    return alpha + integrate.quad(later, -8, -special.ndtri(alpha))[0]


@cache
def level() -> float:
    """The level of each look that makes the type I error 5%."""
    return optimize.brentq(lambda alpha: type1_error(alpha) - ALPHA, ALPHA / 3, ALPHA, xtol=1e-9)


def repeated_interval(estimates: Array, ses: Array, dfs: Array, alpha: float) -> Interval:
    """The ratios that neither one-sided test rejects, after one stage or both.

    Stages that contradict each other can leave none, and then the ends are reversed.
    """

    def lower_end(estimates: Array) -> float:
        def excess(delta: float) -> Array:
            return combined(score((estimates - delta) / ses, dfs)) + special.ndtri(alpha)

        # Each stage alone rejects a δ this far below its estimate, and accepts one above it.
        reach = -special.stdtrit(dfs, alpha / 2) * ses
        return optimize.brentq(excess, min(estimates - reach), max(estimates), xtol=1e-12)

    logs = [lower_end(estimates), -lower_end(-estimates)]
    with np.errstate(over="ignore"):
        return Interval(*np.exp(logs).tolist())
