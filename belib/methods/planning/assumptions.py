"""The assumptions of a plan: checked once, broadcast together, and laid out as flat arrays."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from belib.agencies import SCALED_RULES, ScaledRule
from belib.checks import FLOOR_INCLUDED, RANGES, check_limits, check_option
from belib.errors import Refusal, check_choice, listing, option
from belib.results import Array, Interval
from belib.stats.criteria.tost import LIMITS
from belib.stats.design import Design
from belib.stats.models.precision import variance_from_cv
from belib.stats.power.designs import DESIGNS, Variances, allocate, residual_df


class PlannedRule(NamedTuple):
    """A rule's title, its designs, and the analyses that can be planned, the default first."""

    title: str
    designs: tuple[str, ...]
    methods: tuple[str, ...]


_REPLICATES = ("2x2x4", "2x2x3", "2x3x3")


def _planned(rule: ScaledRule) -> PlannedRule:
    designs = tuple(name for name in _REPLICATES if DESIGNS[name].kind in rule.designs)
    # A mixed model is planned as an analysis of contrasts, as in PowerTOST.
    methods = ("anova", "moments") if rule.method == "anova" else ("moments", "anova")
    title = f"scaled bioequivalence ({rule.regulator})"
    return PlannedRule(title, designs, methods[:1] if rule.scaling.theta else methods)


PLANNED_RULES = {
    "abe": PlannedRule("average bioequivalence", tuple(DESIGNS), ("anova", "moments")),
    **{name: _planned(rule) for name, rule in SCALED_RULES.items()},
    "ibe": PlannedRule("individual bioequivalence", _REPLICATES, ("hyslop",)),
    "pbe": PlannedRule(
        "population bioequivalence", ("2x2", "parallel", *_REPLICATES), ("hyslop", "correlated")
    ),
}

_WHOLE = ("n", "n1", "n2", "n_per_sequence")
_OPTIONAL = ("n", "n_per_sequence", "cv_test", "cv_between", "cv_df")


def check_numbers(name: str, values: Any) -> Array:
    """Return an option's number or numbers as an array, or refuse the first that is unusable."""
    if type(values) in (int, float) and _usable(name, values):
        return np.array(values, float)
    try:
        numbers = np.asarray(values)
    except ValueError:
        numbers = np.asarray(None)
    if numbers.dtype.kind not in "iuf" or not numbers.size:
        _, _, example = RANGES[name]
        raise Refusal.option(
            f"{name} must be a number or an array of numbers, not {values!r}. "
            f"For example: {option(name, example)}."
        )
    for unusable in numbers[~_usable(name, numbers)][:1]:
        check_option(name, unusable.item())
        raise Refusal.option(f"{name} must be a whole number, not {unusable}.")
    return numbers.astype(float)


def check_single(name: str, value: Any) -> float:
    """The same, for an option that takes only one number."""
    if (numbers := check_numbers(name, value)).ndim:
        raise Refusal.option(f"Give one value of {name}, not {value!r}.")
    return numbers.item()


def _usable(name: str, values: Any) -> Any:
    low, high, _ = RANGES[name]
    inside = (values >= low if name in FLOOR_INCLUDED else values > low) & (values < high)
    return inside & (values == np.floor(values)) if name in _WHOLE else inside


@dataclass(frozen=True, eq=False)
class Assumptions:
    """A design, a rule, and B sets of numbers, which were broadcast to ``shape`` and flattened."""

    design_name: str
    rule: str
    method: str
    limits: Interval
    shape: tuple[int, ...]
    numbers: Mapping[str, Array]

    def __getitem__(self, name: str) -> Array:
        return self.numbers[name]

    def __len__(self) -> int:
        return len(next(iter(self.numbers.values())))

    @property
    def design(self) -> Design:
        """The sequences of the design."""
        return DESIGNS[self.design_name]

    @cached_property
    def delta(self) -> Array:
        """The true log ratio."""
        return np.log(self["ratio"])

    @cached_property
    def variances(self) -> Variances:
        """The true variances."""
        var_wr = variance_from_cv(self["cv"])
        var_wt = variance_from_cv(self["cv_test"]) if "cv_test" in self.numbers else var_wr
        return Variances(var_wt, var_wr, self.numbers.get("var_d", 0 * var_wr))

    def with_numbers(self, **numbers: Array) -> "Assumptions":
        """The same setting with some numbers changed."""
        return replace(self, numbers={**self.numbers, **numbers})

    def take(self, places: Array | slice) -> "Assumptions":
        """Some of the sets of numbers."""
        return replace(self, numbers={name: row[places] for name, row in self.numbers.items()})

    def shaped(self, values: Array) -> Any:
        """One value for each set, as the caller gave the numbers: an array or a plain number."""
        return values.reshape(self.shape) if self.shape else values.item()

    def can_analyse(self, counts: Array) -> Array:
        """Whether the counts leave a degree of freedom for every variance that the rule needs."""
        filled = counts.min(axis=0) >= (1 if self.rule == "abe" else 2)
        return filled & (residual_df(self.design, counts, self.method) >= 1)

    def smallest_size(self) -> int:
        """The smallest balanced study that can be analysed: one subject a sequence, or two."""
        sequences = len(self.design.sequences)
        return sequences if self.can_analyse(np.ones(sequences)) else 2 * sequences

    def counts(self) -> Array:
        """The subjects who complete each sequence (sequences, B), if they are enough."""
        staying = 1 - self.numbers.get("dropout", 0)
        if "n" in self.numbers:
            counts = allocate(_round_down(self["n"] * staying), self.design)
        else:
            counts = _round_down(np.array([self[name] for name in self.design.sequences]) * staying)
        for too_few in counts.T[~self.can_analyse(counts)][:1]:
            raise Refusal.too_few(
                f"{' + '.join(f'{count:.0f}' for count in too_few)} complete subjects are too few "
                f"to apply the rule {self.rule} in the design {self.design_name}. The smallest "
                f"balanced study has {self.smallest_size()} subjects in all."
            )
        return counts


