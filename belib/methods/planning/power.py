"""The chance that a planned study passes: its power, and a scaled rule's type I error."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from belib.agencies import SCALED_RULES
from belib.checks import MAX_RUNS, MOST_CV, check_count, check_seed
from belib.errors import DataError, check_choice
from belib.methods.planning.assumptions import Assumptions, check_setting, span
from belib.methods.scaled.result import ScaledResult
from belib.results import Array, Interval, Result, Seed
from belib.stats.criteria.aggregate import POPULATION, correlated_bound, hyslop_bound
from belib.stats.criteria.scaled import SCALING
from belib.stats.criteria.tost import ALPHA, LIMITS
from belib.stats.design import TEST
from belib.stats.models.moments import Moments
from belib.stats.models.precision import cv_from_variance, variance_from_cv
from belib.stats.models.sampling import Parameters, complete_counts, draw_stats
from belib.stats.power.designs import Variances, equivalent_replicate, estimator
from belib.stats.power.quadrature import ChiSquare, crossing, exact_power
from belib.stats.power.scaled import individual_power, scaled_power
from belib.study.study import Study

RUNS = 100_000
# Assurance integrates between these quantiles, closely where the true CV is large.
_ASSURANCE_QUANTILES = (1e-8, 1e-4, 0.002, 0.01, 0.03, 0.07, 0.15, 0.3, 0.5, 0.75, 0.97, 1 - 1e-8)
_ASSURANCE_ORDER = 8

_RUNS_AT_ONCE = 20_000

# Quadrature cannot tell a smaller excess from none.
_NEGLIGIBLE = 1e-5


def power(
    cv: ArrayLike,
    n: ArrayLike | None = None,
    *,
    ratio: ArrayLike = 0.95,
    design: str = "2x2",
    rule: str = "abe",
    alpha: ArrayLike = ALPHA,
    limits: tuple[float, float] = LIMITS,
    method: str | None = None,
    n_per_sequence: ArrayLike | None = None,
    dropout: ArrayLike = 0.0,
    cv_test: ArrayLike | None = None,
    var_d: ArrayLike = 0.0,
    cv_between: ArrayLike | None = None,
    cv_df: ArrayLike | None = None,
    runs: int = RUNS,
    rng: Seed = 0,
) -> Any:
    """The probability that a study of ``n`` subjects shows bioequivalence.

    Given the variance estimates, a study passes when δ̂ lies in an interval. Power is that normal
    probability, averaged over the variance estimates by quadrature. Only ``pbe``, whose estimates
    are correlated, is simulated. With ``ratio`` at a limit, the answer is the type I error.
    All the numbers broadcast against one another.

    Parameters
    ----------
    cv : float or array
        The true within-subject CV as a fraction; in parallel groups, the total CV.
    n : int or array
        The subjects in all, shared among the sequences as evenly as possible.
    ratio : float or array
        The true ratio of geometric means, test to reference.
    design : str
        ``parallel``; ``paired``, in which everyone takes the treatments in one order; ``2x2``;
        the Latin squares ``3x3`` and ``4x4``; or the replicates ``2x2x3`` (TRT/RTR), ``2x2x4``
        (TRTR/RTRT) and ``2x3x3`` (TRR/RTR/RRT).
    rule : str
        ``abe``; ``ema``, ``canada``, ``fda`` or ``fda-nti``, as in ``scaled_be``; ``ibe`` or
        ``pbe``, by the FDA's bound together with its condition on the ratio.
    alpha : float or array
        The level of each one-sided test.
    limits : pair of float
        The acceptance limits of ``abe``.
    method : str, optional
        The planned analysis. ``anova``, the default for ``abe`` and ``ema``, pools one residual
        variance. ``moments``, the default for ``canada`` and the FDA's rules, uses each subject's
        mean T − mean R, on n − sequences df, and allows for ``var_d`` in a replicate design.
        ``pbe`` takes ``hyslop`` or ``correlated``, as ``population_be`` does. The notes say which
        matches each of belib's analyses.
    n_per_sequence : sequence of int, optional
        In place of ``n``, the subjects in each sequence, in the order given under ``design``.
        The test group comes first in ``parallel``. Sequences are weighted equally, as in
        PowerTOST. That is exact for two of them. With three or more that are far from equal, it
        understates the power of ``anova``: in ``2x3x3``, by about one point at 10, 8 and 6
        subjects, and four at 13, 4 and 7. ``simulate`` fits the ANOVA itself.
    dropout : float or array
        The fraction lost. Power is that of the n·(1 − dropout) who complete, rounded down.
    cv_test : float or array, optional
        The test's CV, if it differs. ``cv`` is then the reference's.
    var_d : float or array
        The subject-by-formulation variance σ²D, on the log scale.
    cv_between : float or array, optional
        The between-subject CV of both products, which ``pbe`` needs in a crossover.
    cv_df : float or array, optional
        The degrees of freedom behind ``cv``, if it is an estimate. The answer is then the
        assurance: power averaged over σ² = cv_df·s²/χ², with all variances in proportion.
    runs, rng : int, and a seed or Generator
        The number of simulated studies, and their seed, for ``pbe``.

    Returns
    -------
    float or ndarray

    Notes
    -----
    With one variance, ``abe`` is Owen's (1965) exact power, as cited by Patterson's thesis
    (section 2.2). Where a standard error pools unequal variances, its distribution is matched to
    three moments. Parallel groups are planned for the pooled t test. A Latin square's ``anova``
    pools all its treatments; for two at a time, as ``average_be`` does by default, use
    ``moments``. Intervals are not rounded.

    A mixed model has no such distribution, so the nearest analysis stands in for it. The FDA's
    model, which decides below the switch of ``fda``, can have up to four points less power than
    ``moments`` in a small full replicate; ``simulate`` fits the model itself. For ``canada``,
    ``anova`` matches the random-subject model that ``scaled_be`` fits by default.

    Examples
    --------
    >>> import belib
    >>> round(belib.power(cv=0.3, n=40), 4)
    0.8158
    >>> belib.power(cv=0.45, n=[24, 36], ratio=0.9, design="2x2x4", rule="ema").round(2)
    array([0.76, 0.89])
    """
    truth = {"cv": cv, "ratio": ratio, "cv_test": cv_test, "var_d": var_d, "cv_between": cv_between}
    size = {"n": n, "n_per_sequence": n_per_sequence, "dropout": dropout}
    setting = check_setting(design, rule, method, limits, **truth, **size, alpha=alpha, cv_df=cv_df)
    return setting.shaped(pass_probability(setting, setting.counts(), runs, seed_for(rule, rng)))


def seed_for(rule: str, rng: Seed) -> int:
    """A seed, if the rule's power is simulated. Drawing one takes as long as an exact power."""
    return check_seed(rng) if rule == "pbe" or not (isinstance(rng, int) and rng >= 0) else 0


