"""Ceiling and visibility at each gridpoint's own height."""

import numpy as np
import pytest

import bcdg_core
from bcdg_core.analysis import Gridder, analysis_settings
from bcdg_core.analysis.cloud import _cast_votes, _elect, _Poll
from bcdg_core.analysis.stations import locate
from bcdg_core.base.elements import ELEMENTS, UNLIMITED_CEILING_FT
from bcdg_core.grids import LAND, OCEAN
from tests.analyses import analyze_points, predict_points
from tests.grids import make_grid, reports_at
from tests.landscapes import mountains, scattered

# A valley floor at 200 m, from which the ground rises eastwards by 100 m a gridpoint.
SLOPE = make_grid(np.tile(200 + 100 * (np.arange(40) - 9).clip(0), (20, 1)))
FLAT = make_grid(shape=(40, 100))


def analysed(name, points, grid, **overrides):
    element = ELEMENTS[name]
    settings = analysis_settings(element, overrides=overrides)
    return analyze_points(points, element, grid, settings)


def up_the_slope(name, heights_m, settings=None, **weather):
    """What one airport in the valley gives at these heights above it."""
    field = analysed(name, reports_at(SLOPE, [4], [10], **weather), SLOPE, **settings or {}).field
    return field.to_numpy()[10, 9 + np.array(heights_m) // 100]


def test_a_level_base_comes_down_to_the_slope_and_then_covers_it():
    weather = {"ceiling_ft": 2000.0, "visibility_mi": 10.0}
    ceilings = up_the_slope("ceiling", [0, 300, 600, 900], **weather)
    np.testing.assert_allclose(ceilings, [2000, 2000 - 984.3, 2000 - 1968.5, 0], atol=0.5)
    np.testing.assert_allclose(up_the_slope("visibility", [0, 300, 900], **weather), [10, 10, 0.25])


def test_a_peak_stands_above_the_valleys_fog():
    fog = {"ceiling_ft": 100.0, "visibility_mi": 0.125, "wind_speed_kt": 2.0}
    assert list(up_the_slope("ceiling", [0, 200, 2000], **fog)) == [100, 0, UNLIMITED_CEILING_FT]
    assert list(up_the_slope("visibility", [0, 200, 2000], **fog)) == [0.125, 0.125, 10]
    assert up_the_slope("ceiling", [2000], {"vce": "none"}, **fog) == 100


@pytest.mark.parametrize("storm", [{"precip01_in": 0.05}, {"wind_speed_kt": 30.0}])
def test_but_not_above_a_storm(storm):
    weather = {"ceiling_ft": 300.0, "visibility_mi": 1.0} | storm
    assert up_the_slope("ceiling", [2000], **weather) == 0
    assert up_the_slope("visibility", [2000], **weather) == 0.25


def test_between_two_heights_of_one_layer_the_ceiling_changes_gradually():
    points = reports_at(FLAT, [20, 80], [20, 20], ceiling_ft=[1000.0, 2500.0])
    line = analysed("ceiling", points, FLAT).field.to_numpy()[20, 20:81]
    np.testing.assert_allclose(line[[0, -1]], [1000, 2500], rtol=0.01)
    assert 0 < np.diff(line).min() < np.diff(line).max() < 1500 / 4


def test_a_first_guess_votes_away_from_the_stations_and_fades_towards_its_edge():
    points = reports_at(FLAT, [5], [20], ceiling_ft=UNLIMITED_CEILING_FT)
    guess = np.full(FLAT.geometry.shape, 800, np.float32)
    guess[:, 80:] = np.nan
    ceiling = ELEMENTS["ceiling"]
    settings = analysis_settings(ceiling, overrides={"cloud": {"background_km": 20}})
    line = Gridder(locate(points, ceiling, FLAT, 0), ceiling, FLAT, settings, guess).field()[20]
    assert list(line[[5, 17, 90]]) == [UNLIMITED_CEILING_FT, 800, UNLIMITED_CEILING_FT]


def test_far_out_at_sea_coastal_reports_leave_no_wedges():
    columns = np.indices((120, 160))[1]
    coast = make_grid(surface=np.where(columns < 140, OCEAN, LAND))
    points = reports_at(coast, [142] * 4, [10, 45, 75, 110], ceiling_ft=[300, 8000, 300, 8000.0])
    field = analysed("ceiling", points, coast).field.to_numpy()
    np.testing.assert_allclose(field[[10, 45], 137], [300, 8000], rtol=0.1)
    assert 300 < field[:, 40].min() < field[:, 40].max() < 8000
    assert (field[1:, 40] / field[:-1, 40]).max() < 1.05


def chances(points, grid, name="ceiling"):
    names = [e.name for e in ELEMENTS.values() if e.chance_of and e.chance_of[0] == name]
    return np.array([bcdg_core.analyze(points, each, grid=grid).field for each in names])


def test_a_chance_is_certain_at_a_station_and_about_even_between_two_that_differ():
    points = reports_at(FLAT, [20, 80], [20, 20], ceiling_ft=[800.0, UNLIMITED_CEILING_FT])
    at_one, between, at_other = chances(points, FLAT)[:, 20, [20, 50, 80]].T
    np.testing.assert_allclose([at_one, at_other], [[0, 100, 100], [0, 0, 0]], atol=1)
    assert between[0] < 5 < between[1] < between[2] == pytest.approx(50)


def test_a_ridge_in_the_cloud_is_likelier_to_have_fog_than_the_airport_under_it():
    points = reports_at(SLOPE, [4], [10], ceiling_ft=2000.0, visibility_mi=10.0)
    np.testing.assert_allclose(chances(points, SLOPE, "visibility")[0, 10, [4, 18]], [0, 100])


@pytest.mark.parametrize("name", ["ceiling", "visibility"])
def test_the_chances_are_in_order(name):
    grid, random = make_grid(mountains()), np.random.default_rng(3)
    points = scattered(grid, 90)
    points["ceiling_ft"] = random.choice([200, 700, 1500, 4000, 45_000.0], 90)
    points["visibility_mi"] = random.choice([0.25, 2, 4, 10], 90)
    assert np.diff(chances(points, grid, name), axis=0).min() > -1e-3


def test_a_prediction_is_the_grids_value():
    grid, element = make_grid(mountains()), ELEMENTS["ceiling"]
    points = scattered(grid, 90)
    points["ceiling_ft"] = np.random.default_rng(0).choice([200, 1500, 4000, 45_000.0], 90)
    used, withheld = points[:60], points[60:]
    field = analysed("ceiling", used, grid).field.to_numpy()
    x, y = np.rint(grid.geometry.position(withheld["lat"], withheld["lon"])).astype(int)
    predicted = predict_points(used, withheld, element, grid, analysis_settings(element))
    np.testing.assert_allclose(predicted, field[y, x], rtol=1e-3, atol=1)


def test_the_election_matches_its_twin():
    random = np.random.default_rng(2)
    # So far apart that halving the range finds the very median.
    votes = random.choice([0, 900, 4000, 20_000, 360_000], (9, 500)).astype(np.float32)
    weights = (random.random((9, 500)) * (random.random((9, 500)) < 0.8)).astype(np.float32)

    order = votes.argsort(axis=0)
    reached = np.take_along_axis(weights, order, 0).cumsum(axis=0) >= 0.45 * weights.sum(axis=0)
    median = np.sort(votes, axis=0)[reached.argmax(axis=0), np.arange(500)] + 300
    ratio = (votes + 300 - median) / (votes + 300 + median)
    mean = np.average(ratio, 0, weights * (1 - (ratio / 0.76) ** 2).clip(0))
    twin = median * (1 + mean) / (1 - mean) - 300
    np.testing.assert_allclose(_elect(votes, weights, 500, np.float32(300)), twin, 1e-4, 0.1)


@pytest.mark.parametrize("is_ceiling", [True, False])
def test_the_votes_match_their_twin(is_ceiling):
    random, f32 = np.random.default_rng(4), np.float32
    most, clear = (5000, 360_000) if is_ceiling else (9, 10)
    least = (0, 0, 0, 0.2, 0.05, 0, 50, 700)
    voters = random.uniform(least, (40, 40, 900, 1, 3, most, 600, 1500), (7, 8)).astype(f32)
    places = random.uniform((0, 0, 0, 1e-3), (16, 16, 2500, 2e-3), (200, 4)).T.astype(f32, "C")
    votes, weights = np.zeros((2, 8, 200), f32)
    poll = _Poll(is_ceiling, *f32([clear, 0, 1, 0.001, 0.08, 0]))
    assert _cast_votes(voters, places, 200, poll, votes, weights, 1) == 8

    x, y, ground, weight, softening, value, base, top = voters.T[..., None]
    rise, square = places[2] - ground, (places[0] - x) ** 2 + (places[1] - y) ** 2
    feet = (value - np.where(rise > 0, rise, rise / 2) / 0.3048).clip(0)
    in_cloud = (np.minimum(rise, (rise - base + 60) / 2) / 60).clip(0, 1)
    miles = value - in_cloud * (value - 0.25).clip(0)
    nearness = 1 / (square + (0.08 * rise) ** 2 + softening) + 0.001
    twin = np.where(rise > top, clear, feet if is_ceiling else miles)
    np.testing.assert_allclose(votes[1:], twin, atol=0.01)
    taper = (1 - square * places[3]).clip(0)
    np.testing.assert_allclose(weights[1:], weight * taper**2 * nearness, rtol=1e-3, atol=1e-9)
