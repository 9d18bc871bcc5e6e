import gzip
from datetime import UTC, datetime

import pandas as pd
import pytest

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import InputError
from bcdg_core.io.csv_output import csv_text
from bcdg_core.io.readers import from_frame, read, read_files
from bcdg_core.io.readers.quantities import QUANTITIES
from bcdg_core.io.readers.tables.cells import read_delimited
from bcdg_core.io.readers.tables.timestamps import parse_times
from tests.reports import assert_report

HEADER = "station,time,lat,lon,elevation_m,temp_c\n"
ROWS = "007,2024-03-15T12:00Z,39.85,-104.66,1656,-4.5\nÉté,2024-03-15T12:10Z,42.36,-71.01,4,6\n"
CLEAN = HEADER + ROWS
NOON = "2024-03-15 12:00"

AS_SAVED = {
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "grouped digits": CLEAN.replace("1656", '"1,656"'),
    "points that group": CLEAN.replace(",", ";").replace(".", ",").replace("1656", "1.656"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "title": "Readings, March\nExported,2024-03-16,,,,\n\n" + CLEAN,
    "comments and empty rows": "# by hand\n" + HEADER + ",,,,,\n\n# moved\n" + ROWS,
    "trailing separators": HEADER + ROWS.replace("\n", ",,\n"),
    "other names": "Site ID,Valid (UTC),Latitude,LONG,Elev [m],Air Temp (°C)\n" + ROWS,
    "row of units": "id,time,lat,lon,elevation_m,temp\n,,deg,deg,m,°C\n" + ROWS,
    "units in cells": CLEAN.replace("temp_c", "temp")
    .replace("4.5", "4.5 °C")
    .replace(",6\n", ",6C\n"),
    "hemispheres": CLEAN.replace("-104.66", "104.66 W").replace("39.85", "39.85N"),
    "hemispheres in the names": CLEAN.replace("lat,lon", "Lat (°N),Lon (°W)")
    .replace(",-104", ",104")
    .replace(",-71", ",71"),
    "hemispheres in columns": CLEAN.replace("lat,lon", "lat,N/S,lon,E/W")
    .replace(",-104.66", ",N,104.66,W")
    .replace(",-71.01", ",N,71.01,W"),
    "a zone for each row": CLEAN.replace("time", "time,Time Zone")
    .replace("T12:00Z", " 06:00,America/Denver")
    .replace("T12:10Z", " 08:10,UTC-4"),
    "minutes and seconds": CLEAN.replace("39.85", "N39°51'").replace("-104.66", "104°39'36\"W"),
    "minus sign": CLEAN.replace("-4.5", "\N{MINUS SIGN}4.5"),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
}


@pytest.mark.parametrize("form", AS_SAVED)
def test_a_table_reads_the_same_however_it_was_saved(reading, form):
    result = reading(AS_SAVED[form])
    assert (result.errors, len(result.skipped), len(result.reports)) == ([], 0, 2)
    assert_report(result.reports, "007", NOON, lon=-104.66, elevation_m=1656, temp_f=23.9)
    assert_report(result.reports, "Été", "2024-03-15 12:10", lat=42.36, temp_f=42.8)


@pytest.mark.parametrize(
    "text",
    [
        "2024-03-15 12:00:00",
        "2024-03-15T17:30+05:30",
        "2024/03/15 06:00 MDT",
        "2024-03-15 14:00 UTC+2",
        "15.03.2024 12:00",
        "15/03/2024 12:00",
        "3/15/24 12:00 PM",
        "15 Mar 2024 12:00",
        "2024031512",
        "202403151200",
        "1710504000",
        "1710504000000",
        "45366.5",
    ],
)
def test_spellings_of_a_time(text):
    assert parse_times(pd.Series([text]))[0] == pd.Timestamp(NOON, tz="UTC")


def test_unix_times_of_the_2030s_are_not_taken_for_dates():
    seconds = pd.Series([1_900_000_000, 1_995_031_512, 2_000_000_000])  # one could be March 1995
    assert list(parse_times(seconds.astype(str))) == list(
        pd.to_datetime(seconds, unit="s", utc=True)
    )


@pytest.mark.parametrize("text", ["12:00", "March 2024", "2024-02-30", "2024-03-15 12:00 XYZ", "7"])
def test_an_incomplete_time_is_not_made_up(text):
    assert parse_times(pd.Series([text])).isna().all()


@pytest.mark.parametrize(
    ("names", "cells", "settings"),
    [
        ("date,time", "2024-03-15,1200", {}),
        ("date,hour", "2024-03-15,12", {}),
        ("year,month,day,hour,minute", "2024,3,15,12,0", {}),
        ("YY,MM,DD,HH,min", "24,3,15,11,00", {"time_zone": "Atlantic/Azores"}),
        ("yyyymmdd,hour", "20240315,1200", {}),
        ("date,hour", "45366,12", {}),
        ("time,hour", "2024-03-15,12", {}),
        ("day,time", "2024-03-15,12h00", {}),
        ("date,hour", "2024-03-15 12:00,5", {}),
        ("date,hour", "3/15/2024 12:00:00 AM,12", {}),
        ("date,time", "2024-03-15,1899-12-30 12:00:00", {}),
        ("date,time", "2024-03-15,12:00 p.m.", {}),
        ("time (Europe/Zurich)", "2024-03-15 13:00", {}),
        ("date,time (IST)", "2024-03-15,17:30", {"time_zone": "Asia/Kolkata"}),
        ("time (UTC),timezone", "2024-03-15 12:00,America/Denver", {}),
        ("time,timezone", "2024-03-15T12:00Z,Mountain", {}),
        ("local time,tz", "2024-03-15 06:00,MDT", {}),
        ("time (EST)", "2024-03-15 07:00", {}),
        ("Time (CET)", "2024-03-15 13:00", {}),
        ("Date (dd/mm/yyyy),Time (UTC+05:30)", "15/03/2024,17:30", {}),
        ("Date Time GMT-7", "2024-03-15 05:00", {}),
        ("local time", "2024-03-15 06:00", {"time_zone": "America/Denver"}),
    ],
)
def test_columns_that_make_a_time(reading, names, cells, settings):
    result = reading(f"station,{names},temp_f\nKDEN,{cells},50\n", **settings)
    assert_report(result.reports, "KDEN", NOON, temp_f=50)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("station,time,temp\nKDEN,2024-03-15,10\n", "column 'temp' has no unit"),
        ("station,time,temp_f\nKDEN,03/04/2024,10\n", "line 2: '03/04/2024' may have the day or"),
        ("station;time;ceiling_ft\nKDEN;2024-03-15;1,500\n", "line 2: the comma in '1,500'"),
        ("station,local_time,temp_f\nKDEN,2024-03-15 06:00,1\n", "set reading.time_zone"),
        ("station,date,time (IST),temp_f\nKDEN,2024-03-15,06:00,1\n", "set reading.time_zone"),
        ("station,time,tz,temp_f\nKDEN,2024-03-15,Mountain,1\n", "in no known zone"),
        ("station,time,temp_f\nKDEN,Wed 03/04/2024,10\n", "may have the day or"),
        ("station,time,temp_f\nKDEN,12:00 03 04 2024,10\n", "may have the day or"),
        ("station,doy,temp_f\nKDEN,1,10\nKDEN,2,11\nKDEN,3,9\n", "rows; not recognised: doy"),
        ("time,lat,lon,temp_f\n2024-03-15,5150000,430000,10\n", "lat is not in degrees"),
        ("station,temp_f\nKDEN,10\n", "give the time with --time"),
        ("station,time,tmep_f\nKDEN,2024-03-15,10\n", "not recognised: tmep_f"),
        ("station,time,temp_f,temp_f\nKDEN,2024-03-15,10,20\n", "two columns are named"),
        ("time,lat,lon,temp_f\n2024-03-15,-104,39,10\n", "lat and lon swapped"),
        (HEADER, "a header but no rows"),
    ],
)
def test_nothing_is_guessed(reading, content, cause):
    result = reading(content, "table.csv")
    assert result.reports.empty
    assert "table.csv" in result.why_empty()
    assert cause in result.why_empty()


