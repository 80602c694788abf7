import math
import os
import select
import tracemalloc
from dataclasses import replace

import joblib
import numpy as np
import pandas as pd
import pytest

from belib import Scenario, simulate
from belib.methods.simulation.analyses import ANALYSES
from belib.progress import TERMINAL
from tests.found import refused

USUAL = Scenario(n=24, delta=0.1, var_wr=0.06, var_br=0.2, var_d=0.01, name="usual")
SEVERAL = [USUAL, replace(USUAL, dropout=0.2, name="")]
QUICK = ["abe:moments", "ibe:hyslop"]


def assert_same(first, second):
    pd.testing.assert_frame_equal(
        first.reset_index(drop=True), second.reset_index(drop=True), check_exact=True
    )


def test_one_seed_gives_the_same_table_for_any_number_of_workers():
    for cases, analyses, runs in (
        (SEVERAL, [*QUICK, "abe:fda"], 2100),
        (USUAL, "ibe:bootstrap", 22),
    ):
        alone, shared = (
            simulate(cases, analyses, runs=runs, rng=1, resamples=200, n_jobs=jobs)
            for jobs in (1, 2)
        )
        assert_same(alone, shared)


def test_a_dask_cluster_does_the_work_and_gives_the_same_table():
    distributed = pytest.importorskip("distributed")
    # Without a protocol, threaded workers would look up this machine's outside address.
    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, processes=False, **loopback) as cluster,
        distributed.Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        on_cluster = simulate(SEVERAL, QUICK, runs=4100, rng=1)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 0
    assert_same(on_cluster, simulate(SEVERAL, QUICK, runs=4100, rng=1, n_jobs=1))


def test_a_row_does_not_depend_on_what_else_is_simulated():
    alone = simulate(USUAL, "ibe:hyslop", rng=1)
    assert_same(alone, simulate(SEVERAL[::-1], QUICK, rng=1, n_jobs=1).tail(1))
    assert not alone.equals(simulate(USUAL, "ibe:hyslop", rng=2))


def test_a_bootstrap_sees_the_same_studies_as_the_other_analyses():
    alone = simulate(USUAL, "ibe:asymptotic", runs=25, rng=1)
    both = simulate(
        USUAL, ["ibe:asymptotic", "ibe:bootstrap"], runs=25, rng=1, resamples=200, n_jobs=1
    )
    assert both["bias_criterion"].tolist() == pytest.approx([alone.at[0, "bias_criterion"]] * 2)


def test_the_standard_errors_are_the_spread_between_seeds():
    rng = np.random.default_rng(1)
    tables = pd.concat(simulate(USUAL, "ibe:hyslop", runs=200, rng=rng) for _ in range(120))
    for measure in ("pass_rate", "bias_delta", "bias_var_d", "bias_criterion"):
        assert tables[f"{measure}_se"].mean() == pytest.approx(tables[measure].std(), rel=0.2)


def test_chunks_are_independent():
    rng = np.random.default_rng(1)
    tables = pd.concat(
        simulate(USUAL, "abe:anova", runs=8000, rng=rng, n_jobs=1) for _ in range(40)
    )
    assert tables["bias_delta"].std() == pytest.approx(tables["bias_delta_se"].mean(), rel=0.3)


def test_runs_without_a_verdict_are_counted_and_do_not_pass():
    tiny = Scenario(n=4, design="2x2", var_wr=1e-6, var_br=0.1, dropout=0.5)
    row = simulate(tiny, "abe:anova", runs=2000, rng=1).iloc[0]
    # A verdict needs three of the four subjects, which has the chance 5/16.
    assert row["failed"] / 2000 == pytest.approx(11 / 16, abs=0.035)
    assert row["pass_rate"] == pytest.approx(1 - row["failed"] / 2000)


@pytest.mark.parametrize("design", ["parallel", "2x2", "2x2x3", "2x2x4", "2x3x3", "TR/RT/TT/RR"])
def test_every_suitable_analysis_survives_heavy_dropout(design):
    scenario = replace(USUAL, design=design, n=10, dropout=0.5)
    names = [n for n, one in ANALYSES.items() if one.suits(scenario.layout) and not one.bootstraps]
    table = simulate(scenario, names, runs=20, rng=1)
    assert (table["pass_rate"] <= 1 - table["failed"] / 20 + 1e-12).all()


