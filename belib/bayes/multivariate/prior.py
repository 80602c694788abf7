"""The correlated prior for several log ratios, and the posterior under another correlation."""

from dataclasses import replace

import numpy as np
from scipy import special

from belib.bayes.multivariate.gibbs import SamplerRun
from belib.checks import check_number
from belib.results import Array, Interval

# Reweighting that leaves less than this share of the draws' worth gives way to a new run.
_LEAST_EFFICIENCY = 0.25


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
