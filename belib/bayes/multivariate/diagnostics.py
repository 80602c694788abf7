"""Whether the chains can be trusted, and how well a model predicts the subjects."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from belib.bayes.layout import Visits
from belib.bayes.multivariate.gibbs import Draws
from belib.progress import PATIENCE, progress_bar
from belib.results import Array

_DRAWS_ASSESSED = 8000
_CHUNK = 2_000_000


class Fit(NamedTuple):
    """Two measures of predictive fit with their Monte Carlo SEs, and R-hat of the deviance."""

    dic: float
    dic_mcse: float
    effective_parameters: float
    lpml: float
    lpml_mcse: float
    rhat: float


def convergence(draws: Array) -> tuple[float, float]:
    """Rank-normalised split R-hat, and the bulk effective sample size, of (chain, draw) values."""
    from arviz_stats.base import array_stats

    return float(array_stats.rhat(draws)), float(array_stats.ess(draws))


def mean_mcse(draws: Array) -> float:
    """The Monte Carlo standard error of the mean of (chain, draw) values."""
    from arviz_stats.base import array_stats

    # When no draw differs from the rest, the error is of the order of one draw.
    return float(array_stats.mcse(draws.astype(float))) if draws.std() else 1 / draws.size


def predictive_fit(layout: Visits, draws: Draws, progress: bool | None = None) -> Fit:
    """DIC and LPML, both of whole subjects, with subject effects and clusters integrated out.

    The clusters of a mixture can swap labels, so their posterior means are no estimate to plug
    in. DIC plugs in each subject's posterior mean density instead, for both models.
    """
    chains, length = draws.weights.shape[:2]
    thinned = Draws(*(part[:, :: max(1, chains * length // _DRAWS_ASSESSED)] for part in draws))
    length = thinned.weights.shape[1]
    deviance = np.zeros((chains, length))
    # Each chain's total of f and of 1/f over its draws, for each subject, as logs.
    totals = np.empty((2, chains, len(layout.visits)))
    with progress_bar(len(layout.visits), progress, unit="subject", delay=PATIENCE) as count:
        for subjects, log_density in subject_log_densities(layout, thinned):
            deviance -= 2 * log_density.sum(axis=2)
            totals[0][:, subjects] = special.logsumexp(log_density, axis=1)
            totals[1][:, subjects] = special.logsumexp(-log_density, axis=1)
            count(len(subjects))

    def measures(kept: Array) -> Array:
        log_means = special.logsumexp(totals[:, kept], axis=1) - np.log(kept.sum() * length)
        plug_in, mean = -2 * log_means[0].sum(), deviance[kept].mean()
        return np.array([2 * mean - plug_in, mean - plug_in, -log_means[1].sum()])

    dic, parameters, lpml = measures(np.ones(chains, dtype=bool)).tolist()
    without_one_chain = np.array([measures(kept) for kept in ~np.eye(chains, dtype=bool)])
    dic_mcse, _, lpml_mcse = (np.sqrt(chains - 1) * without_one_chain.std(axis=0)).tolist()
    return Fit(dic, dic_mcse, parameters, lpml, lpml_mcse, convergence(deviance)[0])


def subject_log_densities(layout: Visits, draws: Draws) -> Iterator[tuple[Array, Array]]:
    """Yield some subjects, and the log density of their observed values: (chain, draw, subject)."""
    p = layout.y.shape[1]
    log_weights = np.log(np.maximum(draws.weights, np.finfo(float).tiny))
    for subjects, rows, seen in _by_missingness(layout):
        visit, endpoint = np.divmod(np.flatnonzero(seen), p)
        pairs = (..., endpoint[:, None], endpoint)
        root = np.linalg.cholesky(
            draws.between[pairs] + (visit[:, None] == visit) * draws.within[pairs]
        )
        whiten = np.linalg.inv(root).mT
        log_det = np.log(np.diagonal(root, axis1=2, axis2=3)).sum(axis=2, keepdims=True)
        centres = draws.cluster_means[..., endpoint] @ whiten
        constant = log_weights - log_det - 0.5 * np.sum(np.log(2 * np.pi) + centres**2, axis=3)
        step = max(1, _CHUNK // centres.size)
        for start in range(0, len(subjects), step):
            block = rows[start : start + step]
            errors = layout.y[block.ravel()] - layout.x[block.ravel()] @ draws.effects
            scores = errors.reshape(*errors.shape[:2], len(block), -1)[..., seen] @ whiten
            by_cluster = special.logsumexp(scores @ centres.mT + constant[:, :, None], axis=3)
            yield subjects[start : start + step], by_cluster - 0.5 * np.sum(scores**2, axis=3)


def _by_missingness(layout: Visits) -> Iterator[tuple[Array, Array, Array]]:
    """Subjects who share a covariance matrix, with their rows and which of their cells are seen."""
    for k in np.unique(layout.visits):
        subjects = np.flatnonzero(layout.visits == k)
        rows = layout.first_rows[subjects, None] + np.arange(k)
        seen = ~np.isnan(layout.y[rows]).reshape(len(subjects), -1)
        for pattern in np.unique(seen, axis=0):
            alike = (seen == pattern).all(axis=1)
            yield subjects[alike], rows[alike], pattern
