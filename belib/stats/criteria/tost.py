"""The two one-sided tests of average bioequivalence, as array functions."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from belib.results import Array, Interval

LIMITS = Interval(0.80, 1.25)
ALPHA = 0.05
# The level of each of two looks, which EMA's guideline gives as its example.
POCOCK_ALPHA = 0.0294
MINIMUM_SUBJECTS = 12
# Two decimals of a percentage.
ROUNDING_DECIMALS = 4


def ratio_interval(
    estimate: ArrayLike, se: ArrayLike, df: ArrayLike, alpha: ArrayLike = ALPHA
) -> tuple[Array, Array]:
    """The 1 − 2·alpha confidence interval of the ratio, from its log and standard error."""
    half_width = special.stdtrit(df, np.subtract(1, alpha)) * np.asarray(se)
    # With almost no degrees of freedom the interval is (0, ∞), which is the right answer.
    with np.errstate(over="ignore"):
        return np.exp(estimate - half_width), np.exp(estimate + half_width)


def confidence_interval(estimate: float, se: float, df: float, alpha: float = ALPHA) -> Interval:
    """``ratio_interval`` of one study."""
    return Interval(*map(float, ratio_interval(estimate, se, df, alpha)))


def within_limits(
    low: ArrayLike,
    high: ArrayLike,
    limits: tuple[ArrayLike, ArrayLike] = LIMITS,
    *,
    rounded: bool = False,
) -> Array:
    """Whether an interval lies within the limits. NaN never does.

    ``rounded`` first rounds the interval to two decimals of a percent, as EMA does.
    """
    if rounded:
        low, high = (np.asarray(end).round(ROUNDING_DECIMALS) for end in (low, high))
    return np.greater_equal(low, limits[0]) & np.less_equal(high, limits[1])


def one_sided_p(
    estimate: ArrayLike, se: ArrayLike, df: ArrayLike, limits: tuple[float, float] = LIMITS
) -> tuple[Array, Array]:
    """The p-values against "the ratio is too low" and "the ratio is too high"."""
    low, high = np.log(limits)
    return special.stdtr(df, (low - estimate) / se), special.stdtr(df, (estimate - high) / se)
