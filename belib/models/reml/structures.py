"""The covariance structures, each as a map from unconstrained numbers φ onto its allowed θ.

A structure has k variance components ψ, and θ is linear in them. A component that cannot be
negative is the square of its φ, and a positive semi-definite G is the square of a symmetric matrix.
So the search needs no constraints, and an optimum on the boundary is an ordinary minimum at φ = 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from belib.models.reml.layout import COV_B, VAR_BR, VAR_BT
from belib.results import Array

# Each quantity that can be reported, as weights on θ = (σ²BT, σ²BR, σBTR, σ²WT, σ²WR).
COMPONENTS = {
    "var_bt": (1, 0, 0, 0, 0),
    "var_br": (0, 1, 0, 0, 0),
    "cov_b": (0, 0, 1, 0, 0),
    "var_wt": (0, 0, 0, 1, 0),
    "var_wr": (0, 0, 0, 0, 1),
    "var_d": (1, 1, -2, 0, 0),
    "var_total_t": (1, 0, 0, 1, 0),
    "var_total_r": (0, 1, 0, 0, 1),
}


@dataclass(frozen=True, eq=False)
class Structure:
    """Components that are free, or else not negative.

    Where a design cannot separate some components, the later ones are held at zero. They are
    ordered so that this never narrows the set of covariance matrices.
    """

    loadings: Array  # (5, k): θ = loadings @ ψ
    restarts: Array  # (starts, k): ψ far apart, as shares of a study's overall variance
    boundaries: tuple[str, ...]  # what it means when each constraint binds
    free_components: int = 0  # how many of the first components may be negative

    @cached_property
    def free(self) -> Array:
        """Whether each component may be negative."""
        return np.arange(self.loadings.shape[1]) < self.free_components

    @cached_property
    def forms(self) -> Array:
        """Quadratic forms (k, k, k): component m is φ′·forms[m]·φ, or φ[m] if it is free."""
        forms = np.zeros((len(self.free),) * 3)
        bounded = np.flatnonzero(~self.free)
        forms[bounded, bounded, bounded] = 1
        return forms

    def components(self, phi: Array) -> Array:
        """ψ (k, B)."""
        return np.einsum("mjb,jb->mb", self.forms @ phi, phi) + self.free[:, None] * phi

    def jacobian(self, phi: Array) -> Array:
        """∂θ/∂φ (5, k, B)."""
        slopes = 2 * self.forms @ phi + np.diag(self.free)[..., None]
        return (self.loadings @ slopes.reshape(len(phi), -1)).reshape(5, *phi.shape)

    def curvature(self, gradient: Array) -> Array:
        """What the bend of the map adds to the Hessian in φ, given the gradient in θ."""
        return 2 * self.forms.T @ (self.loadings.T @ gradient)

    def slack(self, psi: Array) -> Array:
        """How far each constraint is from binding (k, B); infinite where there is none."""
        return np.where(self.free[:, None], np.inf, psi)

    def root(self, psi: Array, adjust: Callable[[Array], Array]) -> Array:
        """The φ of ψ, once ``adjust`` has made its slack non-negative."""
        return np.where(self.free[:, None], psi, np.sqrt(adjust(psi)))


class SemiDefinite(Structure):
    """G = [[a, c], [c, b]]², where φ begins (a, b, c). Its slack is G's two eigenvalues.

    FA0(2) and CSH describe the same matrices, but each has points where a parameter drops out.
    """

    @cached_property
    def forms(self) -> Array:
        """As for any structure, with the three entries of G."""
        forms = np.zeros((5, 5, 5))
        forms[range(5), range(5), range(5)] = self.loadings[:, COV_B] == 0
        for variance in VAR_BT, VAR_BR:
            forms[variance, COV_B, COV_B] = 1
            forms[COV_B, variance, COV_B] = forms[COV_B, COV_B, variance] = 0.5
        return forms

    def slack(self, psi: Array) -> Array:
        """G's smaller and larger eigenvalues, no constraint, and the within-subject variances."""
        centre = (psi[VAR_BT] + psi[VAR_BR]) / 2
        radius = np.hypot(psi[VAR_BT] - centre, psi[COV_B])
        return np.array([centre - radius, centre + radius, np.full_like(centre, np.inf), *psi[3:]])

    def root(self, psi: Array, adjust: Callable[[Array], Array]) -> Array:
        """The symmetric square root of G, and the within-subject SDs."""
        small, large, _, *within = np.sqrt(adjust(self.slack(psi)))
        angle = np.arctan2(2 * psi[COV_B], psi[VAR_BT] - psi[VAR_BR])
        centre, radius = (large + small) / 2, (large - small) / 2
        tilt = radius * np.cos(angle)
        return np.array([centre + tilt, centre - tilt, radius * np.sin(angle), *within])


_SHARED_SUBJECT_EFFECT = (1, 1, 1, 0, 0)
_EQUAL_INTERACTION = (0.5, 0.5, 0, 0, 0)
_NO_BETWEEN = "the between-subject variance is zero"
_NO_WITHIN = tuple(f"the within-subject variance of {name} is zero" for name in ("T", "R"))
# The boundaries at which a product would be free of within-subject variation.
NO_NOISE = (*_NO_WITHIN, "the within-subject variance is zero")


def _corners_of_g(*correlations: float, between: tuple[float, float] = (1, 1)) -> list[list[float]]:
    """Rival optima differ in which treatment's spread they put down to within-subject noise."""
    return [
        [*between, correlation * np.sqrt(np.prod(between)), *within]
        for within in ((0.03, 1), (1, 0.03), (0.03, 0.03))
        for correlation in correlations
    ]


_G_RESTARTS = np.array(
    _corners_of_g(0.98, -0.98)
    + _corners_of_g(0.98, -0.98, between=(0.05, 1))
    + _corners_of_g(0.98, -0.98, between=(1, 0.05))
)

STRUCTURES = {
    "unstructured": Structure(np.eye(5), _G_RESTARTS, ("", "", "", *_NO_WITHIN), free_components=3),
    "fda": SemiDefinite(
        np.eye(5),
        _G_RESTARTS,
        ("subjects' own levels on T and R are perfectly correlated", _NO_BETWEEN, "", *_NO_WITHIN),
    ),
    "ris": Structure(
        np.column_stack(
            [COMPONENTS["var_wt"], COMPONENTS["var_wr"], _SHARED_SUBJECT_EFFECT, _EQUAL_INTERACTION]
        ),
        np.array(
            [
                [*within, *between]
                for between in ((0.01, 0.01), (1, 0.01), (0.01, 1), (1, 1))
                for within in ((1, 0.01), (0.01, 1), (0.01, 0.01))
            ]
        ),
        (
            *_NO_WITHIN,
            "the variance of the subject effect shared by T and R is zero",
            "the subject-by-formulation variance is zero",
        ),
    ),
    "random-subject": Structure(
        np.column_stack([(0.0, 0, 0, 1, 1), _SHARED_SUBJECT_EFFECT]),
        np.array([[1, 0.01], [0.01, 1]]),
        (NO_NOISE[-1], _NO_BETWEEN),
    ),
}
