"""The batched bounds: their size, and the bias and variance of their estimates, by simulation."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import stats

from belib.methods.in_vitro import container_moments
from belib.stats.criteria.aggregate import (
    IN_VITRO,
    INDIVIDUAL,
    POPULATION,
    asymptotic_bound,
    bootstrap_bound,
    correlated_bound,
    hyslop_bound,
    moment_variances,
    terms,
    unbiased_metric,
    uncorrelated_parts,
)
from belib.stats.criteria.howe import mean_component, upper_bound, variance_component
from belib.stats.models.moments import Moments
from belib.stats.models.reml.fit import fit_reml
from belib.stats.models.sampling import complete_counts, draw_dropouts, draw_stats
from tests.methods.aggregate.studies import TRUTH

REPLICATES = [
    "TRTR/RTRT",
    "TTRR/RRTT/RTTR/TRRT",
    "TRT/RTR",
    "TRR/RTR/RRT",
    "TRR/RTR",
    "TR/RT/TT/RR",
]


def simulated(truth, sequences, n, runs, dropout=0):
    rng = np.random.default_rng(5)
    counts = complete_counts(sequences.split("/"), n)
    if dropout:
        counts = draw_dropouts(counts, dropout, runs, rng)
    return draw_stats(truth, counts, runs, rng)


def at_the_limit(criterion, **changes):
    truth = replace(TRUTH, **changes)
    truth = replace(truth, delta=float(np.log(criterion.true_value(truth).largest_ratio)))
    assert criterion.true_value(truth).metric == pytest.approx(criterion.goalpost)
    return truth


def z_score(estimates, truth):
    return (estimates.mean() - truth) / stats.sem(estimates)


def test_goalposts():
    goalposts = [criterion.goalpost for criterion in (INDIVIDUAL, POPULATION, IN_VITRO)]
    assert goalposts == pytest.approx([2.4948, 1.7448, 2.0891], abs=5e-5)


def test_mixed_scaling_is_the_easier_of_the_two():
    var_reference = np.linspace(0.001, 0.2, 50)
    values = [
        INDIVIDUAL.at(0.1, 0.1, var_reference, s).linearised for s in ("reference", "constant")
    ]
    assert INDIVIDUAL.at(0.1, 0.1, var_reference).linearised == pytest.approx(np.minimum(*values))


def test_howe_bound_of_one_component_is_its_exact_limit():
    assert upper_bound(variance_component(2, 9)) == pytest.approx(18 / stats.chi2.ppf(0.05, 9))
    assert upper_bound(variance_component(-2, 9)) == pytest.approx(-18 / stats.chi2.ppf(0.95, 9))
    limit = (0.1 + 0.05 * stats.t.ppf(0.95, 9)) ** 2
    assert upper_bound(mean_component(-0.1, 0.05, 9)) == pytest.approx(limit)


@pytest.mark.parametrize("df", [[3, 4, 4, 5, 3], [3.0, 4.0, 4.0], [3.5, 4.0], [4, np.nan, 4]])
def test_a_batch_of_components_equals_each_alone(df):
    alone = [variance_component(1.0, one).limit for one in df]
    np.testing.assert_allclose(variance_component(1.0, np.array(df)).limit, alone)


@pytest.mark.parametrize("dropout", [0, 0.25])
@pytest.mark.parametrize("sequences", REPLICATES)
@pytest.mark.parametrize("var_wt", [0.02, 0.25])
def test_individual_bound_holds_its_level_in_every_design(sequences, dropout, var_wt):
    truth = at_the_limit(INDIVIDUAL, var_wt=var_wt)
    moments = Moments(simulated(truth, sequences, 48, 10_000, dropout))
    assert 0.03 < hyslop_bound(INDIVIDUAL, moments).bound_passed.mean() < 0.06


@pytest.mark.parametrize("dropout", [0, 0.25])
@pytest.mark.parametrize("sequences", [*REPLICATES, "TR/RT", "TRT/RTT"])
def test_correlated_bound_recovers_the_level_that_the_fda_bound_wastes(sequences, dropout):
    truth = at_the_limit(POPULATION, var_wt=0.03, var_wr=0.03, var_bt=0.7, cov_b=0.41)
    moments = Moments(simulated(truth, sequences, 36, 10_000, dropout))
    assert hyslop_bound(POPULATION, moments).bound_passed.mean() < 0.025
    assert 0.035 < correlated_bound(POPULATION, moments).bound_passed.mean() < 0.06


def test_the_risks_that_the_cautions_quote():
    close = {"var_wt": 0.011, "var_wr": 0.004, "var_bt": 0.098, "var_br": 0.036, "cov_b": 0.0594}
    moments = Moments(simulated(at_the_limit(POPULATION, **close), "TR/RT", 60, 20_000))
    assert 0.07 < correlated_bound(POPULATION, moments).bound_passed.mean() < 0.085
    steady = at_the_limit(INDIVIDUAL, var_wt=0.01, var_wr=0.01, cov_b=0.2255)
    fit = fit_reml(simulated(steady, "TRTR/RTRT", 24, 5000), "unstructured")
    assert 0.085 < asymptotic_bound(INDIVIDUAL, fit).bound_passed.mean() < 0.115


@pytest.mark.parametrize("n", [48, [36, 12]])
def test_population_bound_holds_its_level_in_parallel_groups(n):
    moments = Moments(simulated(at_the_limit(POPULATION, var_bt=0.7), "T/R", n, 10_000))
    assert 0.03 < hyslop_bound(POPULATION, moments).bound_passed.mean() < 0.06


@pytest.mark.parametrize("stages", [1, 3])
def test_in_vitro_bound_holds_its_level(stages):
    rng = np.random.default_rng(2)
    delta = np.log(IN_VITRO.at(0, 0.08, 0.04).largest_ratio)
    test, reference = (
        rng.normal(mean, sd, (10_000, 30, 1)) + rng.normal(0, 0.1, (10_000, 30, stages))
        for mean, sd in ((delta, np.sqrt(0.07)), (0, np.sqrt(0.03)))
    )
    bound = hyslop_bound(IN_VITRO, container_moments(test, reference))
    assert 0.03 < bound.bound_passed.mean() < 0.06


@pytest.mark.parametrize("criterion", [INDIVIDUAL, POPULATION], ids=["ibe", "pbe"])
def test_asymptotic_bound_reaches_its_level_in_a_large_study(criterion):
    fit = fit_reml(simulated(at_the_limit(criterion), "TRR/RTR/RRT", 3000, 6000), "unstructured")
    assert asymptotic_bound(criterion, fit).bound_passed.mean() == pytest.approx(0.05, abs=0.01)


def test_correlated_parts_are_the_eigenvalues():
    moments = Moments(simulated(TRUTH, "TR/RT", 20, 5))
    value = correlated_bound(POPULATION, moments, scaling="reference").value
    expected = np.linalg.eigvals(np.diag([1, -1 - POPULATION.goalpost]) @ moments.means.value)
    positive, negative = (part.weighted for part in uncorrelated_parts(value, moments))
    assert np.column_stack([negative, positive]) == pytest.approx(np.sort(expected))


every_design = pytest.mark.parametrize("sequences", [*REPLICATES, "TR/RT", "T/R"])


def criteria_for(sequences):
    return [INDIVIDUAL, POPULATION] if sequences in REPLICATES else [POPULATION]


@every_design
def test_unbiased_estimate_is_unbiased_and_the_plug_in_is_not(sequences):
    moments = Moments(simulated(TRUTH, sequences, 12, 60_000))
    for criterion, scaling in product(criteria_for(sequences), ["reference", "constant"]):
        bound = hyslop_bound(criterion, moments, 0.05, scaling)
        truth = criterion.true_value(TRUTH, scaling).linearised
        assert abs(z_score(bound.unbiased, truth)) < 3.5, (criterion, scaling)
        assert z_score(bound.value.linearised, truth) > 3.5, (criterion, scaling)


@pytest.mark.parametrize("criterion", [INDIVIDUAL, POPULATION], ids=["ibe", "pbe"])
def test_unbiased_estimate_stays_unbiased_with_dropouts(criterion):
    moments = Moments(simulated(TRUTH, "TRTR/RTRT", 32, 60_000, dropout=0.2))
    bound = hyslop_bound(criterion, moments, scaling="reference")
    assert abs(z_score(bound.unbiased, criterion.true_value(TRUTH).linearised)) < 3.5


@pytest.mark.parametrize("sequences", ["TRTR/RTRT", "TRR/RTR/RRT", "TRT/RTR"])
def test_unbiased_metric_is_unbiased(sequences):
    moments = Moments(simulated(TRUTH, sequences, 24, 60_000))
    for scaling in ("reference", "constant"):
        bound = hyslop_bound(INDIVIDUAL, moments, scaling=scaling)
        truth = INDIVIDUAL.true_value(TRUTH, scaling).metric
        assert abs(z_score(unbiased_metric(bound, moments), truth)) < 3.5, scaling
        assert z_score(bound.value.metric, truth) > 3.5, scaling


@every_design
def test_stated_variances_are_those_of_the_estimates(sequences):
    moments = Moments(simulated(TRUTH, sequences, 480, 40_000))
    for criterion in criteria_for(sequences):
        bound = hyslop_bound(criterion, moments, scaling="reference")
        used = terms(criterion, moments)
        plug_in, unbiased = moment_variances(bound.value, moments, used, moments.delta.df)
        assert plug_in.mean() == pytest.approx(bound.value.linearised.var(), rel=0.04)
        assert unbiased.mean() == pytest.approx(bound.unbiased.var(), rel=0.04)


def test_a_failed_resample_can_only_raise_the_bound():
    fit = fit_reml(simulated(TRUTH, "TRTR/RTRT", 24, 1), "unstructured")
    var_test = np.linspace(0.05, 0.15, 100)

    def bound(failures):
        resampled = INDIVIDUAL.at(0, np.where(np.arange(100) < failures, np.nan, var_test), 0.1)
        return bootstrap_bound(fit, resampled)

    assert bound(0).upper_bound < bound(3).upper_bound < 0
    assert np.isnan(bound(6).upper_bound).all()
    assert not bound(6).passed.any()


@pytest.mark.parametrize(("sequences", "n"), [("TR/RT", 24), ("TRTR/RTRT", 2), ("TRTR", 24)])
def test_a_design_without_a_bound_gives_nan_and_never_passes(sequences, n):
    bound = hyslop_bound(INDIVIDUAL, Moments(simulated(TRUTH, sequences, n, 20)))
    assert np.isnan(bound.upper_bound).all()
    assert not bound.passed.any()
