"""The observations that one comparison of a test with the reference rests on."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from string import ascii_lowercase

import numpy as np

from belib.errors import DataError, Refusal, check_choice, counted, listing, option
from belib.results import NO_DRUG, Exclusion
from belib.stats.criteria.tost import POCOCK_ALPHA
from belib.stats.design import REFERENCE, REPLICATE_KINDS, TEST, Design, sequence_codes
from belib.stats.models.anova import WITHIN_TERMS
from belib.stats.models.moments import Difference, Moments, has_every_dose, has_means
from belib.stats.models.patterns import Pattern, PatternStats, Subjects, pattern_stats
from belib.study.study import AnalysisSet, Observation, Study

# Far below any assay's precision: only copied or constant values come this close.
LEAST_SE = 1e-7
_LEAST_VARIANCE = 1e-12
# A sum of squares that exceeds that variance, even if shared among a million values.
_PLAIN_SCATTER = 1e-5


@dataclass(frozen=True, eq=False)
class Comparison:
    """An analysis set in which the chosen test is coded T, whatever the number of treatments.

    Any other test is coded by a small letter. ``kind`` is the design as it concerns T and R: one
    test against a repeated reference is a partial replicate, whatever else the subjects took.
    """

    study: Study
    analysed: AnalysisSet
    kind: str
    test: str
    reference: str

    @classmethod
    def of(
        cls, study: Study, endpoint: str | None, test: str | None, *, keep_others: bool = False
    ) -> "Comparison":
        """Choose the test by the file's name for it, or its code. None stands for the only one."""
        code = _test_code(study, test)
        analysed, kind = study.analysis_set(endpoint), study.design.kind
        if len(study.design.treatments) > 2:
            letters = dict(zip(study.design.treatments, ascii_lowercase, strict=False))
            letters |= {code: TEST, REFERENCE: REFERENCE}
            sequences = {
                name: "".join(letters[given] for given in sequence_codes(name))
                for name in study.design.sequences
            }
            recoded = (
                seen._replace(treatment=letters[seen.treatment], sequence=sequences[seen.sequence])
                for seen in analysed.observations
            )
            analysed = replace(analysed, observations=tuple(recoded))
            if not keep_others:
                analysed = _without_others(study, analysed, code)
            if kind != "parallel":
                kind = _crossover_kind(sequences.values())
        return cls(study, analysed, kind, study.labels[code], study.labels[REFERENCE])

    def without(self, subjects: Collection[str], reason: str) -> "Comparison":
        """Leave out these subjects, and list each with the reason."""
        return replace(self, analysed=self.analysed.without(subjects, reason)) if subjects else self

    def keeping(self, usable: Callable[[Pattern], bool], reason: str) -> "Comparison":
        """Only the subjects of the usable patterns. The others are listed with the reason."""
        unusable = (own for pattern, own in self.subjects.items() if not usable(pattern))
        return self.without([name for own in unusable for name in own.names], reason)

    @property
    def endpoint(self) -> str:
        """The name of what is compared."""
        return self.analysed.endpoint

    @cached_property
    def subjects(self) -> dict[Pattern, Subjects]:
        """The subjects of each pattern."""
        subjects = split_by_pattern(self.analysed.observations)
        if not {TEST, REFERENCE} <= {code for pattern in subjects for code in pattern.treatments}:
            raise self._too_little()
        return subjects

    @cached_property
    def stats(self) -> PatternStats:
        """The pattern statistics, as a batch of one."""
        return pattern_stats(self.subjects)

    @cached_property
    def moments(self) -> Moments:
        """The moment estimates, as a batch of one."""
        return Moments(self.stats)

    @cached_property
    def contrast(self) -> Difference:
        """The completers' estimate, free of period effects. It is slow to find if unbalanced."""
        complete = [p for p in self.subjects if has_every_dose(p, TEST, REFERENCE)]
        return self.moments.sequence_average if _balanced(complete) else self.moments.delta

    def repeats(self, code: str) -> dict[Pattern, Subjects]:
        """The values on one treatment, of the subjects who have more than one."""
        parts = defaultdict(list)
        for pattern, (names, logs) in self.subjects.items():
            taken = [given == code for given in pattern.treatments]
            if sum(taken) > 1:
                periods = tuple(compress(pattern.periods, taken))
                parts[pattern._replace(periods=periods)].append((names, logs[:, taken]))
        return {
            pattern: Subjects(sum((names for names, _ in own), ()), np.vstack([x for _, x in own]))
            for pattern, own in parts.items()
        }

    @property
    def terms(self) -> Collection[str]:
        """The within-subject terms. A paired study cannot tell period from treatment."""
        return ("treatment",) if self.kind == "paired" else WITHIN_TERMS

    @property
    def grouped(self) -> bool:
        """Whether the subjects were dosed in more than one group."""
        return len({seen.group for seen in self.analysed.observations}) > 1

    @property
    def evaluable(self) -> int:
        """The subjects with both treatments; in parallel groups, those of the smaller arm."""
        sizes = [
            (set(pattern.treatments), len(own.names)) for pattern, own in self.subjects.items()
        ]
        needs = [{TEST}, {REFERENCE}] if self.kind == "parallel" else [{TEST, REFERENCE}]
        return min(sum(n for given, n in sizes if needed <= given) for needed in needs)

    def require_estimate(self, estimate: float, se: float) -> None:
        """Refuse an estimate that the data do not support."""
        if np.isnan(estimate) or np.isnan(se):
            raise self._too_little()
        if se < LEAST_SE:
            raise Refusal.data(
                f"{self.endpoint} has no random variation, so it has no confidence "
                "interval. Check that the column is not constant, nor copied between treatments."
            )

    def require_variation(self) -> None:
        """Refuse a treatment whose values are constant or copied. A variance of 0 flatters it."""
        if self._plainly_varies:
            return
        for name, repeats, means in (
            ("reference", self.moments.var_wr, self.moments.var_mean_r),
            ("test", self.moments.var_wt, self.moments.var_mean_t),
        ):
            for square, among in ((repeats, "repeats of"), (means, "subjects on")):
                if square.value[0] < _LEAST_VARIANCE:
                    raise Refusal.data(
                        f"{self.endpoint} has no random variation between {among} the "
                        f"{name}. Check that its values are not constant or copied."
                    )

    def require_completers(self, analysis: str, remedy: str) -> None:
        """Refuse a study whose complete subjects cannot estimate the ratio and its error."""
        estimate, se, *_ = self.contrast
        if self.kind in REPLICATE_KINDS and not se[0] >= 0:
            raise Refusal.too_few(
                f"Too few subjects have every value of {self.endpoint} for {analysis}, "
                f"which needs three, and not all in one sequence. {remedy}"
            )
        self.require_estimate(estimate[0], se[0])

    @cached_property
    def _plainly_varies(self) -> bool:
        """Whether some complete subjects vary in every direction, which spares four estimates."""
        block = max(self.stats, key=lambda block: block.count[0])
        complete = has_means(block.pattern, TEST, REFERENCE)
        return complete and np.linalg.eigvalsh(block.scatter[0])[0] > _PLAIN_SCATTER

    def _too_little(self) -> DataError:
        if self.kind == "parallel":
            need = "two subjects in each arm, dosed in a common group"
        elif self.kind == "paired":
            need = "two subjects with values on both treatments"
        else:
            need = "three subjects with values on both treatments, and not all in the same order"
        lost = self.study.left_out
        empty = ((lost["endpoint"] == self.endpoint) & (lost["cause"] == NO_DRUG)).sum()
        cause = "Check the file for missing values."
        if empty:
            cause = f"In {counted(empty, 'profile')} there was no drug, and zero has no logarithm."
        return Refusal.too_few(
            f"{self.endpoint} has too few values to compare {self.test} with "
            f"{self.reference}. That needs at least {need}. {cause}"
        )


