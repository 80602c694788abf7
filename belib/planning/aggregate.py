"""The power of the individual and population criteria, with the FDA's condition on the ratio."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from belib.criteria.aggregate.criterion import INDIVIDUAL, POPULATION
from belib.criteria.aggregate.hyslop import ReportedMoments, correlated_bound, hyslop_bound
from belib.models.lognormal import variance_from_cv
from belib.models.moments import Difference, MeanSquare, Moments
from belib.models.sampling import Parameters, complete_counts, draw_stats
from belib.planning.designs import Estimator, Variances, doses
from belib.planning.quadrature import ChiSquare, crossing
from belib.planning.scaled import MARGIN, Region, region_power
from belib.planning.setting import Assumptions
from belib.results import Array
from belib.study.design import REFERENCE, TEST, Design

_TEST_ORDER = 16
_RUNS_AT_ONCE = 20_000


def truths(setting: Assumptions) -> Iterator[Parameters]:
    """Each set of true parameters. Both products have the same between-subject variance."""
    between = variance_from_cv(setting.numbers.get("cv_between", np.zeros(len(setting))))
    rows = zip(setting.delta, *setting.variances, between, strict=True)
    for delta, var_wt, var_wr, var_d, var_b in rows:
        cov_b = var_b - var_d / 2
        yield Parameters(
            delta=delta, var_wt=var_wt, var_wr=var_wr, var_bt=var_b, var_br=var_b, cov_b=cov_b
        )


def individual_power(
    design: Design,
    counts: Array,
    delta: Array,
    variances: Variances,
    estimator: Estimator,
    alpha: Any,
) -> Array:
    """By quadrature: δ̂ and the three mean squares of the bound are independent."""
    var_wt, weights = variances.var_wt[None], np.ones((1, len(delta)))
    if design.replicates(TEST):
        test = ChiSquare.of_estimate(variances.var_wt, estimator.df_wt)
        var_wt, weights = test.nodes(test.window(), _TEST_ORDER)
    n, se2_per_var_i = counts.sum(axis=0), (1 / counts).sum(axis=0) / len(counts) ** 2
    share_t, share_r = (
        ((counts - 1) / doses(design, code)).sum(axis=0) / estimator.df
        for code in (TEST, REFERENCE)
    )

    def square(value: Array, df: Array) -> MeanSquare:
        return MeanSquare(value, df, n, share_t, share_r)

    def excess(size: Array, se: Array, var_wr: Array) -> Array:
        moments = ReportedMoments(
            delta=Difference(size, se, estimator.df, n),
            var_i=square(se**2 / se2_per_var_i, estimator.df),
            var_wt=square(var_wt, estimator.df_wt),
            var_wr=square(var_wr, estimator.df_wr),
        )
        return hyslop_bound(INDIVIDUAL, moments, alpha).upper_bound

    def largest(se: Array, var_wr: Array) -> Array:
        return crossing(lambda size: excess(size, se, var_wr), 0, MARGIN, 1e-5)

    region = Region(largest, excess, (INDIVIDUAL.changeover**2, np.inf))
    var_wr = np.broadcast_to(variances.var_wr, var_wt.shape)
    return np.average(region_power(region, delta, var_wr, estimator), weights=weights, axis=0)


def population_power(setting: Assumptions, counts: Array, runs: int, seed: int) -> Array:
    """By simulation: a subject's means on T and R are correlated, and so are their variances.

    Each set of numbers starts from the same seed, so that a curve of power is smooth.
    """
    bound = correlated_bound if setting.method == "correlated" else hyslop_bound
    passed = np.zeros(len(setting))
    for place, truth in enumerate(truths(setting)):
        sizes = complete_counts(setting.design.sequences, counts[:, place].astype(int).tolist())
        rng = np.random.default_rng(seed)
        for done in range(0, runs, _RUNS_AT_ONCE):
            stats = draw_stats(truth, sizes, min(_RUNS_AT_ONCE, runs - done), rng)
            passed[place] += bound(POPULATION, Moments(stats), setting["alpha"][place]).passed.sum()
    return passed / runs
