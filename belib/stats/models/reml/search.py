"""The search for the optimum of a batch of REML problems."""

from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from belib.results import Array
from belib.stats.models.precision import aliased, members, quadratic, sandwich, sweep, times
from belib.stats.models.reml.likelihood import Likelihood, Sample
from belib.stats.models.reml.structures import Structure

# The first estimate takes its weights from a typical study's θ, up to scale.
_TYPICAL_THETA = np.array([[1.0], [1.0], [0.95], [0.3], [0.3]])

# As shares of a study's overall variance:
_WITHIN_FLOOR = 1e-7  # keeps V invertible when a within-subject variance tends to 0
_ZERO = 1e-8  # slack below this is a boundary
_START_MARGIN = 0.01  # a start on the boundary could never leave it

# Below this overall variance, all that is left of the data is rounding error.
_LEAST_VARIANCE = 1e-14
_ROUNDING_ERROR = 1e-9

_MAX_STEPS = 150
# A search stops when one more step promises less than this fall in deviance, and takes that step.
_TOLERANCE = 1e-7
_DEVIANCE_ROUNDING = 1e-9
# Rival optima arise with fewer spare observations than this behind some variance,
_AMPLE = 8
# or when a structure's deviance is this far above that of the free optimum.
_MISFIT = 4
# A lone sparse study can afford all of a structure's restarts, and many scattered ones besides.
_SCATTERED_STARTS = 100
# Any other tries this many restarts.
_USUAL_RESTARTS = 5
# Within this of an optimum, in units of twice the deviance, there is no room for another.
_SAME_BASIN = 0.3


@dataclass(frozen=True, eq=False)
class Problem:
    """One structure, with k components, on one batch of studies."""

    sample: Sample
    structure: Structure
    scale: Array  # (B,) the overall variance
    held: Array  # (k, B) the components that the design cannot separate from earlier ones
    unseen: Array  # (5, k, B) the changes in θ that the design cannot detect
    identified: Array  # (B,) whether the design can estimate δ and its SE
    floor: Array  # (k, B) the least value of each component
    guess: Array  # (k, B) the MINQUE estimate of ψ, which may break the constraints

    @classmethod
    def of(cls, typical: Likelihood, structure: Structure) -> "Problem":
        """Pose the problem, given the batch's ``typical_likelihood``."""
        sample, loadings = typical.sample, structure.loadings
        information = sandwich(loadings[..., None], typical.expected_hessian)
        held = aliased(information, floor=_ROUNDING_ERROR)
        inverse, _ = sweep(information, held)
        seen = np.einsum("jkb,klb->jlb", inverse, information)
        unseen = np.tensordot(loadings, (np.eye(len(held))[..., None] - seen) * held, axes=1)
        drift = np.einsum("mb,mkb->kb", typical.variance_gradient, unseen)
        steady = (abs(drift) <= _ROUNDING_ERROR * typical.phi[-1, -1]).all(axis=0)
        identified = steady & ~sample.redundant[-1] & (sample.residual_df > 0)
        scale = _TYPICAL_THETA[:, 0] @ typical.quadratic_forms / sample.residual_df
        scale = np.where(identified & (scale > _LEAST_VARIANCE), scale, np.nan)
        replicated = loadings[3:].T @ sample.replicates > 0
        floor = replicated * _WITHIN_FLOOR * scale
        guess = times(inverse, loadings.T @ typical.quadratic_forms)
        return cls(sample, structure, scale, held, unseen, identified, floor, guess)

    def select(self, chosen: Array) -> "Problem":
        """The studies with these indices, which may repeat."""
        arrays = (members(getattr(self, field.name), chosen) for field in fields(self)[2:])
        return Problem(self.sample.select(chosen), self.structure, *arrays)

    def theta(self, phi: Array) -> Array:
        """θ (5, B)."""
        return self.structure.loadings @ (self.structure.components(phi) + self.floor)

    def start(self, psi: Array) -> Array:
        """The φ of a point near ψ that lies strictly inside the constraints."""
        margin = _START_MARGIN * self.scale
        phi = self.structure.root(psi, lambda slack: np.where(slack > self.zero, slack, margin))
        return np.where(self.held, 0, phi)

    def settle(self, psi: Array) -> tuple[Array, Array]:
        """The φ of ψ with negligible slack set to zero, and the constraints that then bind."""
        phi = self.structure.root(psi, lambda slack: np.where(slack > self.zero, slack, 0))
        binding = (self.structure.slack(psi) <= self.zero) & ~self.held
        return np.where(self.held, 0, phi), binding

    @property
    def zero(self) -> Array:
        """The size of a variance that cannot be told from zero."""
        return _ZERO * self.scale


