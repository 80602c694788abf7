from dataclasses import replace

import numpy as np
import pytest

import belib
from belib import DataError, Scenario
from belib.stats.models.patterns import Pattern

USUAL = {"n": 24, "var_wr": 0.04, "var_br": 0.16}
UNEQUAL = Scenario(n=4000, delta=0.1, var_wt=0.09, var_wr=0.04, var_bt=0.5, var_br=0.3, var_d=0.1)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"var_d": 0.7}, "var_d runs from 0 to 0.64"),
        ({"var_bt": 0.25}, "var_d runs from 0.01 to 0.81"),
        ({"var_d": -0.01}, "var_d must be a number"),
        ({"var_wr": 0}, "var_wr must be a number"),
        ({"var_wt": 300}, "var_wt must be a number"),
        ({"var_br": float("nan")}, "var_br must be a number"),
        ({"delta": "0.1"}, "delta must be a number"),
        ({"dropout": 10}, "dropout must be a number"),
        ({"dropout": False}, "dropout must be a number"),
        ({"n": 3}, "n must be a whole number from 4"),
        ({"n": 24.5}, "n must be a whole number"),
        ({"n": [8, 8, 8]}, "one number for each of TRTR and RTRT"),
        ({"n": [8, [8]]}, "n must be a whole number"),
        ({"design": "2x2x5"}, "Did you mean"),
        ({"design": "3x3"}, "no design to simulate"),
        ({"design": ["TR", "RT"]}, "no design to simulate"),
        ({"design": "TR/TR"}, "different sequences"),
        ({"design": "TT/RR"}, "nobody takes both T and R"),
        ({"design": "TRT/RT"}, "all of one length"),
        ({"design": "AB/BA"}, "sequences of T and R"),
        ({"period_effects": [0, 1]}, "each of the design's 4 periods"),
        ({"period_effects": 0.1}, "each of the design's 4 periods"),
        ({"missing": 3}, "must map patterns"),
        ({"missing": {"TRTR": 2}}, "missed periods in lower case"),
        ({"missing": {"TRrT": 2}}, "must be TRTR or RTRT"),
        ({"missing": {"TRtr": -1}}, "subjects in TRtr must be a whole number"),
        ({"missing": {"TRtr": 7, "tRTR": 6}}, "13 subjects in TRTR, but that sequence has only 12"),
        ({"missing": {"tRtR": 12, "RtRt": 12}}, "no value on one of the treatments"),
    ],
)
def test_an_impossible_scenario_is_refused_with_the_reason(change, reason):
    with pytest.raises(DataError, match=reason):
        Scenario(**USUAL | change)


def test_the_test_follows_the_reference_unless_given():
    truth = replace(Scenario(**USUAL), var_wr=0.09, var_br=0.25).truth
    assert (truth.var_wt, truth.var_bt, truth.cov_b) == (0.09, 0.25, 0.25)


def test_missing_subjects_come_out_of_their_sequence():
    scenario = Scenario(**USUAL | {"n": np.array([5, 4])}, missing={"TrTR": 2, "rtrt": 1})
    assert scenario.counts == {
        Pattern("RTRT", (0, 1, 2, 3)): 3,
        Pattern("TRTR", (0, 1, 2, 3)): 3,
        Pattern("TRTR", (0, 2, 3)): 2,
    }
    assert scenario.incomplete == 3


def test_a_drawn_study_is_labelled_and_repeatable():
    scenario = Scenario(**USUAL, dropout=0.3)
    study = scenario.draw(rng=1)
    assert study.simulated
    assert study.n == 24
    assert study.data["AUC"].count() < 96
    assert study.data.equals(scenario.draw(rng=1).data)
    assert not study.data.equals(scenario.draw(rng=2).data)


def test_a_large_drawn_study_gives_back_its_scenario():
    gapped = replace(UNEQUAL, missing={"TRtr": 30, "RtRT": 7}, period_effects=[0, 0.3, 0.6, 0.9])
    found = Scenario.from_study(gapped.draw(rng=1))
    assert found.counts == gapped.counts
    for name in ("delta", "var_wt", "var_wr", "var_bt", "var_br", "var_d"):
        assert getattr(found, name) == pytest.approx(getattr(gapped, name), rel=0.15)


@pytest.mark.parametrize("design", ["parallel", "2x2", "2x3x3", "RTT/TRT/TTR", "TR/RT/TT/RR"])
def test_variances_that_a_design_cannot_split_keep_their_sum(design):
    true = replace(UNEQUAL, design=design, n=3000)
    found = Scenario.from_study(true.draw(rng=1))
    for pattern in true.counts:
        expected = true.truth.covariance(pattern)
        assert found.truth.covariance(pattern) == pytest.approx(expected, rel=0.12)


def test_a_study_without_variation_is_refused():
    constant = Scenario(**USUAL).draw(rng=1).data.assign(AUC=100.0)
    with pytest.raises(DataError, match="constant"):
        Scenario.from_study(belib.read_study(constant))
