"""Two independent groups with their own variances and common slopes, fitted by REML.

The model is y = μ_g + x′β + e, with Var(e) = σ²_g in group g. There is a basis of the covariates
in which both groups' scatter matrices are diagonal. In it every slope is a weighted mean of the
two groups' own slopes, so neither the fit nor its derivatives need a matrix inverse.
"""

from typing import NamedTuple

import numpy as np

from belib.results import Array
from belib.stats.models.precision import difference_p, kenward_roger, welch_df
from belib.stats.models.sampling import times_drawn, weighted_moments

# A sum of squares this small beside its total is rounding error.
NEGLIGIBLE = 1e-10
_TOLERANCE = 1e-9
_MAX_STEPS = 1000
_FAR = 1e6


class GroupStats(NamedTuple):
    """One group in each of B studies: the log response, then k covariates of about unit scale.

    ``mean`` is (B, 1 + k). ``scatter`` is (B, 1 + k, 1 + k), the sums of products about it.
    """

    n: int
    mean: Array
    scatter: Array


class TwoGroupFit(NamedTuple):
    """Estimates for each study of a batch; NaN where a study cannot be fitted.

    ``df_t`` and ``df_r`` are the degrees of freedom of the two variances: the residual ones, both
    reduced until they match the information on the variances' ratio. The weights make up the
    Kenward–Roger variance of ``delta``: weight_t·var_t + weight_r·var_r. Without covariates these
    are n − 1 and 1/n, and the interval is Welch's. ``slopes`` is (B, k).
    """

    delta: Array
    var_t: Array
    var_r: Array
    df_t: Array
    df_r: Array
    weight_t: Array
    weight_r: Array
    df: Array
    slopes: Array

    @property
    def se(self) -> Array:
        """The standard error of ``delta``."""
        return np.sqrt(self.weight_t * self.var_t + self.weight_r * self.var_r)


class _Rotated(NamedTuple):
    """A group's sums of squares and products in the diagonal basis, with the batch axis last."""

    n: int
    yy: Array
    xy: Array
    xx: Array

    def take(self, studies: Array) -> "_Rotated":
        return _Rotated(self.n, self.yy[studies], self.xy[:, studies], self.xx[:, studies])

    def residual(self, slopes: Array) -> Array:
        return self.yy - (slopes * (2 * self.xy - slopes * self.xx)).sum(axis=0)

    def own_residual(self) -> Array:
        return self.residual(self.xy / np.where(self.xx > NEGLIGIBLE, self.xx, np.inf))


def group_stats(values: Array) -> GroupStats:
    """Reduce values with shape (B, n, 1 + k) to a group's statistics."""
    mean = values.mean(axis=1)
    centred = values - mean[:, None]
    return GroupStats(values.shape[1], mean, centred.mT @ centred)


def resample_group(values: Array, resamples: int, rng: np.random.Generator) -> GroupStats:
    """Bootstrap the subjects of B studies, giving a batch of B × resamples, study by study."""
    _, n, width = values.shape
    mean, scatter = weighted_moments(values, times_drawn(n, resamples, rng), np.array([n]))
    return GroupStats(n, mean.reshape(-1, width), scatter.reshape(-1, width, width))


def fit_two_groups(test: GroupStats, reference: GroupStats) -> TwoGroupFit:
    """Fit each study of a batch by REML.

    A study fails if the covariates alone fit a group exactly, or if they tell the groups apart
    without varying within either.
    """
    basis, confounded = _diagonal_basis(test, reference)
    t, r = _rotate(test, basis), _rotate(reference, basis)
    gap = np.einsum("bi,bij->jb", (test.mean - reference.mean)[:, 1:], basis)
    own_t, own_r = t.own_residual(), r.own_residual()
    usable = ~confounded & (np.minimum(own_t, own_r) > NEGLIGIBLE * (t.yy + r.yy + NEGLIGIBLE))
    ratio = np.where(usable, own_t, np.nan) / np.where(usable, own_r, np.nan)
    if len(gap):
        ratio = _best_ratio(t, r, ratio)
    slopes, share_t, share_r = _pool_slopes(t, r, ratio)
    df_t, df_r = t.n - 1 - share_t.sum(axis=0), r.n - 1 - share_r.sum(axis=0)
    failed = ratio * 0
    var_t, var_r = t.residual(slopes) / df_t + failed, r.residual(slopes) / df_r + failed

    # The expected information of the two log variances is [[df_t − c, c], [c, df_r − c]] / 2.
    c = (share_t * share_r).sum(axis=0)
    determinant = df_t * df_r - c * (df_t + df_r)
    covariance = 2 / determinant * np.array([[df_r - c, -c], [-c, df_t - c]])
    # Var(δ̂) has a part from each group, and bends with the variances through the pooled slopes.
    extrapolation = gap**2 * var_t / _information(t, r, ratio)
    part_t = var_t / t.n + (extrapolation * share_t).sum(axis=0)
    part_r = var_r / r.n + (extrapolation * share_r).sum(axis=0)
    bend = 2 * (extrapolation * share_t * share_r).sum(axis=0)
    curvature = np.array([[-bend, bend], [bend, -bend]])
    variance, df = kenward_roger(part_t + part_r, np.array([part_t, part_r]), curvature, covariance)
    inflation = variance / (part_t + part_r)
    return TwoGroupFit(
        delta=(test.mean - reference.mean)[:, 0] - (gap * slopes).sum(axis=0) + failed,
        var_t=var_t,
        var_r=var_r,
        df_t=determinant / df_r,
        df_r=determinant / df_t,
        weight_t=inflation * part_t / var_t,
        weight_r=inflation * part_r / var_r,
        df=df,
        slopes=np.einsum("bij,jb->bi", basis, slopes),
    )


