"""Posteriors of one quantity: mixtures of normals, and that of a difference of two generics.

Given the within-subject variance, the difference is normal about its estimate. Integrating that
variance out on a grid serves Oh's model, and its versions with separate variances or without
the restriction, with no Monte Carlo error.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from belib.results import Array, Interval

_POINTS_PER_NODE = 200

_NODES = 200
_TAIL = 1e-12


class Chances(NamedTuple):
    """The probabilities that a ratio is below, within and above its limits."""

    below: float
    within: float
    above: float


@dataclass(frozen=True, eq=False)
class NormalMixture:
    """Normal distributions, one for each pair of variances, with their posterior weights."""

    weights: Array
    means: Array
    sds: Array

    @property
    def mean(self) -> float:
        return float(self.weights @ self.means)

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.weights @ (self.sds**2 + (self.means - self.mean) ** 2)))

    def density(self, x: ArrayLike) -> Array:
        heights = self.weights / (self.sds * np.sqrt(2 * np.pi))
        return np.vectorize(lambda at: np.exp(-0.5 * self._z(at) ** 2) @ heights)(x)

    def cdf(self, x: ArrayLike) -> Array:
        return np.vectorize(self._below)(x)

    def chances(self, limits: Interval) -> Chances:
        """Where the ratio lies, if this is the distribution of its log."""
        low, high = np.log(limits)
        # 1 − cdf would lose a small upper tail to rounding.
        below, above = self._below(low), self._average(special.ndtr(-self._z(high)))
        return Chances(below, max(1 - below - above, 0.0), above)

    def quantile(self, p: float) -> float:
        from scipy.optimize import brentq

        # Cantelli's inequality brackets every quantile of a distribution with a finite SD.
        mean, sd = self.mean, self.sd
        reach = sd / np.sqrt(min(p, 1 - p))
        root = brentq(lambda x: self._below(x) - p, mean - reach, mean + reach, xtol=1e-12 * sd)
        return float(root)

    def _below(self, x: float) -> float:
        return self._average(special.ndtr(self._z(x)))

    def _z(self, x: float) -> Array:
        return (x - self.means) / self.sds

    def _average(self, probabilities: Array) -> float:
        return min(float(self.weights @ probabilities), 1.0)


class StandardDeviation:
    """The posterior of an SD, from the log density of its log variance at evenly spaced nodes."""

    def __init__(self, log_variance: Array, log_density: Array) -> None:
        from scipy.interpolate import CubicSpline

        # The floor keeps the spline from ringing where the density collapses.
        floored = np.maximum(log_density - log_density.max(), -200)
        fine = np.linspace(log_variance[0], log_variance[-1], _POINTS_PER_NODE * len(log_variance))
        density = np.exp(CubicSpline(log_variance, floored)(fine))
        mass = density / density.sum()
        self._values = np.exp(fine / 2)
        self._cdf = np.cumsum(mass) - mass / 2
        self._density = 2 * mass / ((fine[1] - fine[0]) * self._values)
        # Moments need no interpolation, and are more accurate without it.
        weights, nodes = special.softmax(log_density), np.exp(log_variance / 2)
        self.mean = float(weights @ nodes)
        self.sd = float(np.sqrt(weights @ (nodes - self.mean) ** 2))

    def density(self, x: ArrayLike) -> Array:
        return np.interp(np.asarray(x), self._values, self._density, left=0, right=0)

    def cdf(self, x: ArrayLike) -> Array:
        return np.interp(np.asarray(x), self._values, self._cdf, left=0, right=1)

    def quantile(self, p: float) -> float:
        return float(np.interp(p, self._cdf, self._values))


def sum_of_independent(first: NormalMixture, second: NormalMixture) -> NormalMixture:
    """The distribution of a sum, without the components too unlikely to matter."""
    weights = np.outer(first.weights, second.weights).ravel()
    matters = weights > _TAIL / len(weights)
    means = np.add.outer(first.means, second.means).ravel()
    sds = np.hypot.outer(first.sds, second.sds).ravel()
    return NormalMixture(weights[matters], means[matters], sds[matters])


def posterior(
    estimate: float, se: float, df: float, between_over_within: float | None = None
) -> NormalMixture:
    """The posterior of a difference, under a flat prior and Jeffreys's prior for the variances.

    The estimate's true variance is df·se²/χ², which alone makes this a t distribution. Given the
    ratio of the between- to the within-subject sum of squares of 2×2 crossovers, each variance is
    also weighted by the probability that the between-subject variance is then positive.
    """
    # The restriction can at most double the degrees of freedom, so this range covers it.
    ends = special.chdtri(df, 1 - _TAIL), special.chdtri(2 * df, _TAIL)
    chi_square = np.geomspace(*ends, _NODES + int(4 * np.sqrt(df)))
    log_weights = df / 2 * np.log(chi_square) - chi_square / 2
    if between_over_within is not None:
        log_weights += _log_chi_square_cdf(df, chi_square * between_over_within)
    means = np.full_like(chi_square, estimate)
    return NormalMixture(special.softmax(log_weights), means, se * np.sqrt(df / chi_square))


def _log_chi_square_cdf(df: float, value: Array) -> Array:
    """Far in the lower tail the probability underflows, so there its series is used instead."""
    shape, x = df / 2, value / 2
    series = special.hyp1f1(1, shape + 1, np.minimum(x, shape))
    lower = shape * np.log(x) - x - special.gammaln(shape + 1) + np.log(series)
    return np.where(x < shape, lower, np.log(special.gammainc(shape, np.maximum(x, shape))))
