"""From the samples of every profile to its metrics."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from belib.errors import DataError, Refusal, listing
from belib.methods.nca.rules import NcaRules, Span, Times
from belib.results import Array
from belib.stats import nca
from belib.study.endpoint import NEARLY_ALL, UNCORRECTED, Endpoint
from belib.study.names import TRUNCATED

# A last sample this far through the usual schedule counts as taken on time.
ON_TIME = 0.95
# A trough lies within this share of the dosing interval from its dose.
NEAR_DOSE = 0.1
_USUALLY = 0.75
# A zero between two samples that both reach this share of Cmax is no true fall.
HIGH = 0.2
# Many protocols end a profile after this many samples in a row below the limit.
USUAL_BLQ_RUN = 2
_SAMPLE = ["time", "nominal_time", "concentration"]
_OF_THE_INTERVAL = ("Cmin", "Cavg", "fluctuation", "swing")
_DETAILS = (
    *("Tmax", "half_life", "coverage", "predose_fraction", "Tlast", "Clast", "lambda_z"),
    *("lambda_z_intercept", "r2_adjusted", "lambda_z_points", "lambda_z_start", "lambda_z_end"),
)


@dataclass(frozen=True, eq=False)
class Curves:
    """The samples of a study, timed from the dose that is analysed.

    ``samples`` has ``profile`` (a position in ``labels``), ``time``, ``nominal_time`` and
    ``concentration``, in order. A concentration is 0 below the limit, and NaN if the sample is
    missing. ``labels`` name the profiles, as ``7/2``. ``first_dose`` is the time of the first dose
    of each, which is below 0 if other doses came before the one analysed.
    """

    samples: pd.DataFrame
    labels: Sequence[str]
    first_dose: Array
    time_unit: str = ""


class _Sample(NamedTuple):
    time: float
    nominal: float
    level: float


_Curve = list[_Sample]
_NO_SAMPLE = _Sample(math.nan, math.nan, math.nan)


class Measured(NamedTuple):
    """``values`` has a row for each profile. Its ``metrics`` and ``details`` are for the result,
    and the rest for the flags. ``samples`` are the curves as they were used."""

    values: pd.DataFrame
    metrics: dict[str, Endpoint]
    details: tuple[str, ...]
    samples: pd.DataFrame


def measure(curves: Curves, rules: NcaRules) -> Measured:
    """Every figure of every profile."""
    asked, at_72 = rules.spans(), _reaches_72_hours(curves) and not rules.tau
    spans = {f"AUC{start:g}-{end:g}": (start, end) for start, end in asked + [TRUNCATED] * at_72}
    numbers, samples = measure_each(curves, rules, spans)
    areas, whole = [], NEARLY_ALL * numbers["Tlast"].median()
    for name, span in spans.items():
        total = span[0] == 0 and (span[1] >= whole or (at_72 and span == TRUNCATED))
        kind = "auc" if total else "partial-auc", "partial" if span[0] else "truncated"
        areas.append(_computed(name, *kind, span=span, requested=span in asked))
    totals = [_computed("AUC0-t", "auc", "last"), _computed("AUC0-inf", "auc", "infinity")]
    metrics = [*totals, *areas, _computed("Cmax", "cmax")]
    details: tuple[str, ...] = _DETAILS
    if rules.tau:
        metrics[:2], details = [_computed("AUCtau", "auc", "tau")], (*_OF_THE_INTERVAL, *details)
        # Where the drug is often gone by the end of the interval, Ctau can only be described.
        if (numbers["Ctau"].dropna() > 0).mean() >= _USUALLY:
            metrics.append(_computed("Ctau", "ctau"))
        else:
            details = ("Ctau", *details)
    numbers["last_needed"] = rules.tau or max((end for _, end in spans.values()), default=0)
    if rules.baseline:
        plain = NcaRules(auc_method=rules.auc_method, blq=rules.blq, tau=rules.tau)
        uncorrected = measure_each(curves, plain, spans)[0]
        numbers.loc[numbers["baseline"].isna(), [metric.name for metric in metrics]] = math.nan
        # With its baseline left in, a curve has no area to infinity.
        for metric in [metric for metric in metrics if metric.extent != "infinity"]:
            metrics.append(replace(metric, name=metric.name + UNCORRECTED, uncorrected=True))
            numbers[metrics[-1].name] = uncorrected[metric.name]
        details = ("baseline", *details)
    return Measured(numbers, {metric.name: metric for metric in metrics}, details, samples)


def _computed(name: str, metric: str, extent: str | None = None, **more: Any) -> Endpoint:
    return Endpoint(name=name, metric=metric, extent=extent, source="nca", **more)


def troughs(curves: Curves, numbers: pd.DataFrame, tau: float) -> pd.DataFrame:
    """The concentration before each dose after the first, and at the end of the interval."""
    samples = curves.samples.dropna()
    doses_back = (samples["time"] / tau).round()
    samples = samples.assign(off=(samples["time"] / tau - doses_back).abs(), time=doses_back * tau)
    dosed = samples["time"] > curves.first_dose[samples["profile"]] + NEAR_DOSE * tau
    earlier = samples[dosed & (doses_back < 0) & (samples["off"] <= NEAR_DOSE)]
    earlier = earlier.sort_values("off").drop_duplicates(["profile", "time"])
    ends = [
        pd.DataFrame({"profile": numbers.index, "time": time, "concentration": numbers[column]})
        for time, column in ((0.0, "predose"), (float(tau), "Ctau"))
    ]
    found = pd.concat([earlier[["profile", "time", "concentration"]], *ends]).dropna()
    return found.sort_values(["profile", "time"], ignore_index=True)


def _reaches_72_hours(curves: Curves) -> bool:
    usual_end = curves.samples.dropna().groupby("profile")["time"].last().median()
    unit = curves.time_unit.casefold()
    # With no unit, a schedule that runs far past 72 could as well be in minutes.
    in_hours = unit.startswith("h") or (not unit and usual_end < 2.5 * TRUNCATED[1])
    return bool(in_hours and usual_end >= ON_TIME * TRUNCATED[1])


def measure_each(
    curves: Curves, rules: NcaRules, spans: Mapping[str, Span], only: Collection[int] | None = None
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The figures of each profile, or of ``only`` some, and their samples as they were used."""
    chosen, dropped = rules.fitted_times(curves.labels), rules.dropped_times(curves.labels)
    values = curves.samples[_SAMPLE].to_numpy()
    edges = np.searchsorted(curves.samples["profile"], np.arange(len(curves.labels) + 1))
    numbers, drawn = [], []
    for at in (positions := range(len(curves.labels)) if only is None else sorted(only)):
        label = curves.labels[at]
        own = list(map(_Sample._make, values[edges[at] : edges[at + 1]].tolist()))
        curve, predose, baseline = _curve(
            [sample for sample in own if not math.isnan(sample.level)], curves.first_dose[at], rules
        )
        terminal, fitted = _terminal(curve, label, chosen.get(label), dropped.get(label, ()), rules)
        row = _measure(curve, predose, terminal, spans, rules)
        row |= {"baseline": baseline, "hole": _hole(curve)}
        row["late"] = _ended(curve, USUAL_BLQ_RUN) != curve
        drawn.append(np.array([(at, *sample, sample in fitted) for sample in curve]))
        numbers.append(row)
    samples = pd.DataFrame(np.concatenate(drawn), columns=["profile", *_SAMPLE, "fitted"])
    return pd.DataFrame(numbers, positions), samples.astype({"profile": int, "fitted": bool})


