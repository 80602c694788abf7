"""How a plan's power depends on the size of the study, the CV and the true ratio."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from belib.checks import MOST_SUBJECTS
from belib.errors import Refusal
from belib.planning.designs import DESIGNS
from belib.planning.sample_size import SampleSize, assumptions, power_of
from belib.plots import style
from belib.results import percent

# The multiples of the SD that the figure draws, each with its line.
_DASHES = {0.8: "--", 1.0: "-", 1.25: ":"}


def draw(plans: Sequence[SampleSize], ax: Axes | None) -> Axes | list[Axes]:
    """Power against the size and, unless one ``ax`` is given, against the ratio."""
    if len(plans) > 1 or np.ndim(plans[0].n):
        raise Refusal.option("Draw one plan at a time, made from single numbers.")
    if ax is not None:
        return _by_size(ax, plans[0])
    left, right = style.panels(2, sharey=True)
    _by_ratio(right, plans[0]).label_outer()
    return [_by_size(left, plans[0]), right]


def _by_size(ax: Axes, plan: SampleSize) -> Axes:
    step = len(DESIGNS[plan.design].sequences)
    n = step * np.ceil(np.linspace(0.2, 1.5, 19) ** 2 * plan.n / step)
    n = np.union1d(n[(n >= 2 * step) & (n <= MOST_SUBJECTS)], [plan.n])
    for spread, dashes in _DASHES.items():
        label = f"CV {percent(assumptions(plan, spread)['cv'], 0)}"
        ax.plot(n, power_of(plan, n, spread), dashes, color="C4", label=label)
    ax.set_xlabel("Evaluable subjects")
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.legend(loc="best")
    return _mark(ax, plan, plan.n)


def _by_ratio(ax: Axes, plan: SampleSize) -> Axes:
    ratios = np.geomspace(plan.limits.low / 1.04, min(plan.limits.high * 1.04, 9.9), 41)
    ratios = np.union1d(ratios, [plan.ratio])
    ax.plot(ratios, power_of(plan, plan.n, ratio=ratios), color="C4")
    ax.set_xlabel(f"True ratio, with {plan.n:,} subjects")
    return style.ratio_axis(_mark(ax, plan, plan.ratio), plan.limits)


def _mark(ax: Axes, plan: SampleSize, x: float) -> Axes:
    ax.axhline(plan.target, color=style.MUTED, linewidth=1, zorder=1)
    ax.plot(x, power_of(plan, plan.n), "o", color=style.INK, zorder=3)
    ax.set(ylabel="Power", ylim=(0, 1.03))
    return style.percent_axis(ax)
