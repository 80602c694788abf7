"""A blind search for a better REML optimum than the one reported."""

import numpy as np

from belib.stats.models.reml.likelihood import Sample
from belib.stats.models.reml.search import Problem, minimise, typical_likelihood
from belib.stats.models.reml.structures import STRUCTURES


def best_of_random_starts(stats, structure, starts, rng):
    """The least −2 REML reached in each study from starts spread over orders of magnitude."""
    sample = Sample.of(stats)
    with np.errstate(all="ignore"):
        problem = Problem.of(typical_likelihood(sample), STRUCTURES[structure])
        attempts = problem.select(np.tile(np.arange(sample.size), starts))
        phi = np.sqrt(attempts.scale) * rng.lognormal(-0.5, 1.3, attempts.guess.shape)
        phi = np.where(attempts.held, 0, phi * rng.choice([-1, 1], phi.shape))
        _, deviance = minimise(attempts, phi, phi)
    return deviance.reshape(starts, -1).min(axis=0) + sample.deviance_constant
