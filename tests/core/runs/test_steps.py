import hashlib
import os
import sys

import numpy as np
import pytest

from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.times import utc
from bcdg_core.products import HOURLY, LAMP, MOS
from bcdg_core.runs.checks import whole_hour
from tests.office import DAY, HOUR, NOON, fahrenheit, read_grib

STATION = np.arange(40)


def only(count, value):
    return np.where(count > STATION, value, np.nan)


def test_the_record_says_what_went_in(office):
    office.observe(temp_f=50, dewpoint_f=np.where(STATION < 3, 51, 49))
    record = office.hourly(elements="temp,dewpoint")

    (file,) = record.inputs
    content = next(office.input.iterdir()).read_bytes()
    assert (file.sha256, file.rows) == (hashlib.sha256(content).hexdigest(), 40)
    assert record.sources == {"table": 40}
    assert record.changes["stations.dewpoint_at_most_temp"] == 3
    assert record.elements["temp"].stations == 40
    assert record.elements["temp"].score["mae"] == pytest.approx(0, abs=0.01)
    assert {"read", "prepare", "analyze temp", "pack temp", "publish"} <= set(record.seconds)


def test_the_record_holds_no_token(office):
    office.observe(temp_f=50)
    office.hourly(elements="temp", download={"synoptic_token": "hunter2"})

    assert "hunter2" not in (office.folder() / "run.json").read_text()


def test_an_address_is_not_taken_for_a_folder(office):
    with pytest.raises(InputError, match=r"s3://bucket/grids: .*local files only"):
        office.hourly(out="s3://bucket/grids")


def test_a_bad_file_costs_only_itself(office):
    office.observe(temp_f=50)
    (office.input / "broken.gz").write_bytes(b"\x1f\x8b\x08 cut off")
    record = office.hourly(elements="temp")

    assert record.status == "degraded"
    assert ["broken.gz" in problem for problem in record.problems] == [True]
    assert fahrenheit(office.folder() / "ds.temp.bin") == {(NOON, 0): 50}


def test_earlier_output_among_the_input_is_not_read_back(office):
    office.observe(temp_f=50)
    options = {"input": office.input, "out": office.input / "output", "elements": "temp"}
    first, second = office.hourly(**options), office.hourly(**options)

    assert (second.status, second.inputs) == ("ok", first.inputs)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_file_whose_name_is_not_utf_8_can_be_recorded(office):
    office.observe(temp_f=50)
    (office.input / os.fsdecode(b"Z\xfcrich.txt")).write_text("Gruezi")

    (problem,) = office.hourly(elements="temp").problems
    assert "Z?rich.txt" in problem


def test_every_report_is_used_or_listed_with_a_reason(office):
    office.stations.loc[0, ["lat", "lon"]] = np.nan
    office.stations.loc[1, "lat"] = -40
    office.stations.loc[3, "station"] = "=SUM(A1)"
    office.observe(temp_f=np.where(STATION == 2, 110, 50))
    office.hourly(elements="temp")

    rows = office.station_rows().set_index("station")
    assert len(rows) == 40
    assert sorted(rows.index[~rows["used"]]) == ["S0000", "S0001", "S0002"]
    assert rows["reason"].notna().equals(~rows["used"])
    assert rows.loc["'=SUM(A1)", "analysis"] == pytest.approx(50, abs=0.1)


def test_the_analysis_at_a_station_is_the_published_value(office):
    office.observe(sky_cover_pct=60, ceiling_ft=0, visibility_mi=8, temp_f=STATION / 10)
    office.hourly()

    rows = office.station_rows().set_index("element")
    assert set(rows.loc["sky_cover", "analysis"]) == {100}  # in cloud, by the rules
    assert rows.loc["visibility", "analysis"].to_numpy() == pytest.approx(0.5, abs=0.001)
    column, row = np.rint(office.grid.geometry.position(*rows.loc["temp", ["lat", "lon"]].values.T))
    kelvin = read_grib(office.folder() / "ds.temp.bin")[NOON, 0][(row * 30 + column).astype(int)]
    assert rows.loc["temp", "analysis"].to_numpy() == pytest.approx(
        kelvin * 1.8 - 459.67, abs=0.002
    )


def test_a_rejected_speed_takes_its_gust_and_direction_with_it(office):
    wild = STATION == 7
    office.observe(
        wind_speed_kt=np.where(wild, 120, 10),
        wind_gust_kt=np.where(wild, 130, 15),
        wind_dir_deg=np.where(wild, 90, 270),
    )
    office.hourly(elements="wind_dir,wind_gust")

    unused = office.station_rows().query("not used").set_index("element")
    assert set(unused["station"]) == {"S0007"}
    reasons = unused["reason"][["wind_gust", "wind_u", "wind_v"]]
    assert set(reasons) == {"its wind speed was rejected"}
    assert read_grib(office.folder() / "ds.wgust.bin")[NOON, 0] == pytest.approx(7.7, abs=0.11)
    assert read_grib(office.folder() / "ds.wdir.bin")[NOON, 0] == pytest.approx(270)


