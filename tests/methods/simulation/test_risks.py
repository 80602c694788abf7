import json
import math

import pytest

import belib
from belib.methods.simulation.risks import study_risks
from tests.found import refused, the

SETTINGS = {"n": 40, "var_wr": 0.06, "var_br": 0.2}


def risks(runs=400, ratio=0.95, **changes):
    study = belib.Scenario(**SETTINGS | changes).draw(rng=1)
    return study_risks(study, ratio=ratio, runs=runs, rng=1, n_jobs=1)


def test_a_2x2_has_the_exact_power_of_its_estimated_variance():
    study = belib.load_example("crossover_2x2")
    found = study_risks(study, "AUC", runs=4000, rng=1, n_jobs=1)
    exact = belib.power(cv=belib.average_be(study, "AUC").cv_within, n=45, ratio=0.95)
    assert found.rates.at["abe:anova", "power"] == pytest.approx(exact, abs=0.025)
    assert found.rates.at["abe:anova", "type1_error"] == pytest.approx(0.05, abs=0.011)
    assert found.liberal.empty
    assert not found.warnings
    assert "none of the analyses tried showed" in found.conclusion()


@pytest.mark.parametrize(
    ("design", "rules", "biases"),
    [
        ("parallel", {"abe", "pbe"}, {"delta"}),
        ("2x2", {"abe", "pbe"}, {"delta"}),
        ("2x3x3", {"abe", "ibe", "pbe"}, {"delta", "var_wr"}),
        ("2x2x3", {"abe", "ibe", "pbe"}, {"delta", "var_d", "var_wt", "var_wr"}),
    ],
)
def test_only_what_the_design_can_estimate_is_reported(design, rules, biases):
    found = risks(design=design, runs=100)
    assert {name[:3] for name in found.rates.index} == rules
    reported = found.bias.dropna(axis=1, how="all").columns
    assert {name.removeprefix("bias_").removesuffix("_se") for name in reported} == biases
    assert math.isnan(found.chance_interaction) == ("var_d" not in biases)
    assert ("Subject-by-formulation variance" in found.summary()) == ("var_d" in biases)
    assert found.bias_table().shape[1] == len(biases)
    assert found.rate_table()["Passes at 95%"].tolist() == found.rates["power"].tolist()
    json.dumps(found.to_dict(), allow_nan=False)


def test_a_large_interaction_makes_the_anova_liberal_and_leaves_no_ibe_limit():
    found = risks(var_wr=0.02, var_d=0.2, n=60, runs=1000)
    assert list(found.liberal.index) == ["abe:anova"]
    assert "clearly above 5% for average bioequivalence (ANOVA)" in found.conclusion()
    assert math.isnan(found.rates.at["ibe:hyslop", "type1_error"])
    assert any(n.code == "beyond-criterion" and "individual" in n for n in found.notices)


@pytest.mark.parametrize("ratio", [0.8, 1.25, 1.4])
def test_passes_outside_the_criterion_are_not_called_power(ratio):
    found = risks(design="2x2", ratio=ratio, runs=100)
    assert "average" in the("ratio-outside", found.warnings)


def test_a_percentage_for_the_ratio_is_refused():
    with refused("option", "^ratio "):
        risks(ratio=95)


def test_a_study_whose_values_span_many_orders_of_magnitude_is_simulated():
    found = risks(design="2x2", var_br=40, runs=100)
    assert found.rates.at["pbe:hyslop", "limit"] > 100
