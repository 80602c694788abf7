"""The unused columns that vary within profiles, judged by what their values do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from belib.errors import Refusal, option, quote, quoted
from belib.findings import WARNING, Finding, Other, warning
from belib.reading.columns.unused import SAME, follows, marked, possible_flag, unsaved
from belib.reading.concentrations.times import read_times
from belib.reading.context import Reading, Table
from belib.reading.names import OWN_UNITS, SPECIMENS, meant
from belib.results import Array
from belib.study.cells import UNSAVED, Problems, is_missing, is_positive
from belib.study.names import key, kind_of

# A column is first looked at in this many samples, since few are like a time or a concentration.
_GLANCE = 300
# A time follows another if most lie within this share of it, in its own unit or in minutes.
_NEAR, _UNITS = 0.25, (1, 60, 1 / 60)
# The correlation of logs from which a column is another concentration.
_ALIKE = 0.9
# One series lies off the curve of another by this factor.
_OFF_THE_CURVE, _MOST_SERIES = 1.5, 4
# So that time stays linear, no more profiles are measured again than this, or than the file has.
_MOST_MEASURED = 2_000

Variant = tuple[Finding, pd.DataFrame]


def examine_samples(
    names: Sequence[str], samples: pd.DataFrame, reading: Reading
) -> dict[Finding, pd.DataFrame]:
    """Note each doubt about these columns, and give the samples as they would be the other way.

    The index of the ``samples`` in use is a position in the table. A mark on a row that is not
    used cannot matter.
    """
    samples, variants = samples.sort_values(["profile", "time"]), {}
    budget = max(_MOST_MEASURED, samples["profile"].nunique())
    for name in names:
        column = _Column(name, samples, reading)
        if UNSAVED in column.levels:
            reading.notices.append(unsaved(name).but(column=name))
        elif kind_of(name) == "dose":
            column.check_amounts()
        elif len(column.levels) > 1 and (found := column.doubt()):
            doubt, variant = found
            if (count := variant["profile"].nunique()) > budget:
                doubt = doubt.but(other=None, severity=WARNING)
            else:
                variants[doubt], budget = variant, budget - count
            reading.notices.append(doubt.but(column=name))
    return variants


@dataclass(frozen=True, eq=False)
class _Column:
    name: str
    samples: pd.DataFrame
    reading: Reading

    @cached_property
    def cells(self) -> pd.Series:
        return self.reading.table.cells[self.name].iloc[self.samples.index]

    @cached_property
    def levels(self) -> list[str]:
        return list(self.cells.unique())

    def doubt(self) -> Variant | None:
        self._refuse_series()
        return self._time() or self._concentration() or self._flag()

    def check_amounts(self) -> None:
        """A dose may stand in just one row of each profile, so no filter on it is safe."""
        if (
            len(doses := list(filter(is_positive, self.reading.table.cells[self.name].unique())))
            > 1
        ):
            fact = f"The column {quote(self.name)} varies ({quoted(doses, most=4)})"
            text = f"{fact}, and the analysis takes no account of it."
            self.reading.warn("possible-dose", text, column=self.name)

    def _refuse_series(self) -> None:
        """It parts the samples of one profile into curves, as specimens or analytes would."""
        if len(levels := [x for x in self.levels if not is_missing(x)]) > _MOST_SERIES:
            return
        main = str(self.cells.value_counts(sort=False).idxmax())
        if sum(bool(SPECIMENS.search(x)) for x in levels) > 1 or self._off_the_curve(main):
            remedy = f"Choose one, such as {option('where', {self.name: main})}."
            if "period" not in self.reading.roles:
                remedy += (
                    f" If each is a dose of its own, give {self.reading.naming(period=self.name)}."
                )
            fact = (
                f"The column {quote(self.name)} parts each profile into curves of {quoted(levels)}."
            )
            raise Refusal.layout(fact, remedy)

    def _off_the_curve(self, main: str) -> bool:
        """Whether the other samples recur in most profiles, and are far from their neighbours."""
        found = self.samples["concentration"].to_numpy() > 0
        samples, own = self.samples[found], (self.cells == main).to_numpy()[found]
        profile, logs = samples["profile"].to_numpy(), np.log(samples["concentration"].to_numpy())
        starts = np.flatnonzero(own[:-1] & ~own[1:] & (np.diff(profile) == 0))
        if len(starts) < 2 * len(set(profile)):
            return False
        clock = profile * 2 * np.ptp(samples["time"]) + samples["time"].to_numpy()
        off = logs[starts + 1] - np.interp(clock[starts + 1], clock[own], logs[own])
        return bool(abs(np.median(off)) > np.log(_OFF_THE_CURVE))

    def _rows(self, count: int | None = None) -> Table:
        """The table's rows for the first samples, or for all."""
        table = self.reading.table
        return replace(table, cells=table.cells.iloc[self.samples.index[:count]])

    def _time(self) -> Variant | None:
        """It follows the time, but not exactly."""
        roles = self.reading.roles
        used, head = roles.get("time") or roles["nominal_time"], self._rows(_GLANCE)
        now, own = (read_times(head, name, Problems())[0] for name in (used, self.name))
        ratios = own[now > 0] / now[now > 0]
        unit = next(
            (u for u in _UNITS if (abs(ratios / u - 1) < _NEAR).sum() > 0.75 * len(ratios)), 0
        )
        # The schedule follows from the actual times.
        if not unit or follows(own[now > 0].round(3), now[now > 0]):
            return None
        now, own = (read_times(self._rows(), name, Problems())[0] for name in (used, self.name))
        text = (
            f"The column {quote(self.name)} follows the time, and is not used. If it has the "
            f"actual times, give {self.reading.naming(time=self.name, nominal_time=used)}."
        )
        times = self.samples["time"] + np.nan_to_num(own / unit - now)
        found = warning("possible-time", text, other=Other("with those times"))
        return found, self.samples.assign(time=times).drop_duplicates(["profile", "time"])

    def _concentration(self) -> Variant | None:
        """It moves with the concentration, and is neither a multiple nor the logarithm of it."""
        if key(self.name) in OWN_UNITS and key(self.reading.roles["concentration"]) == "aval":
            return None  # it is the result from which the analysis value was made
        own = self._rows(_GLANCE).numbers(self.name).to_numpy()
        now = self.samples["concentration"].to_numpy()[:_GLANCE]
        both = (own > 0) & (now > 0)
        if both.sum() < len(now) / 2 or min(len(set(x[both])) for x in (own, now)) <= _MOST_SERIES:
            return None
        alike = np.corrcoef([np.log(now[both]), np.log(own[both]), own[both]])[0, 1:]
        if alike[0] < _ALIKE or alike.max() > SAME:
            return None
        text = (
            f"The column {quote(self.name)} moves with the concentration, and is not used. If "
            f"it is the one to analyse, give {self.reading.naming(concentration=self.name)}."
        )
        values = self._rows().numbers(self.name, below_limit=0.0).clip(lower=0).to_numpy()
        values = np.where(self.samples["concentration"] == 0, 0, values)
        found = warning(
            "possible-concentration", text, serious=False, other=Other("with its values")
        )
        return found, self.samples.assign(concentration=values)

    def _flag(self) -> Variant | None:
        """It marks a few samples, and not by their time or their level."""
        odd, samples = marked(self.name, self.cells.to_numpy()), self.samples
        if not odd.any() or (meant(self.name) != "flag" and self._says_nothing_new(odd)):
            return None
        spared = sorted(set(self.reading.table.cells[self.name].unique()) - set(self.levels))
        found = possible_flag(self.name, self.cells, odd, spared)
        without = samples.assign(concentration=samples["concentration"].mask(odd))
        touched = samples["profile"].isin(samples["profile"][odd])
        return found.but(other=Other("without those samples")), without[touched]

    def _says_nothing_new(self, odd: Array) -> bool:
        """Whether the marks follow the schedule, as a day does, or a level such as the limit."""
        time, level = self.samples[["nominal_time", "concentration"]].to_numpy().T
        if (
            self.samples["profile"].nunique() > 1
            and len(set(time)) < len(time) / 2
            and follows(odd, time)
        ):
            return True

        def apart(values: Array, odd: Array) -> bool:
            own, rest = values[odd], values[~odd]
            return len(own) > 2 and (own.min() > rest.max() or own.max() < rest.min())

        return apart(time, odd) or apart(level[time > 0], odd[time > 0])
