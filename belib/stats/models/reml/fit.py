"""Fit a mixed model by REML, and find the degrees of freedom of its estimate.

The fixed effects are sequence, period and treatment; with dosing groups, group by sequence and
period within group. A subject's effects on T and R have the covariance matrix G, and each treatment
has a within-subject variance. The structures are:

``unstructured``
    G is free, provided that each subject's covariance matrix is positive definite.
``fda``
    G is positive semi-definite: FA0(2), or equally CSH.
``ris``
    G = σ²B·J + (σ²D/2)·I, with both at least 0.
``random-subject``
    G = σ²B·J, and the treatments share one within-subject variance.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from belib.results import Array
from belib.stats.models.patterns import PatternStats, some_runs
from belib.stats.models.precision import kenward_roger, quadratic, sandwich, satterthwaite_df, sweep
from belib.stats.models.reml.likelihood import Likelihood, Sample
from belib.stats.models.reml.search import Problem, free_optimum, search, typical_likelihood
from belib.stats.models.reml.structures import COMPONENTS, STRUCTURES, layout_of

DF_METHODS = ("satterthwaite", "kenward-roger", "containment")

# Studies are fitted in chunks whose largest array holds about this many numbers.
_CHUNK_NUMBERS = 400_000
_ROUNDING_ERROR = 1e-6
# The slope of the deviance in the log of a vanishing variance: 0 at an optimum, else 1 or more.
_ENDLESS_FALL = 0.5


def infer(
    problem: Problem, phi: Array, optimum: Likelihood, df_method: str
) -> tuple[Array, Array, Array]:
    """The variance of δ̂, its degrees of freedom, and the covariance (5, 5, B) of θ̂.

    The covariance is the inverse observed information in φ, carried over to θ. On a boundary it
    therefore lets θ move only along that boundary, and Satterthwaite's df are those of SAS.
    Kenward and Roger's formulas use the expected information, and take no notice of a boundary.
    """
    structure = problem.structure
    jacobian = structure.jacobian(phi)
    hessian = sandwich(jacobian, optimum.hessian) + structure.curvature(optimum.gradient)
    covariance = _carried_inverse(hessian, jacobian, problem.held)
    variance = optimum.phi[-1, -1]
    if df_method == "containment":
        interaction = structure.loadings.shape[1] > 2
        return variance, _containment_df(problem.sample, interaction=interaction), covariance
    gradient = optimum.variance_gradient
    if df_method == "satterthwaite":
        return variance, satterthwaite_df(variance, gradient, covariance), covariance
    loadings = structure.loadings[..., None]
    # At a within-subject variance of zero, its information is lost in rounding.
    held = problem.held | ((phi == 0) & (problem.floor > 0))
    expected = _carried_inverse(sandwich(loadings, optimum.expected_hessian), loadings, held)
    return *kenward_roger(variance, gradient, optimum.variance_curvature, expected), covariance


def _carried_inverse(hessian: Array, jacobian: Array, held: Array) -> Array:
    inverse, _ = sweep(hessian, held)
    return 2 * sandwich(jacobian.swapaxes(0, 1), inverse)


def _containment_df(sample: Sample, *, interaction: bool) -> Array:
    """The df of the line of the ANOVA table against which treatment is tested.

    That line is subject by formulation if the structure has such a term, and otherwise the
    within-subject residual. Where nobody has both treatments it is the between-subject residual.
    """
    layout = sample.layout
    has_both = layout.has_both
    contrasts = np.eye(2) * ~layout.is_mean[:, None, None]
    differences = np.array([[1, -1], [-1, 1]]) * has_both[:, None, None]

    def residual_df(comparisons: Array, weights: Array) -> Array:
        return comparisons @ sample.pairs - (~sample.aliased_effects(weights)).sum(axis=0)

    replicates = layout.present.sum(axis=1) * ~layout.is_mean
    within = residual_df(replicates + has_both, contrasts + differences)
    df = within - residual_df(replicates, contrasts) if interaction else within
    df = np.where(has_both @ sample.pairs > 0, df, sample.residual_df - within)
    return np.where(df > 0, df, np.nan)


@dataclass(frozen=True, eq=False)
class RemlFit:
    """The fits of one structure to B studies. A study that failed has NaN for every figure."""

    estimate: Array
    se: Array
    df: Array
    n: Array
    reference_mean: Array  # adjusted, with equal weight on each sequence and period
    minus2_reml: Array
    parameters: Array  # how many variance parameters the design identifies
    identified: Array  # whether the design can estimate δ and its SE
    converged: Array
    binding: Array  # (k, B) which of the structure's ``boundaries`` the optimum lies on
    _theta: Array  # (5, B), with any component that is not identified held at zero
    _covariance: Array  # (5, 5, B)
    _unseen: Array  # (5, k, B) the changes in θ that the design cannot detect

    @property
    def boundary(self) -> Array:
        """Whether the optimum lies on the edge of what the structure allows."""
        return np.count_nonzero(self.binding, axis=0) > 0

    @property
    def aic(self) -> Array:
        """Akaike's criterion, counting the variance parameters."""
        return self.minus2_reml + 2 * self.parameters

    @property
    def bic(self) -> Array:
        """Schwarz's criterion, with the number of subjects as the sample size."""
        return self.minus2_reml + np.log(np.maximum(self.n, 1)) * self.parameters

    def combination(self, **weights: ArrayLike) -> tuple[Array, Array]:
        """A weighted sum of ``COMPONENTS`` and its variance; NaN if the sum is not estimable."""
        vector = np.zeros_like(self._theta)
        for name, weight in weights.items():
            vector += np.array(COMPONENTS[name])[:, None] * np.asarray(weight)
        vector[:, ~self._estimable(vector)] = np.nan
        return (vector * self._theta).sum(axis=0), quadratic(self._covariance, vector)

    def components(self) -> dict[str, Array]:
        """The variance components by name; NaN where not estimable."""
        values = np.einsum("cmb,mb->cb", self._weights, self._theta)
        return dict(zip(COMPONENTS, values, strict=True))

    def covariance(self) -> Array:
        """The covariance matrices (B, 8, 8) of ``components``, in that order."""
        weights = self._weights
        return np.einsum("cmb,mnb,dnb->bcd", weights, self._covariance, weights)

    @cached_property
    def _weights(self) -> Array:
        vectors = np.array(list(COMPONENTS.values()), dtype=float)[..., None]
        return np.array([np.where(self._estimable(vector), vector, np.nan) for vector in vectors])

    def _estimable(self, vector: Array) -> Array:
        drift = np.einsum("mb,mkb->kb", vector, self._unseen)
        return abs(drift).max(axis=0) <= _ROUNDING_ERROR * abs(vector).max(axis=0)


