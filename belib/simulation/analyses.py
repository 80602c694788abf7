"""The analyses that can be simulated. Each calls the array functions that a real study uses."""

from collections.abc import Callable, Collection, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from belib.agencies import SCALED_RULES
from belib.criteria.aggregate.analysis import INDIVIDUAL_DESIGNS, POPULATION_DESIGNS
from belib.criteria.aggregate.criterion import (
    INDIVIDUAL,
    LARGE_INTERACTION,
    POPULATION,
    Bound,
    Criterion,
)
from belib.criteria.aggregate.hyslop import correlated_bound, hyslop_bound
from belib.criteria.aggregate.likelihood_bounds import FREE, asymptotic_bound
from belib.criteria.average.analysis import METHODS, fit_method
from belib.criteria.scaled.rules import SCALING, ScaledEstimates, passes, within_variance
from belib.criteria.tost import ALPHA, ratio_interval, within_limits
from belib.models.anova import WITHIN_TERMS
from belib.models.moments import Moments
from belib.models.patterns import PatternStats
from belib.models.reml.structures import STRUCTURES
from belib.results import Array
from belib.simulation.batch import Batch
from belib.simulation.thesis_estimators import squared_cholesky_entry
from belib.study.design import REFERENCE, REPLICATE_KINDS, TEST, Design

_FULL = ("full-replicate",)
_VARIANCES = ("var_d", "var_wt", "var_wr")

# What is averaged over the runs. Each gives a column of the table, with its standard error.
MEASURES = (
    "pass_rate",
    "bound_rate",
    "bias_delta",
    *(f"bias_{name}" for name in _VARIANCES),
    "bias_criterion",
    "large_interaction_rate",
)


class ScaledOutcome(NamedTuple):
    """Each study's verdict, with the estimates behind it. A failed fit is NaN and never passes."""

    passed: Array
    estimate: Array
    spread: ScaledEstimates


class Outcome(NamedTuple):
    """Which runs gave no verdict, and each run's value of some ``MEASURES`` (NaN for none)."""

    failed: Array
    measures: dict[str, Array]


class Procedure(NamedTuple):
    """A function of a batch, the kinds of design that it takes, and the REML fit that it needs."""

    run: Callable[[Batch], Outcome]
    kinds: Collection[str]
    structure: str | None = None
    bootstraps: bool = False
    needs_two_of_each: bool = False

    def suits(self, design: Design) -> bool:
        """Whether the analysis can be applied to a design."""
        doses = {name.count(code) for name in design.sequences for code in (TEST, REFERENCE)}
        return design.kind in self.kinds and (doses == {2} or not self.needs_two_of_each)


def _errors(batch: Batch, delta: Array, components: Mapping[str, Array]) -> dict[str, Array]:
    errors = {"bias_delta": delta - batch.truth.delta}
    for name in components.keys() & _VARIANCES:
        errors[f"bias_{name}"] = components[name] - getattr(batch.truth, name)
    if (var_d := components.get("var_d")) is not None:
        large = var_d > LARGE_INTERACTION**2
        errors["large_interaction_rate"] = np.where(np.isnan(var_d), np.nan, large)
    return errors


def _average(batch: Batch, fit: Any, components: Mapping[str, Array]) -> Outcome:
    low, high = ratio_interval(fit.estimate, fit.se, fit.df, batch.options.alpha)
    passed = within_limits(low, high, batch.options.limits)
    return Outcome(np.isnan(low), {"pass_rate": passed, **_errors(batch, fit.estimate, components)})


def _average_by_least_squares(method: str, batch: Batch) -> Outcome:
    return _average(batch, fit_method(batch.stats, method, None, WITHIN_TERMS), {})


def _average_by_moments(estimator: str, batch: Batch) -> Outcome:
    moments = getattr(batch, estimator)
    return _average(batch, moments.delta, moments.components())


def _average_by_reml(structure: str, batch: Batch) -> Outcome:
    fit = batch.fit_for_interval(structure)
    return _average(batch, fit, fit.components())


def _average_by_thesis_fa0(batch: Batch) -> Outcome:
    fit = batch.fit_for_interval("fda")
    components = fit.components()
    return _average(batch, fit, components | {"var_d": squared_cholesky_entry(components)})


