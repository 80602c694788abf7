"""How far apart two populations are: the metrics, their bounds and their bootstrap."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from belib.progress import PATIENCE, progress_bar
from belib.results import Array, Interval
from belib.stats.criteria.tost import ALPHA
from belib.stats.models.precision import divide_or_nan
from belib.stats.models.two_groups import TwoGroupFit, fit_two_groups, resample_group

LABELS = {
    "ratio": "Ratio of geometric means",
    "variance_ratio": "Ratio of variances",
    "fda_metric": "FDA metric",
    "kld_metric": "KLD metric",
    "fda_metric_unbiased": "FDA metric, unbiased",
    "kld_metric_unbiased": "KLD metric, unbiased",
}
PIVOT_POINTS = 2**16
# Steps whose multiples fill the unit cube evenly: powers of the real root of x⁴ = x + 1.
_LATTICE_STEPS = 1.2207440846057596 ** -np.arange(1.0, 4)

# The work is done in chunks: so many fits at a time, and no array much larger than this.
_FITS_AT_ONCE = 2**16
_MOST_NUMBERS = 2**20


def fda_metric(delta: Array, var_t: Array, var_r: Array) -> Array:
    """(δ² + σ²T − σ²R)/σ²R: the criterion of population bioequivalence, always scaled."""
    return (delta**2 + var_t) / var_r - 1


def kld_metric(delta: Array, var_t: Array, var_r: Array) -> Array:
    """The symmetric Kullback–Leibler divergence: the FDA metric averaged over both directions."""
    return (fda_metric(delta, var_t, var_r) + fda_metric(delta, var_r, var_t)) / 2


def distances(delta: Array, var_t: Array, var_r: Array) -> dict[str, Array]:
    """The four measures, from true values or from estimates."""
    return {
        "ratio": np.exp(delta),
        "variance_ratio": var_t / var_r,
        "fda_metric": fda_metric(delta, var_t, var_r),
        "kld_metric": kld_metric(delta, var_t, var_r),
    }


def estimates(fit: TwoGroupFit) -> dict[str, Array]:
    """The plug-in estimates of the four measures, and the unbiased ones of both metrics.

    The unbiased ones are exactly so without covariates, and nearly so with them. They are NaN
    where a variance in a denominator has 2 degrees of freedom or fewer.
    """
    forward = _unbiased(fit.delta, fit.var_t, fit.var_r, fit.weight_t, fit.weight_r, fit.df_r)
    backward = _unbiased(fit.delta, fit.var_r, fit.var_t, fit.weight_r, fit.weight_t, fit.df_t)
    return distances(fit.delta, fit.var_t, fit.var_r) | {
        "fda_metric_unbiased": forward,
        "kld_metric_unbiased": (forward + backward) / 2,
    }


def _unbiased(
    delta: Array, var_t: Array, var_r: Array, weight_t: Array, weight_r: Array, df_r: Array
) -> Array:
    # δ̂² overshoots by Var(δ̂), and 1/s² overshoots by the factor ν/(ν − 2).
    shrinkage = np.where(df_r > 2, 1 - 2 / df_r, np.nan)
    return shrinkage * (delta**2 + (1 - weight_t) * var_t) / var_r - weight_r - 1


def metric_bounds(
    fit: TwoGroupFit, alpha: float = ALPHA, *, points: int = PIVOT_POINTS
) -> dict[str, Array]:
    """Upper 1 − alpha bounds of both metrics, if the logs are normal.

    They are generalised pivotal bounds: each true value is written in terms of its estimate and a
    normal or chi-square variable, and the metric is evaluated over those variables. A fixed
    lattice stands in for random draws, so that no verdict depends on a seed. The bounds err on the
    high side, so the matching lower bounds would mislead, and none is given.
    """
    var_t = fit.var_t[:, None] * [_inverse_chi_square(df, 1, points) for df in fit.df_t]
    var_r = fit.var_r[:, None] * [_inverse_chi_square(df, 2, points) for df in fit.df_r]
    se = np.sqrt(fit.weight_t[:, None] * var_t + fit.weight_r[:, None] * var_r)
    delta = fit.delta[:, None] + se * special.ndtri(_lattice(0, points))
    return {
        "fda_metric": np.quantile(fda_metric(delta, var_t, var_r), 1 - alpha, axis=1),
        "kld_metric": np.quantile(kld_metric(delta, var_t, var_r), 1 - alpha, axis=1),
    }


def _lattice(axis: int, points: int) -> Array:
    return (0.5 + np.arange(1, points + 1) * _LATTICE_STEPS[axis]) % 1


@lru_cache(maxsize=16)  # these quantiles take most of an analysis, and endpoints share their df
def _inverse_chi_square(df: float, axis: int, points: int) -> Array:
    return df / special.chdtri(df, _lattice(axis, points))


@dataclass(frozen=True, eq=False)
class Populations:
    """Two normal populations, and the covariates (n, k) of the subjects drawn from each.

    The fit does not depend on the true slopes, so they are taken as 0.
    """

    delta: float
    var_t: float
    var_r: float
    covariates_t: Array
    covariates_r: Array

    def truth(self) -> dict[str, float]:
        """The true value of everything that ``estimates`` estimates."""
        true = distances(*np.array([self.delta, self.var_t, self.var_r]))
        return {name: float(true[name.removesuffix("_unbiased")]) for name in LABELS}

    def draw(self, runs: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """The test and reference values of simulated studies, each (runs, n, 1 + k)."""

        def group(mean: float, variance: float, covariates: Array) -> Array:
            response = rng.normal(mean, np.sqrt(variance), (runs, len(covariates), 1))
            return np.dstack([response, np.broadcast_to(covariates, (runs, *covariates.shape))])

        return (
            group(self.delta, self.var_t, self.covariates_t),
            group(0, self.var_r, self.covariates_r),
        )


def bootstrap(
    test: Array, reference: Array, resamples: int, rng: np.random.Generator
) -> dict[str, Array]:
    """Each estimate in every resample of B studies, (B, resamples); NaN where a fit fails."""
    studies, n_t, width = test.shape
    step = max(_MOST_NUMBERS // (n_t + reference.shape[1] + 16 * studies * width**2), 1)
    chunks = []
    for done in range(0, resamples, step):
        size = min(step, resamples - done)
        groups = (resample_group(values, size, rng) for values in (test, reference))
        chunks.append(estimates(fit_two_groups(*groups)))
    return {name: np.hstack([c[name].reshape(studies, -1) for c in chunks]) for name in LABELS}


def percentile_interval(values: Array, levels: tuple[float, float], alpha: float) -> Interval:
    """Two quantiles of one study's resamples; NaN if the failures could fill a tail."""
    fitted = values[~np.isnan(values)]
    if len(fitted) < (1 - alpha) * len(values) or np.isnan(levels).any():
        return Interval(np.nan, np.nan)
    return Interval(*np.quantile(fitted, levels).tolist())


