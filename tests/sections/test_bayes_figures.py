import matplotlib.pyplot as plt
import numpy as np
import pytest

import belib
from tests.found import refused
from tests.methods.bayes.studies import study


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def test_each_cell_of_the_grid_is_its_row_over_its_column():
    result = belib.compare_generics(belib.load_example("generics_simulated"), "AUC")
    ax = belib.plot(result)
    assert len(ax.texts) == 10
    for text in ax.texts:
        column, row = (result.studies[int(place)] for place in text.get_position())
        mark = "✓" if result.pair(row.name, column.name).passed else "✗"
        assert text.get_text().startswith(f"{mark} {np.exp(row.estimate - column.estimate):.1%}")


def test_the_drawn_density_is_that_of_the_log_ratio():
    result = belib.bayes_be(study(), "AUC")
    ratios, density = belib.plot(result).lines[0].get_data()
    within = (ratios > 0.7999) & (ratios < 1.2501)
    area = np.trapezoid(density[within], np.log(ratios[within]))
    assert area == pytest.approx(result.probability, abs=0.001)


def test_the_coloured_draws_are_those_outside_the_limits():
    result = belib.multivariate_be(study(), chains=4, draws=200, rng=1)
    inside, outside = (len(line.get_xdata()) for line in belib.plot(result).lines[:2])
    assert inside / (inside + outside) == pytest.approx(result.probability)
    assert len(belib.plot(result, traces=True)) == 2
    with refused("option", "2 panels"):
        belib.plot(result, plt.gca(), traces=True)
    with refused("option", "bayes_be.*multivariate_be"):
        belib.plot([result, belib.bayes_be(study(), "AUC")])
