"""The individual and population criteria: their values, their precision and their upper bounds.

Each has the form (δ² + var_test − var_reference) / max(var_reference, σ0²) ≤ θ:

============  =====================  =================
criterion     ``var_test``           ``var_reference``
============  =====================  =================
individual    σ²D + σ²WT             σ²WR
population    σ²TT = σ²BT + σ²WT     σ²TR = σ²BR + σ²WR
============  =====================  =================

Multiplying out the denominator gives the linearised criterion, which must be at most 0.

The variance part of a linearised criterion is a weighted sum of mean squares. The weights follow
from how much within-subject variance each mean square holds, so one formula serves every design.

These are Theorems 3.3, 3.4, 4.1 and 4.3 of Patterson's thesis, at the estimates. They are exact in
complete studies with balanced periods, and close otherwise.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from belib.results import Array, Interval, Seed
from belib.stats.criteria.howe import mean_component, upper_bound, variance_component
from belib.stats.criteria.tost import ALPHA, LIMITS, within_limits
from belib.stats.models.moments import Difference, MeanSquare, Moments
from belib.stats.models.patterns import Pattern, Subjects
from belib.stats.models.precision import divide_or_nan
from belib.stats.models.reml.fit import RemlFit, fit_reml
from belib.stats.models.sampling import Parameters, bootstrap

SCALINGS = ("mixed", "reference", "constant")
# The σD held to be large enough to matter: Hauck and others (2000), as cited by Patterson.
LARGE_INTERACTION = 0.15

# With fewer df the sample eigenvalues are too far apart, and the bound's size reaches 7–9%.
CORRELATED_MINIMUM_DF = 4
_NO_WEIGHT = 1e-9
_NOT_GIVEN = MeanSquare(np.array(np.nan), *np.zeros(4))

# The structure behind both bounds.
FREE = "unstructured"
RESAMPLES = 2000
LEAST_RESAMPLES = 200


@dataclass(frozen=True)
class Criterion:
    """A criterion, with the ratio limit, variance allowance and changeover SD of its goalpost.

    A study passes if its bound is at most 0, and its estimated ratio is within any ``limits``.
    """

    kind: str
    limit: float
    allowance: float
    changeover: float
    limits: Interval | None = LIMITS

    @property
    def goalpost(self) -> float:
        """θ = (ln² limit + allowance) / σ0²."""
        return (math.log(self.limit) ** 2 + self.allowance) / self.changeover**2

    def weights(self, test: ArrayLike = 0, reference: ArrayLike = 0) -> dict[str, ArrayLike]:
        """Each variance component's weight in test·``var_test`` + reference·``var_reference``."""
        if self.kind == "individual":
            return {"var_d": test, "var_wt": test, "var_wr": reference}
        return {"var_total_t": test, "var_total_r": reference}

    def scales(self, var_reference: ArrayLike, scaling: str = "mixed") -> Array:
        """Whether the denominator is the reference's variance, rather than the constant σ0²."""
        if scaling == "mixed":
            return np.greater(var_reference, self.changeover**2)
        return np.full(np.shape(var_reference), scaling == "reference")

    def at(
        self,
        delta: ArrayLike,
        var_test: ArrayLike,
        var_reference: ArrayLike,
        scaling: str = "mixed",
    ) -> "Value":
        """The criterion at these parameters, or at estimates of them."""
        parameters = np.asarray(delta), np.asarray(var_test), np.asarray(var_reference)
        return Value(self, *parameters, self.scales(var_reference, scaling))

    def true_value(self, truth: Parameters, scaling: str = "mixed") -> "Value":
        """The criterion in the population that a simulation draws from."""
        if self.kind == "individual":
            return self.at(truth.delta, truth.var_d + truth.var_wt, truth.var_wr, scaling)
        totals = truth.var_bt + truth.var_wt, truth.var_br + truth.var_wr
        return self.at(truth.delta, *totals, scaling)


INDIVIDUAL = Criterion("individual", limit=LIMITS.high, allowance=0.05, changeover=0.2)
POPULATION = Criterion("population", limit=LIMITS.high, allowance=0.02, changeover=0.2)
IN_VITRO = Criterion("population", limit=1.11, allowance=0.01, changeover=0.1, limits=None)
CRITERIA = {"ibe": INDIVIDUAL, "pbe": POPULATION}


