from dataclasses import replace

import numpy as np
import pytest

import belib
from belib import Scenario
from belib.stats.models.patterns import Pattern
from tests.found import refused

USUAL = {"n": 24, "var_wr": 0.04, "var_br": 0.16}
UNEQUAL = Scenario(n=4000, delta=0.1, var_wt=0.09, var_wr=0.04, var_bt=0.5, var_br=0.3, var_d=0.1)


@pytest.mark.parametrize(
    ("change", "code", "reason"),
    [
        ({"var_d": 0.7}, "conflict", "var_d.* 0 to 0.64"),
        ({"var_bt": 0.25}, "conflict", "var_d.* 0.01 to 0.81"),
        ({"var_d": -0.01}, "option", "^var_d "),
        ({"var_wr": 0}, "option", "^var_wr "),
        ({"var_wt": 300}, "option", "^var_wt "),
        ({"var_br": float("nan")}, "option", "^var_br "),
        ({"delta": "0.1"}, "option", "^delta "),
        ({"dropout": 10}, "option", "^dropout "),
        ({"dropout": False}, "option", "^dropout "),
        ({"n": 3}, "option", "^n .*from 4"),
        ({"n": 24.5}, "option", "n .*whole"),
        ({"n": [8, 8, 8]}, "option", "TRTR and RTRT"),
        ({"n": [8, [8]]}, "option", "n .*whole"),
        ({"design": "2x2x5"}, "option", "'2x2x5'.* '2x2"),
        ({"design": "3x3"}, "option", "to simulate"),
        ({"design": ["TR", "RT"]}, "option", "to simulate"),
        ({"design": "TR/TR"}, "option", "different sequences"),
        ({"design": "TT/RR"}, "design", "TT/RR"),
        ({"design": "TRT/RT"}, "option", "one length"),
        ({"design": "AB/BA"}, "option", "sequences of T and R"),
        ({"period_effects": [0, 1]}, "option", "^period_effects .* 4 "),
        ({"period_effects": 0.1}, "option", "^period_effects .* 4 "),
        ({"missing": 3}, "option", "^missing "),
        ({"missing": {"TRTR": 2}}, "option", "lower case"),
        ({"missing": {"TRrT": 2}}, "option", "TRTR or RTRT"),
        ({"missing": {"TRtr": -1}}, "option", "TRtr .*whole"),
        ({"missing": {"TRtr": 7, "tRTR": 6}}, "conflict", "13 .*TRTR.* 12"),
        ({"missing": {"tRtR": 12, "RtRt": 12}}, "too-few", "^missing "),
    ],
)
def test_an_impossible_scenario_is_refused_with_the_reason(change, code, reason):
    with refused(code, reason):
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
    with refused("too-few", "constant"):
        Scenario.from_study(belib.read_study(constant))
