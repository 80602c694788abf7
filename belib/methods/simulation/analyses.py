"""The analyses that can be applied to a batch of simulated studies, and the fits that they share.

Two estimators are those of Patterson's thesis: its moments, and its σ²D from a Cholesky entry. Both
are flawed, so ``simulate`` offers them and no analysis of real data does.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from belib.agencies import SCALED_RULES
from belib.methods.abe.analysis import METHODS, fit_method
from belib.methods.aggregate.analysis import INDIVIDUAL_DESIGNS, POPULATION_DESIGNS
from belib.methods.replicate import choose_df_method
from belib.results import Array, Interval
from belib.stats.criteria import aggregate
from belib.stats.criteria.aggregate import FREE, INDIVIDUAL, POPULATION, Bound, Criterion
from belib.stats.criteria.scaled import SCALING, ScaledEstimates, passes, within_variance
from belib.stats.criteria.tost import ALPHA, ratio_interval, within_limits
from belib.stats.design import REFERENCE, REPLICATE_KINDS, TEST, Design
from belib.stats.models.anova import WITHIN_TERMS
from belib.stats.models.moments import Difference, MeanSquare, Moments, mean_contrast
from belib.stats.models.patterns import Block, Pattern, PatternStats, Subjects, some_runs
from belib.stats.models.reml.fit import RemlFit, fit_reml, fit_structures
from belib.stats.models.reml.structures import STRUCTURES
from belib.stats.models.sampling import Parameters, bootstrap, draw_values_given

# The fractions of the resamples after which a certain failure is looked for.
_LOOKS = (0, 1 / 8, 1 / 4, 1 / 2, 1)

_FULL = ("full-replicate",)
_CROSSOVERS = ("2x2", *REPLICATE_KINDS)
_MOMENTS, _THESIS = "moments", "thesis-moments"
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


class ThesisMoments(Moments):
    """Moments of each subject's mean T and mean R over whichever periods were observed.

    The formulas then go on as if every mean were of two values, in the same two periods. So the
    design must give each treatment twice.
    """

    @cached_property
    def delta(self) -> Difference:
        """The mean of the sequence means, with the standard error √(M_I/n)."""
        n = sum(block.count for block in self.stats)
        return self._of_means.sequence_average._replace(se=np.sqrt(self.var_i.value / n))

    @cached_property
    def var_i(self) -> MeanSquare:
        """The variance of a subject's mean T − mean R."""
        return _as_if_complete(self._of_means.var_i)

    @cached_property
    def var_mean_t(self) -> MeanSquare:
        """The variance of a subject's mean on T."""
        return _as_if_complete(self._of_means.var_mean_t)

    @cached_property
    def var_mean_r(self) -> MeanSquare:
        """The variance of a subject's mean on R."""
        return _as_if_complete(self._of_means.var_mean_r)

    @cached_property
    def _of_means(self) -> Moments:
        return Moments(tuple(map(_reduced_to_means, self.stats)))


def _reduced_to_means(block: Block) -> Block:
    """A subject's two means, as two periods of one sequence; the group keeps the real sequence."""
    weights = np.column_stack([mean_contrast(block.pattern, code) for code in (TEST, REFERENCE)])
    seen = np.flatnonzero(weights.any(axis=0))
    weights = weights[:, seen]
    pattern = Pattern(TEST + REFERENCE, tuple(seen.tolist()), group=block.pattern.sequence)
    return Block(pattern, block.count, block.mean @ weights, weights.T @ block.scatter @ weights)


def _as_if_complete(square: MeanSquare) -> MeanSquare:
    return square._replace(share_t=square.share_t / 2, share_r=square.share_r / 2)


