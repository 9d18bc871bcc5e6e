"""Runs with no input, which download from the loopback server."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from bcdg_cli.app import app
from bcdg_core.base.times import iso
from bcdg_core.grids import LAND, OCEAN, Geometry, load_grid
from bcdg_core.grids.catalog import save_grid
from bcdg_core.runs.layout import run_dir
from bcdg_core.runs.record import RunRecord
from tests import service_files as made
from tests.grids import make_grid, reports_at
from tests.loopback import Reply

COAST = make_grid(surface=np.tile(np.where(np.arange(60) < 20, OCEAN, LAND), (40, 1)))
RANDOM = np.random.default_rng(0)
ASHORE = reports_at(COAST, *RANDOM.uniform((23, 0), (59, 39), (30, 2)).T, temp_c=20.0)
AFLOAT = reports_at(COAST, *RANDOM.uniform((0, 0), (15, 39), (6, 2)).T, temp_c=10.0)
CYCLE = datetime(2024, 3, 10, 12, tzinfo=UTC)
DENVER = replace(
    make_grid(np.full((40, 30), 1700)),
    geometry=Geometry("lambert", 39.0, -104.7, 38.5, -105.5, 40, 30, 5000.0),
)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setenv("BCDG_RUN__REPORT", "false")
    monkeypatch.setenv("BCDG_RUN__WAIT_MINUTES", "0")

    def command(product, time, grid, *flags):
        save_grid(grid, tmp_path / "own.nc")
        when = "--time" if product == "hourly" else "--cycle", iso(time)
        where = "--grid", str(tmp_path / "own.nc"), "--out", str(tmp_path)
        app([product, *when, *where, *flags], result_action="return_value")
        folder = run_dir(tmp_path, product, "own", time)
        return RunRecord.read(folder), pd.read_csv(folder / "stations.csv")

    return command


@pytest.fixture
def this_hour(services):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    made.serve_observations(services, hour, ASHORE, AFLOAT)
    return hour


def test_an_hour_is_made_from_every_source(run, this_hour):
    record, stations = run("hourly", this_hour, COAST, "--elements", "temp")
    used = stations[stations.used]
    assert (record.status, record.problems) == ("ok", [])
    assert used.network.value_counts().to_dict() == {"metar": 20, "mesonet": 10, "marine": 6}
    np.testing.assert_allclose(used.analysis, np.where(used.network == "marine", 50, 68), atol=0.5)


def test_sources_that_are_down_degrade_the_run_and_leak_no_token(
    run, this_hour, services, monkeypatch, tmp_path, caplog, capfd
):
    monkeypatch.setenv("BCDG_DOWNLOAD__SYNOPTIC_TOKEN", "s3cret")
    services.fail("aviationweather", Reply(500))
    services.fail("synoptic", Reply(401, b"Bad token s3cret"))
    caplog.set_level("INFO", "httpx")
    record, stations = run("hourly", this_hour, COAST, "--elements", "temp")
    assert (record.status, list(record.published)) == ("degraded", ["temp"])
    assert sorted(record.failed_sources) == ["aviationweather", "stations", "synoptic"]
    assert stations.used.sum() == 26
    files = b"".join(path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())
    assert services.asked("synoptic")
    assert "s3cret" not in files.decode("latin-1") + caplog.text + "".join(capfd.readouterr())


def test_a_past_hour_abroad_is_made_as_in_the_manual(run, services, tmp_path, monkeypatch):
    monkeypatch.setenv("BCDG_DOWNLOAD__SOURCES", '["iem"]')
    made.serve_terrain_tiles(services, lambda lat, _: np.full(lat.shape, 5.0))
    region = "--centre", "-43.5,171", "--size-km", "60", "-o", str(tmp_path / "alps.nc")
    app(["grid", "build", *region], result_action="return_value")
    alps = load_grid(tmp_path / "alps.nc")
    airports = reports_at(alps, *RANDOM.uniform(0, 24, (2, 12)), temp_c=20.0)
    services.files[made.IEM] = made.iem_table(CYCLE, airports)
    record, stations = run("hourly", CYCLE, alps, "--elements", "temp")
    assert (record.terrain_credit, stations.used.sum()) == (alps.credit, 12)
    np.testing.assert_allclose(stations.analysis, 68, atol=0.2)


def test_mos_is_downloaded_with_the_cycle_before_and_says_what_was_missing(run, services):
    for cycle in (CYCLE, CYCLE - 12 * made.HOUR):
        services.files[made.mos_path("mav", cycle)] = made.bulletin(cycle)
    record, stations = run("mos", CYCLE, DENVER, "--elements", "temp")

    assert sorted(record.failed_sources) == ["mex", "nbe"]
    assert [file.path[-8:] for file in record.inputs] == ["t12z.txt", "t00z.txt"]
    assert len(record.elements["temp"].valid_times) == 3
    np.testing.assert_allclose(stations.analysis[stations.used], 50, atol=0.5)


def test_a_past_lamp_cycle_is_made_from_downloads_and_again_with_the_network_down(run, services):
    observed = reports_at(DENVER, *RANDOM.uniform(0, 29, (2, 12)), temp_c=10.0)
    made.serve_observations(services, CYCLE, observed, observed[:0])
    earlier = CYCLE - 6 * made.HOUR
    services.files[made.lamp_path(CYCLE)] = made.bulletin(CYCLE, "GFS LAMP")
    services.files[made.mos_path("mav", earlier)] = made.bulletin(earlier)
    for lead in (6, 9):
        made.serve_gfs(services, earlier, lead)

    for _ in range(2):
        record, _ = run("lamp", CYCLE, DENVER, "--elements", "temp,wind_speed", "--max-hours", "1")
        assert (record.status, record.problems) == ("ok", [])
        assert {"lamp", "mav", "metar", "mesonet"} == set(record.sources)
        services.fail("", Reply(503))
