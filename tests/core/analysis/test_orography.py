"""Precipitation over a mountain range."""

import numpy as np
import pytest

from bcdg_core.analysis import analysis_settings
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import InputError
from tests.analyses import analyze_points, predict_points
from tests.grids import make_grid, reports_at
from tests.landscapes import scattered

COLUMNS = np.arange(160)
# Two ranges of 1,500 m that run north and south, with their crests at columns 40 and 120.
PROFILE = 1500 * np.exp(-(((COLUMNS % 80 - 40) / 10) ** 2))
RANGES = make_grid(np.tile(PROFILE, (80, 1)))
PLAINS = np.tile([0, 5, 78, 82, 155, 159], 3), np.repeat([10, 40, 70], 6)


def across(name, points, preset="best", **overrides):
    element = ELEMENTS[name]
    settings = analysis_settings(element, preset, overrides)
    return analyze_points(points, element, RANGES, settings).field.to_numpy()[40]


@pytest.mark.parametrize("name", ["qpf12", "snow24", "precip24"])
def test_mountains_that_have_no_station_get_more_than_the_plains(name):
    points = reports_at(RANGES, *PLAINS, **{ELEMENTS[name].column: 1.0})
    line = across(name, points)
    assert line[80] == pytest.approx(1, abs=0.1)
    assert 1.8 < line[40] < 4
    np.testing.assert_allclose(across(name, points, vce="none"), 1, rtol=1e-4)
    np.testing.assert_allclose(across(name, points, "paper"), 1, rtol=1e-4)


def test_a_probability_rises_too_but_not_that_of_thunder():
    points = reports_at(RANGES, *PLAINS, pop12_pct=60.0, thunder12_pct=60.0)
    assert 70 < across("pop12", points)[40] < 90
    np.testing.assert_allclose(across("thunder12", points), 60, rtol=1e-4)


def test_dry_weather_stays_dry_on_the_mountains():
    points = reports_at(RANGES, *PLAINS, qpf12_in=np.where(PLAINS[0] < 10, 1.0, 0.0))
    assert (across("qpf12", points)[90:] == 0).all()


@pytest.mark.parametrize("wind", [1, -1], ids=["west", "east"])
def test_gauges_on_one_range_show_the_windward_side_of_the_next(wind):
    points = scattered(RANGES, 500)
    x = RANGES.geometry.position(points["lat"], points["lon"])[0].round().astype(int)
    points["precip24_in"] = np.exp(wind * np.gradient(PROFILE)[x] / 200)
    line = across("precip24", points[(x < 85) | (x > 155)])
    windward, lee = line[[112, 128]][::wind]
    assert windward > 1.5 * lee


def test_a_prediction_is_the_grids_value():
    element, points = ELEMENTS["pop12"], scattered(RANGES, 60)
    points["pop12_pct"] = np.random.default_rng(0).uniform(0, 100, 60)
    how = element, RANGES, analysis_settings(element)
    on_the_grid = analyze_points(points, *how).stations["analysis"]
    np.testing.assert_allclose(predict_points(points, points, *how), on_the_grid, atol=0.01)


@pytest.mark.parametrize(("name", "ratios"), [("precip24", (0.97, 1.1)), ("qpf12", (1.2, 2))])
def test_gauges_can_show_that_mountains_do_not_matter_but_forecasts_cannot(name, ratios):
    points = scattered(RANGES, 300).query("elevation_m < 900")
    line = across(name, points.assign(**{ELEMENTS[name].column: 1.0}))
    assert ratios[0] < line[40] / line[80] < ratios[1]


def test_showers_between_the_gauges_add_up():
    points = scattered(RANGES, 600)
    points["precip24_in"] = np.random.default_rng(0).gamma(1, 0.5, 600)
    element = ELEMENTS["precip24"]
    field = analyze_points(points, element, RANGES, analysis_settings(element)).field
    assert field.mean() == pytest.approx(points.precip24_in.mean(), rel=0.04)


@pytest.mark.parametrize(
    ("name", "preset", "overrides"),
    [
        ("sky_cover", "best", {"vce": "data"}),
        ("thunder06", "best", {"vce": "data"}),
        ("ceiling", "paper", {"vce": "data"}),
        ("ceiling", "best", {"lattice": {"limit": 5}}),
        ("temp", "best", {"orography": {"relief": 1}}),
        ("temp", "best", {"method": "cressman", "lattice": {"limit": 5}}),
    ],
)
def test_a_setting_that_can_have_no_effect_is_an_error(name, preset, overrides):
    with pytest.raises(InputError, match=f"analysis.{name}.* can have no effect"):
        analysis_settings(ELEMENTS[name], preset, overrides)


@pytest.mark.parametrize(
    ("name", "preset", "overrides"),
    [
        ("qpf12", "best", {"vce": "data"}),
        ("qpf12", "paper", {"vce": "data"}),
        ("temp", "paper", {"vce": "data", "lattice": {"limit": 20}}),  # kept for the other preset
    ],
)
def test_one_that_can_is_not(name, preset, overrides):
    assert analysis_settings(ELEMENTS[name], preset, overrides).vce == "data"
