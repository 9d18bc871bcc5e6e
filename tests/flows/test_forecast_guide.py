"""A forecast abroad from downloads, against the loopback server."""

import io
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bcdg_core.base import times
from bcdg_core.products import FORECAST
from flows.forecast import forecast
from tasks.orchestration import unrecorded
from tests import service_files as made
from tests.archives import bcdg
from tests.model_files import GLOBE, message
from tests.office import HOUR, NOON

GUIDE = Path(__file__).parents[2] / "docs/forecast.md"


def serve_gfs(services, cycle, leads, celsius):
    for lead in leads:
        fields = {
            "HGT:surface": ("height", "surface", 40.0),
            "TMP:2 m above ground": ("temp", "2m", 273.15 + celsius),
        }
        path = f"gfs/gfs.{cycle:%Y%m%d/%H}/atmos/gfs.t{cycle:%H}z.pgrb2.0p25.f{lead:03}"
        messages = {label: message(cycle, lead, *each, GLOBE) for label, each in fields.items()}
        made.serve_indexed(services, path, messages)


@pytest.fixture(autouse=True)
def at_noon(monkeypatch):
    monkeypatch.setattr(times, "clock", (NOON + FORECAST.delay).timestamp)
    monkeypatch.setenv("BCDG_RUN__WAIT_MINUTES", "0")  # the clock stands still
    monkeypatch.setenv("BCDG_RUN__REPORT", "false")
    with unrecorded():
        yield


def test_three_commands_give_a_forecast_for_ones_own_stations(
    services, tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    made.serve_terrain_tiles(services, lambda lat, _: np.full(lat.shape, 40.0))
    serve_gfs(services, NOON - 6 * HOUR, range(55), celsius=10)
    lat, lon = np.random.default_rng(1).uniform((52.1, 12.8), (52.9, 14.0), (12, 2)).T
    farms = pd.DataFrame({"station": [f"farm{n}" for n in range(12)], "lat": lat, "lon": lon})
    farms.assign(elevation_m=40, time=NOON, temp_c=6).to_csv("farms.csv", index=False)

    for line in re.findall("(?m)^bcdg .*", GUIDE.read_text("utf-8")):
        capsys.readouterr()
        bcdg(*shlex.split(line)[1:])
    series = (
        pd.read_csv(io.StringIO(capsys.readouterr().out))
        .query("station == 'farm0'")["temp_f"]
        .dropna()
    )
    # The farms read 42.8 °F where the model has 50, and that fades with the lead.
    assert len(series) == 48 and series[:12].is_monotonic_increasing
    assert 42.8 <= series.iloc[0] < 45 < series.iloc[-1] <= 50


def test_a_cycle_is_downloaded_once_and_the_one_before_serves_until_it_comes(office, services):
    def issue(time):
        settings = office.settings(input=[], max_hours=3, download={"sources": ["gfs"]})
        services.requests.clear()
        record = forecast(time, settings)
        assert (record.status, max(record.valid_times)) == ("ok", time + 3 * HOUR)
        parts = (path for path in services.asked() if not path.endswith(".idx"))
        leads = sorted({int(re.findall(r"f(\d+)", path)[-1]) for path in parts})
        return record.background["temp"].cycle.hour, leads

    serve_gfs(services, NOON - 12 * HOUR, range(20), celsius=10)
    assert issue(NOON - 2 * HOUR) == (0, [*range(14)])
    serve_gfs(services, NOON - 6 * HOUR, range(20), celsius=10)
    assert issue(NOON - HOUR) == (6, [*range(9)])
    assert issue(NOON) == (6, [9])
