from dataclasses import replace

import numpy as np
import pytest

import belib
from belib.methods.simulation.analyses import Batch, Options
from belib.simulation import programme
from belib.stats.criteria.aggregate import INDIVIDUAL, POPULATION, bootstrap_bound, resampled_values
from belib.stats.criteria.tost import LIMITS
from belib.stats.models.patterns import pattern_stats
from belib.stats.models.reml.fit import fit_reml
from belib.stats.models.sampling import draw_stats

OPTIONS = Options(
    alpha=0.1,
    limits=LIMITS,
    df_method=None,
    scaling="mixed",
    resamples=200,
    structures=("unstructured",),
)


def stopped_and_full(scenario, criterion, runs, options=OPTIONS):
    """Each study's bound as the simulator finds it, and with every resample fitted."""
    rng = np.random.default_rng(1)
    stats = draw_stats(scenario.truth, scenario.draw_counts(runs, rng), runs, rng)
    batch = Batch(stats, scenario.truth, options, np.random.SeedSequence(1), 0)

    def in_full(run):
        subjects, rng = batch.subjects(run)
        fit = fit_reml(pattern_stats(subjects), "unstructured")
        resampled = resampled_values(criterion, subjects, options.resamples, rng)
        return bootstrap_bound(fit, resampled, options.alpha).upper_bound[0]

    return batch.bootstrap_bounds(criterion).upper_bound, np.array([*map(in_full, range(runs))])


@pytest.mark.parametrize(("criterion", "number"), [(INDIVIDUAL, 56), (POPULATION, 60)])
def test_stopping_early_changes_no_verdict(criterion, number):
    limits, full = stopped_and_full(programme.scenario(number, 16), criterion, 30)
    stopped = np.isinf(limits)
    assert 15 < stopped.sum() < 30
    assert (full[stopped] > 0).all()
    assert limits[~stopped] == pytest.approx(full[~stopped], abs=1e-6)


def test_stopping_early_hides_no_study_that_would_have_had_no_verdict():
    fragile = belib.Scenario(n=10, delta=0.3, var_wr=0.04, var_br=0.1, missing={"TRtr": 2})
    limits, full = stopped_and_full(fragile, INDIVIDUAL, 3, replace(OPTIONS, alpha=0.02))
    assert np.isnan(full).any()
    assert np.isnan(limits).tolist() == np.isnan(full).tolist()
