"""Confidence intervals of ratios, against their limits."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from belib.plots import style
from belib.results import Estimated, Interval, percent, percent_range


def draw(
    results: Sequence[Estimated], ax: Axes | None, *, labels: Sequence[str] | None = None
) -> Axes:
    """A row for each result, with its own limits."""
    ax = ax or style.panels(height=0.9 + 0.45 * len(results))[0]
    labels = labels or [style.drawable(r.label, r.endpoint) for r in results]
    rows = [(label, r.ratio, r.ci, r.outcome) for label, r in zip(labels, results, strict=True)]
    shared = len({result.limits for result in results}) == 1
    for position, result in enumerate([] if shared else results):
        ax.vlines(result.limits or (), position - 0.4, position + 0.4, **style.LIMIT)
    return intervals(ax, rows, results[0].limits if shared else None)


def intervals(
    ax: Axes, rows: Sequence[tuple[str, float, Interval, str]], limits: Interval | None
) -> Axes:
    """A row for each label, ratio, interval and outcome. The outcome may be empty."""
    for position, (_, ratio, ci, outcome) in enumerate(rows):
        look = style.OUTCOMES[outcome]
        ax.plot(ci, [position] * 2, color=look["color"], linewidth=3, solid_capstyle="butt")
        ax.plot(ratio, position, markersize=9, **look)
        ax.annotate(
            f"{percent(ratio)} ({percent_range(ci)})  {outcome.removeprefix('is ')}",
            (1.02, position),
            xycoords=("axes fraction", "data"),
            va="center",
            fontsize="small",
        )
    ax.set_yticks(range(len(rows)), [style.literal(label) for label, *_ in rows])
    ax.set(ylim=(len(rows) - 0.4, -0.6), xlabel="Test / reference")
    ax.grid(False)
    return style.ratio_axis(ax, limits)
