"""The random-subject model of a crossover: its rows, and its posterior by quadrature.

Given the variances, the fixed effects are normal and integrate out exactly. What is left is a
smooth density of the two log variances, which the trapezoidal rule integrates to many decimals.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from belib.errors import Refusal
from belib.results import Array, percent
from belib.stats.bayes.distributions import NormalMixture, StandardDeviation

DELTA = "delta"

GAMMA_SHAPE = GAMMA_RATE = 0.001

# The grid covers every point whose log density is within this of the highest.
_DEPTH = 32.0
_FIRST_NODES, _MOST_NODES = 33, 1025
# The error of the trapezoidal rule is about squared when its step is halved.
_HALF_GRID_TOLERANCE = 1e-4
_CHUNK = 2_000_000

LogDensity = Callable[[Array, Array], Array]
# Each has a mean, an sd, density(x), cdf(x) and quantile(p).
Marginal = NormalMixture | StandardDeviation


@dataclass(frozen=True, eq=False)
class Visits:
    """One row for each observed period of each subject.

    ``x`` has a column for each of ``effects``, with the treatment last. ``y`` has a column of
    log values for each endpoint, NaN where missing. ``subject`` counts from 0. A subject's rows
    are adjacent, and subjects with fewer rows come first.
    """

    effects: tuple[str, ...]
    x: Array
    y: Array
    subject: Array

    @cached_property
    def visits(self) -> Array:
        """The number of rows of each subject."""
        return np.bincount(self.subject)

    @cached_property
    def first_rows(self) -> Array:
        """The first row of each subject."""
        return np.cumsum(self.visits) - self.visits

    def subject_means(self, values: Array) -> Array:
        """Average an array of shape (..., rows, columns) within each subject."""
        return np.add.reduceat(values, self.first_rows, axis=-2) / self.visits[:, None]

    def within(self, values: Array) -> Array:
        """Subtract each subject's mean from an array of shape (rows, columns)."""
        return values - self.subject_means(values)[self.subject]

    def observed(self, endpoints: Sequence[int]) -> "Visits":
        """The rows that hold all of these endpoints, and only those endpoints."""
        y = self.y[:, list(endpoints)]
        kept = ~np.isnan(y).any(axis=1)
        return ordered_layout(self.effects, self.x[kept], y[kept], self.subject[kept])

    def within_residuals(self) -> tuple[Array, int]:
        """The residuals of the fit with a fixed effect for each subject, and their df."""
        x, y = self.within(self.x), self.within(self.y)
        coefficients, _, rank, _ = np.linalg.lstsq(x, y, rcond=1e-9)
        return y - x @ coefficients, len(y) - len(self.visits) - int(rank)


def ordered_layout(effects: tuple[str, ...], x: Array, y: Array, subject: Array) -> Visits:
    """These rows in the order that a layout has, with their subjects counted from 0."""
    order = np.lexsort((subject, np.bincount(subject, minlength=1)[subject]))
    subject = subject[order]
    renumbered = np.cumsum(np.diff(subject, prepend=subject[:1]) != 0)
    return Visits(effects, x[order], y[order], renumbered)


def _gamma(var_w: Array, var_b: Array, periods: int) -> Array:
    return -GAMMA_SHAPE * np.log(var_w * var_b) - GAMMA_RATE * (1 / var_w + 1 / var_b)


def _jeffreys(var_w: Array, var_b: Array, periods: int) -> Array:
    return np.log(var_b / (var_w + periods * var_b))


def _half_cauchy(var_w: Array, var_b: Array, periods: int) -> Array:
    return 0.5 * np.log(var_w * var_b) - np.log1p(var_w) - np.log1p(var_b)


class VariancePrior(NamedTuple):
    """The log density of (ln σ²W, ln σ²B) up to a constant, and its description."""

    log_density: Callable[[Array, Array, int], Array]
    in_words: str


VARIANCE_PRIORS = {
    "gamma": VariancePrior(_gamma, "Gamma(0.001, 0.001) for both precisions"),
    "jeffreys": VariancePrior(_jeffreys, "Jeffreys's prior for the variances"),
    "half-cauchy": VariancePrior(
        _half_cauchy, "half-Cauchy with scale 1 for both standard deviations"
    ),
}


