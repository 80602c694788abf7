"""What is peculiar to the reports of ibe, pbe, in_vitro and retrospective."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import belib
from belib.page.inputs import analyse_containers, published_results
from tests.found import refused
from tests.methods.aggregate.studies import frame
from tests.reports import AWKWARD, run_report
from tests.validation.aggregate import recomputed

AWKWARD_NAMES = {"endpoints": [AWKWARD], "test": AWKWARD, "reference": "R"}


def awkward(table):
    renamed = table.drop(columns="sequence").rename(columns={"AUC": AWKWARD})
    return renamed.replace(
        {"treatment": {"T": AWKWARD}, "subject": {table["subject"].iloc[0]: f"{AWKWARD}1"}}
    )


def test_ibe_withholds_a_small_partial_replicate(tmp_path):
    table = frame("TRR/RTR/RRT", 9, var_wr=0.3, var_wt=0.01, delta=0)
    report = run_report("ibe", awkward(table), tmp_path, **AWKWARD_NAMES)
    assert [verdict["status"] for verdict in report.record["verdicts"]] == ["withheld"]
    assert [result["analysis"] for result in report.results] == ["individual_be", "average_be"]
    assert report.results[0]["passed"] and "is no bootstrap bound" in report.text


def test_pbe_judges_each_of_several_parallel_arms(tmp_path):
    table = frame("T/R", 180, delta=0, var_br=1.0, cov_b=0).drop(columns="sequence")
    other = (table["treatment"] == "T") & (table.index % 2 == 0)
    table = table.assign(
        treatment=table["treatment"].mask(other, AWKWARD),
        AUC=table["AUC"] * np.where(other, 1.8, 1),
    )
    report = run_report("pbe", table, tmp_path, resamples=200, reference="R", endpoints=["AUC"])
    statuses = {verdict["test"]: verdict["status"] for verdict in report.record["verdicts"]}
    assert statuses == {"T": "shown", AWKWARD: "not shown"}
    assert len(report.results) == 2 * (4 + 1)


def test_pbe_forwards_an_in_vitro_file(tmp_path):
    table = belib.load_example("in_vitro_simulated", as_frame=True)
    table[AWKWARD] = table["dose"] * np.where(table["product"] == "T", 0.85, 1)
    table["batch"] = table["batch"].replace("R1", AWKWARD)
    given = {"endpoints": ["dose", AWKWARD], "method": "hyslop", "rng": 2, "exclude": "T/T2/7=lost"}
    report = run_report("pbe", table, tmp_path, in_vitro=True, **given)
    (verdict,) = report.record["verdicts"]
    assert (verdict["status"], verdict["rule"]) == ("not shown", "the FDA's rule for budesonide")
    failure = verdict["reasons"][verdict["codes"]["reasons"].index("fails")]
    assert AWKWARD in failure and "dose" not in failure
    assert verdict["headline"] in report.verdict and failure in verdict["headline"]
    kept = table[(table["batch"] != "T2") | (table["container"] != 7)]
    assert [result["upper_bound"] for result in report.results] == pytest.approx(
        [belib.in_vitro_be(kept, name).upper_bound for name in ("dose", AWKWARD)]
    )
    assert "29 of the test in 3 batches" in report.text and "container 7" in report.text
    assert "80–125%" not in report.text and "simulated" not in report.text


def test_an_in_vitro_report_refuses_what_it_would_ignore():
    with refused("conflict", "method and wide"):
        analyse_containers("lab.csv", None, method="bootstrap", wide="period")


def test_retrospective_places_a_study_that_fails_everything(tmp_path):
    table = frame("TRR/RTR/RRT", 24, delta=0.9, missing=3)
    report = run_report("retrospective", awkward(table), tmp_path, **AWKWARD_NAMES)
    assert [verdict["status"] for verdict in report.record["verdicts"]] == ["not shown"] * 3
    assert f"fails fails fails 9 {AWKWARD}" in report.text and "not estimable" in report.text


@pytest.mark.parametrize(("name", "criterion"), [("Individual", "IBE"), ("Population", "PBE")])
def test_the_published_outcomes_are_those_of_the_published_moments(name, criterion):
    published = published_results()
    expected = recomputed(criterion)["bound_passed"] & published["ratio"].between(0.8, 1.25)
    assert published[name].to_dict() == expected.to_dict()


def test_the_dome_of_the_trade_off_is_the_goalpost():
    result = belib.individual_be(belib.read_study(frame()))
    ratio, sd_ratio = belib.plot(result, kind="trade-off").lines[0].get_data()
    plt.close()
    criterion = np.log(ratio) ** 2 / result.sd_reference**2 + sd_ratio**2 - 1
    assert criterion == pytest.approx(result.goalpost)
    with refused("option", "'containers'"):
        belib.plot(result, kind="containers")
