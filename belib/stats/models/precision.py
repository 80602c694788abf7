"""Variances and their precision, with the arithmetic of small matrices that the models share.

LAPACK takes such matrices one at a time, and a single singular one stops the whole batch.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from belib.results import Array

_ALIASED = 1e-9


def cv_from_variance(variance: ArrayLike) -> Array:
    """CV = √(exp(σ²) − 1). A negative variance has no CV, and gives NaN."""
    return np.sqrt(np.expm1(np.where(np.less(variance, 0), np.nan, variance)))


def variance_from_cv(cv: ArrayLike) -> Array:
    """σ² = ln(1 + CV²)."""
    return np.log1p(np.square(cv))


def sweep(matrix: Array, skip: Array | None = None) -> tuple[Array, Array]:
    """The inverses of symmetric matrices (k, k, B), and their pivots (k, B).

    The pivots multiply to the determinant, and all are positive if the matrix is positive
    definite. A row marked in ``skip`` (k, B) is left out: its pivot is 1 and its inverse 0.
    """
    size = len(matrix)
    work, pivots = matrix.copy(), np.empty(matrix.shape[1:])
    skipping = skip is not None and skip.any()
    for k in range(size):
        pivots[k] = work[k, k]
        reciprocal = 1 / pivots[k]
        if skipping and skip is not None:
            reciprocal = np.where(skip[k], 0, reciprocal)
            pivots[k] = np.where(skip[k], 1, pivots[k])
        row = work[k] * reciprocal
        work -= work[k][:, None] * row
        work[k] = work[:, k] = row
        work[k, k] = -reciprocal
    return np.negative(work, out=work), pivots


def aliased(matrix: Array, floor: float = 0) -> Array:
    """Mark (k, B) the rows of positive semi-definite matrices that earlier rows determine.

    ``floor`` is the size below which a diagonal entry is rounding error.
    """
    work, marks = matrix.copy(), np.empty(matrix.shape[1:], dtype=bool)
    for k in range(len(matrix)):
        marks[k] = work[k, k] <= _ALIASED * matrix[k, k] + floor
        row = work[k, k + 1 :] / np.where(marks[k], np.inf, work[k, k])
        work[k + 1 :, k + 1 :] -= work[k, k + 1 :][:, None] * row
    return marks


def times(matrix: Array, vector: Array) -> Array:
    """Matrices (j, k, B) times vectors (k, B)."""
    return np.einsum("jkb,kb->jb", matrix, vector)


def sandwich(outer: Array, inner: Array) -> Array:
    """J′AJ, for J (k, j, B) and A (k, k, B)."""
    return np.einsum("kib,kjb->ijb", outer, np.einsum("klb,ljb->kjb", inner, outer))


def quadratic(matrix: Array, vector: Array) -> Array:
    """v′Av, for A (k, k, B) and v (k, B)."""
    return np.einsum("kb,kb->b", vector, times(matrix, vector))


def members(array: Array, chosen: Array) -> Array:
    """Some members of a batch. An array that all members share has a last axis of 1, and stays."""
    return array if array.shape[-1] == 1 else array.take(chosen, axis=-1)


def divide_or_nan(top: Any, bottom: Any) -> Array:
    """The quotient; NaN, without a warning, where a count, df or variance is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def variance_factor(counts: ArrayLike, on_test: Any = 1, on_reference: Any = 1) -> Array:
    """Var(δ̂)/σ²W in a crossover whose sequences have equal weight: (1/n₁ + 1/n₂)/2 in a 2×2.

    ``counts`` has the sequences on its first axis. ``on_test`` and ``on_reference`` are how often
    each sequence gives that treatment.
    """
    counts = np.asarray(counts)
    return ((1 / on_test + 1 / on_reference) / counts).sum(axis=0) / len(counts) ** 2


def welch_df(variances: Sequence[Any] | Array, dfs: Sequence[Any] | Array) -> Array:
    """The degrees of freedom of a sum of independent variance estimates: (Σv)² / Σ(v²/df)."""
    spread = sum(divide_or_nan(part**2, df) for part, df in zip(variances, dfs, strict=True))
    return divide_or_nan(sum(variances) ** 2, spread)


def variance_ratio_interval(
    ratio: ArrayLike, df_top: ArrayLike, df_bottom: ArrayLike, alpha: float
) -> tuple[Array, Array]:
    """The 1 − 2·alpha F interval for a ratio of two variances that are estimated independently."""
    low, high = (ratio / special.fdtri(df_top, df_bottom, tail) for tail in (1 - alpha, alpha))
    return low, high


def difference_p(estimate: ArrayLike, se: ArrayLike, df: ArrayLike) -> Array:
    """The two-sided p-value against no difference at all."""
    return 2 * special.stdtr(df, -np.abs(estimate) / se)


def equal_variances_p(first: float, first_df: float, second: float, second_df: float) -> float:
    """The two-sided p-value of the F test that two independent variance estimates agree."""
    tail = float(special.fdtr(first_df, second_df, first / second))
    return 2 * min(tail, 1 - tail)


def satterthwaite_df(variance: Array, gradient: Array, covariance: Array) -> Array:
    """The df of the chi-square that has the mean and variance of an estimated ``variance`` (B,).

    That is a function of k variance components, with this ``gradient`` (k, B). Their estimates
    have this ``covariance`` (k, k, B).
    """
    return 2 * variance**2 / quadratic(covariance, gradient)


def kenward_roger(
    variance: Array, gradient: Array, curvature: Array, covariance: Array
) -> tuple[Array, Array]:
    """Kenward and Roger's variance of one estimate, and its degrees of freedom.

    The plain ``variance`` is too small twice over: it takes the components as known, and it is
    concave in them. Each shortfall is half the product of its ``curvature`` (k, k, B) with their
    ``covariance``, which comes from the expected information. The data's covariance matrix must
    be linear in the components.
    """
    adjusted = variance - np.einsum("mnb,mnb->b", curvature, covariance)
    return adjusted, satterthwaite_df(variance, gradient, covariance)
