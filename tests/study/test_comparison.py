"""What a comparison of two treatments rests on, and what every analysis refuses."""

from functools import partial

import numpy as np
import pytest
from scipy import stats

import belib
from belib.study.comparison import Comparison
from tests.found import codes, refused
from tests.methods.aggregate.studies import frame
from tests.studies import case, made_up

BY_CONTRASTS = {
    "ibe": belib.individual_be,
    "pbe": belib.population_be,
    "fda": partial(belib.scaled_be, rule="fda"),
    "moments": partial(belib.average_be, method="moments"),
}
ANALYSES = BY_CONTRASTS | {
    "ema": partial(belib.scaled_be, metric="cmax"),
    "asymptotic": partial(belib.population_be, method="asymptotic"),
    "random-subject": partial(belib.average_be, method="random-subject"),
}


@pytest.mark.parametrize("name", ANALYSES)
@pytest.mark.parametrize(("code", "product"), [("T", "test"), ("R", "reference")])
def test_copied_repeats_are_refused(name, code, product):
    table = frame(delta=0)
    first = table.groupby(["subject", "treatment"])["AUC"].transform("first")
    study = belib.read_study(table.assign(AUC=table["AUC"].mask(table["treatment"] == code, first)))
    with refused("data", f"repeats of the {product}"):
        ANALYSES[name](study)


@pytest.mark.parametrize("sequences", ["T/R", "TR/RT", "TRR/RTR/RRT"])
def test_a_constant_test_is_refused(sequences):
    table = frame(sequences, 60)
    study = belib.read_study(table.assign(AUC=table["AUC"].mask(table["treatment"] == "T", 100)))
    with refused("data", "subjects on the test"):
        belib.population_be(study)


@pytest.mark.parametrize("name", BY_CONTRASTS)
def test_a_study_that_nobody_completed_is_told_so(name):
    study = belib.read_study(frame(var_wr=0.3).query("period < 4"))
    with refused("too-few", "every value"):
        BY_CONTRASTS[name](study)


@pytest.mark.parametrize(
    ("sequences", "kinds"),
    [
        ("RAB", ["paired", "paired"]),
        ("RAB/RAC", ["paired", "multi-treatment"]),
        ("ABR/BRA/RAB", ["multi-treatment", "multi-treatment"]),
        ("ARBR/RARB", ["partial-replicate", "partial-replicate"]),
        ("ARARB/RARAB", ["full-replicate", "partial-replicate"]),
        ("AR/RB/BA", ["multi-treatment", "multi-treatment"]),
        ("A/B/R", ["parallel", "parallel"]),
    ],
)
def test_the_kind_is_that_of_the_two_treatments_compared(sequences, kinds):
    study = belib.read_study(made_up(sequences.split("/"), 4), reference="R")
    assert [Comparison.of(study, "AUC", test).kind for test in "AB"] == kinds


def test_a_fixed_order_of_three_treatments_is_a_paired_t_test():
    study = belib.read_study(case("fixed_order_three"), reference="R")
    logs = np.log(study.data.pivot(index="subject", columns="period", values="AUC"))
    for test, period in ("A", 2), ("B", 3):
        result = belib.average_be(study, "AUC", test=test)
        expected = stats.ttest_rel(logs[period], logs[1]).confidence_interval(0.9)
        assert result.ci == pytest.approx(np.exp(expected))
        assert "paired" in codes(result.warnings)
        differences = (logs[period] - logs[1]).to_numpy()
        walsh = np.add.outer(differences, differences)[np.triu_indices(len(logs))] / 2
        ranks = belib.average_be(study, "AUC", test=test, method="nonparametric")
        assert ranks.estimate == pytest.approx(np.median(walsh))


def test_a_reference_that_always_comes_first_among_shuffled_tests_is_refused():
    study = belib.read_study(made_up(["RAB", "RBA"]), reference="R")
    with refused("too-few", "same order"):
        belib.average_be(study, "AUC", test="A")


@pytest.mark.parametrize("sequences", [["ABR", "BRA", "RAB"], ["A", "B", "R"]])
def test_exclusions_concern_only_the_two_treatments(sequences):
    table = made_up(sequences)
    lost = table.index[table["treatment"] == "B"][0]
    table.loc[lost, "AUC"] = np.nan
    study = belib.read_study(table, reference="R")
    of_a, of_b = (belib.average_be(study, "AUC", test=test).exclusions for test in "AB")
    assert of_a == ()
    assert {entry.subject for entry in of_b} == {table.loc[lost, "subject"]}


def test_a_pooled_analysis_lists_the_third_treatments_gaps():
    table = made_up(["ABR", "BRA", "RAB"]).drop(index=1)
    study = belib.read_study(table, reference="R")
    (entry,) = belib.average_be(study, "AUC", test="A", pool_treatments=True).exclusions
    assert (entry.subject, entry.period) == ("s0", 2)


def test_a_gap_in_every_endpoint_names_none_of_them():
    table = made_up(["TRTR", "RTRT"]).drop(index=3)
    table.loc[5, "AUC"] = np.nan
    study = belib.read_study(table)
    auc, cmax = (study.analysis_set(name).exclusions for name in ("AUC", "Cmax"))
    assert auc == (("s0", "no value", 4, None), ("s4", "no value", 2, "AUC"))
    assert cmax == auc[:1]


def test_a_test_that_delivers_no_drug_to_anyone_is_told_so():
    table = made_up(["TR", "RT"])
    table.loc[table["treatment"] == "T", "AUC"] = 0
    with refused("too-few", "16 profiles .* no drug"):
        belib.average_be(belib.read_study(table), "AUC")
