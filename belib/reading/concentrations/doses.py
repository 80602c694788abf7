"""Which dose of each profile is analysed, so that its samples can be timed from that dose.

The file may record the doses. The times of sampling show one that it does not, or a wrong clock.
"""

import numpy as np
import pandas as pd

from belib.errors import DataError, Refusal, quote, rows
from belib.findings import NOTE, WARNING
from belib.methods.nca.metrics import NEAR_DOSE, ON_TIME
from belib.methods.nca.rules import NcaRules
from belib.reading.context import Reading, Table
from belib.reading.names import INTERVALS
from belib.results import Array
from belib.study.cells import is_positive
from belib.study.names import key

# Clocks that start again at each dose, and those that run on from the first.
_RESTARTING = ("arrlt", "tad", "timeafterdose")
_RUNNING = ("afrlt", "tafd", "time")
_DOSE_NAMES = ("atptref", "pctptref")
_OCCASIONS = ("occ", "occasion", "visit", "avisit", *_DOSE_NAMES)
DOSE_COLUMNS = ("addl", "ss", *INTERVALS, *_DOSE_NAMES)
_CLOCKS = ["time", "nominal_time"]
_MOST_REPEATS = 1_000
# After another dose, samples come this many times as fast as before it, and the curve rises.
_QUICKENING, _RISE = 6, 1.2
# Two peaks recur if both are this many times as high as the sample between them.
_RECURRENCE = 1.5
_LEAST_IN_INTERVAL = 3


def timed_from_dose(records: pd.DataFrame, reading: Reading) -> tuple[pd.DataFrame, Array]:
    """The samples up to the next dose, and the time of each profile's first dose.

    ``records`` has a row for each of the table's. Curves of several doses are refused unless the
    rules say which to take.
    """
    table, roles, rules = reading.table, reading.roles, reading.rules
    clock = roles.get("time") or roles["nominal_time"]
    records, doses = _recorded_doses(table, records, clock)
    samples = records[records["sample"] & records["time"].notna()]
    repeated = doses.duplicated("profile").any()
    if rules.tau is None and rules.dose_time is None and repeated:
        raise _several_doses(doses, samples, reading)
    if rules.tau or not repeated:
        _check_stated_interval(samples, doses, reading)
    origin, first = _origins(doses, samples, records["profile"].max() + 1, reading)
    if origin.to_numpy().any():
        samples = samples.assign(**samples[_CLOCKS] - origin.to_numpy()[samples["profile"]])
        doses = doses.assign(time=doses["time"] - origin["time"].to_numpy()[doses["profile"]])
    samples = samples.round(dict.fromkeys(_CLOCKS, 9))

    measured = samples[samples["concentration"].notna() & ~samples["unobserved"]]
    measured = measured.sort_values(["profile", "time"])
    # Two curves on one clock are refused later, with the column that tells them apart.
    if measured.duplicated(["profile", "time"]).mean() <= 0.25:
        later = _unrecorded_doses(measured, origin["time"], reading)
        if rules.dose_time is None and doses.empty:
            _check_start(measured, rules, time_of_day=clock in table.time_formats)
        elif rules.dose_time is None and origin["time"].any():
            _refuse_undosed(measured[~measured["profile"].isin(doses["profile"])])
        if rules.tau or rules.dose_time:
            _check_interval(measured, rules)
        if rules.tau:
            doses = pd.concat([doses, later])
    return _before_next_dose(samples, doses, reading), first


