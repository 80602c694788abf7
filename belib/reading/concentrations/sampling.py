"""What the times of sampling show: a dose that is not recorded, a wrong clock, or two curves.

The samples are timed from the dose that is analysed.
"""

import numpy as np
import pandas as pd

from belib.errors import Refusal, quote, rows
from belib.findings import Notices
from belib.methods.nca.metrics import ON_TIME
from belib.methods.nca.rules import NcaRules
from belib.reading.columns.roles import naming
from belib.reading.columns.rows import refuse_duplicates
from belib.reading.files.table import Columns
from belib.results import Array
from belib.study.cells import Problems

# After another dose, samples come this many times as fast as before it, and the curve rises.
_QUICKENING, _RISE = 6, 1.2
# Two peaks recur if both are this many times as high as the sample between them.
_RECURRENCE = 1.5
_LEAST_IN_INTERVAL = 3
# Rows in random order seldom run forward in time for so long.
_LEAST_RUN = 5


def unrecorded_doses(
    samples: pd.DataFrame, origin: pd.Series, rules: NcaRules, notices: Notices
) -> pd.DataFrame:
    """The profile and time of each later dose. They are refused unless the rules allow for them."""
    later = _second_curves(samples)
    later = later[later["time"] >= ON_TIME * (rules.tau or 0)]
    if later.empty or (rules.tau and (rules.dose_time is not None or origin.any())):
        return later[["profile", "time"]]
    last = later.drop_duplicates("profile", keep="last")
    times = last["nominal_time"] + origin[last["profile"]].to_numpy()
    # The dose follows its trough, which may have been taken a little early.
    at = _plain(max(times.median(), rounded(times.median())) * 1.0)
    remedy = rules.spell(dose_time=at, tau=rules.tau or rounded(last["tau"].median(), 2))
    fact = (
        f"The curves seem to hold more than one dose: at time {at:g}, after a long pause, the "
        f"sampling quickens and the concentration rises again ({rows(last['row'])})."
    )
    if rules.dose_time is None:
        raise Refusal.layout(
            f"{fact} Give the time of the dose to analyse and the dosing interval, such as "
            f"{remedy}. If there was only the dose at time 0, give {rules.spell(dose_time=0)}."
        )
    notices.warn(
        "read-as-one-dose", f"{fact} They are read as one dose, as asked. Otherwise give {remedy}."
    )
    return later[["profile", "time"]]


def _second_curves(samples: pd.DataFrame) -> pd.DataFrame:
    """The samples at which a dose must have been given, with the likely ``tau`` of each.

    Only the schedule can tell: a second peak is common after one dose, but nobody plans to sample
    it quickly after a long pause.
    """
    time, level, profile = samples["time"], samples["concentration"], samples["profile"]
    times, levels = time.groupby(profile), level.groupby(profile)
    pause = time - times.shift().fillna(0).clip(lower=0)
    next_three, remaining = times.shift(-3) - time, times.transform("max") - time
    quickening = pause / (next_three / 3)
    peak = pd.concat([levels.shift(-step) for step in range(1, 7)], axis=1).max(axis=1)
    # A delayed release is also sampled late, but there is no drug before it.
    dosed_before = (level * (time > 0)).groupby(profile).cummax().groupby(profile).shift() > 0
    very_late = (level > 0) & ((time >= remaining) | (quickening >= 8 * _QUICKENING))
    plain = (quickening >= _QUICKENING) & (peak > _RISE * level) & (dosed_before | very_late)
    # Half the quickening is enough where the first samples, and the first peak, both recur.
    first_three = time.where((time > 0).groupby(profile).cumsum() == 3).groupby(profile)
    recurs = np.isclose(next_three, first_three.transform("max"), rtol=0.1)
    recurs &= (np.minimum(peak, levels.cummax()) > _RECURRENCE * level).to_numpy()
    found = (plain | (recurs & (quickening >= _QUICKENING / 2))) & (time > 0)
    # Troughs are a dosing interval apart. The tail of an earlier curve falls, at widening steps.
    trough = plain & (level >= 0.6 * levels.shift()) & (pause <= 2 * pause.groupby(profile).shift())
    common = profile[found].nunique() >= profile.nunique() / 3
    return samples.assign(tau=np.minimum(pause.where(trough, time), remaining))[found & common]


