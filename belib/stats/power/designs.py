"""The designs that can be planned, and the distribution of what each will estimate.

A subject's mean difference T − R and the differences between their repeats of T and of R are
independent. So the estimate of δ is normal, and every sum of squares is a sum of chi-squares.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from belib.results import Array
from belib.stats.design import REFERENCE, TEST, Design
from belib.stats.models import precision
from belib.stats.power.quadrature import ChiSquare, ChiTerm

# A and B stand for the other treatments of a Latin square.
DESIGNS = {
    "parallel": Design(("T", "R")),
    "paired": Design(("RT",)),
    "2x2": Design(("TR", "RT")),
    "3x3": Design(("TRA", "RAT", "ATR")),
    "4x4": Design(("TRBA", "RATB", "ABRT", "BTAR")),
    "2x2x3": Design(("TRT", "RTR")),
    "2x2x4": Design(("TRTR", "RTRT")),
    "2x3x3": Design(("TRR", "RTR", "RRT")),
}


class Variances(NamedTuple):
    """The true variances on the log scale. In parallel groups the first two are totals."""

    var_wt: Array
    var_wr: Array
    var_d: Array


class Estimator(NamedTuple):
    """The distribution of an analysis's estimates.

    The estimate of δ is normal with standard deviation ``sd``. Its squared standard error, on
    ``df`` degrees of freedom, is ``share`` times the estimate of σ²WR plus the independent
    ``terms``. The within-subject variances are estimated on ``df_wt`` and ``df_wr``.
    """

    sd: Array
    df: Array
    terms: tuple[ChiTerm, ...]
    share: Array
    df_wt: Array
    df_wr: Array

    def squared_se(self, var_wr: Array) -> ChiSquare:
        """The distribution of the whole squared standard error."""
        if not self.share.any():
            return ChiSquare.of_sum(self.terms)
        weight = self.share * var_wr / np.maximum(self.df_wr, 1)
        return ChiSquare.of_sum([*self.terms, ChiTerm(weight, self.df_wr)])


def design_title(name: str) -> str:
    """A design in words, such as ``2×2 crossover (TR/RT)``."""
    if DESIGNS[name].kind == "multi-treatment":
        return f"{name.replace('x', '×')} Latin square"
    return str(DESIGNS[name])


def equivalent_replicate(design: Design) -> str | None:
    """The name of the replicate that has the same precision and degrees of freedom, if any."""
    tests = sorted(sequence.count(TEST) for sequence in design.sequences)
    shapes = {(4, 2, 2): "2x2x4", (3, 1, 2): "2x2x3", (3, 1, 1, 1): "2x3x3"}
    # Each period must hold as many sequences on the test as the next, or period effects cost more.
    balanced = len({period.count(TEST) for period in zip(*design.sequences, strict=False)}) == 1
    if not balanced or design.kind == "multi-treatment":
        return None
    return shapes.get((design.periods, *tests))


def allocate(n: Array, design: Design) -> Array:
    """Share totals among the sequences as evenly as possible; the shape is (sequences, B)."""
    sequences = len(design.sequences)
    return (n + np.arange(sequences)[::-1, None]) // sequences


@cache
def doses(design: Design, code: str) -> Array:
    """How often each sequence gives a treatment, as a column."""
    return np.array([[sequence.count(code)] for sequence in design.sequences])


def variance_factor(design: Design, counts: Array) -> Array:
    """Var(δ̂)/σ², when there is one variance and every sequence has the same weight."""
    if design.kind == "parallel":
        return (1 / counts).sum(axis=0)
    return precision.variance_factor(counts, doses(design, TEST), doses(design, REFERENCE))


def residual_df(design: Design, counts: Array, method: str = "anova") -> Array:
    """The degrees of freedom of the standard error."""
    n = counts.sum(axis=0)
    if method != "anova" or design.periods <= 2:
        return n - len(counts)
    return (n - 1) * (design.periods - 1) - (len(design.treatments) - 1)


def estimator(design: Design, counts: Array, variances: Variances, method: str) -> Estimator:
    """The distribution of the estimates, from ``counts`` complete subjects in each sequence."""
    var_wt, var_wr, var_d = variances
    df, free = residual_df(design, counts, method), counts - 1
    per_df, none = variance_factor(design, counts) / df, np.zeros(len(df))
    if design.kind == "parallel":
        groups = np.array([var_wt, var_wr])
        sd = np.sqrt((groups / counts).sum(axis=0))
        return Estimator(sd, df, tuple(map(ChiTerm, per_df * groups, free)), none, none, none)

    on_test, on_reference = doses(design, TEST), doses(design, REFERENCE)
    if not design.replicates(REFERENCE):
        variance = per_df * (var_d + var_wt + var_wr) / 2
        return Estimator(np.sqrt(variance * df), df, (ChiTerm(variance, df),), none, none, none)

    df_wt, df_wr = ((free * (given > 1)).sum(axis=0) for given in (on_test, on_reference))
    var_i = var_d + var_wt / on_test + var_wr / on_reference
    sd = np.sqrt((var_i / counts).sum(axis=0)) / len(counts)
    # The variance of T − R, on the scale of one observation.
    spread = var_i / (1 / on_test + 1 / on_reference)
    terms = tuple(map(ChiTerm, per_df * spread, free))
    if method != "anova":
        return Estimator(sd, df, terms, none, df_wt, df_wr)

    # The ANOVA also pools the repeats, and the sequence means that its effects do not fit.
    if design.replicates(TEST):
        misfit = (var_wt + var_wr) / 2
    else:
        misfit = (spread[0] + var_wr) / 2
        df_wr = df_wr + 1  # three differences between periods, but only two period effects
    df_misfit = df - free.sum(axis=0) - df_wt - df_wr
    terms += (ChiTerm(per_df * var_wt, df_wt), ChiTerm(per_df * misfit, df_misfit))
    return Estimator(sd, df, terms, per_df * df_wr, df_wt, df_wr)
