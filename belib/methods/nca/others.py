"""The other ways to measure a study's profiles, which a verdict tries."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from belib.errors import DataError, counted
from belib.findings import Finding, Other, Values, note
from belib.methods.nca.lost import likely_samples
from belib.methods.nca.metrics import Curves, Measured, measure_each
from belib.methods.nca.rules import NcaRules
from belib.results import Array
from belib.study.profiles import starts_high

# The options that the protocol chooses, by the words for each in the name of a rule.
_CHOICES = {
    "auc_method": "linear-up, log-down areas",
    "blq": "values below the limit skipped",
    "end_after_blq": "profiles ended below the limit",
    "predose": "high pre-dose values kept",
    "lambda_z_times": "chosen terminal phases",
    "lambda_z_drop": "samples dropped from terminal fits",
    "lambda_z_r2": "a least R² for terminal fits",
}
# These lift the pre-dose rule. They are a choice unless most profiles do start above zero.
_LIFTING = {"baseline": "a baseline correction", "tau": "areas over a dosing interval"}
_MOST = 0.6


@dataclass(frozen=True, eq=False)
class Others:
    """The ``curves`` as they were ``measured``, and the row of the table for each.

    ``passed_over`` are the samples that have a value in the file, which is not used.
    """

    curves: Curves
    rules: NcaRules
    measured: Measured
    rows: pd.Index
    passed_over: pd.DataFrame

    def without(self, profiles: pd.Series, metric: str | None = None) -> Other:
        """Without these profiles, in one metric or in all."""
        gone = dict.fromkeys(self.rows[profiles.index], np.nan)
        names = [metric] if metric else self.measured.metrics
        return Other("without those profiles", dict.fromkeys(names, gone))

    def filled(self, profiles: pd.Series) -> Other:
        """With the samples that these profiles lack."""
        rows = set(self.rows[profiles.index])
        values = {
            name: {row: value for row, value in own.items() if row in rows}
            for name, own in self._filled.items()
        }
        return Other("with likely values for the missing samples", values)

    def values_with(self, samples: pd.DataFrame) -> Values:
        """The values that differ if these samples are added, or take the place of others."""
        if (samples := samples.dropna(subset="concentration")).empty:
            return {}
        own = self.curves.samples[self.curves.samples["profile"].isin(samples["profile"])]
        both = pd.concat([own, samples[own.columns]]).drop_duplicates(
            ["profile", "time"], keep="last"
        )
        return self.values_of(both)

    def values_of(self, samples: pd.DataFrame) -> Values:
        """The values that differ if these are all the samples of their profiles."""
        curves = replace(self.curves, samples=samples.sort_values(["profile", "time"]))
        return self._differing(curves, self.rules, set(samples["profile"]))

    def under(self, profiles: Collection[int] | None, **rules: Any) -> Values:
        """The values of some profiles, or of all, that differ under other rules."""
        return self._differing(self.curves, replace(self.rules, **rules), profiles)

    def choices(self) -> Iterator[Finding]:
        """A note on each option that changes a value, with the values that the default gives."""
        usual, samples = NcaRules(), self.curves.samples
        before = samples[(samples["nominal_time"] <= 0) & (samples["concentration"] > 0)]
        expected = before["profile"].nunique() >= _MOST * len(self.rows)
        for name, words in (_CHOICES | ({} if expected else _LIFTING)).items():
            if getattr(self.rules, name) == getattr(usual, name):
                continue
            values = self.under(None, **{name: getattr(usual, name)})
            if (other := Other(words, values, option=name)).places:
                count = counted(len(other.places), "profile")
                text = f"The option {name} changes the values of {count}."
                yield note("nca-option", text, other=other)

    @cached_property
    def likely(self) -> pd.DataFrame:
        """The samples that are missing, with their likely values."""
        return likely_samples(self.curves.samples, self.measured.values["hole"].to_numpy())

    @cached_property
    def unknown(self) -> pd.DataFrame:
        """Those of them for which the file has no value at all."""
        if self.likely.empty or self.passed_over.empty:
            return self.likely
        likely, stated = (
            own.set_index(["profile", "time"]) for own in (self.likely, self.passed_over.dropna())
        )
        return likely[~likely.index.isin(stated.index)].reset_index()

    @cached_property
    def _filled(self) -> Values:
        return self.values_with(self.unknown)

    def _differing(
        self, curves: Curves, rules: NcaRules, profiles: Collection[int] | None = None
    ) -> Values:
        metrics = {name: e for name, e in self.measured.metrics.items() if not e.uncorrected}
        spans = {name: metric.span for name, metric in metrics.items() if metric.span}
        values: dict[str, dict[Any, float]] = {}
        with suppress(DataError):  # the times that were chosen for a fit no longer suit
            numbers = measure_each(curves, rules, spans, profiles)[0]
            numbers = numbers.rename(columns={"AUC0-t": "AUCtau"} if self.rules.tau else {})
            for name in numbers.columns.intersection(list(metrics)):
                other = _usable(numbers, name, rules)
                now = _usable(self.measured.values, name, self.rules)[numbers.index]
                differs = ~np.isclose(other, now, rtol=1e-12, atol=0, equal_nan=True)
                rows = self.rows[numbers.index[differs]]
                values[name] = dict(zip(rows, other[differs].tolist(), strict=True))
        return values


def _usable(numbers: pd.DataFrame, metric: str, rules: NcaRules) -> Array:
    carried = starts_high(numbers["predose_fraction"]) & (rules.predose == "exclude")
    return np.where((numbers[metric] > 0) & ~carried, numbers[metric], np.nan)