def _diagonal_basis(test: GroupStats, reference: GroupStats) -> tuple[Array, Array]:
    """The basis, and whether the groups differ along a direction in which neither varies."""
    spread_t = test.scatter[:, 1:, 1:]
    sizes, axes = _eigen(spread_t + reference.scatter[:, 1:, 1:])
    varies = sizes > NEGLIGIBLE * (test.n + reference.n)
    gap = np.einsum("bi,bij->bj", (test.mean - reference.mean)[:, 1:], axes)
    whitening = axes / np.sqrt(np.where(varies, sizes, np.inf))[:, None]
    # Marking the unused directions keeps them apart from those in which only the reference varies.
    unused = np.eye(sizes.shape[1]) * ~varies[:, None]
    _, rotation = _eigen(whitening.mT @ spread_t @ whitening - unused)
    return whitening @ rotation, (~varies & (gap**2 > NEGLIGIBLE)).any(axis=1)


def _eigen(matrices: Array) -> tuple[Array, Array]:
    if matrices.shape[1] < 2:
        return matrices.sum(axis=2), np.ones_like(matrices)
    return np.linalg.eigh(matrices)


def _rotate(group: GroupStats, basis: Array) -> _Rotated:
    xy = np.einsum("bi,bij->jb", group.scatter[:, 0, 1:], basis)
    xx = np.einsum("bij,bik,bkj->jb", basis, group.scatter[:, 1:, 1:], basis)
    return _Rotated(group.n, group.scatter[:, 0, 0], xy, xx)


def _information(t: _Rotated, r: _Rotated, ratio: Array) -> Array:
    """The information about each slope, times σ²T. An unused direction has 1, and slope 0."""
    return np.where(t.xx + r.xx > 0.5, t.xx + ratio * r.xx, 1)


def _pool_slopes(t: _Rotated, r: _Rotated, ratio: Array) -> tuple[Array, Array, Array]:
    """The common slopes at a given σ²T/σ²R, and each group's share in them."""
    information = _information(t, r, ratio)
    return (t.xy + ratio * r.xy) / information, t.xx / information, ratio * r.xx / information


def _variances(t: _Rotated, r: _Rotated, ratio: Array) -> tuple[Array, Array]:
    slopes, share_t, share_r = _pool_slopes(t, r, ratio)
    return (
        t.residual(slopes) / (t.n - 1 - share_t.sum(axis=0)),
        r.residual(slopes) / (r.n - 1 - share_r.sum(axis=0)),
    )


def _best_ratio(t: _Rotated, r: _Rotated, start: Array) -> Array:
    """The REML estimate of σ²T/σ²R.

    When the groups' own slopes disagree, the likelihood can have two peaks: one that believes each
    group. So climb from both sides, and keep the higher.
    """
    peaks = [_climb(t, r, start * factor) for factor in (1 / _FAR, _FAR)]
    used = t.xx + r.xx > 0.5
    deviances = []
    for ratio in peaks:
        var_t, var_r = _variances(t, r, ratio)
        information = np.where(used, t.xx / var_t + r.xx / var_r, 1)
        deviances.append(
            (t.n - 1) * np.log(var_t) + (r.n - 1) * np.log(var_r) + np.log(information).sum(axis=0)
        )
    return np.where((deviances[0] <= deviances[1]) | np.isnan(peaks[1]), *peaks)


def _climb(t: _Rotated, r: _Rotated, ratio: Array) -> Array:
    """Iterate the REML equations, σ²_g = residual sum of squares / residual df, to their root."""
    solved = np.full_like(ratio, np.nan)
    active = np.arange(len(ratio))
    for _ in range(_MAX_STEPS):
        var_t, var_r = _variances(t, r, ratio)
        moving = np.abs(var_t / var_r / ratio - 1) > _TOLERANCE
        ratio = var_t / var_r
        if moving.mean() < 0.5:
            solved[active[~moving]] = ratio[~moving]
            if not moving.any():
                break
            active, ratio, t, r = active[moving], ratio[moving], t.take(moving), r.take(moving)
    return solved


def separate_slopes(test: GroupStats, reference: GroupStats) -> tuple[Array, Array, Array]:
    """Each group's own slopes, (B, k), and the p-value of each difference between them.

    With its own slopes and variance each group is an ordinary regression, and the Kenward–Roger
    test of a population-by-covariate term is Welch's. A slope that a group cannot give is NaN.
    """
    (slope_t, var_t, df_t), (slope_r, var_r, df_r) = _regress(test), _regress(reference)
    df = welch_df((var_t, var_r), (df_t, df_r))
    return slope_t, slope_r, difference_p(slope_t - slope_r, np.sqrt(var_t + var_r), df)


def _regress(group: GroupStats) -> tuple[Array, Array, Array]:
    """Least-squares slopes, their variances, and the residual degrees of freedom."""
    sizes, axes = _eigen(group.scatter[:, 1:, 1:])
    varies = sizes > NEGLIGIBLE * group.n
    inverse = (axes / np.where(varies, sizes, np.inf)[:, None]) @ axes.mT
    estimable = (axes**2 * ~varies[:, None]).sum(axis=2) < NEGLIGIBLE
    xy = group.scatter[:, 0, 1:]
    slopes = np.einsum("bij,bj->bi", inverse, xy)
    df = group.n - 1 - varies.sum(axis=1, keepdims=True)
    residual = group.scatter[:, 0, :1] - (slopes * xy).sum(axis=1, keepdims=True)
    variances = np.diagonal(inverse, axis1=1, axis2=2) * residual / df
    return np.where(estimable, slopes, np.nan), np.where(estimable, variances, np.nan), df
