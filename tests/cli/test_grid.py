import numpy as np
import pytest
import rasterio
import rasterio.warp

from bcdg_cli.app import app
from bcdg_core.base.errors import BcdgError
from bcdg_core.grids import INLAND_WATER, LAND, OCEAN, load_grid
from bcdg_core.grids.catalog import AREAS
from bcdg_core.grids.sampling import sample
from tests.service_files import serve_indexed, serve_terrain_tiles
from tests.terrain_files import degrees, grib_message, write_geotiff


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("BCDG_HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)


def bcdg(command, *paths):
    app([*command.split(), *map(str, paths)], result_action="return_value", exit_on_error=False)


def test_an_area_is_built_from_noaas_terrain_and_kept(services, capsys):
    geometry = AREAS["guam"].geometry
    island = np.zeros(geometry.shape)
    island[40:60, 40:50] = 300
    messages = {"HGT:surface": grib_message(geometry, island, (0, 3, 5)), "TMP:2 m": b"unwanted"}
    serve_indexed(services, "rtma/gurtma.20240101/gurtma.t06z.2dvaranl_ndfd.grb2", messages)
    bcdg("grid build --area guam")
    grid = load_grid("guam")
    assert (grid.area, grid.geometry) == ("guam", geometry)
    np.testing.assert_array_equal(grid.terrain, island)
    np.testing.assert_array_equal(grid.surface, np.where(island, LAND, OCEAN))
    assert "warning: no land mask" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("lat", "lon", "name"),
    [(-43.5, 171, "43.5S-171E"), (-16.8, 179.9, "16.8S-179.9E"), (78, -15, "78N-15W")],
)
def test_a_grid_anywhere_is_built_from_tiles_and_keeps_their_credit(
    services, capsys, lat, lon, name
):
    def volcano_m(tile_lat, tile_lon):
        """A cone of 2,000 m in a deep sea. Its shore is 40 km from its top."""
        east = ((tile_lon - lon + 180) % 360 - 180) * np.cos(np.radians(tile_lat))
        return 2000 - 50 * 111.2 * np.hypot(tile_lat - lat, east)

    serve_terrain_tiles(services, volcano_m)
    bcdg(f"grid build --centre {lat},{lon} --size-km 120")
    grid = load_grid(f"{name}.nc")
    km = 2.5 * np.hypot(*(np.indices(grid.geometry.shape) - 24))
    np.testing.assert_allclose(grid.terrain, np.maximum(2000 - 50 * km, 0), atol=70)
    assert (grid.surface[km < 38] == LAND).all() and (grid.surface[km > 42] == OCEAN).all()
    assert grid.in_domain.all() and len(services.requests) <= 4

    assert "Geological Survey" in grid.credit and grid.credit in capsys.readouterr().out
    bcdg(f"grid build --from {name}.nc --centre {lat},{lon} --size-km 30 -o window.nc")
    assert load_grid("window.nc").credit == grid.credit


def test_puerto_rico_is_resampled_from_its_coarser_real_files(samples):
    files = [samples / "terrain" / f"puertorico_{kind}.grib2" for kind in ("terrain", "land")]
    bcdg("grid build --area puertorico --terrain", files[0], "--land", files[1])
    grid = load_grid("puertorico")
    assert (grid.area, grid.terrain.shape) == ("puertori", (224, 339))
    assert sample(grid.terrain, grid.geometry, 18.172, -66.592) > 1000  # Cerro de Punta, 1,338 m
    assert sample(grid.surface, grid.geometry, 18.7, -66.5) == OCEAN


def test_a_window_keeps_the_points_and_masks_of_its_grid():
    bcdg("grid build --from conus5km --bbox -114,39,-110.5,42.5 -o utah.nc")
    whole, window = load_grid("conus5km"), load_grid("utah.nc")
    column, row = whole.geometry.position(*window.geometry.place(0, 0))
    assert (column, row) == pytest.approx((np.rint(column), np.rint(row)), abs=1e-4)
    rows, columns = np.indices(window.geometry.shape) + np.rint([[[row]], [[column]]]).astype(int)
    np.testing.assert_array_equal(window.terrain, whole.terrain[rows, columns])
    assert window.geometry.covers(*window.geometry.position([39, 42.5], [-114, -110.5])).all()

    bcdg("grid build --from utah.nc --centre 41,-112.3 --size-km 150 --spacing-km 3 -o lake.nc")
    lake = load_grid("lake.nc")
    assert lake.geometry.shape == (51, 51)
    assert sample(lake.surface, lake.geometry, 41.15, -112.6) == pytest.approx(INLAND_WATER)


