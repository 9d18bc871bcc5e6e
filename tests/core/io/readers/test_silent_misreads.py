"""Files that a careless reader gets wrong without a word. Others of these kinds are in cases/."""

import pytest

from bcdg_core.io.readers import read, read_files
from tests.reports import assert_report

NOON = "2024-07-15 12:00"
HEADER = "station,time,lat,lon,temp_f,dewpoint_f,wind_speed_kt\n"


def rows(*endings):
    return "".join(f"S{n},{NOON},40,-100,{ending}\n" for n, ending in enumerate(endings))


@pytest.mark.parametrize(
    ("names", "cells", "zone"),
    [
        ("Time,DateUTC", "2024-07-15 06:00,2024-07-15 12:00", None),
        ("date,time,UTC", "2024-07-15,06:00,2024-07-15 12:00", "America/Denver"),
        ("year,month,day,hour,timestamp", "2024,7,16,0,2024-07-15T12:00Z", None),
        ("date,time,date_utc,time_utc", "2024-07-16,00:00,2024-07-15,12:00", None),
        ("time,utc_offset", "2024-07-15 04:00,-8:00", None),
        ("time_lst", "2024-07-15 13:00", "Europe/Berlin"),
        ("Date,Time (local standard time)", "2024-07-15,05:00", "America/Denver"),
        ("time", "2024-07-15 08:30", "-03:30"),
        ("time", "2024-07-15 17:45", "UTC+05:45"),
        ("Yr,Mon,Dy,Hr,Mn", "2024,7,15,12,0", None),
    ],
)
def test_the_time(reading, names, cells, zone):
    result = reading(f"station,{names},temp_f\nKDEN,{cells},50\n", time_zone=zone)
    assert_report(result.reports, "KDEN", NOON, temp_f=50)


@pytest.mark.parametrize("order", [1, -1])
def test_each_station_passes_twice_through_the_hour_when_clocks_go_back(reading, order):
    clocks = ["01:40", "02:10", "02:40", "02:05", "02:50", "03:10"]
    lines = [
        f"{id_},2024-10-27 {at},{n}\n" for n, at in enumerate(clocks) for id_ in ("EDDH", "EDDM")
    ]
    table = reading("station,time,temp_f\n" + "".join(lines[::order]), time_zone="CET").reports
    hamburg = table[table["station"] == "EDDH"].sort_values("temp_f")
    expected = ["23:40", "00:10", "00:40", "01:05", "01:50", "02:10"]
    assert list(hamburg["time"].dt.strftime("%H:%M")) == expected


def test_a_time_that_clocks_skip_is_listed(reading):
    text = "station,time,temp_f\nKDEN,2024-03-10 02:30,1\nKDEN,2024-03-10 03:30,2\n"
    result = reading(text, time_zone="America/Denver")
    assert_report(result.reports, "KDEN", "2024-03-10 09:30", temp_f=2)
    assert list(result.skipped["line"]) == [2]


def test_one_odd_date_costs_its_row(reading):
    dates = ["14/07/2024", "15/07/2024", "07/16/2024", "17/07/2024", "01/08/2024"]
    result = reading("station,date,temp_f\n" + "".join(f"KDEN,{date},50\n" for date in dates))
    assert list(result.reports["time"].dt.strftime("%m%d")) == ["0714", "0715", "0717", "0801"]
    assert list(result.skipped["line"]) == [4]


def test_a_file_that_mixes_encodings_gives_no_wrong_value(reading):
    content = "station,time,Temp (°C)\n".encode() + f"Zürich,{NOON},10\n".encode("cp1252")
    assert "not recognised: Temp" in reading(content).why_empty()