def stages_as_groups(study: Study) -> Study:
    """Each stage, and each dosing group within it, then has its own period effects."""
    if "stage" not in study.data:
        return study
    group = "stage " + study.data["stage"]
    if "group" in study.data:
        group += ", group " + study.data["group"]
    return replace(study, data=study.data.drop(columns="stage").assign(group=group))


def _balanced(complete: Collection[Pattern]) -> bool:
    """Whether the sequences are equally informative, and their contrasts cancel the periods."""
    net, shapes = Counter[tuple[str, int]](), set()
    for pattern in complete:
        tests, references = map(pattern.treatments.count, (TEST, REFERENCE))
        shapes.add((tests + references, tests * references))
        for period, code in zip(pattern.periods, pattern.treatments, strict=True):
            net[pattern.group, period] += {TEST: references, REFERENCE: -tests}.get(code, 0)
    return len(shapes) == 1 and min(shapes)[1] > 0 and not any(net.values())


def _test_code(study: Study, test: str | None) -> str:
    codes = {study.labels[code]: code for code in study.tests}
    if test is None and len(codes) > 1:
        each = listing((option("test", name) for name in codes), last="then")
        raise Refusal.option(
            f"The study has {len(codes)} test treatments, {listing(codes)}. Each is compared with "
            f"the reference, {study.labels[REFERENCE]}, in an analysis of its own: give {each}."
        )
    if test is None:
        return study.tests[0]
    if str(test) not in codes and test in study.tests:
        return test
    check_choice("test treatment", str(test), codes)
    return codes[str(test)]


