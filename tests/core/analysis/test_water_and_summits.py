"""Where no station stands: water takes after its shores, and summits follow height."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bcdg_core
from bcdg_core.analysis import analysis_settings
from bcdg_core.analysis.lattice import LayerAnalysis
from bcdg_core.analysis.stations import sites_on
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.times import utc
from bcdg_core.grids import LAND, OCEAN, load_grid
from bcdg_core.grids.sampling import at_stations
from tests.analyses import analyze_points, predict_points
from tests.grids import make_grid, reports_at
from tests.landscapes import mountains, scattered

ROWS, COLUMNS = np.indices((80, 100))
COAST = make_grid(surface=np.where(COLUMNS < 40, OCEAN, LAND), spacing_m=5000)


def how(name, grid, **overrides):
    return ELEMENTS[name], grid, analysis_settings(ELEMENTS[name], "best", overrides)


def analyze(points, name, grid, **overrides):
    return analyze_points(points, *how(name, grid, **overrides)).field.to_numpy()


def test_an_estuary_takes_after_its_own_shores_and_not_the_sea_across_the_land():
    sea, estuary = ROWS < 20, (np.abs(ROWS - 50) < 2) & (COLUMNS > 30)
    grid = make_grid(surface=np.where(sea | estuary, OCEAN, LAND), spacing_m=10_000)
    land = reports_at(grid, [20, 50, 80, 35, 65], [35, 35, 35, 65, 65], temp_f=12.0)
    buoys = reports_at(grid, [20, 50, 80], [10] * 3, temp_f=37.0, network="marine")
    field = analyze(pd.concat([land, buoys]), "temp", grid)
    np.testing.assert_allclose(field[estuary], 12, atol=0.5)
    np.testing.assert_allclose(field[:20, 15:85], 37, atol=0.5)


def test_a_gale_on_the_coast_is_felt_at_sea_though_a_far_buoy_has_none():
    coast = reports_at(COAST, [41] * 4, [34, 38, 42, 46], wind_speed_kt=40.0)
    buoy = reports_at(COAST, [5], [5], wind_speed_kt=12.0, network="marine")
    points = pd.concat([coast, buoy])
    assert analyze(points, "wind_speed", COAST)[40, 37] > 40
    assert analyze(points, "wind_speed", COAST, surfaces="apart")[40, 37] < 20


def test_a_gale_just_offshore_is_felt_on_the_coast():
    land = reports_at(COAST, [41, 41, 80], [33, 75, 40], wind_speed_kt=15.0)
    buoys = reports_at(COAST, [37, 37], [38, 39], wind_speed_kt=33.0, network="marine")
    field = analyze(pd.concat([land, buoys]), "wind_speed", COAST)
    assert field[40, 41] > 18
    assert field[40, 80] == pytest.approx(15, abs=2)


def test_a_calm_ashore_does_not_becalm_the_buoys():
    land = reports_at(COAST, [41] * 8, np.arange(5, 80, 10), wind_speed_kt=1.0)
    buoys = reports_at(COAST, [25] * 3, [15, 40, 65], wind_speed_kt=12.0, network="marine")
    assert analyze(pd.concat([land, buoys]), "wind_speed", COAST)[40, 25] > 10.5


@pytest.fixture(scope="module")
def peak():
    """A peak of 4,000 m at (50, 40), and stations among low hills."""
    terrain = mountains() / 4 + 3750 * np.exp(-((ROWS - 40) ** 2 + (COLUMNS - 50) ** 2) / 8)
    grid = make_grid(terrain * 4000 / terrain[40, 50])
    return grid, scattered(grid, 150).query("elevation_m < 500").reset_index(drop=True)


@pytest.mark.parametrize("seed", range(3))
def test_however_the_valleys_differ_a_summit_cools_no_faster_than_dry_air(peak, seed):
    grid, points = peak
    noise = np.random.default_rng(seed).normal(0, 4, len(points))
    field = analyze(points.assign(temp_f=95 - 0.016 * points.elevation_m + noise), "temp", grid)
    rise, change = np.diff(grid.terrain), np.diff(field)
    high = (grid.terrain[:, 1:] > 1500) & (np.abs(rise) > 200)
    per_km = 1000 * change[high] / rise[high]
    assert -21 < per_km.min() < per_km.max() < -5


def test_a_summit_warms_less_than_the_valleys_in_the_sun(peak):
    grid, points = peak
    night = 60 - 0.0117 * points.elevation_m + np.random.default_rng(0).normal(0, 1.5, len(points))
    dawn, afternoon = (
        analyze(points.assign(time=pd.Timestamp(time), temp_f=temp), "temp", grid)
        for time, temp in (("2024-07-01T11:00Z", night), ("2024-07-01T21:00Z", night + 25))
    )
    assert (afternoon - dawn)[10, 10] == pytest.approx(25, abs=1)
    # The dry adiabat allows 5.9 °F more in each of 1.5 km.
    assert (afternoon - dawn)[40, 50] == pytest.approx(25 - 8.85, abs=0.5)


def test_an_exact_lapse_rate_reaches_the_summit_in_the_sun_too(peak):
    grid, points = peak
    noon = {"time": pd.Timestamp("2024-07-01T21:00Z"), "temp_f": 90 - 0.0117 * points.elevation_m}
    assert analyze(points.assign(**noon), "temp", grid)[40, 50] == pytest.approx(43.2, abs=0.5)


def test_a_table_without_a_time_gives_the_same_summit_at_any_hour(peak, monkeypatch):
    grid, points = peak
    table, fields = points[["lat", "lon", "elevation_m"]].assign(temp_f=70.0 + points.index % 5), []
    for hour in "2024-07-01T11:00Z", "2024-07-01T21:00Z":
        monkeypatch.setattr("bcdg_core.io.readers.collect.this_hour", partial(utc, hour))
        fields.append(bcdg_core.analyze(table, "temp", grid=grid).field.to_numpy())
    np.testing.assert_array_equal(*fields)
    assert (
        bcdg_core.analyze(table, "temp", grid=grid, time=hour).field[40, 50] < fields[0][40, 50] - 5
    )


def test_a_summit_is_windy_above_calm_valleys(peak):
    grid, points = peak
    points = points.assign(wind_speed_kt=8.0 * (points.index % 3 == 0))
    field = analyze(points, "wind_speed", grid)
    assert 15 < field[40, 50] < 35
    assert np.median(field) < 5


@pytest.mark.parametrize("centre", [(36.2, -120.3), (39.3, -106.0)])
def test_a_window_agrees_with_the_national_grid(centre):
    conus = load_grid("conus")
    x, y = map(round, map(float, conus.geometry.position(*centre)))
    part = np.s_[y - 80 : y + 80], np.s_[x - 100 : x + 100]
    window = conus.part(*part, conus.geometry.window(*part))
    reports = bcdg_core.read(Path(bcdg_core.__file__).parent / "data/demo/metar_2017011118.csv.gz")
    nation, office = (bcdg_core.analyze(reports, "temp", grid=g).field for g in (conus, window))
    assert (np.abs(office.to_numpy() - nation.to_numpy()[part]) > 2).mean() < 0.03


@pytest.mark.parametrize("name", ["temp", "wind_speed", "qpf06"])
def test_a_prediction_paints_no_grid_and_gives_what_the_grid_would(name, monkeypatch):
    terrain = np.where(COLUMNS < 20, 0, mountains())
    grid = make_grid(terrain, np.where(COLUMNS < 20, OCEAN, LAND), ROWS > 3, spacing_m=10_000)
    points = scattered(grid, 200).query("elevation_m < 900 and lat < lat.median()")
    values = np.random.default_rng(1).gamma(4, 2, len(points))
    values[7] += 25
    points = points.assign(**{ELEMENTS[name].column: values}, trusted=True)
    places = reports_at(grid, *np.random.default_rng(2).uniform(0, [99, 79], (2000, 2)).T)
    at = sites_on(grid, places, 12)
    painted = at_stations(analyze(points, name, grid, reach_km=150), grid, at.x, at.y, at.surface)

    monkeypatch.delattr(LayerAnalysis, "field")
    predicted = predict_points(points, places, *how(name, grid, reach_km=150))
    assert 0.1 < np.isnan(painted).mean() < 0.5
    # On the grid, the distance to the nearest station is interpolated.
    assert (np.isnan(painted) != np.isnan(predicted)).mean() < 0.01
    assert np.nanmax(np.abs(painted - predicted)) < 0.5
