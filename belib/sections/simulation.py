"""The simulated type I error of each analysis of a study."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from belib.errors import Refusal
from belib.methods.simulation.risks import StudyRisks
from belib.sections import style


def draw(results: Sequence[StudyRisks], ax: Axes | None = None) -> list[Axes]:
    """A panel for each result. The band reaches two Monte Carlo standard errors from alpha."""
    if ax is not None:
        raise Refusal.option("This figure makes its own panels. Leave out ax.")
    height = 1.1 + 0.24 * len(results[0].rates)
    axes = style.panels(len(results), height=height, sharex=True, sharey=True)
    right = 0.0
    for ax, risks in zip(axes, results, strict=True):
        rates = risks.rate_table()["Type I error"]
        for place, rate in enumerate(rates):
            look = style.OUTCOMES["fails" if rate > risks.clear_excess else ""]
            ax.plot(rate, place, markersize=7, clip_on=False, **look)
        band = [risks.alpha + side * risks.error_of_rate for side in (-2, 2)]
        ax.axvspan(*band, color=style.MUTED, alpha=0.2, linewidth=0, zorder=0)
        ax.axvline(risks.alpha, **style.LIMIT, zorder=1)
        right = max(right, risks.clear_excess, rates.max())
        ax.set_yticks(range(len(rates)), rates.index)
        ax.set(xlim=(0, 1.15 * right), ylim=(len(rates) - 0.5, -0.5), xlabel="Type I error")
        ax.set_title(style.literal(risks.endpoint))
        style.percent_axis(ax, "x")
    return axes
