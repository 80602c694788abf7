"""The studies behind a comparison of generics: their names, their summaries and their faults."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from belib.bayes.generics.summary import StudySummary, summarise
from belib.bayes.notices import concerning
from belib.criteria.average.result import AverageResult
from belib.criteria.tost import LIMITS, within_limits
from belib.errors import Refusal, listing
from belib.findings import Notices, reservation
from belib.results import Exclusion, percent, percent_range
from belib.study.design import REFERENCE
from belib.study.study import Study

MAX_GENERICS = 40

Source = Study | StudySummary


class Generic(NamedTuple):
    """One generic on one endpoint. If it came as data, also its study and that study's result."""

    summary: StudySummary
    study: Study | None = None
    own: AverageResult | None = None


def named(sources: Any) -> dict[str, Source]:
    """Each study under a name of its own."""
    if isinstance(sources, Study):
        sources = sources.parts()
    many = isinstance(sources, Mapping | list | tuple)
    studies = (
        list(sources.values() if isinstance(sources, Mapping) else sources) if many else [sources]
    )
    if not all(isinstance(study, Source) for study in studies):
        raise Refusal.option("Each study must come from read_study, or be a StudySummary.")
    if not 2 <= len(studies) <= MAX_GENERICS:
        raise Refusal.option(
            f"compare_generics takes from 2 to {MAX_GENERICS} studies. Give two, or a list, or "
            "one file in which a study column tells them apart."
        )
    if isinstance(sources, Mapping):
        return {str(name): study for name, study in sources.items()}
    names = ["" if study.name == "data frame" else study.name for study in studies]
    return {
        name if name and names.count(name) == 1 else f"{name or 'generic'} {place}": study
        for place, (name, study) in enumerate(zip(names, studies, strict=True), 1)
    }


def gather(sources: Mapping[str, Source], endpoint: str) -> list[Generic]:
    """Each study's finding on its own generic."""
    generics = []
    for name, source in sources.items():
        if isinstance(source, Study):
            summary, own = summarise(source, endpoint, name)
            generics.append(Generic(summary, source, own))
        else:
            generics.append(Generic(replace(source, name=name)))
    return generics


def exclusions_of(generics: Sequence[Generic]) -> tuple[Exclusion, ...]:
    """What each study left out. Where subjects' IDs repeat, they are given the study's name."""
    studies = [generic.study for generic in generics if generic.study]
    ids = {subject for study in studies for subject in study.data["subject"]}
    ids_repeat = len(ids) < sum(study.n for study in studies)
    return tuple(
        entry._replace(subject=f"{summary.name}: {entry.subject}") if ids_repeat else entry
        for summary, _, own in generics
        if own
        for entry in own.exclusions
    )


def notices_of(generics: Sequence[Generic]) -> Notices:
    """Each study's own notices, and what is amiss between the generics and their original."""
    notices = Notices()
    for summary, _, own in generics:
        if own:
            notices += concerning(f"Study {summary.name}", own.notices)
    originals = dict.fromkeys(g.study.labels[REFERENCE] for g in generics if g.study)
    if len(originals) > 1:
        notices.warn(
            "originals-differ",
            f"The studies name their references differently ({listing(originals)}). The "
            "comparison holds only if these are the same product.",
        )
    if failing := unlike_original(generic.summary for generic in generics):
        ratios = listing(f"{s.name} at {percent(np.exp(s.estimate), 0)}" for s in failing)
        notices.append(
            reservation(
                "unlike-original",
                f"Against the original, the 90% interval is not within {percent_range(LIMITS, 0)} "
                f"for {ratios}. Generics can match each other without matching the original.",
            )
        )
    return notices


def unlike_original(studies: Iterable[StudySummary]) -> list[StudySummary]:
    """Those that fail the usual test against the original, whatever is asked of the pairs."""
    return [study for study in studies if not within_limits(*study.interval(), rounded=True)]
