import json
import re

import numpy as np
import pytest
from scipy import stats

import belib
from belib.stats.models.precision import cv_from_variance
from belib.stats.power.designs import DESIGNS
from tests.found import codes, refused, the
from tests.studies import made_up


def test_sizes_for_the_variances_of_the_thesis_example():
    cv = cv_from_variance(np.square([[0.4458], [0.3980]]))
    assert belib.sample_size(cv, ratio=1, power=[0.8, 0.9]).n.tolist() == [[70, 88], [56, 72]]


@pytest.mark.parametrize(
    "options",
    [
        {"design": "parallel", "cv_test": 0.4},
        {"design": "4x4", "limits": (0.9, 1.12), "alpha": 0.025},
        {"design": "2x2x4", "var_d": 0.0225, "method": "moments"},
        {"design": "2x2", "cv_df": 10},
        {"design": "paired"},
        {"design": "2x3x3", "rule": "ema"},
        {"design": "2x2x3", "rule": "fda-nti"},
        {"design": "2x3x3", "rule": "ibe"},
        {"design": "2x2", "rule": "pbe", "cv_between": 0.4, "runs": 5000, "rng": 3},
    ],
)
def test_the_size_is_the_smallest_that_reaches_the_target(options):
    plan = belib.sample_size(0.3, power=0.85, **options)
    step = len(DESIGNS[options["design"]].sequences)
    fewer, planned = belib.power(0.3, [plan.n - step, plan.n], **options)
    assert type(plan.n) is int and plan.n % step == 0
    assert fewer < 0.85 <= planned == pytest.approx(plan.power, abs=1e-6)


@pytest.mark.parametrize("design", ["parallel", "paired", "2x2", "3x3", "2x2x3"])
def test_the_search_finds_the_smallest_size_from_any_guess(design):
    rng, step = np.random.default_rng(1), len(DESIGNS[design].sequences)
    options = {"ratio": rng.uniform(0.82, 1.2, 300), "alpha": rng.uniform(0.001, 0.2, 300)}
    cv, target = rng.uniform(0.2, 1.5, 300), rng.uniform(0.5, 0.999, 300)
    plan = belib.sample_size(cv, power=target, design=design, **options)
    fewer, planned = belib.power(cv, [plan.n - step, plan.n], design=design, **options)
    assert (fewer < target).all() and (planned >= target).all()


def test_a_paired_plan_is_for_the_paired_t_test():
    result = belib.average_be(belib.read_study(made_up(["RT"], 15)), "AUC")
    recovered = belib.cv_from_interval(result.ci, 15, design="paired")
    assert recovered == pytest.approx((result.cv_within, 14))
    differences = np.random.default_rng(2).normal(np.log(0.95), 0.3, (100_000, 15))
    reach = stats.t.isf(0.05, 14) * differences.std(axis=1, ddof=1) / np.sqrt(15)
    rate = np.mean(abs(differences.mean(axis=1)) + reach <= np.log(1.25))
    cv = cv_from_variance(0.3**2 / 2)
    assert belib.power(cv, 15, design="paired") == pytest.approx(rate, abs=0.005)


def test_enrolment_is_the_fewest_that_leave_enough():
    dropout = np.arange(0, 0.5, 0.01)
    plan = belib.sample_size(0.31, dropout=dropout, design="2x3x3")
    fewer, enrolled = (
        belib.power(0.31, plan.n_enrolled - less, dropout=dropout, design="2x3x3")
        for less in (3, 0)
    )
    assert (plan.n_enrolled % 3 == 0).all()
    assert (fewer < plan.power).all() and (enrolled >= plan.power).all()


def test_a_regulators_minimum_is_noticed_and_can_be_applied():
    assert re.search("ICH M13A.* 12", the("few-subjects", belib.sample_size(0.1).notices))
    assert "each arm" in the("few-subjects", belib.sample_size(0.14, design="parallel").notices)
    plan = belib.sample_size(0.1, minimum=13)
    assert (plan.n, plan.power, plan.notices) == (14, belib.power(0.1, 14), ())


