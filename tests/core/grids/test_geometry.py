"""Where points lie, as NOAA states it and as GDAL reads it from our keys."""

from dataclasses import replace

import numpy as np
import pyproj
import pytest
import rasterio

from bcdg_core.base.elements import element_named
from bcdg_core.base.errors import InputError
from bcdg_core.grids import Geometry
from bcdg_core.grids.catalog import AREAS
from bcdg_core.grids.geometry import Box, bounding_boxes
from bcdg_core.grids.regions import Rectangle, geometry_for
from bcdg_core.grids.sampling import bilinear, sample
from bcdg_core.io.grib.reading import list_records
from tests.grids import make_grid
from tests.terrain_files import grib_message

NORTH_EAST_CORNERS = {
    "conus": (50.105547, -60.885558),
    "conus5km": (50.105547, -60.885558),
    "alaska": (63.975800, -93.689249),
    "hawaii": (23.087867, -153.868936),
    "puertorico": (19.510793, -63.984474),
    "guam": (16.794486, 148.280176),
}
PLACES = {
    "Alps": (46.5, 9.0, "lambert"),
    "Greenwich": (51.5, 0.0, "lambert"),
    "Andes": (-33.0, -70.0, "lambert"),
    "Chatham Rise": (-44.0, 180.0, "lambert"),
    "Kenya": (0.0, 37.0, "mercator"),
    "Ghana": (6.0, -0.2, "mercator"),
    "Fiji": (-17.0, 179.9, "mercator"),
    "Wrangel": (71.0, -179.5, "polar"),
    "North Pole": (90.0, 0.0, "polar"),
    "McMurdo": (-77.8, 166.7, "polar"),
    "South Pole": (-90.0, 0.0, "polar"),
}


@pytest.fixture
def read_back(tmp_path):
    def read(content):
        (tmp_path / "grib").write_bytes(content)
        record = next(list_records(tmp_path / "grib"))
        return record.points(), record.values()

    return read


@pytest.mark.parametrize(("name", "corner"), NORTH_EAST_CORNERS.items())
def test_areas_end_where_ndfd_says(name, corner):
    geometry = AREAS[name].geometry
    assert geometry.place(geometry.columns - 1, geometry.rows - 1) == pytest.approx(
        corner, abs=2e-6
    )


def test_no_two_areas_share_a_folder():
    assert len({area.folder for area in AREAS.values()}) == len(AREAS)
    assert AREAS["puertorico"].folder == "puertori"


@pytest.mark.parametrize(("lat", "lon", "projection"), PLACES.values(), ids=PLACES)
def test_a_region_anywhere_is_true_to_scale_and_gdal_finds_its_points(
    lat, lon, projection, read_back
):
    geometry = geometry_for(Rectangle(lat, lon, 400, 200), spacing_km=20)
    assert (geometry.projection, geometry.shape) == (projection, (11, 21))
    assert geometry.position(lat, lon) == pytest.approx((10, 5), abs=1e-4)
    lats, lons = geometry.place([10, 11, 0, 20], [5, 5, 0, 10])
    step_m = pyproj.Geod(a=6371200, b=6371200).inv(lons[0], lats[0], lons[1], lats[1])[2]
    assert step_m == pytest.approx(20_000, rel=0.002)

    message = grib_message(geometry, np.arange(11 * 21))
    assert read_back(message)[0] == geometry
    assert Geometry.from_cf(geometry.grid_mapping, geometry.x_m, geometry.y_m) == geometry
    with rasterio.MemoryFile(message) as memory, memory.open() as file:
        x, y = file.xy([5, 5, 10, 0], [10, 11, 0, 20])  # GDAL counts rows from the north
        gdal_lons, gdal_lats = pyproj.Proj(file.crs.to_wkt())(x, y, inverse=True)
    assert max(pyproj.Geod(ellps="sphere").inv(lons, lats, gdal_lons, gdal_lats)[2]) < 1


@pytest.mark.parametrize(
    "box", [Box(176, -20, -178, -15), Box(-180, 75, 180, 90), Box(112, -44, 154, -10)]
)
def test_a_box_lies_within_its_grid(box):
    geometry = geometry_for(box, spacing_km=25)
    column, row = geometry.position(*box.lattice(37))
    assert geometry.covers(column, row).all()
    assert max(column.min(), row.min()) < 1


@pytest.mark.parametrize(
    ("mode", "first", "stored"),
    [
        (64, (0, 0), [1, 2, 3, 4, 5, 6]),
        (80, (0, 0), [1, 2, 3, 6, 5, 4]),
        (0, (0, 1), [4, 5, 6, 1, 2, 3]),
        (16, (0, 1), [4, 5, 6, 3, 2, 1]),
        (192, (2, 0), [3, 2, 1, 6, 5, 4]),
        (96, (0, 0), [1, 4, 2, 5, 3, 6]),
        (112, (0, 0), [1, 4, 5, 2, 3, 6]),
    ],
)
def test_every_scanning_mode_reads_the_same(mode, first, stored, read_back):
    geometry = make_grid(shape=(2, 3)).geometry
    lat, lon = geometry.place(*first)
    stated = replace(geometry, first_lat=float(lat), first_lon=float(lon))
    found, values = read_back(grib_message(stated, stored, scanningMode=mode))
    assert values.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert found.origin_m == pytest.approx(geometry.origin_m, abs=0.2)


@pytest.mark.parametrize(
    ("name", "area"), [("conus5km_ds.maxt", "conus5km"), ("puertorico_ds.maxt", "puertorico")]
)
def test_real_ndfd_files_read_as_gdal_reads_them(samples, name, area, read_back):
    path = samples / "grib2" / f"ndfd_{name}.bin"
    geometry, values = read_back(path.read_bytes())
    with rasterio.Env(GRIB_NORMALIZE_UNITS="NO"), rasterio.open(path) as file:
        expected = file.read(1, masked=True).filled(np.nan)[::-1]
    assert geometry == AREAS[area].geometry
    np.testing.assert_allclose(values, expected, atol=1e-3)


def test_a_field_and_a_window_of_it_know_their_geometry():
    grid = make_grid()
    field = grid.field(grid.terrain, element_named("temp"))
    assert Geometry.from_field(field) == grid.geometry
    window = Geometry.from_field(field[10:30, 20:50])
    assert window.position(*grid.geometry.place(25, 12)) == pytest.approx((5, 2), abs=1e-4)
    with pytest.raises(InputError, match="equal steps"):
        Geometry.from_field(field[::-1])


def test_sampling_is_bilinear_and_reaches_to_the_edge_of_a_cell():
    values = np.array([[0, 10, np.nan], [20, 30, np.nan]])
    columns, rows = np.array([[0.25, 1.4, 1.6, -0.4, -0.6, np.inf], [0.5, 0, 0, 1, 1, 0]])
    expected = [12.5, 10, np.nan, 20, np.nan, np.nan]
    np.testing.assert_allclose(bilinear(values, columns, rows), expected)
    geometry = make_grid(shape=(2, 3)).geometry
    assert sample(values, geometry, *geometry.place(0.25, 0.5)) == pytest.approx(12.5)


def test_boxes_are_split_at_the_date_line_and_whole_around_a_pole():
    asia, america = bounding_boxes(AREAS["alaska"].geometry)
    assert (asia.east, america.west, america.east) == (180, -180, -92)
    (cap,) = bounding_boxes(geometry_for(Rectangle(-90, 0, 400, 400), 20))
    assert cap == (-180, -90, 180, -86)
