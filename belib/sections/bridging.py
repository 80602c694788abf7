"""Two populations: the interval of their ratio, and their values against each covariate."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from belib.errors import Refusal, check_choice
from belib.methods.bridging.result import BridgingResult
from belib.methods.samples import Samples, Slope
from belib.sections import style
from belib.sections.figures import draw_intervals


def draw(
    results: Sequence[BridgingResult],
    ax: Axes | None,
    *,
    labels: Sequence[str] | None = None,
    kind: str = "intervals",
) -> Axes | list[Axes]:
    """A row for each result's ratio, or a panel for each of its covariates."""
    check_choice("kind of figure", kind, ("intervals", "covariates"))
    if kind == "intervals":
        return _intervals(results, ax, labels)
    fitted = [(r.samples, slope) for r in results if r.samples for slope in r.slopes]
    if not fitted:
        raise Refusal.option("No covariate was adjusted for, so there is none to draw.")
    return style.each(_against_covariate, fitted, ax)


def _intervals(
    results: Sequence[BridgingResult], ax: Axes | None, labels: Sequence[str] | None
) -> Axes:
    if len({result.populations for result in results}) > 1:
        return draw_intervals(results, ax, labels=labels)
    ax = draw_intervals(results, ax, labels=labels or [result.endpoint for result in results])
    test, reference = results[0].populations
    ax.set_xlabel(style.legible(f"{test} / {reference}", "Test / reference"))
    return ax


def _against_covariate(ax: Axes, samples: Samples, slope: Slope) -> None:
    """The values, with the common slope through each population's centre."""
    covariate, analysed = samples.covariates[slope.covariate], samples.analysed
    span = np.array([covariate.min(), covariate.max()])
    for name, role, own, look in (
        (samples.names[1], "Reference", ~samples.in_test, style.REFERENCE),
        (samples.names[0], "Test", samples.in_test, style.TEST),
    ):
        x, y = covariate[own], analysed.data["value"][own]
        opacity = float(np.clip(5 / np.sqrt(len(x)), 0.15, 0.9))
        ax.plot(x, y, linestyle="", alpha=opacity, label=style.legible(name, role), **look)
        line = np.log(y).mean() + slope.common * (span - x.mean())
        ax.plot(span, np.exp(line), color=look["color"], linewidth=1.4)
    if covariate.isin([0, 1]).all():
        ax.set_xticks([0, 1])
    ax.set_xlabel(style.literal(slope.covariate))
    ax.set_ylabel(style.literal(style.with_unit(analysed.endpoint, analysed.unit)))
    ax.legend(handletextpad=0)
    style.log_axis(ax)
