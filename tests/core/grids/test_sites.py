import numpy as np
import pandas as pd
import pytest

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.grids import LAND, OCEAN
from bcdg_core.grids.sites import SiteSampler
from tests.grids import make_grid

ROWS, COLUMNS = np.indices((30, 40))
HILLS = 1000 + 300 * np.sin(ROWS / 1.3) * np.cos(COLUMNS / 1.7)


def at(grid, field, column, row, name="temp", **said):
    lat, lon = grid.geometry.place([column], [row])
    sites = SiteSampler(pd.DataFrame({"lat": lat, "lon": lon} | said), grid)
    return sites.values(ELEMENTS[name], field.__getitem__).item()


@pytest.mark.parametrize(
    ("column", "said", "expected"),
    [
        (7.4, {}, 7),
        (9.8, {}, 9),  # an airport by the water
        (14, {}, 14),  # too far out to be ashore
        (14, {"surface": "land"}, 9),
        (8.2, {"surface": "water"}, 10),
        (8.2, {"network": "marine"}, 10),
        (10.2, {"network": "mmg"}, 10),  # the forecast for a buoy by the shore
        (1, {"surface": "water"}, 1),  # on a pond that the mask lacks
        (14, {"elevation_m": 300}, 14),  # the water has one height
    ],
)
def test_a_site_takes_the_nearest_gridpoint_of_its_own_surface(column, said, expected):
    coast = make_grid(surface=np.where(COLUMNS < 10, LAND, OCEAN))
    assert at(coast, COLUMNS * 1.0, column, 5, **said) == expected


@pytest.mark.parametrize("lapse", [-17.0, 0.0, 20.0])
def test_a_site_follows_the_lapse_rate_of_the_field_around_it_and_not_a_front(lapse):
    field = 40 + lapse * HILLS / 1000 + 0.5 * COLUMNS
    value = at(make_grid(HILLS), field, 20, 12, elevation_m=1200)
    assert abs(HILLS[12, 20] - 1200) > 120
    assert value == pytest.approx(50 + lapse * 1.2, abs=0.05)


def test_beyond_the_terrain_around_it_the_standard_lapse_rate_holds():
    flat = np.full(HILLS.shape, 50.0)
    assert at(make_grid(flat), flat, 0, 0, elevation_m=1050) == pytest.approx(50 - 6.5 * 1.8)
    inversion, top = 20 * HILLS / 1000, HILLS[10:15, 18:23].max()
    value = at(make_grid(HILLS), inversion, 20, 12, elevation_m=top + 500)
    assert value == pytest.approx(20 * top / 1000 - 11.7 / 2, abs=0.1)


def test_the_shore_of_a_steep_coast_is_no_colder_than_the_sea_and_the_slopes():
    terrain = np.where(COLUMNS < 10, 0, 300 + 350 * ((ROWS + COLUMNS) % 3))
    terrain[12, 12] = 40
    coast = make_grid(terrain, np.where(COLUMNS < 10, OCEAN, LAND))
    warm_belt = np.select([COLUMNS < 10, terrain < 500], [54.0, 51.0], 63.0)
    assert 51 <= at(coast, warm_belt, 10, 11, "min_temp", elevation_m=60) <= 54


def test_missing_neighbours_cost_a_site_nothing():
    field = np.where(COLUMNS > 20, np.nan, 60 - 11.7 * HILLS / 1000)
    assert at(make_grid(HILLS), field, 20, 12, elevation_m=1000) == pytest.approx(48.3, abs=1e-3)


def test_pressure_falls_with_height_and_wind_stays():
    grid, field = make_grid(shape=HILLS.shape), np.full(HILLS.shape, 1013.25)
    assert at(grid, field, 5, 5, "surface_pressure", elevation_m=1000) == pytest.approx(
        898.75, 1e-4
    )
    assert at(grid, field * 0 + 9, 5, 5, "wind_speed", elevation_m=1000) == 9


def test_a_site_off_the_grid_has_no_value():
    assert np.isnan(at(make_grid(HILLS), HILLS, -1, 5, elevation_m=1000))
