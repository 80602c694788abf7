"""The crossover model with every effect fixed, fitted within subjects on pattern statistics.

Centring each subject's values removes subject, sequence and group, and leaves a small least
squares problem in period (within group) and treatment.
"""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from belib.results import Array
from belib.stats.design import REFERENCE, TEST
from belib.stats.models.patterns import PATTERNS_KEPT, Block, Pattern, PatternStats
from belib.stats.models.precision import divide_or_nan

WITHIN_TERMS = ("period", "treatment")
# The design matrices hold small whole numbers, so a true eigenvalue is far above this.
_RANK_TOLERANCE = 1e-10
_ROUNDING_ERROR = 1e-6

Effect = tuple[str | int, ...]


@dataclass(frozen=True, eq=False)
class AnovaFit:
    """A batch of fits. What a study cannot estimate is NaN.

    ``inverse`` is a generalised inverse of the normal equations, in the order of ``effects``,
    and ``projector`` maps onto the combinations of effects that are estimable.
    """

    effects: tuple[Effect, ...]
    coefficients: Array
    inverse: Array
    projector: Array
    residual_ss: Array
    df: Array

    @property
    def variance(self) -> Array:
        """The residual mean square."""
        return divide_or_nan(self.residual_ss, self.df)

    @cached_property
    def estimate(self) -> Array:
        """Test minus reference."""
        return self.combine(self._contrast)

    @property
    def se(self) -> Array:
        """The standard error of ``estimate``."""
        se = np.sqrt(self.variance * (self.inverse @ self._contrast @ self._contrast))
        return np.where(np.isnan(self.estimate), np.nan, se)

    @property
    def _contrast(self) -> Array:
        signs: dict[Effect, float] = {("treatment", TEST): 1.0, ("treatment", REFERENCE): -1.0}
        return np.array([signs.get(effect, 0.0) for effect in self.effects])

    def combine(self, weights: Array) -> Array:
        """A weighted sum of the effects."""
        estimable = (abs(self.projector @ weights - weights) < _ROUNDING_ERROR).all(axis=-1)
        return np.where(estimable & weights.any(), self.coefficients @ weights, np.nan)

    def design_matrix(self, pattern: Pattern) -> Array:
        """Which effects act in each of a pattern's periods."""
        return _design_matrix(pattern, self.effects)


def fit_anova(stats: PatternStats, terms: Collection[str] = WITHIN_TERMS) -> AnovaFit:
    """Fit subject and the ``terms``, among "period", "treatment" and "group × treatment"."""
    acting = (effect for block in stats for row in _effects(block.pattern) for effect in row)
    effects = tuple(sorted({effect for effect in acting if effect[0] in terms}))
    normal, right, total, observations = (np.zeros(1) for _ in range(4))
    for block in stats:
        size = len(block.pattern.periods)
        design = _centred_design(block.pattern, effects)
        mean = block.mean - block.mean.sum(axis=1, keepdims=True) / size
        normal = normal + block.count[:, None, None] * (design.T @ design)
        right = right + block.count[:, None] * (mean @ design)
        within = np.trace(block.scatter, axis1=1, axis2=2) - block.scatter.sum(axis=(1, 2)) / size
        total = total + within + block.count * (mean**2).sum(axis=1)
        observations = observations + block.count * (size - 1)
    inverse = np.linalg.pinv(normal, rcond=_RANK_TOLERANCE, hermitian=True)
    projector = inverse @ normal
    coefficients = (inverse @ right[:, :, None])[:, :, 0]
    residual_ss = np.maximum(total - (coefficients * right).sum(axis=1), 0)
    df = observations - np.rint(np.trace(projector, axis1=1, axis2=2))
    df = df + np.zeros_like(residual_ss)
    return AnovaFit(effects, coefficients, inverse, projector, residual_ss, df)


def only_treatment(stats: PatternStats, code: str) -> PatternStats:
    """The statistics of the periods on one treatment, whose ANOVA gives its own variance."""
    blocks = []
    for block in stats:
        kept = [i for i, given in enumerate(block.pattern.treatments) if given == code]
        if kept:
            pattern = block.pattern._replace(periods=tuple(block.pattern.periods[i] for i in kept))
            scatter = block.scatter[:, kept][:, :, kept]
            blocks.append(Block(pattern, block.count, block.mean[:, kept], scatter))
    return tuple(blocks)


def studentised_residuals(fit: AnovaFit, pattern: Pattern, values: Array) -> tuple[Array, Array]:
    """Fitted values and externally studentised residuals of one study's subjects, each (n, k)."""
    design = _centred_design(pattern, fit.effects)
    residuals = values - values.mean(axis=1, keepdims=True) - design @ fit.coefficients[0]
    leverage = 1 / len(pattern.periods) + np.einsum("ij,jk,ik->i", design, fit.inverse[0], design)
    return values - residuals, studentise(residuals, leverage, fit.residual_ss[0], fit.df[0])


def studentise(residuals: Array, leverage: Array | float, residual_ss: float, df: float) -> Array:
    """Each residual over its standard deviation, as estimated without that observation."""
    remaining = np.where(np.less(leverage, 1 - 1e-9), 1 - leverage, np.nan)
    least = residual_ss * 1e-12 or np.nan
    others_ss = np.maximum(residual_ss - residuals**2 / remaining, least)
    return residuals / np.sqrt(remaining * others_ss / (df - 1 if df > 1 else np.nan))


@lru_cache(maxsize=PATTERNS_KEPT)
def _effects(pattern: Pattern) -> list[tuple[Effect, ...]]:
    group = pattern.group
    return [
        (("period", group, period), ("treatment", code), ("group × treatment", group, code))
        for period, code in zip(pattern.periods, pattern.treatments, strict=True)
    ]


@lru_cache(maxsize=PATTERNS_KEPT)
def _design_matrix(pattern: Pattern, effects: tuple[Effect, ...]) -> Array:
    return np.array([[effect in row for effect in effects] for row in _effects(pattern)], float)


@lru_cache(maxsize=PATTERNS_KEPT)
def _centred_design(pattern: Pattern, effects: tuple[Effect, ...]) -> Array:
    design = _design_matrix(pattern, effects)
    return design - design.mean(axis=0)