def squared_cholesky_entry(components: Mapping[str, Array]) -> Array:
    """FA(2,2)², which the thesis's code takes for σ²D. It equals (1 − ρ²)·σ²BT."""
    var_br = components["var_br"]
    return components["var_bt"] - components["cov_b"] ** 2 / np.where(var_br > 0, var_br, np.inf)


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of the analyses, and the REML structures that they need between them."""

    alpha: float
    limits: Interval
    df_method: str | None
    scaling: str
    resamples: int
    structures: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Batch:
    """Some runs of one chunk, numbered from ``first``. ``seed`` is the chunk's."""

    stats: PatternStats
    truth: Parameters
    options: Options
    seed: np.random.SeedSequence
    first: int

    def __len__(self) -> int:
        return len(self.stats[0].mean)

    @cached_property
    def moments(self) -> dict[str, Moments]:
        """The moment estimates, and the thesis's. Each is computed when it is first used."""
        return {_MOMENTS: Moments(self.stats), _THESIS: ThesisMoments(self.stats)}

    @cached_property
    def fits(self) -> dict[str, RemlFit]:
        """The REML fits by structure, with Satterthwaite's degrees of freedom."""
        return fit_structures(self.stats, self.options.structures, "satterthwaite")

    def fit_for_interval(self, structure: str) -> RemlFit:
        """A fit with the standard error and degrees of freedom that ``average_be`` would use."""
        df_method = choose_df_method(structure, self.options.df_method)
        if df_method == "satterthwaite":
            return self.fits[structure]
        return fit_reml(self.stats, structure, df_method)

    def subjects(self, run: int) -> tuple[dict[Pattern, Subjects], np.random.Generator]:
        """Subjects who have one run's statistics, and that run's own random stream."""
        key = (*self.seed.spawn_key, self.first + run)
        rng = np.random.default_rng(np.random.SeedSequence(self.seed.entropy, spawn_key=key))
        blocks = some_runs(self.stats, slice(run, run + 1))
        values = {b.pattern: draw_values_given(b, rng) for b in blocks if b.count[0]}
        return {pattern: Subjects((), rows) for pattern, rows in values.items()}, rng

    def bootstrap_bounds(self, criterion: Criterion) -> Bound:
        """Each study's ``bootstrap_bound``, or infinity where it is sure to lie above 0."""
        fit = self.fits[FREE]
        value = aggregate.fitted_value(criterion, fit, self.options.scaling)
        limits = np.full(len(self), np.nan)
        for run in np.flatnonzero(~np.isnan(value.linearised)):
            limits[run] = self._bootstrap_limit(criterion, int(run), value.scaled[run])
        return Bound(value, fit.se, limits)

    def _bootstrap_limit(self, criterion: Criterion, run: int, scaled: bool) -> float:
        """Stop once more than alpha of all the resamples lie above 0, or cannot be fitted.

        At a criterion's limit that settles most studies within the first few hundred.
        """
        options, (subjects, rng) = self.options, self.subjects(run)
        decisive = options.alpha * options.resamples + 1
        draws = np.empty(0)
        for chunk in bootstrap(subjects, options.resamples, rng):
            ends = dict.fromkeys(int(look * len(chunk[0].mean)) for look in _LOOKS)
            for start, end in pairwise(ends):
                fit = fit_reml(some_runs(chunk, slice(start, end)), FREE, df_method=None)
                value = aggregate.fitted_value(criterion, fit).rescaled(scaled)
                draws = np.append(draws, value.linearised)
                unfitted = np.isnan(draws).sum()
                if unfitted >= decisive:
                    return np.nan
                # Once a fit has failed, the study may yet end with no verdict at all.
                if (draws > 0).sum() >= decisive and not unfitted:
                    return np.inf
        return aggregate.percentile_limit(draws, options.alpha)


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
    """A function of a batch, the kinds of design that it takes, and the estimates that it shares.

    ``estimator`` is a kind of moments, or the structure of a REML fit.
    """

    run: Callable[[Batch], Outcome]
    kinds: Collection[str]
    estimator: str = ""
    bootstraps: bool = False

    def suits(self, design: Design) -> bool:
        """Whether the analysis can be applied to a design."""
        doses = {name.count(code) for name in design.sequences for code in (TEST, REFERENCE)}
        return design.kind in self.kinds and (doses == {2} or self.estimator != _THESIS)


def _errors(batch: Batch, delta: Array, components: Mapping[str, Array]) -> dict[str, Array]:
    errors = {"bias_delta": delta - batch.truth.delta}
    for name in components.keys() & _VARIANCES:
        errors[f"bias_{name}"] = components[name] - getattr(batch.truth, name)
    if (var_d := components.get("var_d")) is not None:
        large = var_d > aggregate.LARGE_INTERACTION**2
        errors["large_interaction_rate"] = np.where(np.isnan(var_d), np.nan, large)
    return errors


