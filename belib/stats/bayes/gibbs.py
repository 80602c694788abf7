"""The Gibbs sampler of several endpoints at once, and the prior of their log ratios.

Every array has the chain as its first axis, so all chains advance in the same NumPy calls. The
fixed effects, the cluster means and the cluster labels are drawn with the subject effects
integrated out, which makes successive draws of the treatment effects nearly independent. Only
Cholesky factors are used: unlike eigenvectors they are unique, so a seed means the same anywhere.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from belib.checks import check_number
from belib.errors import Refusal
from belib.progress import PATIENCE, progress_bar
from belib.results import Array, Interval
from belib.stats.bayes.crossover import Visits

CLUSTERS = 5
# The concentration α takes these values, which are evenly spaced in its logarithm.
CONCENTRATIONS = np.geomspace(1e-3, 30, 48)
# While one cluster holds everybody, the data say nothing of the cluster means' covariance, and it
# roams its heavy-tailed prior until the arithmetic fails. So that prior is cut off at this trace.
MOST_AMONG_CLUSTERS = 1000

# Reweighting that leaves less than this share of the draws' worth gives way to a new run.
_LEAST_EFFICIENCY = 0.25


@dataclass(frozen=True, eq=False)
class JointPrior:
    """The treatment effects are N(0, ``delta_covariance``), and other fixed effects are flat.

    Each covariance matrix is inverse Wishart, with ``df`` degrees of freedom and the scale matrix
    ``scale``·I. With ``clusters`` at 0 the subject effects are normal. Otherwise their
    concentration is exponential with mean 1.
    """

    delta_covariance: Array
    scale: float
    df: float
    clusters: int = 0


class Draws(NamedTuple):
    """The draws, each with the leading axes (chain, draw). The normal model has one cluster."""

    effects: Array
    within: Array
    between: Array
    cluster_means: Array
    weights: Array
    occupied: Array

    @property
    def delta(self) -> Array:
        """The treatment effects, with shape (chain, draw, endpoint)."""
        return self.effects[:, :, -1]


@dataclass(frozen=True, eq=False)
class SamplerRun:
    """All that is needed to run the sampler, and to run it again."""

    layout: Visits
    prior: JointPrior
    chains: int
    draws: int
    seed: int
    progress: bool | None = None

    def sample(self) -> Draws:
        """Run the chains, after a warm-up of a quarter as many draws."""
        state = Chains(self.layout, self.prior, self.chains, np.random.default_rng(self.seed))
        kept = Draws(*(np.empty((self.chains, self.draws, *x.shape[1:])) for x in state.current()))
        steps = range(-(self.draws // 4), self.draws)
        with progress_bar(len(steps), self.progress, unit="draw", delay=PATIENCE) as count:
            for draw in steps:
                try:
                    state.step()
                except np.linalg.LinAlgError:
                    raise Refusal.data(
                        "The sampler met a covariance matrix too near singular to compute with. "
                        "Raise covariance_scale, or use fewer endpoints."
                    ) from None
                if draw >= 0:
                    for store, part in zip(kept, state.current(), strict=True):
                        store[:, draw] = part
                count(1)
        return kept


class Chains:
    """The state of every chain, from a scattered start, and the conditionals that update it.

    If ``layout.y`` has a leading axis, each chain analyses its own study, all of one pattern.
    """

    def __init__(
        self, layout: Visits, prior: JointPrior, chains: int, rng: np.random.Generator
    ) -> None:
        self.layout, self.prior, self.rng = layout, prior, rng
        n, (rows, p), q = len(layout.visits), layout.y.shape[-2:], len(layout.effects)
        sizes, starts = np.unique(layout.visits, return_index=True)
        self.sizes = sizes[:, None, None]
        self.strata = [slice(a, b) for a, b in zip(starts, [*starts[1:], n], strict=True)]
        self.x_within = layout.within(layout.x)
        self.x_within_squares = self.x_within.T @ self.x_within
        self.delta_precision = np.linalg.inv(prior.delta_covariance)

        y = np.broadcast_to(layout.y, (chains, rows, p))
        missing = np.isnan(y[0])
        self.gap_rows = np.flatnonzero(missing.any(axis=1))
        self.gaps = missing[self.gap_rows]
        self.y = np.where(missing, _first_guesses(layout, y), y)
        self.y_means = self.layout.subject_means(self.y)

        # Each subject's mean row of the design, followed by an indicator of the cluster.
        self.design = np.zeros((chains, n, q + prior.clusters))
        self.design[:, :, :q] = layout.subject_means(layout.x)
        self.effects = np.zeros((chains, q, p))
        self.cluster_means = np.zeros((chains, max(prior.clusters, 1), p))
        self.weights = np.full(self.cluster_means.shape[:2], 1 / max(prior.clusters, 1))
        self.occupied = np.ones(chains)

        # A chain that starts with all the variation put down to error can stay there for long.
        scatter = np.exp(rng.uniform(-1, 2, (3, chains, 1, p))) * np.eye(p)
        deviations = self.y - self.y_means[:, layout.subject]
        self.within = scatter[0] * deviations.var(axis=1, keepdims=True) / 2
        self.between, self.among_clusters = scatter[1:] * self.y.var(axis=1, keepdims=True)
        if prior.clusters:
            labels = rng.integers(1 + np.arange(chains)[:, None] % prior.clusters, size=(chains, n))
            self.design[:, :, q:] = np.eye(prior.clusters)[labels]
            self.log_evidence = _concentration_table(n, prior.clusters)

    def current(self) -> Draws:
        return Draws(
            self.effects, self.within, self.between, self.cluster_means, self.weights, self.occupied
        )

    def step(self) -> None:
        q = len(self.layout.effects)
        within_precision = np.linalg.inv(self.within)
        # The precision of a subject's mean about its cluster, for each number of periods.
        mean_precision = np.linalg.inv(self.between[:, None] + self.within[:, None] / self.sizes)
        self._draw_effects(within_precision, mean_precision)
        offsets = self.y_means - self.design[:, :, :q] @ self.effects
        centres = np.zeros(1)
        if self.prior.clusters:
            self._draw_labels(offsets, mean_precision)
            self._draw_weights()
            self._draw_among_clusters()
            centres = self.design[:, :, q:] @ self.cluster_means
        deviations = self._draw_subjects(offsets - centres, within_precision, mean_precision)
        subject_effects = np.repeat(centres + deviations, self.layout.visits, axis=1)
        errors = self.y - self.layout.x @ self.effects - subject_effects
        if self.gap_rows.size:
            self._fill_gaps(errors, within_precision)
        self.within = self._draw_covariance(errors)
        self.between = self._draw_covariance(deviations)

    def _draw_effects(self, within_precision: Array, mean_precision: Array) -> None:
        """The fixed effects and the cluster means, as one multivariate regression."""
        (chains, q, p), m = self.effects.shape, self.design.shape[2]
        squares = np.zeros((chains, m, m, len(self.strata) + 1))
        squares[:, :q, :q, -1] = self.x_within_squares
        linear = np.zeros((chains, m, p))
        linear[:, :q] = self.x_within.T @ self.y @ within_precision
        for k, subjects in enumerate(self.strata):
            design = self.design[:, subjects]
            squares[..., k] = design.mT @ design
            linear += design.mT @ self.y_means[:, subjects] @ mean_precision[:, k]
        # One product sums the Kronecker products of all strata.
        precisions = np.concatenate([mean_precision, within_precision[:, None]], axis=1)
        products = squares.reshape(chains, m * m, -1) @ precisions.reshape(chains, -1, p * p)
        blocks = products.reshape(chains, m, m, p, p)
        blocks[:, q - 1, q - 1] += self.delta_precision
        if self.prior.clusters:
            # Through its Cholesky factor, the inverse stays positive definite despite rounding.
            clusters, root = np.arange(q, m), np.linalg.inv(np.linalg.cholesky(self.among_clusters))
            blocks[:, clusters, clusters] += (root.mT @ root)[:, None]
        precision = blocks.transpose(0, 1, 3, 2, 4).reshape(chains, m * p, m * p)
        drawn = self._draw_normal(precision, linear.reshape(chains, m * p, 1)).reshape(chains, m, p)
        self.effects = drawn[:, :q]
        if self.prior.clusters:
            self.cluster_means = drawn[:, q:]

    def _draw_labels(self, offsets: Array, mean_precision: Array) -> None:
        chains, clusters = self.weights.shape
        log_odds = np.empty((clusters, chains, offsets.shape[1]))
        log_weights = np.log(np.maximum(self.weights, np.finfo(float).tiny))
        for k, subjects in enumerate(self.strata):
            pull = self.cluster_means @ mean_precision[:, k]
            base = log_weights - 0.5 * np.sum(pull * self.cluster_means, axis=2)
            terms = pull @ offsets[:, subjects].mT + base[:, :, None]
            log_odds[:, :, subjects] = terms.swapaxes(0, 1)
        self.design[:, :, -clusters:] = np.eye(clusters)[self._draw_category(log_odds)]

    def _draw_weights(self) -> None:
        """The concentration with the weights integrated out, and then the weights."""
        clusters = self.prior.clusters
        counts = self.design[:, :, -clusters:].sum(axis=1).astype(int)
        concentration = CONCENTRATIONS[self._draw_category(self.log_evidence[counts].sum(axis=1).T)]
        weights = self.rng.standard_gamma(concentration[:, None] / clusters + counts)
        self.weights = weights / weights.sum(axis=1, keepdims=True)
        self.occupied = np.count_nonzero(counts, axis=1)

    def _draw_among_clusters(self) -> None:
        """A Metropolis step: the draw under the uncut prior is accepted if the cut allows it."""
        proposed = self._draw_covariance(self.cluster_means)
        allowed = np.trace(proposed, axis1=1, axis2=2) < MOST_AMONG_CLUSTERS
        self.among_clusters = np.where(allowed[:, None, None], proposed, self.among_clusters)

    def _draw_subjects(
        self, offsets: Array, within_precision: Array, mean_precision: Array
    ) -> Array:
        """Each subject's effect about the mean of its cluster."""
        shrinkage = mean_precision @ self.between[:, None]
        precision = np.linalg.inv(self.between)[:, None] + self.sizes * within_precision[:, None]
        spread = np.linalg.inv(np.linalg.cholesky(precision))
        drawn = self.rng.standard_normal(offsets.shape)
        for k, subjects in enumerate(self.strata):
            noise = drawn[:, subjects] @ spread[:, k]
            drawn[:, subjects] = offsets[:, subjects] @ shrinkage[:, k] + noise
        return drawn

    def _fill_gaps(self, errors: Array, within_precision: Array) -> None:
        """Draw the endpoints that a period lacks, given those that it has. Updates ``errors``."""
        gaps, old = self.gaps, errors[:, self.gap_rows]
        among_gaps = gaps[:, :, None] & gaps[:, None, :]
        precision = np.where(among_gaps, within_precision[:, None], np.eye(gaps.shape[1]))
        linear = -np.where(gaps, 0, old) @ within_precision
        new = np.where(gaps, self._draw_normal(precision, linear[..., None])[..., 0], old)
        errors[:, self.gap_rows] = new
        self.y[:, self.gap_rows] += new - old
        self.y_means = self.layout.subject_means(self.y)

    def _draw_covariance(self, vectors: Array) -> Array:
        """The covariance matrix of these zero-mean vectors, by Bartlett's decomposition."""
        chains, count, p = vectors.shape
        root = np.linalg.cholesky(self.prior.scale * np.eye(p) + vectors.mT @ vectors)
        bartlett = self.rng.standard_normal((chains, p, p)) * np.tri(p, k=-1)
        squares = self.rng.chisquare(self.prior.df + count - np.arange(p), (chains, p))
        bartlett[:, np.arange(p), np.arange(p)] = np.sqrt(squares)
        factor = np.linalg.solve(bartlett, root.mT)
        return factor.mT @ factor

    def _draw_normal(self, precision: Array, linear: Array) -> Array:
        """A normal draw with this precision and the mean precision⁻¹·linear."""
        noise = np.linalg.cholesky(precision) @ self.rng.standard_normal(linear.shape)
        return np.linalg.solve(precision, linear + noise)

    def _draw_category(self, log_odds: Array) -> Array:
        """An index along the first axis, with these odds."""
        cumulative = np.cumsum(np.exp(log_odds - log_odds.max(axis=0)), axis=0)
        threshold = self.rng.random(cumulative.shape[1:]) * cumulative[-1]
        return np.sum(cumulative[:-1] < threshold, axis=0)


