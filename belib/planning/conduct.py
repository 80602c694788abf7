"""Whether a two-stage study kept to rules that hold its level.

Each check yields an objection, which withholds a pass; a reservation for the headline; or a notice.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from belib.criteria.average.result import AverageResult
from belib.criteria.tost import ALPHA
from belib.errors import listing, option
from belib.findings import Finding, note, objection, reservation, warning
from belib.planning.interim import FAIL, GROUP_SEQUENTIAL, PASS, StageRules
from belib.results import Interval, p_value, percent
from belib.study.study import Study

# Potvin's method C itself reaches 5.14%. A design that is worse than this gives no pass.
_TOLERATED_ERROR = 0.052
# The p-value of stage × treatment below which no one ratio fits both stages.
_CONTRADICTION = 0.001


class Interim(NamedTuple):
    """The first stage by itself, and what the rule made of it."""

    decision: str
    ratio: float
    ci: Interval
    alpha: float
    cv: float
    power: float
    n: int
    n2: int


def study_n2(looks: Mapping[str, Interim]) -> int:
    stopped = any(look.decision == FAIL for look in looks.values())
    return 0 if stopped else max(look.n2 for look in looks.values())


def on_design(error: float, rules: StageRules) -> Iterator[Finding]:
    fact = f"the design's type I error can reach {percent(error)}"
    if error > _TOLERATED_ERROR:
        yield objection(
            "inflated-error",
            fact,
            f"The level {rules.alpha:.4g} is too high for this design. If the protocol fixed a "
            f"lower one, give it, as in {option('alpha', round(0.85 * rules.alpha, 3))}.",
        )
    elif round(error, 4) > ALPHA:
        yield reservation("inflated-error", fact)


def on_first_look(study: Study, own: Interim, looks: Mapping[str, Interim]) -> Iterator[Finding]:
    if "stage" not in study.data:
        yield (
            warning(
                "no-stage-column",
                f"The file has no stage column, so all {study.n} subjects are taken as a first "
                "stage. If it holds two stages, name that column: "
                f"{option('columns', {'stage': 'COLUMN'})}.",
            )
        )
    if own.decision == FAIL:
        return
    if stopped := [name for name, look in looks.items() if look.decision == FAIL]:
        yield reservation("must-stop", f"The study must stop, because of {listing(stopped)}.")
    elif (n2 := study_n2(looks)) > own.n2:
        yield objection(
            "goes-on", f"Another endpoint needs more: the study goes on, with {n2:,} subjects."
        )


def going_on(undecided: Sequence[str], n2: int) -> Finding:
    """A look that asks for more subjects is neither a pass nor a failure."""
    return objection(
        "goes-on",
        f"{listing(undecided)} {'is' if len(undecided) == 1 else 'are'} undecided, so the study "
        f"goes on, with {n2:,} more evaluable subjects",
        "Run the second stage, and analyse both stages together.",
        endpoints=undecided,
    )


def on_second_stage(
    rules: StageRules, own: Interim, looks: Mapping[str, Interim], evaluable: int, dosed: int
) -> Iterator[Finding]:
    """Whether the second stage is the one that the interim look asked for."""
    free, asked = rules.method == "combination", study_n2(looks)
    sizing = "n2" if rules.method in GROUP_SEQUENTIAL else "planned_ratio, power"
    remedy = (
        f"Check that method, {sizing} and alpha are the protocol's. If the protocol had another "
        "rule, its type I error must be shown by other means."
    )
    if stopped := [name for name, look in looks.items() if look.decision == FAIL]:
        fact = f"the second stage was run although the interim look at {listing(stopped)} said stop"
        allowed = reservation("ran-on", f"{fact}, which this test allows")
        yield allowed if free else objection("ran-on", fact, remedy)
    elif not asked:
        yield (
            warning(
                "needless-second-stage",
                "The study passed at the interim look, so the rule had no second stage. One was "
                "run, and the verdict rests on all the subjects.",
            )
        )
    elif evaluable != asked and own.decision != PASS:
        slack = _slack(asked)
        fact = f"the second stage has {evaluable:,} evaluable subjects, not the {asked:,} asked for"
        if free:
            yield note("second-stage-size", f"As this test allows, {fact}.")
        elif not evaluable - slack <= asked <= dosed + slack:
            yield objection("second-stage-size", fact, remedy)
        elif evaluable < asked - slack:
            yield reservation("second-stage-size", f"{fact}, after dropouts")
        elif evaluable <= asked <= dosed:
            yield note("second-stage-size", f"After dropouts, {fact}.")
        else:
            yield warning(
                "second-stage-size",
                f"{fact.capitalize()}. A freely chosen size raises the type I error a little.",
            )


def on_unstated_size(first: int, second: int) -> Iterator[Finding]:
    """Unequal stages may have been planned, or chosen after the look, which raises the error."""
    if abs(second - first) > _slack(first):
        yield reservation(
            "second-stage-unstated",
            f"the test holds only if the protocol fixed a second stage of {second:,}",
        )
        yield note(
            "second-stage-unstated",
            f"State the second stage that was planned, as in {option('n2', second)}.",
        )


def _slack(size: int) -> float:
    """How far a second stage may stray from this size."""
    return max(2, 0.2 * size)


def on_agreement(rules: StageRules, pooled: AverageResult, ci: Interval) -> Iterator[Finding]:
    """A gap between the stages widens a pooled interval, but the combination test ignores it."""
    apart = ci.low > ci.high or pooled.group_by_treatment_p < _CONTRADICTION
    if rules.method == "combination" and apart:
        yield objection(
            "stages-contradict",
            "the stages contradict each other",
            "Check that the treatments are coded alike in both stages.",
        )
    elif pooled.group_by_treatment_p < ALPHA:
        yield (
            warning(
                "stages-differ",
                "The ratio may differ between the stages, or between their dosing groups (p-value "
                f"{p_value(pooled.group_by_treatment_p)}). The test uses them all; look for a "
                "cause.",
            )
        )
