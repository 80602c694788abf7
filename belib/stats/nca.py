"""The arithmetic of one concentration–time profile: areas, and the terminal slope.

Times rise strictly from 0, and a value below the limit of quantification is 0. A profile is so
short that plain loops are several times as fast as NumPy.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

Values = Sequence[float]

AUC_METHODS = {"linear": "linear trapezoids", "linear-log": "linear-up/log-down trapezoids"}
TERMINAL_POINTS = 3
# Adjusted R² values this close count as tied, and the longer fit wins.
R2_TIE = 1e-4


class Terminal(NamedTuple):
    """The line ln C = intercept − lambda_z·t through the end of a profile; NaN if there is none."""

    lambda_z: float = math.nan
    intercept: float = math.nan
    r2_adjusted: float = math.nan
    points: int = 0
    start: float = math.nan
    end: float = math.nan


def _decay_rate(left: float, right: float, width: float, method: str) -> float:
    """The exponential rate between two samples, or 0 if a straight line joins them."""
    return math.log(left / right) / width if method == "linear-log" and 0 < right < left else 0


def _decay_area(start: float, rate: float, elapsed: float) -> float:
    return -start * math.expm1(-rate * elapsed) / rate if rate else start * elapsed


def _area_to(
    time: Values, concentration: Values, end: float, method: str, lambda_z: float
) -> float:
    area = 0.0
    for (start, left), (stop, right) in pairwise(zip(time, concentration, strict=True)):
        if start >= end:
            return area
        width, elapsed = stop - start, min(stop, end) - start
        if rate := _decay_rate(left, right, width, method):
            area += _decay_area(left, rate, elapsed)
        else:
            area += elapsed * (left + (right - left) / width * elapsed / 2)
    if end > time[-1] and concentration[-1] > 0:
        area += _decay_area(concentration[-1], lambda_z, end - time[-1])
    return area


def partial_area(
    time: Values, concentration: Values, span: tuple[float, float], method: str, lambda_z: float
) -> float:
    """The area over a span of time. Past the last sample the curve decays at ``lambda_z``."""
    before, total = (_area_to(time, concentration, end, method, lambda_z) for end in span)
    return total - before


def concentration_at(
    time: Values, concentration: Values, moment: float, method: str, lambda_z: float
) -> float:
    """The height at one moment of the curve that ``partial_area`` integrates."""
    at = bisect_right(time, moment) - 1
    left, elapsed = concentration[at], moment - time[at]
    if at == len(time) - 1:
        return left * math.exp(-lambda_z * elapsed) if left and elapsed else left
    right, width = concentration[at + 1], time[at + 1] - time[at]
    if rate := _decay_rate(left, right, width, method):
        return left * math.exp(-rate * elapsed)
    return left + (right - left) / width * elapsed


def terminal_fits(time: Values, concentration: Values) -> list[Terminal]:
    """The least-squares lines through the last 3, 4, ... of these quantifiable samples."""
    fits = []
    # Running sums, taken backwards and measured from the last sample, give every fit in one pass.
    sx = sy = sxx = sxy = syy = 0.0
    for n in range(1, len(time) + 1):
        x, y = time[-n] - time[-1], math.log(concentration[-n] / concentration[-1])
        sx, sy, sxx, sxy, syy = sx + x, sy + y, sxx + x * x, sxy + x * y, syy + y * y
        if n < TERMINAL_POINTS:
            continue
        covariation, total = sxy - sx * sy / n, syy - sy * sy / n
        slope = covariation / (sxx - sx * sx / n)
        r2 = slope * covariation / total if total > 0 else 0
        intercept = math.log(concentration[-1]) + (sy - slope * sx) / n - slope * time[-1]
        adjusted = 1 - (1 - r2) * (n - 1) / (n - 2)
        fits.append(Terminal(-slope, intercept, adjusted, n, time[-n], time[-1]))
    return fits


def terminal_phase(time: Values, concentration: Values, *, whole: bool = False) -> Terminal:
    """The falling line through the last of these quantifiable samples with the best adjusted R².

    With ``whole``, the line must pass through them all.
    """
    fits = terminal_fits(time, concentration)
    falling = [fit for fit in (fits[-1:] if whole else fits) if fit.lambda_z > 0]
    if not falling:
        return Terminal()
    best = max(fit.r2_adjusted for fit in falling)
    return [fit for fit in falling if fit.r2_adjusted > best - R2_TIE][-1]