def _curve(samples: _Curve, first_dose: float, rules: NcaRules) -> tuple[_Curve, float, float]:
    """The samples from time 0, the concentration measured before the dose, and the baseline.

    Either of the last two is NaN if it has no sample.
    """
    before = [sample for sample in samples if sample.time <= 0 or sample.nominal <= 0]
    after = [sample for sample in samples if sample.time > 0 and sample.nominal > 0]
    undosed = [sample for sample in before if not rules.tau or sample.time <= first_dose]
    baseline = fmean(sample.level for sample in undosed) if rules.baseline and undosed else math.nan
    if rules.tau:
        # A blank from before the first dose is no trough, however near it lies.
        blanks = {sample for sample in undosed if not sample.level and first_dose < 0}
        before = [s for s in before if s.time >= -NEAR_DOSE * rules.tau and s not in blanks]
    predose = before[-1].level if before else math.nan
    curve = [_Sample(0.0, 0.0, predose if before else 0.0), *after]
    if rules.end_after_blq:
        curve = _ended(curve, rules.end_after_blq)
    if rules.blq == "skip" and (found := [sample.time for sample in curve if sample.level]):
        curve = [s for s in curve if s.level or not found[0] < s.time < found[-1]]
    if rules.tau and not before:
        lowest = min((sample.level for sample in _in_interval(curve[1:], rules.tau)), default=0.0)
        curve[0] = curve[0]._replace(level=lowest)
    if not math.isnan(baseline):
        # Rounding error in the mean must not pass for drug.
        least = baseline * (1 + 1e-12)
        curve = [s._replace(level=s.level - baseline if s.level > least else 0.0) for s in curve]
        if not rules.tau:
            curve[0] = curve[0]._replace(level=0.0)
        predose = curve[0].level if before else predose
    return curve, predose, baseline


def _in_interval(curve: _Curve, tau: float) -> _Curve:
    """The sample that ends the interval belongs to it, even if it was taken minutes late."""
    return [sample for sample in curve if sample.time <= 1.01 * tau or sample.nominal <= tau]


def _peak(curve: _Curve) -> _Sample:
    return max(curve, key=attrgetter("level"))


def _ended(curve: _Curve, run: int) -> _Curve:
    """The curve with no drug after the first ``run`` of zeros that follows its peak."""
    below = "".join("1" if sample.level else "0" for sample in curve)
    end = below.find("0" * run, curve.index(_peak(curve)))
    return curve if end < 0 else [*curve[:end], *(s._replace(level=0.0) for s in curve[end:])]