def test_joined_tables_each_follow_their_own_header(reading):
    result = reading(
        f"station,time,temp_f\nKDEN,{NOON},50\n\nExport of Monday\n"
        f"Time;Wind;Temp;Station;Note\n;m/s;°C;;\n{NOON};10;2,5;KBOS;ok\n"
        f"station,time,temp_f\nKSEA,{NOON},60\n"
    )
    assert (result.errors, len(result.skipped)) == ([], 0)
    assert list(result.reports["temp_f"].round(1)) == [50, 36.5, 60]
    assert_report(result.reports, "KBOS", NOON, wind_speed_kt=19.44)


def test_a_second_table_that_cannot_be_read_costs_only_itself(reading):
    result = reading(f"station,time,temp_f\nKDEN,{NOON},50\nstation,time,temp\nKBOS,{NOON},10\n")
    assert list(result.reports["station"]) == ["KDEN"]
    assert "'temp' has no unit" in result.errors[0]


def test_short_rows_are_left_out_where_others_keep_their_separators(reading):
    result = reading(HEADER + rows("50,40,", "41,7", "42,8", "43,9", "52,40,5"))
    assert list(result.reports["station"]) == ["S0", "S4"]
    assert list(result.skipped["line"]) == [3, 4, 5]


def test_short_rows_are_read_where_no_row_ends_in_a_separator(reading):
    result = reading(HEADER + rows("50", "51,40", "52,41", "53,42,5"))
    assert list(result.reports["temp_f"]) == [50, 51, 52, 53]
    assert "rows are short" in result.notes[0]


def test_a_row_may_lack_a_remark(reading):
    text = HEADER.replace("\n", ",note\n") + rows("50,40,5,checked", "51,41,6", "42,7,checked")
    assert list(reading(text).reports["station"]) == ["S0", "S1"]


TABLE = HEADER + rows("50,40,10.5", "51,41,12.25", "52,42,14.5")
METARS = "".join(
    f"{id_} 151153Z 18009KT 10SM FEW100 21/M03 A3005 RMK AO2 T02111033\n"
    for id_ in ("KDEN", "KBOS", "KSEA")
)
BUOY = "#YY MM DD hh mm WSPD ATMP\n" + "".join(f"2024 07 15 1{n} 00 5.0 2{n}.5\n" for n in range(3))
WHOLE = {"table": TABLE, "metars": METARS, "collective": METARS.replace("\n", "=\n"), "buoy": BUOY}


@pytest.mark.parametrize("name", WHOLE)
def test_a_whole_file_may_lack_its_last_line_end(reading, name):
    result = reading(WHOLE[name].rstrip(), "41002.txt", time=NOON)
    assert (result.errors, len(result.with_unplaced())) == ([], 3)


@pytest.mark.parametrize(
    ("name", "lost"),
    [("table", 7), ("table", 20), ("table", 35), ("collective", 12), ("buoy", 9)],
)
def test_a_file_that_is_cut_gives_its_whole_rows_and_an_error(reading, name, lost):
    result = reading(WHOLE[name][:-lost], "41002.txt", time=NOON)
    assert len(result.with_unplaced()) == 2
    assert "is cut off in line" in result.errors[0]


@pytest.mark.parametrize(("name", "lost"), [("table", 4), ("metars", 20), ("buoy", 4)])
def test_a_cut_within_the_last_cell_is_mentioned(reading, name, lost):
    result = reading(WHOLE[name][:-lost], "41002.txt", time=NOON)
    assert (result.errors, len(result.with_unplaced())) == ([], 3)
    assert "is it cut off?" in result.notes[0]


@pytest.mark.parametrize("last", ["9", "12", "9.5", "-1", "", "M"])
def test_a_last_value_that_is_merely_short_is_no_cut(reading, last):
    text = HEADER + rows("50,40,10", "51,41,12.5", "52,42,14", f"53,43,{last}")
    assert reading(text.rstrip()).errors == []


def test_an_id_wins_over_a_name(reading):
    result = reading(
        f"station,sensor_id,time,lat,lon,temp_f\nPark,7,{NOON},40,-100,50\nPark,8,{NOON},40.1,-100,60\n"
    )
    assert list(result.reports["station"]) == ["7", "8"]


