"""−2 log restricted likelihood and its derivatives by θ, with the batch on the last axis.

With W = V⁻¹, Φ = (X′WX)⁻¹ and residuals r = y − Xβ̂, the deviance is
log|V| − log|Φ| + r′Wr and a constant. In subscripts, b is the batch, s a stratum, c a cell, i to l
the halves of a pair, p to r fixed effects, and m and n entries of θ.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from belib.results import Array
from belib.stats.models.patterns import PatternStats
from belib.stats.models.precision import aliased, members, sweep, times
from belib.stats.models.reml.structures import Strata, layout_of

_ROUNDING_ERROR = 1e-10


@dataclass(frozen=True, eq=False)
class Sample:
    """A batch of studies in pairs. A last axis of 1 means that all studies share the value."""

    layout: Strata
    count: Array  # (C, B)
    mean: Array  # (C, 2, B)
    scatter: Array  # (S, 2, 2, B)
    redundant: Array  # (p, B) the fixed effects that earlier ones determine

    @classmethod
    def of(cls, stats: PatternStats) -> "Sample":
        """Rotate pattern statistics into pairs."""
        layout = layout_of(tuple(block.pattern for block in stats))
        size = len(stats[0].mean)
        counts = np.array(np.broadcast_arrays(*(block.count for block in stats)), dtype=float)
        mean = np.empty((len(layout.block), 2, size))
        scatter = np.zeros((len(layout.present), 4, size))
        for cell, rotation in enumerate(layout.rotations):
            block = stats[layout.block[cell]]
            mean[cell] = rotation.T @ block.mean.T
            both_sides = np.einsum("ki,lj->ijkl", rotation, rotation).reshape(4, -1)
            scatter[layout.stratum[cell]] += both_sides @ block.scatter.reshape(size, -1).T
        sample = cls(
            layout, counts[layout.block], mean, scatter.reshape(-1, 2, 2, size), np.empty(0)
        )
        everything = np.tile(np.eye(2), (len(layout.present), 1, 1))
        return replace(sample, redundant=sample.aliased_effects(everything))

    @property
    def size(self) -> int:
        """The number of studies."""
        return self.mean.shape[-1]

    @cached_property
    def pairs(self) -> Array:
        """The number of pairs in each stratum, (S, B)."""
        return self.layout.gather @ self.count

    @property
    def subjects(self) -> Array:
        """The number of subjects in each study."""
        return self.layout.is_mean @ self.pairs

    @property
    def replicates(self) -> Array:
        """The number of contrasts among replicates of T and of R, (2, B)."""
        return (self.layout.present.T * ~self.layout.is_mean) @ self.pairs

    @property
    def residual_df(self) -> Array:
        """The number of observations, less the number of fixed effects."""
        return self.layout.present.sum(axis=1) @ self.pairs - (~self.redundant).sum(axis=0)

    @property
    def deviance_constant(self) -> Array:
        """What turns a deviance into −2 REML as SAS and SPSS print it."""
        return self.residual_df * np.log(2 * np.pi) + self.layout.log_jacobian @ self.count

    def select(self, chosen: Array) -> "Sample":
        """The studies with these indices."""
        mean, scatter = self.mean.take(chosen, axis=-1), self.scatter.take(chosen, axis=-1)
        count, redundant = members(self.count, chosen), members(self.redundant, chosen)
        return Sample(self.layout, count, mean, scatter, redundant)

    def aliased_effects(self, weights: Array) -> Array:
        """The fixed effects (p, B) that data weighted by stratum (S, 2, 2) cannot separate."""
        return aliased(self.cross(weights[..., None]), floor=_ROUNDING_ERROR)

    @cached_property
    def _products(self) -> Array:
        """The design's outer products: by stratum if all studies share counts, else by cell."""
        products = self.layout.products
        if self.count.shape[-1] == 1:
            products = np.tensordot(self.layout.gather * self.count[:, 0], products, axes=1)
        return products.reshape(-1, products.shape[-1] ** 2)

    def cross(self, weights: Array) -> Array:
        """X′AX (…, p, p, B), for A given by stratum as (…, S, 2, 2, B)."""
        design = self.layout.design
        if self.count.shape[-1] > 1 or self.layout.wide:
            weights = weights.take(self.layout.stratum, axis=-4) * self.count[:, None, None]
        lead, size, p = weights.shape[:-4], weights.shape[-1], design.shape[-1]
        if self.layout.wide:
            rows = (np.moveaxis(weights, -1, -4) @ design).reshape(*lead, size, -1, p)
            return np.moveaxis(design.reshape(-1, p).T @ rows, -3, -1)
        return (self._products.T @ weights.reshape(*lead, -1, size)).reshape(*lead, p, p, size)

    def leverage(self, covariance: Array) -> Array:
        """XΦX′ summed within each stratum, (S, 2, 2, B)."""
        design, size = self.layout.design, covariance.shape[-1]
        if self.layout.wide:
            rows = design.reshape(-1, len(covariance)) @ np.ascontiguousarray(covariance.T)
            terms = np.einsum("bcip,cjp->cijb", rows.reshape(size, *design.shape), design)
        else:
            terms = (self._products @ covariance.reshape(-1, size)).reshape(-1, 2, 2, size)
            if self.count.shape[-1] == 1:  # the products are already summed by stratum
                return terms
        return self.by_stratum(terms * self.count[:, None, None])

    def score(self, weights: Array, totals: Array) -> Array:
        """X′Ay (…, p, B), for A by stratum and the cells' totals of y, (C, 2, B)."""
        by_cell = weights.take(self.layout.stratum, axis=-4)
        weighted = np.einsum("...cijb,cjb->...cib", by_cell, totals)
        design = self.layout.design.reshape(2 * len(totals), -1)
        return design.T @ weighted.reshape(*weights.shape[:-4], len(design), -1)

    def by_stratum(self, terms: Array) -> Array:
        """Sum the cells' matrices (C, 2, 2, B) within strata."""
        return (self.layout.gather @ terms.reshape(len(terms), -1)).reshape(-1, *terms.shape[1:])