def test_a_name_that_an_area_has_gives_a_warning(capsys):
    bcdg("grid build --from conus5km --centre 40,-105 --size-km 50 -o conus.nc")
    assert "publishes in the folders of the conus grid" in capsys.readouterr().err


def test_a_celsius_table_is_analysed_on_a_southern_grid_from_a_geotiff(tmp_path):
    def height_m(lat, lon):
        return 200 + 1800 * np.exp(-((lat + 43.5) ** 2 + (lon - 171) ** 2) / 0.2)

    write_geotiff("dem.tif", height_m(*degrees(169, -45, 173, -42, 0.01)), 169, -42, 0.01)
    bcdg("grid build --terrain dem.tif --centre -43.5,171 --size-km 200 --spacing-km 4 -o alps.nc")
    lat, lon = np.random.default_rng(1).uniform((-44.2, 170), (-42.8, 172), (60, 2)).T
    rows = [
        f"S{n},2024-01-15T00:00Z,{lat[n]},{lon[n]},{height:.0f},{20 - 0.0065 * height:.2f}\n"
        for n, height in enumerate(height_m(lat, lon))
    ]
    (tmp_path / "obs.csv").write_text("station,time,lat,lon,elevation_m,temp_c\n" + "".join(rows))
    bcdg("analyze obs.csv --element temp --grid alps.nc -o temp.grb2")

    with rasterio.open("temp.grb2") as file:  # GDAL turns kelvin into Celsius
        places = rasterio.warp.transform("EPSG:4326", file.crs, [171, 170.1], [-43.5, -43])
        summit, plain = (value for (value,) in file.sample(zip(*places, strict=True)))
    assert summit == pytest.approx(20 - 0.0065 * 2000, abs=0.7)
    assert plain == pytest.approx(20 - 0.0065 * height_m(-43, 170.1), abs=0.3)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("", "give --centre with --size-km, --area NAME"),
        ("--centre 5,5 --size-km 50", "tiles cannot be had .*404.*--terrain FILE"),
        ("--area conus", "needs no building"),
        ("--area ../guam", "is not an area"),
        ("--area guam", "terrain cannot be had .*404.*--terrain FILE"),
        ("--area guam --spacing-km 1", "use --from guam"),
        ("--terrain dem.tif", "-o my-grid.nc"),
        ("--terrain dem.tif -o dem.tif", "would overwrite"),
        ("--terrain dem.tif -o g.nc --centre 5,5", "--centre with --size-km"),
        ("--terrain dem.tif -o g.nc --centre 120,5 --size-km 9", "a latitude from -90 to 90"),
        ("--terrain dem.tif -o g.nc --centre 5,5 --size-km nan", "the size must be above 0"),
        ("--terrain dem.tif -o g.nc --bbox 1,2,3", "does not fit --bbox"),
        ("--terrain dem.tif -o g.nc --bbox 1,8,9,2", "south below north"),
        ("--terrain dem.tif -o g.nc --bbox 9,2,1,8", "352 degrees wide"),
        ("--terrain dem.tif -o g.nc --bbox 0,-90,90,90", "more than 12,000 km across"),
        ("--terrain dem.tif -o g.nc --spacing-km 2500", "from 0.03 to 100 km"),
        ("--terrain dem.tif -o g.nc --spacing-km 0.03", "more than the limit of 25,000,000"),
        ("--terrain dem.tif -o g.nc --bbox 1,1,1.01,1.01", "only 2 x 2 points"),
        ("--from conus5km -o g.nc --bbox 5,45,10,48", "outside the domain of conus5km"),
        ("--from conus5km -o g.nc --centre -90,0 --size-km 100", "outside the domain"),
    ],
)
def test_a_mistake_is_named_and_writes_nothing(services, tmp_path, flags, cause):
    write_geotiff("dem.tif", np.full((10, 10), 100.0), 0, 10, 1)
    with pytest.raises(BcdgError, match=cause):
        bcdg(f"grid build {flags}")
    assert [path.name for path in tmp_path.iterdir()] == ["dem.tif"]
