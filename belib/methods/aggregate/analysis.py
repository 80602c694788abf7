"""Individual and population bioequivalence, from a study or from its summary statistics."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from belib.checks import check_number, check_sizes
from belib.errors import Refusal, check_choice, listing, option
from belib.findings import note
from belib.methods.aggregate.bounds import MOMENT_METHODS, R, analyse, by_moments
from belib.methods.aggregate.cautions import method_notices, scaling_notices
from belib.methods.aggregate.result import IndividualResult, PopulationResult, Settings
from belib.methods.losses import few_subjects_notices
from belib.results import Seed
from belib.stats.criteria.aggregate import INDIVIDUAL, POPULATION, RESAMPLES, ReportedMoments
from belib.stats.criteria.tost import ALPHA
from belib.stats.design import KINDS, REPLICATE_KINDS, TEST, Design
from belib.stats.models.moments import Difference, MeanSquare, Moments
from belib.stats.models.patterns import Block
from belib.stats.models.sampling import complete_counts
from belib.study.comparison import Comparison
from belib.study.study import Study, require_design

INDIVIDUAL_DESIGNS = ("full-replicate", "partial-replicate")
POPULATION_DESIGNS = ("2x2", *REPLICATE_KINDS, "parallel")

Sizes = int | Sequence[int]
Variances = Mapping[str, float | None]

# The variance of logs at a CV of 1,200%. A larger figure is a CV in percent, or is not of logs.
_LARGEST_VARIANCE = 5


def individual_be(
    study: Study,
    endpoint: str | None = None,
    *,
    method: str = "hyslop",
    scaling: str = "mixed",
    alpha: float = ALPHA,
    resamples: int = RESAMPLES,
    rng: Seed = None,
) -> IndividualResult:
    """Test individual bioequivalence: can a patient switch from the reference to the test?

    On natural logs, the criterion is (δ² + σ²D + σ²WT − σ²WR) / max(σ²WR, 0.2²) ≤ 2.4948. The
    study passes if the upper bound of its linearised form is at most 0 and the ratio lies within
    80–125% (FDA, *Statistical Approaches to Establishing Bioequivalence*, 2001). The FDA no longer
    recommends it.

    Parameters
    ----------
    study : Study
        A crossover in which some subjects take the reference twice.
    endpoint : str, optional
        Needed if the study has several.
    method : str
        ``hyslop``: the FDA's bound, by the method of moments. ``asymptotic``: unstructured REML
        and the delta method. ``bootstrap``: the same REML fit to subjects resampled within
        sequence. The last two use every value, but hold their level only in large studies: with
        a few dozen subjects, a stated risk of 5% can be a true one of 10%, or over 15% for the
        bootstrap.
    scaling : str
        ``mixed`` divides by σ²WR if its estimate exceeds 0.2², and by 0.2² otherwise.
        ``reference`` and ``constant`` fix the choice.
    alpha : float
        One minus the confidence of the bound.
    resamples : int
        The number of bootstrap resamples.
    rng : int or Generator, optional
        The bootstrap's seed.

    Returns
    -------
    IndividualResult

    Examples
    --------
    >>> import belib
    >>> result = belib.individual_be(belib.load_example("replicate_simulated"), "AUC")
    >>> result.scaling, result.bound_passed, result.ratio_passed, result.passed
    ('reference', False, True, False)
    """
    check_choice("method", method, IndividualResult.methods)
    require_design(study, "individual_be", KINDS)
    if study.design.kind not in INDIVIDUAL_DESIGNS:
        also = " or population_be" if study.design.kind in POPULATION_DESIGNS else ""
        raise Refusal.design(
            "Individual bioequivalence compares a switch to the test with a repeat of the "
            "reference, so it needs two treatments, and subjects who take the reference twice, as "
            f"in TRTR/RTRT or TRR/RTR/RRT. This study's design is {study.design}. "
            f"Use average_be{also}."
        )
    rule = Settings(INDIVIDUAL, method, scaling, alpha)
    return analyse(IndividualResult, rule, Comparison.of(study, endpoint, None), resamples, rng)


def population_be(
    study: Study,
    endpoint: str | None = None,
    *,
    method: str = "hyslop",
    scaling: str = "mixed",
    alpha: float = ALPHA,
    resamples: int = RESAMPLES,
    rng: Seed = None,
    test: str | None = None,
) -> PopulationResult:
    """Test population bioequivalence: can a new patient start on either product?

    On natural logs, the criterion is (δ² + σ²TT − σ²TR) / max(σ²TR, 0.2²) ≤ 1.7448, in total
    variances. The study passes if the upper bound of its linearised form is at most 0 and the
    ratio lies within 80–125% (FDA, *Statistical Approaches to Establishing Bioequivalence*, 2001,
    with the customary constants). For containers of an inhaled product, see ``in_vitro_be``.

    Parameters
    ----------
    study : Study
        A 2×2, replicate or parallel study.
    endpoint : str, optional
        Needed if the study has several.
    method : str
        ``hyslop``: the FDA's bound, which ignores that the two variances come from the same
        subjects, and so is too cautious in a crossover. ``correlated`` allows for that, but
        where the reference's SD is at the changeover, a stated risk of 5% can be a true one of 8%.
        ``asymptotic`` and ``bootstrap`` are as in ``individual_be``.
    scaling, alpha, resamples, rng
        As in ``individual_be``, with the reference's total variance.
    test : str, optional
        Which arm to compare with the reference, in parallel groups with several.

    Returns
    -------
    PopulationResult

    Examples
    --------
    >>> import belib
    >>> result = belib.population_be(belib.load_example("crossover_2x2"), "AUC")
    >>> round(result.linearised, 2), round(result.upper_bound, 2), result.passed
    (-3.18, -1.6, True)
    """
    check_choice("method", method, PopulationResult.methods)
    require_design(study, "population_be", POPULATION_DESIGNS)
    rule = Settings(POPULATION, method, scaling, alpha)
    return analyse(PopulationResult, rule, Comparison.of(study, endpoint, test), resamples, rng)


def individual_be_from_stats(
    *,
    ratio: float,
    var_i: float,
    var_wr: float,
    var_wt: float | None = None,
    n: Sizes,
    sequences: str = "TRTR/RTRT",
    se: float | None = None,
    df: float | None = None,
    df_within: float | None = None,
    scaling: str = "mixed",
    alpha: float = ALPHA,
    endpoint: str = "Response",
) -> IndividualResult:
    """The Hyslop bound of ``individual_be``, from a study's moment estimates.

    Every variance is of natural logs, and is pooled within sequences.

    Parameters
    ----------
    ratio : float
        The estimated ratio of test to reference, as a fraction.
    var_i : float
        The variance of a subject's mean on T minus their mean on R. In a four-period design it is
        σ²D + (σ²WT + σ²WR)/2.
    var_wr, var_wt : float
        The within-subject variances. ``var_wt`` is needed if any subject takes the test twice.
    n : int or sequence of int
        The subjects who completed: a total, shared as evenly as possible, or one per sequence.
    sequences : str
        The design, such as ``TRTR/RTRT`` or ``TRR/RTR/RRT``.
    se, df, df_within : float, optional
        The standard error of the log ratio, the degrees of freedom of that and of ``var_i``, and
        those of each within-subject variance. By default they follow from ``n``.
    scaling, alpha
        As in ``individual_be``.
    endpoint : str
        A name for the result.

    Returns
    -------
    IndividualResult

    Examples
    --------
    Study I1 of Patterson's thesis, whose printed bound for AUC is 0.049:

    >>> import belib
    >>> result = belib.individual_be_from_stats(
    ...     ratio=0.794, var_i=0.048, var_wt=0.064, var_wr=0.032, n=24, sequences="RTTR/TRRT"
    ... )
    >>> round(result.upper_bound, 3), result.passed
    (0.049, False)
    """
    design = design_of(sequences)
    if design.kind not in INDIVIDUAL_DESIGNS:
        raise Refusal.design(
            f"Individual bioequivalence needs the reference twice in a sequence, which {sequences} "
            f"does not give. For example: {option('sequences', 'TRTR/RTRT')}."
        )
    given = {"var_i": var_i, "var_wt": var_wt, "var_wr": var_wr}
    moments = reported_moments(design, n, ratio, given, se, df, df_within)
    rule = Settings(INDIVIDUAL, "hyslop", scaling, alpha)
    return reported_result(IndividualResult, rule, moments, endpoint)


def population_be_from_stats(
    *,
    ratio: float,
    var_mean_t: float,
    var_mean_r: float,
    var_i: float | None = None,
    var_wt: float | None = None,
    var_wr: float | None = None,
    n: Sizes,
    sequences: str = "TRTR/RTRT",
    method: str = "hyslop",
    se: float | None = None,
    df: float | None = None,
    df_within: float | None = None,
    scaling: str = "mixed",
    alpha: float = ALPHA,
    endpoint: str = "Response",
) -> PopulationResult:
    """The Hyslop or correlated bound of ``population_be``, from a study's moment estimates.

    Parameters
    ----------
    var_mean_t, var_mean_r : float
        The variances of subjects' mean logs on T and on R. For a product that is given once, this
        is its total variance.
    var_i : float
        The variance of the difference of those means; needed in a crossover.
    var_wt, var_wr : float
        The within-subject variance of each product that some subjects take twice.
    sequences : str
        The design, such as ``TRTR/RTRT``, ``TR/RT``, or ``T/R`` for parallel groups.
    method : str
        ``hyslop`` or ``correlated``.
    ratio, n, se, df, df_within, scaling, alpha, endpoint
        As in ``individual_be_from_stats``.

    Returns
    -------
    PopulationResult

    Examples
    --------
    AUC in Table 15 of Patterson's thesis, where the covariance of T and R is 1.547:

    >>> import belib
    >>> result = belib.population_be_from_stats(
    ...     ratio=1.102, var_mean_t=1.706, var_mean_r=1.785, var_i=1.706 + 1.785 - 2 * 1.547,
    ...     n=45, sequences="TR/RT",
    ... )
    >>> round(result.upper_bound, 2)
    -1.6
    """
    check_choice("method for summary statistics", method, MOMENT_METHODS)
    given = {"var_i": var_i, "var_wt": var_wt, "var_wr": var_wr}
    given |= {"var_mean_t": var_mean_t, "var_mean_r": var_mean_r}
    moments = reported_moments(design_of(sequences), n, ratio, given, se, df, df_within)
    rule = Settings(POPULATION, method, scaling, alpha)
    return reported_result(PopulationResult, rule, moments, endpoint)


def design_of(sequences: str) -> Design:
    names = re.split(r"\s*[/|;,]\s*", str(sequences).strip().upper())
    spelt = all(re.fullmatch("[TR]{1,8}", name) for name in names)
    if not spelt or len(set(map(len, names))) > 1 or not 1 < len(set(names)) == len(names):
        raise Refusal.option(
            "sequences must name two or more different sequences of T and R, of one length, not "
            f"{sequences!r}. For example: {option('sequences', 'TRTR/RTRT')}."
        )
    return Design(tuple(names))


def _template(design: Design, n: Sizes, given: Variances) -> Moments:
    """The moments of a complete study of this size, for their df, shares and SE.

    Its periods are independent with unit variance, except that parallel arms have their own.
    """
    sizes = check_sizes(n, design.sequences, least_each=2, least_total=2 * len(design.sequences))
    blocks = []
    for pattern, count in complete_counts(design.sequences, sizes).items():
        arm = "var_mean_t" if pattern.sequence == TEST else "var_mean_r"
        variance = (given.get(arm) or 1) if design.kind == "parallel" else 1
        scatter = (count - 1) * variance * np.eye(design.periods)
        blocks.append(Block(pattern, np.array([count]), 0 * scatter[:1], scatter[None]))
    return Moments(tuple(blocks))


def reported_moments(
    design: Design,
    n: Sizes,
    ratio: float,
    given: Variances,
    se: float | None,
    df: float | None,
    df_within: float | None,
) -> ReportedMoments:
    ratio = check_number("ratio", ratio, 0.1, 10, example=0.95)
    values = {
        name: check_number(name, value, 0, _LARGEST_VARIANCE, example=0.09)
        for name, value in given.items()
        if value is not None
    }
    template = _template(design, n, values)
    if np.isnan(template.delta.se[0]):
        raise Refusal.design(f"The sequences {'/'.join(design.sequences)} do not compare T with R.")
    if absent := [name for name in given if getattr(template, name).df[0] and name not in values]:
        raise Refusal.design(f"A study in {design} also needs {listing(absent)}.")

    observations = int(template.delta.n[0]) * design.periods

    def degrees(name: str, stated: float | None, implied: np.ndarray) -> np.ndarray:
        if stated is None:
            return implied
        return np.array([check_number(name, stated, 0.99, observations, example=22)])

    def square(name: str) -> MeanSquare:
        shape: MeanSquare = getattr(template, name)
        within = name in ("var_wt", "var_wr")
        stated = df_within if within else None if design.kind == "parallel" else df
        if not shape.df[0]:
            return shape
        own_df = degrees("df_within" if within else "df", stated, shape.df)
        return shape._replace(value=np.array([values.get(name, math.nan)]), df=own_df)

    squares = {n: square(n) for n in ("var_i", "var_wt", "var_wr", "var_mean_t", "var_mean_r")}
    error = _standard_error(design, template, squares["var_i"], se)
    error_df = degrees("df", df, template.delta.df)
    delta = Difference(np.log([ratio]), error, error_df, template.delta.n)
    return ReportedMoments(delta=delta, means=_means(squares), **squares)


def _standard_error(
    design: Design, template: Moments, var_i: MeanSquare, stated: float | None
) -> np.ndarray:
    if stated is not None:
        return np.array([check_number("se", stated, 0, 2, example=0.05)])
    if design.kind == "parallel":
        return template.delta.se
    if not np.isclose(template.delta.se, template.sequence_average.se).all():
        raise Refusal.design(
            f"The sequences {'/'.join(design.sequences)} do not balance the periods, so var_i does "
            f"not give the standard error of the log ratio. State it, as in {option('se', 0.05)}."
        )
    return template.delta.se * np.sqrt(var_i.value / template.var_i.value)


def _means(squares: Mapping[str, MeanSquare]) -> MeanSquare:
    """The covariance matrix of the means on T and R, from their variances and the difference's."""
    test, reference = squares["var_mean_t"].value[0], squares["var_mean_r"].value[0]
    covariance = (test + reference - squares["var_i"].value[0]) / 2
    # Published figures are rounded, which can carry a correlation a little past 1.
    if covariance**2 > 1.05 * test * reference:
        raise Refusal.option(
            "var_mean_t, var_mean_r and var_i imply a correlation beyond ±1. Check that each is a "
            "variance, and not a standard deviation."
        )
    matrix = np.array([[[test, covariance], [covariance, reference]]])
    return squares["var_i"]._replace(value=matrix)


def reported_result(kind: type[R], rule: Settings, moments: ReportedMoments, endpoint: str) -> R:
    var_i, var_wt, var_wr = moments.var_i, moments.var_wt.value, moments.var_wr.value
    var_d = var_i.value - var_i.share_t * var_wt - var_i.share_r * var_wr
    found = by_moments(rule, moments, {"var_wt": var_wt, "var_wr": var_wr, "var_d": var_d})
    n, parallel = int(moments.delta.n[0]), not moments.means.n[0]
    evaluable = int(min(moments.var_mean_t.n[0], moments.var_mean_r.n[0])) if parallel else n
    result = kind.of(rule, found, endpoint=str(endpoint), n=n)
    source = note(
        "from-summaries",
        "This result comes from summary statistics. Their rounding carries into the bound, and "
        "missing values make it too low unless the degrees of freedom allow for them.",
    )
    notices = (
        *scaling_notices(result),
        source,
        *method_notices(result, moments),
        *few_subjects_notices(evaluable, per_arm=parallel),
    )
    return replace(result, notices=notices)
