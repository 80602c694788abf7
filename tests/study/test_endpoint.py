"""What a name is taken to mean."""

import pytest

from belib.study.endpoint import Endpoint
from belib.study.names import kind_of

MEANINGS = {
    "AUC": ("auc", None, None),
    "AUClast": ("auc", "last", None),
    "lnAUC0-t": ("auc", "last", None),
    "AUCINF_obs": ("auc", "infinity", None),
    "Area under the curve to infinity": ("auc", "infinity", None),
    "AUC_TAU": ("auc", "tau", None),
    "AUC0-72h": ("auc", "truncated", (0, 72)),
    "AUC0.72": ("auc", "truncated", (0, 72)),
    "AUC0-7.2": ("partial-auc", "truncated", (0, 7.2)),
    "AUC0.5-2": ("partial-auc", "partial", (0.5, 2)),
    "pAUC0-72": ("partial-auc", "partial", (0, 72)),
    "AUC24-inf": ("partial-auc", "partial", None),
    "Cmax": ("cmax", None, None),
    "Ctrough": ("ctau", None, None),
    "AUC_%Extrap_obs": ("other", None, None),
    "AUCPEO": ("other", None, None),
    "Cmax/AUC": ("other", None, None),
    "Time of Cmax": ("other", None, None),
}
# Each holds the letters of some spelling, or makes them with the word beside it.
ANALYTES = [
    *("valproic acid", "metformin fed", "perindopril", "pemetrexed", "infliximab", "taurine"),
    *("glaucine", "extract", "steroid", "ibuprofen", "fitness", "rationale", "5% gel", "ABC"),
]


def meaning(name):
    found = Endpoint.named(name)
    return found.metric, found.extent, found.span


@pytest.mark.parametrize("name", MEANINGS)
def test_a_name_has_its_meaning(name):
    assert meaning(name) == MEANINGS[name]


@pytest.mark.parametrize("name", ["AUClast", "AUC0-t", "AUC0-inf", "AUC0-24", "AUCtau", "Cmax"])
@pytest.mark.parametrize("form", ["{name}_{analyte}", "{analyte} {name}", "{name} ({analyte})"])
def test_an_analyte_beside_a_metric_changes_nothing(name, form):
    for analyte in ANALYTES:
        column = form.format(name=name, analyte=analyte)
        assert (meaning(column), kind_of(column)) == (meaning(name), None), column


@pytest.mark.parametrize("analyte", [name for name in ANALYTES if name[0].isalpha()])
def test_nor_beside_a_bare_area(analyte):
    assert (meaning(f"AUC {analyte}"), kind_of(f"AUC {analyte}")) == (meaning("AUC"), None)


@pytest.mark.parametrize("name", ["USUBJID", "Sample ID", "PPSEQ", "record_number"])
def test_an_identifier_is_no_endpoint(name):
    assert kind_of(name) == "bookkeeping"
