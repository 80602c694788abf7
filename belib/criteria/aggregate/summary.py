"""Individual and population bioequivalence from published summary statistics."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from belib.checks import check_number, check_sizes
from belib.criteria.aggregate.analysis import INDIVIDUAL_DESIGNS, R
from belib.criteria.aggregate.cautions import method_notices, scaling_notices
from belib.criteria.aggregate.criterion import INDIVIDUAL, POPULATION
from belib.criteria.aggregate.hyslop import ReportedMoments
from belib.criteria.aggregate.methods import MOMENT_METHODS, by_moments
from belib.criteria.aggregate.result import IndividualResult, PopulationResult, Settings
from belib.criteria.tost import ALPHA, few_subjects_notices
from belib.errors import Refusal, check_choice, listing, option
from belib.findings import note
from belib.models.moments import Difference, MeanSquare, Moments
from belib.models.patterns import Block
from belib.models.sampling import complete_counts
from belib.study.design import TEST, Design

Sizes = int | Sequence[int]
Variances = Mapping[str, float | None]

# The variance of logs at a CV of 1,200%. A larger figure is a CV in percent, or is not of logs.
_LARGEST_VARIANCE = 5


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
    design = _design(sequences)
    if design.kind not in INDIVIDUAL_DESIGNS:
        raise Refusal.design(
            f"Individual bioequivalence needs the reference twice in a sequence, which {sequences} "
            f"does not give. For example: {option('sequences', 'TRTR/RTRT')}."
        )
    given = {"var_i": var_i, "var_wt": var_wt, "var_wr": var_wr}
    moments = _reported(design, n, ratio, given, se, df, df_within)
    return _result(
        IndividualResult, Settings(INDIVIDUAL, "hyslop", scaling, alpha), moments, endpoint
    )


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
    moments = _reported(_design(sequences), n, ratio, given, se, df, df_within)
    return _result(
        PopulationResult, Settings(POPULATION, method, scaling, alpha), moments, endpoint
    )


def _design(sequences: str) -> Design:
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


def _reported(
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

    def square(name: str) -> MeanSquare:
        shape: MeanSquare = getattr(template, name)
        within = name in ("var_wt", "var_wr")
        stated = df_within if within else None if design.kind == "parallel" else df
        if not shape.df[0]:
            return shape
        return shape._replace(
            value=np.array([values.get(name, math.nan)]),
            df=_df("df_within" if within else "df", stated, shape.df, template),
        )

    squares = {n: square(n) for n in ("var_i", "var_wt", "var_wr", "var_mean_t", "var_mean_r")}
    delta = Difference(
        estimate=np.log([ratio]),
        se=_standard_error(design, template, squares["var_i"], se),
        df=_df("df", df, template.delta.df, template),
        n=template.delta.n,
    )
    return ReportedMoments(delta=delta, means=_means(squares), **squares)


def _df(name: str, stated: float | None, implied: np.ndarray, template: Moments) -> np.ndarray:
    if stated is None:
        return implied
    values = int(template.delta.n[0]) * len(template.stats[0].pattern.periods)
    return np.array([check_number(name, stated, 0.99, values, example=22)])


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
    test, reference, var_i = (
        squares[name].value[0] for name in ("var_mean_t", "var_mean_r", "var_i")
    )
    covariance = (test + reference - var_i) / 2
    # Published figures are rounded, which can carry a correlation a little past 1.
    if covariance**2 > 1.05 * test * reference:
        raise Refusal.option(
            "var_mean_t, var_mean_r and var_i imply a correlation beyond ±1. Check that each is a "
            "variance, and not a standard deviation."
        )
    return squares["var_i"]._replace(
        value=np.array([[[test, covariance], [covariance, reference]]])
    )


def _result(kind: type[R], rule: Settings, moments: ReportedMoments, endpoint: str) -> R:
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
