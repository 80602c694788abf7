"""The analysis of a two-stage study: the interim decision, and then the final test.

A two-stage test holds its level only if the study kept to its rules. So the final analysis
repeats the interim look for every primary endpoint, and checks the second stage against it.
"""

import math
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from belib.agencies import ICH
from belib.checks import MOST_SUBJECTS, check_alpha, check_count, check_limits
from belib.criteria.average.analysis import average_be
from belib.criteria.average.result import AverageResult
from belib.criteria.comparison import stages_as_groups, two_arms
from belib.criteria.losses import guarded
from belib.criteria.tost import LIMITS, confidence_interval, within_limits
from belib.errors import Refusal, check_choice, listing
from belib.findings import OBJECTION
from belib.models.lognormal import cv_from_variance
from belib.planning import combination, conduct
from belib.planning.conduct import Interim
from belib.planning.designs import variance_factor
from belib.planning.interim import (
    CONTINUE,
    FAIL,
    GROUP_SEQUENTIAL,
    METHODS,
    PASS,
    Look,
    StageRules,
    check_planned_ratio,
    decide,
)
from belib.planning.setting import check_single
from belib.planning.stages import largest_type1_error
from belib.results import Compared, Interval, chance_text, interval_level, percent, percent_range
from belib.study.study import Study, require_design

TITLES = {
    "potvin-b": "Potvin's method B",
    "potvin-c": "Potvin's method C",
    "pocock": "Pocock's design",
    "bonferroni": "Bonferroni's design",
    "combination": "the maximum combination test",
}
# How average_be analyses each design. A replicate's contrasts allow for any interaction.
_MODELS = {"2x2": "anova", "parallel": "welch", "full-replicate": "moments"}


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TwoStageResult(Compared):
    """The result of ``two_stage_be``, at the last look that the file holds.

    Attributes
    ----------
    decision : str
        ``pass``, ``fail``, ``withheld`` or, after one stage, ``continue``.
    passed, withheld : bool
        Whether the decision is ``pass``, or ``withheld``: the interval lies within the limits,
        but the study departed from its rules or left out a profile with no drug.
    n2 : int
        The evaluable subjects that this endpoint's interim look asks for; 0 if it says stop.
    study_n2 : int
        The same for the study: the most that a primary endpoint asks for, or 0 if one says fail.
    ratio, ci, alpha : float, Interval, float
        Test over reference in all the subjects, and its 1 − 2·alpha interval. The combination
        test gives its repeated interval. The ratio is not adjusted for the interim look.
    n, n_per_stage : int, tuple of int
        The evaluable subjects, in all and in each stage.
    interim : tuple
        The first stage's ``decision``, ``ratio``, ``ci``, ``alpha``, ``cv``, ``n`` and ``n2``, and
        its ``power`` at ``planned_ratio``.
    scores : (float, float) or None
        The combination test's normal scores against the lower limit and the upper one.
    type1_error : float
        The design's type I error at the worst CV, if its rules are followed. It is computed for
        two equal sequences and a pooled variance.
    anova : DataFrame or None
        The pooled analysis. Dosing groups, if there are any, stand in it for their stages.
    limits, planned_ratio, target, test, reference
        The options, and the file's names for the treatments.
    """

    analysis: ClassVar[str] = "two_stage_be"

    decision: str = field(init=False)
    n2: int
    study_n2: int
    n_per_stage: tuple[int, ...]
    interim: Interim
    scores: tuple[float, ...] | None
    type1_error: float
    anova: pd.DataFrame | None
    limits: Interval
    planned_ratio: float
    target: float
    asked: StageRules = field(metadata={"export": False})

    def __post_init__(self) -> None:
        unmet = FAIL if len(self.n_per_stage) > 1 else self.interim.decision
        decision = PASS if self.passed else "withheld" if self.withheld else unmet
        object.__setattr__(self, "decision", decision)

    @property
    def undecided(self) -> bool:
        return self.decision == CONTINUE

    @property
    def outcome(self) -> str:
        """``passes``, ``fails``, ``is withheld`` or ``is undecided``."""
        return "is undecided" if self.undecided else super().outcome

    def summary(self) -> dict[str, str]:
        first = self.interim
        lines = {
            "Method": TITLES[self.method].removeprefix("the "),
            "Stage 1: subjects": str(first.n),
            "Stage 1: ratio": percent(first.ratio),
            "Stage 1: interval": f"{percent_range(first.ci)} ({_level(first.alpha)})",
            "Stage 1: CV": percent(first.cv),
        }
        if not math.isnan(first.power):
            lines["Stage 1: power"] = chance_text(first.power)
        lines["Interim decision"] = first.decision if self.n_per_stage[1:] else self.decision
        lines["Stage 2: subjects asked for"] = str(self.n2)
        if len(self.n_per_stage) > 1:
            lines["Stage 2: subjects"] = str(self.n_per_stage[1])
            lines["Final ratio"] = percent(self.ratio)
            lines["Final interval"] = f"{percent_range(self.ci)} ({_level(self.alpha)})"
            lines["Final decision"] = self.decision
        return lines

    def conclusion(self) -> str:
        final = len(self.n_per_stage) > 1
        kind = "repeated interval" if self.method == "combination" else "interval"
        when = "after both stages" if final else "at the interim look"
        text = (
            f"{self.endpoint} {self.outcome} {when}: in {self.n} subjects the ratio is "
            f"{percent(self.ratio)}, and its {_level(self.alpha)} {kind}, "
            f"{percent_range(self.ci)}, {'lies' if self.met else 'does not lie'} within "
            f"{percent_range(self.limits)}."
        )
        if self.decision == CONTINUE and self.study_n2:
            return f"{text} It asks for {self.n2:,} more evaluable subjects."
        if final or self.decision != FAIL:
            return text
        if self.interim.power >= self.target:
            return f"{text} The rule stops, as the power was {chance_text(self.interim.power)}."
        return f"{text} The rule stops, as the ratio is too far from 100%."


