"""What happens to a study with one interim look, by quadrature, for one set of assumptions.

Here the variance is that of δ̂ times the number of subjects, and each stage has two equal
sequences. The final analysis pools the stages and gives each its own period effects, so its sum
of squares is the two stages' own, plus one degree of freedom for the gap between their estimates.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from belib.checks import MOST_SUBJECTS
from belib.errors import Refusal
from belib.results import Array
from belib.stats.power import quadrature
from belib.stats.power.quadrature import ChiSquare, normal_between
from belib.stats.two_stage.rules import StageRules

_PANELS, _PANEL_ORDER, _SECOND_ORDER = 48, 3, 16
# Beyond this many sizes, two more subjects change too little to need a panel each.
_SEPARATE_SIZES = 400
# Re-estimation errs most when the first interval nearly fills the limits. These are the first
# stage's standard errors there, as shares of the distance between the limits.
_WORST_SPREADS = np.geomspace(0.145, 0.235, 4)
_GAPS = np.linspace(-5, 5, 48)[:, None, None]
_NO_FUTILITY = np.array([-np.inf, np.inf])


class Scheme(NamedTuple):
    """The rules of ``decide``, turned into thresholds of the interim variance.

    Up to ``enough``, the study ends at the first look. Otherwise, if that fails and δ̂ is within
    ``futility_bounds``, it grows to the first of ``totals`` whose ``largest_variances`` covers it.
    """

    rules: StageRules
    n1: int
    totals: Array
    largest_variances: Array
    futility_bounds: Array
    enough: float


def scheme_of(rules: StageRules, n1: int, variance: float, *, exact: bool = False) -> Scheme:
    """The thresholds that a study with this true variance could meet."""
    if rules.group_sequential:
        futility = rules.bounds if rules.binding else _NO_FUTILITY
        return Scheme(rules, n1, np.array([n1 + rules.n2]), np.array([np.inf]), futility, 0)
    interim = _interim(variance, n1)
    quantiles = special.ndtri(1 - rules.alpha) + special.ndtri((1 + rules.target) / 2)
    room = np.abs(rules.bounds - np.log(rules.planned_ratio)).min()
    most = 1.1 * interim.value(interim.window()[1]) * (quantiles / room) ** 2 + n1 + 20
    if most > MOST_SUBJECTS:
        raise Refusal.too_large(
            f"The second stage could need over {MOST_SUBJECTS:,} subjects. Check cv, and that "
            "planned_ratio is well inside the limits."
        )
    totals = np.arange(n1 + 2, most, 2)
    largest = largest_variance(rules, totals, totals - 3, exact=exact)
    alone = np.array([n1])
    enough = largest_variance(rules._replace(alpha=rules.last_alpha), alone, alone - 2, exact=exact)
    return Scheme(rules, n1, totals, largest, _NO_FUTILITY, enough.item())


def largest_variance(rules: StageRules, n: Array, df: Array, *, exact: bool) -> Array:
    """The variance at which ``n`` subjects have just the target power."""
    delta, bounds, target = np.log(rules.planned_ratio), rules.bounds, rules.target

    def shortfall(sd: Array) -> Array:
        if exact:
            squared_se = ChiSquare.of_estimate(sd**2, df)
            return target - quadrature.exact_power(delta, sd, squared_se, df, bounds, rules.alpha)
        return target - quadrature.shifted_power(delta, sd, df, bounds, rules.alpha)

    room = np.full(len(n), np.abs(bounds - delta).min())
    return n * quadrature.crossing(shortfall, room / 1000, room, 1e-9) ** 2


def type1_error(scheme: Scheme, variance: float) -> float:
    """The probability of passing when the true ratio lies on the worse of the limits."""
    low, high = scheme.rules.bounds
    on_limits = [high] if np.isclose(low, -high) else [low, high]
    return max(sum(outcome(scheme, delta, variance)[:2]) for delta in on_limits)


@cache
def largest_type1_error(rules: StageRules, n1: int) -> float:
    """The type I error at the worst variance."""

    def error_at(spread: float) -> float:
        variance = n1 * (np.ptp(rules.bounds) * spread) ** 2
        return type1_error(scheme_of(rules, n1, variance), variance)

    if rules.group_sequential:
        return error_at(0.01)  # where the far limit is out of reach
    error, worst = max((error_at(spread), spread) for spread in _WORST_SPREADS)
    return max(error, error_at(0.94 * worst), error_at(1.06 * worst), rules.last_alpha)


def outcome(scheme: Scheme, delta: float, variance: float) -> tuple[float, float, Array]:
    """The probabilities of passing at each stage, and of growing to each of the totals."""
    n1, rules, (low, high) = scheme.n1, scheme.rules, scheme.rules.bounds
    interim = _interim(variance, n1)
    t = special.stdtrit(n1 - 2, 1 - np.array([rules.last_alpha, rules.alpha]))
    closing = n1 * ((high - low) / 2 / t) ** 2
    jumps = [scheme.enough, *closing, *scheme.largest_variances[:_SEPARATE_SIZES]]
    edges = [*np.linspace(*interim.window(), _PANELS), *interim.position(jumps)]
    variances, weights = interim.nodes(edges, _PANEL_ORDER)

    ends = variances <= scheme.enough
    half_width = np.where(ends, *t) * np.sqrt(variances / n1)
    passes = np.array([low + half_width, high - half_width])
    sd, (lowest, highest) = np.sqrt(variance / n1), scheme.futility_bounds
    first = normal_between(passes[0], passes[1], delta, sd)
    not_futile = normal_between(lowest, highest, delta, sd)
    places = np.searchsorted(scheme.largest_variances, variances)
    second = _second_stage(scheme, delta, variance, variances, scheme.totals[places], passes)
    growth = np.bincount(places, weights * ~ends * (not_futile - first), len(scheme.totals))
    return float(weights @ first), float(weights @ (~ends * second)), growth


def _interim(variance: float, n1: int) -> ChiSquare:
    return ChiSquare.of_estimate(np.array(variance), np.array(n1 - 2))


def _second_stage(
    scheme: Scheme, delta: float, variance: float, interim: Array, total: Array, passes: Array
) -> Array:
    """Given each interim variance, the probability of continuing and then passing.

    The pooled estimate is independent of the gap between the stages, and the first stage's
    estimate is their sum. So, given the gap, every condition is an interval in the pooled one.
    """
    n1, n2, (low, high) = scheme.n1, total - scheme.n1, scheme.rules.bounds
    # Two more subjects bring no sum of squares of their own.
    later = ChiSquare(0 * n2, variance * (n2 > 2), np.maximum(n2 - 2, 1))
    later_squares, weights = later.nodes(later.window(), _SECOND_ORDER)
    squares = (n1 - 2) * interim + variance * _GAPS**2 + later_squares
    t = special.stdtrit(total - 3, 1 - scheme.rules.alpha)
    half_width = t * np.sqrt(squares / (total - 3) / total)
    lead = _GAPS * np.sqrt(variance * n2 / (n1 * total))

    def passes_finally(first_stage: Array) -> Array:
        lower = np.maximum(low + half_width, first_stage[0] - lead)
        upper = np.minimum(high - half_width, first_stage[1] - lead)
        return normal_between(lower, upper, delta, np.sqrt(variance / total))

    weights = weights * np.exp(-(_GAPS**2) / 2)
    passing = passes_finally(scheme.futility_bounds) - passes_finally(passes)
    return np.average(passing, weights=weights, axis=(0, 1))
