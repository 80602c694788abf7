import numpy as np
import pytest
from scipy import optimize, stats

from belib.stats.models.two_groups import (
    fit_two_groups,
    group_stats,
    resample_group,
    separate_slopes,
)


def samples(seed, k, n=(7, 15), own_slopes=0.0, noise=0.3):
    rng = np.random.default_rng(seed)
    groups = []
    for size, shift, sign in zip(n, (1.0, 0.0), (1, -1), strict=True):
        x = rng.normal(shift, rng.uniform(0.5, 2), (size, k))
        y = x.sum(axis=1) * (0.2 + sign * own_slopes) + rng.normal(0, noise * (1 + shift), size)
        groups.append(np.column_stack([y, x]))
    return groups


def fit(test, reference):
    return fit_two_groups(group_stats(test[None]), group_stats(reference[None]))


class Dense:
    """REML and Kenward–Roger straight from their matrix definitions."""

    def __init__(self, test, reference, interaction=False):
        both = np.vstack([test, reference])
        member = (np.arange(len(both)) < len(test)).astype(float)
        self.y, self.parts = both[:, 0], [np.diag(member), np.diag(1 - member)]
        extra = [both[:, 1:] * member[:, None]] * interaction
        self.x = np.column_stack([member, np.ones(len(both)), both[:, 1:], *extra])
        starts = [(a, b) for a in (-8, 2) for b in (-8, 2)]
        options = {"xatol": 1e-8, "fatol": 1e-13}
        self.peaks = [
            optimize.minimize(self.deviance, start, method="Nelder-Mead", options=options)
            for start in starts
        ]
        self.variances = np.exp(min(self.peaks, key=lambda peak: peak.fun).x)
        self.w, self.phi, self.beta = self.gls(self.variances)

    def gls(self, variances):
        w = self.parts[0] / variances[0] + self.parts[1] / variances[1]
        phi = np.linalg.inv(self.x.T @ w @ self.x)
        return w, phi, phi @ self.x.T @ w @ self.y

    def deviance(self, log_variances):
        w, phi, beta = self.gls(np.exp(log_variances))
        residual = self.y - self.x @ beta
        return residual @ w @ residual - np.linalg.slogdet(w)[1] - np.linalg.slogdet(phi)[1]

    def kenward_roger(self, column):
        x, w, phi, pairs = self.x, self.w, self.phi, list(np.ndindex(2, 2))
        projection = w - w @ x @ phi @ x.T @ w
        information = [
            np.trace(projection @ self.parts[i] @ projection @ self.parts[j]) / 2 for i, j in pairs
        ]
        covariance = np.linalg.inv(np.reshape(information, (2, 2)))
        p = [-x.T @ w @ part @ w @ x for part in self.parts]
        q = {(i, j): x.T @ w @ self.parts[i] @ w @ self.parts[j] @ w @ x for i, j in pairs}
        inner = sum(covariance[i, j] * (q[i, j] - p[i] @ phi @ p[j]) for i, j in pairs)
        adjusted = phi + 2 * phi @ inner @ phi
        gradient = np.array([(phi @ part @ phi)[column, column] for part in p])
        df = 2 * phi[column, column] ** 2 / (gradient @ covariance @ gradient)
        return np.sqrt(adjusted[column, column]), df


def assert_matches_dense(test, reference):
    ours, dense = fit(test, reference), Dense(test, reference)
    assert [ours.var_t[0], ours.var_r[0]] == pytest.approx(dense.variances, rel=1e-5)
    assert [ours.delta[0], *ours.slopes[0]] == pytest.approx(np.delete(dense.beta, 1), abs=1e-5)
    assert (ours.se[0], ours.df[0]) == pytest.approx(dense.kenward_roger(0), rel=1e-5)
    return dense


@pytest.mark.parametrize("k", [0, 1, 2, 4])
def test_the_fit_matches_a_dense_implementation(k):
    assert_matches_dense(*samples(k, k))


def test_the_higher_of_two_peaks_is_found():
    believed, two_peaks = set(), 0
    for seed in range(6):
        dense = assert_matches_dense(*samples(seed, 1, n=(9, 8), own_slopes=1, noise=0.1))
        two_peaks += np.ptp([peak.fun for peak in dense.peaks]) > 0.01
        believed.add(dense.variances.argmin())
    assert two_peaks >= 3
    assert believed == {0, 1}


def test_a_covariate_may_vary_in_one_group_only():
    test, reference = samples(3, 2)
    test[:, 2] = 0.5
    assert_matches_dense(test, reference)
    own_t, own_r, p = (
        v[0] for v in separate_slopes(*(group_stats(g[None]) for g in (test, reference)))
    )
    assert np.isnan([own_t, own_r, p]).tolist() == [[False, True], [False, False], [False, True]]


def test_without_covariates_it_is_welch():
    test, reference = samples(1, 0)
    ours = fit(test, reference)
    welch = stats.ttest_ind(test[:, 0], reference[:, 0], equal_var=False)
    assert (ours.delta[0] / ours.se[0], ours.df[0]) == pytest.approx((welch.statistic, welch.df))


def test_equal_slopes_is_the_kenward_roger_test_of_the_interaction():
    test, reference = samples(5, 2, own_slopes=0.1)
    dense = Dense(test, reference, interaction=True)
    own_t, own_r, p = separate_slopes(group_stats(test[None]), group_stats(reference[None]))
    assert (own_t - own_r)[0] == pytest.approx(dense.beta[4:])
    for place, column in enumerate((4, 5)):
        se, df = dense.kenward_roger(column)
        assert p[0, place] == pytest.approx(
            2 * stats.t.sf(abs(dense.beta[column]) / se, df), rel=1e-4
        )


def test_a_covariate_that_never_varies_is_ignored_unless_it_separates_the_groups():
    test, reference = samples(2, 2)
    test[:, 2] = reference[:, 2] = 1
    expected = fit(test[:, :2], reference[:, :2])
    assert np.array(fit(test, reference)[:-1]) == pytest.approx(np.array(expected[:-1]))
    test[:, 2] = 0
    assert np.isnan(fit(test, reference).delta[0])


def test_a_study_that_fails_does_not_disturb_its_batch():
    test, reference = (np.stack(g) for g in zip(*(samples(s, 1) for s in range(4)), strict=True))
    test[2, :, 0] = 3 * test[2, :, 1]
    batch = fit_two_groups(group_stats(test), group_stats(reference))
    assert np.isnan(batch.delta).tolist() == [False, False, True, False]
    for study in (0, 1, 3):
        assert batch.se[study] == pytest.approx(fit(test[study], reference[study]).se[0])


def test_resampled_statistics_are_those_of_the_drawn_subjects():
    values = np.stack([samples(seed, 2)[0] for seed in (1, 2)])
    drawn = np.random.default_rng(0).integers(7, size=(5, 7))
    ours = resample_group(values, 5, np.random.default_rng(0))
    plain = group_stats(values[:, drawn].reshape(10, 7, 3))
    assert ours.mean == pytest.approx(plain.mean)
    assert ours.scatter == pytest.approx(plain.scatter)