def _level(alpha: float) -> str:
    return interval_level(round(alpha, 5))


def two_stage_be(
    study: Study,
    endpoint: str | None = None,
    *,
    method: str = "potvin-b",
    alpha: float | None = None,
    limits: tuple[float, float] = LIMITS,
    planned_ratio: float = 0.95,
    power: float = 0.8,
    n2: int | None = None,
    test: str | None = None,
) -> TwoStageResult:
    """Analyse a two-stage study: the interim look, or the final test if the file has both stages.

    Give the options that the protocol fixed. The final test pools the stages, each with its own
    period effects, and every endpoint must pass it, even one that passed the interim look.

    Parameters
    ----------
    study : Study
        A 2×2 crossover, parallel groups (by Welch's test) or a full replicate (by each subject's
        mean T − mean R), with a ``stage`` column of 1 and 2.
    endpoint : str, optional
        Needed if the study has several.
    method : str
        ``potvin-b``, ``potvin-c``, ``pocock`` and ``bonferroni`` are described under ``two_stage``.
        ``combination`` is the maximum combination test, with weights of 0.5 and 0.25 on the
        first stage. It advises stopping if the first stage had the target power, or if its 90%
        interval lies wholly outside 95–105.26%; that advice does not bind.
    alpha : float, optional
        The level of each look: by default 0.0294, or 0.025 for ``bonferroni`` and 0.02635 for
        ``combination``.
    limits : (float, float)
        The acceptance limits of the ratio, as fractions.
    planned_ratio, power : float
        The true ratio that is assumed in sizing the second stage, and the target power.
    n2 : int, optional
        For ``pocock`` and ``bonferroni``, the second stage that the protocol fixed. By default
        it is the one in the file or, at the interim look, as large as the first.
    test : str, optional
        The file's name for the test treatment. Any other arm is set aside.

    Returns
    -------
    TwoStageResult
        With ``decision``, ``n2``, ``ci`` and ``passed``. A pass is withheld if the second stage
        followed a binding stop; if its size is over 20% and two subjects from that asked for,
        dropouts allowed for; or if the design's type I error can exceed 5.2%. ``combination``
        allows any second stage, but not one that contradicts the first.

    Examples
    --------
    >>> import belib
    >>> first = belib.load_example("two_stage_simulated", where={"stage": 1})
    >>> look = belib.two_stage_be(first, "Cmax")
    >>> look.decision, look.n2
    ('continue', 20)
    """
    require_design(study, "two_stage_be", _MODELS)
    endpoint = study.choose_endpoint(endpoint)
    study = two_arms(study, test)
    stages = _stages(study)
    rules = _rules(method, alpha, limits, planned_ratio, power, n2, stages[-1].n)
    looks = {name: _interim(stages[0], name, rules) for name in ICH.primary(study)}
    own = looks.get(endpoint) or _interim(stages[0], endpoint, rules)
    pooled = _fit(stages_as_groups(study), endpoint)
    sizes = tuple(int(_evaluable(stage, endpoint).sum()) for stage in stages)
    ci, level = own.ci, own.alpha
    if len(stages) > 1:
        level = rules.alpha
        ci = confidence_interval(pooled.estimate, pooled.se, pooled.df, level)
    if method == "combination":
        ci, scores = _combine(stages, endpoint, rules)
        error = combination.type1_error(rules.alpha)
    else:
        scores, error = None, largest_type1_error(rules, own.n)

    remarks = [*conduct.on_design(error, rules)]
    if len(stages) > 1:
        remarks += conduct.on_second_stage(
            rules, own, {endpoint: own} | looks, sizes[1], stages[1].n
        )
        remarks += conduct.on_agreement(rules, pooled, ci)
        if method in GROUP_SEQUENTIAL and n2 is None:
            remarks += conduct.on_unstated_size(stages[0].n, stages[1].n)
    # These concern the other endpoints, whose results a verdict has before it.
    others = conduct.on_first_look(study, own, looks) if len(stages) == 1 else ()
    objected = any(remark.severity == OBJECTION for remark in remarks)
    met = bool(within_limits(*ci, rules.limits))
    result = TwoStageResult(
        endpoint=endpoint,
        method=method,
        passed=met and not objected,
        withheld=met and objected,
        n2=own.n2,
        study_n2=conduct.study_n2(looks),
        ratio=pooled.ratio,
        ci=ci,
        alpha=level,
        n=sum(sizes),
        n_per_stage=sizes,
        interim=own,
        scores=scores,
        type1_error=error,
        anova=_naming_stages(pooled.anova, study),
        limits=rules.limits,
        planned_ratio=rules.planned_ratio,
        target=rules.target,
        test=pooled.test,
        reference=pooled.reference,
        asked=rules,
        notices=(*(r.as_notice() if r.is_reason else r for r in remarks), *others),
        exclusions=pooled.exclusions,
    )
    return guarded(result, study, pooled.test)