def _average(batch: Batch, fit: Any, components: Mapping[str, Array]) -> Outcome:
    low, high = ratio_interval(fit.estimate, fit.se, fit.df, batch.options.alpha)
    passed = within_limits(low, high, batch.options.limits)
    return Outcome(np.isnan(low), {"pass_rate": passed, **_errors(batch, fit.estimate, components)})


def _average_by(method: str, kinds: Collection[str]) -> Procedure:
    """The interval from moments, from a REML fit, or else from least squares."""

    def run(batch: Batch) -> Outcome:
        if method in batch.moments:
            moments = batch.moments[method]
            return _average(batch, moments.delta, moments.components())
        if method in STRUCTURES:
            fit = batch.fit_for_interval(method)
            return _average(batch, fit, fit.components())
        return _average(batch, fit_method(batch.stats, method, None, WITHIN_TERMS), {})

    return Procedure(run, kinds, method)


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


def _scaled(rule: str) -> Procedure:
    narrow = SCALING[rule].narrow

    def run(batch: Batch) -> Outcome:
        passed, estimate, spread = scaled_verdicts(batch.stats, rule, batch.options.alpha)
        variances = {"var_wr": np.asarray(spread.var_wr)}
        if narrow:
            variances["var_wt"] = np.asarray(spread.var_wt)
        failed = np.isnan(sum(variances.values(), estimate + np.asarray(spread.se)))
        return Outcome(failed, {"pass_rate": passed, **_errors(batch, estimate, variances)})

    return Procedure(run, _FULL if narrow else INDIVIDUAL_DESIGNS)


def _aggregate(batch: Batch, bound: Bound, components: Mapping[str, Array]) -> Outcome:
    value = bound.value
    true = value.criterion.true_value(batch.truth, batch.options.scaling)
    measures = {
        "pass_rate": bound.passed,
        "bound_rate": bound.bound_passed,
        "bias_criterion": value.linearised - true.linearised,
    }
    return Outcome(np.isnan(bound.upper_bound), measures | _errors(batch, value.delta, components))


def _bounded(
    bound_of: Callable[..., Bound], criterion: Criterion, estimator: str, kinds: Collection[str]
) -> Procedure:
    """A bound that is a formula in the moments, or in the estimates of a REML fit."""

    def run(batch: Batch) -> Outcome:
        estimates = batch.moments.get(estimator) or batch.fits[estimator]
        bound = bound_of(criterion, estimates, batch.options.alpha, batch.options.scaling)
        return _aggregate(batch, bound, estimates.components())

    return Procedure(run, kinds, estimator)


def _bounds(rule: str, criterion: Criterion, kinds: Collection[str]) -> dict[str, Procedure]:
    """The bounds that individual and population bioequivalence share."""

    def resampled(batch: Batch) -> Outcome:
        return _aggregate(batch, batch.bootstrap_bounds(criterion), batch.fits[FREE].components())

    return {
        f"{rule}:hyslop": _bounded(aggregate.hyslop_bound, criterion, _MOMENTS, kinds),
        f"{rule}:asymptotic": _bounded(aggregate.asymptotic_bound, criterion, FREE, kinds),
        f"{rule}:bootstrap": Procedure(resampled, kinds, FREE, bootstraps=True),
        f"{rule}:thesis-moments": _bounded(aggregate.hyslop_bound, criterion, _THESIS, _FULL),
    }


_AVERAGE_METHODS = ("anova", "welch", "pooled", _MOMENTS, *STRUCTURES)

ANALYSES = {
    **{f"abe:{method}": _average_by(method, METHODS[method]) for method in _AVERAGE_METHODS},
    "abe:thesis-moments": _average_by(_THESIS, _FULL),
    "abe:thesis-fa0": Procedure(_average_by_thesis_fa0, _FULL, "fda"),
    **_bounds("ibe", INDIVIDUAL, INDIVIDUAL_DESIGNS),
    "ibe:asymptotic-ris": _bounded(aggregate.asymptotic_bound, INDIVIDUAL, "ris", _FULL),
    **_bounds("pbe", POPULATION, POPULATION_DESIGNS),
    "pbe:asymptotic-fda": _bounded(aggregate.asymptotic_bound, POPULATION, "fda", _FULL),
    "pbe:correlated": _bounded(aggregate.correlated_bound, POPULATION, _MOMENTS, _CROSSOVERS),
    **{f"scaled:{name}": _scaled(name) for name in SCALING},
}