def _origins(
    doses: pd.DataFrame, samples: pd.DataFrame, count: int, reading: Reading
) -> tuple[pd.DataFrame, Array]:
    """When each profile's analysed dose was given, on both clocks, and its first dose from then."""
    rules = reading.rules
    origin = pd.DataFrame(float(rules.dose_time or 0), range(count), _CLOCKS)
    if len(doses):
        origin.update(_analysed_dose(doses, samples, rules))
    if doses.duplicated("profile").any():
        first = doses.groupby("profile")["time"].min().reindex(origin.index)
        since = f"{(origin['time'] - first).median():.4g}"
        reading.note(
            "dose-analysed", f"The dose analysed is the one at about {since} after the first."
        )
        return origin, (first.fillna(0) - origin["time"]).to_numpy()
    if origin["time"].any():
        source = "the file's record of it" if len(doses) else f"dose_time ({rules.dose_time:g})"
        reading.note("timed-from-dose", f"Time is counted from the dose, by {source}.")
    # The file may record the last dose alone, on a clock that starts at the first.
    return origin, -origin["time"].to_numpy()


def _recorded_doses(
    table: Table, records: pd.DataFrame, clock: str
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The records and the doses, on one clock for each profile."""

    def numbers(*names: str) -> Array:
        found = [name for name in table.named(*names) if name != clock]
        if not found:
            return np.full(len(records), np.nan)
        return table.numbers(found[0]).to_numpy()

    names = [table.cells[name].to_numpy() for name in table.named(*_DOSE_NAMES)[:1]]
    dosed, restarts = records["dose"], key(clock) in _RESTARTING
    if dosed.any():
        if restarts:
            records = _run_on(records, _nearest_dose(records, numbers(*_RUNNING) - records["time"]))
        doses = records.loc[dosed, ["profile", "row", *_CLOCKS]]
        doses = _repeated(doses, numbers("addl")[dosed], numbers("ii")[dosed])
    elif (
        restarts
        and names
        and records.groupby(["profile", *names]).ngroups > records["profile"].nunique()
    ):
        # CDISC has no dose rows, but names the dose that each sample follows.
        given = numbers(*_RUNNING) - records["time"]
        given = given.groupby([records["profile"], *names]).transform("median")
        doses = records[["profile", "row"]].assign(time=given, nominal_time=given)
        doses, records = doses[records["time"].notna()], _run_on(records, given)
    else:
        return records, records.loc[[], ["profile", "row", *_CLOCKS]]
    return records, doses.dropna().drop_duplicates(["profile", "time"], ignore_index=True)


def _run_on(records: pd.DataFrame, dose_time: pd.Series) -> pd.DataFrame:
    return records.assign(**records[_CLOCKS].add(dose_time.fillna(0), axis=0))


def _repeated(doses: pd.DataFrame, more: Array, spacing: Array) -> pd.DataFrame:
    """Each dose, followed by the ``more`` that NONMEM's ADDL adds."""
    more = np.nan_to_num(more).clip(0, _MOST_REPEATS).astype(int)
    doses = doses.loc[doses.index.repeat(more + 1)]
    later = doses.groupby(level=0).cumcount().to_numpy() * np.nan_to_num(spacing).repeat(more + 1)
    return doses.assign(**{clock: doses[clock].to_numpy() + later for clock in _CLOCKS})


def _nearest_dose(records: pd.DataFrame, dose_time: pd.Series) -> pd.Series:
    """One clock may be nominal, so that their difference misses the dose by a little."""
    own = records[["profile"]].assign(at=dose_time).dropna().sort_values("at")
    doses = own[records["dose"][own.index]].assign(dose=own["at"])
    tolerance = max(float(records["time"].median()), 0) / 4
    nearest = pd.merge_asof(
        own, doses, on="at", by="profile", direction="nearest", tolerance=tolerance
    )
    return nearest["dose"].set_axis(own.index).reindex(records.index).fillna(dose_time)


def _analysed_dose(doses: pd.DataFrame, samples: pd.DataFrame, rules: NcaRules) -> pd.DataFrame:
    """The times of the recorded dose to analyse, by profile."""
    first = doses.groupby("profile")["time"].transform("min")
    doses = doses.assign(since_first=doses["time"] - first)
    wanted = rules.dose_time
    if wanted is None:
        if not doses["since_first"].any():
            return doses.set_index("profile")[_CLOCKS]
        chosen = _last_rich_dose(doses, samples, rules.tau or np.inf)
        wanted = chosen["since_first"].median()
        # One who dropped out was last sampled richly on the first day, which must not stand in.
        chosen = chosen[chosen["since_first"] >= wanted / 2]
    else:
        miss = np.minimum((doses["time"] - wanted).abs(), (doses["since_first"] - wanted).abs())
        chosen = doses.assign(miss=miss)[miss <= NEAR_DOSE * (rules.tau or wanted)]
        chosen = chosen.sort_values("miss").drop_duplicates("profile")
    planned = first.groupby(doses["profile"]).first() * (rules.dose_time is None) + wanted
    return chosen.set_index("profile")[_CLOCKS].combine_first(
        pd.DataFrame(dict.fromkeys(_CLOCKS, planned))
    )[_CLOCKS]


def _last_rich_dose(doses: pd.DataFrame, samples: pd.DataFrame, tau: float) -> pd.DataFrame:
    """In each profile, the last dose that has nearly as many samples in its interval as any."""
    times = {at: np.sort(own) for at, own in samples.groupby("profile")["time"]}
    doses = doses.sort_values(["profile", "time"], ignore_index=True)
    counts = pd.Series(
        np.ptp(np.searchsorted(times.get(at, []), [start, start + tau], side="right"))
        for at, start in zip(doses["profile"], doses["time"], strict=True)
    )
    rich = counts >= 0.75 * counts.groupby(doses["profile"]).transform("max")
    return doses[rich].drop_duplicates("profile", keep="last")


def _several_doses(doses: pd.DataFrame, samples: pd.DataFrame, reading: Reading) -> DataError:
    rules = reading.rules
    gaps = doses.sort_values("time").groupby("profile")["time"].diff()
    tau = _stated_interval(reading.table)[1] or _rounded(gaps.median(), 2)
    own = doses[doses["profile"] == doses["profile"][gaps.first_valid_index()]]
    rich = _rounded(_last_rich_dose(own, samples, tau)["time"].item() - own["time"].min())
    message = (
        f"One profile holds {len(own)} doses ({rows(own['row'])}). Give the "
        f"dosing interval, such as {rules.spell(tau=tau)}, to analyse the last dose that was "
        f"sampled in full. To choose the dose, give {rules.spell(dose_time=rich, tau=tau)}."
    )
    if "period" not in reading.roles:
        column = next(iter(reading.table.named(*_OCCASIONS)), "COLUMN")
        message += f" If each dose is a period of its own, give {reading.naming(period=column)}."
    return Refusal.layout(message)


def _stated_interval(table: Table) -> tuple[str, float]:
    """The column that gives a dosing interval, and the longest that it gives; 0 for none."""
    longest = ((name, table.numbers(name).max()) for name in table.named(*INTERVALS))
    return next(((name, _plain(float(tau))) for name, tau in longest if tau > 0), ("", 0))


def _check_stated_interval(samples: pd.DataFrame, doses: pd.DataFrame, reading: Reading) -> None:
    """A file may say that a dose has been repeated, though it records it once, or not at all."""
    table, rules = reading.table, reading.rules
    column, stated = _stated_interval(table)
    if rules.tau:
        # A longer interval is right if one product is taken more often, and its doses are recorded.
        within = doses["time"].groupby(doses["profile"]).size().max() > 1 and rules.tau > stated
        if stated and rules.tau != stated and not (within and rules.tau % stated == 0):
            fact = f"The column {quote(column)} gives a dosing interval of {stated:g}"
            text = f"{fact}, and tau is {rules.tau:g}. Give {rules.spell(tau=stated)}."
            reading.warn("tau-differs", text)
        return
    # NONMEM's SS, or its negative ADDL.
    steady = [c for c in table.named("ss") if (table.passing(c, is_positive) & table.events).any()]
    steady += [c for c in table.named("addl") if (table.numbers(c)[table.events] < 0).any()]
    first = samples.sort_values("time").groupby("profile")[["time", "concentration"]].first()
    troughs = (first["time"] <= (rules.dose_time or 0)) & (first["concentration"] > 0)
    if steady or (stated and not rules.baseline and troughs.mean() > 0.5):
        raise Refusal.layout(
            f"The column {quote([*steady, column][0])} says that the dose was repeated. Give the "
            f"dosing interval, such as {rules.spell(tau=stated or 24)}."
        )


def _before_next_dose(samples: pd.DataFrame, doses: pd.DataFrame, reading: Reading) -> pd.DataFrame:
    """A dose within the interval belongs to it: one product may be taken twice as often."""
    tau = reading.rules.tau
    following = doses[doses["time"] > ON_TIME * (tau or 0)].groupby("profile")["time"].min()
    end = following.reindex(samples["profile"]).to_numpy()
    beyond = samples[_CLOCKS].min(axis=1) > end + 1e-9
    notice = "Samples after the next dose are not used ({})."
    reading.point_to(samples["row"][beyond], "after-next-dose", notice, NOTE if tau else WARNING)
    return samples[~beyond]


def _unrecorded_doses(samples: pd.DataFrame, origin: pd.Series, reading: Reading) -> pd.DataFrame:
    """The profile and time of each later dose. They are refused unless the rules allow for them."""
    rules, later = reading.rules, _second_curves(samples)
    later = later[later["time"] >= ON_TIME * (rules.tau or 0)]
    if later.empty or (rules.tau and (rules.dose_time is not None or origin.any())):
        return later[["profile", "time"]]
    last = later.drop_duplicates("profile", keep="last")
    times = last["nominal_time"] + origin[last["profile"]].to_numpy()
    # The dose follows its trough, which may have been taken a little early.
    at = _plain(max(times.median(), _rounded(times.median())) * 1.0)
    remedy = rules.spell(dose_time=at, tau=rules.tau or _rounded(last["tau"].median(), 2))
    fact = (
        f"The curves seem to hold more than one dose: at time {at:g}, after a long pause, the "
        f"sampling quickens and the concentration rises again ({rows(last['row'])})."
    )
    if rules.dose_time is None:
        raise Refusal.layout(
            f"{fact} Give the time of the dose to analyse and the dosing interval, such as "
            f"{remedy}. If there was only the dose at time 0, give {rules.spell(dose_time=0)}."
        )
    reading.warn(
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


def _check_start(samples: pd.DataFrame, rules: NcaRules, *, time_of_day: bool) -> None:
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


def _check_interval(samples: pd.DataFrame, rules: NcaRules) -> None:
    """Refuse a ``dose_time`` or a ``tau`` that misses the samples."""
    within = (samples["time"] > 0) & (samples["time"] <= (rules.tau or np.inf) / ON_TIME)
    if within.groupby(samples["profile"]).sum().median() < _LEAST_IN_INTERVAL:
        start = rules.dose_time or 0
        raise Refusal.too_few(
            f"Most profiles have fewer than {_LEAST_IN_INTERVAL} samples in the interval after "
            "the dose. Give dose_time and tau on the file's own clock, which runs to about "
            f"{samples['time'].max() + start:.4g}."
        )


def _refuse_undosed(samples: pd.DataFrame) -> None:
    """Refuse a curve that has no dose row, where the others are timed from theirs."""
    by_profile = samples.assign(found=samples["concentration"] > 0).groupby("profile")
    lost = (by_profile["time"].min() > 0) & (by_profile["found"].sum() >= _LEAST_IN_INTERVAL)
    if lost.any():
        raise Refusal.data(
            f"No dose is recorded for the profile that starts in "
            f"{rows(by_profile['row'].min()[lost])}, so its samples cannot be timed. Add its row."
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


def _rounded(value: float, digits: int = 3) -> float:
    """A time as a protocol would state it."""
    return round(value) if value >= 10 else _plain(float(f"{value:.{digits}g}"))


def _plain(value: float) -> float:
    return int(value) if value.is_integer() else float(value)