@dataclass(frozen=True, eq=False)
class Value:
    """A criterion at given parameters. ``scaled`` is true under reference scaling."""

    criterion: Criterion
    delta: Array
    var_test: Array
    var_reference: Array
    scaled: Array

    def rescaled(self, scaled: ArrayLike) -> "Value":
        """The same parameters under another scaling."""
        return replace(self, scaled=np.asarray(scaled))

    @property
    def denominator(self) -> Array:
        """The reference's variance, or σ0²."""
        return np.where(self.scaled, self.var_reference, self.criterion.changeover**2)

    @property
    def reference_weight(self) -> Array:
        """How many times the linearised criterion subtracts the reference's variance."""
        return np.where(self.scaled, 1 + self.criterion.goalpost, 1.0)

    @property
    def distance(self) -> Array:
        """The numerator."""
        return self.delta**2 + self.var_test - self.var_reference

    @property
    def metric(self) -> Array:
        """The criterion itself, to compare with the goalpost."""
        return divide_or_nan(self.distance, self.denominator)

    @property
    def linearised(self) -> Array:
        """The linearised criterion, to compare with 0."""
        return self.distance - self.criterion.goalpost * self.denominator

    @property
    def largest_ratio(self) -> Array:
        """The largest ratio of means that these variances allow; NaN if they allow none."""
        room = self.delta**2 - self.linearised
        return np.exp(np.sqrt(np.where(room < 0, np.nan, room)))


@dataclass(frozen=True, eq=False)
class Bound:
    """The plug-in ``value`` of a criterion, with an upper confidence bound of its linearised form.

    ``se`` is that of δ̂. A study that cannot support the bound has NaN, and does not pass.
    """

    value: Value
    se: Array
    upper_bound: Array

    @property
    def unbiased(self) -> Array:
        """The linearised criterion, less the Var(δ̂) by which δ̂² overestimates δ²."""
        return self.value.linearised - self.se**2

    @property
    def bound_passed(self) -> Array:
        """Whether the bound is at most 0."""
        return self.upper_bound <= 0

    @property
    def ratio_passed(self) -> Array:
        """Whether the estimated ratio lies within the criterion's limits, if it has any."""
        ratio = np.exp(self.value.delta)
        return within_limits(ratio, ratio, self.value.criterion.limits or (0, np.inf))

    @property
    def passed(self) -> Array:
        """Whether both conditions hold."""
        return self.bound_passed & self.ratio_passed


@dataclass(frozen=True, eq=False, kw_only=True)
class ReportedMoments:
    """The attributes of ``Moments`` that the bounds read, when they come from elsewhere."""

    delta: Difference
    var_wt: MeanSquare
    var_wr: MeanSquare
    var_i: MeanSquare = _NOT_GIVEN
    var_mean_t: MeanSquare = _NOT_GIVEN
    var_mean_r: MeanSquare = _NOT_GIVEN
    means: MeanSquare = _NOT_GIVEN


AnyMoments = Moments | ReportedMoments


class Term(NamedTuple):
    """A mean square's contributions to ``var_test`` and ``var_reference``, and its df."""

    label: str
    test: Array
    reference: Array
    df: Array


class Part(NamedTuple):
    """A mean square times its weight in the linearised criterion, and its df."""

    weighted: Array
    df: Array


def hyslop_bound(
    criterion: Criterion, moments: AnyMoments, alpha: float = ALPHA, scaling: str = "mixed"
) -> Bound:
    """The FDA's bound, which takes every mean square to be independent of the others."""
    used = terms(criterion, moments)
    value = _value(criterion, moments.delta, used, scaling)
    return _bound(value, moments.delta, weighted_parts(value, used), alpha)


def correlated_bound(
    criterion: Criterion, moments: AnyMoments, alpha: float = ALPHA, scaling: str = "mixed"
) -> Bound:
    """The population bound that allows for the correlation of a subject's means on T and R.

    It needs a crossover. In parallel groups there is no correlation, and ``hyslop_bound`` serves.
    """
    value = _value(criterion, moments.delta, paired_terms(moments), scaling)
    return _bound(value, moments.delta, uncorrelated_parts(value, moments), alpha)


