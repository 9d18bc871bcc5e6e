import json

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from PIL import Image

from bcdg_cli.app import app
from bcdg_core import cross_validate, read
from bcdg_core.base.errors import BcdgError
from bcdg_core.grids.catalog import save_grid
from tests.grids import NOON, make_grid, reports_at
from tests.model_files import LAMBERT, write_model

ROWS, COLUMNS = np.indices((60, 80))
GRID = make_grid(1200 + 1000 * np.sin(ROWS / 5) * np.sin(COLUMNS / 7))
TRUTH = 70 - 0.0117 * GRID.terrain


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    """A grid, and a lapse rate of 6.5 K/km seen with some noise at noon and the two hours after."""
    monkeypatch.chdir(tmp_path)
    save_grid(GRID, tmp_path / "grid.nc")
    random = np.random.default_rng(0)
    x, y = random.integers(1, [[79], [59]], (2, 120))
    hours = [
        reports_at(GRID, x, y, temp_f=TRUTH[y, x] + random.normal(0, 0.5, 120), time=time)
        for time in pd.date_range(NOON, periods=3, freq="h")
    ]
    hours[0].to_csv("noon.csv", index=False)
    pd.concat(hours).to_csv("hours.csv", index=False)


def bcdg(line):
    app([*line.split(), "--grid", "grid.nc"], result_action="return_value", exit_on_error=False)


def test_netcdf_with_its_error(capsys):
    bcdg("analyze noon.csv --element temp --error -o out/temp.nc")
    assert "of 120 reports" in capsys.readouterr().err
    with xr.open_dataset("out/temp.nc") as file:
        assert abs(file["temp"] - TRUTH).mean() < 0.5
        assert file["temp_error"].attrs["units"] == "degF"
        assert 0.3 < file["temp_error"].mean() < 2


def test_grib2_as_gdal_reads_it():
    bcdg("analyze hours.csv --time 2024-01-15T13:00 --element temp --error -o temp.grb2")
    with rasterio.open("temp.grb2") as file:
        assert file.count == 2
        assert int(file.tags(1)["GRIB_VALID_TIME"]) == NOON.timestamp() + 3600
        assert abs(file.read(1)[::-1] * 1.8 + 32 - TRUTH).mean() < 0.5


def test_a_geotiff_lies_where_the_grib2_does_and_has_the_units_asked_for():
    for name in "temp.grb2", "temp.tif":
        bcdg(f"analyze noon.csv --element temp --error --units metric -o {name}")
    with rasterio.open("temp.tif") as tif, rasterio.open("temp.grb2") as grib:
        assert tif.descriptions == ("temp 2024-01-15T12:00Z", "temp_error 2024-01-15T12:00Z")
        assert tif.units == ("degC", "degC") and np.isnan(tif.nodata)
        assert tif.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        np.testing.assert_allclose(tif.bounds, grib.bounds, atol=1)
        np.testing.assert_allclose(tif.read(1), grib.read(1), atol=0.06)
        assert 0.3 < 1.8 * tif.read(2).mean() < 2


def test_a_map_from_a_table_without_times():
    pd.read_csv("noon.csv")[["lat", "lon", "temp_f"]].to_csv("bare.csv", sep=";", index=False)
    bcdg("analyze bare.csv --element temp --error -o map.png")
    assert Image.open("map.png").size == Image.open("map_error.png").size


def test_an_earlier_analysis_as_first_guess_keeps_its_terrain():
    bcdg("analyze noon.csv --element temp -o first.grb2")
    bcdg("analyze noon.csv --element temp --no-elevation -o flat.nc")
    bcdg("analyze noon.csv --element temp --no-elevation --first-guess first.grb2 -o second.nc")
    flat, second = (xr.load_dataset(name)["temp"] for name in ("flat.nc", "second.nc"))
    assert abs(second - TRUTH).mean() < 0.5 < abs(flat - TRUTH).mean()