def test_a_study_that_everyone_leaves_has_no_verdict():
    deserted = Scenario(n=4, design="parallel", var_wr=0.05, var_br=0.1, dropout=0.999)
    names = [name for name, one in ANALYSES.items() if one.suits(deserted.layout)]
    table = simulate(deserted, names, runs=2, rng=1)
    assert table[["failed", "pass_rate"]].drop_duplicates().to_numpy().tolist() == [[2, 0]]


def test_limits_and_scaling_reach_the_analyses():
    options = {"runs": 500, "rng": 1}
    usual = simulate(USUAL, QUICK, **options)["pass_rate"]
    strict = simulate(USUAL, QUICK, limits=(0.9, 1.11), scaling="constant", **options)["pass_rate"]
    assert (strict < usual - 0.02).all()


def test_moments_are_unbiased_with_missing_periods_and_period_effects():
    gapped = replace(USUAL, missing={"tRTR": 3, "RTrt": 2}, period_effects=[0, 1, 2, 3])
    ours, thesis = simulate(gapped, ["abe:moments", "abe:thesis-moments"], rng=1).to_dict("records")
    for name in ("delta", "var_d", "var_wt", "var_wr"):
        assert abs(ours[f"bias_{name}"]) < 3 * ours[f"bias_{name}_se"]
    # Three subjects of twelve have a mean T that is 1 too high, in one sequence of two.
    assert thesis["bias_delta"] == pytest.approx(3 / 12 / 2, abs=3 * thesis["bias_delta_se"])


def test_memory_does_not_grow_with_the_runs():
    def peak(runs):
        tracemalloc.start()
        simulate(USUAL, "abe:anova", runs=runs, rng=1, n_jobs=1)
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(6000) * 1.5 > peak(120_000)


def test_the_bar_shows_only_when_asked_or_in_a_terminal(capsys):
    simulate(USUAL, "abe:anova", runs=10)
    assert capsys.readouterr() == ("", "")
    simulate(USUAL, "abe:anova", runs=10, progress=True)
    assert "/10" in capsys.readouterr().err


def test_under_the_command_line_the_bar_goes_to_its_terminal(monkeypatch, capsys):
    screen, terminal = pytest.importorskip("pty").openpty()
    pytest.importorskip("termios").tcsetwinsize(terminal, (24, 80))
    monkeypatch.setenv(TERMINAL, os.ttyname(terminal))
    simulate(USUAL, "abe:anova", runs=10)
    shown = b""
    while b"/10" not in shown and select.select([screen], [], [], 2)[0]:
        shown += os.read(screen, 1000)
    assert b"/10" in shown
    assert capsys.readouterr() == ("", "")
    os.close(screen)
    os.close(terminal)


def test_the_table_names_each_scenario_and_its_settings():
    table = simulate(SEVERAL, "abe:anova", runs=1, rng=1, n_jobs=1)
    assert table[["scenario", "n", "var_wt", "dropout"]].to_numpy().tolist() == [
        ["usual", 24, 0.06, 0.0],
        ["2", 24, 0.06, 0.2],
    ]
    assert math.isnan(table.at[0, "pass_rate_se"])


@pytest.mark.parametrize(
    ("change", "code", "reason"),
    [
        ({"scenarios": []}, "option", "^scenarios "),
        ({"scenarios": {"n": 24}}, "option", "^scenarios "),
        ({"analyses": []}, "option", "analyses="),
        ({"analyses": "ibe:hislop"}, "option", "'ibe:hyslop'"),
        ({"analyses": "abe:welch"}, "design", "full replicate.* abe:anova"),
        ({"scenarios": replace(USUAL, design="2x2")}, "design", "ibe:hyslop"),
        ({"runs": 0}, "option", "^runs "),
        ({"runs": 10**9}, "option", "^runs "),
        ({"resamples": 10}, "option", "^resamples "),
        ({"n_jobs": 0}, "option", "n_jobs"),
        ({"rng": "one"}, "option", "^rng "),
        ({"rng": -1}, "option", "^rng "),
        ({"limits": (80, 125)}, "option", "^limits "),
        ({"df_method": "kr"}, "option", "df_method"),
        ({"scaling": "both"}, "option", "scaling"),
    ],
)
def test_unusable_options_are_refused(change, code, reason):
    with refused(code, reason):
        simulate(**{"scenarios": USUAL, "analyses": QUICK} | change)