def terms(criterion: Criterion, moments: AnyMoments) -> list[Term]:
    """The mean squares of the FDA's bound."""
    if criterion.kind == "population":
        return _population_terms(moments, moments.var_mean_t, moments.var_mean_r)
    return [
        *_term("difference of means", moments.var_i, test=1),
        *_term("within test", moments.var_wt, test=1 - moments.var_i.share_t),
        *_term("within reference", moments.var_wr, test=-moments.var_i.share_r, reference=1),
    ]


def paired_terms(moments: AnyMoments) -> list[Term]:
    """The population terms, with both variances of means from the subjects who have both."""
    means = moments.means
    test, reference = (means._replace(value=means.value[..., i, i]) for i in (0, 1))
    return _population_terms(moments, test, reference)


def weighted_parts(value: Value, terms: list[Term]) -> list[Part]:
    """Each term as it enters the linearised criterion."""
    weight = value.reference_weight
    return [Part(term.test - weight * term.reference, term.df) for term in terms]


def uncorrelated_parts(value: Value, moments: AnyMoments) -> list[Part]:
    """The population parts, with the eigenvalues of diag(1, −k)·S for the two correlated ones.

    s²T − k·s²R is distributed as λ₁χ²/ν + λ₂χ²/ν with independent χ², where the λ are the
    eigenvalues at the true covariance matrix.
    """
    test, reference, *within = weighted_parts(value, paired_terms(moments))
    weight = value.reference_weight
    trace = test.weighted + reference.weighted
    squared_gap = (test.weighted - reference.weighted) ** 2
    gap = np.sqrt(np.maximum(squared_gap - 4 * weight * moments.means.value[..., 0, 1] ** 2, 0))
    gap = np.where(test.df < CORRELATED_MINIMUM_DF, np.nan, gap)
    return [Part((trace + gap) / 2, test.df), Part((trace - gap) / 2, test.df), *within]


def _population_terms(moments: AnyMoments, test: MeanSquare, reference: MeanSquare) -> list[Term]:
    return [
        *_term("means on test", test, test=1),
        *_term("means on reference", reference, reference=1),
        *_term("within test", moments.var_wt, test=1 - test.share_t),
        *_term("within reference", moments.var_wr, reference=1 - reference.share_r),
    ]


def _term(
    label: str, square: MeanSquare, test: ArrayLike = 0, reference: ArrayLike = 0
) -> list[Term]:
    """The term, unless no study gives it weight: a product given once needs no replicates."""
    test, reference = np.asarray(test), np.asarray(reference)
    unused = np.abs(test) + np.abs(reference) < _NO_WEIGHT
    if unused.all():
        return []
    value = np.where(unused, 0, square.value)
    return [Term(label, test * value, reference * value, np.where(unused, 1, square.df))]


def _value(criterion: Criterion, delta: Difference, terms: list[Term], scaling: str) -> Value:
    var_test, var_reference = sum(t.test for t in terms), sum(t.reference for t in terms)
    return criterion.at(delta.estimate, var_test, var_reference, scaling)


def _bound(value: Value, delta: Difference, parts: list[Part], alpha: float) -> Bound:
    total = upper_bound(
        mean_component(delta.estimate, delta.se, delta.df, alpha),
        *(variance_component(part.weighted, part.df, alpha) for part in parts),
    )
    constant = np.where(value.scaled, 0.0, value.criterion.goalpost * value.criterion.changeover**2)
    return Bound(value, delta.se, total - constant)


def moment_variances(
    value: Value, moments: AnyMoments, used: list[Term], se_df: Array
) -> tuple[Array, Array]:
    """The variances of the plug-in linearised criterion, and of that less SE², on ``se_df`` df."""
    delta, parts = moments.delta, weighted_parts(value, used)
    plug_in = 2 * delta.se**4 + 4 * (delta.estimate * delta.se) ** 2
    plug_in = plug_in + sum(2 * part.weighted**2 / part.df for part in parts)
    # with_se is the covariance of the plug-in estimate with SE².
    if value.criterion.kind == "individual":
        with_se = 2 * delta.se**2 * parts[0].weighted / parts[0].df
    elif not moments.means.n.any():
        arms = zip(parts, (moments.var_mean_t, moments.var_mean_r), strict=False)
        with_se = sum(2 * part.weighted * arm.value / arm.n / part.df for part, arm in arms)
    else:
        test, reference = parts[:2]
        weight, means = value.reference_weight, moments.means
        covariance = means.value[..., 0, 1]
        plug_in = plug_in - 4 * weight * covariance**2 * means.df / (test.df * reference.df)
        with_test = (means.value[..., 0, 0] - covariance) ** 2 / test.df
        with_reference = (means.value[..., 1, 1] - covariance) ** 2 / reference.df
        with_se = 2 * delta.se**2 / moments.var_i.value * (with_test - weight * with_reference)
    unbiased = plug_in + 2 * delta.se**4 / se_df - 2 * with_se
    return np.where(plug_in < 0, np.nan, plug_in), np.where(unbiased < 0, np.nan, unbiased)


