import numpy as np
import pytest
from scipy import integrate, stats

from belib.stats.nca import concentration_at, partial_area, terminal_fits, terminal_phase

TIME = np.array([0, 0.5, 1, 2, 4, 6, 9, 12, 24.0])


def random_profiles(count):
    rng = np.random.default_rng(5)
    return (np.exp(-0.15 * TIME) - np.exp(-2 * TIME)) * rng.lognormal(3, 0.3, (count, len(TIME)))


def test_log_trapezoids_are_exact_for_an_exponential_even_past_the_last_sample():
    for start, end in [(0, 24), (0.7, 10), (5, 40), (30, 72)]:
        area = partial_area(TIME, 50 * np.exp(-0.2 * TIME), (start, end), "linear-log", 0.2)
        assert area == pytest.approx(250 * (np.exp(-0.2 * start) - np.exp(-0.2 * end)))


def test_partial_areas_are_integrals_of_the_joined_points():
    fine = np.linspace(0.3, 17, 200_001)
    for values in random_profiles(10):
        straight = np.interp(fine, TIME, values)
        curved = np.exp(np.interp(fine, TIME[1:], np.log(values[1:])))
        falling = (np.diff(values) < 0)[np.searchsorted(TIME, fine) - 1]
        for method, curve in (
            ("linear", straight),
            ("linear-log", np.where(falling, curved, straight)),
        ):
            expected = integrate.trapezoid(curve, fine)
            assert partial_area(TIME, values, (0.3, 17), method, np.nan) == pytest.approx(expected)


def test_a_fall_to_zero_is_straight_and_the_curve_then_stays_at_zero():
    time, values = np.array([0, 1, 2, 4.0]), np.array([0, 4, 4, 0.0])
    assert partial_area(time, values, (0, 72), "linear-log", np.nan) == 2 + 4 + 4


def test_each_terminal_fit_is_the_least_squares_line():
    for values in random_profiles(5):
        for fit in terminal_fits(TIME[1:], values[1:]):
            line = stats.linregress(TIME[-fit.points :], np.log(values[-fit.points :]))
            adjusted = 1 - (1 - line.rvalue**2) * (fit.points - 1) / (fit.points - 2)
            assert fit[:3] == pytest.approx((-line.slope, line.intercept, adjusted))


def test_a_tie_goes_to_the_longer_fit():
    fit = terminal_phase(TIME[2:], 50 * np.exp(-0.2 * TIME[2:]))
    assert (fit.start, fit.points, fit.lambda_z) == (1, 7, pytest.approx(0.2))


@pytest.mark.parametrize("tail", [[2, 3, 4], [3, 3, 3], [4, 2]], ids=["rising", "flat", "two"])
def test_no_terminal_phase_is_invented(tail):
    assert np.isnan(terminal_phase(TIME[2 : 2 + len(tail)], np.array(tail, dtype=float)).lambda_z)


@pytest.mark.parametrize("method", ["linear", "linear-log"])
def test_the_concentration_at_a_moment_is_the_slope_of_the_area(method):
    for values in random_profiles(5):
        for moment in (0.2, 3, 10.5, 30):
            sliver = partial_area(TIME, values, (moment - 1e-5, moment + 1e-5), method, 0.1)
            height = concentration_at(TIME, values, moment, method, 0.1)
            assert height == pytest.approx(sliver / 2e-5, rel=1e-6)
