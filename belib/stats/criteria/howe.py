"""Howe's upper confidence bound for a sum of independent terms, as array functions.

Each term has an estimate E and a one-sided limit H of its own. The bound of the sum is
ΣE + √Σ(H − E)². Hyslop, Hsuan and Holder applied it to the linearised criteria of
bioequivalence, and the FDA's guidances follow them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from belib.results import Array
from belib.stats.criteria.tost import ALPHA


class Component(NamedTuple):
    """One term of a sum: its estimate, and its own upper 1 − alpha confidence limit."""

    estimate: Array
    limit: Array


def mean_component(
    delta: ArrayLike, se: ArrayLike, df: ArrayLike, alpha: float = ALPHA, *, unbiased: bool = False
) -> Component:
    """The term δ², whose limit is the square of the farther confidence limit of δ.

    ``unbiased`` subtracts SE² from the estimate, as the FDA's scaled rules do.
    """
    farther = np.abs(delta) + _quantile(special.stdtrit, df, 1 - alpha) * np.asarray(se)
    return Component(np.square(delta) - unbiased * np.square(se), np.square(farther))


def variance_component(weighted: ArrayLike, df: ArrayLike, alpha: float = ALPHA) -> Component:
    """The term w·σ², from w·s² on ``df`` degrees of freedom. The weight may have either sign."""
    estimate = np.asarray(weighted)
    high, low = (_quantile(special.chdtri, df, tail) for tail in (alpha, 1 - alpha))
    return Component(estimate, estimate * df / np.where(estimate < 0, high, low))


def upper_bound(*components: Component) -> Array:
    """The upper confidence bound of the sum of independent components."""
    total = sum(part.estimate for part in components)
    return total + np.sqrt(sum(np.square(part.limit - part.estimate) for part in components))


def _quantile(inverse: Callable[..., Array], df: ArrayLike, probability: float) -> Array:
    """Quantiles are slow, and a batch has few distinct whole df: compute each of them once."""
    df = np.asarray(df)
    if df.size > 1 and np.ndim(probability) == 0 and _whole(df):
        low, high = int(df.min()), int(df.max())
        if high - low < df.size:
            return inverse(np.arange(low, high + 1), probability)[df.astype(int) - low]
    return inverse(df, probability)


def _whole(df: Array) -> bool:
    return df.dtype.kind == "i" or bool(np.isfinite(df).all() and (df == np.floor(df)).all())
