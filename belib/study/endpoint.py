"""What an endpoint is. That is decided once, by NCA or from its name, and then carried."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import pandas as pd

from belib.study.names import TRUNCATED, kind_of, spelling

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
        ``nca``, which computed it; its ``name``; or its ``values``, which show that an area with
        a fixed end is the whole profile.
    """

    name: str
    metric: str | None
    extent: str | None = None
    span: tuple[float, float] | None = None
    unit: str = ""
    requested: bool = False
    uncorrected: bool = False
    source: str = "name"

    @classmethod
    def named(cls, name: str, unit: str = "") -> "Endpoint":
        """What a name says, and nothing else."""
        metric, extent, span, _ = spelling(name)
        metric = metric or ("other" if kind_of(name) else None)
        plain = name.endswith(UNCORRECTED)
        return cls(name=name, metric=metric, extent=extent, span=span, unit=unit, uncorrected=plain)

    @property
    def reaches_end(self) -> bool:
        """Whether an area is AUC0-inf, or replaces it: over a dosing interval, or 72 hours."""
        return self.extent in ("infinity", "tau") or self.span == TRUNCATED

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
    return named | {
        name: replace(area, metric="auc", source="values")
        for name, area in named.items()
        if area.metric == "partial-auc" and _spans_profile(area, named, data)
    }


def _spans_profile(area: Endpoint, named: Mapping[str, Endpoint], data: pd.DataFrame) -> bool:
    """Compare the area with a total one. Failing that, the longest is the whole."""
    if area.span is None or area.extent == "partial":
        return False
    for total in (e for e in named.values() if e.metric == "auc" and e.extent != "infinity"):
        part, whole = (pd.to_numeric(data[e.name], errors="coerce") for e in (area, total))
        if (shares := part / whole).notna().any():
            return bool(shares.median() >= NEARLY_ALL)
    ends = (e.span[1] for e in named.values() if e.span and e.extent != "partial")
    return area.span[1] >= max(_SHORTEST_WHOLE, *ends)
