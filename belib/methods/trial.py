"""Repeating an analysis the other way, to see whether a doubt or a choice decides it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from statistics import fmean
from typing import Any

import numpy as np

from belib.errors import DataError, capitalised, listing
from belib.findings import NOTE, WARNING, Finding, Other, reservation, warning
from belib.results import Estimated, Judged, number, percent_range
from belib.stats.criteria.tost import LIMITS, within_limits
from belib.stats.design import REFERENCE
from belib.study.study import Study, by_place, numbers_of, places

Findings = Iterator[Finding]
# It takes a study, an endpoint, and any options that are to differ.
Analysis = Callable[..., Any]


@dataclass(frozen=True)
class Trial:
    """The results that decide a claim, and how to ``analyse`` again. Some claims have no study."""

    study: Any
    results: Sequence[Any]
    analyse: Analysis

    @property
    def passes(self) -> bool:
        return all(result.met for result in self.results)

    def repeated(self, other: Other) -> list[Any]:
        """The results that may differ the other way. That includes any further endpoint."""
        everything = other.study or other.roles or other.options
        names = [r.endpoint for r in self.results if everything or other.values.get(r.endpoint)]
        names += other.further
        study = self.study and names and _read_as(self.study, other)
        return [self.analyse(study, name, **other.options) for name in names]

    def overturning(self, other: Other) -> list[Any]:
        """The results by which a pass would become a failure the other way, or the reverse."""
        after = self.repeated(other)
        if self.passes:
            return [result for result in after if not result.met]
        failed = {result.endpoint for result in self.results if not result.met}
        rescued = [result for result in after if result.endpoint in failed]
        return rescued if len(rescued) == len(failed) and all(r.met for r in after) else []

    def settled(self, doubts: Sequence[Finding]) -> Findings:
        """Each doubt as a note, unless the verdict changes with it. Small ones may add up."""
        # What was excluded is always put back by itself. The rest seldom comes near to deciding.
        slight = {d: d.other for d in doubts if d.other and d.other.places and not d.other.only}
        if len(slight) > 1 and self._leaves_room(merged(self.study, list(slight.values()), "")):
            doubts = [d.but(severity=NOTE, other=None) if d in slight else d for d in doubts]
        standing = []
        for doubt in doubts:
            found = list(self.tried(doubt))
            yield from found
            other = doubt.other
            if other and (other.places or other.study) and found[0].severity == NOTE:
                standing.append(other)
        if len(standing) > 1:
            only = "with all that was left out" * all(other.only for other in standing)
            ways = listing(dict.fromkeys(other.way for other in standing))
            joint = merged(self.study, standing, f"taken together ({ways})")._replace(only=only)
            doubt = warning("doubts-add-up", "No one doubt decides the verdict.", other=joint)
            yield from (found for found in self.tried(doubt) if found.severity != NOTE)

    def tried(self, doubt: Finding) -> Findings:
        """A doubt with the severity that it earns. One that cannot be tried stays as it is."""
        if (other := doubt.other) is None:
            yield doubt
            return
        try:
            changed = self.overturning(other)
            if not changed and (part := self._worst_part(other)):
                changed, other = self.overturning(part), part
        except DataError:
            yield doubt.but(other=None)
            return
        if not changed:
            yield doubt.but(severity=NOTE, reason=None)
            return
        names = [result.endpoint for result in changed]
        outcome = f"{capitalised(other.way)}, {self.compared(changed)}."
        code = "rests-on-exclusions" if other.only and self.passes else doubt.code
        yield doubt.then(outcome, code=code, severity=WARNING, reason=None, endpoints=names)
        if code != doubt.code:
            yield reservation(code, passes_only(changed, other.only), endpoints=names)

    def compared(self, others: Sequence[Any]) -> str:
        """Each of these outcomes with its interval, and with the one that it replaces."""
        before = {result.endpoint: result for result in self.results}

        def outcome(result: Any) -> str:
            own, now = before.get(result.endpoint), _figures(result)
            verb = "passes" if result.met else "fails"
            if own and own.met == result.met:
                verb = "has the same outcome"
            text = f"{result.endpoint} {verb}" + f" with {now}" * bool(now)
            then = _figures(own).removeprefix("a bound of ")
            return text + f" in place of {then}" * (bool(now) and then not in now)

        return listing(map(outcome, others))

    def _leaves_room(self, other: Other) -> bool:
        """Whether every interval keeps half its distance from the limits, even at the worst."""
        room = {result.endpoint: _room(result) for result in self.results}
        if min(room.values()) <= 0:
            return False
        with suppress(DataError):
            ways = filter(None, [other, self._worst_part(other)])
            return all(_room(r) > room[r.endpoint] / 2 for way in ways for r in self.repeated(way))
        return False

    def _worst_part(self, other: Other) -> Other | None:
        """Only the subjects who would move a ratio towards its nearer limit, if others would not.

        That stands for trying each alone, where one could hide behind another.
        """
        if not self.passes or other.study or len({subject for subject, _ in other.places}) < 2:
            return None
        values = {}
        for result in (result for result in self.results if other.values.get(result.endpoint)):
            own, limits = other.values[result.endpoint], result.limits or LIMITS
            outwards = math.log(result.ratio**2 / (limits.low * limits.high))
            pulls = _pulls(self.study, result.endpoint, own)
            worst = {at: x for at, x in own.items() if pulls.get(at[0], 0) * outwards > 0}
            values[result.endpoint] = worst if len(worst) < len(own) else {}
        part = Other("", values)
        subjects = listing(sorted({subject for subject, _ in part.places}), most=4)
        return part._replace(way=f"{other.way} for subject {subjects} alone") if subjects else None


def merged(study: Study | None, others: Sequence[Other], way: str) -> Other:
    """Several other ways at once. Changes to one value multiply, and prevail over its removal."""
    values: dict[str, dict[Any, float]] = defaultdict(dict)
    for name, own in (pair for other in others for pair in other.values.items()):
        now = by_place(study.data, name) if study and name in values else {}
        for at, value in own.items():
            earlier = values[name].get(at, math.nan)
            if not earlier > 0:
                values[name][at] = value
            elif value > 0 and value != earlier and now.get(at, 0) > 0:
                values[name][at] *= value / now[at]
    whole = next((other.study for other in others if other.study), None)
    options = {name: value for other in others for name, value in other.options.items()}
    return Other(way, values, whole, options=options)


def passes_only(results: Sequence[Judged], condition: str) -> str:
    """``AUC passes only …``, or ``AUC and Cmax pass only …``."""
    verb = "passes" if len(results) == 1 else "pass"
    return f"{listing(result.endpoint for result in results)} {verb} only {condition}"


def _read_as(study: Study, other: Other) -> Study:
    if other.study:  # a file of several studies is read whole
        study = other.study.parts().get(study.name, other.study)
    data, at = study.data, places(study.data)
    changed: dict[str, Any] = {role: data[name] for role, name in other.roles.items()}
    for name, own in other.values.items():
        if name in study.endpoints:
            changed[name] = list(map(own.get, at, data[name].tolist()))
    for name in other.further:
        values = numbers_of(data, name)
        kept = data[list(study.endpoints)].notna().any(axis=1) & (values > 0)
        changed[name] = np.where(kept, values, np.nan)
    data, endpoints = data.assign(**changed), (*study.endpoints, *other.further)
    return replace(
        study, data=data, endpoints=endpoints, exclusions=(), left_out=study.left_out[:0]
    )


def _pulls(study: Study, endpoint: str, changes: Mapping[Any, float]) -> dict[str, float]:
    """For each subject whose values change, about how far that moves the log of the ratio."""
    now, logs = by_place(study.data, endpoint), defaultdict(list)
    on_test = dict(zip(now, (study.data["treatment"] != REFERENCE).tolist(), strict=True))
    for at in (at for at, value in now.items() if value > 0):
        logs[on_test[at]].append(math.log(now[at]))
    means, pulls = {side: fmean(own) for side, own in logs.items()}, defaultdict[str, float](float)
    subjects, sides = {subject for subject, _ in changes}, 1 + (study.design.kind != "parallel")
    for sign, values in ((-1, now), (1, {**now, **changes})):
        residuals: dict[str, dict[bool, list[float]]] = defaultdict(lambda: defaultdict(list))
        for at in (at for at in now if at[0] in subjects and values[at] > 0):
            residuals[at[0]][on_test[at]].append(math.log(values[at]) - means[on_test[at]])
        for subject, own in residuals.items():
            if len(own) == sides:
                pulls[subject] += sign * (fmean(own[True] or [0]) - fmean(own[False] or [0]))
    return pulls


def _room(result: Estimated) -> float:
    """How far an interval lies within its limits, in logs; 0 if it fails, or does not decide."""
    if result.by_bound or not (result.met and result.limits):
        return 0
    return math.log(min(result.ci.low / result.limits.low, result.limits.high / result.ci.high))


def _figures(result: Any) -> str:
    """What decides a result: its bound, or else its interval, unless something else fails."""
    if not isinstance(result, Estimated):
        return ""
    if result.by_bound:
        return f"a bound of {number(vars(result)['upper_bound'], '#.3g')}"
    inside = within_limits(*result.ci, result.limits or LIMITS)
    return "" if inside and not result.met else percent_range(result.ci)
