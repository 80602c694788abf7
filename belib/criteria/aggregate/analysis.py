"""Individual and population bioequivalence of a study."""

from dataclasses import replace
from typing import TypeVar

from belib.checks import MAX_RESAMPLES, check_count, check_rng
from belib.criteria.aggregate.cautions import method_notices, outlier_notices, scaling_notices
from belib.criteria.aggregate.criterion import INDIVIDUAL, POPULATION
from belib.criteria.aggregate.likelihood_bounds import LEAST_RESAMPLES, RESAMPLES
from belib.criteria.aggregate.methods import MOMENT_METHODS, by_moments, by_reml, used_by_moments
from belib.criteria.aggregate.result import (
    INDIVIDUAL_METHODS,
    POPULATION_METHODS,
    AggregateResult,
    IndividualResult,
    PopulationResult,
    Settings,
)
from belib.criteria.comparison import Comparison
from belib.criteria.losses import guarded
from belib.criteria.tost import ALPHA, few_subjects_notices
from belib.errors import Refusal, check_choice, option
from belib.findings import Finding, note
from belib.results import Seed
from belib.study.design import KINDS, REPLICATE_KINDS
from belib.study.study import Study, require_design

INDIVIDUAL_DESIGNS = ("full-replicate", "partial-replicate")
POPULATION_DESIGNS = ("2x2", *REPLICATE_KINDS, "parallel")

R = TypeVar("R", bound=AggregateResult)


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
    check_choice("method", method, INDIVIDUAL_METHODS)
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
    check_choice("method", method, POPULATION_METHODS)
    require_design(study, "population_be", POPULATION_DESIGNS)
    rule = Settings(POPULATION, method, scaling, alpha)
    return analyse(PopulationResult, rule, Comparison.of(study, endpoint, test), resamples, rng)


def analyse(kind: type[R], rule: Settings, comparison: Comparison, resamples: int, rng: Seed) -> R:
    """Either criterion, for a comparison in a design that suits it."""
    resamples = check_count("resamples", resamples, LEAST_RESAMPLES, MAX_RESAMPLES)
    rng = check_rng(rng)
    parallel = comparison.kind == "parallel"
    if not parallel and len({pattern.sequence for pattern in comparison.subjects}) < 2:
        raise Refusal.design(
            "Every subject with values has the same sequence, so the treatments cannot be told "
            "from the periods. The criterion needs at least two sequences."
        )
    comparison.require_variation()
    notes = []
    if rule.method in MOMENT_METHODS:
        remedy = f"{option('method', 'asymptotic')} also uses incomplete subjects."
        comparison.require_completers("the method of moments", remedy)
        comparison = used_by_moments(rule, comparison)
        moments = comparison.moments
        found = by_moments(rule, moments, moments.components())
        notes = _incomplete_notes(comparison.analysed.n, int(moments.delta.n[0]))
    else:
        found = by_reml(rule, comparison, resamples, rng)
    result = kind.of(
        rule,
        found,
        endpoint=comparison.analysed.endpoint,
        n=comparison.analysed.n,
        test=comparison.test,
        reference=comparison.reference,
        exclusions=comparison.analysed.exclusions,
    )
    notices = (
        *scaling_notices(result),
        *outlier_notices(result, comparison),
        *method_notices(result, comparison.moments),
        *notes,
        *few_subjects_notices(comparison.evaluable, per_arm=parallel),
    )
    return guarded(replace(result, notices=notices), comparison.study, comparison.test)


def _incomplete_notes(n: int, compared: int) -> list[Finding]:
    if compared == n:
        return []
    return [
        note(
            "incomplete-subjects",
            f"The ratio rests on {compared} of the {n} subjects, those with every planned value "
            "and both treatments. The others add only to the variances.",
        )
    ]
