import matplotlib.pyplot as plt
import numpy as np
import pytest

import belib
from belib.methods.planning.protocol import plan_protocol
from belib.sections import planning
from tests.found import codes, refused, the
from tests.studies import made_up


def plan(study=None, design=None, **options):
    return plan_protocol(study, design=design, **options)


words = planning.paragraph


@pytest.fixture(scope="module")
def pilot():
    return belib.load_example("crossover_2x2")


@pytest.fixture(scope="module")
def replicate():
    return belib.load_example("highly_variable_simulated")


@pytest.fixture(scope="module")
def parallel(pilot):
    return belib.read_study(pilot.data.query("period == 1")[["subject", "treatment", "AUC"]])


def test_the_most_variable_endpoint_sets_the_size(pilot):
    protocol = plan(pilot, ratio=1, dropout=0.1)
    assert [(size.endpoint, size.n) for size in protocol.sizes] == [("AUC", 70), ("Cmax", 56)]
    chance = belib.power(belib.average_be(pilot, "Cmax").cv_within, 70, ratio=1)
    assert f"For Cmax they give a power of {chance:.1%}" in words(protocol)
    for phrase in ("is that of AUC", "70 evaluable subjects (35 in each", "78 will be enrolled"):
        assert phrase in words(protocol)


def test_assurance_uses_the_pilots_degrees_of_freedom(pilot):
    protocol = plan(pilot, assure=True)
    assert protocol.size.cv_df == 43 and protocol.size.n > plan(pilot).size.n
    assert "an assurance" in words(protocol)


def test_parallel_groups_are_planned_with_the_total_cv(pilot, parallel):
    crossover = belib.average_be(pilot, "AUC")
    total = np.sqrt((1 + crossover.cv_within**2) * (1 + crossover.cv_between**2) - 1)
    assert plan(pilot, "parallel").size.cv == pytest.approx(total)
    assert plan(parallel).size.design == "parallel"
    with refused("design", "total CV"):
        plan(parallel, "2x2")


def test_a_rule_scales_only_the_endpoints_that_it_may(replicate):
    protocol = plan(replicate, rule="ema")
    auc, cmax = protocol.sizes
    assert (auc.rule, cmax.rule, cmax.design) == ("abe", "ema", "2x2x4")
    found = belib.scaled_be(replicate, "Cmax", rule="fda")
    assert (cmax.cv, cmax.cv_test) == pytest.approx((found.cv_wr, found.cv_wt))
    assert "because EMA does not widen the limits for a total AUC" in words(protocol)
    assert [level.endpoint for level in protocol.levels()] == ["Cmax"]


def test_a_pilot_that_contradicts_the_assumed_ratio_is_noticed(pilot):
    def notices(factor):
        on_test = np.where(pilot.data["treatment"] == "T", factor, 1)
        shifted = belib.read_study(pilot.data.assign(AUC=pilot.data["AUC"] * on_test))
        return plan(shifted).sizes[0].notices

    assert not notices(0.9)
    assert "58.5%" in the("pilot-ratio", notices(1))
    assert "pilot-contradicts" in codes(notices(0.6))


def test_a_poorly_known_cv_is_noticed():
    notice = the("uncertain-cv", plan(cv=0.3, cv_df=10).size.notices)
    assert "74%" in notice and notice.options == ({"assure": True},)
    assert not plan(cv=0.3, cv_df=40).size.notices
    assert not plan(cv=0.3, cv_df=10, assure=True).size.notices


def test_the_regulators_minimum_is_applied_and_named():
    assert "12 evaluable" in words(plan(cv=0.05)) and "ICH M13A" in words(plan(cv=0.05))
    assert plan(cv=0.5, rule="fda").size.n == 24
    assert "ICH M13A" not in words(plan(cv=0.3))


def test_stated_and_published_cvs_reach_the_plan():
    pooled = plan(cv=[0.2, 0.3], cv_df=[10, 22])
    assert pooled.size.cv == belib.pooled_cv([0.2, 0.3], [10, 22]).cv
    published = plan(ci=[0.88, 1.09], ci_n=[13, 11])
    assert published.size.cv == belib.cv_from_interval((0.88, 1.09), n_per_sequence=[13, 11]).cv
    assert plan(ci=np.array([0.88, 1.09]), ci_n=[13, 11]).size.cv == published.size.cv
    assert "pooled from 2 studies (32 df)" in words(pooled)
    assert "88.00–109.00%, of a 2x2 study of 24 subjects" in words(published)


def test_a_paired_study_can_be_planned_from_a_paired_interval():
    protocol = plan(design="paired", ci=[0.88, 1.09], ci_n=24, ci_design="paired")
    assert "a paired t test" in words(protocol) and "(23 df)" in words(protocol)
    assert protocol.size.warnings[0].code == "paired"


def test_the_table_of_designs_plans_each_anew():
    table = planning.designs(plan(cv=0.3, dropout=0.1))
    replicate = belib.sample_size(0.3, design="2x2x4", dropout=0.1)
    row = next(line for line in repr(table).splitlines() if "2x2x4" in line)
    assert row.split()[-3:] == [
        str(n) for n in (20, replicate.n_enrolled, 4 * replicate.n_enrolled)
    ]


def test_the_figures_draw_the_plans_own_power():
    left, right = belib.plot(belib.sample_size(0.3))
    (n, by_size), (ratio, by_ratio) = left.lines[1].get_data(), right.lines[0].get_data()
    plt.close()
    assert by_size == pytest.approx(belib.power(0.3, n)) and 40 in n
    assert by_ratio == pytest.approx(belib.power(0.3, 40, ratio=ratio))


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ({"cv": 0.3, "ci": [0.9, 1.1]}, "conflict", "one source"),
        ({"cv": [0.2, 0.3]}, "option", "cv_df"),
        ({"cv": 0.2, "cv_df": [10, 12]}, "option", "cv_df"),
        ({"cv": 0.3, "ci_n": 24}, "conflict", "ci_n"),
        ({"ci": [0.9, 1.1]}, "option", "ci_n=24"),
        ({"ci": [0.9, 1.1], "ci_n": 24, "design": "parallel"}, "conflict", "ci_design"),
        ({"cv": 0.3, "assure": True}, "conflict", "cv_df=22"),
        ({"cv": 0.3, "ratio": [0.9, 0.95]}, "option", "ratio"),
        ({"cv": 0.3, "rule": "EMA"}, "option", "'ema'"),
    ],
)
def test_unusable_sources_are_refused(options, code, message):
    with refused(code, message):
        plan(**options)


@pytest.mark.parametrize(("name", "assumed"), [("response", True), ("Cmax", False)])
def test_scaling_an_endpoint_of_unknown_kind_states_the_assumption(name, assumed):
    frame = made_up(["TRTR", "RTRT"], sd=0.4).drop(columns="AUC").rename(columns={"Cmax": name})
    protocol = plan(belib.read_study(frame), rule="ema")
    assert ("taken to be Cmax" in words(protocol)) == assumed


def test_a_partial_replicate_gives_the_reference_its_own_cv_and_the_test_the_rest():
    true = {"var_wr": 0.16, "var_wt": 0.04, "var_d": 0.02, "var_br": 0.2}
    pilot = belib.Scenario(design="2x3x3", n=900, **true).draw(rng=1)
    size = plan_protocol(pilot, rule="fda").size
    assert np.log1p(np.square([size.cv, size.cv_test])) == pytest.approx([0.16, 0.06], abs=0.02)
    assert size.var_d == 0