def test_settings_say_what_a_table_does_not(reading):
    result = reading(
        "Ort,time,temp,Wind\nKDEN,03/04/2024,10,36\n",
        columns={"Ort": "station"},
        units={"temp": "C", "wind_speed": "km/h"},
        date_order="day-first",
    )
    assert_report(result.reports, "KDEN", "2024-04-03", temp_f=50, wind_speed_kt=19.44)


def test_leading_zeros_stay_in_a_file_with_no_last_line_end(reading):
    result = reading("station,date,time,lat,lon,temp_f\n007,20240315,0015,40,-100,50")
    assert_report(result.reports, "007", "2024-03-15 00:15", temp_f=50)


def test_a_frames_index_of_times_needs_no_name():
    frame = pd.DataFrame({"id": ["KDEN"], "temp_c": [10]}, pd.to_datetime([NOON]))
    reports, _ = from_frame(frame, time=datetime(2000, 1, 1, tzinfo=UTC))
    assert_report(reports, "KDEN", NOON, temp_f=50)


def test_a_missing_hour_is_not_midnight(reading):
    result = reading("station,date,hour,temp_f\nKDEN,2024-03-15,12,50\nKBOS,2024-03-15,,40\n")
    assert result.skipped[["station", "reason"]].to_numpy().tolist() == [
        ["KBOS", "no readable time"]
    ]


