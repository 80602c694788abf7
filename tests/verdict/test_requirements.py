"""The table of requirements, the classes of options, and how a doubt is tried."""

import inspect
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import belib
from belib.publish.catalogue import chapters
from belib.verdict.checklist import OUTCOMES, REQUIREMENTS
from belib.verdict.options import CLASSES, DEPARTURE, chosen
from tests import requirements
from tests.found import codes, the
from tests.ordinary import CROSSOVER, FULL, doses, metrics, samples
from tests.reports import run_report
from tests.studies import case, made_up

PACKAGE = Path(belib.__file__).parent
JUDGING = (
    *(belib.read_study, belib.nca, belib.assess, belib.assess_scaled, belib.judge),
    *(belib.average_be, belib.scaled_be, belib.two_stage_be, belib.in_vitro_be, belib.bridge),
    *(belib.individual_be, belib.population_be, belib.compare_generics),
)
CHAPTERS = (
    "abe",
    "replicate",
    "scaled",
    "sequential",
    "ibe",
    "pbe",
    "in_vitro",
    "bridging",
    "generics",
)
# These name a chapter's input, pass options on, or word its report.
NO_OPTIONS = {"data", "reading", "second_reading", "summaries", "labels", "in_vitro"}


def outcomes(verdict):
    return {check.code: check.outcome for check in verdict.checks}


def test_every_public_option_has_a_class():
    options = {name for function in JUDGING for name in inspect.signature(function).parameters}
    options |= {name for chapter in CHAPTERS for name in chapters()[chapter].parameters}
    assert options - NO_OPTIONS == CLASSES.keys()


def test_an_option_with_no_class_is_a_departure():
    assert [choice.kind for choice in chosen({"new": 2}, {"new": 1})] == [DEPARTURE]


def test_every_reason_has_a_row_and_every_code_of_a_row_is_given():
    source = "\n".join(path.read_text("utf-8") for path in PACKAGE.rglob("*.py"))
    reasons = set(re.findall(r'\b(?:objection|reservation|caution)\(\s*"([a-z-]+)"', source))
    listed = [code for row in REQUIREMENTS.values() for code in row.get("findings", ())]
    assert len(reasons) > 30 and len(listed) == len(set(listed))
    assert reasons - set(listed) == {"one-order"}  # the verdict gives that as "paired"
    assert [code for code in listed if f'"{code}"' not in source] == []


def test_the_manual_has_the_table():
    assert requirements.table() in requirements.PAGE.read_text("utf-8"), requirements.__doc__


def test_what_a_file_cannot_show_is_visible_and_no_warning():
    rng = np.random.default_rng(0)
    given = doses(rng, CROSSOVER, 24, sd=0.1)
    table, curves = (
        belib.assess(belib.read_study(form(rng, given))) for form in (metrics, samples)
    )
    assert table.warnings == curves.warnings == ()
    for row in ("carry-over", "peak"):
        assert (outcomes(table)[row], outcomes(curves)[row]) == ("not checkable", "met")
    unseen = {"carry-over", "baseline", "peak", "times", "content", "protocol", "conduct"}
    assert {c.code for c in table.checks if c.outcome == "not checkable"} == unseen
    assert all(c.requirement and c.source and c.outcome in OUTCOMES for c in table.checks)


@pytest.mark.parametrize(
    ("agency", "sequences", "text"),
    [
        ("ich", FULL, "M13A"),
        ("ema", CROSSOVER, "M13A"),
        ("ema", FULL, "EMA 2010"),
        ("fda", FULL, "FDA"),
    ],
)
def test_a_row_cites_the_text_that_governs_the_design(agency, sequences, text):
    verdict = belib.assess(belib.read_study(made_up(sequences, 12, sd=0.1)), agency)
    assert text in the("analysis", verdict.checks).source


@pytest.mark.parametrize("chapter", [*CHAPTERS, "history", "bayes", "multivariate"])
def test_every_report_that_judges_has_the_table(chapter, tmp_path):
    options = {"bridging": {"limits": [0.5, 2], "resamples": 0}, "multivariate": {"draws": 400}}
    report = run_report(chapter, None, tmp_path, **options.get(chapter, {}))
    assert report.record["verdicts"]
    for verdict in report.record["verdicts"]:
        against = [check for check in verdict["checks"] if check["outcome"] == "not met"]
        assert bool(against) == bool(verdict["reasons"] or verdict["warnings"])
        assert all(f"{c['requirement']} {c['source']}" in report.text for c in verdict["checks"])
        # No example has both nominal and actual times.
        assert all(
            c["outcome"] == "not checkable" for c in verdict["checks"] if c["code"] == "times"
        )


def in_vitro(**options):
    frame = pd.read_csv(case("a07_in_vitro")).query("batch != 'T4'")
    frame.loc[frame["product"] == "T", "dose"] *= 1.13
    return belib.judge(None, [belib.in_vitro_be(frame, **options)])


def generics(**options):
    pair = [belib.StudySummary.from_interval(ci=ci, n=24) for ci in ((1.0, 1.14), (0.85, 0.97))]
    results = [belib.compare_generics(pair, endpoint=name, **options) for name in ("AUC", "Cmax")]
    return belib.judge(None, results)


