import numpy as np
import pandas as pd
import pytest

import belib
from belib.page.inputs import from_summaries
from tests.found import codes, refused, the
from tests.reports import AWKWARD, run_report

SUMMARY = {"n": [8, 53], "mean_log": [8.3785, 7.9053], "var_log": [0.0769, 0.0632]}


def test_a_report_with_covariates_and_a_goalpost_that_is_met(tmp_path):
    rng = np.random.default_rng(1)
    size, dose = rng.normal(70, 10, 60), np.resize([2, 4, 8], 60)
    frame = pd.DataFrame(
        {
            "subject": [f"{AWKWARD} 1", *range(59)],
            "population": [AWKWARD] * 25 + ["Nordic"] * 35,
            "dose": dose,
            "height": rng.normal(170, 8, 60),
            AWKWARD: size,
            "Cmax": [np.nan, *(dose / size * rng.lognormal(0, 0.15, 60))[1:]],
        }
    )
    options = {"covariates": ["log(dose)", AWKWARD], "limits": [0.8, 1.25], "kld_goalpost": 1.5}
    report = run_report(
        "bridging", frame, tmp_path, reference="Nordic", endpoints="Cmax", **options
    )
    (result,) = report.results
    assert (result["passed"], result["n_test"]) == (True, 24)
    assert result["slopes"][0]["common"] == pytest.approx(1, abs=0.1)
    assert report.record["reading"][0]["summary"]["Not used"] == "height"
    (verdict,) = report.record["verdicts"]
    assert (verdict["status"], verdict["test"], verdict["primary"]) == ("shown", AWKWARD, ["Cmax"])
    assert verdict["codes"]["reasons"] == ["adjusted"]
    for words in ("KLD metric 1.5", "80–125% is a convention here", "log(dose)"):
        assert words in verdict["headline"]
    assert not any(word in report.text for word in ("Korean", "160.51", "No covariate"))


def test_a_report_from_summary_statistics(tmp_path):
    report = run_report("bridging", None, tmp_path, summaries=SUMMARY | {"endpoint": AWKWARD})
    assert [(r["passed"], round(r["kld_metric"], 4)) for r in report.results] == [(None, 3.2467)]
    assert "without a verdict" in report.verdict
    assert report.record["verdicts"] == []
    assert not any(word in report.text for word in ("Korean", "ootstrap", "simulated"))


def test_each_population_has_its_own_verdict_on_every_endpoint():
    frame = belib.load_example("bridging_simulated", as_frame=True)
    twins = frame.tail(30).assign(population="Nordic", subject=range(100, 130))
    twins[["AUC", "Cmax"]] *= 1.001  # or they would be copies
    study = belib.read_study(pd.concat([frame, twins]), reference="Western")
    results = [
        belib.bridge(study, endpoint, test=code, limits=(0.55, 1.8), resamples=0)
        for endpoint in study.endpoints
        for code in study.tests
    ]
    found = {
        name: belib.judge(study, [r for r in results if r.populations[0] == name])
        for name in ("Korean", "Nordic")
    }
    assert (found["Korean"].status, codes(found["Korean"].reasons)) == ("not shown", ["fails"])
    assert the("fails", found["Korean"].reasons).endpoints == ("AUC",)
    assert (found["Nordic"].status, found["Nordic"].warnings) == ("shown", ())


def test_a_subject_with_no_drug_withholds_the_verdict():
    frame = belib.load_example("bridging_simulated", as_frame=True).astype(object)
    frame.loc[0, ["AUC", "Cmax"]] = "BLQ"
    study = belib.read_study(frame, reference="Western")
    results = [
        belib.bridge(study, name, limits=(0.4, 2.5), resamples=0) for name in study.endpoints
    ]
    verdict = belib.judge(study, results)
    assert (verdict.status, codes(verdict.reasons)) == ("withheld", ["no-drug"])


@pytest.mark.parametrize(
    ("summaries", "unused", "code", "message"),
    [
        (SUMMARY, {"covariates": ["weight"]}, "conflict", "covariates"),
        ([SUMMARY, SUMMARY], {}, "option", "same endpoint"),
        (SUMMARY | {"mean": [1, 2]}, {}, "option", "Did you mean 'mean_log'"),
        ({"cv": [0.2, 0.2]}, {}, "option", r"field n\b"),
        ("8, 53", {}, "option", "list of mappings"),
    ],
)
def test_unusable_summaries_are_refused(summaries, unused, code, message):
    with refused(code, message):
        from_summaries(summaries, unused=unused)


def test_the_verdict_says_when_a_goalpost_is_met_only_without_an_excluded_subject():
    frame = belib.load_example("bridging_simulated", as_frame=True)
    frame.loc[0, "AUC"] = 40_000
    study = belib.read_study(frame, reference="Western", exclude={"1": "outlier"})
    result = belib.bridge(study, "AUC", covariates=["weight"], limits=(0.5, 2), resamples=0)
    verdict = belib.judge(study, [result])
    assert result.passed
    assert the("rests-on-exclusions", verdict.reasons) in verdict.headline
    assert "109.49–326.13%" in the("rests-on-exclusions", verdict.warnings)
