"""The regulators' scaled rules, as constants and array functions. Every argument broadcasts."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from belib.results import Array
from belib.stats.criteria import howe
from belib.stats.criteria.tost import ALPHA, LIMITS, ratio_interval, within_limits
from belib.stats.design import REFERENCE
from belib.stats.models.anova import fit_anova, only_treatment
from belib.stats.models.moments import Moments
from belib.stats.models.patterns import PatternStats
from belib.stats.models.precision import variance_from_cv, variance_ratio_interval

EXPANSION = 0.760
SD_RATIO_LIMIT = 2.5
_ORDINARY_MARGIN = math.log(LIMITS.high)
_NEWTON_STEPS = 50
# The tests that rules are made of: the interval within 80–125%, or within expanded limits; the
# estimate within 80–125%; the FDA's bound at or below 0; and the bound of σWT/σWR.
UNSCALED, EXPANDED, RATIO, BOUND, VARIABILITY = "unscaled", "expanded", "ratio", "bound", "sd ratio"
MODEL = "model"


@dataclass(frozen=True)
class Scaling:
    """The constants of a scaled rule, and its conditions.

    It scales from the reference's within-subject variance ``changeover`` onwards. A rule with
    a ``theta`` tests δ² − θ·σ²WR ≤ 0; the others expand the limits of the confidence interval
    until that variance reaches ``cap``.
    """

    changeover: float
    cap: float = math.inf
    theta: float | None = None
    narrow: bool = False

    def scales(self, var_wr: ArrayLike) -> Array:
        """Whether the variance is high enough to scale. Only the FDA's switch is inclusive."""
        return (np.greater if self.theta is None else np.greater_equal)(var_wr, self.changeover)

    def margin(self, var_wr: ArrayLike) -> Array:
        """The log of the upper limit. For the FDA's rules it is the limit implied by θ."""
        slope = EXPANSION if self.theta is None else math.sqrt(self.theta)
        scaled = slope * np.sqrt(np.minimum(var_wr, self.cap))
        margin = np.where(self.scales(var_wr), scaled, _ORDINARY_MARGIN)
        return np.minimum(margin, _ORDINARY_MARGIN) if self.narrow else margin

    def conditions(self, scaled: bool, contrasts: Iterable[str]) -> list[tuple[str, str]]:
        """The rule itself: each test that must be met, and the estimate of δ that it takes.

        That is the ``MODEL``'s, or one of the FDA's within-subject ``contrasts``, by its name.
        Analysis, simulation and power all read this list.
        """
        if not scaled:
            return [(UNSCALED, MODEL)]
        if self.theta is None:
            return [(EXPANDED, MODEL), (RATIO, MODEL)]
        if self.narrow:
            return [*((BOUND, name) for name in contrasts), (UNSCALED, MODEL), (VARIABILITY, MODEL)]
        return [(test, name) for name in contrasts for test in (BOUND, RATIO)]


_VAR_30, _VAR_50 = variance_from_cv([0.30, 0.50]).tolist()
SCALING = {
    "ema": Scaling(_VAR_30, cap=_VAR_50),
    # The cap, a CV of 57.4%, is where the upper limit reaches 150%.
    "canada": Scaling(_VAR_30, cap=(math.log(1.5) / EXPANSION) ** 2),
    "fda": Scaling(0.294**2, theta=(_ORDINARY_MARGIN / 0.25) ** 2),
    # 1/0.9 as the FDA's example program writes it, so that its bounds are reproduced.
    "fda-nti": Scaling(0.0, theta=(math.log(1.11111) / 0.10) ** 2, narrow=True),
}


class ScaledEstimates(NamedTuple):
    """All that a rule needs besides the estimate of δ: its error, and the variances.

    Only ``fda-nti`` reads ``var_wt`` and ``df_wt``.
    """

    se: ArrayLike
    df: ArrayLike
    var_wr: ArrayLike
    df_wr: ArrayLike
    var_wt: ArrayLike = math.nan
    df_wt: ArrayLike = math.nan


def scaled_bound(
    estimate: ArrayLike, spread: ScaledEstimates, theta: float, alpha: float = ALPHA
) -> Array:
    """The FDA's upper 1 − alpha confidence bound of δ² − θ·σ²WR, by Howe's method."""
    return howe.upper_bound(
        howe.mean_component(estimate, spread.se, spread.df, alpha, unbiased=True),
        howe.variance_component(np.multiply(-theta, spread.var_wr), spread.df_wr, alpha),
    )


def sd_ratio_bound(spread: ScaledEstimates, alpha: float = ALPHA) -> Array:
    """The upper 1 − alpha confidence bound of σWT/σWR."""
    ratio = np.divide(spread.var_wt, spread.var_wr)
    return np.sqrt(variance_ratio_interval(ratio, spread.df_wt, spread.df_wr, alpha)[1])