def test_a_model_gives_the_gradient_that_one_station_cannot(tmp_path):
    write_model(tmp_path / "gfs.grb2", NOON, 0, {("temp", "2m"): lambda lat, lon: 330 - lat})
    reports_at(GRID, [40], [30], temp_f=60.0).to_csv("one.csv", index=False)
    bcdg("analyze one.csv --element temp --no-elevation gfs.grb2 -o temp.nc")
    lat = GRID.geometry.place(COLUMNS, ROWS)[0]
    expected = 60 - 1.8 * (lat - lat[30, 40])
    np.testing.assert_allclose(xr.load_dataset("temp.nc")["temp"], expected, atol=0.1)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("analyze absent.csv --element temp -o a.txt", "must end in .nc"),
        ("analyze absent.csv --element temp -o noon.csv/a.nc", "not a folder"),
        ("analyze absent.csv --element wind_u -o a.grb2", "not written as GRIB2"),
        ("analyze absent.csv --element temp --first-guess no.nc -o a.nc", "no.nc: no such file"),
        ("analyze absent.csv --element temp -o a.nc", "absent.csv"),
        ("analyze hours.csv --element temp -o a.nc", "choose one with --time"),
        ("analyze noon.csv --element temp --first-guess grid.nc -o a.nc", "no variable named temp"),
        ("analyze noon.csv --element temp --first-guess noon.csv -o a.nc", "noon.csv: .*GRIB2"),
        ("verify absent.csv --element wind_dir", "derived; choose one of wind_u"),
        ("verify absent.csv --element temp --folds 1", "folds must be"),
        ("equations errors noon.csv -o mine.json", "needs 100 withheld reports"),
    ],
)
def test_mistakes_are_named_before_any_work(line, message):
    with pytest.raises(BcdgError, match=message):
        bcdg(line)


def test_verify_shows_what_elevation_is_worth(capsys, tmp_path):
    bcdg("verify hours.csv --element temp --replications 2 --json with.json --plot with.png")
    printed = capsys.readouterr().out
    bcdg("verify hours.csv --element temp --replications 2 --no-elevation --json -")
    without = json.loads(capsys.readouterr().out)["scores"]["all"]["withheld"]

    result = json.loads((tmp_path / "with.json").read_text())
    withheld = result["scores"]["all"]["withheld"]
    assert withheld["count"] == 3 * 2 * 20
    assert withheld["mae"] < 0.7 < without["mae"]
    assert len(result["times"]) == 3
    assert printed.splitlines()[3].split()[:2] == ["all", "120"]
    assert Image.open("with.png").width > 1000


def test_verify_writes_the_table_of_cross_validate():
    bcdg("verify hours.csv --element temp --units metric -o withheld.csv")
    written = pd.read_csv("withheld.csv", parse_dates=["time"])
    table = cross_validate(read("hours.csv"), "temp", grid="grid.nc", units="metric")
    assert (table["station"].nunique(), table["time"].nunique()) == (120, 3)
    pd.testing.assert_frame_equal(written, table, check_dtype=False, atol=0.01)


def test_new_equations_are_developed_and_then_used(monkeypatch):
    bcdg("equations errors hours.csv --replications 2 -o mine.json")
    monkeypatch.setenv("BCDG_UNCERTAINTY__EQUATIONS", "mine.json")
    bcdg("analyze noon.csv --element temp --error -o temp.nc")
    # The reports' noise of 0.5 has a mean size of 0.4, and the analysis adds some of its own.
    assert 0.35 < xr.load_dataset("temp.nc")["temp_error"].mean() < 0.7


def write_from_mdl(path, process):
    """NCEP's Office Note 388: subcentre 14 is MDL, process 104 the National Blend, and 108 LAMP."""
    keys = {"subCentre": 14, "typeOfGeneratingProcess": 2, "generatingProcessIdentifier": process}
    write_model(path, NOON - pd.Timedelta(hours=1), 1, {("temp", "2m"): 285}, LAMBERT, **keys)


def test_verify_takes_the_national_blend_as_a_background(tmp_path, capsys):
    write_from_mdl(tmp_path / "blend.grib2", 104)
    bcdg("verify noon.csv blend.grib2 --element temp --replications 1")
    assert "a model is only the analysis's background" in capsys.readouterr().err


@pytest.mark.parametrize(("name", "process"), [("lamp.grib2", 108), ("ds.temp.bin", 104)])
def test_verify_refuses_mdls_finished_forecasts(tmp_path, name, process):
    write_from_mdl(tmp_path / name, process)
    with pytest.raises(BcdgError, match=f"{name}: is a forecast grid"):
        bcdg(f"verify noon.csv {name} --element temp")


def test_error_equations_need_stations_that_can_be_withheld():
    beside = reports_at(GRID, np.full(20, -4), np.arange(0, 60, 3), temp_f=50.0)
    beside.to_csv("beside.csv", index=False)
    with pytest.raises(BcdgError, match="an equation needs 100 withheld reports"):
        bcdg("equations errors beside.csv -o errors.json")