def concentration_prior() -> Array:
    """The prior probability of each concentration: an exponential density times the step."""
    return special.softmax(np.log(CONCENTRATIONS) - CONCENTRATIONS)


def _first_guesses(layout: Visits, y: Array) -> Array:
    """For each row, the subject's mean of each endpoint, or failing that the overall mean."""
    totals, seen = layout.subject_means(np.nan_to_num(y)), layout.subject_means(~np.isnan(y) * 1.0)
    overall = np.nanmean(y, axis=1, keepdims=True) * np.ones_like(totals)
    return np.divide(totals, seen, out=overall, where=seen > 0)[:, layout.subject]


def _concentration_table(n: int, clusters: int) -> Array:
    """Terms, by cluster size and concentration, that sum over clusters to α's log posterior."""
    alpha = CONCENTRATIONS
    shared = np.log(concentration_prior()) + special.gammaln(alpha) - special.gammaln(alpha + n)
    rising = special.gammaln(alpha / clusters + np.arange(n + 1)[:, None])
    return rising - rising[0] + shared / clusters


def prior_sd(probability: float, limits: tuple[float, float]) -> float:
    """The SD of a normal log ratio, centred on 0, that is within the limits so probably."""
    from scipy.optimize import brentq

    low, high = np.log(limits)
    z = special.ndtri((1 + probability) / 2)
    nearer, farther = sorted((-low, high))

    def excess(sd: float) -> float:
        return float(special.ndtr(high / sd) - special.ndtr(low / sd) - probability)

    return float(brentq(excess, 0.5 * nearer / z, 2 * farther / z))


