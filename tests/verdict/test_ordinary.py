"""A warning must be rare enough to be read: few well-run studies that pass may carry one."""

import numpy as np
import pandas as pd
import pytest

import belib
from tests.ordinary import CROSSOVER, FULL, PARALLEL, PARTIAL, doses, metrics, samples

# The sequences, the subjects for about 90% power, the SD of the logs, and the form of the file.
KINDS = [
    (CROSSOVER, 28, 0.18, samples),
    (CROSSOVER, 36, 0.22, metrics),
    (CROSSOVER, 18, 0.14, samples),
    (PARALLEL, 90, 0.15, samples),
    (PARTIAL, 42, 0.33, metrics),
    (FULL, 30, 0.33, metrics),
]


def in_one_stage(rng, sequences, n, sd, form):
    given = doses(
        rng, sequences, n, ratio=rng.uniform(0.95, 1.05), sd=sd, leaving=rng.integers(n // 9)
    )
    study = belib.read_study(form(rng, given))
    if sequences in (PARTIAL, FULL):
        return belib.assess(study, str(rng.choice(["ema", "fda"])), "highly-variable")
    return belib.assess(study, str(rng.choice(["ich", "ema", "fda"])))


def in_two_stages(rng):
    """The second stage has what the first asks for, and perhaps two to spare."""
    method = str(rng.choice(["potvin-b", "potvin-c", "pocock"]))
    first = metrics(rng, doses(rng, CROSSOVER, 18, sd=0.2)).assign(stage=1)
    verdict = belib.judge(belib.read_study(first), belib.two_stage_be, method=method)
    if not (asked := verdict["Cmax"].study_n2):
        return verdict
    second = metrics(rng, doses(rng, CROSSOVER, asked + rng.choice([0, 2]), sd=0.2))
    both = pd.concat([first, second.assign(stage=2, subject=second["subject"] + 100)])
    return belib.judge(belib.read_study(both), belib.two_stage_be, method=method)


@pytest.mark.parametrize("seed", [1, 2])
def test_at_most_a_tenth_carry_a_warning_and_none_is_withheld(seed):
    rng = np.random.default_rng(seed)
    verdicts = [in_one_stage(rng, *kind) for kind in KINDS * 7]
    verdicts += [in_two_stages(rng) for _ in range(12)]
    passing = [verdict for verdict in verdicts if verdict.status != "not shown"]
    assert len(passing) > 0.75 * len(verdicts)
    assert [verdict.headline for verdict in passing if verdict.status == "withheld"] == []
    marked = [(*v.reasons, *v.warnings) for v in passing if v.reasons or v.warnings]
    assert len(marked) <= 0.1 * len(passing), marked
