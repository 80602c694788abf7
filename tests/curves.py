"""Made-up studies whose values are easy to tamper with, as metrics and as concentrations."""

import numpy as np
import pandas as pd

TIMES = (0, 0.5, 1, 2, 4, 8, 12, 24, 48, 72, 96)
REPLICATE = ("RTRT", "TRTR")


def metrics(columns, sequences=("RT", "TR"), sd=0.1, n=24):
    """Equal products, with a column of values near 100 under each of these names."""
    rng, rows = np.random.default_rng(1), []
    for subject in range(n):
        sequence, level = sequences[subject % len(sequences)], rng.normal(0, 0.3)
        for period, code in enumerate(sequence, 1):
            values = [100 * np.exp(level + rng.normal(0, sd)) for _ in columns]
            rows.append((subject + 1, sequence, period, code, *values))
    return pd.DataFrame(rows, columns=["subject", "sequence", "period", "treatment", *columns])


def curves(times=TIMES, **design):
    """The same subjects, with one-compartment curves."""
    rows = metrics(["level"], **design).merge(pd.Series(times, name="time"), how="cross")
    shape = np.exp(-0.06 * rows["time"]) - np.exp(-1.5 * rows["time"])
    return rows.assign(conc=rows.pop("level") * shape)


def spoilt_curves():
    """Curves with one profile that ``nca`` leaves out for each of its reasons."""
    rows = curves(TIMES[:-2]).assign(excluded="")

    def of(subject):
        return (rows["subject"] == subject) & (rows["period"] == 2)

    rows.loc[of(1), "conc"] = 0.0
    rows.loc[of(2) & (rows["time"] == 0), "conc"] = 20.0
    rows.loc[of(3) & (rows["time"] > 0), "conc"] = np.nan
    rows.loc[of(4), "conc"] = rows.loc[of(4), "time"]  # it never falls
    rows.loc[of(5), "conc"] = 50 * np.exp(-0.06 * rows.loc[of(5), "time"])  # it never rises
    rows.loc[of(6), "excluded"] = "vomited"
    rows.loc[of(7) & (rows["time"] <= 1), "conc"] = 0.0
    return rows
