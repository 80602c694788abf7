import numpy as np
import pandas as pd
import pytest
from scipy import stats

import belib
from belib.methods.history import TOST, anderson_hauck_p, historical_rules, westlake_limit
from tests import outside

MARGIN = np.log(1.25)


def plain_rules(differences):
    """Each rule from its textbook definition, on subjects' log ratios in two sequences."""
    runs, _, half = differences.shape
    n, t = 2 * half, stats.t(2 * half - 2)
    d = abs(differences.mean(axis=(1, 2)))
    se = np.sqrt(differences.var(axis=2, ddof=1).mean(axis=1) / n)
    ratios = np.exp(differences).reshape(runs, n)
    in_tier = ((ratios >= 0.8) & (ratios <= 1.2)).sum(axis=1)
    return {
        "Power approach": (d / se < t.ppf(0.975)) & (MARGIN / se > t.ppf(0.975) + t.ppf(0.8)),
        "Westlake": t.cdf((MARGIN - d) / se) - t.cdf((-MARGIN - d) / se) >= 0.95,
        "Anderson–Hauck": t.cdf((d - MARGIN) / se) - t.cdf((-d - MARGIN) / se) <= 0.05,
        TOST: d + t.ppf(0.95) * se <= MARGIN,
        "75/75": ((ratios >= 0.75) & (ratios <= 1.25)).mean(axis=1) >= 0.75,
        "75/75, lower side only": (ratios >= 0.75).mean(axis=1) >= 0.75,
        "TIER": stats.binom.sf(in_tier - 1, n, 0.75) <= 0.05,
    }


@pytest.mark.parametrize(("ratio", "cv", "n"), [(0.95, 0.08, 24), (1.1, 0.25, 24), (1.25, 0.3, 12)])
def test_every_rule_agrees_with_its_textbook_definition(ratio, cv, n):
    sd = np.sqrt(2 * np.log(1 + cv**2))
    differences = np.random.default_rng(1).normal(np.log(ratio), sd, (12, 2, n // 2))
    expected = plain_rules(differences)
    for run, logs in enumerate(differences):
        rows = [
            (f"{sequence}{i}", period, code, (10 + i) * np.exp(d * (code == "T")))
            for sequence, own in zip(("TR", "RT"), logs, strict=True)
            for i, d in enumerate(own)
            for period, code in enumerate(sequence, 1)
        ]
        frame = pd.DataFrame(rows, columns=["subject", "period", "treatment", "AUC"])
        passes = historical_rules(belib.read_study(frame)).rules["passes"]
        assert passes.to_dict() == {rule: passed[run] for rule, passed in expected.items()}


@pytest.mark.parametrize("name", ["x_2x2", "x_2x2_noisy"])
@pytest.mark.parametrize("endpoint", ["AUC", "Cmax"])
def test_the_older_rules_agree_with_r(name, endpoint):
    table = outside.table("independent/anova").set_axis([*"abcde", "value"], axis=1)
    theirs = table.query("a == @name and b == @endpoint and c == 'history'").set_index("e")["value"]
    result = historical_rules(outside.study(f"independent/data/{name}"), endpoint)
    fit = result.estimate, result.se, result.df
    assert westlake_limit(*fit) == pytest.approx(theirs["westlake"], abs=1e-8)
    assert anderson_hauck_p(*fit) == pytest.approx(theirs["anderson_hauck"], abs=1e-10)
    assert result.rules.loc["75/75", "evidence"].startswith(f"{theirs['count75']:.0f} of")


@pytest.mark.parametrize("estimate", [0, -0.1, 0.9])
def test_westlakes_interval_holds_95_percent(estimate):
    limit, belief = westlake_limit(estimate, 0.08, 10), stats.t(10, estimate, 0.08)
    assert belief.cdf(limit) - belief.cdf(-limit) == pytest.approx(0.95)
