from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import belib
from belib.methods.bayes import checked_layout
from belib.methods.multivariate import predictive_fit, subject_log_densities
from belib.stats.bayes import gibbs
from belib.stats.bayes.gibbs import prior_covariance
from belib.study.comparison import Comparison
from tests.found import refused
from tests.methods.bayes.calibration import calibration_ranks, uniformity
from tests.methods.bayes.studies import frame

# With dropouts, and with periods that lack one endpoint.
GAPPY = belib.read_study(frame(10, missing=0.15, seed=5).drop(index=[1, 7]))
LAYOUT = checked_layout(
    [Comparison.of(GAPPY, name, None) for name in GAPPY.endpoints], sequence_effects=True
)


def prior(clusters):
    return gibbs.JointPrior(prior_covariance(0.15, 0.5, 2), scale=0.1, df=4, clusters=clusters)


def test_the_layout_has_both_kinds_of_gap():
    assert set(LAYOUT.visits) == {1, 2}
    assert np.isnan(LAYOUT.y).any(axis=0).all()


@pytest.mark.parametrize("clusters", [0, gibbs.CLUSTERS])
def test_simulation_based_calibration(clusters):
    ranks = calibration_ranks(LAYOUT, prior(clusters), studies=400, thin=8, rng=1)
    assert uniformity(ranks).min() > 0.001


def test_calibration_catches_a_sampler_that_never_updates_the_missing_values(monkeypatch):
    monkeypatch.setattr(gibbs.Chains, "_fill_gaps", lambda *_: None)
    ranks = calibration_ranks(LAYOUT, prior(0), studies=200, thin=2, rng=1)
    assert uniformity(ranks).min() < 1e-6


@pytest.mark.parametrize("clusters", [0, gibbs.CLUSTERS])
def test_dic_and_lpml_agree_with_their_definitions(clusters):
    draws = gibbs.SamplerRun(LAYOUT, prior(clusters), chains=2, draws=6, seed=1).sample()
    expected = np.empty((2, 6, len(LAYOUT.visits)))
    for chain, draw, subject in np.ndindex(expected.shape):
        effects, within, between, means, weights, _ = (part[chain, draw] for part in draws)
        rows, k = LAYOUT.subject == subject, LAYOUT.visits[subject]
        errors = (LAYOUT.y[rows] - LAYOUT.x[rows] @ effects - means[:, None]).reshape(-1, 2 * k)
        seen = ~np.isnan(errors[0])
        covariance = np.kron(np.eye(k), within) + np.kron(np.ones((k, k)), between)
        normal = stats.multivariate_normal(cov=covariance[np.ix_(seen, seen)])
        by_cluster = np.atleast_1d(normal.logpdf(errors[:, seen]))
        expected[chain, draw, subject] = special.logsumexp(by_cluster, b=weights)
    for subjects, log_density in subject_log_densities(LAYOUT, draws):
        assert log_density == pytest.approx(expected[:, :, subjects])

    fit, density = predictive_fit(LAYOUT, draws), np.exp(expected).reshape(12, -1)
    assert fit.lpml == pytest.approx(np.log(stats.hmean(density)).sum())
    mean_deviance = -2 * np.log(density).sum(axis=1).mean()
    assert fit.dic == pytest.approx(2 * mean_deviance + 2 * np.log(density.mean(axis=0)).sum())


def test_a_singular_covariance_matrix_is_refused_with_a_remedy():
    nothing_to_add = gibbs.JointPrior(np.eye(2), scale=0, df=4)
    copied = replace(LAYOUT, y=np.nan_to_num(LAYOUT.y) * [1, 0])
    with refused("data", "covariance_scale"):
        gibbs.SamplerRun(copied, nothing_to_add, chains=2, draws=4, seed=1).sample()
