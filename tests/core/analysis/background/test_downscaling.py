"""From a model's terrain and coast to the grid's."""

import numpy as np
import pytest

from bcdg_core.analysis.background import Background
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.times import HOUR, utc
from bcdg_core.grids import LAND, OCEAN
from bcdg_core.grids.sampling import bilinear, enlarged
from tests.grids import make_grid
from tests.model_files import write_model

NOON = utc("2024-01-15T12:00Z")
FINE = {"Ni": 81, "Nj": 61, "north": 43.0, "south": 37.0, "west": 256.0, "east": 264.0}
TEMP, TERRAIN = ("temp", "2m"), ("height", "surface")


def hills(lat, lon):
    return 1000 + 400 * np.sin(lat * 9) * np.cos(lon * 9)


@pytest.fixture
def moved(tmp_path):
    def move(fields, grid, name="temp", **options):
        path = write_model(tmp_path / "model.grb2", NOON, 0, fields, FINE)
        return Background([path]).guess(ELEMENTS[name], NOON, grid, **options).field

    return move


def level_at(metres):
    return make_grid(np.full((40, 50), metres), spacing_m=4000.0)


def lapsing(kelvin_per_km):
    return {TERRAIN: hills, TEMP: lambda *at: 273.15 + kelvin_per_km * hills(*at) / 1000}


def test_the_models_own_lapse_rate_takes_it_to_our_terrain(moved):
    np.testing.assert_allclose(moved(lapsing(-4), level_at(2500)).on_grid, 32 - 18, atol=0.5)


def test_the_lapse_rate_is_found_locally(moved):
    def temp(lat, lon):
        return 273.15 + np.where(lon < -100.4, -3, -9) * (hills(lat, lon) - 1000) / 1000

    field = moved({TERRAIN: hills, TEMP: temp}, level_at(2000)).on_grid
    np.testing.assert_allclose(field[:, :10], 32 - 5.4, atol=0.5)
    np.testing.assert_allclose(field[:, -10:], 32 - 16.2, atol=0.5)


def test_nothing_cools_faster_than_dry_air_nor_warms_far_above_an_inversion(moved):
    grid = level_at(3000)
    ground = hills(*grid.geometry.places()) / 1000
    steep, inverted = (moved(lapsing(rate), grid).on_grid for rate in (-20, 10))
    np.testing.assert_allclose(steep, 32 - 36 * ground - 17.6 * (3 - ground), atol=1.5)
    np.testing.assert_allclose(inverted, 32 + 18 * (ground + 0.3) - 3.6 * (2.7 - ground), atol=2)


def test_a_station_has_the_model_at_its_own_height(moved):
    field = moved(lapsing(-4), level_at(0))
    found = field.at(np.full(2, 39.6), np.full(2, -100.5), np.ones(2, bool), np.array([500, 1500]))
    np.testing.assert_allclose(found, [32 - 3.6, 32 - 10.8], atol=0.3)


def test_without_terrain_the_model_is_taken_to_have_ours_smoothed(moved):
    terrain = np.full((40, 50), 1000.0)
    terrain[20, 25] = 2000
    field = moved({TEMP: 273.15}, make_grid(terrain, spacing_m=2000.0)).on_grid
    assert field[5, 5] == pytest.approx(32, abs=0.01)
    assert field[20, 25] == pytest.approx(32 - 11.7, abs=1.5)


def test_a_flat_analysis_leaves_the_model_on_its_own_terrain(moved):
    field = moved({TERRAIN: 0.0, TEMP: 273.15}, level_at(2000), follows_terrain=False)
    np.testing.assert_allclose(field.on_grid, 32, atol=0.01)


def test_land_comes_from_land_and_water_from_water(moved):
    """Our coast lies a gridlength of the model's west of its own."""
    lon = level_at(0).geometry.places()[1]
    grid = make_grid(surface=np.where(lon > -100.5, LAND, OCEAN), spacing_m=4000.0)
    fields = {
        TERRAIN: 0.0,
        ("land", "surface"): lambda lat, lon: 1.0 * (lon > -100.45),
        TEMP: lambda lat, lon: np.where(lon > -100.45, 263.15, 283.15),
    }
    expected = np.where(grid.surface == LAND, 14, 50)
    np.testing.assert_allclose(moved(fields, grid).on_grid, expected, atol=0.01)


def test_a_hill_rises_towards_the_cloud_base_and_into_it(moved):
    terrain = np.zeros((40, 50))
    terrain[10, 10], terrain[20, 20], terrain[30, 30] = 304.8, 700, 3000
    fields = {TERRAIN: 0.0, ("height", "ceiling"): 609.6}
    ceiling = moved(fields, make_grid(terrain), "ceiling").on_grid
    np.testing.assert_allclose(ceiling.diagonal()[::10], [2000, 1000, 0, np.nan], atol=1)


def test_enlarging_is_bilinear():
    coarse = np.random.default_rng(0).normal(size=(5, 7)).astype(np.float32)
    rows, columns = np.indices((14, 23)) / 4
    np.testing.assert_allclose(
        enlarged(coarse, 4, (14, 23)), bilinear(coarse, columns, rows), atol=1e-5
    )


def test_a_mountain_that_the_model_lacks_is_wetter(tmp_path):
    terrain = np.zeros((40, 50))
    terrain[20, 25] = 1000
    fields = {TERRAIN: 0.0, ("precipitation", "surface"): 2.54}
    model = Background([write_model(tmp_path / "model.grb2", NOON - 6 * HOUR, 6, fields, FINE)])
    amount, chance = (
        model.guess(ELEMENTS[name], NOON, make_grid(terrain)).field.on_grid[20, 24:26]
        for name in ("qpf06", "pop06")
    )
    odds = chance / (100 - chance)
    np.testing.assert_allclose(amount, [0.1, 0.2], atol=0.005)
    assert odds[1] / odds[0] == pytest.approx(2, abs=0.05)
