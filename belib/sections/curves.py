"""Figures of concentrations over time."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.textpath import TextPath
from matplotlib.ticker import FixedLocator, MaxNLocator

from belib.errors import DataError, Refusal, check_choice
from belib.reading.columns.labels import Labels, code_treatments
from belib.results import Array
from belib.sections import style
from belib.study.profiles import NcaResult

# A colour, a marker and a label for each treatment. The rows of a result's table that a figure
# shows come as a Series of ``groups``, whose values are keys of the looks.
Looks = Mapping[str, Mapping[str, Any]]

SUBJECTS_ON_A_SHEET = 12
# In inches: one panel, the cell that holds it with its labels, and the foot of the sheet.
_PANEL, _CELL, _FOOT = np.array([1.3, 0.92]), np.array([1.78, 1.32]), 0.5
_CORNER = np.array([0.38, 0.2])


def draw(
    results: Sequence[NcaResult],
    ax: Axes | None,
    *,
    log: bool | None = None,
    each: bool = False,
    subject: object = None,
    test: Labels = None,
    reference: Labels = None,
) -> list[Axes]:
    """The mean curves, or every profile, or one subject's. See ``NcaResult``."""
    if len(results) != 1:
        raise Refusal.option("Give one result of nca at a time.")
    (result,) = results
    looks = looks_of(treatment_codes(result, test, reference))
    scales = [bool(log)] if ax is not None or log is not None else [False, True]
    axes = style.panels(len(scales), ax)
    if subject is not None:
        check_choice("subject", str(subject), result.subjects.unique())
        own = result.treatments[result.subjects == str(subject)]
        for panel, logged in zip(axes, scales, strict=True):
            marks = _Marks(result)
            marks.add(own, logged, _Place())
            marks.draw(panel, looks, size=5)
            _finish(panel, result, {name: looks[name] for name in own}, logged, panel is axes[0])
    elif each:
        for panel, logged in zip(axes, scales, strict=True):
            _every_profile(panel, result, looks, logged)
            _finish(panel, result, looks, logged, panel is axes[0])
    else:
        mean_curves(axes, result, result.compared, looks, scales)
    return axes


def treatment_codes(result: NcaResult, test: Labels, reference: Labels) -> dict[str, str]:
    """The code of each treatment, where the labels or the user say which is the reference."""
    try:
        codes = code_treatments(result.treatments, test, reference).codes
    except DataError:
        if (test, reference) != (None, None):
            raise
        codes = {}
    return {name: codes.get(name, "") for name in sorted(result.treatments.unique())}


def looks_of(codes: Mapping[str, str]) -> Looks:
    """The look of each treatment, given its name and its code, which may be empty."""
    known = {code: look for code, (_, look) in style.PRODUCTS.items()}
    looks = {}
    for at, (name, code) in enumerate(codes.items()):
        other = {"color": f"C{4 + at % 5}", "marker": style.MARKERS[at % len(style.MARKERS)]}
        label = style.legible(name, code or f"Treatment {at + 1}")
        looks[name] = {**known.get(code, other), "label": label}
    return looks


def mean_curves(
    axes: Sequence[Axes], result: NcaResult, groups: pd.Series, looks: Looks, scales: Sequence[bool]
) -> None:
    """The arithmetic mean curve of each group, on a log axis where ``scales`` says so."""
    means = result.mean_curves(groups)
    for ax, log in zip(axes, scales, strict=True):
        if means.empty:
            ax.text(0.5, 0.5, "No profile is kept", ha="center", transform=ax.transAxes)
        for name in means:
            shown = means[name].where(means[name] > 0) if log else means[name]
            ax.plot(shown, markersize=4, linewidth=1.2, **looks[name])
        drawn = {name: looks[name] for name in means}
        _finish(ax, result, drawn, log and not means.empty, ax is axes[0])


