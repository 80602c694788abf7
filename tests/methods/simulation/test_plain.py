"""The simulator against a plain second one, which shares no code with it.

That one draws every subject, deletes values one by one, and analyses each study with the
textbook's formulas. The two sets of figures may differ by Monte Carlo error alone.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import belib

RUNS = 2500
LIMIT = np.log(1.25)
THETA = (LIMIT**2 + 0.05) / 0.04


def draw(subjects, truth, rng):
    """Log values (runs, subjects, periods), NaN where missed. A subject is a text like TRtR."""
    on_test = np.array([[code in "Tt" for code in subject] for subject in subjects])
    shape = (RUNS, *on_test.shape)
    cov = (truth.var_bt + truth.var_br - truth.var_d) / 2
    between = [[truth.var_bt, cov], [cov, truth.var_br]]
    levels = rng.multivariate_normal([truth.delta, 0], between, shape[:2])
    errors = rng.normal(0, np.sqrt(np.where(on_test, truth.var_wt, truth.var_wr)), shape)
    y = np.where(on_test, levels[..., :1], levels[..., 1:]) + errors + (truth.period_effects or 0)
    y[:, np.array([[code.islower() for code in subject] for subject in subjects])] = np.nan
    periods = shape[2]
    stays = rng.integers(1, periods, shape[:2]) if periods > 1 else np.zeros(shape[:2])
    stays[rng.random(shape[:2]) >= truth.dropout] = periods
    y[np.arange(periods) >= stays[..., None]] = np.nan
    return y, on_test


def passes(estimate, se, df):
    return abs(estimate) + special.stdtrit(df, 0.95) * se <= LIMIT


def anova(y, on_test):
    who, when = np.nonzero(~np.isnan(y))
    x = np.column_stack([on_test[who, when], np.eye(len(y))[who], np.eye(y.shape[1])[when, 1:]])
    x = x[:, x.any(axis=0)]
    inverse = np.linalg.inv(x.T @ x)
    beta = inverse @ x.T @ y[who, when]
    df = len(x) - x.shape[1]
    variance = np.sum((y[who, when] - x @ beta) ** 2) / df
    return {"pass_rate": passes(beta[0], np.sqrt(variance * inverse[0, 0]), df), "delta": beta[0]}


def pooled(values, first):
    """The mean of the two sequences' means, its variance factor, the variance and its df."""
    groups = [part[~np.isnan(part)] for part in (values[first], values[~first])]
    df = sum(len(group) - 1 for group in groups)
    variance = sum(np.sum((group - group.mean()) ** 2) for group in groups) / df
    factor = sum(1 / len(group) for group in groups) / 4
    return sum(group.mean() for group in groups) / 2, factor, variance, df


def moments_and_hyslop(y, on_test):
    t, r, first = y[on_test].reshape(-1, 2), y[~on_test].reshape(-1, 2), on_test[:, 0]
    delta, factor, m_i, df_i = pooled(t.mean(axis=1) - r.mean(axis=1), first)
    *_, m_t, df_t = pooled((t[:, 0] - t[:, 1]) / np.sqrt(2), first)
    *_, m_r, df_r = pooled((r[:, 0] - r[:, 1]) / np.sqrt(2), first)
    se = np.sqrt(factor * m_i)
    weight, constant = (1.5 + THETA, 0) if m_r > 0.04 else (1.5, 0.04 * THETA)
    point = np.array([delta**2, m_i, m_t / 2, -weight * m_r])
    df = np.array([df_i, df_t, df_r])
    high = [(abs(delta) + special.stdtrit(df_i, 0.95) * se) ** 2]
    high += [*point[1:] * df / special.chdtri(df, [0.95, 0.95, 0.05])]
    bound = point.sum() - constant + np.sqrt(np.sum((high - point) ** 2))
    var_d = m_i - (m_t + m_r) / 2
    estimates = {"delta": delta, "var_d": var_d, "var_wt": m_t, "var_wr": m_r}
    return estimates | {
        "pass_rate": bound <= 0 and abs(delta) <= LIMIT,
        "bound_rate": bound <= 0,
        "large_interaction_rate": var_d > 0.15**2,
    }


def welch(y, on_test):
    t, r = (arm[~np.isnan(arm)] for arm in (y[on_test], y[~on_test]))
    a, b = t.var(ddof=1) / len(t), r.var(ddof=1) / len(r)
    df = (a + b) ** 2 / (a**2 / (len(t) - 1) + b**2 / (len(r) - 1))
    delta = t.mean() - r.mean()
    return {"pass_rate": passes(delta, np.sqrt(a + b), df), "delta": delta}


UNEQUAL = {"delta": 0.1, "var_wt": 0.05, "var_wr": 0.08, "var_bt": 0.3, "var_br": 0.2}
FULL = {
    "design": "TRTR/RTRT",
    "n": [16, 13],
    "missing": {"tRTR": 2, "RtRt": 1},
    "period_effects": [0, 0.5, -1, 2],
}
FULL_SUBJECTS = ["TRTR"] * 14 + ["tRTR"] * 2 + ["RTRT"] * 12 + ["RtRt"]


@pytest.mark.parametrize(
    ("analysis", "analyse", "settings", "subjects"),
    [
        ("ibe:hyslop", moments_and_hyslop, FULL, FULL_SUBJECTS),
        ("abe:anova", anova, FULL, FULL_SUBJECTS),
        ("abe:anova", anova, {"design": "TRR/RTR/RRT", "n": 30}, ["TRR", "RTR", "RRT"] * 10),
        ("abe:welch", welch, {"design": "T/R", "n": [120, 200]}, ["T"] * 120 + ["R"] * 200),
    ],
)
def test_rates_biases_and_their_errors_match(analysis, analyse, settings, subjects):
    truth = belib.Scenario(**UNEQUAL, var_d=0.03, dropout=0.2, **settings)
    y, on_test = draw(subjects, truth, np.random.default_rng(1))
    plain = pd.DataFrame([analyse(study, on_test) for study in y], dtype=float)
    ours = belib.simulate(truth, analysis, runs=RUNS, rng=1, n_jobs=1).iloc[0]
    assert 0.2 < ours["pass_rate"] < 0.8
    for name, values in plain.items():
        column = name if name.endswith("_rate") else f"bias_{name}"
        expected = values.mean() - getattr(truth, name, 0)
        assert ours[column] == pytest.approx(expected, abs=3.5 * np.sqrt(2) * values.sem()), name
        assert ours[f"{column}_se"] == pytest.approx(values.sem(), rel=0.08), name