def fit_reml(
    stats: PatternStats, structure: str, df_method: str | None = "satterthwaite"
) -> RemlFit:
    """Fit one of ``STRUCTURES`` to each study.

    ``df_method`` is one of ``DF_METHODS``. None saves time by leaving the df and the covariance of
    the components as NaN.
    """
    return fit_structures(stats, [structure], df_method)[structure]


def fit_structures(
    stats: PatternStats, structures: Iterable[str], df_method: str | None = "satterthwaite"
) -> dict[str, RemlFit]:
    """Fit several structures, sharing the work that they have in common."""
    parts: dict[str, list[RemlFit]] = {name: [] for name in structures}
    # A study that cannot be fitted runs into NaN or infinity, and is flagged at the end.
    with np.errstate(all="ignore"):
        for chunk in _chunks(stats):
            typical = typical_likelihood(Sample.of(chunk))
            needed = {"unstructured", *parts}
            problems = {name: Problem.of(typical, STRUCTURES[name]) for name in needed}
            free = free_optimum(problems["unstructured"])
            for name, fits in parts.items():
                fits.append(_describe(problems[name], search(problems[name], free).psi, df_method))
    return {name: _joined(fits) for name, fits in parts.items()}


def _chunks(stats: PatternStats) -> Iterator[PatternStats]:
    cells, _, effects = layout_of(tuple(block.pattern for block in stats)).design.shape
    size = len(stats[0].mean)
    pieces = -(-size // max(_CHUNK_NUMBERS // (5 * max(effects**2, 4 * cells)), 1))
    for piece in range(pieces):
        yield some_runs(stats, slice(piece * size // pieces, (piece + 1) * size // pieces))


def _joined(fits: list[RemlFit]) -> RemlFit:
    columns = ([getattr(fit, field.name) for fit in fits] for field in fields(RemlFit))
    return RemlFit(*(np.concatenate(column, axis=-1) for column in columns))


def _describe(problem: Problem, psi: Array, df_method: str | None) -> RemlFit:
    sample = problem.sample
    phi, binding = problem.settle(psi)
    theta = problem.theta(phi)
    optimum = Likelihood(sample, theta)
    variance, df, covariance = optimum.phi[-1, -1], np.array(np.nan), np.full((5, 5, 1), np.nan)
    if df_method is not None:
        variance, df, covariance = infer(problem, phi, optimum, df_method)
    converged = np.isfinite(psi).all(axis=0) & np.isfinite(optimum.deviance) & (variance > 0)
    if binding.any():
        # Replicates that agree exactly let the deviance fall without end as a variance vanishes.
        falling = (problem.structure.loadings.T @ optimum.gradient) * problem.floor
        converged &= falling.max(axis=0) < _ENDLESS_FALL
    reference_mean = sample.layout.reference_weights @ optimum.beta

    def figure(values: Array) -> Array:
        return np.where(converged, values, np.nan)

    def each(values: Array) -> Array:
        return np.broadcast_to(values, (*values.shape[:-1], sample.size))

    return RemlFit(
        estimate=figure(optimum.beta[-1]),
        se=figure(np.sqrt(variance)),
        df=figure(df),
        n=each(sample.subjects.astype(int)),
        reference_mean=figure(np.where(sample.redundant.any(axis=0), np.nan, reference_mean)),
        minus2_reml=figure(optimum.deviance + sample.deviance_constant),
        parameters=each((~problem.held).sum(axis=0)),
        identified=each(problem.identified),
        converged=converged,
        binding=converged & binding,
        _theta=figure(theta),
        _covariance=figure(covariance),
        _unseen=each(problem.unseen),
    )