def scaled_verdicts(stats: PatternStats, name: str, alpha: float = ALPHA) -> ScaledOutcome:
    """What ``scaled_be`` decides by default for a metric that may be scaled, without rounding."""
    rule, method = SCALING[name], SCALED_RULES[name].method
    fit = fit_method(stats, method, "satterthwaite", WITHIN_TERMS)
    variances: tuple[Array, ...] = within_variance(stats, rule, REFERENCE)
    if rule.narrow:
        variances += within_variance(stats, rule, TEST)
    model = ScaledEstimates(fit.se, fit.df, *variances)
    if rule.theta is None:
        return ScaledOutcome(passes(rule, fit.estimate, model, alpha), fit.estimate, model)
    # The two contrasts differ only where the completed sequences do not balance the periods.
    moments = Moments(stats)
    found = {"literal": moments.sequence_average, "period-free": moments.delta}
    contrasts = {k: (d.estimate, model._replace(se=d.se, df=d.df)) for k, d in found.items()}
    estimate, se, df = np.where(
        rule.scales(model.var_wr), found["literal"][:3], (fit.estimate, fit.se, fit.df)
    )
    if rule.narrow:  # it needs the mixed model as well
        se = np.where(np.isnan(fit.se), np.nan, se)
    passed = passes(rule, fit.estimate, model, alpha, contrasts)
    return ScaledOutcome(passed, estimate, model._replace(se=se, df=df))


def _scaled(rule: str, batch: Batch) -> Outcome:
    passed, estimate, spread = scaled_verdicts(batch.stats, rule, batch.options.alpha)
    variances = {"var_wr": np.asarray(spread.var_wr)}
    if SCALING[rule].narrow:
        variances["var_wt"] = np.asarray(spread.var_wt)
    failed = np.isnan(sum(variances.values(), estimate + np.asarray(spread.se)))
    return Outcome(failed, {"pass_rate": passed, **_errors(batch, estimate, variances)})


def _aggregate(batch: Batch, bound: Bound, components: Mapping[str, Array]) -> Outcome:
    value = bound.value
    true = value.criterion.true_value(batch.truth, batch.options.scaling)
    measures = {
        "pass_rate": bound.passed,
        "bound_rate": bound.bound_passed,
        "bias_criterion": value.linearised - true.linearised,
    }
    return Outcome(np.isnan(bound.upper_bound), measures | _errors(batch, value.delta, components))


def _by_moments(
    bound_of: Callable[..., Bound], estimator: str, criterion: Criterion, batch: Batch
) -> Outcome:
    moments, options = getattr(batch, estimator), batch.options
    bound = bound_of(criterion, moments, options.alpha, options.scaling)
    return _aggregate(batch, bound, moments.components())


def _asymptotic(structure: str, criterion: Criterion, batch: Batch) -> Outcome:
    fit, options = batch.fits[structure], batch.options
    bound = asymptotic_bound(criterion, fit, options.alpha, options.scaling)
    return _aggregate(batch, bound, fit.components())


def _bootstrap(criterion: Criterion, batch: Batch) -> Outcome:
    return _aggregate(batch, batch.bootstrap_bounds(criterion), batch.fits[FREE].components())


def _bounds(rule: str, criterion: Criterion, kinds: Collection[str]) -> dict[str, Procedure]:
    """The bounds that individual and population bioequivalence share."""
    hyslop = partial(_by_moments, hyslop_bound)
    return {
        f"{rule}:hyslop": Procedure(partial(hyslop, "moments", criterion), kinds),
        f"{rule}:asymptotic": Procedure(partial(_asymptotic, FREE, criterion), kinds, FREE),
        f"{rule}:bootstrap": Procedure(
            partial(_bootstrap, criterion), kinds, FREE, bootstraps=True
        ),
        f"{rule}:thesis-moments": Procedure(
            partial(hyslop, "thesis_moments", criterion), _FULL, needs_two_of_each=True
        ),
    }


ANALYSES = {
    **{
        f"abe:{name}": Procedure(partial(_average_by_least_squares, name), METHODS[name])
        for name in ("anova", "welch", "pooled")
    },
    "abe:moments": Procedure(partial(_average_by_moments, "moments"), METHODS["moments"]),
    **{
        f"abe:{name}": Procedure(partial(_average_by_reml, name), METHODS[name], name)
        for name in STRUCTURES
    },
    "abe:thesis-moments": Procedure(
        partial(_average_by_moments, "thesis_moments"), _FULL, needs_two_of_each=True
    ),
    "abe:thesis-fa0": Procedure(_average_by_thesis_fa0, _FULL, "fda"),
    **_bounds("ibe", INDIVIDUAL, INDIVIDUAL_DESIGNS),
    "ibe:asymptotic-ris": Procedure(partial(_asymptotic, "ris", INDIVIDUAL), _FULL, "ris"),
    **_bounds("pbe", POPULATION, POPULATION_DESIGNS),
    "pbe:asymptotic-fda": Procedure(partial(_asymptotic, "fda", POPULATION), _FULL, "fda"),
    "pbe:correlated": Procedure(
        partial(_by_moments, correlated_bound, "moments", POPULATION), ("2x2", *REPLICATE_KINDS)
    ),
    **{
        f"scaled:{name}": Procedure(
            partial(_scaled, name), _FULL if rule.narrow else INDIVIDUAL_DESIGNS
        )
        for name, rule in SCALING.items()
    },
}