def troughs(result: NcaResult, levels: pd.DataFrame, looks: Looks) -> Axes:
    """The mean and SD of ``concentration`` at each ``time`` of dosing, for each ``treatment``."""
    (ax,) = style.panels(height=2.8)
    for name, own in levels.groupby("treatment"):
        by_time = own.groupby("time")["concentration"]
        means = by_time.mean()
        ax.errorbar(means.index, means, by_time.std(), capsize=3, linewidth=1.2, **looks[str(name)])
    _finish(ax, result, {name: looks[name] for name in sorted({*levels["treatment"]})}, False, True)
    ax.xaxis.set_major_locator(FixedLocator(np.unique(levels["time"]).tolist(), nbins=10))
    ax.set_xlabel(_titles(result)[0].replace("Time", "Time from the dose analysed"))
    ax.set_ylim(top=1.25 * ax.get_ylim()[1])
    return ax


def _every_profile(ax: Axes, result: NcaResult, looks: Looks, log: bool) -> None:
    points = result.samples[["time", "concentration"]].to_numpy(copy=True)
    if log:
        points[points[:, 1] == 0, 1] = np.nan
    lines = np.split(points, np.flatnonzero(np.diff(result.samples["profile"])) + 1)
    colours = [looks[name]["color"] for name in result.treatments]
    opacity = float(np.clip(4 / np.sqrt(len(lines)), 0.1, 0.9))
    ax.set_yscale("log" if log else "linear")
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=0.8, alpha=opacity))
    ax.autoscale_view()


def _titles(result: NcaResult) -> list[str]:
    units = {name: style.legible(unit, "") for name, unit in result.units.items()}
    return [style.with_unit(name.capitalize(), unit) for name, unit in units.items()]


def _legend(looks: Looks) -> tuple[list[Line2D], list[str]]:
    keys = [Line2D([], [], linewidth=1.2, markersize=4, **look) for look in looks.values()]
    return keys, [look["label"] for look in looks.values()]


def _finish(ax: Axes, result: NcaResult, looks: Looks, log: bool, legend: bool) -> None:
    time, concentration = _titles(result)
    ax.set(xlabel=time, ylabel=concentration)
    if log:
        style.log_axis(ax)
    else:
        ax.set_ylim(bottom=0)
    if not legend or len(looks) < 2:
        return
    keys, labels = _legend(looks)
    # Short names fit beside the tail of the curves. Long ones go under the figure.
    if max(map(len, labels)) <= 12:
        ax.legend(keys, labels, loc="upper right")
    else:
        ax.figure.legend(keys, labels, loc="outside lower center")


class _Place(NamedTuple):
    """Where a point of a curve is drawn: scaled and shifted, after taking logs if ``log``."""

    scale: Any = 1.0
    shift: Any = 0.0
    log: bool = False

    def __call__(self, time: Any, level: Any) -> Array:
        points = np.column_stack([time, np.log10(level) if self.log else level])
        return points * self.scale + self.shift


class _Marks:
    """The lines and points of many profiles, gathered so that each kind is drawn once."""

    def __init__(self, result: NcaResult) -> None:
        self._values = result.samples[["time", "concentration", "fitted"]].to_numpy(dtype=float)
        self._edges = np.searchsorted(result.samples["profile"], np.arange(len(result.table) + 1))
        self._positions = {row: at for at, row in enumerate(result.table.index)}
        self._fits = result.table[["lambda_z_intercept", "lambda_z"]].to_numpy()
        self._lines: dict[tuple[str, bool], list[Array]] = {}
        self._points: dict[tuple[str, bool], list[Array]] = {}

    def add(self, groups: pd.Series, log: bool, place: _Place) -> None:
        """On a log axis, the fitted samples are filled and their line is drawn."""
        for row, name in groups.items():
            position = self._positions[row]
            curve = self._values[self._edges[position] : self._edges[position + 1]]
            time, level, fitted = (curve[curve[:, 1] > 0] if log else curve).T
            points, filled = place(time, level), (fitted > 0) & log
            self._lines.setdefault((name, False), []).append(points)
            for fill in (False, True):
                self._points.setdefault((name, fill), []).append(points[filled == fill])
            if filled.any():
                intercept, slope = self._fits[position]
                ends = time[filled][[0, -1]]
                line = place(ends, np.exp(intercept - slope * ends))
                self._lines.setdefault((name, True), []).append(line)

    def draw(self, ax: Axes, looks: Looks, size: float) -> None:
        for (name, fit), lines in self._lines.items():
            width, colour = (1.3 if fit else 0.5), looks[name]["color"]
            ax.add_collection(LineCollection(lines, colors=colour, linewidths=width))
        for (name, fill), points in self._points.items():
            look = {key: looks[name][key] for key in ("color", "marker")}
            look |= {"markerfacecolor": look["color"] if fill else "white", "markeredgewidth": 0.6}
            ax.plot(*np.concatenate(points).T, linestyle="", markersize=size, **look)