def prior_covariance(sd: float, correlation: float, endpoints: int) -> Array:
    """The covariance of log ratios with one SD and one correlation, which must allow one."""
    check_number("prior_correlation", correlation, -1 / (endpoints - 1), 1, example=0.3)
    return sd**2 * (correlation + (1 - correlation) * np.eye(endpoints))


def inside(delta: Array, limits: Interval) -> Array:
    """Whether each log ratio is within the limits."""
    return (np.log(limits.low) < delta) & (delta < np.log(limits.high))


def under_correlation(run: SamplerRun, delta: Array, limits: Interval, correlation: float) -> Array:
    """The median ratios, marginal probabilities and joint probability under a new correlation.

    Only the prior differs, so each draw of ``delta`` is weighted by the ratio of the two priors.
    """
    old, p = run.prior.delta_covariance, delta.shape[-1]
    new = prior_covariance(np.sqrt(old[0, 0]), correlation, p)
    delta = delta.reshape(-1, p)
    change = np.linalg.inv(new) - np.linalg.inv(old)
    weights = special.softmax(-0.5 * np.sum((delta @ change) * delta, axis=1))
    if 1 / np.sum(weights**2) < _LEAST_EFFICIENCY * len(weights):
        again = replace(run, prior=replace(run.prior, delta_covariance=new))
        delta, weights = again.sample().delta.reshape(-1, p), np.full(len(delta), 1 / len(delta))
    medians = np.quantile(delta, 0.5, axis=0, weights=weights, method="inverted_cdf")
    within = inside(delta, limits)
    probabilities = weights @ np.column_stack([within, within.all(axis=1)])
    return np.concatenate([np.exp(medians), np.minimum(probabilities, 1)])
