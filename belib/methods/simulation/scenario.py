"""A scenario: a design, a size and true parameters, checked once so that it can be drawn from."""

import math
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from belib import checks
from belib.checks import MOST_SUBJECTS
from belib.errors import Refusal, check_choice, listing, option
from belib.results import Seed
from belib.stats.design import REFERENCE, REPLICATE_KINDS, TEST, Design
from belib.stats.models import sampling
from belib.stats.models.patterns import Pattern
from belib.stats.models.reml.fit import fit_reml
from belib.stats.models.sampling import Counts, Parameters
from belib.stats.power.designs import DESIGNS
from belib.study.comparison import Comparison
from belib.study.study import KEYS, Study, require_design

_KINDS = ("parallel", "2x2", *REPLICATE_KINDS)
_NAMED_DESIGNS = {name: design for name, design in DESIGNS.items() if design.kind in _KINDS}
_WRITTEN_DESIGN = re.compile(r"[TR]{1,8}(/[TR]{1,8}){1,23}")
_EXAMPLE_DESIGN = "TRRT/RTTR"
# On the log scale: far beyond any real study, and well short of overflow on the raw scale.
_LARGEST_VARIANCE = 200
_LARGEST_EFFECT = 50
_SMALLEST_VARIANCE = 1e-8
# A fit may put a within-subject variance at zero, where no study could be drawn.
_LEAST_FITTED_WITHIN = 1e-6
_ROUNDING_ERROR = 1e-12
_TYPICAL_AUC = 100


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A kind of study to simulate. Effects and variances are on the natural-log scale.

    Parameters
    ----------
    n : int or sequence of int
        The subjects enrolled: a total, shared evenly, or a number for each sequence.
    design : str
        ``parallel``, ``2x2``, ``2x2x3``, ``2x2x4`` or ``2x3x3``, or sequences of T and R written
        out, such as ``TRRT/RTTR``.
    delta : float
        The true difference μT − μR, which is the log of the true ratio.
    var_wr, var_wt : float
        The within-subject variances. The test's is the reference's unless given.
    var_br, var_bt : float
        The between-subject variances. The test's is the reference's unless given.
    var_d : float
        The subject-by-formulation variance, from (σBT − σBR)² to (σBT + σBR)².
    period_effects : sequence of float
        One for each period. By default there are none.
    missing : mapping
        How many of the n subjects miss which periods, in every run. Write their sequence with
        the missed periods in lower case: ``{"TRtr": 2}`` is two subjects who leave halfway.
    dropout : float
        The chance that a subject leaves early, whatever their values. A dropout is equally likely
        to leave after any period but the last; in parallel groups they give no value.
    name : str
        The scenario's label in the table that ``simulate`` returns.

    Raises
    ------
    DataError
        If no population could have these parameters, or the design cannot compare T with R.

    Examples
    --------
    >>> import belib
    >>> scenario = belib.Scenario(n=24, var_wr=0.09, var_br=0.36, missing={"TRtr": 2})
    >>> study = scenario.draw(rng=1)
    >>> print(study.design, study.n, study.data["AUC"].count())
    full replicate (RTRT/TRTR) 24 92
    """

    n: int | Sequence[int]
    design: str = "2x2x4"
    delta: float = 0.0
    var_wr: float
    var_wt: float | None = None
    var_br: float
    var_bt: float | None = None
    var_d: float = 0.0
    period_effects: Sequence[float] = ()
    missing: Mapping[str, int] = field(default_factory=dict)
    dropout: float = 0.0
    name: str = ""

    def __post_init__(self) -> None:
        checks.check_option("dropout", self.dropout)
        # Working these out checks them, and keeps them safe from later changes to a list.
        _ = self.truth, self.counts

    @classmethod
    def from_study(
        cls, study: Study, endpoint: str | None = None, *, test: str | None = None
    ) -> "Scenario":
        """A study's sequences, sizes and missing periods, with its estimates as the truth.

        The estimates are those of the ``fda`` model. Dosing groups and period effects are left
        out. Change any field with ``dataclasses.replace``.
        """
        return fit_scenario(study, endpoint, test).scenario

    @cached_property
    def layout(self) -> Design:
        """The sequences of the design."""
        if not (isinstance(self.design, str) and "/" in self.design):
            check_choice("design to simulate", self.design, [*_NAMED_DESIGNS, _EXAMPLE_DESIGN])
            return _NAMED_DESIGNS[self.design]
        sequences = self.design.split("/")
        if (
            not _WRITTEN_DESIGN.fullmatch(self.design)
            or len(set(sequences)) < len(sequences)
            or len(set(map(len, sequences))) > 1
        ):
            raise Refusal.option(
                f"The design {self.design!r} must be up to 24 different sequences of T and R, all "
                "of one length, with at most 8 periods. "
                f"For example: {option('design', _EXAMPLE_DESIGN)}."
            )
        if len(sequences[0]) > 1 and all(len(set(name)) == 1 for name in sequences):
            raise Refusal.design(
                f"In the design {self.design} nobody takes both T and R, so no analysis can "
                f"compare them. For parallel groups, use {option('design', 'parallel')}."
            )
        return Design(tuple(sequences))

    @cached_property
    def truth(self) -> Parameters:
        """The true parameters, with the covariance that ``var_d`` implies."""
        var_wr = _check_within("var_wr", self.var_wr)
        var_wt = var_wr if self.var_wt is None else _check_within("var_wt", self.var_wt)
        var_br = _check_between("var_br", self.var_br)
        var_bt = var_br if self.var_bt is None else _check_between("var_bt", self.var_bt)
        return Parameters(
            delta=_check_effect("delta", self.delta),
            var_wt=var_wt,
            var_wr=var_wr,
            var_bt=var_bt,
            var_br=var_br,
            cov_b=_covariance(var_bt, var_br, _check_between("var_d", self.var_d)),
            period_effects=_check_period_effects(self.period_effects, self.layout),
        )

    @cached_property
    def sizes(self) -> dict[str, int]:
        """The subjects enrolled in each sequence."""
        sequences = self.layout.sequences
        sizes = checks.check_sizes(self.n, sequences, least_each=1, least_total=2 * len(sequences))
        return dict(zip(sequences, sizes, strict=True))

    @cached_property
    def counts(self) -> dict[Pattern, int]:
        """The subjects of each pattern before any dropout, without those who give no value."""
        gapped = _check_missing(self.missing, self.layout)
        complete = dict(self.sizes)
        for pattern, count in gapped.items():
            complete[pattern.sequence] -= count
        for sequence, left in complete.items():
            if left < 0:
                raise Refusal.conflict(
                    f"missing names {self.sizes[sequence] - left} subjects in {sequence}, but that "
                    f"sequence has only {self.sizes[sequence]}. Raise n, or name fewer."
                )
        counts = sampling.complete_counts(list(complete), list(complete.values())) | gapped
        observed = {p: count for p, count in sorted(counts.items()) if count and p.periods}
        if {code for pattern in observed for code in pattern.treatments} != {TEST, REFERENCE}:
            raise Refusal.too_few(
                "missing leaves no value on one of the treatments. Name fewer periods."
            )
        return observed

    @property
    def incomplete(self) -> int:
        """The number of subjects whom ``missing`` names."""
        complete = (n for p, n in self.counts.items() if len(p.periods) == len(p.sequence))
        return sum(self.sizes.values()) - sum(complete)

    def draw_counts(self, runs: int, rng: np.random.Generator) -> Counts:
        """The subjects of each pattern in each of ``runs`` studies, after dropout."""
        if not self.dropout:
            return self.counts
        return sampling.draw_dropouts(self.counts, self.dropout, runs, rng)

    def draw(self, rng: Seed = None) -> Study:
        """Simulate one study, whose endpoint is ``AUC``. ``rng`` is a seed or a Generator."""
        generator = checks.check_rng(rng)
        rows, subjects = [], 0
        for pattern, count in self.draw_counts(1, generator).items():
            logs = sampling.draw_values(self.truth, pattern, int(np.sum(count)), generator)
            for subject, values in enumerate(_TYPICAL_AUC * np.exp(logs), start=subjects + 1):
                doses = zip(pattern.periods, pattern.treatments, values, strict=True)
                rows += [
                    (str(subject), pattern.sequence, j + 1, code, auc) for j, code, auc in doses
                ]
            subjects += len(logs)
        data = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1), [*KEYS, "AUC"])
        roles, name = dict(zip(KEYS, KEYS, strict=True)), self.name or "scenario"
        return Study(data=data, endpoints=("AUC",), mapping=roles, name=name, simulated=True)


class FittedScenario(NamedTuple):
    """A scenario like a real study, its observations, and its variances (NaN if not estimable)."""

    scenario: Scenario
    comparison: Comparison
    variances: dict[str, float]


def fit_scenario(study: Study, endpoint: str | None, test: str | None) -> FittedScenario:
    """Model a scenario on a study, by the REML fit whose variances a population can have."""
    require_design(study, "a simulation", _KINDS)
    comparison = Comparison.of(study, endpoint, test)
    fit = fit_reml(comparison.stats, "fda", df_method=None)
    if fit.identified[0] and not fit.converged[0]:
        raise Refusal.too_few(
            f"The variances of {comparison.analysed.endpoint} cannot be estimated. Check that it "
            "has enough values, and that they are not constant or copied between periods."
        )
    comparison.require_estimate(fit.estimate[0], fit.se[0])
    variances = {name: float(value[0]) for name, value in fit.components().items()}
    sizes: Counter[str] = Counter()
    missing: dict[str, int] = {}
    for pattern, subjects in comparison.subjects.items():
        sizes[pattern.sequence] += len(subjects.names)
        letters = enumerate(pattern.sequence)
        label = "".join(code if j in pattern.periods else code.lower() for j, code in letters)
        if not label.isupper():
            missing[label] = missing.get(label, 0) + len(subjects.names)
    scenario = Scenario(
        design="/".join(sizes),
        n=tuple(sizes.values()),
        missing=missing,
        delta=float(fit.estimate[0]),
        name=comparison.analysed.endpoint,
        **_completed(variances),
    )
    return FittedScenario(scenario, comparison, variances)


def _completed(estimates: dict[str, float]) -> dict[str, Any]:
    """Complete the estimates where a treatment given once shows only its total variance.

    Every split of that total draws the same studies. This one gives subjects the least share.
    """
    total_t, total_r = estimates["var_total_t"], estimates["var_total_r"]
    var_bt, var_br = estimates["var_bt"], estimates["var_br"]
    cov = float(np.nan_to_num(estimates["cov_b"]))
    if math.isnan(var_bt) and math.isnan(var_br):
        var_br = abs(cov) * math.sqrt(total_r / total_t)
    if math.isnan(var_bt):
        var_bt = cov**2 / var_br if var_br > 0 else 0.0
    if math.isnan(var_br):
        var_br = cov**2 / var_bt if var_bt > 0 else 0.0
    var_bt, var_br = max(var_bt, 0.0), max(var_br, 0.0)
    most = math.sqrt(var_bt * var_br)
    return {
        "var_bt": var_bt,
        "var_br": var_br,
        "var_d": max(var_bt + var_br - 2 * min(max(cov, -most), most), 0.0),
        "var_wt": max(total_t - var_bt, _LEAST_FITTED_WITHIN),
        "var_wr": max(total_r - var_br, _LEAST_FITTED_WITHIN),
    }


def _check_effect(name: str, value: Any) -> float:
    return checks.check_number(name, value, -_LARGEST_EFFECT, _LARGEST_EFFECT, example=0.05)


def _check_within(name: str, value: Any) -> float:
    return checks.check_number(name, value, _SMALLEST_VARIANCE, _LARGEST_VARIANCE, example=0.09)


def _check_between(name: str, value: Any) -> float:
    return checks.check_number(name, value, 0, _LARGEST_VARIANCE, example=0.09, end=0)


def _covariance(var_bt: float, var_br: float, var_d: float) -> float:
    sd_t, sd_r = math.sqrt(var_bt), math.sqrt(var_br)
    least, most = (sd_t - sd_r) ** 2, (sd_t + sd_r) ** 2
    if not least - _ROUNDING_ERROR <= var_d <= most + _ROUNDING_ERROR:
        raise Refusal.conflict(
            f"var_d={var_d:g} is impossible with var_bt={var_bt:g} and var_br={var_br:g}: the "
            "correlation between a subject's means on T and R would lie outside −1 to 1. With "
            f"those variances, var_d runs from {least:.12g} to {most:.12g}."
        )
    return (var_bt + var_br - var_d) / 2


def _check_period_effects(effects: Any, design: Design) -> tuple[float, ...]:
    listed = isinstance(effects, list | tuple) or np.ndim(effects) == 1
    if not listed or len(effects) not in (0, design.periods):
        raise Refusal.option(
            f"period_effects needs one number for each of the design's {design.periods} periods, "
            f"not {effects!r}. For example: {option('period_effects', [0] * design.periods)}."
        )
    return tuple(_check_effect("period_effects", effect) for effect in effects)


def _check_missing(missing: Any, design: Design) -> dict[Pattern, int]:
    first = design.sequences[0]
    example = option("missing", {first[:-1] + first[-1].lower(): 2})
    if not isinstance(missing, Mapping):
        raise Refusal.option(
            f"missing must map patterns to numbers of subjects. For example: {example}."
        )
    gapped = {}
    for label, count in missing.items():
        if not isinstance(label, str) or label.upper() not in design.sequences or label.isupper():
            raise Refusal.option(
                f"The missing pattern {label!r} must be {listing(design.sequences, last='or')} "
                f"with the missed periods in lower case. For example: {example}."
            )
        periods = tuple(period for period, code in enumerate(label) if code.isupper())
        size = checks.check_count(f"The number of subjects in {label}", count, 0, MOST_SUBJECTS)
        gapped[Pattern(label.upper(), periods)] = size
    return gapped
