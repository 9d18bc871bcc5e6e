from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from PIL import Image

from bcdg_core.base.derived import ON_READING
from bcdg_core.base.elements import ELEMENTS, FIELDS
from bcdg_core.grids import LAND, OCEAN, Geometry
from bcdg_core.results.annotations import graticule, outlines
from bcdg_core.results.maps import draw_map
from bcdg_core.results.palettes import MISSING_LEVEL, PALETTES, palette_for
from tests.grids import make_grid
from tests.runs import CYCLE, GEOMETRIES


def centre_of(colour, path):
    """The mean (x, y) of the pixels of a colour, as shares of the picture's size."""
    pixels = np.asarray(Image.open(path))
    rows, columns = np.nonzero((pixels == list(bytes.fromhex(colour))).all(axis=-1))
    return np.median(columns) / pixels.shape[1], np.median(rows) / pixels.shape[0]


def test_north_is_up_a_rejected_station_is_in_its_place_and_threads_agree(tmp_path):
    grid = make_grid()
    values = np.full(grid.geometry.shape, 20, np.float32)
    values[60:70, 10:20] = 80
    lat, lon = grid.geometry.place([14.5, 80], [64.5, 10])
    stations = pd.DataFrame({"lat": lat, "lon": lon, "used": [False, True]})
    field = grid.field(values, ELEMENTS["temp"], CYCLE).assign_attrs(long_name="$\\x$")
    paths = [tmp_path / "one.png", tmp_path / "two.png"]

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda path: draw_map(field, path, stations=stations), paths))

    warm = centre_of("f6a03a", paths[0])
    assert max(warm) < 0.3
    pixels = np.asarray(Image.open(paths[0]))
    x, y = int(warm[0] * pixels.shape[1]), int(warm[1] * pixels.shape[0])
    assert (pixels[y - 3 : y + 4, x - 3 : x + 4] == (0xE0, 0, 0x1B)).all(axis=-1).any()
    assert paths[0].read_bytes() == paths[1].read_bytes()


def test_an_empty_field_around_the_pole_is_drawn_as_missing(tmp_path):
    geometry = Geometry("polar", -60.0, 0.0, -60.0, -135.0, 47, 47, 100_000.0)
    grid = replace(make_grid(shape=geometry.shape), geometry=geometry)
    field = grid.field(np.full(geometry.shape, np.nan, np.float32), ELEMENTS["ceiling"])
    draw_map(field, tmp_path / "map.png", grid=grid)
    assert centre_of("eceff2", tmp_path / "map.png") == pytest.approx((0.5, 0.5), abs=0.05)


def test_state_borders_pass_through_the_four_corners():
    geometry = Geometry("lambert", 37.0, -109.0, 36.0, -110.0, 100, 100, 2500.0)
    corner = np.array(geometry.position(36.999, -109.045))
    assert np.hypot(*(np.concatenate(outlines(geometry)) - corner).T).min() < 0.5


def test_far_from_the_states_the_coast_comes_from_the_mask():
    geometry = GEOMETRIES["secant-south"]
    surface = np.where(np.indices(geometry.shape)[1] < 12, LAND, OCEAN)
    (coast,) = outlines(geometry, replace(make_grid(surface=surface), geometry=geometry))
    assert set(coast[:, 0]) == {11.5}


def test_the_graticule_runs_across_the_date_line():
    parallels, meridians = graticule(GEOMETRIES["mercator-date-line"])
    assert list(meridians)[2:7] == ["178°E", "179°E", "180°", "179°W", "178°W"]
    assert "18°S" in parallels


def test_every_scale_is_used_and_its_stops_rise():
    used = {field.palette for field in (FIELDS | ON_READING).values()}
    assert used | {"increment"} >= set(PALETTES)  # which only the viewer draws
    for palette in PALETTES.values():
        assert (np.diff(palette.stops) > 0).all()
        assert palette.levels(np.array([np.inf]))[0] < MISSING_LEVEL


def test_three_degrees_show_at_any_temperature():
    palette = PALETTES["temperature"]
    cooler = np.arange(-50.0, 117)
    one, other = (palette.table[palette.levels(cooler + rise)].astype(int) for rise in (0, 3))
    assert np.abs(one - other).sum(axis=1).min() >= 15


def test_a_calm_does_not_look_like_a_north_wind():
    palette = PALETTES["direction"]
    calm, one, north = palette.table[palette.levels(np.array([0.0, 1, 360]))].astype(int)
    assert np.abs(one - north).max() < 5 < np.abs(calm - north).min()


def test_a_ceiling_changes_colour_at_the_flight_categories():
    palette = PALETTES["ceiling"]
    below, at, above = palette.table[palette.levels(np.array([499.0, 500, 999]))].tolist()
    assert below != at == above


@pytest.mark.parametrize("values", [[-86, 4300], [0.001, 0.0042], [7, 7]])
def test_a_plain_scale_spans_the_values(values):
    stops = palette_for("plain", np.array([*values, np.nan])).stops
    assert stops[0] <= values[0] <= values[1] <= stops[-1]
