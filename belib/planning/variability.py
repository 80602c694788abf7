"""A CV to plan with: recovered from a published interval, or pooled over studies."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from belib.checks import check_number
from belib.criteria.tost import ALPHA
from belib.errors import Refusal, option
from belib.models.lognormal import cv_from_variance, variance_from_cv
from belib.planning.designs import residual_df, variance_factor
from belib.planning.setting import check_numbers, check_setting


class EstimatedCV(NamedTuple):
    """A CV and its degrees of freedom, which ``power`` takes as ``cv`` and ``cv_df``."""

    cv: Any
    df: Any

    def upper(self, confidence: float = 0.8) -> Any:
        """The CV's one-sided upper confidence limit."""
        confidence = check_number("confidence", confidence, 0, 1, example=0.8)
        variance = variance_from_cv(self.cv) * self.df / special.chdtri(self.df, confidence)
        with np.errstate(over="ignore"):
            return _plain(cv_from_variance(variance))


def cv_from_interval(
    ci: tuple[ArrayLike, ArrayLike],
    n: ArrayLike | None = None,
    *,
    design: str = "2x2",
    alpha: ArrayLike = ALPHA,
    method: str = "anova",
    n_per_sequence: ArrayLike | None = None,
) -> EstimatedCV:
    """The CV that lies behind a published confidence interval.

    The interval's width on the log scale is 2·t·SE, and the design ties SE to the variance.
    If the sequences were less even than assumed, the answer is too large. With three or more
    that are given as unequal, an ANOVA's CV comes out a little too small (see ``power``).

    Parameters
    ----------
    ci : pair of float or of arrays
        The two ends of the ratio's 1 − 2·alpha interval, as fractions.
    n, design, alpha, method, n_per_sequence
        The published study's evaluable subjects and its analysis, as in ``power``.

    Returns
    -------
    EstimatedCV
        With ``cv`` (within subjects; in parallel groups, total), ``df`` and ``upper()``.

    Examples
    --------
    >>> import belib
    >>> cv, df = belib.cv_from_interval((0.88, 1.09), n=24)
    >>> round(cv, 3), df
    (0.218, 22.0)
    """
    refusal = (
        f"ci must be the lower and then the upper end of an interval, as fractions, not {ci!r}. "
        f"For example: {option('ci', [0.88, 1.09])}."
    )
    try:
        low, high = (check_numbers("ratio", end) for end in ci)
    except (TypeError, ValueError):
        raise Refusal.option(refusal) from None
    size: dict[str, Any] = {"n": n, "n_per_sequence": n_per_sequence}
    setting = check_setting(design, "abe", method, **size, alpha=alpha, low=low, high=high)
    if (low >= high).any():
        raise Refusal.option(refusal)
    counts = setting.counts()
    df = residual_df(setting.design, counts, method)
    half_width = np.log(setting["high"] / setting["low"]) / 2
    se = half_width / special.stdtrit(df, 1 - setting["alpha"])
    with np.errstate(over="ignore"):
        cv = cv_from_variance(se**2 / variance_factor(setting.design, counts))
    return EstimatedCV(setting.shaped(cv), setting.shaped(df))


def pooled_cv(cv: ArrayLike, df: ArrayLike) -> EstimatedCV:
    """Pool studies' CVs: the mean of their log-scale variances, weighted by degrees of freedom.

    Pool only CVs of one kind. A parallel study's total CV is not a within-subject CV.

    Parameters
    ----------
    cv, df : array
        Each study's CV as a fraction, and its residual degrees of freedom (n − 2 in a 2×2
        crossover). The studies lie along the last axis.

    Returns
    -------
    EstimatedCV
        With ``cv``, ``df`` and ``upper()``.

    Examples
    --------
    >>> import belib
    >>> pooled = belib.pooled_cv([0.22, 0.31], df=[22, 10])
    >>> round(pooled.cv, 3), round(pooled.upper(0.8), 3)
    (0.251, 0.285)
    """
    cvs, dfs = np.atleast_1d(check_numbers("cv", cv), check_numbers("df", df))
    try:
        cvs, dfs = np.broadcast_arrays(cvs, dfs)
    except ValueError:
        raise Refusal.option(
            f"cv has the shape {cvs.shape} and df has {dfs.shape}. Give one df for each CV."
        ) from None
    variance = np.average(variance_from_cv(cvs), weights=dfs, axis=-1)
    return EstimatedCV(_plain(cv_from_variance(variance)), _plain(dfs.sum(axis=-1)))


def _plain(values: Any) -> Any:
    return values if np.ndim(values) else float(values)
