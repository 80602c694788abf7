"""Figures of posteriors: one ratio, two ratios together, and the chains behind them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from belib.bayes.crossover.result import BayesResult
from belib.bayes.layout import DELTA
from belib.bayes.multivariate.prior import inside
from belib.bayes.multivariate.result import MultivariateResult
from belib.bayes.notices import probability_text
from belib.checks import check_flag
from belib.errors import Refusal
from belib.plots import average, style

_POINTS_SHOWN = 2000
_TRACE_CHAINS, _TRACE_DRAWS = 3, 150


def draw(
    results: Sequence[Any],
    ax: Axes | None,
    *,
    labels: Sequence[str] | None = None,
    traces: bool = False,
) -> Axes | list[Axes]:
    """A panel for each posterior. Labelled results of ``bayes_be`` become rows of intervals."""
    if len({result.analysis for result in results}) > 1:
        raise Refusal.option("Draw the results of bayes_be and of multivariate_be separately.")
    if isinstance(results[0], BayesResult):
        if labels:
            return _intervals(ax, results, labels)
        axes = style.panels(len(results), ax, height=2.9)
        for panel, result in zip(axes, results, strict=True):
            _density(panel, result)
    elif check_flag("traces", traces):
        shown = [(result, k) for result in results for k in range(len(result.endpoints))]
        axes = style.panels(len(shown), ax, height=2.4)
        for panel, (result, index) in zip(axes, shown, strict=True):
            _traces(panel, result, index)
    else:
        shown = [(result, k) for result in results for k in range(1, len(result.endpoints))]
        axes = style.panels(len(shown), ax, height=3.8)
        for panel, (result, index) in zip(axes, shown, strict=True):
            _cloud(panel, result, index)
    return axes


def _density(ax: Axes, result: BayesResult) -> None:
    """The posterior density of the log ratio, shaded within the limits and beyond them."""
    delta, (low, high) = result.posterior[DELTA], np.log(result.limits)
    bulk = np.linspace(delta.quantile(0.001), delta.quantile(0.999), 200)
    span = np.linspace(min(bulk[0], 1.3 * low), max(bulk[-1], 1.3 * high), 100)
    x = np.unique([*bulk, *span, low, high])
    ratios, density = np.exp(x), delta.density(x)
    regions = (
        ("below", result.probability_below, x <= low, style.FAIL),
        ("within", result.probability, (low <= x) & (x <= high), style.MUTED),
        ("above", result.probability_above, x >= high, style.FAIL),
    )
    for _, _, region, colour in regions:
        ax.fill_between(ratios[region], density[region], color=colour, alpha=0.55, linewidth=0)
    ax.plot(ratios, density, color=style.INK, linewidth=1.2)
    shares = ",  ".join(f"{name} {probability_text(p)}" for name, p, _, _ in regions)
    ax.set(xlabel=f"Test / reference\n{shares}", ylabel="Posterior density", yticks=[])
    ax.set(ylim=(0, None), xlim=ratios[[0, -1]], title=style.literal(result.tost.label))
    style.ratio_axis(ax, result.limits)


def _intervals(ax: Axes | None, results: Sequence[BayesResult], labels: Sequence[str]) -> Axes:
    """Credible intervals, each labelled with its probability within the limits."""
    rows = [
        (f"{label}: {probability_text(result.probability)}", result.ratio, result.ci, "")
        for label, result in zip(labels, results, strict=True)
    ]
    (ax,) = style.panels(1, ax, height=1 + 0.32 * len(results))
    return average.intervals(ax, rows, results[0].limits)


def _cloud(ax: Axes, result: MultivariateResult, index: int) -> None:
    """Draws of the first ratio and one other, against the square of the limits."""
    draws = result.samples[..., [0, index]].reshape(-1, 2)
    draws = draws[:: max(1, len(draws) // _POINTS_SHOWN)]
    both = inside(draws, result.limits).all(axis=1)
    for shown, colour in ((both, style.MUTED), (~both, style.FAIL)):
        ax.plot(*np.exp(draws[shown]).T, ".", color=colour, markersize=3, alpha=0.5)
    across, up = (style.literal(f"Ratio of {result.tost[k].label}") for k in (0, index))
    ax.set(xlabel=across, ylabel=up)
    style.ratio_axis(style.ratio_axis(ax, result.limits, "x"), result.limits, "y")
    ends = [*ax.get_xlim(), *ax.get_ylim()]
    ax.set(xlim=(min(ends), max(ends)), ylim=(min(ends), max(ends)), box_aspect=1)


def _traces(ax: Axes, result: MultivariateResult, index: int) -> None:
    """The first draws of one ratio, in a few of the chains."""
    ax.plot(np.exp(result.samples[:_TRACE_CHAINS, :_TRACE_DRAWS, index].T), linewidth=0.7)
    ax.set(xlabel="Draw after the warm-up", ylabel="Test / reference")
    ax.set_title(style.literal(result.tost[index].label))
    style.ratio_axis(ax, None, "y")
