"""Terrain and masks from made-up files whose right answers follow from their formulas."""

import gzip
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pyproj
import pytest
import xarray as xr

from bcdg_core.base.errors import InputError
from bcdg_core.grids import INLAND_WATER, LAND, OCEAN, load_grid
from bcdg_core.grids.build import build_grid
from bcdg_core.grids.regions import Rectangle, geometry_of
from bcdg_core.grids.surface import classify_water
from bcdg_core.io.terrain import open_rasters
from tests.grids import make_grid
from tests.model_files import GLOBE, message
from tests.terrain_files import degrees, grib_message, write_geotiff, write_netcdf

LAT, LON = degrees(-72, -35, -69, -32, 0.02)
ANDES = Rectangle(-33.5, -70.5, 200, 200)


def slope(lat, lon):
    return 1000 + 300 * (lon + 72) + 100 * (lat + 35)


def build(terrain, land=None, region=ANDES, spacing_km=5):
    with ExitStack() as stack:
        rasters = open_rasters(terrain, land, stack)
        return build_grid("test", geometry_of(rasters.terrain, region, spacing_km), rasters)


def tiff(tmp_path, values, name="dem.tif", **keys):
    return write_geotiff(tmp_path / name, values.astype(np.float32), -72, -32, 0.02, **keys)


def places(grid):
    return grid.geometry.place(*np.indices(grid.geometry.shape)[::-1])


def at(grid, lat, lon):
    column, row = np.rint(grid.geometry.position(lat, lon)).astype(int)
    return grid.surface[row, column], grid.terrain[row, column], grid.in_domain[row, column]


def within(lat, lon, radius):
    return np.hypot(LAT - lat, LON - lon) < radius


def utm(tmp_path):
    y, x = degrees(200_000, 6_150_000, 520_000, 6_450_000, 500)
    lon, lat = pyproj.Proj("EPSG:32719")(x, y, inverse=True)
    return write_geotiff(tmp_path / "a", slope(lat, lon), 200_000, 6_450_000, 500, "EPSG:32719")


def transposed(tmp_path):
    file = xr.load_dataset(write_netcdf(tmp_path / "a", slope(LAT, LON), LAT, LON, "Band1"))
    file.transpose().expand_dims("time").to_netcdf(tmp_path / "b")
    return tmp_path / "b"


def grib(tmp_path):
    grid = {"Ni": 13, "Nj": 13, "north": -32.0, "south": -35.0, "west": 288.0, "east": 291.0}
    aloft = message("2024-01-01", 0, "height", 500, 5500, grid)
    ground = bytearray(message("2024-01-01", 0, "height", 1000, slope, grid))
    ground[ground.index(b"\x64\x00" + (100_000).to_bytes(4))] = 1  # the level's type: surface
    (tmp_path / "a").write_bytes(aloft + ground)
    return tmp_path / "a"


MODELS = {
    "GeoTIFF": lambda path: tiff(path, slope(LAT, LON)),
    "GeoTIFF in UTM": utm,
    "netCDF, 0 to 360": lambda path: write_netcdf(path / "a", slope(LAT, LON), LAT, LON + 360),
    "netCDF in feet": lambda path: write_netcdf(
        path / "a", slope(LAT, LON) / 0.3048, LAT, LON, units="ft"
    ),
    "geopotential": lambda path: write_netcdf(
        path / "a", slope(LAT, LON) * 9.80665, LAT, LON, "z", "m**2 s**-2"
    ),
    "netCDF by longitude": transposed,
    "GRIB2 by latitude": grib,
}