def meets(
    rule: Scaling,
    test: str,
    estimate: ArrayLike,
    spread: ScaledEstimates,
    alpha: float,
    rounded: bool = False,
) -> Array:
    """Whether one test is met. NaN meets none. Only an interval is ever ``rounded``."""
    if test == RATIO:
        return within_limits(np.exp(estimate), np.exp(estimate))
    if test == BOUND:
        return scaled_bound(estimate, spread, rule.theta or math.nan, alpha) <= 0
    if test == VARIABILITY:
        return sd_ratio_bound(spread, alpha) <= SD_RATIO_LIMIT
    upper = np.exp(rule.margin(spread.var_wr))
    interval = ratio_interval(estimate, spread.se, spread.df, alpha)
    limits = (1 / upper, upper) if test == EXPANDED else LIMITS
    return within_limits(*interval, limits, rounded=rounded)


def room(rule: Scaling, test: str, spread: ScaledEstimates, alpha: float) -> Array:
    """The largest |δ̂| that meets one test."""
    if test == RATIO:
        return np.array(_ORDINARY_MARGIN)
    if test == BOUND:
        return bound_root(spread, rule.theta or math.nan, alpha)
    if test == VARIABILITY:
        return np.where(meets(rule, test, 0, spread, alpha), np.inf, 0)
    margin = rule.margin(spread.var_wr) if test == EXPANDED else _ORDINARY_MARGIN
    return margin - special.stdtrit(spread.df, 1 - alpha) * np.asarray(spread.se)


def passes(
    rule: Scaling,
    estimate: ArrayLike,
    spread: ScaledEstimates,
    alpha: float = ALPHA,
    contrasts: Mapping[str, tuple[ArrayLike, ScaledEstimates]] | None = None,
) -> Array:
    """Whether all of the rule's conditions are met, without rounding.

    The model's ``estimate`` also stands for the FDA's ``contrasts``, unless those are given.
    """
    sources = {MODEL: (estimate, spread), **(contrasts or {})}

    def met(scaled: bool) -> Array:
        tests = rule.conditions(scaled, contrasts or [MODEL])
        return reduce(np.logical_and, (meets(rule, t, *sources[of], alpha) for t, of in tests))

    return np.where(rule.scales(spread.var_wr), met(True), met(False)) & ~np.isnan(spread.var_wr)


def largest_estimate(rule: Scaling, spread: ScaledEstimates, alpha: float = ALPHA) -> Array:
    """The pass region: a study passes when |δ̂| is at most this. It is 0 when none can."""

    def largest(scaled: bool) -> Array:
        tests = rule.conditions(scaled, [MODEL])
        return reduce(np.minimum, (room(rule, test, spread, alpha) for test, _ in tests))

    scales = rule.scales(spread.var_wr)
    return np.maximum(np.where(scales, largest(True), largest(False)), 0)


def bound_root(spread: ScaledEstimates, theta: float, alpha: float = ALPHA) -> Array:
    """The largest |δ̂| at which ``scaled_bound`` is at most 0, or 0 if there is none."""
    variance = howe.variance_component(np.multiply(-theta, spread.var_wr), spread.df_wr, alpha)
    se2 = np.square(spread.se)
    half_width = special.stdtrit(spread.df, 1 - alpha) * np.asarray(spread.se)
    # Written out, the bound is d² − room + √((slope·d + offset)² + gap). It is convex and
    # rises with d, so Newton's steps from √room descend to its root without overshooting.
    room, gap = se2 - variance.estimate, np.square(variance.limit - variance.estimate)
    slope, offset = 2 * half_width, np.square(half_width) + se2
    root = np.sqrt(room)
    for _ in range(_NEWTON_STEPS):
        mean_gap = slope * root + offset
        length = np.sqrt(mean_gap**2 + gap)
        step = (root**2 - room + length) / (2 * root + slope * mean_gap / length)
        root, previous = np.maximum(root - step, 0), root
        if not np.any(previous - root > 1e-7):  # the error is then of order 1e-14
            break
    return root


def within_variance(stats: PatternStats, rule: Scaling, code: str) -> tuple[Array, Array]:
    """A treatment's within-subject variance and its degrees of freedom.

    Expanding limits take it from the ANOVA of that treatment alone, the FDA from contrasts.
    """
    if rule.theta is None:
        fit = fit_anova(only_treatment(stats, code))
        return fit.variance, fit.df
    square = Moments(stats).var_wr if code == REFERENCE else Moments(stats).var_wt
    return square.value, square.df