def check_start(samples: pd.DataFrame, rules: NcaRules, *, time_of_day: bool) -> None:
    """Refuse a clock that did not start at the dose."""
    by_profile = samples.groupby("profile")
    first = samples.assign(
        end=by_profile["time"].transform("max"), fourth=by_profile["time"].shift(-3)
    ).drop_duplicates("profile")
    start = first["time"]
    # A washout outlasts the sampling, so a clock that runs on starts past its own halfway mark.
    late = first["fourth"].notna() & (start > 0) & (start >= first["end"] / 2)
    # So does a blank sample long after time 0, with others close behind, or a morning hour.
    blank = (first["concentration"] == 0) & (start >= 4 * (first["fourth"] - start))
    if blank.mean() > 0.5 or (time_of_day and start.median() >= 4):
        late |= start > 0
    if not late.any():
        return
    remedy = "Count time from the dose of each period"
    if np.ptp(start) == 0:
        example = rules.spell(dose_time=_plain(start.iloc[0]))
        remedy += f", or give the time of the dose, such as {example}"
    if late.all() and not time_of_day:
        remedy += f". If the dose was indeed at time 0, give {rules.spell(dose_time=0)}"
    raise Refusal.data(
        f"Sampling starts as late as time {start[late].iloc[0]:g} in {rows(first['row'][late])}. "
        f"{remedy}."
    )


def check_interval(samples: pd.DataFrame, rules: NcaRules) -> None:
    """Refuse a ``dose_time`` or a ``tau`` that misses the samples."""
    within = (samples["time"] > 0) & (samples["time"] <= (rules.tau or np.inf) / ON_TIME)
    if within.groupby(samples["profile"]).sum().median() < _LEAST_IN_INTERVAL:
        start = rules.dose_time or 0
        raise Refusal.too_few(
            f"Most profiles have fewer than {_LEAST_IN_INTERVAL} samples in the interval after "
            "the dose. Give dose_time and tau on the file's own clock, which runs to about "
            f"{samples['time'].max() + start:.4g}."
        )


def refuse_undosed(samples: pd.DataFrame) -> None:
    """Refuse a curve that has no dose row, where the others are timed from theirs."""
    by_profile = samples.assign(found=samples["concentration"] > 0).groupby("profile")
    lost = (by_profile["time"].min() > 0) & (by_profile["found"].sum() >= _LEAST_IN_INTERVAL)
    if lost.any():
        raise Refusal.data(
            f"No dose is recorded for the profile that starts in "
            f"{rows(by_profile['row'].min()[lost])}, so its samples cannot be timed. Add its row."
        )


def check_curves(samples: pd.DataFrame, others: pd.DataFrame, columns: Columns) -> None:
    """Refuse a profile that holds two curves on the same clock."""
    if len(clashes := samples["time"][samples.duplicated(["profile", "time"], keep=False)]):
        slots = samples.groupby(["profile", "time"]).ngroup()
        # A filter is the remedy for a second curve, but would cut one whose clock restarts daily.
        others = others if len(clashes) > len(samples) / 2 else others[[]]
        with Problems() as problems:
            what = f"sample at time {clashes.iloc[0]:g}"
            refuse_duplicates(samples, slots, others, problems, what=what)
    # Actual times seldom clash. Two doses show in the nominal ones, or in time that starts again.
    profile = samples["profile"]
    planned_twice = samples.duplicated(["profile", "nominal_time"]) & (samples["nominal_time"] > 0)
    run = (samples.groupby("profile")["time"].diff() < 0).groupby(profile).cumsum()
    runs = samples.groupby([profile, run]).size().groupby("profile").agg(["size", "min"])
    restarted = (runs["size"] > 1) & (runs["min"] >= _LEAST_RUN)
    doubled = restarted | (planned_twice.groupby(profile).sum() >= _LEAST_RUN)
    if doubled.any():
        first = samples[profile == doubled.idxmax()]
        raise Refusal.layout(
            f"Subject {quote(first['subject'].iloc[0])} seems to have two curves in "
            f"{rows(first['row'])}. Add a period for each dose, or name its column with "
            f"{naming(columns, period='COLUMN')}. If it is one curve, put it in order of time."
        )


def check_baselines(samples: pd.DataFrame, first_dose: Array, rules: NcaRules) -> None:
    """Refuse a correction for which there is no sample."""
    if not rules.baseline:
        return
    if rules.tau and not first_dose.any():
        raise Refusal.conflict(
            "A sample before a repeated dose is a trough, and no baseline. Count time from the "
            "first dose, with the baseline samples at or before 0, and give dose_time."
        )
    limit = first_dose[samples["profile"]] if rules.tau else 0
    undosed = samples[["time", "nominal_time"]].min(axis=1) <= limit
    if not (undosed & samples["concentration"].notna()).any():
        raise Refusal.too_few(
            "No sample was taken before the dose, so there is no baseline to subtract. Give "
            "those samples a time of 0 or less."
        )


def rounded(value: float, digits: int = 3) -> float:
    """A time as a protocol would state it."""
    return round(value) if value >= 10 else _plain(float(f"{value:.{digits}g}"))


def _plain(value: float) -> float:
    return int(value) if value.is_integer() else float(value)