def unbiased_metric(bound: Bound, moments: AnyMoments) -> Array:
    """The criterion in ratio form without its bias; NaN where no such estimate is known.

    Under reference scaling that takes a denominator independent of the rest, as s²WR is. Then
    (ν − 2)/ν divided by s²WR is unbiased for 1/σ²WR.
    """
    value = bound.value
    constant = bound.unbiased / value.criterion.changeover**2 + value.criterion.goalpost
    if value.criterion.kind != "individual":
        return np.where(value.scaled, np.nan, constant)
    own_share = 1 + moments.var_i.share_r
    rest = value.distance - bound.se**2 + own_share * value.var_reference
    df = np.where((moments.var_wr.df > 2) & (value.var_reference > 0), moments.var_wr.df, np.nan)
    scaled = (df - 2) / (df * value.var_reference) * rest - own_share
    return np.where(value.scaled, scaled, constant)


def fitted_value(criterion: Criterion, fit: RemlFit, scaling: str = "mixed") -> Value:
    """The criterion at the REML estimates."""
    var_test, _ = fit.combination(**criterion.weights(test=1))
    var_reference, _ = fit.combination(**criterion.weights(reference=1))
    return criterion.at(fit.estimate, var_test, var_reference, scaling)


def asymptotic_variance(value: Value, fit: RemlFit) -> Array:
    """The delta-method variance of the linearised criterion: 4δ²·Var(δ̂) + w′Σw."""
    _, of_components = fit.combination(**value.criterion.weights(1, -value.reference_weight))
    return 4 * (fit.estimate * fit.se) ** 2 + np.where(of_components < 0, np.nan, of_components)


def asymptotic_bound(
    criterion: Criterion, fit: RemlFit, alpha: float = ALPHA, scaling: str = "mixed"
) -> Bound:
    """The estimate plus a normal quantile times its standard error."""
    value = fitted_value(criterion, fit, scaling)
    margin = special.ndtri(1 - alpha) * np.sqrt(asymptotic_variance(value, fit))
    return Bound(value, fit.se, value.linearised + margin)


def resampled_values(
    criterion: Criterion, subjects: Mapping[Pattern, Subjects], resamples: int, rng: Seed
) -> Value:
    """The criterion in each bootstrap resample of one study; NaN where the fit fails."""
    fits = (fit_reml(stats, FREE, df_method=None) for stats in bootstrap(subjects, resamples, rng))
    chunks = (fitted_value(criterion, fit) for fit in fits)
    columns = [(value.delta, value.var_test, value.var_reference) for value in chunks]
    delta, var_test, var_reference = np.hstack(columns)
    return criterion.at(delta, var_test, var_reference)


def bootstrap_bound(
    fit: RemlFit, resampled: Value, alpha: float = ALPHA, scaling: str = "mixed"
) -> Bound:
    """The percentile bound of the one study in ``fit``, whose scaling every resample keeps."""
    value = fitted_value(resampled.criterion, fit, scaling)
    limit = percentile_limit(resampled.rescaled(value.scaled).linearised, alpha)
    return Bound(value, fit.se, np.where(np.isfinite(value.linearised), limit, np.nan))


def percentile_limit(draws: Array, alpha: float) -> float:
    """A resample whose fit failed counts as the worst there could be. Too many give NaN."""
    limit = np.quantile(np.where(np.isnan(draws), np.inf, draws), 1 - alpha, method="higher")
    return float(limit) if np.isfinite(limit) else np.nan
