"""Every reader of an archive, on the daily product. Its grid is seven hours behind UTC."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bcdg_core import open_archive
from bcdg_core.results.annotations import field_caption
from bcdg_core.results.maps import scene_of
from flows.daily import daily
from tests.archives import bcdg, printed
from tests.office import HOUR, NOON, Office

DATES = ["2024-01-15", "2024-01-16"]


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    office = Office(tmp_path_factory.mktemp("daily"))
    stations = office.stations.drop(columns="time")
    days = [
        stations.assign(date=date, max_temp_f=50 + 9 * n, min_temp_f=32 - 9 * n, precip24_in=n / 2)
        for n, date in enumerate(DATES)
    ]
    pd.concat(days).to_csv(office.input / "days.csv", index=False)
    for date in DATES:
        office.run(daily, date, run={"report": False, "netcdf": True})
    office.days = office.out / "runs/daily/plain"
    return office


def test_an_archive_a_run_and_a_store_go_by_the_date(office, tmp_path):
    days = open_archive(office.days, start=DATES[0], end=DATES[1])
    assert list(days.indexes["time"].strftime("%Y-%m-%d")) == DATES
    np.testing.assert_allclose(days.max_temp[:, 9, 9], [50, 59], atol=0.1)
    assert days.precip24_error.notnull().any()

    place, store = office.grid.geometry.place(9, 9), tmp_path / "days.zarr"
    bcdg("export", office.days, "-o", store)
    start, end = xr.load_dataset(store).time_bounds[1].to_numpy().astype("M8[h]").astype(str)
    assert (start, end) == ("2024-01-16T07", "2024-01-17T07")
    for source in office.days, office.days / "2024011600", store:
        assert printed("point", source, *place)["time"].iloc[-1] == "2024-01-16T00:00Z"
        flags = "--daily", "--start", DATES[1], "--end", DATES[1]
        (day,) = printed("point", source, *place, *flags).itertuples()
        assert (day.date, day.total_precip_in, day.complete) == (DATES[1], 0.5, True)
        assert day.heating_degree_days_f == pytest.approx(65 - (59 + 23) / 2, abs=0.1)


def test_a_runs_netcdf_is_bounded_by_its_local_midnights(office):
    day = xr.load_dataset(office.days / "2024011600/max_temp.nc")
    start, end = day.time_bounds[0].to_numpy().astype("M8[h]").astype(str)
    assert (start, end) == ("2024-01-16T07", "2024-01-17T07")


def test_a_map_has_the_date_and_the_stations(office):
    scene = scene_of(office.days, "min_temp", pd.Timestamp(DATES[1], tz="UTC"), None, None)
    assert field_caption(scene.field).startswith("Tue 2024-01-16, midnight to midnight")
    assert list(scene.stations["value"]) == [23] * 40


@pytest.mark.parametrize("truth", ["out/runs/daily/plain", "in/days.csv"])
def test_mos_is_scored_by_the_days(office, tmp_path, truth):
    """The maximum of the 15th is valid at 00Z on the 16th, and the next minimum at 12Z."""
    cycle = NOON - 12 * HOUR
    forecasts = [
        office.stations.assign(cycle=cycle, time=cycle + lead * HOUR, **{column: value})
        for lead, column, value in [
            (24, "max_temp_f", 52),
            (36, "min_temp_f", 20),
            (48, "max_temp_f", 63),
        ]
    ]
    pd.concat(forecasts).to_csv(tmp_path / "mos.csv", index=False)
    office.mos(cycle, input=tmp_path / "mos.csv", out=tmp_path)
    run, scores = tmp_path / "runs/mos/plain", tmp_path / "scores.csv"
    bcdg("score", run, "--input", office.root / truth, "-o", scores)
    table = pd.read_csv(scores, index_col="lead_hours")
    assert table["bias"].to_dict() == pytest.approx({24: 2, 36: -3, 48: 4}, abs=0.1)
    assert list(table["count"]) == [40] * 3