def test_a_station_that_moved_has_the_place_of_each_date(reading, write):
    listed = write(
        "id,lat,lon,from,to\nA,42,-100,2020-01-01,\nA,41,-100,2010-01-01,2019-12-31\n", "list"
    )
    times = ["2005-01-01 00:00", "2019-12-31 18:00", "2020-01-01 00:00"]
    result = reading("id,time,temp_f\n" + "".join(f"A,{at},50\n" for at in times), stations=listed)
    assert (list(result.reports["lat"]), result.cautions) == ([41, 41, 42], [])


def test_a_station_with_two_places_and_no_dates_is_named(write):
    listed = write("id,lat,lon\nA,42,-100\nA,41,-100\nB,1,1\nB,2,2\n", "list")
    with pytest.warns(UserWarning, match="several places, of which the first is used: A;"):
        read(write(f"id,time,temp_f\nA,{NOON},50\n"), stations=listed)


def test_a_hygrometer_in_fog(reading):
    table = reading(f"station,time,temp_f,rh_pct\nKDEN,{NOON},50,104.9\n").reports
    assert_report(table, "KDEN", dewpoint_f=50, relative_humidity_pct=100)


def test_a_renamed_column_keeps_the_unit_in_its_brackets(reading):
    result = reading(f"station,time,Luft [°C]\nKDEN,{NOON},10\n", columns={"Luft": "temp"})
    assert_report(result.reports, "KDEN", temp_f=50)


def test_linked_folders_are_followed_once(tmp_path):
    feed, elsewhere = tmp_path / "feed", tmp_path / "elsewhere"
    feed.mkdir(), elsewhere.mkdir()
    (elsewhere / "a.csv").write_text(TABLE)
    (tmp_path / "not-input.txt").write_text("?")
    for name, target in {"one": elsewhere, "two": elsewhere, "loop": feed, "up": tmp_path}.items():
        (feed / name).symlink_to(target)
    assert [file.path for file in read_files(feed).files] == [feed / "one/a.csv"]


@pytest.mark.parametrize("stale", ["obs.csv.bak", "obs.csv~", "obs.old.csv", "obs.csv.part"])
def test_a_backup_is_read_only_if_it_is_named(write, tmp_path, stale):
    write(HEADER + rows("50,40,5"), "obs.csv")
    path = write(HEADER + rows("80,40,5"), stale)
    with pytest.warns(UserWarning, match="passed over 1 backup"):
        assert list(read(tmp_path)["temp_f"]) == [50]
    assert list(read(path)["temp_f"]) == [80]


@pytest.mark.parametrize(
    ("settings", "caution"),
    [
        ({"units": {"tmep": "c"}}, "reading.units.tmep is neither"),
        ({"columns": {"Ort": "station"}}, "no table has that column"),
        ({"columns": {"dewpoint_f": "dewpiont_c"}}, "which bcdg does not know"),
    ],
)
def test_a_setting_that_matches_nothing(write, settings, caution):
    with pytest.warns(UserWarning, match=caution):
        read(write(TABLE), settings=settings)


def test_other_columns_are_read_when_they_are_asked_for(reading):
    text = f"station,time,PM2.5 (ug/m3)\nKDEN,{NOON},812.5\nKBOS,{NOON},NA\n"
    assert "not recognised: PM2.5" in reading(text).errors[0]
    assert list(reading(text, extra_columns=["pm25"]).reports["pm25"]) == [812.5]


@pytest.mark.parametrize("cell", ["6199001.0", "6.199001E+06", '"6,199,001"'])
def test_an_id_that_a_spreadsheet_took_for_a_number(reading, cell):
    assert list(reading(f"id,time,temp_f\n{cell},{NOON},50\n").unplaced["station"]) == ["6199001"]
