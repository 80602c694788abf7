"""What an endpoint is. That is decided once, by NCA or from its name, and then carried."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from belib.study.names import TRUNCATED, USUAL, described_by, kind_of, spelling

METRICS = {
    "auc": "a total AUC",
    "cmax": "Cmax",
    "partial-auc": "a partial AUC",
    "ctau": "a trough concentration",
    "other": "another metric",
}
# How NCA names a metric that it gives a second time, with the baseline left in.
UNCORRECTED = " uncorrected"
# An area that ends this near the last sample is the whole profile, but for late sampling.
NEARLY_ALL = 0.9
# The share of AUC0-inf that an observed area should cover.
COVERAGE_LIMIT = 0.80
# Hours. A file's longest area may be a whole dosing interval, or an early part of one.
_SHORTEST_WHOLE = 12
_EXTENTS = {"last": "to the last sample", "infinity": "to infinity", "tau": "over the interval"}


@dataclass(frozen=True, kw_only=True)
class Endpoint:
    """What one column of a study was taken to be.

    Attributes
    ----------
    metric : str or None
        ``auc`` (a total area), ``partial-auc``, ``cmax``, ``ctau`` or ``other``; None if unknown.
    extent : str or None
        How far an area runs: ``last``, ``infinity``, ``tau``, ``truncated`` (from the dose to a
        fixed time) or ``partial``; None if that is not stated.
    span : (float, float) or None
        The times between which it runs, if they are fixed.
    unit : str
        Empty unless the file states it.
    requested : bool
        Whether it was asked of ``nca`` as a partial area. It then always decides.
    uncorrected : bool
        Whether it repeats a baseline-corrected metric with the baseline left in.
    source : str
        ``nca``, which computed it, or its ``name``. Whether an area with a fixed end is the whole
        profile is shown by the file's ``values``, or else is ``assumed``.
    usual : bool
        Whether it is analysed unless other endpoints are named.
    describes : str or None
        For a column that is no endpoint, what it says about each profile, such as ``half-life``.
    """

    name: str
    metric: str | None
    extent: str | None = None
    span: tuple[float, float] | None = None
    unit: str = ""
    requested: bool = False
    uncorrected: bool = False
    source: str = "name"
    usual: bool = True
    describes: str | None = None

    @classmethod
    def named(cls, name: str, unit: str = "") -> "Endpoint":
        """What a name says, and nothing else."""
        metric, extent, span, use, _ = spelling(name)
        return cls(
            name=name,
            metric=metric or ("other" if kind_of(name) else None),
            extent=extent,
            span=span,
            unit=unit,
            uncorrected=name.endswith(UNCORRECTED),
            usual=use == USUAL,
            describes=described_by(name),
        )

    @property
    def reaches_end(self) -> bool:
        """Whether an area is AUC0-inf, or may replace it: over a dosing interval, or 72 hours."""
        return self.extent in ("infinity", "tau") or self.span == TRUNCATED

    @property
    def follows_dose(self) -> bool:
        """Whether it is an area or a concentration."""
        level = self.describes in ("pre-dose level", "last level")
        return level or self.metric not in (None, "other")

    def __str__(self) -> str:
        if self.metric is None:
            return "not recognised"
        extent = _EXTENTS.get(str(self.extent), "")
        if self.span:
            extent = "from {:g} to {:g}".format(*self.span)
        return f"{METRICS[self.metric]} {extent}".strip() + ", uncorrected" * self.uncorrected


def columns_meaning(data: pd.DataFrame, units: Mapping[str, str]) -> dict[str, Endpoint]:
    """What each column of a table of metrics is, by its name and the others' values."""
    named = {str(name): Endpoint.named(str(name), units.get(name, "")) for name in data.columns}
    # A metric that the file also gives without its baseline is only supportive.
    corrected = {spelling(name)[:3] for name in named if spelling(name).corrected}
    for name in (n for n in named if spelling(n)[:3] in corrected and not spelling(n).corrected):
        named[name] = replace(named[name], uncorrected=True)
    return named | {
        name: _whole_or_part(area, area.span[1], list(named.values()), data)
        for name, area in named.items()
        if area.metric == "partial-auc" and area.span and area.extent != "partial"
    }


def _whole_or_part(
    area: Endpoint, end: float, columns: Sequence[Endpoint], data: pd.DataFrame
) -> Endpoint:
    """Whether an area from the dose to a fixed time is the whole profile."""
    whole = replace(area, metric="auc", source="values")

    def shares(part: Any, wholes: Iterable[Endpoint]) -> list[float]:
        medians = ((part / pd.to_numeric(data[e.name], errors="coerce")).median() for e in wholes)
        return [share for share in medians if share > 0]

    own, totals = (
        pd.to_numeric(data[area.name], errors="coerce"),
        [e for e in columns if e.metric == "auc"],
    )
    if observed := shares(own, (e for e in totals if e.extent != "infinity")):
        return whole if observed[0] >= NEARLY_ALL else area
    if end < max(
        _SHORTEST_WHOLE, *(e.span[1] for e in columns if e.span and e.extent != "partial")
    ):
        return area
    if area.extent == "tau" or any(e.metric == "ctau" and e.usual for e in columns):
        return replace(whole, extent="tau")
    if end > TRUNCATED[1]:
        return whole
    last_times = (e for e in columns if e.describes == "last time")
    signs = [share >= NEARLY_ALL for share in shares(end, last_times)]
    signs += [share >= COVERAGE_LIMIT for share in shares(own, totals)]
    if not signs:
        return replace(whole, source="assumed")
    return whole if signs[0] else replace(area, source="values")
