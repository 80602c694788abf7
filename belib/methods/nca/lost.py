"""The samples that a profile lacks, and what they would likely have been."""

from functools import cache

import numpy as np
import pandas as pd

from belib.methods.nca.metrics import HIGH
from belib.results import Array

# The schedule is the longest that this share of the profiles follow.
_ON_SCHEDULE = 0.3
# A sample whose neighbour has this share of Cmax may itself have been the peak. It is then taken to
# be as high as in one profile in fifty, and elsewhere as in the median profile.
_NEAR_PEAK, _IF_NEAR, _ELSEWHERE = 0.8, 0.98, 0.5


def schedule_of(samples: pd.DataFrame) -> Array:
    """The planned times. A profile may lack their rows, or have only its actual times."""
    sizes = np.bincount(samples["profile"])
    full = int(np.quantile(sizes[sizes > 0], 1 - _ON_SCHEDULE, method="higher"))
    times = samples["nominal_time"].to_numpy()[sizes[samples["profile"]] == full]
    return np.median(np.sort(times.reshape(-1, full)), axis=0)


def likely_samples(samples: pd.DataFrame, holed: Array) -> pd.DataFrame:
    """A row for each scheduled sample that has no value, or is a zero in a ``holed`` profile.

    Its concentration is to the higher of its neighbours as it is in the other profiles.
    ``beside_peak`` says whether one of those neighbours is the highest sample.
    """
    schedule, profile = schedule_of(samples), samples["profile"].to_numpy()
    slot = np.searchsorted((schedule[1:] + schedule[:-1]) / 2, samples["nominal_time"])
    measured = samples["concentration"].notna().to_numpy()
    levels = np.full((len(holed), len(schedule)), np.nan)
    levels[profile[measured], slot[measured]] = samples["concentration"][measured]
    times = np.tile(schedule, (len(holed), 1))
    times[profile, slot] = samples["time"]
    known = np.nan_to_num(levels) * (schedule >= 0)
    high = (known > HIGH * known.max(axis=1, keepdims=True)).cumsum(axis=1)
    holes = holed[:, None] & (levels == 0) & (high > 0) & (high < high[:, -1:])
    levels[holes] = np.nan
    short = np.bincount(profile[measured], minlength=len(holed)) < len(schedule)

    @cache
    def factor(at: int, neighbours: tuple[int, ...], quantile: float) -> float:
        higher = levels[:, neighbours].max(axis=1)
        telling = (higher > 0) & ~np.isnan(levels[:, at])
        ratios = levels[telling, at] / higher[telling]
        return float(np.quantile(ratios, quantile)) if len(ratios) else np.nan

    rows = []
    for own in np.flatnonzero((short | holed) & known.any(axis=1)):
        taken = np.flatnonzero(~np.isnan(levels[own]))
        for at in np.flatnonzero(np.isnan(levels[own]) & (schedule > 0)):
            near = (*taken[taken < at][-1:], *taken[taken > at][:1])
            higher, beside = levels[own, near].max(), known[own].argmax() in near
            quantile = _IF_NEAR if higher >= _NEAR_PEAK * known[own].max() else _ELSEWHERE
            level = higher * factor(at, near, quantile)
            rows.append((own, times[own, at], schedule[at], level, beside and not holes[own, at]))
    columns = {**samples.dtypes, "beside_peak": bool}
    return pd.DataFrame(rows, columns=list(columns)).astype(columns)
