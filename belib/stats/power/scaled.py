"""The power of rules that scale to the reference's variance, without simulation.

Given the standard error and the estimate of σ²WR, a study passes when δ̂ lies in an interval
about zero, and that has a normal probability. Power is its average over the two estimates.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from belib.results import Array
from belib.stats.criteria import scaled as scaled_rules
from belib.stats.criteria.aggregate import INDIVIDUAL, ReportedMoments, hyslop_bound
from belib.stats.criteria.scaled import ScaledEstimates, Scaling
from belib.stats.criteria.tost import LIMITS
from belib.stats.design import REFERENCE, TEST, Design
from belib.stats.models.moments import Difference, MeanSquare
from belib.stats.power.designs import Estimator, Variances, doses
from belib.stats.power.quadrature import ChiSquare, crossing, normal_between

MARGIN = np.log(LIMITS.high)
_ORDER = 20
# A kink that is misplaced by this much of its range costs the square of it in accuracy.
_KINK_TOLERANCE = 1e-3
_TEST_ORDER = 16


class Region(NamedTuple):
    """A rule's pass region, as functions of the standard error and the estimate of σ²WR.

    ``largest(se, var_wr)`` is the largest |δ̂| that passes. The rest only places the kinks:
    ``excess(size, se, var_wr)`` is positive when |δ̂| = size fails the main criterion,
    the rule scales between the two variances ``scaling``, and the other conditions allow at most
    ln 1.25 − ``unscaled_t``·SE. ``chance(var_wr)`` is the probability of an independent condition.
    """

    largest: Callable[[Array, Array], Array]
    excess: Callable[[Array, Array, Array], Array]
    scaling: tuple[float, float]
    unscaled_t: Array | float = 0.0
    chance: Callable[[Array], ArrayLike] = lambda var_wr: 1.0


def region_power(region: Region, delta: Array, var_wr: Array, estimator: Estimator) -> Array:
    """The probability that the estimates fall in a pass region."""
    reference = ChiSquare.of_estimate(var_wr, estimator.df_wr)
    rest = ChiSquare.of_sum(estimator.terms)

    def se_of(remainder: Array, variance: Array) -> Array:
        return np.sqrt(estimator.share * variance + remainder)

    def excess(remainder: Array, variance: Array) -> Array:
        """Row 0 is zero where the interval closes, and row 1 where it meets its ceiling."""
        se = se_of(remainder, variance)
        sizes = np.zeros_like(se)
        sizes[1] = np.maximum(MARGIN - region.unscaled_t * se[1], 0)
        return region.excess(sizes, se, variance)

    changeover, cap = (reference.position(variance) for variance in region.scaling)
    typical = rest.value(np.sqrt(rest.df))
    bends = crossing(
        lambda x: excess(typical, reference.value(x)),
        np.array([changeover, changeover]) + 1e-9,
        np.array([cap, cap]) + 1e-9,
        _KINK_TOLERANCE,
    )
    variances, outer = reference.nodes([*reference.window(), changeover, cap, *bends], _ORDER)

    low, high = (np.broadcast_to(end, (2, *variances.shape)) for end in rest.window())
    closes, meets = crossing(
        lambda x: excess(rest.value(x), variances), low + 1e-9, high, _KINK_TOLERANCE
    )
    if np.any(region.unscaled_t):
        closes = np.minimum(closes, rest.position(np.square(MARGIN / region.unscaled_t)))
    remainders, inner = rest.nodes([low[0], np.minimum(meets, closes), closes], _ORDER)
    largest = region.largest(se_of(remainders, variances), variances)
    passing = (inner * normal_between(-largest, largest, delta, estimator.sd)).sum(axis=0)
    return np.minimum((outer * region.chance(variances) * passing).sum(axis=0), 1)


def scaled_power(
    rule: Scaling, delta: Array, variances: Variances, estimator: Estimator, alpha: Any
) -> Array:
    """The probability of meeting all the conditions of a regulator's scaled rule."""
    t = special.stdtrit(estimator.df, 1 - alpha)

    def spread(se: ArrayLike, var_wr: Array, var_wt: ArrayLike = 0.0) -> ScaledEstimates:
        return ScaledEstimates(se, estimator.df, var_wr, estimator.df_wr, var_wt, estimator.df_wt)

    def largest(se: Array, var_wr: Array) -> Array:
        return scaled_rules.largest_estimate(rule, spread(se, var_wr), alpha)

    def excess(size: Array, se: Array, var_wr: Array) -> Array:
        beyond = size + t * se - rule.margin(var_wr)
        if rule.theta is None:
            return beyond
        bound = scaled_rules.scaled_bound(size, spread(se, var_wr), rule.theta, alpha)
        # Dividing by a length makes the bound nearly linear, so its root is found sooner.
        return np.where(rule.scales(var_wr), bound / (se + np.sqrt(var_wr)), beyond)

    def similar_variances(var_wr: Array) -> Array:
        bound = scaled_rules.sd_ratio_bound(spread(np.nan, var_wr, variances.var_wt), alpha)
        allowed = (scaled_rules.SD_RATIO_LIMIT / bound) ** 2
        return special.chdtr(estimator.df_wt, estimator.df_wt * allowed)

    region = Region(largest, excess, (rule.changeover, rule.cap))
    if rule.narrow:
        region = region._replace(unscaled_t=t, chance=similar_variances)
    return region_power(region, delta, variances.var_wr, estimator)


def individual_power(
    design: Design,
    counts: Array,
    delta: Array,
    variances: Variances,
    estimator: Estimator,
    alpha: Any,
) -> Array:
    """By quadrature: δ̂ and the three mean squares of the bound are independent."""
    var_wt, weights = variances.var_wt[None], np.ones((1, len(delta)))
    if design.replicates(TEST):
        test = ChiSquare.of_estimate(variances.var_wt, estimator.df_wt)
        var_wt, weights = test.nodes(test.window(), _TEST_ORDER)
    n, se2_per_var_i = counts.sum(axis=0), (1 / counts).sum(axis=0) / len(counts) ** 2
    share_t, share_r = (
        ((counts - 1) / doses(design, code)).sum(axis=0) / estimator.df
        for code in (TEST, REFERENCE)
    )

    def square(value: Array, df: Array) -> MeanSquare:
        return MeanSquare(value, df, n, share_t, share_r)

    def excess(size: Array, se: Array, var_wr: Array) -> Array:
        moments = ReportedMoments(
            delta=Difference(size, se, estimator.df, n),
            var_i=square(se**2 / se2_per_var_i, estimator.df),
            var_wt=square(var_wt, estimator.df_wt),
            var_wr=square(var_wr, estimator.df_wr),
        )
        return hyslop_bound(INDIVIDUAL, moments, alpha).upper_bound

    def largest(se: Array, var_wr: Array) -> Array:
        return crossing(lambda size: excess(size, se, var_wr), 0, MARGIN, 1e-5)

    region = Region(largest, excess, (INDIVIDUAL.changeover**2, np.inf))
    var_wr = np.broadcast_to(variances.var_wr, var_wt.shape)
    return np.average(region_power(region, delta, var_wr, estimator), weights=weights, axis=0)