class Likelihood:
    """The deviance of each study at its θ (5, B). Derivatives are computed when first used.

    The deviance is infinite where the covariance matrix is not positive definite.
    """

    def __init__(self, sample: Sample, theta: Array) -> None:
        self.sample = sample
        layout = sample.layout
        v = (layout.loadings.reshape(-1, 5) @ theta).reshape(-1, 2, 2, theta.shape[-1])
        v += layout.padding
        if not sample.pairs.all():
            v = np.where(sample.pairs[:, None, None] > 0, v, np.eye(2)[..., None])
        determinant = v[:, 0, 0] * v[:, 1, 1] - v[:, 0, 1] ** 2
        valid = ((determinant > 0) & (v[:, 0, 0] > 0)).all(axis=0)
        self.weights = v[:, ::-1, ::-1] / determinant[:, None, None]
        self.weights[:, 0, 1] *= -1
        self.weights[:, 1, 0] *= -1
        self.phi, pivots = sweep(sample.cross(self.weights), sample.redundant)
        counts = sample.count[:, None]
        self.beta = times(self.phi, sample.score(self.weights, counts * sample.mean))
        fitted = layout.design.reshape(-1, len(self.beta)) @ self.beta
        residuals = sample.mean - fitted.reshape(sample.mean.shape)
        self.residual_totals = counts * residuals
        lack_of_fit = self.residual_totals[:, :, None] * residuals[:, None]
        self.squares = sample.scatter + sample.by_stratum(lack_of_fit)
        deviance = (
            (sample.pairs * np.log(determinant)).sum(axis=0)
            + np.log(pivots).sum(axis=0)
            + np.einsum("sijb,sijb->b", self.weights, self.squares)
        )
        self.deviance = np.where(valid & np.isfinite(deviance), deviance, np.inf)

    @cached_property
    def gradient(self) -> Array:
        """The first derivatives, (5, B)."""
        return (
            self._by_component(self._pair_weights - self._weighted_leverage) - self.quadratic_forms
        )

    @cached_property
    def quadratic_forms(self) -> Array:
        """r′W(∂V/∂θ)Wr, (5, B): the data's part of the gradient."""
        return self._by_component(self._weighted_squares)

    @cached_property
    def hessian(self) -> Array:
        """The second derivatives (5, 5, B): twice the observed information."""
        inner = 2 * (self._weighted_squares + self._weighted_leverage) - self._pair_weights
        scores = self.sample.score(self._slopes, self.residual_totals)
        shifts = np.einsum("pqb,mqb->mpb", self.phi, scores)
        refit = np.einsum("mpb,npb->mnb", scores, shifts)
        return self._traces(inner) - self._effect_traces - 2 * refit

    @cached_property
    def expected_hessian(self) -> Array:
        """The expected second derivatives, (5, 5, B)."""
        return self._traces(self._pair_weights - 2 * self._weighted_leverage) + self._effect_traces

    @property
    def variance_gradient(self) -> Array:
        """The derivatives of the variance of δ̂, (5, B)."""
        return np.einsum("mqb,qb->mb", self._phi_slopes[:, -1], self.phi[-1])

    @property
    def variance_curvature(self) -> Array:
        """Its second derivatives, (5, 5, B)."""
        column, rows = self.phi[-1], self._phi_slopes[:, -1]
        leverage = self.sample.leverage(column[:, None] * column)
        through_effects = np.einsum("mpb,npb->mnb", rows, np.einsum("pqb,nqb->npb", self.phi, rows))
        return 2 * (through_effects - self._traces(self._between_weights(leverage)))

    def _by_component(self, terms: Array) -> Array:
        return self.sample.layout.loadings.reshape(-1, 5).T @ terms.reshape(-1, terms.shape[-1])

    @cached_property
    def _pair_weights(self) -> Array:
        return self.sample.pairs[:, None, None] * self.weights

    @cached_property
    def _weighted_squares(self) -> Array:
        return self._between_weights(self.squares)

    @cached_property
    def _weighted_leverage(self) -> Array:
        return self._between_weights(self.sample.leverage(self.phi))

    def _between_weights(self, inner: Array) -> Array:
        left = np.einsum("sijb,sjkb->sikb", self.weights, inner)
        return np.einsum("sikb,sklb->silb", left, self.weights)

    @cached_property
    def _slopes(self) -> Array:
        """W(∂V/∂θ)W, (5, S, 2, 2, B)."""
        strata, size = len(self.weights), self.weights.shape[-1]
        products = np.einsum("sikb,sljb->sklijb", self.weights, self.weights)
        loadings = self.sample.layout.loadings.reshape(strata, 4, 5)
        slopes = loadings.mT @ products.reshape(strata, 4, 4 * size)
        return np.ascontiguousarray(slopes.swapaxes(0, 1)).reshape(5, strata, 2, 2, size)

    @cached_property
    def _phi_slopes(self) -> Array:
        """ΦX′W(∂V/∂θ)WX, (5, p, p, B)."""
        slopes = self.sample.cross(self._slopes)
        if self.sample.layout.wide:
            return np.moveaxis(np.ascontiguousarray(self.phi.T) @ np.moveaxis(slopes, -1, 1), 1, -1)
        return np.einsum("pqb,mqrb->mprb", self.phi, slopes)

    @cached_property
    def _effect_traces(self) -> Array:
        return np.einsum("mpqb,nqpb->mnb", self._phi_slopes, self._phi_slopes)

    def _traces(self, inner: Array) -> Array:
        """tr(V_m W V_n A) summed over strata, (5, 5, B)."""
        products = np.einsum("sjkb,slib->sijklb", self.weights, inner)
        constants = self.sample.layout.loading_products
        return (constants @ products.reshape(constants.shape[1], -1)).reshape(5, 5, -1)
