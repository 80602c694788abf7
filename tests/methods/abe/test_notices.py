"""Which remarks of ``average_be`` are warnings, and which are routine."""

import pytest

import belib
from tests.found import codes
from tests.studies import case, made_up


@pytest.mark.parametrize(
    ("method", "code"), [("fda", "boundary"), ("moments", "negative-variance"), ("ris", "boundary")]
)
def test_an_ordinary_boundary_or_negative_estimate_is_no_warning(method, code):
    result = belib.average_be(belib.load_example("replicate_simulated"), "Cmax", method=method)
    assert code in codes(result.notices)
    assert result.warnings == ()


def test_a_small_study_warns_in_a_form_that_a_verdict_does_not_repeat():
    (warning,) = belib.average_be(belib.read_study(case("five_subjects")), "AUC").warnings
    assert warning.code == "few-subjects" and "5" in warning
    assert warning.is_reason


def test_a_nonparametric_result_says_that_it_is_not_accepted():
    study = belib.read_study(made_up(["TR", "RT"]))
    assert belib.average_be(study, "AUC").warnings == ()
    (warning,) = belib.average_be(study, "AUC", method="nonparametric").warnings
    assert warning.code == "nonparametric"


def test_two_stages_keep_their_one_stage_numbers_with_a_warning():
    result = belib.average_be(belib.read_study(case("two_stage")), "Cmax")
    assert result.ci == pytest.approx((0.9725, 1.2291), abs=5e-5)
    (warning,) = result.warnings
    assert warning.code == "stages" and "two_stage_be" in warning
    assert warning.is_reason