def _rules(
    method: str, alpha: Any, limits: Any, ratio: Any, power: Any, n2: Any, last: int
) -> StageRules:
    check_choice("two-stage method", method, TITLES)
    if alpha is None:
        alpha = combination.level() if method == "combination" else METHODS[method][1]
    if method in GROUP_SEQUENTIAL:
        n2 = check_count("n2", last if n2 is None else n2, 2, MOST_SUBJECTS)
    elif n2 is not None:
        raise Refusal.conflict(
            f"The method {method} chooses the size of the second stage. Leave out n2."
        )
    ratio, limits = check_single("planned_ratio", ratio), check_limits(limits)
    if method not in GROUP_SEQUENTIAL:
        check_planned_ratio(ratio, limits)
    return StageRules(
        method, check_alpha(alpha), limits, ratio, check_single("power", power), n2 or 0
    )


def _stages(study: Study) -> list[Study]:
    """Each stage as a study of its own."""
    if "stage" not in study.data:
        return [study]
    found = {str(name): rows.drop(columns="stage") for name, rows in study.data.groupby("stage")}
    if list(found) not in (["1"], ["1", "2"]):
        raise Refusal.design(
            f"The stage column holds {listing(found)}. A two-stage analysis needs stage 1 alone, "
            "or stages 1 and 2 together. Number them so, and leave neither out."
        )
    return [replace(study, data=rows) for rows in found.values()]


def _naming_stages(anova: pd.DataFrame | None, study: Study) -> pd.DataFrame | None:
    if anova is None or "group" in study.data:
        return anova
    return anova.rename(lambda source: source.replace("Group", "Stage").replace("group", "stage"))


def _fit(study: Study, endpoint: str) -> AverageResult:
    return average_be(study, endpoint, method=_MODELS[study.design.kind])


def _alone(stage: Study, number: int, endpoint: str) -> AverageResult:
    counts = _evaluable(stage, endpoint)
    if len(counts) < 2 or counts.min() < 1 or counts.sum() < len(counts) + 1:
        raise Refusal.too_few(
            f"Stage {number} has too few subjects with every value of {endpoint} to be analysed by "
            f"itself: {listing(f'{n} in {name}' for name, n in counts.items())}. It needs every "
            "sequence, and three subjects in all. Check the stage column."
        )
    return _fit(stage, endpoint)


def _evaluable(study: Study, endpoint: str) -> pd.Series:
    """The subjects in each sequence who have every value."""
    values = study.data.groupby(["sequence", "subject"])[endpoint].count()
    return (values == study.design.periods).groupby("sequence").sum()


def _interim(first: Study, endpoint: str, rules: StageRules) -> Interim:
    fit, counts = _alone(first, 1, endpoint), _evaluable(first, endpoint)
    n = int(counts.sum())
    estimate, se = np.array([[fit.estimate], [fit.se]])
    shares = np.full((len(counts), 1), 1 / len(counts))
    one_dose = se**2 / variance_factor(first.design, counts.to_numpy()[:, None])
    variance = one_dose * variance_factor(first.design, shares)
    decided = decide(rules, Look(estimate, se, fit.df, n, variance))
    decision, alpha, power, n2 = (value.item() for value in decided)
    ci = confidence_interval(fit.estimate, fit.se, fit.df, alpha)
    return Interim(decision, fit.ratio, ci, alpha, cv_from_variance(one_dose).item(), power, n, n2)


def _combine(
    stages: list[Study], endpoint: str, rules: StageRules
) -> tuple[Interval, tuple[float, ...]]:
    """The repeated interval and the scores, from each stage by itself."""
    fits = [_alone(stage, number, endpoint) for number, stage in enumerate(stages, 1)]
    estimates, ses, dfs = np.array([(fit.estimate, fit.se, fit.df) for fit in fits]).T
    scores = combination.scores(estimates, ses, dfs, rules.bounds)
    ci = combination.repeated_interval(estimates, ses, dfs, rules.alpha)
    return ci, tuple(combination.combined(scores.T).tolist())
