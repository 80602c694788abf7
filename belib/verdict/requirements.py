"""What a pivotal claim requires of the study itself. To add a check, list it in ``PIVOTAL``."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from belib.agencies import Agency
from belib.errors import counted, listing, option
from belib.findings import note, objection, reservation, warning
from belib.methods.losses import (
    LOW_EXPOSURE,
    Basis,
    Findings,
    by_product,
    compared_codes,
    excluding,
    profiles,
)
from belib.results import CARRY_OVER, NAMED, NO_DRUG, Array, percent
from belib.stats.criteria.tost import MINIMUM_SUBJECTS
from belib.stats.design import REFERENCE, sequence_codes
from belib.stats.models.precision import divide_or_nan
from belib.study.endpoint import Endpoint
from belib.study.profiles import PREDOSE_LIMIT, starts_high

# Chance puts the gaps this one-sidedly on the test once in fifty studies: six to none, say.
_LOPSIDED = 0.02
# A warning needs less: four to none.
_UNEVEN = 0.1
_NEEDED = {"auc": "AUC", "cmax": "Cmax"}


class PlannedDose(NamedTuple):
    """A profile that a subject's sequence calls for."""

    subject: str
    period: int
    treatment: str

    @property
    def name(self) -> str:
        return f"{self.subject}/{self.period}"


def _size(basis: Basis) -> Findings:
    # A method may use fewer than are evaluable, such as only those who completed.
    sizes = [result.n for result in basis.results]
    sizes += [comparison.evaluable for comparison in basis.comparisons]
    if min(sizes) < MINIMUM_SUBJECTS:
        parallel = basis.comparisons[0].kind == "parallel"
        where, each = (" in one arm", " in each arm") if parallel else ("", "")
        yield objection(
            "few-subjects",
            f"only {counted(min(sizes), 'subject')} can be evaluated{where}, fewer than "
            f"{MINIMUM_SUBJECTS}",
            f"A pivotal study needs at least {MINIMUM_SUBJECTS} evaluable subjects{each}. This "
            "one can serve as a pilot: see the chapter planning.",
        )


def _endpoints(basis: Basis) -> Findings:
    study = basis.study
    judged = [study.meaning[name] for name in basis.endpoints]
    if (absent := _absent(judged)) and not study.endpoints_named:
        yield objection(
            "missing-metric",
            f"the file has no {listing(absent, last='and no')} that can be recognised",
            "The claim needs both the extent and the rate of absorption. Add what is missing, or "
            f"name the columns that the protocol judges: {option('endpoints', ['NAME', 'NAME'])}.",
        )
    else:
        yield from coverage(judged, basis.agency, study.measures.values())


def _absent(endpoints: Iterable[Endpoint]) -> list[str]:
    metrics = {endpoint.metric for endpoint in endpoints}
    return [name for metric, name in _NEEDED.items() if metric not in metrics]


def coverage(
    judged: Sequence[Endpoint], agency: Agency, in_file: Iterable[Endpoint] = ()
) -> Findings:
    """Whether the endpoints that the user chose are all that a full claim needs."""
    absent, areas = _absent(judged), [endpoint for endpoint in judged if endpoint.metric == "auc"]
    extents = {area.extent for area in areas}
    # An endpoint whose name tells nothing may be what is absent, unless that is in the file.
    unknown = sum(endpoint.metric is None for endpoint in judged)
    if len(absent) > unknown or set(absent) - set(_absent(in_file)):
        yield reservation("missing-metric", "a full claim needs both AUC and Cmax")
    elif extents == {"infinity"}:
        yield reservation("only-infinity", "AUC0-t, on which the guidelines decide, was not judged")
    elif agency.judges_infinity and areas and not any(area.reaches_end for area in areas):
        if areas[0].extent is None:  # the name does not say which area it is
            yield note(
                "one-area",
                "The FDA asks for both AUC0-t and AUC0-inf, and one area was judged here.",
            )
        else:
            yield reservation(
                "no-infinity", "AUC0-inf, which the FDA also asks for, was not judged"
            )


def _selection(basis: Basis) -> Findings:
    """Rows that were never read cannot be put back, to see whether they decide."""
    if any(notice.code == "subjects-unread" for notice in basis.study.notices):
        yield reservation("subjects-unread", "data of some subjects were left unread, as asked")


