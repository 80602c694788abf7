import numpy as np
import pytest
from scipy import stats

import belib
from tests.found import refused


def test_the_cv_of_a_study_comes_back_from_its_interval():
    study = belib.load_example("crossover_2x2")
    result = belib.average_be(study, "AUC", alpha=0.025)
    complete = study.analysis_set("AUC").data
    sizes = complete.groupby("sequence")["subject"].nunique().to_numpy()
    found = belib.cv_from_interval(result.ci, n_per_sequence=sizes, alpha=0.025)
    assert found == pytest.approx((result.cv_within, result.df))


def test_uneven_sequences_taken_as_even_overstate_the_cv():
    even, uneven = belib.cv_from_interval((0.9, 1.1), n_per_sequence=[[12, 12], [18, 6]]).cv
    assert even == belib.cv_from_interval((0.9, 1.1), 24).cv > uneven


def test_pooling_is_of_variances_and_broadcasts():
    pooled = belib.pooled_cv([[0.2, 0.5], [0.3, 0.3]], [30, 10])
    assert pooled.cv == pytest.approx([np.sqrt(1.04**0.75 * 1.25**0.25 - 1), 0.3])
    assert pooled.df.tolist() == [40, 40]


def test_the_upper_limit_covers_at_its_confidence():
    estimates = np.log(1.09) * stats.chi2.ppf((np.arange(1000) + 0.5) / 1000, 10) / 10
    upper = belib.pooled_cv(np.sqrt(np.expm1(estimates))[:, None], 10).upper(0.8)
    assert (upper >= 0.3).mean() == 0.8


@pytest.mark.parametrize("ci", [(1.1, 0.9), (88, 109), 0.9, (0.9, 1.0, 1.1), (0, 1), ("a", "b")])
def test_a_bad_interval_is_refused(ci):
    with refused("option", "^ci "):
        belib.cv_from_interval(ci, 24)


def test_each_pooled_cv_needs_its_df():
    with refused("option", "shape"):
        belib.pooled_cv([0.2, 0.3], [10, 20, 30])
