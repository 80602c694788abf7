"""The analyses that can be applied to a batch of simulated studies, and the fits that they share.

Both are flawed, so ``simulate`` offers them and no analysis of real data does.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from belib.agencies import SCALED_RULES
from belib.methods.abe.analysis import METHODS, fit_method
from belib.methods.aggregate.analysis import INDIVIDUAL_DESIGNS, POPULATION_DESIGNS
from belib.methods.replicate import choose_df_method
from belib.results import Array, Interval
from belib.stats.criteria.aggregate import (
    FREE,
    INDIVIDUAL,
    LARGE_INTERACTION,
    POPULATION,
    Bound,
    Criterion,
    asymptotic_bound,
    correlated_bound,
    fitted_value,
    hyslop_bound,
    percentile_limit,
)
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
    def moments(self) -> Moments:
        """The moment estimates."""
        return Moments(self.stats)

    @cached_property
    def thesis_moments(self) -> ThesisMoments:
        """The moment estimates as the thesis computes them."""
        return ThesisMoments(self.stats)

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
        value = fitted_value(criterion, fit, self.options.scaling)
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
                draws = np.append(draws, fitted_value(criterion, fit).rescaled(scaled).linearised)
                unfitted = np.isnan(draws).sum()
                if unfitted >= decisive:
                    return np.nan
                # Once a fit has failed, the study may yet end with no verdict at all.
                if (draws > 0).sum() >= decisive and not unfitted:
                    return np.inf
        return percentile_limit(draws, options.alpha)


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