def test_clocks_without_their_leading_zeros(reading):
    rows = "".join(f"KDEN,04/03/2024,{clock},50\n" for clock in (15, 100, 2400))
    times = reading("station,Date (dd/mm/yyyy),time,temp_f\n" + rows).reports["time"]
    assert list(times.dt.strftime("%m-%d %H:%M")) == ["03-04 00:15", "03-04 01:00", "03-05 00:00"]


@pytest.mark.parametrize("place", ["46,512;8,125;1.200;3", "46.512;8.125;1200;3,0"])
def test_coordinates_are_never_thousands(reading, place):
    result = reading(f"time;id;lat;lon;elevation_m;temp_c\n2024-03-15;A;{place}\n")
    assert_report(result.reports, "A", lat=46.512, lon=8.125, elevation_m=1200, temp_f=37.4)


@pytest.mark.parametrize(("unit", "cell"), [("10s deg", 27), ("rad", 4.71239), ("true", 270)])
def test_directions_in_other_units(reading, unit, cell):
    result = reading(f"station,time,Wind Dir ({unit})\nKDEN,2024-03-15,{cell}\n")
    assert_report(result.reports, "KDEN", wind_dir_deg=270)


def test_codes_for_missing_that_lie_within_the_limits(reading):
    result = reading("time,lat,lon,temp_f,dewpoint_f,wspd_ms\n2024-03-15,40,-99,99.9,-99,99.9\n")
    assert_report(
        result.reports, "40.0000/-99.0000", temp_f=99.9, dewpoint_f=None, wind_speed_kt=None
    )
    assert len(result.skipped) == 2


def test_settings_from_python(write):
    path = write("station,time,temp\nKDEN,03/04/2024,10\n")
    table = read(path, settings={"units": {"temp": "C"}, "date_order": "day-first"})
    assert_report(table, "KDEN", "2024-04-03", temp_f=50)
    with pytest.raises(InputError, match="zone: no such setting"):
        read(path, settings={"zone": "UTC"})


@pytest.mark.parametrize(
    ("name", "cell", "lat"),
    [
        ("lat_degrees", "43.5", 43.5),
        ("Latitude (°S)", "43.5", -43.5),
        ("lat", "S 43.5", -43.5),
        ("lat", "-0°30'", -0.5),
        ("lat", "43 30 36 S", -43.51),
        ("lat", "43-30N", 43.5),
        ("lat", '"43,125"', 43.125),
        ("lat", "43.5-", None),
        ("lat", "43°70'", None),
        ("lat", "43.5 E", None),
    ],
)
def test_spellings_of_a_latitude(reading, name, cell, lat):
    result = reading(f"station,time,{name},lon,temp_f\nA,2024-03-15,{cell},170,50\n")
    assert_report(result.with_unplaced(), "A", lat=lat)


def test_a_column_without_a_unit_costs_that_column_only(reading):
    result = reading("station,time,temp_f,wind_speed\nKDEN,2024-03-15,10,5\n")
    assert_report(result.reports, "KDEN", temp_f=10, wind_speed_kt=None)
    assert "'wind_speed' has no unit" in result.errors[0]