def _hole(curve: _Curve) -> bool:
    """Whether the curve drops to zero between two samples that are high."""
    least = HIGH * _peak(curve).level
    high = [at for at, sample in enumerate(curve) if sample.level > least]
    return bool(high) and not all(sample.level for sample in curve[high[0] : high[-1]])


def _terminal(
    curve: _Curve, label: str, chosen: Times | None, dropped: Times, rules: NcaRules
) -> tuple[nca.Terminal, set[_Sample]]:
    """The terminal line, and the samples that it runs through."""
    found = [sample for sample in curve if sample.level]

    def refusal(fault: str, times: Times) -> DataError:
        return Refusal.option(
            f"The profile {label!r} has {fault.format(listing(f'{t:g}' for t in times))}. Its "
            f"quantifiable times are {listing((f'{s.time:g}' for s in found), most=30)}."
        )

    def sampled_at(times: Times, *, strict: bool) -> set[_Sample]:
        """Each time is a nominal one, or within 2% of an actual one."""
        picked = set()
        for asked in times:
            off, nearest = min((min(abs(s.time - asked), abs(s.nominal - asked)), s) for s in curve)
            if off <= 0.02 * asked:
                picked.add(nearest)
            elif strict:
                raise refusal("no sample at time {}", [asked])
        return picked

    if chosen is None:
        peak = _peak(curve)
        used = [sample for sample in found if sample.time > peak.time]
    elif len(chosen) == 2:
        used = [sample for sample in found if chosen[0] <= sample.time <= chosen[1]]
    else:
        used = sorted(sampled_at(chosen, strict=rules.names_profiles).intersection(found))
    if dropped:
        used = sorted(
            {*used} - sampled_at(dropped, strict=isinstance(rules.lambda_z_drop, Mapping))
        )
    line = nca.terminal_phase(
        [s.time for s in used], [s.level for s in used], whole=chosen is not None
    )
    if chosen and not line.points and rules.names_profiles:
        fault = f"no falling line through {nca.TERMINAL_POINTS} or more quantifiable samples"
        raise refusal(fault + " for the times {}", chosen)
    if rules.lambda_z_r2 and line.r2_adjusted < rules.lambda_z_r2:
        line = nca.Terminal(r2_adjusted=line.r2_adjusted)
    return line, {sample for sample in used if sample.time >= line.start}


def _measure(
    curve: _Curve,
    predose: float,
    terminal: nca.Terminal,
    spans: Mapping[str, Span],
    rules: NcaRules,
) -> dict[str, float]:
    time, _, concentration = zip(*curve, strict=True)
    rate = terminal.lambda_z
    if rules.tau and math.isnan(rate) and time[-1] >= ON_TIME * rules.tau:
        rate = 0  # the last sample was taken a little early, and stands for the end

    def area(span: Span) -> float:
        return nca.partial_area(time, concentration, span, rules.auc_method, rate)

    last = next((sample for sample in reversed(curve) if sample.level), _NO_SAMPLE)
    within = _in_interval(curve, rules.tau) if rules.tau else curve
    peak, levels = _peak(within), [sample.level for sample in within]
    exposure = {"Cmax": peak.level} | {name: area(span) for name, span in spans.items()}
    if rules.tau:
        end = nca.concentration_at(time, concentration, rules.tau, rules.auc_method, rate)
        exposure |= _over_interval(area((0, rules.tau)), rules.tau, peak.level, min(levels))
        exposure |= {"Ctau": end, "coverage": math.nan}
    else:
        observed = area((0, last.time)) if peak.level else 0.0
        total = observed + last.level / terminal.lambda_z
        exposure |= {"AUC0-t": observed, "AUC0-inf": total, "coverage": observed / total}
    share = predose / peak.level if peak.level else 0 * predose
    return {
        **(exposure if len(levels) > 1 else dict.fromkeys(exposure, math.nan)),
        "Tmax": peak.time if peak.level else math.nan,
        "half_life": math.log(2) / terminal.lambda_z,
        "predose": predose,
        # Where drug is expected before the dose, it is no sign of carry-over.
        "predose_fraction": math.nan if rules.tau or rules.baseline else share,
        "Tlast": last.time,
        "Clast": last.level,
        "lambda_z": terminal.lambda_z,
        "lambda_z_intercept": terminal.intercept,
        "r2_adjusted": terminal.r2_adjusted,
        "lambda_z_points": terminal.points,
        "lambda_z_start": terminal.start,
        "lambda_z_end": terminal.end,
        "first_sample": time[1] if len(levels) > 1 else math.nan,
        "last_sample": time[-1],
        "highest_after": max(levels[1:], default=0.0),
    }


def _over_interval(area: float, tau: float, highest: float, lowest: float) -> dict[str, float]:
    average = area / tau
    return {
        "AUCtau": area,
        "Cmin": lowest,
        "Cavg": average,
        "fluctuation": (highest - lowest) / average if average else math.nan,
        "swing": (highest - lowest) / lowest if lowest else math.nan,
    }