def _gaps(basis: Basis) -> Findings:
    """Dropouts fall on both products alike. Failures of one that were left blank do not."""
    measured = set(profiles(basis.rows[basis.rows[basis.endpoints].notna().all(axis=1)]))
    planned = _planned(basis)
    gaps = [dose for dose in planned if dose.name not in measured]
    if not gaps:
        return
    explained = {n for cause in (NO_DRUG, CARRY_OVER, NAMED) for n in profiles(basis.lost[cause])}
    unexplained = [dose for dose in gaps if dose.name not in explained]
    if chance_on_test(unexplained, planned) < _LOPSIDED:
        rows = pd.DataFrame(unexplained)
        yield objection(
            "one-sided-gaps",
            f"values are missing too one-sidedly for chance ({by_product(rows)})",
            "If the test product failed in those profiles, leaving them out flatters it. State "
            f"why each is missing: {excluding(rows[rows['treatment'] != REFERENCE])}.",
        )
    elif basis.lost[NO_DRUG].empty and chance_on_test(gaps, planned) < _UNEVEN:
        yield warning(
            "uneven-gaps",
            f"The profiles that are missing or left out fall unevenly: "
            f"{by_product(pd.DataFrame(gaps))}. Check that the test product is not the cause.",
        )


def _planned(basis: Basis) -> list[PlannedDose]:
    codes = compared_codes(basis.study, basis.test)
    plans = dict(basis.study.data[["subject", "sequence"]].to_numpy().tolist())
    return [
        PlannedDose(subject, period, code)
        for subject, sequence in plans.items()
        for period, code in enumerate(sequence_codes(sequence), 1)
        if code in codes
    ]


def chance_on_test(gaps: Sequence[PlannedDose], planned: Sequence[PlannedDose]) -> float:
    """The chance that so many gaps fall on the test, given the periods in which they arose.

    Later periods lose more subjects, and one who leaves counts once, at the first dose missed.
    """
    missed, gone = set(gaps), dict[str, bool]()
    arising: dict[tuple[str, int | None], PlannedDose] = {}
    for dose in reversed(planned):
        gone[dose.subject] = gone.get(dose.subject, True) and dose in missed
        if dose in missed:
            arising[dose.subject, None if gone[dose.subject] else dose.period] = dose
    doses = Counter(dose.period for dose in planned)
    of_test = Counter(dose.period for dose in planned if dose.treatment != REFERENCE)
    counts = np.ones(1)  # the distribution of the number on the test
    for dose in arising.values():
        share = of_test[dose.period] / doses[dose.period]
        counts = np.convolve(counts, [1 - share, share])
    return float(counts[sum(dose.treatment != REFERENCE for dose in arising.values()) :].sum())


def _low_exposure(basis: Basis) -> Findings:
    if basis.area is None:
        return
    rows = basis.rows[basis.rows[basis.area].notna()]
    logs, low = np.log(rows[basis.area].to_numpy()), np.zeros(len(rows), bool)
    product = pd.factorize(rows["treatment"])[0]
    own = pd.factorize(rows["treatment"] + "/" + rows["subject"])[0]

    def of_others(values: Array) -> Array:
        return np.bincount(product, values)[product] - np.bincount(own, values)[own]

    # Several low profiles drag the mean down and hide each other, so look again without them.
    while True:
        mean = divide_or_nan(of_others(logs * ~low), of_others(1.0 * ~low))
        found = logs < mean + np.log(LOW_EXPOSURE)
        if not (found & ~low).any():
            break
        low |= found
    if low.any():
        yield warning(
            "low-exposure",
            f"Exposure is very low, with {basis.area} under {percent(LOW_EXPOSURE, 0)} of the "
            f"product's geometric mean, in subject/period {listing(profiles(rows[low]))} "
            f"({by_product(rows[low])}). They stay in the analysis.",
        )


def _order(basis: Basis) -> Findings:
    if basis.comparisons[0].kind == "paired":
        yield reservation("paired", "a paired design cannot tell the products from the periods")


def _predose_kept(basis: Basis) -> Findings:
    """A level that was there before the dose is common to both products, and hides a difference."""
    if basis.study.profiles is None:
        return
    judged = basis.rows.dropna(subset=basis.endpoints, how="all").index
    fractions = basis.study.profiles.table["predose_fraction"].reindex(judged)
    if count := int(starts_high(fractions).sum()):
        yield reservation(
            "predose-kept",
            f"{counted(count, 'profile')} that began above {percent(PREDOSE_LIMIT, 0)} of Cmax "
            "stayed in uncorrected",
        )


PIVOTAL = (_size, _endpoints, _selection, _gaps, _low_exposure, _order, _predose_kept)
