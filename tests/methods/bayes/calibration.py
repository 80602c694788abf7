"""Simulation-based calibration of the Gibbs sampler.

Draw the parameters from the prior, a study from the parameters, and the posterior from the study.
The true value is then just another draw from that posterior, so its rank among the draws is
uniform, unless the sampler is wrong.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from belib.results import Array, Seed
from belib.stats.bayes import gibbs
from belib.stats.bayes.crossover import Visits

DRAWS = 19


def calibration_ranks(
    layout: Visits, prior: gibbs.JointPrior, *, studies: int, thin: int, rng: Seed
) -> pd.DataFrame:
    """The rank, from 0 to ``DRAWS``, of each true quantity in each of many simulated studies.

    The studies have the design and the missing values of ``layout``. Each chain keeps every
    ``thin``-th draw, which must be enough to make its draws nearly independent.
    """
    generator = np.random.default_rng(rng)
    truth, y = _simulate(layout, prior, studies, generator)
    simulated = replace(layout, y=np.where(np.isnan(layout.y), np.nan, y))
    chains, states = gibbs.Chains(simulated, prior, studies, generator), []
    for _ in range(5 + DRAWS):
        for _ in range(thin):
            chains.step()
        states.append(chains.current())
    draws = gibbs.Draws(*(np.stack(part, axis=1) for part in zip(*states[-DRAWS:], strict=True)))
    true, drawn = _quantities(truth, simulated), _quantities(draws, simulated)
    return pd.DataFrame({name: np.sum(drawn[name] < true[name], axis=1) for name in true})


def uniformity(ranks: pd.DataFrame) -> pd.Series:
    """For each column of ranks, the p-value of the chi-square test that they are uniform."""
    expected = len(ranks) / (DRAWS + 1)
    counts = ranks.apply(np.bincount, minlength=DRAWS + 1)
    return special.chdtrc(DRAWS, ((counts - expected) ** 2 / expected).sum())


def _simulate(
    layout: Visits, prior: gibbs.JointPrior, studies: int, rng: np.random.Generator
) -> tuple[gibbs.Draws, Array]:
    """Parameters from the prior, and log values from the model, without the sampler's code."""
    from scipy.stats import invwishart

    n, (rows, p) = len(layout.visits), layout.y.shape
    covariances = invwishart(prior.df, prior.scale * np.eye(p))
    within, between = covariances.rvs((2, studies), random_state=rng)

    def normal(covariance: Array, count: int) -> Array:
        return rng.standard_normal((studies, count, p)) @ np.linalg.cholesky(covariance).mT

    # Under a flat prior, any value of the other fixed effects gives uniform ranks.
    effects = rng.standard_normal((studies, len(layout.effects), p))
    effects[:, -1:] = normal(prior.delta_covariance, 1)
    subjects = normal(between, n)
    means, weights = np.zeros((studies, 1, p)), np.ones((studies, 1))
    occupied = np.ones(studies)
    if clusters := prior.clusters:
        alphas = rng.choice(gibbs.CONCENTRATIONS, studies, p=gibbs.concentration_prior())
        weights = np.array([rng.dirichlet(np.full(clusters, alpha / clusters)) for alpha in alphas])
        members = rng.multinomial(1, weights[:, None], size=(studies, n))
        spare = covariances.rvs(2 * studies + 10, random_state=rng)
        allowed = np.trace(spare, axis1=1, axis2=2) < gibbs.MOST_AMONG_CLUSTERS
        means = normal(spare[allowed][:studies], clusters)
        subjects += members @ means
        occupied = members.any(axis=1).sum(axis=1)
    y = layout.x @ effects + subjects[:, layout.subject] + normal(within, rows)
    parts = effects, within, between, means, weights, occupied
    return gibbs.Draws(*(part[:, None] for part in parts)), y


def _quantities(draws: gibbs.Draws, layout: Visits) -> dict[str, Array]:
    within, between = draws.within, draws.between
    residuals = layout.y[:, None, :, 0] - draws.effects[..., 0] @ layout.x.T
    quantities = {
        "treatment effect 1": draws.delta[..., 0],
        "treatment effect 2": draws.delta[..., 1],
        "their difference": draws.delta[..., 0] - draws.delta[..., 1],
        "period effect": draws.effects[..., 1, 0],
        "within variance": within[..., 0, 0],
        "within correlation": within[..., 0, 1] / np.sqrt(within[..., 0, 0] * within[..., 1, 1]),
        "between variance": between[..., 1, 1],
        # Parameters alone would pass a sampler that ignored the data and returned the prior.
        "misfit": np.nansum(residuals**2, axis=2) / (within + between)[..., 0, 0],
    }
    if draws.weights.shape[2] > 1:
        centre = np.sum(draws.weights * draws.cluster_means[..., 0], axis=2, keepdims=True)
        squares = (draws.cluster_means[..., 0] - centre) ** 2
        # The variance within clusters breaks the ties between draws that use one cluster only.
        quantities["subject variance"] = between[..., 0, 0] + np.sum(draws.weights * squares, 2)
        quantities["largest weight"] = draws.weights.max(axis=2) - 1e-6 * np.tanh(within[..., 0, 0])
    return quantities
