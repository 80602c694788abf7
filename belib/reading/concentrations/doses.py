"""Which dose of each profile is analysed, so that its samples can be timed from that dose."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from belib.errors import DataError, Refusal, quote, rows
from belib.findings import Notices
from belib.methods.nca.metrics import NEAR_DOSE, ON_TIME
from belib.methods.nca.rules import NcaRules
from belib.reading.columns.roles import naming
from belib.reading.concentrations.sampling import (
    check_interval,
    check_start,
    refuse_undosed,
    rounded,
    unrecorded_doses,
)
from belib.reading.files.table import Columns, Table, parse_numbers
from belib.results import Array
from belib.study.cells import Problems, is_positive
from belib.study.names import key

# Clocks that start again at each dose, and those that run on from the first.
_RESTARTING = ("arrlt", "tad", "timeafterdose")
_RUNNING = ("afrlt", "tafd", "time")
_DOSE_NAMES = ("atptref", "pctptref")
_OCCASIONS = ("occ", "occasion", "visit", "avisit", *_DOSE_NAMES)
DOSE_COLUMNS = ("addl", "ii", "ss", *_DOSE_NAMES)
_CLOCKS = ["time", "nominal_time"]
_MOST_REPEATS = 1_000


def timed_from_dose(
    table: Table,
    records: pd.DataFrame,
    roles: Mapping[str, str],
    columns: Columns,
    rules: NcaRules,
    notices: Notices,
) -> tuple[pd.DataFrame, Array]:
    """The samples up to the next dose, and the time of each profile's first dose.

    ``records`` has a row for each of the table's. Curves of several doses are refused unless the
    rules say which to take.
    """
    clock = roles.get("time") or roles["nominal_time"]
    records, doses = _recorded_doses(table, records, clock)
    samples = records[records["sample"] & records["time"].notna()]
    if rules.tau is None and rules.dose_time is None:
        if doses.duplicated("profile").any():
            raise _several_doses(table, doses, samples, roles, columns, rules)
        _refuse_steady_state(table, rules)
    origin, first = _origins(doses, samples, records["profile"].max() + 1, rules, notices)
    if origin.to_numpy().any():
        samples = samples.assign(**samples[_CLOCKS] - origin.to_numpy()[samples["profile"]])
        doses = doses.assign(time=doses["time"] - origin["time"].to_numpy()[doses["profile"]])
    samples = samples.round(dict.fromkeys(_CLOCKS, 9))

    measured = samples[samples["concentration"].notna() & ~samples["unobserved"]]
    measured = measured.sort_values(["profile", "time"])
    # Two curves on one clock are refused later, with the column that tells them apart.
    if measured.duplicated(["profile", "time"]).mean() <= 0.25:
        later = unrecorded_doses(measured, origin["time"], rules, notices)
        if rules.dose_time is None and doses.empty:
            check_start(measured, rules, time_of_day=clock in table.time_formats)
        elif rules.dose_time is None and origin["time"].any():
            refuse_undosed(measured[~measured["profile"].isin(doses["profile"])])
        if rules.tau or rules.dose_time:
            check_interval(measured, rules)
        if rules.tau:
            doses = pd.concat([doses, later])
    return _before_next_dose(samples, doses, rules.tau, notices), first


def _origins(
    doses: pd.DataFrame, samples: pd.DataFrame, count: int, rules: NcaRules, notices: Notices
) -> tuple[pd.DataFrame, Array]:
    """When each profile's analysed dose was given, on both clocks, and its first dose from then."""
    origin = pd.DataFrame(float(rules.dose_time or 0), range(count), _CLOCKS)
    if len(doses):
        origin.update(_analysed_dose(doses, samples, rules))
    if doses.duplicated("profile").any():
        first = doses.groupby("profile")["time"].min().reindex(origin.index)
        since = f"{(origin['time'] - first).median():.4g}"
        notices.note(
            "dose-analysed", f"The dose analysed is the one at about {since} after the first."
        )
        return origin, (first.fillna(0) - origin["time"]).to_numpy()
    if origin["time"].any():
        source = "the file's record of it" if len(doses) else f"dose_time ({rules.dose_time:g})"
        notices.note("timed-from-dose", f"Time is counted from the dose, by {source}.")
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
        return parse_numbers(table, found[0], Problems()).to_numpy()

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


def _several_doses(
    table: Table,
    doses: pd.DataFrame,
    samples: pd.DataFrame,
    roles: Mapping[str, str],
    columns: Columns,
    rules: NcaRules,
) -> DataError:
    gaps = doses.sort_values("time").groupby("profile")["time"].diff()
    tau = rounded(gaps.median(), 2)
    own = doses[doses["profile"] == doses["profile"][gaps.first_valid_index()]]
    rich = rounded(_last_rich_dose(own, samples, tau)["time"].item() - own["time"].min())
    message = (
        f"One profile holds {len(own)} doses ({rows(own['row'])}), about {tau:g} apart. Give the "
        f"dosing interval, such as {rules.spell(tau=tau)}, to analyse the last dose that was "
        f"sampled in full. To choose the dose, give {rules.spell(dose_time=rich, tau=tau)}."
    )
    if "period" not in roles:
        column = next(iter(table.named(*_OCCASIONS)), "COLUMN")
        message += f" If each dose is a period of its own, give {naming(columns, period=column)}."
    return Refusal.layout(message)


def _refuse_steady_state(table: Table, rules: NcaRules) -> None:
    """NONMEM's SS says that a dose has been repeated, though the file records it once."""
    for column in table.named("ss"):
        if (steady := table.passing(column, is_positive) & table.events).any():
            stated = [parse_numbers(table.keep(steady), c, Problems()) for c in table.named("ii")]
            tau = next((rounded(ii.max()) for ii in stated if ii.max() > 0), 24)
            raise Refusal.layout(
                f"The column {quote(column)} puts the dose at steady state in "
                f"{rows(table.cells.index[steady])}. Give the dosing interval, such as "
                f"{rules.spell(tau=tau)}."
            )


def _before_next_dose(
    samples: pd.DataFrame, doses: pd.DataFrame, tau: float | None, notices: Notices
) -> pd.DataFrame:
    """A dose within the interval belongs to it: one product may be taken twice as often."""
    following = doses[doses["time"] > ON_TIME * (tau or 0)].groupby("profile")["time"].min()
    end = following.reindex(samples["profile"]).to_numpy()
    beyond = samples[_CLOCKS].min(axis=1) > end + 1e-9
    if beyond.any():
        notice = f"Samples after the next dose are not used ({rows(samples['row'][beyond])})."
        notices.warn("after-next-dose", notice, serious=not tau, rows=samples["row"][beyond])
    return samples[~beyond]
