"""nbval ignores images, so the numbers that ``belib.plot`` draws are tested here."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import belib
from tests.found import refused
from tests.reports import AWKWARD
from tests.studies import case, made_up


@pytest.fixture(autouse=True)
def closed_afterwards():
    yield
    plt.close("all")


def segments(ax):
    return [tuple(line.get_xdata()) for line in ax.lines if line.get_linewidth() == 3]


def test_a_verdict_is_drawn_as_its_intervals_with_their_outcomes():
    verdict = belib.assess(belib.load_example("crossover_2x2"))
    ax = belib.plot(verdict)
    assert segments(ax) == [result.ci for result in verdict.results]
    assert [text.get_text().split()[-1] for text in ax.texts] == ["fails", "passes"]
    assert ax.get_xscale() == "log"


def test_a_withheld_result_does_not_look_like_a_pass():
    ax = belib.plot(belib.assess(belib.read_study(case("no_drug_from_test"))))
    assert {text.get_text().split()[-1] for text in ax.texts} == {"withheld"}


def test_each_row_has_its_own_limits_where_they_differ():
    verdict = belib.assess(
        belib.load_example("highly_variable_simulated"), "ema", "highly-variable"
    )
    drawn = [[ends[0][0] for ends in c.get_segments()] for c in belib.plot(verdict).collections]
    assert drawn == [list(result.limits) for result in verdict.results]


def test_a_study_is_drawn_on_the_axes_given_with_users_text_as_text():
    frame = made_up(["TR", "RT"], 4).rename(columns={"AUC": AWKWARD})
    _, ax = plt.subplots()
    assert belib.plot(belib.read_study(frame, endpoints=AWKWARD), ax) is ax
    ax.figure.canvas.draw()
    points = np.concatenate([line.get_ydata() for line in ax.lines[1:]])
    assert sorted(points) == pytest.approx(sorted(frame[AWKWARD]))


def test_it_leaves_the_users_style_alone():
    before = dict(plt.rcParams)
    belib.plot(belib.load_example("crossover_2x2"))
    assert dict(plt.rcParams) == before


@pytest.mark.parametrize("thing", [3, [], "AUC"])
def test_what_has_no_figure_is_refused(thing):
    with refused("option", "study"):
        belib.plot(thing)


def test_a_line_joins_each_subjects_own_values():
    frame = made_up(["TR", "RT"], 6)
    joined = belib.plot(belib.read_study(frame), endpoint="AUC").lines[0].get_ydata()
    wide = frame.pivot(index="subject", columns="treatment", values="AUC")
    assert joined.reshape(-1, 3)[:, :2] == pytest.approx(wide[["R", "T"]].to_numpy())


def test_several_tests_keep_the_files_names():
    ax = belib.plot(belib.read_study(made_up(["A", "B", "C"]), reference="B"), endpoint="AUC")
    assert [label.get_text() for label in ax.get_xticklabels()] == ["Reference", "A", "C"]


def test_one_residual_of_each_mirrored_pair_is_drawn():
    result = belib.outliers(belib.read_study(made_up(["TR", "RT"], 6)), "AUC")
    drawn = belib.plot(result)[0].lines[0].get_ydata()
    assert sorted(drawn) == sorted(result.leave_one_out["residual"])


def test_a_pooled_model_shows_the_residuals_of_every_treatment():
    study = belib.read_study(made_up(["ABR", "BRA", "RAB"], 4), reference="R")
    ax = belib.plot(belib.outliers(study, "AUC", test="A", pool_treatments=True))[0]
    assert sum(len(line.get_xdata()) for line in ax.lines if line.get_linestyle() == "None") == 36
