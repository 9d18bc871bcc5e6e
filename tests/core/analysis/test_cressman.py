"""The published passes, against plain NumPy and against arithmetic."""

import numpy as np
import pytest

from bcdg_core.analysis import analysis_settings
from bcdg_core.analysis.layers import Layer
from bcdg_core.analysis.published.cressman import (
    Averaging,
    Sources,
    correct,
    pair_lists,
    station_vce,
)
from bcdg_core.analysis.reach import density_radii
from bcdg_core.analysis.stations import locate
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.grids import LAND
from tests.analyses import analyze_points
from tests.grids import make_grid, reports_at

TEMP = ELEMENTS["temp"]


def correct_numpy(values, terrain, mask, sources, averaging):
    s = Sources(*(np.asarray(part)[:, None, None] for part in sources))
    rows, columns = np.indices(values.shape)
    d2 = (columns - s.x) ** 2 + (rows - s.y) ** 2
    inside = d2 < s.radius**2
    cressman = (s.radius**2 - d2) / (s.radius**2 + d2)
    weight = s.weight * inside * (1 if averaging.type == 1 else cressman)
    fading = np.where(s.fade > 0, ((s.fade**2 - d2) / (s.fade**2 + d2)).clip(0), 1)
    rise = terrain - s.height
    change = s.departure + (rise != 0) * s.elcorr * fading * (s.analysis - values + s.vce * rise)
    qualities, weights = (s.weight * inside).sum(0), weight.sum(0)
    thin = (inside.sum(0) < averaging.fewest) | (weights < averaging.faintest * qualities)
    divisor = np.where((averaging.type == 3) & ~thin, weights, qualities)
    return values + mask * (weight * change).sum(0) / np.where(divisor > 0, divisor, 1)


@pytest.mark.parametrize(
    "averaging", [Averaging(1), Averaging(2), Averaging(3), Averaging(3, 3, 0.2)]
)
def test_a_pass_matches_its_twin(averaging):
    rng = np.random.default_rng(1)
    values = rng.normal(50, 5, (70, 90)).astype(np.float32)
    terrain = rng.uniform(0, 2000, values.shape).astype(np.float32)
    mask = rng.random(values.shape) < 0.8
    ranges = [
        (-9, 99),
        (-9, 79),
        (5, 25),
        (0.2, 1),
        (-5, 5),
        (40, 60),
        (0, 2000),
        (-0.02, 0.02),
        (0, 1),
    ]
    sources = Sources(*(rng.uniform(*r, 25) for r in ranges), rng.choice([0.0, 10.0], 25))
    expected = correct_numpy(values, terrain, mask, sources, averaging)
    correct(values, terrain, mask, sources, averaging)
    np.testing.assert_allclose(values, expected, atol=0.02)


@pytest.mark.parametrize(
    ("correction_type", "expected"),
    # Corrections of +10 and -2 at distances 5 and 10 within a radius of 20 weigh 15/17 and 3/5.
    [(1, 4.0), (2, (150 / 17 - 1.2) / 2), (3, (150 / 17 - 1.2) / (15 / 17 + 0.6))],
)
def test_the_three_types_of_correction(correction_type, expected):
    grid = make_grid()
    points = reports_at(grid, [45, 60], [40, 40], temp_f=[60.0, 48.0])
    passes = [{"radius_km": 50, "type": correction_type}]
    overrides = {"cressman": {"passes": passes, "first_guess": 50}, "smoothing": {"contours": 0}}
    field = analyze_points(points, TEMP, grid, analysis_settings(TEMP, "paper", overrides)).field
    assert field[40, 50] == pytest.approx(50 + expected, abs=1e-3)


def stations_with(heights, values, columns=None):
    terrain = np.zeros((20, 400))
    columns = np.arange(len(heights)) * 6 + 5 if columns is None else np.array(columns)
    terrain[10, columns] = heights
    grid = make_grid(terrain)
    return locate(reports_at(grid, columns, [10] * len(heights), temp_f=values), TEMP, grid, 12)


def test_vce_turns_each_pair_uphill():
    # The rises from the first station sum to 1 m, which would make the printed formula explode.
    stations = stations_with([1000, 1500, 500, 1301, 700], [50.0, 44, 55, 47, 54])
    assert station_vce(stations, 2.5, 0)[0] == pytest.approx(-(6 + 5 + 3 + 4) / 1601)


def test_vce_needs_four_partners_that_are_near_and_at_other_heights():
    values = [50.0, 44, 55, 47, 54]
    too_level = stations_with([1000, 1500, 500, 1300, 900], values)
    too_far = stations_with([1000, 1500, 500, 1300, 700], values, [5, 11, 17, 23, 150])
    assert (
        station_vce(too_level, 2.5, -0.0117)[0] == station_vce(too_far, 2.5, -0.0117)[0] == -0.0117
    )


def test_pair_lists_match_their_twin():
    x, y, height = np.random.default_rng(9).uniform(0, [[100], [100], [600]], (3, 400))
    distance = np.hypot(x - x[:, None], y - y[:, None])
    distance[(np.abs(height - height[:, None]) < 130) | (distance >= 30)] = np.inf
    nearest = np.argsort(distance, axis=1)[:, :50]
    found = np.isfinite(np.take_along_axis(distance, nearest, axis=1))
    expected = np.where(found, nearest, np.arange(400)[:, None])
    assert 0.5 < found.mean() < 1
    np.testing.assert_array_equal(pair_lists(x, y, height, 30.0), expected)


def test_an_absurdly_steep_vce_is_dropped():
    stations = stations_with([1000, 1200, 1200, 1200, 1200], [50.0, 20, 20, 20, 20])
    assert station_vce(stations, 2.5, 0)[0] == 0


def test_an_inversion_holds_only_near_its_stations():
    terrain = np.zeros((80, 100))
    terrain[38:43, 20:25] = terrain[38:43, 70:75] = 500
    grid = make_grid(terrain)
    columns, rows = [21, 22, 23, 22, 16, 28, 22, 22], [40, 39, 40, 41, 40, 40, 34, 46]
    points = reports_at(grid, columns, rows, temp_f=[40.0] * 4 + [30.0] * 4)
    field = analyze_points(points, TEMP, grid, analysis_settings(TEMP, "paper")).field
    assert field[40, 22] > field[40, 27] + 1
    assert field[40, 72] == pytest.approx(float(field[40, 66]), abs=0.3)


def test_density_radii_reach_the_farthest_gridpoint_that_needs_the_station():
    grid = make_grid(shape=(60, 70))
    rng = np.random.default_rng(2)
    points = reports_at(grid, rng.uniform(0, 69, 40), rng.uniform(0, 59, 40), temp_f=50.0)
    stations = locate(points, TEMP, grid, 12)
    rows, columns = np.indices((60, 70)).reshape(2, -1, 1)
    distance = np.hypot(columns - stations.x, rows - stations.y)
    among_five = distance <= np.sort(distance, axis=1)[:, 4:5]
    layer = Layer(LAND, np.ones((60, 70), bool), np.arange(40), 100)
    radii = density_radii(stations, layer, grid, 5, 100)
    assert np.median(radii - (distance * among_five).max(axis=0)) == pytest.approx(1)
    assert ((distance < radii).sum(axis=1) >= 5).all()