def pass_probability(setting: Assumptions, counts: Array, runs: int = RUNS, seed: int = 0) -> Array:
    """The power, or the assurance, of each set of numbers in a checked setting."""
    if setting.rule == "pbe":
        runs = check_count("runs", runs, 1, MAX_RUNS // len(setting))
        return population_power(setting, counts, runs, seed)
    calculate = _assurance if "cv_df" in setting.numbers else _known_variances
    size = {"abe": 2000, "ibe": 2}.get(setting.rule, 16)
    if len(setting) > size:  # bound the memory
        parts = [slice(start, start + size) for start in range(0, len(setting), size)]
        return np.concatenate([pass_probability(setting.take(p), counts[:, p]) for p in parts])
    return calculate(setting, counts, setting.variances)


def _known_variances(setting: Assumptions, counts: Array, variances: Variances) -> Array:
    planned = estimator(setting.design, counts, variances, setting.method)
    delta, alpha = setting.delta, setting["alpha"]
    if setting.rule in SCALING:
        return scaled_power(SCALING[setting.rule], delta, variances, planned, alpha)
    if setting.rule == "ibe":
        return individual_power(setting.design, counts, delta, variances, planned, alpha)
    squared_se = planned.squared_se(variances.var_wr)
    return exact_power(delta, planned.sd, squared_se, planned.df, np.log(setting.limits), alpha)


def _assurance(setting: Assumptions, counts: Array, variances: Variances) -> Array:
    df = setting["cv_df"]
    edges = [np.sqrt(special.chdtri(df, 1 - quantile)) for quantile in _ASSURANCE_QUANTILES]
    shrinkage, weights = ChiSquare.of_estimate(np.ones_like(df), df).nodes(edges, _ASSURANCE_ORDER)
    powers = [
        _known_variances(setting, counts, Variances(*(part / factor for part in variances)))
        for factor in shrinkage
    ]
    return np.average(powers, weights=weights, axis=0)


def truths(setting: Assumptions) -> Iterator[Parameters]:
    """Each set of true parameters. Both products have the same between-subject variance."""
    between = variance_from_cv(setting.numbers.get("cv_between", np.zeros(len(setting))))
    rows = zip(setting.delta, *setting.variances, between, strict=True)
    for delta, var_wt, var_wr, var_d, var_b in rows:
        cov_b = var_b - var_d / 2
        yield Parameters(
            delta=delta, var_wt=var_wt, var_wr=var_wr, var_bt=var_b, var_br=var_b, cov_b=cov_b
        )


def population_power(setting: Assumptions, counts: Array, runs: int, seed: int) -> Array:
    """By simulation: a subject's means on T and R are correlated, and so are their variances.

    Each set of numbers starts from the same seed, so that a curve of power is smooth.
    """
    bound = correlated_bound if setting.method == "correlated" else hyslop_bound
    passed = np.zeros(len(setting))
    for place, truth in enumerate(truths(setting)):
        sizes = complete_counts(setting.design.sequences, counts[:, place].astype(int).tolist())
        rng = np.random.default_rng(seed)
        for done in range(0, runs, _RUNS_AT_ONCE):
            stats = draw_stats(truth, sizes, min(_RUNS_AT_ONCE, runs - done), rng)
            passed[place] += bound(POPULATION, Moments(stats), setting["alpha"][place]).passed.sum()
    return passed / runs


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class AdjustedAlpha(Result):
    """A level for a scaled rule. The numbers are arrays if any of those given was.

    Attributes
    ----------
    alpha : float
        The level to use. It is ``nominal`` where the type I error is not inflated.
    type1_error, type1_error_adjusted : float
        The probability of passing at the true ratio ``ratio``, with each of the two levels.
    ratio : float
        The rule's upper limit at the true CV of the reference, ``cv``.
    """

    analysis: ClassVar[str] = "adjusted_alpha"

    endpoint: str = "plan"
    alpha: Any
    nominal: Any
    type1_error: Any
    type1_error_adjusted: Any
    ratio: Any
    cv: Any
    design: str
    rule: str

    def summary(self) -> dict[str, str]:
        return {
            "Rule": SCALED_RULES[self.rule].regulator,
            "CV of the reference": span(self.cv),
            "Upper limit at that CV": span(self.ratio, ".2%"),
            "Type I error": span(self.type1_error, ".2%"),
            "Adjusted alpha": span(self.alpha, ".4f"),
            "Type I error, adjusted": span(self.type1_error_adjusted, ".2%"),
        }

    def conclusion(self) -> str:
        error = (
            f"If the reference's true CV is {span(self.cv)}, the type I error is "
            f"{span(self.type1_error, '.2%')}."
        )
        if np.array_equal(self.alpha, self.nominal):
            return f"{error} Alpha needs no adjustment."
        return (
            f"{error} Testing at an alpha of {span(self.alpha, '.4f')} brings it to "
            f"{span(self.type1_error_adjusted, '.2%')}."
        )


def adjusted_alpha(
    cv: ArrayLike,
    n: ArrayLike | None = None,
    *,
    design: str = "2x2x4",
    rule: str = "ema",
    alpha: ArrayLike = ALPHA,
    method: str | None = None,
    n_per_sequence: ArrayLike | None = None,
    cv_test: ArrayLike | None = None,
) -> AdjustedAlpha:
    """The type I error of a scaled rule, and the lower level that holds it at ``alpha``.

    The limits are estimated, so a product that lies on its true limit can pass more often than
    alpha. This finds the level at which it passes with probability alpha exactly: the adjustment
    of Labes and Schütz (2016), as cited in PowerTOST's documentation, but without simulation.
    It holds only at the given CV; the worst case for ``ema`` is a CV of 30%.

    Parameters
    ----------
    cv : float or array
        The true within-subject CV of the reference, as a fraction.
    n, design, rule, alpha, method, n_per_sequence, cv_test
        As in ``power``. The rule is one of ``scaled_be``.

    Returns
    -------
    AdjustedAlpha
        With ``alpha``, ``type1_error`` and ``type1_error_adjusted``.

    Examples
    --------
    >>> import belib
    >>> level = belib.adjusted_alpha(cv=0.3, n=28)
    >>> round(level.type1_error, 3), round(level.alpha, 3)
    (0.081, 0.029)
    """
    check_choice("rule", rule, SCALING)
    numbers = {"cv": cv, "cv_test": cv_test, "n": n, "n_per_sequence": n_per_sequence}
    setting = _on_the_limit(check_setting(design, rule, method, **numbers, alpha=alpha))
    counts, nominal = setting.counts(), setting["alpha"]
    error = pass_probability(setting, counts)
    level, adjusted = nominal.copy(), error.copy()
    if (inflated := np.flatnonzero(error > nominal + _NEGLIGIBLE)).size:
        part, wanted = setting.take(inflated), nominal[inflated]

        def error_at(trial: Array) -> Array:
            return pass_probability(part.with_numbers(alpha=trial), counts[:, inflated])

        level[inflated] = crossing(lambda x: error_at(x) - wanted, wanted / 1e4, wanted, 1e-6)
        adjusted[inflated] = error_at(level[inflated])
    return AdjustedAlpha(
        method=setting.method,
        design=design,
        rule=rule,
        alpha=setting.shaped(level),
        nominal=setting.shaped(nominal),
        type1_error=setting.shaped(error),
        type1_error_adjusted=setting.shaped(adjusted),
        ratio=setting.shaped(setting["ratio"]),
        cv=setting.shaped(setting["cv"]),
    )


class WorstCase(NamedTuple):
    """The type I error at the ``observed`` CV, and at the ``worst`` of the ``plausible`` ones.

    The worst occurs at the true CV ``cv``. Testing at ``alpha`` would hold it to the nominal level.
    """

    observed: float
    worst: float
    cv: float
    alpha: float
    plausible: Interval


def risk_of(study: Study, result: ScaledResult) -> WorstCase | None:
    """The type I error of a finished study, over the 95% interval of its reference's CV.

    The study is taken to be complete, and the test to be as variable as the reference. None
    stands for a design, a size or a CV that ``power`` does not cover.
    """
    rule, cv, df = result.rule, result.cv_wr, result.df_wr
    name = equivalent_replicate(study.design)
    if name is None or cv >= MOST_CV:
        return None
    ends = variance_from_cv(cv) * df / special.chdtri(df, [0.025, 0.975])
    low, high = np.minimum(ends, variance_from_cv(0.99 * MOST_CV))
    # The error peaks just below the switch, where only a lucky estimate widens the limits.
    peak = np.clip(SCALING[rule].changeover * (1 - 1e-9), low, high)
    cvs = np.append(cv, cv_from_variance([peak, *np.geomspace(low, high, 4)]))
    sizes = study.data.groupby("sequence")["subject"].nunique().to_dict()
    in_order = sorted(study.design.sequences, key=lambda sequence: -sequence.count(TEST))
    counts = [sizes.get(sequence, 0) for sequence in in_order]
    # In a complete study, a random subject effect gives the ANOVA's interval.
    method = "anova" if result.method == "random-subject" else None
    plan: dict[str, Any] = {"design": name, "rule": rule, "method": method, "alpha": result.alpha}
    try:
        setting = _on_the_limit(check_setting(cv=cvs, n_per_sequence=counts, **plan))
        errors = pass_probability(setting, setting.counts())
    except DataError:
        return None
    worst = adjusted_alpha(cvs[errors.argmax()], n_per_sequence=counts, **plan)
    plausible = Interval(*cv_from_variance([low, high]).tolist())
    return WorstCase(float(errors[0]), worst.type1_error, worst.cv, worst.alpha, plausible)


def _on_the_limit(setting: Assumptions) -> Assumptions:
    margin = SCALING[setting.rule].margin(setting.variances.var_wr)
    return setting.with_numbers(ratio=np.exp(margin))
