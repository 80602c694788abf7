import numpy as np
import pytest

from belib.stats.models.anova import fit_anova
from belib.stats.models.moments import Moments
from belib.stats.models.patterns import Block
from belib.stats.models.reml.fit import DF_METHODS, fit_reml, fit_structures
from belib.stats.models.reml.structures import COMPONENTS, STRUCTURES
from belib.stats.models.sampling import Parameters, complete_counts, draw_stats
from tests.stats.models import dense_reml
from tests.stats.models.random_studies import (
    DESIGNS,
    data_of,
    member,
    random_batch,
    random_frame,
    stats_of,
)

FIGURES = ("estimate", "se", "df", "minus2_reml", "aic", "bic", "n", "boundary")
WEIGHTS = np.array(list(COMPONENTS.values()))
TRUTH = Parameters(delta=0.1, var_wt=0.05, var_wr=0.08, var_bt=0.3, var_br=0.25, cov_b=0.24)


def figures(fit):
    return np.array([*(getattr(fit, name) for name in FIGURES), *fit.components().values()])


@pytest.mark.parametrize(
    ("design", "groups"), [*((d, 1) for d in DESIGNS), ("TRT/RTR", 2), ("TRRT/RTTR", 4)]
)
def test_agrees_with_dense_reml(design, groups):
    frame = random_frame(design, seed=DESIGNS.index(design) + 20 * groups, groups=groups)
    dense, stats = dense_reml.DenseReml(data_of(frame)), stats_of(frame)
    for structure, fit in fit_structures(stats, STRUCTURES).items():
        x = dense.optimum(structure)
        theta = np.array(dense_reml.STRUCTURES[structure][0](x))
        deviance, estimate, variance = dense.at(theta)
        df, covariance = dense.satterthwaite(structure, x)
        assert fit.minus2_reml[0] == pytest.approx(deviance, abs=1e-6)
        assert fit.estimate[0] == pytest.approx(estimate, abs=1e-6)
        assert fit.se[0] == pytest.approx(np.sqrt(variance), rel=1e-5)
        assert fit.df[0] == pytest.approx(df, rel=1e-3)
        components = np.concatenate(list(fit.components().values()))
        known = ~np.isnan(components)
        assert components[known] == pytest.approx(WEIGHTS[known] @ theta, abs=1e-5)
        expected = WEIGHTS[known] @ covariance @ WEIGHTS[known].T
        ours = fit.covariance()[0][np.ix_(known, known)]
        assert ours == pytest.approx(expected, abs=1e-3 * expected.max())
        if structure == "fda":
            adjusted = fit_reml(stats, structure, "kenward-roger")
            assert (adjusted.se[0], adjusted.df[0]) == pytest.approx(
                dense.kenward_roger(theta), 1e-4
            )


@pytest.mark.parametrize(
    ("design", "not_estimable", "parameters"),
    [
        ("TRTR/RTRT", "", 5),
        ("TRT/RTR", "", 5),
        ("TT/RR/TR/RT", "", 5),
        ("TRR/RTR/RRT", "var_bt var_wt var_d", 4),
        ("RTT/TRT/TTR", "var_br var_wr var_d", 4),
        ("TR/RT", "var_bt var_br var_wt var_wr var_d", 3),
        ("T/R", "var_bt var_br cov_b var_wt var_wr var_d", 2),
    ],
)
def test_what_a_design_cannot_identify_is_not_estimable(design, not_estimable, parameters):
    for fit in fit_structures(stats_of(random_frame(design, 1)), ["unstructured", "fda"]).values():
        missing = [name for name, value in fit.components().items() if np.isnan(value[0])]
        assert missing == not_estimable.split()
        assert fit.aic - fit.minus2_reml == pytest.approx(2 * parameters)
        assert fit.bic - fit.minus2_reml == pytest.approx(np.log(fit.n) * parameters)


def test_a_sum_can_be_estimable_when_its_terms_are_not():
    stats = stats_of(random_frame("TRR/RTR/RRT", 2, missing=0))
    fit, moments = fit_reml(stats, "unstructured"), Moments(stats)
    assert np.isnan(fit.combination(var_d=1)).all()
    value, variance = fit.combination(var_d=1, var_wt=1, var_wr=0.5)
    assert value == pytest.approx(moments.var_i.value, rel=0.15)
    assert variance == pytest.approx(2 * value**2 / moments.var_i.df, rel=0.25)


@pytest.mark.parametrize("df_method", DF_METHODS)
def test_a_complete_2x2_gives_the_anova_interval(df_method):
    stats = stats_of(random_frame("TR/RT", 3, missing=0))
    anova = fit_anova(stats)
    for fit in fit_structures(stats, ["unstructured", "random-subject"], df_method).values():
        for name in ("estimate", "se", "df"):
            assert getattr(fit, name) == pytest.approx(getattr(anova, name))


@pytest.mark.parametrize("df_method", DF_METHODS)
def test_a_complete_full_replicate_gives_the_moment_interval(df_method):
    stats = stats_of(random_frame("TRTR/RTRT", 4, missing=0))
    fit, moments = fit_reml(stats, "unstructured", df_method), Moments(stats).delta
    assert np.ravel([fit.estimate, fit.se, fit.df]) == pytest.approx(np.ravel(moments[:3]))


