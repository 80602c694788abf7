"""The rules of a two-stage study, and what they decide at the interim look, for any batch."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from belib.checks import MOST_SUBJECTS
from belib.results import Array, Interval
from belib.stats.criteria.tost import ALPHA, POCOCK_ALPHA, ratio_interval, within_limits
from belib.stats.power.quadrature import ChiSquare, exact_power, normal_between, shifted_power
from belib.stats.two_stage import combination

PASS, FAIL, CONTINUE = "pass", "fail", "continue"


class Method(NamedTuple):
    """A method's name in a verdict, its heading in a plan, and its level at each look.

    The combination test cannot be planned, and ``combination.level`` finds its level.
    """

    title: str
    heading: str | None = None
    alpha: float | None = None


METHODS = {
    "potvin-b": Method("Potvin's method B", "Potvin's method B", POCOCK_ALPHA),
    "potvin-c": Method("Potvin's method C", "Potvin's method C", POCOCK_ALPHA),
    "pocock": Method("Pocock's design", "Group-sequential, Pocock", POCOCK_ALPHA),
    "bonferroni": Method("Bonferroni's design", "Group-sequential, Bonferroni", ALPHA / 2),
    "combination": Method("the maximum combination test"),
}
# The methods whose protocol fixes the size of the second stage.
GROUP_SEQUENTIAL = ("bonferroni", "pocock")
# The combination test gives up if the 90% interval does not even reach this near 1.
_FUTILITY_LIMIT = 0.95
_ORDER = 48


class StageRules(NamedTuple):
    """What a protocol fixes. ``alpha`` is the level of each look.

    A group-sequential design has ``n2``. The others size the second stage to have the power
    ``target`` at ``planned_ratio``. An interval is compared after rounding if the rule ``rounds``.
    A design that is not ``binding`` may go on although the first ratio is outside the limits.
    """

    method: str
    alpha: float
    limits: Interval
    planned_ratio: float = 0.95
    target: float = 0.8
    n2: int = 0
    rounds: bool = False
    binding: bool = True

    @property
    def group_sequential(self) -> bool:
        """Whether the protocol fixes the size of the second stage."""
        return self.method in GROUP_SEQUENTIAL

    @property
    def bounds(self) -> Array:
        """The logs of the limits."""
        return np.log(self.limits)

    @property
    def last_alpha(self) -> float:
        """The level for a first stage whose power is enough to make it the only one."""
        return ALPHA if self.method == "potvin-c" else self.alpha


class Look(NamedTuple):
    """A first stage. ``variance`` is n·Var(δ̂) as it would be with equal sequences."""

    estimate: Array
    se: Array
    df: float
    n: int
    variance: Array


class Decision(NamedTuple):
    """``pass``, ``fail`` or ``continue``; the level and power behind it; the subjects to add."""

    decision: Array
    alpha: Array
    power: Array
    n2: Array


def decide(rules: StageRules, look: Look) -> Decision:
    """Test the first stage; if it fails, either give up or size the second."""
    alpha = np.full_like(look.se, rules.alpha)
    if rules.group_sequential:
        power, n2 = np.nan * alpha, np.full(alpha.shape, rules.n2)
        futile = ~within_limits(np.exp(look.estimate), np.exp(look.estimate), rules.limits)
    elif rules.method == "combination":
        power, futile, n2 = _combination(rules, look)
    else:
        power, futile, n2 = _potvin(rules, look)
        alpha[futile] = rules.last_alpha
    low, high = ratio_interval(look.estimate, look.se, look.df, alpha)
    unmet = np.where(futile, FAIL, CONTINUE)
    decision = np.where(within_limits(low, high, rules.limits, rounded=rules.rounds), PASS, unmet)
    return Decision(decision, alpha, power, np.where(decision == CONTINUE, n2, 0))


def _potvin(rules: StageRules, look: Look) -> tuple[Array, Array, Array]:
    delta = np.log(rules.planned_ratio)

    def pooled_power(n2: Array) -> Array:
        total = look.n + n2
        sd = np.sqrt(look.variance / total)
        return shifted_power(delta, sd, total - 3, rules.bounds, rules.alpha)

    power = shifted_power(delta, look.se, look.df, rules.bounds, rules.last_alpha)
    return power, power >= rules.target, _fewest(lambda n2: pooled_power(n2) >= rules.target, 2)


def _combination(rules: StageRules, look: Look) -> tuple[Array, Array, Array]:
    """The second stage is sized for the levels that the first has left, and the power it lacks."""
    (low, high), delta = rules.bounds, np.log(rules.planned_ratio)
    squared_se = ChiSquare.of_estimate(look.se**2, np.array(look.df))
    power = exact_power(delta, look.se, squared_se, squared_se.df, rules.bounds, rules.alpha)
    near = min(_FUTILITY_LIMIT, np.exp(-abs(delta)))
    lower, upper = ratio_interval(look.estimate, look.se, look.df)
    futile = (power >= rules.target) | (upper < near) | (lower > 1 / near)

    scores = combination.scores(look.estimate, look.se, look.df, rules.bounds)
    levels = combination.conditional_error(scores, rules.alpha).clip(1e-12, 1 - 1e-12)
    # The planned ratio is taken on the side that the data point to, if that is inside the limits.
    mirrored = np.where(look.estimate < 0, -abs(delta), abs(delta))
    assumed = np.where((low < mirrored) & (mirrored < high), mirrored, delta)

    def enough(n2: Array) -> Array:
        sd, df = np.sqrt(look.variance / n2), n2 - 2
        second = ChiSquare.of_estimate(sd**2, df)
        values, weights = second.between(*second.window(), _ORDER)
        above, below = -special.stdtrit(df, levels)[:, None] * np.sqrt(values)
        later = (weights * normal_between(low + above, high - below, assumed, sd)).sum(axis=0)
        return power + (1 - power) * later >= rules.target

    return power, futile, _fewest(enough, 4)


def _fewest(enough: Callable[[Array], Array], least: int) -> Array:
    """The smallest even number from ``least`` that is enough, by bisection on the pairs."""
    short, ample = np.array([least // 2 - 1]), np.array([MOST_SUBJECTS // 2])
    while (ample - short > 1).any():
        middle = (short + ample + 1) // 2
        reached = enough(2 * middle)
        short, ample = np.where(reached, short, middle), np.where(reached, middle, ample)
    return 2 * ample
