import shutil

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from cyclopts import CycloptsError
from filelock import FileLock
from rasterio.warp import transform_bounds

from bcdg_core import BcdgError, open_archive
from bcdg_core.results import export
from tests.archives import (
    HOUR,
    START,
    bcdg,
    by_gdal,
    place,
    printed,
    publish,
    publish_hours,
    temperature,
)


@pytest.fixture(params=["zarr", "nc"])
def store(request, tmp_path, monkeypatch):
    monkeypatch.setattr(export, "STEPS_IN_A_CHUNK", 4)
    return tmp_path / "stores" / f"hours.{request.param}"


def plain(store):
    """As anyone reads it who does not have bcdg."""
    return xr.load_dataset(store)


def assert_holds(store, hours):
    """The temperature of these hours, and gaps between them."""
    temp = plain(store).temp
    expected = [
        temperature(hour) + (0 if hour in hours else np.nan)
        for hour in range(min(hours), max(hours) + 1)
    ]
    np.testing.assert_allclose(temp, expected, atol=0.1)
    assert pd.Timestamp(temp.time[0].item(), tz="UTC") == START + min(hours) * HOUR


def test_a_store_has_the_archives_values_and_places_in_plain_xarray(store, tmp_path):
    archive = publish_hours(tmp_path, [0, 1, 5], dewpoint=20, ceiling=45_000, visibility=3)
    bcdg("export", archive, "-o", store)
    stored, runs = plain(store), open_archive(archive)
    np.testing.assert_allclose(stored.temp[5], by_gdal(archive, 5), atol=1e-3)
    np.testing.assert_array_equal([stored.lat, stored.lon], [runs.lat, runs.lon])
    assert {"lat", "lon", "crs"} <= set(stored.temp.coords) and stored.temp.units == "degF"
    assert stored.ceiling.max() == 45_000
    assert "wet_bulb_temp" not in stored and "wet_bulb_temp" in open_archive(store)
    assert sorted(path.name for path in store.parent.glob("[!.]*")) == [store.name]


@pytest.mark.parametrize("units", ["us", "metric"])
def test_point_gives_the_same_from_the_store_without_the_grid_file(store, tmp_path, units):
    archive = publish_hours(tmp_path, [0, 1, 5], dewpoint=20, ceiling=3000, visibility=5)
    sites = tmp_path / "sites.csv"
    rows = [[*place(31.6, 32), 1250], [*place(35.8, 3), None]]  # between tiles, and on the shore
    pd.DataFrame(rows, columns=["lat", "lon", "elevation_m"]).to_csv(sites, index=False)
    flags = "--sites", sites, "--start", "2024-03-09T08:00Z"
    expected = printed("point", archive, *flags)
    bcdg("export", archive, "-o", store, "--units", units)
    (tmp_path / "hills.nc").unlink()
    pd.testing.assert_frame_equal(printed("point", store, *flags), expected, atol=0.011)
    assert plain(store).temp[0, 0, -1] == pytest.approx(46 if units == "us" else 7.8, abs=0.1)


def test_again_it_writes_what_is_new_and_keeps_what_has_left_the_archive(store, tmp_path, capsys):
    archive = publish_hours(tmp_path, [0, 1, 2, 5])
    publish(tmp_path, "hourly", START + HOUR, {"temp": {0: -40}})
    bcdg("export", archive, "-o", store)
    bcdg("export", archive, "-o", store)
    shutil.rmtree(archive / "2024030907")
    publish_hours(tmp_path, [1, 3, 9])  # made anew, filled in, and new
    bcdg("export", archive, "-o", store)
    assert_holds(store, [0, 1, 2, 3, 5, 9])
    counts = [line.split()[1] for line in capsys.readouterr().err.splitlines()]
    assert counts == ["4", "0", "3"]