def bridging(**options):
    stats = {"n": (20, 20), "mean_log": (0.1, 0), "var_log": (0.07, 0.07), "limits": (0.8, 1.25)}
    return belib.judge(None, [belib.bridge_from_stats(**stats, **options)])


@pytest.mark.parametrize(
    ("judged", "options"),
    [
        (in_vitro, {"alpha": 0.45}),
        (generics, {"alpha": 0.2}),
        (generics, {"limits": (0.7, 1.43)}),
        (bridging, {"alpha": 0.2}),
    ],
)
def test_a_departure_is_named_and_undone_in_every_chapter(judged, options):
    assert judged().status == "not shown"
    verdict = judged(**options)
    assert verdict.status == "shown" and verdict.rule.startswith("a custom rule with ")
    assert "custom-rule" in codes(verdict.reasons)


def test_an_option_of_nca_is_a_departure_only_where_it_changes_a_value():
    rng = np.random.default_rng(0)
    frame = samples(rng, doses(rng, CROSSOVER, 24, sd=0.1), lost=0)
    assert belib.assess(belib.read_study(frame, nca={"blq": "skip"})).rule == "ICH M13A"
    frame.loc[10, "conc"] = 0
    assert belib.assess(belib.read_study(frame, nca={"blq": "skip"})).rule.startswith("a custom")


def just_passing(form, margin):
    """A study whose Cmax has this much room above the lower limit."""
    rng = np.random.default_rng(3)
    frame, column = (
        form(rng, doses(rng, CROSSOVER, 24, sd=0.1)),
        "conc" if form is samples else "Cmax",
    )
    low = belib.average_be(belib.read_study(frame.dropna()), "Cmax").ci.low
    frame.loc[frame["treatment"] == "T", column] *= 0.8 * margin / low
    return frame.dropna().reset_index(drop=True)


def without_peaks(frame, subjects, product):
    own = frame[frame["subject"].isin(subjects) & (frame["treatment"] == product)]
    return frame.assign(conc=frame["conc"].drop(own.groupby("subject")["conc"].idxmax()))


@pytest.mark.parametrize(("margin", "severity"), [(0.9995, "warning"), (1.05, "note")])
def test_one_lost_sample_is_a_warning_only_if_it_may_decide(margin, severity):
    frame = without_peaks(just_passing(samples, margin), [3], "R")
    verdict = belib.assess(belib.read_study(frame, endpoints=["Cmax"]))
    assert verdict.status == "shown"
    assert the("gap-at-peak", verdict.notices).severity == severity


def test_a_doubt_that_would_rescue_a_failure_is_a_warning_too():
    whole = just_passing(samples, 1.0005)
    flagged = without_peaks(whole, [3, 4, 5], "T")["conc"].isna()
    verdict = belib.assess(belib.read_study(whole.assign(excluded=flagged), endpoints=["Cmax"]))
    assert verdict.status == "not shown"
    assert "Cmax passes" in the("samples-excluded", verdict.warnings)


def test_an_exclusion_cannot_hide_behind_another():
    frame = just_passing(metrics, 1.001)
    ratios = frame.pivot(index="subject", columns="treatment", values="Cmax").eval("T / R")
    order = [str(subject) for subject in ratios.sort_values().index]
    study = belib.read_study(frame, exclude=dict.fromkeys([order[0], order[14], order[15]], "ill"))
    found = the("excluded-by-name", belib.assess(study).warnings)
    assert re.search(rf"for subject .*\b{order[0]}\b.* alone, Cmax fails", found)
    assert belib.assess(belib.read_study(frame)), "with them all, it passes"


def test_small_doubts_add_up():
    frame = just_passing(metrics, 0.985)
    ratios = frame.pivot(index="subject", columns="treatment", values="Cmax").eval("T / R")
    order = list(ratios.sort_values().index)
    frame["set"] = np.where(frame["subject"].isin(order[0:6:2]), "B", "A")
    reading = {"where": {"set": "A"}, "exclude": {str(subject): "ill" for subject in order[1:6:2]}}
    verdict = belib.assess(belib.read_study(frame, **reading))
    assert {"subjects-unread", "excluded-by-name"} <= set(codes(verdict.notes))
    assert "rests-on-exclusions" in codes(verdict.reasons)


@pytest.mark.parametrize("figures", [2, 3])
@pytest.mark.parametrize(("sequences", "n"), [(CROSSOVER, 24), (CROSSOVER, 240), (FULL, 60)])
def test_ties_in_rounded_data_are_no_copies(sequences, n, figures):
    for seed in range(5):
        frame = made_up(sequences, n // 2, sd=0.1, seed=seed)
        frame[["AUC", "Cmax"]] = frame[["AUC", "Cmax"]].map(f"{{:.{figures}g}}".format)
        assert outcomes(belib.assess(belib.read_study(frame)))["copies"] == "met"


def test_a_study_with_doubts_survives_a_pickle():
    study = belib.read_study(case("a01_flagged_samples"))
    assert belib.assess(pickle.loads(pickle.dumps(study))).reasons == belib.assess(study).reasons