def test_a_speed_rejected_beyond_the_edge_takes_its_direction_with_it(office):
    wild = STATION == 7
    office.stations.loc[wild, ["lat", "lon"]] = office.grid.geometry.place(-2, 12)
    office.observe(wind_speed_kt=np.where(wild, 150, 10), wind_dir_deg=np.where(wild, 90, 270))
    office.hourly(elements="wind_dir")

    assert read_grib(office.folder() / "ds.wdir.bin")[NOON, 0] == pytest.approx(270)


def test_a_wind_may_be_given_as_u_and_v(office):
    office.observe(wind_u_kt=6, wind_v_kt=8)
    office.hourly(elements="wind_speed,wind_dir")

    assert read_grib(office.folder() / "ds.wspd.bin")[NOON, 0] == pytest.approx(5.14, abs=0.06)
    assert read_grib(office.folder() / "ds.wdir.bin")[NOON, 0] == pytest.approx(217)


def test_a_run_without_any_of_its_elements_names_them(office):
    office.forecast(sky_cover_pct=30)

    with pytest.raises(BcdgError, match="the input has none of temp, dewpoint"):
        office.mos(elements="temp,dewpoint,max_temp,min_temp,pop06,pop12")


def test_stations_without_a_position_are_not_called_missing_beside_other_input(office):
    office.forecast(NOON - 6 * HOUR, hours=(6,), temp_f=50)
    (office.input / "observed.csv").write_text("station,time,temp_f\nfarm7,2024-01-15T12:00Z,50\n")

    with pytest.raises(BcdgError, match=r"position.*farm7"):
        office.hourly()


def test_stations_that_agree_at_one_place_are_as_good_as_one(office):
    office.stations[["lat", "lon"]] = office.grid.geometry.place(15, 12)
    office.observe(temp_f=50)

    assert office.hourly(elements="temp").status == "ok"


@pytest.mark.parametrize(("before", "now"), [(0, 1), (0, 3), (12, 4), (40, 12)])
def test_a_few_stations_do_where_there_are_never_many_more(office, before, now):
    for time, count in ((NOON - DAY, before), (NOON, now)):
        office.observe(time, temp_f=only(count, 50), sky_cover_pct=50)
        record = office.hourly(time, elements="temp,sky_cover")

    assert (record.status, record.elements["temp"].stations) == ("ok", now)


def test_three_stations_do_not_replace_a_file_made_from_many(office):
    time = NOON + DAY
    office.observe(NOON, temp_f=50, sky_cover_pct=25)
    office.hourly(NOON, elements="temp,sky_cover")
    office.observe(time, temp_f=only(3, 80), sky_cover_pct=75)
    record = office.hourly(time, elements="temp,sky_cover")

    assert record.status == "degraded"
    assert fahrenheit(office.newest("RT.12") / "ds.temp.bin") == {(NOON, 0): 50}
    assert read_grib(office.newest("RT.12") / "ds.sky.bin")[time, 0] == pytest.approx(75)


def test_the_least_number_of_stations_is_a_setting(office):
    office.observe(NOON - DAY, temp_f=50)
    office.hourly(NOON - DAY, elements="temp")
    office.observe(NOON, temp_f=only(3, 80))

    assert office.hourly(elements="temp", run={"min_stations": 3}).status == "ok"


def test_an_element_that_only_distant_stations_have_is_absent_not_failed(office):
    office.stations.loc[0, "lon"] = -104.5
    office.forecast(hours=(24,), temp_f=80, snow24_in=only(1, 2))
    record = office.mos(elements="temp,snow24", analysis={"snow24": {"reach_km": 50}})

    assert (record.status, record.elements["snow24"].status) == ("ok", "absent")


@pytest.mark.parametrize(
    ("product", "now", "expected"),
    [
        (HOURLY, "2024-01-15T00:19Z", "2024-01-14T23:00Z"),
        (HOURLY, "2024-01-15T00:20Z", "2024-01-15T00:00Z"),
        (LAMP, "2024-01-15T13:50-05:00", "2024-01-15T18:00Z"),
        (MOS, "2024-01-15T04:00Z", "2024-01-14T12:00Z"),
        (MOS, "2024-01-15T17:00Z", "2024-01-15T12:00Z"),
    ],
)
def test_the_newest_run_that_is_due(product, now, expected):
    assert product.latest(utc(now)) == utc(expected)


@pytest.mark.parametrize(
    "time", ["2024-01-15T18:30Z", "2024-01-15T18:00+05:30", "2071-01-11T18:00Z", "1066-10-14", ""]
)
def test_a_time_that_names_no_run_is_refused(time):
    with pytest.raises(InputError):
        whole_hour(time)