def test_earlier_runs_and_other_elements_join_a_store(store, tmp_path):
    archive = publish_hours(tmp_path, [3, 4, 8], dewpoint=20)
    bcdg("export", archive, "-o", store, "--elements", "temp")
    assert "dewpoint" not in plain(store)
    shutil.rmtree(archive / "2024030911")
    publish_hours(tmp_path, [0])
    bcdg("export", archive, "-o", store, "--elements", "dewpoint")
    assert_holds(store, [0, 3, 4, 8])
    assert list(np.flatnonzero(plain(store).dewpoint[:, 0, 0].notnull())) == [3, 8]


def test_forecasts_append_by_cycle_and_gain_leads(store, tmp_path):
    noon = START + 5 * HOUR
    for cycle, temps in enumerate([{6: 50, 12: 59}, {6: 41}, {9: 32}]):
        archive = publish(tmp_path, "mos", noon + 12 * cycle * HOUR, {"temp": temps})
        bcdg("export", archive, "-o", store, "--start", noon + 12 * cycle * HOUR)
    temp, runs = plain(store).temp, open_archive(archive).temp
    assert temp.dims == ("cycle", "lead", "y", "x") and list(temp.lead) == [6, 9, 12]
    np.testing.assert_allclose(temp, runs, atol=1e-3)
    np.testing.assert_array_equal(temp.time, runs.time)
    expected = printed("point", archive, *place(3, 3))
    pd.testing.assert_frame_equal(printed("point", store, *place(3, 3)), expected)


def test_an_export_that_is_stopped_leaves_the_store_as_it_was(store, tmp_path, monkeypatch):
    archive = publish_hours(tmp_path, [0, 1])
    bcdg("export", archive, "-o", store)
    publish_hours(tmp_path, [2, 3, 4, 5])
    write = export._Target._write

    def stopping(target, array, series, runs, steps):
        if runs[0] > 3:
            raise OSError("No space left on device")
        return write(target, array, series, runs, steps)

    with monkeypatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(export._Target, "_write", stopping)
        bcdg("export", archive, "-o", store)
    assert_holds(store, [0, 1])
    bcdg("export", archive, "-o", store)
    assert_holds(store, range(6))


def test_a_file_that_was_damaged_since_does_not_spoil_the_store(store, tmp_path, capsys):
    archive = publish_hours(tmp_path, [0, 1])
    bcdg("export", archive, "-o", store)
    (archive / "2024030907" / "ds.temp.bin").write_bytes(b"GRIB")
    bcdg("export", archive, "-o", store)
    assert_holds(store, [0, 1])
    assert "2024030907/ds.temp.bin" in capsys.readouterr().err


def test_what_does_not_belong_in_a_store_is_refused(store, tmp_path):
    archive = publish_hours(tmp_path, [0])
    bcdg("export", archive, "-o", store)
    forecasts = publish(tmp_path, "lamp", START, {"temp": {1: 50}})
    for words, message in [
        ([forecasts], "holds hourly runs, not lamp"),
        ([archive, "--units", "metric"], "is in us units"),
        ([archive / "2024030907"], "not an archive"),
    ]:
        with pytest.raises(BcdgError, match=message):
            bcdg("export", *words, "-o", store)
    with (
        FileLock(store.with_name(f".{store.name}.lock")),
        pytest.raises(BcdgError, match="another"),
    ):
        bcdg("export", archive, "-o", store)
    assert_holds(store, [0])


def test_an_address_is_refused_and_makes_no_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(CycloptsError, match="local files only"):
        bcdg("export", publish_hours(tmp_path, [0]), "-o", "s3://bucket/hours.zarr")
    with pytest.raises(BcdgError, match=r"s3://bucket/hours.zarr: .* local files only"):
        open_archive("s3://bucket/hours.zarr")
    assert not list(tmp_path.glob("s3*"))


def test_someone_elses_file_or_folder_is_left_alone(tmp_path):
    archive = publish_hours(tmp_path, [0])
    (tmp_path / "mine.zarr").mkdir()
    before = (tmp_path / "hills.nc").read_bytes()
    for name in ("hills.nc", "mine.zarr"):
        with pytest.raises(BcdgError, match="`bcdg export`"):
            bcdg("export", archive, "-o", tmp_path / name)
    assert (tmp_path / "hills.nc").read_bytes() == before