def typical_likelihood(sample: Sample) -> Likelihood:
    """One pass over a batch at typical weights, which serves every structure."""
    return Likelihood(sample, _TYPICAL_THETA)


class Optimum(NamedTuple):
    """ψ (k, B) and the deviance there. A failure has NaN and infinity."""

    psi: Array
    deviance: Array

    @classmethod
    def unknown(cls, problem: Problem) -> "Optimum":
        """A failure in every study, for a search to improve on."""
        return cls(np.full_like(problem.guess, np.nan), np.full(problem.sample.size, np.inf))


class _Basin(NamedTuple):
    """The θ (5, B) of an optimum that is known, and the deviance's curvature (5, 5, B) there."""

    centre: Array
    curvature: Array

    def holds(self, theta: Array, attempts: Array) -> Array:
        """Whether these attempts, which take the studies in turn, have come close to it."""
        study = attempts % self.centre.shape[-1]
        return quadratic(self.curvature[..., study], theta - self.centre[:, study]) < _SAME_BASIN


def free_optimum(unstructured: Problem) -> Optimum:
    """The optimum below the moment estimate, in the studies that are ample enough to have one."""
    best = Optimum.unknown(unstructured)
    ample = np.flatnonzero(np.isfinite(unstructured.scale) & ~_sparse(unstructured.sample))
    _improve(best, unstructured, ample, unstructured.guess[:, None, ample])
    return best


def search(problem: Problem, free: Optimum) -> Optimum:
    """Descend from the moment estimate, and then from far apart where there may be a rival.

    A structure that allows the ``free_optimum`` need look no further.
    """
    best, structure = Optimum.unknown(problem), problem.structure
    if np.array_equal(structure.loadings, np.eye(5)):
        inside = (structure.slack(free.psi) >= 0).all(axis=0)
        best.psi[:, inside], best.deviance[inside] = free.psi[:, inside], free.deviance[inside]
    possible = np.isfinite(problem.scale)
    first = np.flatnonzero(possible & np.isinf(best.deviance))
    _improve(best, problem, first, problem.guess[:, None, first])

    again = np.flatnonzero(possible & ~(abs(best.deviance - free.deviance) < _MISFIT))
    if len(again) == 0:
        return best
    restarts = structure.restarts[:_USUAL_RESTARTS].T
    if problem.sample.size == 1 and (_sparse(problem.sample)[0] or np.isinf(best.deviance[0])):
        restarts = np.hstack([structure.restarts.T, _scattered(structure)])
    basin = None
    # Only a batch needs this short cut. Without constraints it is unsafe, because the way to a
    # rival can lead close past the optimum that is known.
    if problem.sample.size > 1 and not structure.free_components:
        centre = structure.loadings @ (best.psi + problem.floor)[:, again]
        basin = _Basin(centre, Likelihood(problem.sample.select(again), centre).expected_hessian)
    _improve(best, problem, again, restarts[..., None] * problem.scale[again], basin)
    return best