@pytest.mark.parametrize("write", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize("spacing_km", [2, 25])
def test_every_kind_of_model_gives_the_same_slope(tmp_path, write, spacing_km):
    grid, _ = build(write(tmp_path), spacing_km=spacing_km)
    np.testing.assert_allclose(grid.terrain, slope(*places(grid)), atol=0.7)
    assert grid.in_domain.all()


def test_a_cell_takes_the_mean_of_a_finer_model(tmp_path):
    ridges = 1000 + 1000 * (np.indices(LAT.shape)[1] % 2)
    assert build(tiff(tmp_path, ridges), spacing_km=12)[0].terrain == pytest.approx(1500, abs=50)


@pytest.mark.parametrize("west", [-180, 0])
@pytest.mark.parametrize("centre", [(-17, 180), (50, 0), (90, 0), (-90, 0)])
def test_a_global_model_has_no_seam(tmp_path, west, centre):
    def swell(lat, lon):
        return 3000 + 2000 * np.cos(np.radians(lat)) * np.sin(np.radians(lon))

    lat, lon = degrees(west, -90, west + 360, 90, 1.0)
    path = write_netcdf(tmp_path / "a", swell(lat, lon), lat, lon)
    grid, _ = build(path, region=Rectangle(*centre, 1000, 1000), spacing_km=50)
    assert grid.in_domain.all()
    np.testing.assert_allclose(grid.terrain, swell(*places(grid)), atol=20)  # half a degree's rise


def test_a_mask_is_derived_from_heights_with_a_warning(tmp_path):
    heights = np.where(LON < -71, -3000, 100)
    heights[within(-33, -70, 0.2)] = -80
    heights[within(-34, -70.5, 0.2)] = 0
    grid, warnings = build(tiff(tmp_path, heights))
    assert at(grid, -33.5, -71.3) == (OCEAN, 0, True)
    assert at(grid, -33, -70) == (LAND, -80, True)
    assert at(grid, -34, -70.5) == (INLAND_WATER, 0, True)
    assert grid.terrain[places(grid)[1] < -70.8].min() == 0
    assert ["no land mask" in warning for warning in warnings] == [True]


@pytest.mark.parametrize("nodata", [-32768, None])
@pytest.mark.parametrize(("edge_m", "beyond"), [(10, (OCEAN, 0, True)), (900, (LAND, 900, False))])
def test_a_gap_is_sea_beside_low_ground_and_a_hole_is_filled(tmp_path, nodata, edge_m, beyond):
    heights = np.where((LON < -71) | within(-33, -70, 0.1), -32768, edge_m)
    grid, _ = build(tiff(tmp_path, heights, nodata=nodata))
    assert (at(grid, -33.5, -71.3), at(grid, -33, -70)) == (beyond, (LAND, edge_m, True))


def test_points_beyond_the_model_are_outside_the_domain(tmp_path):
    grid, warnings = build(tiff(tmp_path, slope(LAT, LON)), region=Rectangle(-33.5, -69, 100, 100))
    assert (at(grid, -33.5, -69.1)[2], at(grid, -33.5, -68.9)[2]) == (True, False)
    assert np.isfinite(grid.terrain).all()
    assert "does not cover" in warnings[-1]


def test_a_lake_keeps_its_height_even_at_the_edge(tmp_path):
    lake = within(-33.5, -69.5, 0.3)
    heights = np.where(lake, 155, np.where(LON < -71, 0, 400))
    grid, warnings = build(tiff(tmp_path, heights), tiff(tmp_path, heights == 400, "land.tif"))
    assert (at(grid, -33.5, -69.5), at(grid, -33.5, -71.3)) == (
        (INLAND_WATER, 155, True),
        (OCEAN, 0, True),
    )
    assert warnings == []


def test_the_ocean_rule_agrees_with_mdls_own_mask():
    conus = load_grid("conus5km")
    water = conus.surface != LAND
    derived = classify_water(water, conus.terrain, conus.spacing_km)
    assert (derived == conus.surface)[water & conus.in_domain].mean() > 0.98


def test_a_projected_file_gives_its_own_points_and_its_own_mask(tmp_path):
    heights = np.arange(48).reshape(6, 8) * 100
    geometry = make_grid(heights).geometry
    path = tmp_path / "both.grib2"
    path.write_bytes(
        grib_message(geometry, heights > 700, (2, 0, 0)) + grib_message(geometry, heights)
    )
    grid, warnings = build(path, region=None, spacing_km=None)
    assert (grid.geometry, warnings) == (geometry, [])
    np.testing.assert_array_equal(grid.terrain, heights)
    np.testing.assert_array_equal(grid.surface == LAND, heights > 700)


def cut(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    return path


def classic(tmp_path):
    xr.load_dataset(transposed(tmp_path)).to_netcdf(tmp_path / "c", format="NETCDF3_CLASSIC")
    return tmp_path / "c"


def aloft(tmp_path):
    file = xr.load_dataset(write_netcdf(tmp_path / "a", LAT + 55_000, LAT, LON, "z", "m2 s-2"))
    file.expand_dims(pressure_level=[500]).to_netcdf(tmp_path / "b")
    return tmp_path / "b"


def holding(tmp_path, content):
    (tmp_path / "a").write_bytes(content)
    return tmp_path / "a"


BAD_MODELS = {
    "empty": lambda path: holding(path, b""),
    "not a GRIB, netCDF or GeoTIFF": lambda path: holding(path, b"ncols 5\n"),
    "no message in it holds the terrain": lambda path: holding(
        path, message("2024-01-01", 0, "temp", "2m", 280, GLOBE)
    ),
    "cut off": lambda path: cut(tiff(path, slope(LAT, LON))),
    "file is cut off": lambda path: cut(classic(path)),
    "damaged": lambda path: cut(transposed(path)),
    "message is cut off": lambda path: holding(path, grib(path).read_bytes()[:300]),
    "maps of the surface": aloft,
    "not georeferenced": lambda path: tiff(path, LAT, crs=None),
    "not a height": lambda path: write_netcdf(path / "a", LAT, LAT, LON, "t", "K"),
    "if it is in feet": lambda path: tiff(path, slope(LAT, LON) * 10),
    "no part of the grid": lambda path: write_netcdf(path / "a", LAT, -LAT, LON),
    "no heights": lambda path: tiff(path, LAT * np.nan),
}


@pytest.mark.parametrize(("cause", "write"), BAD_MODELS.items(), ids=BAD_MODELS)
def test_a_bad_model_is_named_with_the_cause(tmp_path, cause, write):
    path = write(tmp_path)
    with pytest.raises(InputError, match=cause) as raised:
        build(path)
    assert str(raised.value).startswith(f"{path}: ")


def test_terrain_given_as_the_mask_is_refused(tmp_path):
    path = tiff(tmp_path, slope(LAT, LON))
    with pytest.raises(InputError, match="a land mask runs from 0"):
        build(path, path)


def test_projected_netcdf_in_kilometres_with_the_easting_first(tmp_path):
    y, x = degrees(200, 6150, 520, 6450, 1)
    lon, lat = pyproj.Proj("EPSG:32719")(x * 1000, y * 1000, inverse=True)
    axes = {"easting": x[0], "northing": y[:, 0]}
    xr.Dataset(
        {
            "dem": (list(axes), slope(lat, lon).T, {"units": "m a.s.l."}),
            "crs": ((), 0, pyproj.CRS("EPSG:32719").to_cf()),
        },
        {name: (name, values, {"units": "kilometers"}) for name, values in axes.items()},
    ).to_netcdf(tmp_path / "dem.nc")
    grid, _ = build(tmp_path / "dem.nc")
    np.testing.assert_allclose(grid.terrain, slope(*places(grid)), atol=1)


@pytest.mark.parametrize("linked", [{}, {"grid_mapping": "gone"}])
def test_a_projection_that_is_not_linked_to_the_heights_places_them_too(tmp_path, linked):
    y, x = degrees(200_000, 6_150_000, 520_000, 6_450_000, 1000)
    lon, lat = pyproj.Proj("EPSG:32719")(x, y, inverse=True)
    mapping = pyproj.CRS("EPSG:32719").to_cf()
    del mapping["crs_wkt"]
    layers = {"altitude": (("y", "x"), slope(lat, lon), linked), "projection_utm": ((), 0, mapping)}
    xr.Dataset(layers, {"x": x[0], "y": y[:, 0]}).to_netcdf(tmp_path / "dem.nc")
    grid, _ = build(tmp_path / "dem.nc")
    np.testing.assert_allclose(grid.terrain, slope(*places(grid)), atol=1)


@pytest.mark.parametrize(("most", "units"), [(100, ""), (100, "%"), (90, "percent")])
def test_a_mask_in_percent(tmp_path, most, units):
    land = np.select([LON < -71, LON < -70.5], [0, 30], most)
    mask = write_netcdf(tmp_path / "land.nc", land, LAT, LON, "sftlf", units)
    grid, _ = build(tiff(tmp_path, np.where(land > 50, 200, 0)), mask)
    assert [at(grid, -33.5, lon)[0] for lon in (-71.3, -70.7, -70.2)] == [OCEAN, OCEAN, LAND]


def test_a_hole_with_an_undeclared_code_is_no_basin(tmp_path):
    grid, _ = build(tiff(tmp_path, np.where(within(-33.5, -70.5, 0.2), -999, 800)))
    assert (grid.terrain == 800).all()


def test_a_mask_of_water_is_warned_of(tmp_path):
    sea = LON < -71
    terrain = tiff(tmp_path, np.where(sea, 0, 800))
    assert build(terrain, tiff(tmp_path, ~sea, "land.tif"))[1] == []
    assert "1 for land" in build(terrain, tiff(tmp_path, sea, "water.tif"))[1][0]


CASES = Path(__file__).parent / "cases"


def test_the_wedges_of_a_reprojected_model_are_neither_ground_nor_water():
    grid, _ = build(CASES / "border-of-zeros.tif", region=None, spacing_km=1)
    assert grid.terrain[grid.in_domain].min() >= 1450
    assert (grid.surface == LAND).all()
    assert grid.in_domain.mean() > 0.3


@pytest.mark.parametrize(("lowest", "is_sea"), [(0, True), (900, False)])
def test_zeros_along_one_side_are_sea_if_the_land_comes_down_to_them(tmp_path, lowest, is_sea):
    heights = np.where(LON < -71, 0, lowest + 300 * (LON + 71))
    surface, _, in_domain = at(build(tiff(tmp_path, heights))[0], -33.5, -71.4)
    assert (surface == OCEAN, in_domain) == (is_sea, is_sea)


def test_a_map_in_feet_has_its_heights_in_feet():
    grid, warnings = build(CASES / "feet-not-declared.tif", region=None, spacing_km=1)
    assert grid.terrain.max() == pytest.approx(2131, abs=60)
    assert "--terrain-unit m" in warnings[0]


@pytest.mark.parametrize(
    ("height", "unit", "metres", "doubted"),
    [(1650, None, 1650, False), (5400, None, 5400, True), (5400, "ft", 1646, False)],
)
def test_heights_far_above_denvers_airports_may_be_feet(tmp_path, height, unit, metres, doubted):
    path = write_geotiff(tmp_path / "a", np.full((30, 30), height, np.float32), -105, 40, 0.01)
    with ExitStack() as stack:
        rasters = open_rasters(path, None, stack, unit)
        grid, warnings = build_grid("test", geometry_of(rasters.terrain, None, 2), rasters)
    assert grid.terrain.max() == metres
    assert any("--terrain-unit ft" in warning for warning in warnings) == doubted


def test_a_compressed_model(tmp_path):
    plain, packed = tiff(tmp_path, slope(LAT, LON)), tmp_path / "dem.gz"
    packed.write_bytes(gzip.compress(plain.read_bytes()))
    np.testing.assert_array_equal(build(packed)[0].terrain, build(plain)[0].terrain)