def test_a_store_that_was_killed_while_being_swapped_comes_back(tmp_path):
    archive, store = publish_hours(tmp_path, [0, 1]), tmp_path / "hours.zarr"
    bcdg("export", archive, "-o", store)
    store.rename(tmp_path / ".hours.zarr.old.partial")
    (tmp_path / ".hours.zarr.new.partial").mkdir()
    shutil.rmtree(archive / "2024030907")
    bcdg("export", archive, "-o", store)
    assert_holds(store, [0, 1])
    assert not list(tmp_path.glob(".*.partial"))


def test_periods_have_their_bounds(store, tmp_path):
    bcdg("export", publish_hours(tmp_path, [0], precip01=0.1), "-o", store)
    bcdg("export", publish_hours(tmp_path, [1], precip01=0.1), "-o", store)
    hours = plain(store)
    np.testing.assert_array_equal(hours[hours.time.bounds][1], hours.time)
    assert (hours.temp.cell_methods, hours.precip01.cell_methods) == ("time: point", "time: sum")

    forecasts = publish(tmp_path, "mos", START, {"qpf06": {12: 0.1}, "qpf12": {12: 0.3}})
    bcdg("export", forecasts, "-o", store := store.with_stem("mos"))
    mos = plain(store)
    for name, hours in ("qpf06", 6), ("qpf12", 12):
        time = mos[mos[name].encoding["coordinates"].split()[-1]]
        start, end = pd.to_datetime(mos[time.bounds][0, 0], utc=True)
        assert (start, end) == (START + (12 - hours) * HOUR, START + 12 * HOUR)


def test_a_store_follows_reruns_and_withdrawals(store, office):
    office.observe(temp_f=50, dewpoint_f=40)
    office.hourly()
    bcdg("export", office.folder().parent, "-o", store)
    office.stations = office.stations[:12]
    office.observe(temp_f=41)
    office.hourly(overwrite=True)
    bcdg("export", office.folder().parent, "-o", store)
    assert plain(store).temp.mean() == pytest.approx(41, abs=0.1)
    assert plain(store).dewpoint.isnull().all()


def test_neither_a_trial_nor_a_thin_remake_takes_the_only_copy(store, office, tmp_path, capsys):
    def stored_after(temp, stations, out=office.out, *flags):
        shutil.rmtree(out, ignore_errors=True)
        office.stations = everyone[:stations]
        office.observe(temp_f=temp)
        office.hourly(out=out)
        bcdg("export", out / "runs/hourly/plain", "-o", store, *flags)
        return round(float(plain(store).temp.mean()))

    everyone, trial = office.stations, tmp_path / "trial"
    assert stored_after(50, 30) == 50
    assert stored_after(60, 40, trial) == 50
    assert "kept the store's own copy of 1 run" in capsys.readouterr().err
    assert stored_after(61, 25) == 50
    assert stored_after(62, 30) == 62
    assert stored_after(63, 15, trial, "--overwrite") == 63


def test_a_geotiff_has_a_band_for_each_time_where_gdal_puts_the_grib(tmp_path):
    archive, path = publish_hours(tmp_path, [0, 2], dewpoint=20), tmp_path / "temp.tif"
    with pytest.raises(BcdgError, match="name one of temp, dewpoint with --elements"):
        bcdg("export", archive, "-o", path)
    bcdg("export", archive, "-o", path, "--elements", "temp", "--units", "metric")
    with rasterio.open(path) as tiff, rasterio.open(archive / "2024030909/ds.temp.bin") as grib:
        assert tiff.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG"
        assert tiff.units == ("degC",) * 3 and tiff.descriptions[2] == "temp 2024-03-09T09:00Z"
        assert tiff.read(2, masked=True).mask.all()
        np.testing.assert_allclose(tiff.read(3), grib.read(1), atol=1e-3)
        corners = [transform_bounds(each.crs, "EPSG:4326", *each.bounds) for each in (tiff, grib)]
        np.testing.assert_allclose(*corners, atol=1e-4)
