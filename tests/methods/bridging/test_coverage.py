"""The promises of the bridging intervals and estimators, by seeded simulation."""

import numpy as np
import pytest

from belib.stats.criteria.bridging import (
    Populations,
    calibrated_levels,
    estimates,
    metric_bounds,
    truth_levels,
)
from tests.validation.bridging import normal_coverage, printed_populations, simulated_fits


def populations(delta, var_t, k):
    rng = np.random.default_rng(k)
    return Populations(delta, var_t, 1.0, rng.normal(-1, 0.6, (8, k)), rng.normal(size=(24, k)))


@pytest.mark.parametrize("k", [0, 1, 3])
@pytest.mark.parametrize("var_t", [0.5, 3])
def test_t_and_f_intervals_cover_nine_times_in_ten(k, var_t):
    coverage = normal_coverage(populations(0.4, var_t, k), runs=20_000, rng=1)
    assert coverage == pytest.approx({"ratio": 0.9, "variance_ratio": 0.9}, abs=0.01)


@pytest.mark.parametrize(("delta", "var_t"), [(0, 2.74), (1.32, 1), (1.5, 0.5), (4, 1)])
def test_a_metric_at_its_goalpost_passes_at_most_one_time_in_twenty(delta, var_t):
    runs, truth = 2000, populations(delta, var_t, 0)
    # A coarse lattice is enough for a rate, which averages over many bounds.
    bounds = metric_bounds(simulated_fits(truth, runs, rng=2), points=1024)
    for name, bound in bounds.items():
        assert np.mean(truth.truth()[name] <= bound) > 0.95 - 2 * np.sqrt(0.05 * 0.95 / runs)


@pytest.mark.parametrize(("k", "share_left"), [(0, 0.05), (1, 0.1)])
def test_the_unbiased_metrics_remove_the_bias(k, share_left):
    truth = populations(1, 1.5, k)
    found = estimates(simulated_fits(truth, 200_000, rng=3))
    bias = {name: found[name].mean() - true for name, true in truth.truth().items()}
    for metric in ("fda_metric", "kld_metric"):
        assert bias[metric] > 0.3
        assert abs(bias[f"{metric}_unbiased"]) < share_left * bias[metric]


def test_calibrated_levels_keep_their_promise_on_new_studies():
    truth = Populations(0.4, 0.1, 0.1, np.empty((16, 0)), np.empty((48, 0)))
    rng = np.random.default_rng(4)
    levels = calibrated_levels(truth_levels(truth, 4000, 1000, rng), 0.05)
    fresh = truth_levels(truth, 4000, 1000, rng)
    for name in ("ratio", "variance_ratio", "fda_metric"):
        misses = (fresh[name] < levels[name].low).mean(), (fresh[name] > levels[name].high).mean()
        assert misses == pytest.approx((0.05, 0.05), abs=0.015)


@pytest.mark.parametrize("scenario", range(1, 37))
def test_the_pivotal_bounds_hold_in_every_scenario_of_the_thesis(scenario):
    runs, truth = 1000, printed_populations(scenario)
    bounds = metric_bounds(simulated_fits(truth, runs, rng=scenario), points=512)
    for name, bound in bounds.items():
        assert np.mean(truth.truth()[name] <= bound) > 0.95 - 3 * np.sqrt(0.05 * 0.95 / runs)
