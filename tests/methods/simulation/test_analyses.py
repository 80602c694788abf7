"""A simulated study must get the verdict and the estimates that the same real study would."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import belib
from belib.methods.simulation.analyses import (
    ANALYSES,
    Batch,
    Options,
    ThesisMoments,
    squared_cholesky_entry,
)
from belib.simulation import programme
from belib.stats.criteria.tost import LIMITS
from belib.stats.models.patterns import pattern_stats
from belib.stats.models.reml.fit import fit_reml
from belib.stats.models.reml.structures import STRUCTURES
from belib.stats.models.sampling import draw_stats
from belib.study.comparison import split_by_pattern

RUNS = 6
OPTIONS = Options(
    alpha=0.08,
    limits=LIMITS,
    df_method=None,
    scaling="mixed",
    resamples=200,
    structures=tuple(STRUCTURES),
)
REAL = [name for name in ANALYSES if "thesis" not in name and "asymptotic-" not in name]
# For each rule, studies that pass about half the time.
SETTINGS = {
    "abe": {"delta": 0.12, "var_wr": 0.06},
    "ibe": {"delta": 0.05, "var_wr": 0.06, "var_wt": 0.08},
    "pbe": {"delta": 0.05, "var_wr": 0.06, "var_wt": 0.2},
    "scaled": {"delta": 0.15, "var_wr": 0.1},
}


def batch_for(name, options=OPTIONS):
    return drawn(name.split(":")[0], ANALYSES[name].kinds == ("parallel",), options)


@cache
def drawn(rule, parallel, options):
    """A rule's analyses share one batch, and so its fits."""
    scenario = belib.Scenario(n=24, var_br=0.1, var_d=0.01, dropout=0.15, **SETTINGS[rule])
    if parallel:
        scenario = replace(scenario, design="parallel", n=240)
    rng = np.random.default_rng(5)
    stats = draw_stats(scenario.truth, scenario.draw_counts(RUNS, rng), RUNS, rng)
    return Batch(stats, scenario.truth, options, np.random.SeedSequence(1), 0)


@cache
def as_study(batch, run, endpoint="Cmax"):
    subjects, _ = batch.subjects(run)
    people = [(pattern, row) for pattern, group in subjects.items() for row in group.values]
    rows = [
        (f"S{number:03}", pattern.sequence, period + 1, code, np.exp(value))
        for number, (pattern, row) in enumerate(people)
        for period, code, value in zip(pattern.periods, pattern.treatments, row, strict=True)
    ]
    columns = ["subject", "sequence", "period", "treatment", endpoint]
    return belib.read_study(pd.DataFrame(rows, columns=columns))


def real_analysis(name, study, rng):
    rule, method = name.split(":")
    if rule == "abe":
        return belib.average_be(study, method=method, alpha=OPTIONS.alpha)
    if rule == "scaled":
        return belib.scaled_be(study, rule=method, alpha=OPTIONS.alpha)
    analyse = belib.individual_be if rule == "ibe" else belib.population_be
    return analyse(study, method=method, alpha=OPTIONS.alpha, resamples=200, rng=rng)


@pytest.mark.parametrize("name", REAL)
def test_each_run_agrees_with_the_real_analysis(name):
    batch = batch_for(name)
    failed, measures = ANALYSES[name].run(batch)
    assert not failed.any()
    for run in range(RUNS):
        _, rng = batch.subjects(run)
        scalable = "AUC" if name == "scaled:canada" else "Cmax"
        real = real_analysis(name, as_study(batch, run, scalable), rng)
        assert measures["pass_rate"][run] == real.passed
        assert measures["bias_delta"][run] + batch.truth.delta == pytest.approx(
            real.estimate, abs=1e-5
        )
        if "bound_rate" in measures:
            assert measures["bound_rate"][run] == real.bound_passed
            true = real.linearised - measures["bias_criterion"][run]
            assert true == pytest.approx({"ibe": -0.11719, "pbe": -0.13667}[name[:3]], abs=1e-4)


@pytest.mark.parametrize("df_method", [None, "kenward-roger", "containment"])
@pytest.mark.parametrize("structure", ["fda", "random-subject"])
def test_intervals_take_the_degrees_of_freedom_of_the_real_analysis(structure, df_method):
    batch = batch_for("abe:fda", replace(OPTIONS, df_method=df_method))
    real = belib.average_be(as_study(batch, 0), method=structure, df_method=df_method)
    fit = batch.fit_for_interval(structure)
    assert (fit.se[0], fit.df[0]) == pytest.approx((real.se, real.df), rel=1e-4)


def test_thesis_moments_follow_its_program_step_by_step():
    analysed = programme.scenario(10, 24, missing=True).draw(rng=1).analysis_set()
    means = analysed.data.pivot_table("log_value", ["sequence", "subject"], "treatment")
    means["I"] = means["T"] - means["R"]
    by_sequence = means.groupby("sequence")
    pooled = ((means - by_sequence.transform("mean")) ** 2).sum() / (means.count() - 2)

    moments = ThesisMoments(pattern_stats(split_by_pattern(analysed.observations)))
    within = moments.var_wt.value + moments.var_wr.value
    assert moments.delta.estimate == pytest.approx(by_sequence["I"].mean().mean())
    assert moments.delta.se == pytest.approx(np.sqrt(pooled["I"] / 24))
    assert moments.delta.df == 16
    assert moments.components()["var_d"] == pytest.approx(pooled["I"] - within / 2)
    total = pooled["R"] + moments.var_wr.value / 2
    assert moments.components()["var_total_r"] == pytest.approx(total)


def test_the_squared_entry_is_that_of_the_cholesky_factor():
    analysed = programme.scenario(18, 80).draw(rng=1).analysis_set()
    found = fit_reml(pattern_stats(split_by_pattern(analysed.observations)), "fda").components()
    between = np.array([[found["var_br"], found["cov_b"]], [found["cov_b"], found["var_bt"]]])
    factor = np.linalg.cholesky(between[..., 0])
    assert squared_cholesky_entry(found) == pytest.approx(factor[1, 1] ** 2)
