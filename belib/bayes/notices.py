"""What a reader must be told about a posterior, so that nobody takes it for a verdict."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from belib.agencies import ICH
from belib.bayes.layout import Visits
from belib.criteria.average.analysis import average_be
from belib.criteria.average.result import AverageResult
from belib.criteria.comparison import Comparison
from belib.criteria.losses import Basis, losses
from belib.criteria.tost import few_subjects_notices
from belib.findings import OBJECTION, Finding, note, warning
from belib.results import interval_level, number, percent
from belib.study.design import REPLICATE_KINDS
from belib.study.study import Study

NOT_A_VERDICT = "A posterior probability is not a regulatory verdict."
# How far a variance prior may raise an SD before it draws a note, and then a warning.
_NOTABLE_WIDENING, _SERIOUS_WIDENING = 0.05, 0.25


def probability_text(probability: float, decimals: int = 3) -> str:
    """Round a probability for display, without ever showing certainty."""
    least = 10.0**-decimals
    if probability < least:
        return f"<{least:.{decimals}f}"
    if probability > 1 - least:
        return f">{1 - least:.{decimals}f}"
    return number(probability, f".{decimals}f")


def credible_name(alpha: float) -> str:
    """``90% credible interval``, at the usual alpha."""
    return f"{interval_level(alpha)} credible interval"


def objections(study: Study, tost: AverageResult) -> list[Finding]:
    """Whatever would withhold a verdict on this result, apart from the study's size."""
    basis = Basis(study, tost.test, [tost], ICH, partial(average_be, test=tost.test))
    return [found for found in losses(basis, staged=False) if found.severity == OBJECTION]


def study_notices(study: Study, tost: AverageResult) -> list[Finding]:
    """The notices of the classical analysis, and a warning for whatever would withhold it.

    What flatters the confidence interval flatters the posterior too. The verdict has the remedy.
    """
    doubts = [
        warning(fact.code, f"Do not rely on the probability: {fact}.")
        for fact in objections(study, tost)
    ]
    others = [notice for notice in tost.notices if not notice.is_reason]
    return [*doubts, *few_subjects_notices(tost.n), *others]


def design_notices(comparison: Comparison) -> list[Finding]:
    """What the model assumes that this design could have tested."""
    if comparison.kind not in REPLICATE_KINDS:
        return []
    return [
        note(
            "one-variance",
            "The Bayesian model gives both treatments one within-subject variance, and has no "
            "subject-by-formulation interaction. If there is one, the posterior is too narrow.",
        )
    ]


def prior_scale_notices(name: str, added: float, layout: Visits, remedy: str) -> list[Finding]:
    """A notice if what a variance prior adds to the residual sum of squares is not negligible."""
    widening = np.sqrt(1 + added / np.sum(layout.within_residuals()[0] ** 2)) - 1
    if widening < _NOTABLE_WIDENING:
        return []
    text = (
        "Beside this study's variation, the prior for the variance is not vague: it raises the "
        f"within-subject SD of {name} by about {percent(widening, 0)}, and widens the posterior "
        f"with it. Compare {remedy}."
    )
    return [warning("prior-not-vague", text, serious=widening >= _SERIOUS_WIDENING)]


def concerning(what: str, notices: Iterable[Finding]) -> list[Finding]:
    """Begin each notice with what it concerns."""
    return [notice.but(f"{what}: ") for notice in notices]


def for_comparison(notices: Iterable[Finding], tost: AverageResult, study: Study) -> list[Finding]:
    """Where a study has several test treatments, say which one each notice concerns."""
    if len(study.tests) == 1:
        return list(notices)
    return concerning(f"{tost.test} against {tost.reference}", notices)