def test_a_bad_cell_or_row_costs_itself_and_is_listed_with_its_line(reading):
    result = reading(
        "station,time,temp_f,wind_speed_kt\n"
        "KDEN,2024-03-15,warm,5\n"
        "KBOS,2024-03-15,40,-9999\n"
        '"KSEA,2024-03-15,41,6\n'
        "KORD,someday,42,7\n"
        "KATL,2024-03-15,4,3,8\n"
        '"KMIA,2024-03-15,80,9\n'
        "KPHX,2024-03-15,9"
    )
    assert list(result.reports["station"]) == ["KDEN", "KBOS", "KSEA", "KMIA"]
    assert_report(result.reports, "KDEN", temp_f=None, wind_speed_kt=5)
    assert_report(result.reports, "KBOS", temp_f=40, wind_speed_kt=None)
    assert dict(zip(result.skipped["line"], result.skipped["reason"], strict=True)) == {
        2: "temp_f cannot be read",
        3: "wind_speed_kt is outside 0 to 200",
        5: "no readable time",
        6: "more cells than the header has",
        8: "fewer cells than the header has",
    }


def test_words_and_derived_values(reading):
    result = reading("id,time,temp_c,rh_pct,wind_dir,sky_cover\nKDEN,2024-03-15,20,50,WSW,bkn\n")
    # Psychrometric tables give 9.3 C for 20 C and 50%.
    assert_report(result.reports, "KDEN", dewpoint_f=48.7, wind_dir_deg=247.5, sky_cover_pct=75)


def test_every_column_that_is_printed_is_read_back(reading):
    values = {each.column: sum(each.limits) / 2 for each in QUANTITIES.values()}
    del values["altimeter_hpa"]  # which becomes the surface pressure
    assert values.keys() >= {element.column for element in ELEMENTS.values()}
    time = pd.Timestamp(NOON, tz="UTC")
    place = {"station": "=A1", "time": time, "lat": 40.0, "lon": -100.0, "elevation_m": 800.0}
    more = {"network": "mine", "cycle": time, "surface": "water", "weight": 0.5, "sky_cover": "FEW"}
    more |= {"provider": "Farm Net", "wind_height_m": 10.0, "doubted": "temp wind_speed"}
    more |= {"model_elevation_m": 750.0, "max_temp_ends_h": 7.0}
    table = pd.DataFrame([place | more | values])
    result = reading(csv_text(table))
    assert result.errors == result.notes == []
    pd.testing.assert_frame_equal(result.reports, table, check_like=True, check_dtype=False)


def test_parquet(tmp_path, write):
    pytest.importorskip("pyarrow")
    table = read(write(CLEAN))
    table.to_parquet(tmp_path / "table")
    pd.testing.assert_frame_equal(read(tmp_path / "table"), table)
    cut = write((tmp_path / "table").read_bytes()[:-20])
    assert "damaged or cut off" in read_files(cut).errors[0]


def test_a_frame_keeps_its_rows_positions():
    frame = pd.DataFrame({"id": ["a", "b", "KDEN"], "Latitude": [40, 41, None]}, index=[7, 7, 0])
    frame = frame.assign(lon=[255, -100, None], temp_c=[10, "hot", 0])
    reports, reasons = from_frame(frame, time=datetime(2024, 3, 15, 12, tzinfo=UTC))
    assert list(reports.index) == [0, 2]
    assert_report(reports, "a", NOON, lon=-105, temp_f=50)
    assert reasons.to_dict() == {1: "temp_f cannot be read"}


def test_any_delimited_file_keeps_its_own_names(write):
    table = read_delimited(write("Title\nstation;Bias;Note\n001;1,5;ok\n\n002;n/a;\n"))
    assert table.fillna(-1).to_dict("index") == {
        3: {"station": "001", "Bias": 1.5, "Note": "ok"},
        5: {"station": "002", "Bias": -1, "Note": ""},
    }
    with pytest.raises(InputError, match=r"more cells than the header has \(line 3"):
        read_delimited(write("a,b\n1,2\n1,2,3\n4,5\n"))
