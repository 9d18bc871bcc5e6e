"""What holds for every format: files, limits, windows, positions and duplicates."""

import gzip
import hashlib
import os
import sys
from datetime import UTC, datetime

import pandas as pd
import pytest

from bcdg_core.base.errors import InputError
from bcdg_core.io.readers import folders, read, read_files
from bcdg_core.io.readers.formats import user_table
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.station_lists import read_names
from tests.reports import assert_report

NOON = datetime(2024, 3, 15, 12, tzinfo=UTC)
AT_NOON = {"window": (NOON, NOON), "time": NOON}


def table(*times, station="KDEN"):
    return "station,time,temp_f\n" + "".join(f"{station},{time},50\n" for time in times)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "the file is empty"),
        (b"\n", "the file is empty"),
        (gzip.compress(b" \n"), "the file is empty"),
        (b"\x1f\x8b\x08\x00", "cut off"),
        (gzip.compress(table("2024-03-15").encode())[:-8] + b"12345678", "damaged"),
        (b"<!DOCTYPE html><title>503</title>", "an HTML page"),
        (b"PK\x03\x04\x14\x00", "the archive is damaged or cut off"),
        (b"\x89PNG\r\n\x1a\n\0\0\0", "a binary file"),
        (b"ERROR: server over capacity", "it starts 'ERROR: server over capacity'"),
        (b'{"STATION": [{"STID"', "line 1: the JSON is damaged or cut off"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_file_is_named_with_its_cause_and_costs_no_other(write, content, cause):
    bad, good = write(content, "bad"), write(table("2024-03-15"), "good")
    with pytest.warns(UserWarning, match=f"bad.*{cause}"):
        assert len(read([bad, good])) == 1
    with pytest.raises(InputError, match=f"bad.*{cause}"):
        read(bad)


def test_an_address_is_not_taken_for_a_missing_file():
    with pytest.raises(InputError, match=r"s3://bucket/obs\.csv: bcdg reads and writes local"):
        read("s3://bucket/obs.csv")


def test_each_file_has_a_record(write, tmp_path):
    content = gzip.compress(table("2024-03-15").encode())
    write(content, "a"), write(b"GRIB\0\0\0\x02" + bytes(20), "b"), write("x", ".hidden")
    good, grib, absent = read_files([tmp_path, tmp_path / "a", tmp_path / "c"]).files
    assert (good.format, good.rows, good.size) == ("table", 1, len(content))
    assert good.sha256 == hashlib.sha256(content).hexdigest()
    assert (grib.format, grib.rows, grib.error) == ("grib2", 0, None)
    assert "No such file" in absent.error


@pytest.mark.skipif(sys.platform != "linux", reason="other systems allow no such name")
def test_a_name_that_is_not_utf_8(write):
    assert len(read(write(table("2024-03-15"), os.fsdecode(b"Z\xfcrich.csv")))) == 1


def test_the_whole_rows_before_a_cut_are_kept(reading):
    text = table(*(f"2024-03-15T12:{minute:02d}Z" for minute in range(60)))
    result = reading(gzip.compress(text.encode(), compresslevel=0)[:-110])
    assert len(result.reports) == 56  # the trailer has 8 bytes, and each row 26
    assert "cut off" in result.errors[0]


@pytest.mark.parametrize("limit", [{"max_text_mb": 1}, {"max_rows": 1000}])
def test_limits(reading, limit):
    result = reading(gzip.compress(table(*["2024-03-15"] * 60_000).encode()), **limit)
    assert f"(reading.{next(iter(limit))})" in result.errors[0]


def test_a_window_finds_reports_whatever_their_files_are_called(write, tmp_path):
    write(table("2024-03-15T12:00Z", station="KBOS"), "1999010100.csv")
    write(table("2024-03-15T05:00-07:00", station="KSEA"), "zone.csv")
    write(table("2024-01-01T00:00Z", "15 Mar 2024 12:00", station="KORD"), "mixed.csv")
    write("KATL 151200Z 15012KT 14/M03\n", "2024031400.txt")
    write(table("2024-03-15T13:00Z"), "2024031512.csv")
    for _ in range(2):
        result = read_files(tmp_path, **AT_NOON)
        assert set(result.reports["station"]) == {"KBOS", "KSEA", "KORD", "KATL"}
        assert len(result.files) == 4


def test_other_hours_are_not_parsed_and_then_not_even_opened(write, tmp_path, monkeypatch):
    paths = [write(table(f"2024-03-15T{hour}:00Z"), f"file{hour}") for hour in range(10, 15)]
    parsed, opened = [], set()
    tables, open_ = user_table.read_tables, Source.open
    monkeypatch.setattr(user_table, "read_tables", lambda s: parsed.append(s.path) or tables(s))
    read_files(tmp_path, **AT_NOON)
    assert parsed == [paths[2]]

    write(table("2024-03-15T12:00:00Z", station="KBOS"), paths[0].name)
    monkeypatch.setattr(Source, "open", lambda source: opened.add(source.path) or open_(source))
    assert len(read_files(tmp_path, **AT_NOON).reports) == 2
    assert opened == {paths[0]}


def test_a_backfill_parses_its_one_table_once(write, monkeypatch):
    path, parses, tables = write(table("2024-03-15", "2024-03-16")), [], user_table.read_tables
    monkeypatch.setattr(user_table, "read_tables", lambda s: parses.append(s) or tables(s))
    for day in ("2024-03-15", "2024-03-16"):
        assert_report(read_files(path, window=(day, day)).reports, "KDEN", day)
    assert len(parses) == 1


def test_a_record_too_long_to_keep_is_parsed_once_a_year(write, monkeypatch):
    days = [f"{day:%Y-%m-%d}" for day in pd.date_range("2000-01-01", "2009-12-31")]
    path, parses, tables = write(table(*days)), [], user_table.read_tables
    monkeypatch.setattr(user_table, "read_tables", lambda s: parses.append(s) or tables(s))
    monkeypatch.setattr(folders, "_PARSED_CELLS", len(days) * 2)
    for day in [*days[1000:1730:73], days[0]]:
        assert_report(read_files(path, window=(day, day)).reports, "KDEN", day)
    assert len(parses) == 3


def test_a_broken_file_named_for_another_hour_is_no_concern_of_this_one(write, tmp_path):
    for name in ("metar_2024031503", "metar_2024031512", "undated"):
        write(b"", name)
    files = read_files(tmp_path, **AT_NOON).files
    assert [file.path.name for file in files] == ["metar_2024031512", "undated"]


def test_a_window_bounds_the_cycles_of_forecasts(write, tmp_path):
    block = "KDEN   GFS LAMP GUIDANCE   3/15/2024  {}30 UTC\nUTC  {} {}\nTMP  50 51\n\n"
    write(block.format(11, 12, 13) + block.format(12, 13, 14), "lamp")
    write(table("2024-03-15T12:00Z"), "observed")
    forecasts = read_files(tmp_path, **AT_NOON, kinds={"forecasts"}).reports
    assert list(forecasts["time"].dt.hour) == [13, 14]
    assert (forecasts["cycle"] == NOON).all()
    assert len(read_files(tmp_path, **AT_NOON, kinds={"observations"}).reports) == 1


def test_a_sound_file_with_nothing_to_give_is_no_error(write):
    waves = write("#YY MM DD hh mm WVHT ATMP\n2024 03 15 12 00 1.5 MM\n", "46214.txt")
    lamp = write("KDEN   GFS LAMP GUIDANCE   3/15/2024  1230 UTC\nUTC  13\nTMP  50\n", "lamp")
    assert list(read_files(waves).skipped["reason"]) == ["no values"]
    assert read_files(waves).errors == []
    assert (
        read_files([waves, lamp], window=(NOON.replace(minute=15), NOON.replace(hour=13))).files
        == []
    )


def test_positions_come_from_the_file_then_the_lists_then_the_bundled_table(reading, write):
    listed = write("ID;Lat;Lon;Elev ft\nkden;1;2;100\nkbos;3;4;100\nKORD;5;6;100\n", "list")
    result = reading(
        "station,time,lat,lon,temp_f\nKDEN,2024-03-15,40,-105,1\nKORD,2024-03-15,5,6,1\n"
        "KBOS,2024-03-15,,,1\nKSEA,2024-03-15,0,0,1\nnowhere,2024-03-15,,,1\n",
        stations=listed,
    )
    assert_report(result.reports, "KDEN", lat=40, elevation_m=None)
    assert_report(result.reports, "KORD", lat=5, elevation_m=30.48)
    assert_report(result.reports, "KBOS", lat=3, lon=4, elevation_m=30.48)
    assert_report(result.reports, "KSEA", lat=47.45, lon=-122.31)
    assert list(result.unplaced["station"]) == list(result.skipped["station"]) == ["nowhere"]


@pytest.mark.parametrize(
    "content",
    [
        "kden # broken\n\nKBOS\n",
        "Station\nKDEN\nKBOS",
        "'KDEN', KBOS".encode("utf-16"),
        "Reason;Station ID\nstuck;KDEN\ntoo warm;KBOS\n",
    ],
)
def test_a_list_of_names(write, content):
    assert read_names(write(content)) == {"KDEN", "KBOS"}


def test_a_bad_list_of_stations_is_an_error(reading, write):
    with pytest.raises(InputError, match="list: a list of stations needs a column lon"):
        reading(table("2024-03-15"), stations=write("station,lat\nKDEN,40\n", "list"))


@pytest.mark.parametrize("order", [1, -1])
def test_feeds_of_one_report_give_its_best_values_once(write, order):
    paths = [
        write("KDEN 151200Z 15012KT 14/M03\n", "whole degrees"),
        write("KDEN 151200Z 14/M03 RMK T01441031\n", "tenths"),
        write("station,time,temp_f\nkden,2024-03-15T12:00Z,80\n", "wrong"),
    ]
    result = read_files(paths[::order], time=NOON)
    assert len(result.reports) == 1
    assert_report(result.reports, "KDEN", network="metar", temp_f=57.9, wind_speed_kt=12)
    assert list(result.skipped["file"]) == [str(paths[2])]


def test_a_correction_keeps_the_position_that_its_original_gave(write):
    original = write("station,time,lat,lon,temp_f\nKQZZ,2024-03-15T12:00Z,40,-100,80\n", "table")
    table = read_files([original, write("KQZZ 151200Z COR 15012KT 10/M03\n")], time=NOON).reports
    assert_report(table, "KQZZ", lat=40, lon=-100, temp_f=50)


def test_forecasts_of_two_bulletins_or_cycles_are_not_duplicates(reading):
    rows = ["mav,2024-03-15T00:00Z", "mex,2024-03-15T00:00Z", "mav,2024-03-15T12:00Z", "mav,"]
    text = "".join(f"KDEN,2024-03-16,50,{row}\n" for row in rows * 2)
    assert len(reading("station,time,temp_f,network,cycle\n" + text).reports) == 4


def test_what_other_programs_leave_in_a_folder_is_passed_over(tmp_path):
    (tmp_path / "a.csv").write_text("station,time,temp_f\nKDEN,2024-03-15,50\n")
    for name in ("gfs.f006.idx", "~$a.xlsx", "Thumbs.db", ".DS_Store"):
        (tmp_path / name).write_text("1:0:d=2024031500:PRMSL\n")
    result = read_files(tmp_path)
    assert (result.errors, [file.path.name for file in result.files]) == ([], ["a.csv"])


@pytest.mark.parametrize("end", ["\r", "\r\n", "\r\r\n"])
def test_every_kind_of_line_end_counts_once_towards_the_limit(reading, end):
    text = table(*["2024-03-15"] * 2999).replace("\n", end)
    assert reading(text, max_rows=3001).errors == []
    assert "(reading.max_rows)" in reading(text, max_rows=2900).errors[0]


@pytest.mark.parametrize(
    "content",
    [
        "station,time," + "x" * 20_000 + "\nKDEN,2024-03-15,1\n",
        "station,time,temp_f," + ",".join(f"c{n}" for n in range(300)) + "\nKDEN,2024-03-15,1\n",
        table("2024-03-15", station="K" * 200_000),
        table("2024-03-15", "9" * 200_000),
    ],
    ids=["name", "names", "station", "cell"],
)
def test_messages_stay_short(reading, content):
    result = reading(content)
    messages = result.errors + result.losses() + result.notes
    assert 0 < max(map(len, messages)) < 600


def test_small_files_are_parsed_together_and_answer_for_themselves(write, tmp_path, monkeypatch):
    for number in range(8):
        write(table("2024-03-15", "2024-03-16", station=f"S{number}"), f"{number}.csv")
    write(table("2024-03-15", "never", station="S3"), "3.csv")
    write(table("2024-03-15", "2024-03-16", station="S5")[:-9], "5.csv")
    write(table("never"), "6.csv")
    parses, tables = [], user_table.read_tables
    monkeypatch.setattr(user_table, "read_tables", lambda s: parses.append(s) or tables(s))
    result = read_files(tmp_path)
    assert len(parses) == 2  # the one that is cut off, and all the others
    assert [file.rows for file in result.files] == [2, 2, 2, 1, 2, 1, 0, 2]
    assert [file.path.name for file in result.files if file.error] == ["5.csv", "6.csv"]
    lost = result.skipped[result.skipped["reason"] == "no readable time"]
    assert lost[["file", "detail"]].to_numpy().tolist() == [
        [str(tmp_path / "3.csv"), "line 3: 'never'"]
    ]


def test_small_files_keep_the_places_that_their_titles_state(write, tmp_path):
    for n in (1, 2):
        title = f"Station,S{n},\nLatitude,4{n},\nLongitude,-100,\n"
        write(f"{title}time,temp_f,wind_kt\n2024-03-15,50,5\n", f"{n}.csv")
    result = read_files(tmp_path)
    assert (list(result.reports["lat"]), len(result.skipped)) == ([41, 42], 0)


def test_small_files_of_metars_keep_their_own_months_and_headings(write, tmp_path):
    write("SAUS70 KWBC 151200 CCA\nKDEN 151153Z 10/05=\n", "a_2024031512")
    write("KDEN 151153Z 20/05=\n", "b_2024031512")
    write("KDEN 151153Z 20/05=\n", "c_2024031512")
    write("KDEN 151153Z 30/05=\n", "d_2024041512")
    result = read_files(tmp_path)
    assert [file.rows for file in result.files] == [1, 1, 1, 1]
    assert list(result.reports["temp_f"]) == [50, 86]


def test_a_file_does_not_settle_the_date_order_of_another(write, tmp_path):
    for name, date in {
        "a": "13/03/2024",
        "b": "03/04/2024",
        "c": "03/14/2024",
        "d": "2024-03-15",
    }.items():
        write(table(date), name)
    result = read_files(tmp_path)
    assert list(result.reports["time"].dt.day) == [13, 14, 15]
    assert "b, line 2: '03/04/2024' may have the day or" in result.errors[0]


@pytest.mark.parametrize("damaged", [False, True])
def test_a_new_process_does_not_open_old_files_again(write, tmp_path, monkeypatch, damaged):
    monkeypatch.setenv("BCDG_HOME", str(tmp_path / ".home"))
    paths = [write(table(f"2024-03-15T{hour}:00Z"), f"file{hour}") for hour in range(10, 15)]
    model = write(b"GRIB\0\0\0\x02" + bytes(20), "model")
    first = read_files(tmp_path, **AT_NOON)
    folders._memory.cache_clear()
    if damaged:
        (store,) = (tmp_path / ".home/inputs").iterdir()
        store.write_text(store.read_text()[:-9])
    opened, open_ = set(), Source.open
    monkeypatch.setattr(Source, "open", lambda source: opened.add(source.path) or open_(source))
    assert read_files(tmp_path, **AT_NOON).files == first.files
    assert opened == ({*paths, model} if damaged else {paths[2]})


def test_lower_case_text(reading):
    lamp = "kden   gfs lamp guidance   3/15/2024  1230 utc\nutc  13 14\ntmp  50 51\n"
    assert_report(reading(lamp).reports, "KDEN", "2024-03-15 14:00", temp_f=51)
    buoy = "#yy mm dd hh mm wspd atmp\n2024 03 15 12 50 mm 10.0\n"
    assert_report(reading(buoy, "41002.txt").unplaced, "41002", "2024-03-15 12:50", temp_f=50)
