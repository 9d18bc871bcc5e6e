"""Gridded MOS beyond CONUS, from real terrain and a real bulletin, as GDAL reads it."""

import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio

from bcdg_cli.app import app
from bcdg_core.grids import LAND, load_grid


@pytest.fixture
def temperature(samples, tmp_path, monkeypatch):
    """(grid, degrees F from south to north) for an area, once its stations are found in place."""
    monkeypatch.setenv("BCDG_HOME", str(tmp_path))
    monkeypatch.setenv("BCDG_RUN__REPORT", "false")

    def bcdg(command, **paths):
        flags = [f"--{flag}={path}" for flag, path in paths.items()]
        app([*command.split(), *flags], result_action="return_value")

    def run(area, folder, least_stations):
        files = {kind: samples / "terrain" / f"{area}_{kind}.grib2" for kind in ("terrain", "land")}
        bcdg(f"grid build --area {area}", **files)
        bcdg(
            f"mos --cycle 2021-01-03T12:00Z --grid {area} --elements temp --max-hours 6",
            input=samples / "mos" / "whole" / "gfsmav.20210103.t12z.txt.gz",
            out=tmp_path,
        )
        stations = pd.read_csv(tmp_path / "runs" / "mos" / area / "2021010312" / "stations.csv")
        grid = load_grid(area)
        on_grid = grid.geometry.covers(*grid.geometry.position(stations.lat, stations.lon))
        stations = stations[stations.used & on_grid]
        published = tmp_path / "DC.ndgd" / "GT.mosgfs" / folder / "VP.001-003" / "ds.temp.bin"
        with rasterio.open(published) as file:
            values = file.read(1, masked=True).filled(np.nan) * 1.8 + 32
            x, y = pyproj.Proj(file.crs.to_wkt())(stations.lon, stations.lat)
            found = values[rasterio.transform.rowcol(file.transform, x, y)]
        assert len(stations) >= least_stations
        assert np.abs(found - stations.value).mean() < 1.5
        return grid, values[::-1]

    return run


def test_alaska_has_no_seam_at_the_date_line(temperature):
    grid, values = temperature("alaska", "AR.alaska", least_stations=100)
    lat, lon = grid.geometry.place(np.arange(1649), np.arange(1105)[:, None])
    steps = np.abs(np.diff(values, axis=1))
    aleutians = (lat[:, 1:] > 51) & (lat[:, 1:] < 53) & (np.abs(lon[:, 1:]) > 177)
    sea = (grid.surface[:, 1:] != LAND) & (grid.surface[:, :-1] != LAND)
    across = aleutians & sea & (np.sign(lon[:, 1:]) != np.sign(lon[:, :-1]))
    assert across.sum() > 30
    assert steps[across].max() < 0.4  # two steps of the packing


def test_hawaiis_volcanoes_are_cold(temperature):
    grid, values = temperature("hawaii", "AR.hawaii", least_stations=8)
    coast = (grid.surface == LAND) & (grid.terrain < 100)
    assert 20 < values[coast].mean() - values[grid.terrain > 3500].mean() < 60


def test_puerto_ricos_mountains_are_cooler_than_its_coast(temperature):
    grid, values = temperature("puertorico", "AR.puertori", least_stations=5)
    coast = (grid.surface == LAND) & (grid.terrain < 50)
    assert np.isfinite(values[grid.surface == LAND]).all()
    assert 5 < values[coast].mean() - values[grid.terrain > 900].mean() < 18  # 6.5 K/km gives 12 F