class Integral(NamedTuple):
    """The function exp(log_height − precision·(δ − centre)²/2) of δ, for each pair of variances."""

    log_height: Array
    centre: Array
    precision: Array

    def times(self, other: "Integral") -> "Integral":
        precision = self.precision + other.precision
        share, gap = other.precision / precision, other.centre - self.centre
        log_height = self.log_height + other.log_height - 0.5 * self.precision * share * gap**2
        return Integral(log_height, self.centre + share * gap, precision)

    def power(self, exponent: float) -> "Integral":
        return Integral(exponent * self.log_height, self.centre, exponent * self.precision)


class StudyFit:
    """One endpoint of one study, reduced to a few rows for each stratum of variation.

    Deviations from a subject's mean have the variance σ²W. The mean of k values, times √k, has
    the variance σ²W + kσ²B. So the within-subject stratum is the case k = 0.
    """

    def __init__(self, layout: Visits) -> None:
        self.effects = layout.effects
        self.observations = len(layout.y)
        self.periods = int(layout.visits.max())
        residuals, self.df = layout.within_residuals()
        self.rough_variance = float(np.sum(residuals**2) / self.df)

        table = np.column_stack([layout.x, layout.y])
        means = layout.subject_means(table)
        self.sizes = {0: len(table) - len(means)}
        roots = {0: np.linalg.qr(layout.within(table), mode="r")}
        for k in np.unique(layout.visits).tolist():
            self.sizes[k] = int(np.sum(layout.visits == k))
            roots[k] = np.linalg.qr(np.sqrt(k) * means[layout.visits == k], mode="r")
        self.rows = np.vstack(list(roots.values()))
        self.row_k = np.concatenate([np.full(len(root), k) for k, root in roots.items()])

    def root(self, var_w: Array, var_b: Array) -> Array:
        """The triangular factor of the weighted least-squares problem, with the response last.

        A QR factor stays accurate where the normal equations would not: when σ²W is many
        orders of magnitude below σ²B.
        """
        sds = np.sqrt(var_w[:, None] + self.row_k * var_b[:, None])
        return np.asarray(np.linalg.qr(self.rows / sds[:, :, None], mode="r"))

    def evidence(self, var_w: Array, var_b: Array) -> Integral:
        """The likelihood of δ, with the other fixed effects integrated out under a flat prior."""
        root = self.root(var_w, var_b)
        diagonal = np.diagonal(root, axis1=1, axis2=2)
        log_det = sum(size * np.log(var_w + k * var_b) for k, size in self.sizes.items())
        log_height = -0.5 * (log_det + diagonal[:, -1] ** 2)
        log_height -= np.log(np.abs(diagonal[:, :-2])).sum(axis=1)
        return Integral(log_height, root[:, -2, -1] / diagonal[:, -2], diagonal[:, -2] ** 2)

    def effects_given(self, var_w: Array, var_b: Array, delta: Integral) -> tuple[Array, Array]:
        """The posterior mean and variance of every fixed effect, given the variances."""
        root = self.root(var_w, var_b)
        # δ's row carries all that is known of δ, so the posterior can simply take its place.
        root[:, -2, -2] = np.sqrt(delta.precision)
        root[:, -2, -1] = root[:, -2, -2] * delta.centre
        inverse = np.linalg.inv(root[:, :-1, :-1])
        return (inverse @ root[:, :-1, -1:])[:, :, 0], np.sum(inverse**2, axis=2)


@dataclass(frozen=True)
class Prior:
    """A prior for the variances, a normal prior for δ (flat without ``sd``), and a pilot study."""

    variances: str = "gamma"
    mean: float = 0.0
    sd: float | None = None
    pilot: StudyFit | None = None
    pilot_weight: float = 1.0

    def __str__(self) -> str:
        ratio = "flat for the log ratio"
        if self.sd:
            centre = percent(np.exp(self.mean), 1)
            ratio = f"normal for the log ratio, centred on a ratio of {centre} with SD {self.sd:g}"
        parts = [ratio, VARIANCE_PRIORS[self.variances].in_words]
        if self.pilot:
            parts.append(f"updated by a pilot study with weight {self.pilot_weight:g}")
        return "; ".join(parts)