def subject_sheet(result: NcaResult, subjects: Mapping[str, pd.Series], looks: Looks) -> Axes:
    """A linear and a log panel for each subject, all on the same scales.

    ``subjects`` maps each title to that subject's groups. An Axes takes tens of milliseconds to
    draw, so all the panels are laid out by hand in one, whose unit is the inch.
    """
    size = np.array([4 * _CELL[0], -(-len(subjects) // 2) * _CELL[1] + _FOOT])
    figure = plt.figure(figsize=(size[0], size[1]), layout="none")
    ax = figure.add_axes((0, 0, 1, 1), xlim=(0, size[0]), ylim=(0, size[1]), autoscale_on=False)
    ax.set_axis_off()
    marks, frames, ticks = _Marks(result), [], _sheet_ticks(result)
    numerals = []
    for at, (title, groups) in enumerate(subjects.items()):
        for log in (False, True):
            cell = [(2 * at % 4 + log) * _CELL[0], size[1] - (at // 2 + 1) * _CELL[1]]
            corner = cell + _CORNER
            times, levels = ticks["time"], ticks["log" if log else "linear"]
            low, high = _Place(log=log)(times[[0, -1]], levels[[0, -1]])
            scale = _PANEL / (high - low)
            place = _Place(scale, corner - low * scale, log)
            frames.append(corner + _PANEL * [[0, 1], [0, 0], [1, 0]])
            for tick, (x, _) in zip(times, place(times, times * 0 + levels[0]), strict=True):
                numerals.append(_numeral(tick, (x, corner[1] - 0.04), anchor=(0.5, 1)))
            for tick, (_, y) in zip(levels, place(levels * 0, levels), strict=True):
                numerals.append(_numeral(tick, (corner[0] - 0.04, y), anchor=(1, 0.5)))
            marks.add(groups, log, place)
            if not log:
                ax.text(corner[0], corner[1] + 1.07 * _PANEL[1], title, fontsize=8, weight="bold")
    ax.add_collection(LineCollection(frames, colors=style.MUTED, linewidths=0.6))
    marks.draw(ax, looks, size=2.8)
    ax.add_collection(PathCollection(numerals, facecolors=style.INK, linewidths=0), autolim=False)
    time, concentration = _titles(result)
    against = f"{concentration} against {time[0].lower()}{time[1:]}"
    ax.text(size[0] / 2, _FOOT - 0.15, against, ha="center", fontsize=9)
    if len(looks) > 1:
        ax.legend(*_legend(looks), loc="lower center", ncols=4, borderaxespad=0, fontsize=8)
    return ax


def _numeral(value: float, point: tuple[float, float], anchor: tuple[float, float]) -> Path:
    """A tick's label as an outline, which draws far faster than text."""
    outline = _outline(f"{value:.6g}")
    low, high = outline.vertices.min(axis=0), outline.vertices.max(axis=0)
    inches = min(1 / 72, 0.85 * _CORNER[0] / (high - low)[0])  # a long one shrinks to its margin
    return Path((outline.vertices - low - (high - low) * anchor) * inches + point, outline.codes)


@cache
def _outline(text: str) -> Any:
    return TextPath((0, 0), text, size=7)


def _sheet_ticks(result: NcaResult) -> dict[str, Array]:
    """Three or four round values on each scale, of which the first and last are its ends."""
    samples = result.samples
    found = samples["concentration"][samples["concentration"] > 0]
    found = found if len(found) else pd.Series([1.0])
    low, high = np.floor(np.log10(found.min())), np.floor(np.log10(found.max())) + 1
    step = np.ceil((high - low) / 3)
    locator = MaxNLocator(3, steps=[1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])
    return {
        "time": np.array(locator.tick_values(0, samples["time"].max() or 1)),
        "linear": np.array(locator.tick_values(0, found.max())),
        "log": 10 ** np.arange(high, low - step, -step)[::-1],
    }