def test_the_fdas_fall_back_is_noticed_where_it_is_likely():
    options = {"design": "2x2x4", "rule": "fda", "minimum": 24}
    assert codes(belib.sample_size(0.3, **options).notices) == ["often-unscaled"]
    assert not belib.sample_size(0.5, **options).notices


@pytest.mark.parametrize(
    ("options", "analysed"),
    [({"design": "3x3"}, "moments"), ({"design": "2x2x4", "rule": "canada"}, "anova")],
)
def test_a_plan_says_when_belibs_own_analysis_would_differ(options, analysed):
    plan = belib.sample_size(0.3, **options)
    (notice,) = plan.notices
    assert (notice.code, notice.options) == ("other-analysis", ({"method": analysed},))
    assert f"{belib.power(0.3, plan.n, method=analysed, **options):.1%}" in notice
    assert not belib.sample_size(0.3, method=analysed, **options).notices


@pytest.mark.parametrize("design", ["3x3", "4x4"])
def test_moments_plans_a_latin_square_as_average_be_analyses_it(design):
    study = belib.read_study(made_up(DESIGNS[design].sequences, 4), reference="R")
    result = belib.average_be(study, "AUC", test="T")
    recovered = belib.cv_from_interval(result.ci, study.n, design=design, method="moments")
    assert recovered == pytest.approx((result.cv_within, result.df))


def test_planning_an_anova_that_ignores_the_interaction_is_noticed():
    options = {"design": "2x2x4", "var_d": 0.04}
    assert codes(belib.sample_size(0.3, **options).notices) == ["interaction-ignored"]
    assert belib.power(0.3, 24, ratio=1.25, **options) > 0.07
    assert not belib.sample_size(0.3, method="moments", **options).notices


@pytest.mark.parametrize(
    ("options", "code", "reason"),
    [
        ({"ratio": 1.25}, "conflict", "125.00%.* 80.00–125.00%"),
        ({"ratio": [0.95, 0.89], "limits": (0.9, 1.11)}, "conflict", "89.00%.* 90.00–111.00%"),
        ({"cv": 0.6, "ratio": 0.79, "rule": "ema"}, "conflict", "80.00–125.00%"),
        ({"cv": 0.04, "rule": "fda-nti"}, "conflict", "95.8.–104.3.%"),
        ({"cv": 0.1, "cv_test": 0.3, "rule": "fda-nti"}, "conflict", "SD.* 2.5"),
        ({"var_d": 0.25, "rule": "ibe"}, "conflict", "individual.* 2.9"),
        ({"cv_test": 0.8, "cv_between": 0.2, "rule": "pbe"}, "conflict", "population"),
        ({"ratio": 0.80001}, "conflict", "1,000,000"),
        ({"power": 1}, "option", "^power "),
        ({"power": 80}, "option", "power=0.8"),
    ],
)
def test_an_unreachable_power_is_refused_with_the_reason(options, code, reason):
    with refused(code, reason):
        belib.sample_size(**{"cv": 0.3, "design": "2x2x4"} | options)


def test_results_show_and_convert_for_numbers_and_for_arrays():
    one = belib.sample_size(0.3, dropout=0.1)
    assert one.conclusion().startswith("40 evaluable subjects give a power of 81.6%")
    assert one.summary()["Subjects to enrol"] == "46"
    assert json.loads(json.dumps(one.to_dict()))["n"] == 40
    many = belib.sample_size([[0.2], [0.3]], power=[0.8, 0.9])
    assert many.to_frame().columns.tolist() == ["cv", "ratio", "target", "n", "power"]
    assert many.to_dict()["n"] == [[20, 26], [40, 52]]
    assert many.summary()["Evaluable subjects"] == "20 to 52"
