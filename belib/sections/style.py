"""The one look of the book's figures: a colour for each role, and the axes that recur."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, Literal

import matplotlib.pyplot as plt
from matplotlib.axes import Axes
from matplotlib.font_manager import findfont, get_font
from matplotlib.ticker import FuncFormatter, Locator, LogLocator, MaxNLocator, NullLocator

from belib.errors import Refusal
from belib.stats import design

STYLE = "belib.book"

TEST: dict[str, Any] = {"color": "#D55E00", "marker": "^"}
REFERENCE: dict[str, Any] = {"color": "#0072B2", "marker": "o"}
PRODUCTS = {design.REFERENCE: ("Reference", REFERENCE), design.TEST: ("Test", TEST)}
PASS = "#009E73"
FAIL = "#882255"
WITHHELD = "#B07500"
INK = "#333333"
MUTED = "#999999"
LIMIT: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 1}
OUTCOMES: dict[str, dict[str, Any]] = {
    "passes": {"color": PASS, "marker": "o"},
    "fails": {"color": FAIL, "marker": "X"},
    "is withheld": {"color": WITHHELD, "marker": "s"},
    "is undecided": {"color": WITHHELD, "marker": "D"},
    "": {"color": INK, "marker": "o"},
}

# For series that have no look of their own, in step with the colours C4, C5, ...
MARKERS = "osD^vPX<>*"

Axis = Literal["x", "y"]

# In order of preference: a tick is drawn if its label has room beside those before it.
_RATIO_TICKS = (1, 0.8, 1.25, 0.5, 2, 0.25, 4, 0.1, 10, 0.9, 1.1, 0.65, 1.5, 0.01, 100, 0.95, 1.05)
_LABEL_INCHES = {"x": 0.56, "y": 0.21}


class _RatioLocator(Locator):
    """Chooses its ticks when the figure is drawn, once the length of the axis is known."""

    def __init__(self, ax: Axes, axis: Axis) -> None:
        self._ax, self._direction = ax, axis

    def __call__(self) -> list[float]:
        ax, across = self._ax, self._direction == "x"
        low, high = sorted(ax.get_xlim() if across else ax.get_ylim())
        inches = (ax.bbox.width if across else ax.bbox.height) / ax.figure.dpi
        least_gap = math.log(high / low) * _LABEL_INCHES[self._direction] / inches
        ticks: list[float] = []
        for tick in _RATIO_TICKS:
            if low <= tick <= high and all(abs(math.log(tick / t)) >= least_gap for t in ticks):
                ticks.append(tick)
        return sorted(ticks)


def literal(text: object) -> str:
    """Make a user's text safe as a label: Matplotlib reads dollar signs as mathematics."""
    signs = (sign if _can_draw(sign) else "?" for sign in str(text))
    return "".join(signs).replace("$", r"\$")


def legible(text: object, fallback: str) -> str:
    """A user's text as a label, or ``fallback`` if the font lacks some of its characters."""
    return literal(drawable(text, fallback))


def drawable(text: object, fallback: str) -> str:
    """As ``legible``, for a function that calls ``literal`` itself."""
    return str(text) if all(map(_can_draw, str(text))) else fallback


def with_unit(title: str, unit: str) -> str:
    """``Time (h)``, or the title alone if there is no unit."""
    return f"{title} ({unit})" if unit else title


@cache
def _can_draw(sign: str) -> bool:
    return sign.isspace() or get_font(findfont("DejaVu Sans")).get_char_index(ord(sign)) > 0


def panels(
    count: int = 1, ax: Axes | None = None, *, columns: int = 2, height: float = 3.4, **options: Any
) -> list[Axes]:
    """The user's ``ax``, or else a figure as wide as the page. Options go to ``plt.subplots``."""
    if ax is not None:
        if count > 1:
            raise Refusal.option(
                f"This figure has {count} panels, so it cannot be drawn in ax. Omit ax."
            )
        return [ax]
    columns = min(columns, count)
    rows = -(-count // columns)
    size = (plt.rcParams["figure.figsize"][0], height * rows)
    _, grid = plt.subplots(rows, columns, figsize=size, squeeze=False, **options)
    for spare in grid.flat[count:]:
        spare.remove()
    return list(grid.flat[:count])


def each(
    draw: Callable[..., object], items: Sequence[Any], ax: Axes | None = None, **layout: Any
) -> list[Axes]:
    """``panels``, with ``draw(panel, item)`` called for each item. A tuple is several arguments."""
    axes = panels(len(items), ax, **layout)
    for panel, item in zip(axes, items, strict=True):
        draw(panel, *(item if isinstance(item, tuple) else [item]))
    return axes


def log_axis(ax: Axes, axis: Axis = "y") -> Axes:
    """Make an axis logarithmic, labelled in plain numbers. Call it after plotting."""
    ax.set(**{f"{axis}scale": "log"})
    scale = ax.xaxis if axis == "x" else ax.yaxis
    low, high = sorted(scale.get_view_interval())
    decades = LogLocator(subs=(1,) if high / low > 200 else (1, 2, 5))
    scale.set_major_locator(decades if high / low > 8 else MaxNLocator(5, steps=[1, 2, 5, 10]))
    scale.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.7g}"))
    scale.set_minor_locator(NullLocator())
    return ax


def percent_axis(ax: Axes, axis: Axis = "y") -> Axes:
    """Label an axis of fractions as percentages."""
    (ax.xaxis if axis == "x" else ax.yaxis).set_major_formatter(FuncFormatter(_as_percent))
    return ax


def ratio_axis(ax: Axes, limits: tuple[float, float] | None, axis: Axis = "x") -> Axes:
    """Show ratios on a log axis, in percent, with the limits drawn. Call it after plotting."""
    scale, line = (ax.xaxis, ax.axvline) if axis == "x" else (ax.yaxis, ax.axhline)
    line(1, color=MUTED, linewidth=0.8, zorder=1)
    for limit in limits or ():
        line(limit, **LIMIT, zorder=1)
    log_axis(ax, axis)
    scale.set_major_locator(_RatioLocator(ax, axis))
    scale.set_major_formatter(FuncFormatter(_as_percent))
    return ax


def _as_percent(value: float, _position: int) -> str:
    return f"{round(100 * value, 8):zg}%".replace("-", "−")
