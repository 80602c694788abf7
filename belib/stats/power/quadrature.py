"""Integrals over estimated variances, and by them the power of the two one-sided tests.

The settings lie along the last axis of every array, and each integral puts its nodes on a new
first axis, so that nested integrals broadcast by themselves.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from belib.results import Array

# The root of a chi-square lies this close to the root of its df, but for a chance of 2e-8.
_BELOW, _ABOVE = 4.4, 4.6
_MOST_STEPS = 100

_ORDER = 32
# A normal variable stays within this many standard deviations, but for a chance of 1e-9.
_REACH = 6


class ChiTerm(NamedTuple):
    """``weight`` times a chi-square variable on ``df`` degrees of freedom."""

    weight: Array
    df: Array


class ChiSquare(NamedTuple):
    """The distribution of ``shift + scale·x²``, where x² is chi-square on ``df``."""

    shift: Array
    scale: Array
    df: Array

    @classmethod
    def of_estimate(cls, variance: Array, df: Array) -> "ChiSquare":
        """The distribution of an unbiased estimate of ``variance``."""
        return cls(np.zeros_like(variance), variance / df, df)

    @classmethod
    def of_sum(cls, terms: Sequence[ChiTerm]) -> "ChiSquare":
        """A sum of independent terms: exact if the weights are equal, else to three moments."""
        if len(terms) == 1:
            return cls(0 * terms[0].df, *terms[0])
        first, second, third = (sum(t.weight**k * t.df for t in terms) for k in (1, 2, 3))
        scale = np.divide(third, second)
        return cls(np.maximum(first - second / scale, 0), scale, second / scale**2)

    def value(self, x: Array) -> Array:
        """The variable's value at x."""
        return self.shift + self.scale * np.square(x)

    def position(self, value: ArrayLike) -> Array:
        """The x at which the variable has this value, kept within ``window``."""
        low, high = self.window()
        x = np.sqrt(np.maximum(value - self.shift, 0) / self.scale)
        return np.minimum(np.maximum(x, low), high)

    def window(self) -> tuple[Array, Array]:
        """The range of x that holds all but a negligible probability."""
        centre = np.sqrt(self.df)
        return np.maximum(centre - _BELOW, 0), centre + _ABOVE

    def below(self, x: Array) -> Array:
        """The probability of a position below x."""
        return special.chdtr(self.df, np.square(x))

    def nodes(self, edges: Iterable[Array], order: int) -> tuple[Array, Array]:
        """Values and their probabilities, by Gauss–Legendre rules between positions ``edges``.

        The rule converges quickly only where the integrand is smooth, so a caller puts an edge
        at each jump and kink.
        """
        ends = np.sort(np.broadcast_arrays(*edges), axis=0)
        # Skip the empty pieces, but keep one so that the sum has its shape.
        used = [piece for piece, width in enumerate(ends[1:] - ends[:-1]) if width.any()] or [0]
        values, weights = self.between(ends[:-1][used], ends[1:][used], order)
        return values.reshape(-1, *ends.shape[1:]), weights.reshape(-1, *ends.shape[1:])

    def between(self, low: Array, high: Array, order: int) -> tuple[Array, Array]:
        """The same for one smooth piece."""
        points, weights = _legendre(order, low.ndim)
        width, half_df = high - low, self.df / 2
        x = low + width * points
        constant = (half_df - 1) * math.log(2) + special.gammaln(half_df)
        density = np.exp((self.df - 1) * np.log(np.maximum(x, 1e-300)) - x * x / 2 - constant)
        return self.value(x), density * width * weights


@cache
def _legendre(order: int, axes: int) -> tuple[Array, Array]:
    points, weights = np.reshape(np.polynomial.legendre.leggauss(order), (2, order, *[1] * axes))
    return (points + 1) / 2, weights / 2


def normal_between(low: ArrayLike, high: ArrayLike, mean: ArrayLike, sd: ArrayLike) -> Array:
    """The probability that a normal variable lies in an interval, which may be empty."""
    upper, lower = (special.ndtr(np.subtract(end, mean) / sd) for end in (high, low))
    return np.maximum(upper - lower, 0)


def crossing(
    function: Callable[[Array], Array], low: ArrayLike, high: ArrayLike, tolerance: float
) -> Array:
    """Where each element of a function crosses zero, to a fraction of ``high − low``.

    Without a change of sign, the answer is ``low`` for a positive function and ``high`` for a
    negative one. This is regula falsi with Anderson and Björck's damping; SciPy's array solver
    spends longer setting up than a whole power calculation takes.
    """
    a, b = np.asarray(low, float), np.asarray(high, float)
    a, b, fa, fb = np.broadcast_arrays(a, b, function(a), function(b))
    close_enough = tolerance * np.abs(b - a)
    bracketed = (fa > 0) != (fb > 0)
    b = np.where(bracketed | (fa <= 0), b, a)
    a = np.where(bracketed, a, b)
    for _ in range(_MOST_STEPS):
        step = fb * (b - a) / np.where(fb == fa, np.inf, fb - fa)
        c = b - step
        if (np.abs(step) <= close_enough).all():
            break
        fc = function(c)
        same_side = (fc > 0) == (fb > 0)
        damping = 1 - fc / np.where(fb == 0, np.inf, fb)
        fa = np.where(same_side, fa * np.where(damping > 0, damping, 0.5), fb)
        a, b, fb = np.where(same_side, a, b), c, fc
    return c


def exact_power(
    delta: Array, sd: Array, squared_se: ChiSquare, df: Array, bounds: Array, alpha: ArrayLike
) -> Array:
    """The probability that δ̂ ± t·SE lies within ``bounds``, the logs of the limits.

    Given SE, the study passes when δ̂ is at least t·SE inside each bound. This averages that
    normal probability over SE, which gives the difference of two of Owen's Q functions.
    """
    low, high = bounds
    t = special.stdtrit(df, 1 - np.asarray(alpha))
    room, reach = np.minimum(high - delta, delta - low), _REACH * sd
    # A shorter interval than the first surely passes, and a longer than the second surely fails.
    half_widths = np.array([room - reach, room + reach]).clip(0, (high - low) / 2)
    sure, hopeless = squared_se.position(np.square(half_widths / t))
    values, weights = squared_se.between(sure, hopeless, _ORDER)
    half_width = t * np.sqrt(values)
    passing = normal_between(low + half_width, high - half_width, delta, sd)
    certain = np.where(room > reach, squared_se.below(sure), 0)
    return np.minimum(certain + (weights * passing).sum(axis=0), 1)


def shifted_power(delta: ArrayLike, sd: Array, df: ArrayLike, bounds: Array, alpha: float) -> Array:
    """An approximation by the shifted central t distribution, which Potvin's methods use."""
    low, high = bounds
    t = special.stdtrit(df, 1 - alpha)
    upper, lower = (high - delta) / sd - t, (low - delta) / sd + t
    return np.maximum(special.stdtr(df, upper) - special.stdtr(df, lower), 0)
