"""A user's own variable as an element of the products."""

import numpy as np
import pytest
import xarray as xr

from bcdg_core.io.grib.reading import list_messages
from tests.office import HOUR, NOON, Office

OWN = {
    "own_elements": {
        "pm25": {"unit": "ug m-3", "kind": "amount", "limits": [0, 2000]},
        "road": {"unit": "degC", "parameter": [2, 0, 2], "parameter_unit": "K"},
    }
}


@pytest.fixture
def office(tmp_path):
    return Office(tmp_path)


def test_they_are_published_beside_the_weather_as_netcdf_or_grib2(office):
    office.observe(temp_f=40, pm25=[12.0] * 39 + [5000], road=-3.5)
    record = office.hourly(**OWN)

    assert (record.status, record.complete) == ("ok", True)
    assert record.covers(["PM25", "temp"])
    assert [record.elements[name].files for name in ("pm25", "road")] == [
        ["pm25.nc"],
        ["ds.road.bin"],
    ]
    pm25 = xr.load_dataset(office.folder() / "pm25.nc")["pm25"]
    assert pm25.attrs["units"] == "ug m-3"
    np.testing.assert_allclose(pm25, np.full((1, 24, 30), 12), rtol=1e-5)
    (road,) = list_messages(office.newest("RT.12") / "ds.road.bin")
    assert (road.element.name, road.element.unit) == ("road", "degC")
    np.testing.assert_allclose(road.values(), -3.5, atol=0.006)
    rows = office.station_rows().query("element == 'pm25'")
    assert list(rows["reason"].dropna()) == ["impossible value: not within 0 to 2000"]


def test_they_need_no_weather_but_a_run_that_was_to_have_it_is_degraded(office):
    office.observe(pm25=12.0)
    assert office.hourly(elements="pm25", **OWN).status == "ok"
    record = office.hourly(overwrite=True, **OWN)
    assert list(record.published) == ["pm25"]
    assert record.problems == ["made without reports of the weather"]


def test_forecasts_make_a_series_that_a_shorter_rerun_does_not_cut(office):
    office.forecast(hours=(24, 48), temp_f=40, pm25=7.0)
    office.mos(**OWN)
    office.mos(elements="pm25", max_hours=24, **OWN)

    series = xr.load_dataset(office.folder("mos") / "pm25.nc")
    assert list(series["time"].to_index().tz_localize("UTC")) == [
        NOON + 24 * HOUR,
        NOON + 48 * HOUR,
    ]
    assert series["cycle"] == np.datetime64("2024-01-15T12:00")


def test_a_rerun_without_their_settings_keeps_them(office):
    office.observe(temp_f=40, pm25=12.0)
    office.hourly(**OWN)
    assert "pm25" in office.hourly(run={"report": False, "netcdf": True}).published
    assert (office.folder() / "pm25.nc").is_file()
