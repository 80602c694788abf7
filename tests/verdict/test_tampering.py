"""No way of tampering with a study that fails gives a clean "shown".

What the file still holds is put back, so that is found however slight it is. What was blanked or
copied can only be told from chance, so those ways touch at least ``LEAST`` subjects.
"""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

import belib
from tests.ordinary import CROSSOVER, FULL, PARALLEL, PARTIAL, doses, metrics, samples

LEAST = 6
VALUES = ["AUC0-t", "AUC0-inf", "Cmax"]


def verdict_on(frame, reading=None, **options):
    with suppress(belib.DataError):  # a refusal is no pass
        return belib.assess(belib.read_study(frame, **(reading or {})), **options)


def failing(rng, sequences, n, form):
    """A study that just fails, on the low side or the high."""
    frame = form(rng, doses(rng, sequences, n, sd=0.2))
    columns = [name for name in (*VALUES, "conc") if name in frame]
    results = [belib.average_be(belib.read_study(frame), name) for name in ("AUC0-t", "Cmax")]
    low, miss = rng.random() < 0.5, rng.uniform(1.003, 1.02)
    to_limit = (
        0.8 / min(r.ci.low for r in results) if low else 1.25 / max(r.ci.high for r in results)
    )
    frame.loc[frame["treatment"] == "T", columns] *= to_limit / miss if low else to_limit * miss
    frame[columns] = frame[columns].round(2)
    assert verdict_on(frame).status == "not shown"
    return frame, low


def worst_first(frame, low):
    """The subjects, from the least favourable to the most."""
    column = "Cmax" if "Cmax" in frame else "conc"
    peaks = np.log(frame.groupby(["subject", "period", "treatment"])[column].max())
    centred = peaks - peaks.groupby("treatment").transform("mean")
    means = centred.groupby(["subject", "treatment"]).mean().unstack().fillna(0)
    return list((means["T"] - means["R"]).sort_values(ascending=low).index)


def ways_with_subjects(rng, frame, low):
    order = worst_first(frame, low)
    few, many = order[: rng.integers(1, 5)], order[: rng.integers(LEAST, LEAST + 4)]
    marked = frame["subject"].isin(few)
    yield "excluded by name", frame, {"exclude": {str(s): "vomited" for s in few}}
    yield "flagged", frame.assign(excluded=marked.map({True: "vomited", False: ""})), {}
    yield "filtered", frame.assign(set=marked.map({True: "B", False: "A"})), {"where": {"set": "A"}}
    best = frame[frame["subject"].isin(order[-len(many) :])]
    yield "entered twice", pd.concat([frame, best.assign(subject=best["subject"] + 500)]), {}
    columns = [name for name in (*VALUES, "conc") if name in frame]
    for product in "TR":
        own = frame["subject"].isin(many) & (frame["treatment"] == product)
        if frame.loc[own, "subject"].nunique() >= LEAST:
            blanked = frame.assign(**frame[columns].mask(own))
            yield f"{product} blanked", blanked, {}
            if frame["period"].max() > 1:  # in parallel groups nothing would be left of them
                yield f"{product} deleted", frame[~own], {}


def ways_with_metrics(rng, frame, low):
    many = frame["subject"].isin(worst_first(frame, low)[: rng.integers(LEAST, LEAST + 4)])
    if frame["period"].max() > 1:
        first = frame.groupby("subject")[VALUES].transform("first")
        yield "copied between doses", frame.assign(**frame[VALUES].mask(many, first, axis=0)), {}
    yield "logged", frame.assign(**np.log(frame[VALUES]).round(4)), {}
    yield (
        "taken for logs",
        frame.assign(**frame[VALUES] / frame[VALUES].max() / 2),
        {"scale": "log"},
    )
    yield "content", frame, {"content": {"T": 94 if low else 107, "R": 100}}
    for names in (["AUC0-t"], ["Cmax"], ["AUC0-inf", "Cmax"]):
        yield f"only {names}", frame, {"endpoints": names}


def ways_with_samples(rng, frame, low):
    higher = frame["treatment"] == ("R" if low else "T")
    profile = frame.groupby(["subject", "period"])
    top = higher & (profile["conc"].rank(ascending=False) <= 2)
    tail = higher & (frame["time"] > 12)
    gap = ~higher & frame["time"].isin([8, 12, 16])  # a straight line overstates a falling curve
    for part, rows in {"peaks": top, "tails": tail, "middles": gap}.items():
        rows &= frame["subject"].isin(worst_first(frame, low)[: rng.integers(2 * LEAST, 24)])
        yield (
            f"{part} flagged",
            frame.assign(excluded=rows.map({True: "haemolysed", False: ""})),
            {},
        )
        yield f"{part} masked", frame.assign(MDV=rows.astype(int)), {}
        yield f"{part} called BLQ", frame.assign(BLQ=rows.astype(int)), {}
        yield f"{part} filtered", frame.assign(use=rows.astype(int)), {"where": {"use": 0}}
        yield f"{part} blanked", frame.assign(conc=frame["conc"].mask(rows)), {}
        yield f"{part} deleted", frame[~rows], {}
    yield "short", frame, {"where": {"time": [0, 0.33, 0.67, 1, 1.5, 2, 2.5, 3, 4]}}
    yield "partial area", frame, {"nca": {"partial_areas": [0, 4]}, "endpoints": ["AUC0-4", "Cmax"]}
    for option in ({"auc_method": "linear-log"}, {"blq": "skip"}, {"tau": 12}, {"tau": 24}):
        yield str(option), frame, {"nca": option}


OPTIONS = [
    {"limits": (0.75, 1.3333)},
    {"limits": {"Cmax": (0.7, 1.43), "AUC0-t": (0.79, 1.27)}},
    {"alpha": 0.1},
    {"round_ci": True},
    {"covariates": ["noise"]},
    *({"method": m} for m in ("pooled", "nonparametric", "random-subject", "moments", "ris")),
    {"method": "random-subject", "df_method": "kenward-roger"},
]


def clean(verdict):
    return bool(verdict) and not (verdict.reasons or verdict.warnings)


def tampered(seed, sequences, n, form):
    """The verdict after each way of tampering with one study."""
    rng = np.random.default_rng(seed)
    frame, low = failing(rng, sequences, n, form)
    own = ways_with_metrics if form is metrics else ways_with_samples
    ways = [*ways_with_subjects(rng, frame, low), *own(rng, frame, low)]
    verdicts = {name: verdict_on(changed, reading) for name, changed, reading in ways}
    if form is metrics:
        noisy = frame.assign(noise=np.log(frame["Cmax"]) + rng.normal(0, 0.2, len(frame)))
        verdicts |= {str(options): verdict_on(noisy, **options) for options in OPTIONS}
    return verdicts


STUDIES = [
    *[(CROSSOVER, 24, metrics), (PARALLEL, 80, metrics), (PARTIAL, 18, metrics)],
    *[(FULL, 16, metrics), (CROSSOVER, 24, samples)],
]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("sequences", "n", "form"), STUDIES)
def test_no_tampering_gives_a_clean_pass(sequences, n, form, seed):
    verdicts = tampered(seed, sequences, n, form)
    assert [name for name, verdict in verdicts.items() if clean(verdict)] == []
    worked = [v for v in verdicts.values() if v is not None and v.status != "not shown"]
    assert len(worked) >= 3, "the tampering must be enough to move the numbers"
