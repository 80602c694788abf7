"""The aggregate criteria of individual and population bioequivalence, and their constants.

Each has the form (δ² + var_test − var_reference) / max(var_reference, σ0²) ≤ θ:

============  =====================  =================
criterion     ``var_test``           ``var_reference``
============  =====================  =================
individual    σ²D + σ²WT             σ²WR
population    σ²TT = σ²BT + σ²WT     σ²TR = σ²BR + σ²WR
============  =====================  =================

Multiplying out the denominator gives the linearised criterion, which must be at most 0.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from belib.criteria.tost import LIMITS, within_limits
from belib.models.precision import divide_or_nan
from belib.models.sampling import Parameters
from belib.results import Array, Interval

SCALINGS = ("mixed", "reference", "constant")
# The σD held to be large enough to matter: Hauck and others (2000), as cited by Patterson.
LARGE_INTERACTION = 0.15


@dataclass(frozen=True)
class Criterion:
    """A criterion, with the ratio limit, variance allowance and changeover SD of its goalpost.

    A study passes if its bound is at most 0, and its estimated ratio is within any ``limits``.
    """

    kind: str
    limit: float
    allowance: float
    changeover: float
    limits: Interval | None = LIMITS

    @property
    def goalpost(self) -> float:
        """θ = (ln² limit + allowance) / σ0²."""
        return (math.log(self.limit) ** 2 + self.allowance) / self.changeover**2

    @property
    def test_components(self) -> tuple[str, ...]:
        """The variance components that add up to ``var_test``."""
        return ("var_d", "var_wt") if self.kind == "individual" else ("var_total_t",)

    @property
    def reference_component(self) -> str:
        """The variance component that is ``var_reference``."""
        return "var_wr" if self.kind == "individual" else "var_total_r"

    def scales(self, var_reference: ArrayLike, scaling: str = "mixed") -> Array:
        """Whether the denominator is the reference's variance, rather than the constant σ0²."""
        if scaling == "mixed":
            return np.greater(var_reference, self.changeover**2)
        return np.full(np.shape(var_reference), scaling == "reference")

    def at(
        self,
        delta: ArrayLike,
        var_test: ArrayLike,
        var_reference: ArrayLike,
        scaling: str = "mixed",
    ) -> "Value":
        """The criterion at these parameters, or at estimates of them."""
        parameters = np.asarray(delta), np.asarray(var_test), np.asarray(var_reference)
        return Value(self, *parameters, self.scales(var_reference, scaling))

    def true_value(self, truth: Parameters, scaling: str = "mixed") -> "Value":
        """The criterion in the population that a simulation draws from."""
        if self.kind == "individual":
            return self.at(truth.delta, truth.var_d + truth.var_wt, truth.var_wr, scaling)
        totals = truth.var_bt + truth.var_wt, truth.var_br + truth.var_wr
        return self.at(truth.delta, *totals, scaling)


INDIVIDUAL = Criterion("individual", limit=LIMITS.high, allowance=0.05, changeover=0.2)
POPULATION = Criterion("population", limit=LIMITS.high, allowance=0.02, changeover=0.2)
IN_VITRO = Criterion("population", limit=1.11, allowance=0.01, changeover=0.1, limits=None)
CRITERIA = {"ibe": INDIVIDUAL, "pbe": POPULATION}


@dataclass(frozen=True, eq=False)
class Value:
    """A criterion at given parameters. ``scaled`` is true under reference scaling."""

    criterion: Criterion
    delta: Array
    var_test: Array
    var_reference: Array
    scaled: Array

    def rescaled(self, scaled: ArrayLike) -> "Value":
        """The same parameters under another scaling."""
        return replace(self, scaled=np.asarray(scaled))

    @property
    def denominator(self) -> Array:
        """The reference's variance, or σ0²."""
        return np.where(self.scaled, self.var_reference, self.criterion.changeover**2)

    @property
    def reference_weight(self) -> Array:
        """How many times the linearised criterion subtracts the reference's variance."""
        return np.where(self.scaled, 1 + self.criterion.goalpost, 1.0)

    @property
    def distance(self) -> Array:
        """The numerator."""
        return self.delta**2 + self.var_test - self.var_reference

    @property
    def metric(self) -> Array:
        """The criterion itself, to compare with the goalpost."""
        return divide_or_nan(self.distance, self.denominator)

    @property
    def linearised(self) -> Array:
        """The linearised criterion, to compare with 0."""
        return self.distance - self.criterion.goalpost * self.denominator

    @property
    def largest_ratio(self) -> Array:
        """The largest ratio of means that these variances allow; NaN if they allow none."""
        room = self.delta**2 - self.linearised
        return np.exp(np.sqrt(np.where(room < 0, np.nan, room)))


@dataclass(frozen=True, eq=False)
class Bound:
    """The plug-in ``value`` of a criterion, with an upper confidence bound of its linearised form.

    ``se`` is that of δ̂. A study that cannot support the bound has NaN, and does not pass.
    """

    value: Value
    se: Array
    upper_bound: Array

    @property
    def unbiased(self) -> Array:
        """The linearised criterion, less the Var(δ̂) by which δ̂² overestimates δ²."""
        return self.value.linearised - self.se**2

    @property
    def bound_passed(self) -> Array:
        """Whether the bound is at most 0."""
        return self.upper_bound <= 0

    @property
    def ratio_passed(self) -> Array:
        """Whether the estimated ratio lies within the criterion's limits, if it has any."""
        ratio = np.exp(self.value.delta)
        return within_limits(ratio, ratio, self.value.criterion.limits or (0, np.inf))

    @property
    def passed(self) -> Array:
        """Whether both conditions hold."""
        return self.bound_passed & self.ratio_passed