def integrate(study: StudyFit, prior: Prior) -> tuple[NormalMixture, dict[str, Marginal]]:
    """The marginal posterior of δ, and by name those of every fixed effect and of both SDs."""

    def about_delta(var_w: Array, var_b: Array) -> Integral:
        evidence = study.evidence(var_w, var_b)
        if prior.pilot:
            evidence = evidence.times(prior.pilot.evidence(var_w, var_b).power(prior.pilot_weight))
        if prior.sd:
            evidence = evidence.times(Integral(*np.array([0, prior.mean, prior.sd**-2])))
        return evidence

    def log_density(var_w: Array, var_b: Array) -> Array:
        evidence = about_delta(var_w, var_b)
        log_prior = VARIANCE_PRIORS[prior.variances].log_density(var_w, var_b, study.periods)
        return log_prior + evidence.log_height - 0.5 * np.log(evidence.precision)

    def effects(var_w: Array, var_b: Array) -> Array:
        return np.stack(study.effects_given(var_w, var_b, about_delta(var_w, var_b)), axis=1)

    def on_grid(u: Array, v: Array) -> Array:
        var_w, var_b = np.exp(np.meshgrid(u, v, indexing="ij")).reshape(2, -1)
        return _in_chunks(log_density, var_w, var_b, study.rows.size).reshape(len(u), len(v))

    size = study.observations + (prior.pilot.observations if prior.pilot else 0)
    u, v, log_mass = _refine(on_grid, _locate(on_grid, np.log(study.rough_variance), size))
    i, j = np.nonzero(log_mass > log_mass.max() - _DEPTH)
    weights = special.softmax(log_mass[i, j])
    moments = _in_chunks(effects, np.exp(u[i]), np.exp(v[j]), study.rows.size)
    mixtures = [NormalMixture(weights, mean, np.sqrt(variance)) for mean, variance in moments.T]
    marginals: dict[str, Marginal] = dict(zip(study.effects, mixtures, strict=True))
    marginals["sd_within"] = StandardDeviation(u, special.logsumexp(log_mass, axis=1))
    marginals["sd_between"] = StandardDeviation(v, special.logsumexp(log_mass, axis=0))
    return mixtures[-1], marginals


def _in_chunks(function: LogDensity, var_w: Array, var_b: Array, size: int) -> Array:
    step = max(1, _CHUNK // size)
    starts = range(0, len(var_w), step)
    return np.concatenate([function(var_w[i : i + step], var_b[i : i + step]) for i in starts])


def _locate(on_grid: LogDensity, rough: float, observations: int) -> Array:
    """Shrink a huge box of log variances until it just holds the posterior."""
    box = np.array([[rough - 15, 35], [rough - 80, 45]])
    while True:
        axes = np.linspace(box[:, 0], box[:, 1], _FIRST_NODES, axis=1)
        log_mass = on_grid(*axes)
        log_mass -= log_mass.max()
        # A narrow peak may hide between two nodes, and be higher than either by this much. A
        # prior in conflict with the data makes a second peak, but only along σ²W.
        half_step = (axes[0, 1] - axes[0, 0]) / 2
        hidden = observations / 2 * (np.expm1(-half_step) + half_step)
        kept = log_mass > -_DEPTH - hidden
        smaller = np.array([_span(axes[0], kept.any(axis=1)), _span(axes[1], kept.any(axis=0))])
        if np.all(np.diff(smaller) > 0.9 * np.diff(box)):
            return smaller
        box = smaller


def _span(nodes: Array, kept: Array) -> tuple[float, float]:
    first, last = np.flatnonzero(kept)[[0, -1]]
    return nodes[max(first - 1, 0)], nodes[min(last + 1, len(nodes) - 1)]


def _refine(on_grid: LogDensity, box: Array) -> tuple[Array, Array, Array]:
    """Halve the step along each axis until half of the nodes would nearly have been enough."""
    counts = np.array([2 * _FIRST_NODES - 1] * 2)
    while counts.max() <= _MOST_NODES:
        u, v = (np.linspace(box[axis, 0], box[axis, 1], counts[axis]) for axis in (0, 1))
        log_mass = on_grid(u, v)
        mass = special.softmax(log_mass)
        coarse = np.array([_roughness(mass), _roughness(mass.T)]) > _HALF_GRID_TOLERANCE
        if not coarse.any():
            return u, v, log_mass
        counts = np.where(coarse, 2 * counts - 1, counts)
    raise Refusal.too_few(
        "The posterior of the variances could not be integrated accurately. This happens when "
        "very few subjects have two values beside very many with one, or when a prior contradicts "
        "the data. Analyse the subjects with both treatments, under the default prior."
    )


def _roughness(mass: Array) -> float:
    """The amplitude of the fastest wave that the grid can carry along its first axis."""
    return float(np.abs(np.fft.rfft(mass, axis=0)[-1]).sum())