@pytest.mark.parametrize("design", ["TRTR/RTRT", "TRR/RTR", "TT/RR/TR/RT"])
def test_a_batch_with_empty_patterns_equals_its_members(design):
    stats = random_batch(design, 32, 0.1, 10, np.random.default_rng(6))
    assert any((block.count == 0).any() for block in stats)
    for structure, df_method in zip(STRUCTURES, [*DF_METHODS, "containment"], strict=True):
        batch = figures(fit_reml(stats, structure, df_method))
        for index in (0, 4, 9):
            alone = figures(fit_reml(member(stats, index), structure, df_method))[:, 0]
            assert batch[:, index] == pytest.approx(alone, rel=1e-5, abs=1e-7, nan_ok=True)


def test_each_member_has_its_own_estimable_components():
    counts = complete_counts(["TRTR", "RTRT"], 2)
    counts = {p: np.array([12, 0]) for p in counts} | {
        p._replace(periods=(0, 1)): np.array([0, 12]) for p in counts
    }
    fit = fit_reml(draw_stats(TRUTH, counts, 2, np.random.default_rng(1)), "fda")
    assert fit.converged.all()
    assert np.isnan(fit.components()["var_wr"]).tolist() == [False, True]
    assert fit.df[1] == pytest.approx(22)


def test_chunks_do_not_change_the_result(monkeypatch):
    stats = random_batch("TRTR/RTRT", 24, 0.1, 30, np.random.default_rng(7))
    whole = figures(fit_reml(stats, "fda"))
    monkeypatch.setattr("belib.stats.models.reml.fit._CHUNK_NUMBERS", 2000)
    assert figures(fit_reml(stats, "fda")) == pytest.approx(whole, rel=1e-9)


def test_failures_are_flagged_and_spare_the_rest_of_the_batch():
    counts = complete_counts(["TRTR", "RTRT"], 24)
    counts = dict(zip(counts, np.array([[12, 12, 0, 12, 12], [12, 0, 0, 12, 12]]), strict=True))
    stats = draw_stats(TRUTH, counts, 5, np.random.default_rng(8))
    for block in stats:
        block.scatter[3], block.mean[3] = 0, 1
        block.mean[4, 0] = np.nan
    for structure, fit in fit_structures(stats, STRUCTURES).items():
        assert fit.converged.tolist() == [True, False, False, False, False]
        assert fit.identified.tolist() == [True, False, False, True, True]
        assert np.isnan([fit.estimate[1:], fit.se[1:], fit.df[1:], fit.aic[1:]]).all()
        assert fit.se[0] == pytest.approx(fit_reml(member(stats, 0), structure).se[0])


def test_replicates_that_agree_exactly_are_a_failure_and_not_a_tiny_interval():
    frame = random_frame("TRTR/RTRT", 9, missing=0)
    frame["AUC"] = frame.groupby(["subject", "treatment"])["AUC"].transform("first")
    for fit in fit_structures(stats_of(frame), ["unstructured", "fda", "ris"]).values():
        assert not fit.converged[0]


def test_a_within_subject_variance_can_be_zero_if_no_contrast_measures_it():
    # Only one subject repeats T, and the period effects absorb that subject's contrasts.
    stats = stats_of(random_frame("TRRR/RTTT", 69, n=8, missing=0.2))
    plain, adjusted = (fit_reml(stats, "fda", name) for name in DF_METHODS[:2])
    assert plain.binding[:, 0].tolist() == [False, False, False, True, False]
    assert plain.se < adjusted.se < 2 * plain.se


@pytest.mark.parametrize("factor", [1e-3, 1e3])
def test_the_scale_of_the_variances_does_not_matter(factor):
    stats = stats_of(random_frame("TRTR/RTRT", 10))
    scaled = tuple(Block(b.pattern, b.count, factor * b.mean, factor**2 * b.scatter) for b in stats)
    for structure, fit in fit_structures(stats, STRUCTURES).items():
        other = fit_reml(scaled, structure)
        assert other.se == pytest.approx(factor * fit.se)
        assert (other.df, other.boundary) == (pytest.approx(fit.df), fit.boundary)


def test_the_covariance_of_the_components_is_that_of_repeated_studies():
    counts = complete_counts(["TRT", "RTR"], 120)
    fit = fit_reml(draw_stats(TRUTH, counts, 4000, np.random.default_rng(11)), "unstructured")
    for name, values in fit.components().items():
        assert fit.combination(**{name: 1})[1].mean() == pytest.approx(values.var(), rel=0.1)
    assert fit.components()["var_d"].mean() == pytest.approx(TRUTH.var_d, abs=0.002)


def test_estimates_alone_leave_the_df_unknown():
    stats = stats_of(random_frame("TRTR/RTRT", 12))
    quick = fit_reml(stats, "fda", None)
    assert quick.se == pytest.approx(fit_reml(stats, "fda").se)
    assert np.isnan([quick.df, quick.combination(var_d=1)[1]]).all()