def span(values: ArrayLike, spec: str | Callable[[float], str] = ".1%") -> str:
    """Show what ``Assumptions.shaped`` returns: a number, or the range of an array."""
    ends = np.asarray(values).min(), np.asarray(values).max()
    return " to ".join(
        dict.fromkeys(spec(end) if callable(spec) else format(end, spec) for end in ends)
    )


def _round_down(subjects: Array) -> Array:
    return np.floor(subjects + 1e-9)  # 90 × (1 − 0.3) falls just short of 63 in binary


def check_setting(
    design: str, rule: str = "abe", method: str | None = None, limits: Any = LIMITS, **given: Any
) -> Assumptions:
    """Check a plan's options. An optional number that is None is left out."""
    check_choice("design", design, DESIGNS)
    check_choice("rule", rule, PLANNED_RULES)
    numbers = {
        name: check_numbers(name, value)
        for name, value in given.items()
        if value is not None or name not in _OPTIONAL
    }
    if "n" in given and ("n" in numbers) == ("n_per_sequence" in numbers):
        raise Refusal.conflict(
            f"Give the number of subjects once: either the total, as {option('n', 24)}, or the "
            f"number in each sequence, as {option('n_per_sequence', [13, 11])}."
        )
    if "n_per_sequence" in numbers:
        numbers |= _by_sequence(design, numbers.pop("n_per_sequence"))
    try:
        shape = np.broadcast(*numbers.values()).shape
    except ValueError:
        shapes = listing(f"{name} {array.shape}" for name, array in numbers.items() if array.ndim)
        raise Refusal.option(f"The arrays' shapes do not broadcast together: {shapes}.") from None
    flat = {
        name: (array if array.shape == shape else np.broadcast_to(array, shape)).ravel()
        for name, array in numbers.items()
    }
    methods = PLANNED_RULES[rule].methods
    method = methods[0] if method is None else method
    check_choice(f"method for planning the rule {rule} called", method, methods)
    setting = Assumptions(design, rule, method, check_limits(limits), shape, flat)
    _check_fit(setting)
    return setting


def _by_sequence(design: str, counts: Array) -> dict[str, Array]:
    sequences = DESIGNS[design].sequences
    if counts.shape[-1:] != (len(sequences),):
        raise Refusal.option(
            f"n_per_sequence needs {len(sequences)} numbers for the design {design}, one for each "
            f"of {listing(sequences)}."
        )
    return dict(zip(sequences, np.moveaxis(counts, -1, 0), strict=True))


def _check_fit(setting: Assumptions) -> None:
    """Refuse options that contradict one another, or that would be silently ignored."""
    rule, design, numbers = setting.rule, setting.design_name, setting.numbers
    if design not in (designs := PLANNED_RULES[rule].designs):
        raise Refusal.design(
            f"The rule {rule} cannot be applied to the design {design}. It takes "
            f"{listing(designs, last='or')}; for example, {option('design', designs[0])}."
        )
    if rule != "abe" and setting.limits != LIMITS:
        raise Refusal.conflict(f"The rule {rule} sets its own limits. Leave out the option limits.")
    if design == "parallel" and any(np.any(numbers.get(name)) for name in ("var_d", "cv_between")):
        raise Refusal.conflict(
            "In parallel groups cv is the total CV, which already holds all variation between "
            "subjects. Leave out var_d and cv_between."
        )
    if rule == "pbe":
        _check_population(setting)
    elif "cv_between" in numbers:
        raise Refusal.conflict(
            f"Power under the rule {rule} does not depend on cv_between. Leave it out."
        )


def _check_population(setting: Assumptions) -> None:
    numbers = setting.numbers
    if setting.design_name == "parallel":
        check_choice("method for parallel groups called", setting.method, ["hyslop"])
    elif "cv_between" not in numbers:
        raise Refusal.conflict(
            "Population bioequivalence compares total variances, so it needs the between-subject "
            f"CV. For example: {option('cv_between', 0.4)}."
        )
    elif (numbers["var_d"] > 4 * variance_from_cv(numbers["cv_between"])).any():
        raise Refusal.conflict(
            "var_d cannot exceed four times the between-subject variance. Lower it, or raise "
            "cv_between."
        )
    if "cv_df" in numbers:
        raise Refusal.conflict("Assurance is not available for the rule pbe. Leave out cv_df.")