def _crossover_kind(sequences: Collection[str]) -> str:
    """What recoded sequences of three or more treatments amount to, for T and R."""
    placings = {re.sub("[a-z]", " ", name).rstrip() for name in sequences}
    kind = Design(tuple(placing.replace(" ", "") for placing in placings)).kind
    if kind in REPLICATE_KINDS:
        return kind
    return "paired" if len(placings) == 1 else "multi-treatment"


def _without_others(study: Study, analysed: AnalysisSet, test: str) -> AnalysisSet:
    """Only the values and the exclusions that concern the test, by its code, or the reference."""
    plans = dict(zip(study.data["subject"].tolist(), study.data["sequence"].tolist(), strict=True))

    def concerns(entry: Exclusion) -> bool:
        planned = sequence_codes(plans.get(entry.subject, test))
        if entry.period is not None and entry.subject in plans:
            planned = planned[entry.period - 1 : entry.period]
        return test in planned or REFERENCE in planned

    # In a crossover, a subject who left before either treatment is a dropout worth listing.
    unseen = set(analysed.subjects) - set(analysed.only(TEST, REFERENCE).subjects)
    listed = analysed.without(unseen, "has no value on the treatments compared")
    exclusions = tuple(filter(concerns, listed.exclusions))
    return replace(listed.only(TEST, REFERENCE), exclusions=exclusions)


def as_modelled(study: Study, alpha: float) -> Study:
    """The study itself; or, at a level that allows for two stages, with those as groups."""
    stages = set(study.data.get("stage", ()))
    allowed = alpha <= POCOCK_ALPHA and stages in ({"1"}, {"1", "2"})
    return stages_as_groups(study) if allowed else study


def two_arms(study: Study, test: str | None) -> Study:
    """Parallel groups without the arms that one comparison does not use. Its test is coded T."""
    code = _test_code(study, test)
    if len(study.design.treatments) == 2:
        return study
    data, lost = (
        rows[rows["treatment"].isin([code, REFERENCE])] for rows in (study.data, study.left_out)
    )
    subjects, recoded = set(data["subject"]), {"treatment": {code: TEST}, "sequence": {code: TEST}}
    return replace(
        study,
        data=data.replace(recoded),
        left_out=lost.replace(recoded),
        exclusions=tuple(entry for entry in study.exclusions if entry.subject in subjects),
        labels={TEST: study.labels[code], REFERENCE: study.labels[REFERENCE]},
        tests=(TEST,),
    )


def split_by_pattern(observations: Iterable[Observation]) -> dict[Pattern, Subjects]:
    """Sort an analysis set's observations, which may come in any order, into patterns."""
    observed: dict[tuple[str, str, str], dict[int, float]] = defaultdict(dict)
    for seen in observations:
        observed[seen.subject, seen.sequence, seen.group][seen.period - 1] = seen.log_value
    members: dict[Pattern, dict[str, list[float]]] = defaultdict(dict)
    for (name, sequence, group), values in sorted(observed.items()):
        periods = tuple(sorted(values))
        members[Pattern(sequence, periods, group)][name] = [values[p] for p in periods]
    return {
        pattern: Subjects(tuple(rows), np.array(list(rows.values())))
        for pattern, rows in sorted(members.items())
    }
