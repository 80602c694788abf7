"""An earlier study as part of the prior: whether it may be used, and what to say about it."""

import numpy as np

from belib.bayes.crossover.quadrature import StudyFit
from belib.bayes.layout import DESIGNS, checked_layout
from belib.bayes.notices import objections
from belib.criteria.average.analysis import average_of
from belib.criteria.average.result import AverageResult
from belib.criteria.comparison import Comparison
from belib.criteria.tost import ALPHA
from belib.errors import DataError, Refusal
from belib.findings import Finding, warning
from belib.models.lognormal import cv_from_variance
from belib.models.precision import equal_variances_p
from belib.results import p_value, percent
from belib.study.study import Study, require_design


def checked_pilot(pilot: Study, main: Comparison) -> tuple[StudyFit, AverageResult]:
    """The pilot's likelihood and its own classical result, if it can stand beside this study."""
    if not isinstance(pilot, Study):
        raise Refusal.option("pilot must be a study. Read its file with read_study first.")
    endpoint, test = main.analysed.endpoint, main.test if len(pilot.tests) > 1 else None
    try:
        # In a paired pilot, a period effect would pass into the ratio unseen.
        require_design(pilot, "a pilot", [kind for kind in DESIGNS if kind != "paired"])
        earlier = Comparison.of(pilot, endpoint, test)
        tost = average_of(earlier)
        layout = checked_layout([earlier], sequence_effects=False)
    except DataError as error:
        raise error.about("In the pilot study: ") from error
    if earlier.test == main.reference or earlier.reference == main.test:
        raise Refusal.conflict(
            f"The pilot compares {earlier.test} with {earlier.reference}, but the study compares "
            f"{main.test} with {main.reference}. Read both with the same test and reference."
        )
    records = _records(earlier)
    if 2 * len(records & _records(main)) > len(records):
        raise Refusal.data(
            "Most of the pilot's subjects are also in the study, with the same values, so they "
            "would be counted twice. Remove them from one of the files."
        )
    return StudyFit(layout), tost


def _records(comparison: Comparison) -> set[tuple[float, ...]]:
    groups = comparison.subjects.values()
    return {tuple(row) for group in groups for row in group.values.tolist() if len(row) > 1}


def pilot_doubts(pilot: Study, tost: AverageResult) -> list[Finding]:
    """A warning for whatever would withhold a verdict on the pilot itself, apart from its size."""
    return [
        warning(
            "pilot-doubtful",
            f"Do not rely on the probability: in the pilot study, {fact}. Settle that in reading "
            "the pilot, or do without it.",
        )
        for fact in objections(pilot, tost)
    ]


def variance_notices(pilot: StudyFit, main: StudyFit) -> list[Finding]:
    """A warning if the two studies do not seem to share their within-subject variance."""
    variances = np.array([pilot.rough_variance, main.rough_variance])
    p = equal_variances_p(variances[0], pilot.df, variances[1], main.df)
    if p >= ALPHA:
        return []
    earlier, now = (percent(cv, 1) for cv in cv_from_variance(variances))
    return [
        warning(
            "pilot-variance-differs",
            f"The within-subject CV is {earlier} in the pilot and {now} in this study (p-value "
            f"{p_value(p)}), but the model gives them one variance. The posterior then trusts the "
            "noisier study too much, and the other too little.",
        )
    ]