def simulated_bootstraps(
    populations: Populations, runs: int, resamples: int, rng: np.random.Generator
) -> Iterator[dict[str, Array]]:
    """Simulate studies and bootstrap each, a few studies at a time."""
    subjects = len(populations.covariates_t) + len(populations.covariates_r)
    products = subjects * (1 + populations.covariates_t.shape[1]) ** 2
    step = max(min(_FITS_AT_ONCE // resamples, _MOST_NUMBERS // products), 1)
    with progress_bar(runs, delay=PATIENCE) as count:
        for done in range(0, runs, step):
            size = min(step, runs - done)
            yield bootstrap(*populations.draw(size, rng), resamples, rng)
            count(size)


def truth_levels(
    populations: Populations, runs: int, resamples: int, rng: np.random.Generator
) -> dict[str, Array]:
    """The share of each simulated study's resamples that lie below the truth; NaN if none fits.

    These levels would be uniform if percentile intervals kept their promise.
    """
    truth = populations.truth()
    levels: dict[str, list[Array]] = {name: [] for name in truth}
    for chunk in simulated_bootstraps(populations, runs, resamples, rng):
        for name, values in chunk.items():
            below, fitted = (values < truth[name]).sum(axis=1), (~np.isnan(values)).sum(axis=1)
            levels[name].append(divide_or_nan(below, fitted))
    return {name: np.concatenate(parts) for name, parts in levels.items()}


def calibrated_levels(levels: Mapping[str, Array], alpha: float) -> dict[str, Interval]:
    """The quantiles that miss the truth in a share alpha of studies on each side.

    This is Algorithm 6.1 of Patterson's thesis. Its search over a grid of levels ends at the
    alpha and 1 − alpha quantiles of the ``truth_levels``, so they are taken directly.
    """
    return {name: percentile_interval(u, (alpha, 1 - alpha), alpha) for name, u in levels.items()}