def _improve(
    best: Optimum, problem: Problem, chosen: Array, starts: Array, known: _Basin | None = None
) -> None:
    """Search from each ψ in ``starts`` (k, starts, chosen), and keep what beats ``best``."""
    if starts.size == 0:
        return
    structure, (k, tries, _) = problem.structure, starts.shape
    attempts = problem.select(np.tile(chosen, tries))
    start = attempts.start(starts.reshape(k, -1))
    safe = start
    if structure.free_components:
        corner = attempts.start(structure.restarts[0][:, None] * attempts.scale)
        safe = np.where(structure.free[:, None], corner, start)
    phi, deviance = minimise(attempts, start, safe, known)
    winner = deviance.reshape(tries, -1).argmin(axis=0) * len(chosen) + np.arange(len(chosen))
    # The margin keeps rounding from choosing between two arrivals at one optimum.
    better = deviance[winner] < best.deviance[chosen] - _TOLERANCE
    best.psi[:, chosen[better]] = structure.components(phi[:, winner[better]])
    best.deviance[chosen[better]] = deviance[winner[better]]


def _scattered(structure: Structure) -> Array:
    """The same starts every time (k, starts), as shares of the overall variance, of every size."""
    rng, shape = np.random.default_rng(0), (len(structure.free), _SCATTERED_STARTS)
    return structure.components(rng.lognormal(-0.5, 1.3, shape) * rng.choice([-1, 1], shape))


def _sparse(sample: Sample) -> Array:
    behind = np.vstack([sample.layout.has_both @ sample.pairs, sample.replicates])
    spare = behind - (~sample.redundant).sum(axis=0)
    return ((behind > 0) & (spare < _AMPLE)).any(axis=0)


def minimise(
    problem: Problem, start: Array, safe: Array, known: _Basin | None = None
) -> tuple[Array, Array]:
    """The φ and deviance of the local minimum below each start. NaN and infinity mark a failure.

    A start whose covariance matrix is not positive definite is drawn towards ``safe``. One that
    heads into a ``known`` basin is given up, since it has nothing new to find.
    """
    found, lowest = np.full_like(start, np.nan), np.full(start.shape[-1], np.inf)
    searching = np.arange(start.shape[-1])
    base, step, deviance = safe, start - safe, lowest.copy()
    for _ in range(_MAX_STEPS):
        trial = base + step
        likelihood = Likelihood(problem.sample, problem.theta(trial))
        improved = likelihood.deviance < deviance + _DEVIANCE_ROUNDING
        newton, promise, convex = _newton_step(problem, trial, likelihood, improved)
        base, step = np.where(improved, trial, base), np.where(improved, newton, step / 3)
        deviance = np.where(improved, likelihood.deviance, deviance)
        done = improved & convex & (promise < _TOLERANCE)
        found[:, searching[done]] = (base + step)[:, done]
        lowest[searching[done]] = (deviance - promise)[done]
        if known is not None:
            done |= known.holds(problem.theta(base + step), searching)
        going = np.flatnonzero(~done & np.isfinite(step).all(axis=0))
        if len(going) == 0:
            break
        if len(going) < len(searching):
            problem, searching = problem.select(going), searching[going]
            base, step, deviance = base[:, going], step[:, going], deviance[going]
    return found, lowest


def _newton_step(
    problem: Problem, phi: Array, likelihood: Likelihood, wanted: Array
) -> tuple[Array, Array, Array]:
    """The step, the fall in deviance that it promises, and whether the Hessian is positive."""
    jacobian = problem.structure.jacobian(phi)
    gradient = np.einsum("mkb,mb->kb", jacobian, likelihood.gradient)
    curvature = problem.structure.curvature(likelihood.gradient)
    inverse, pivots = sweep(sandwich(jacobian, likelihood.hessian) + curvature, problem.held)
    convex = np.all(pivots > 0, axis=0)
    bent = np.flatnonzero(~convex & wanted & np.isfinite(curvature).all(axis=(0, 1)))
    if len(bent):
        # Fisher scoring always points downhill.
        fisher = sandwich(jacobian[..., bent], likelihood.expected_hessian[..., bent])
        values, vectors = np.linalg.eigh(curvature[..., bent].T)
        fisher += ((vectors * abs(values)[:, None]) @ vectors.mT).T
        inverse[..., bent], _ = sweep(fisher, members(problem.held, bent))
    step = -times(inverse, gradient)
    return step, -np.einsum("kb,kb->b", step, gradient) / 2, convex
