"""Compressed files, archives and workbooks."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from datetime import datetime, time

import numpy as np
import openpyxl
import pytest
import xarray as xr

from bcdg_core.io.readers import read_files
from tests.reports import assert_report

TABLE = b"station,time,temp_f\nKDEN,2024-07-15T12:00Z,50\n"
OTHER = TABLE.replace(b"KDEN", b"KBOS")


def zipped(files, compression=zipfile.ZIP_DEFLATED):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", compression) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def tarred(files):
    content = io.BytesIO()
    with tarfile.open(fileobj=content, mode="w") as archive:
        for name, data in files.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(data)
            archive.addfile(entry, io.BytesIO(data))
    return content.getvalue()


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


FILES = {"a.csv": TABLE, "more/b.csv.gz": gzip.compress(OTHER), "README": b"Data of July."}
PACKED = {
    "bzip2": bz2.compress(TABLE + OTHER),
    "xz": lzma.compress(TABLE + OTHER),
    "zip": zipped(FILES | {"__MACOSX/._a.csv": b"\0\5", "a.csv.bak": TABLE.replace(b"50", b"9")}),
    "tar": tarred(FILES),
    "tar.xz": lzma.compress(tarred({f"./{name}": data for name, data in FILES.items()})),
    "zip in tar": tarred({"../inner.zip": zipped(FILES)}),
}


@pytest.mark.parametrize("form", PACKED)
def test_packed_tables(reading, form):
    result = reading(PACKED[form])
    assert result.errors == []
    assert result.reports[["station", "temp_f"]].to_numpy().tolist() == [["KDEN", 50], ["KBOS", 50]]


def test_a_member_is_named_and_dated_like_a_file(reading):
    result = reading(
        zipped({"2024071512.txt": b"KDEN 151153Z 10/05\n", "empty.csv": b""}), "in.zip"
    )
    assert_report(result.reports, "KDEN", "2024-07-15 11:53", temp_f=50)
    assert result.errors[0].endswith("in.zip/empty.csv: the file is empty")


def test_a_download_of_dwd_places_its_own_station(reading):
    files = {
        "Metadaten_Geographie_00044.txt": (
            "Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;von_datum;bis_datum;Stationsname\n"
            "    44;   42.00; 52.9164;  8.2211;19930701;20070331;Großenkneten\n"
            "    44;   44.00; 52.9336;  8.2370;20070401;        ;Großenkneten\n"
        ).encode("cp1252"),
        "Metadaten_Parameter.html": b"<html><body>Parameter</body></html>",
        "Metadaten_Fehldaten.txt": b"Stations_ID;Stations_Name;Parameter;Von_Datum\n44;G;TT;1\n",
        "produkt_tu_stunde.txt": b"STATIONS_ID;MESS_DATUM;TT_TU;eor\n   44;2024071512;  10.0;eor\n",
    }
    result = reading(zipped(files))
    assert (result.errors, result.cautions) == ([], [])
    assert_report(result.reports, "44", "2024-07-15 12:00", temp_f=50, elevation_m=44)


def test_every_sheet_of_a_workbook(reading):
    content = workbook(
        Notes=[["Kept by the farm"]],
        July=[
            [],
            [None, "Id", "Date", "Time", "Temp (°C)"],
            [None, 7, datetime(2024, 7, 15), time(12), 10],
        ],
        August=[["Id", "Time", "Temp (°F)"], [7, datetime(2024, 8, 15, 11, 59, 59, 999000), "hot"]],
        Places=[["Id", "Lat", "Lon"], [7, 40.5, -105]],
    )
    result = reading(content, "farm.xlsx")
    assert_report(result.reports, "7", "2024-07-15 12:00", temp_f=50, lat=40.5)
    assert "farm.xlsx/August: no report can be used" in result.errors[0]
    assert "line 2: 'hot'" in result.errors[0]


def test_a_models_netcdf_file_is_told_from_reports(write, tmp_path):
    field = xr.DataArray(np.zeros((2, 3)), {"lat": [1, 2], "lon": [1, 2, 3]}, name="t2m")
    field.to_netcdf(tmp_path / "plain")
    paths = [tmp_path / "plain", write(gzip.compress((tmp_path / "plain").read_bytes()))]
    assert read_files(paths).model_files == paths


def test_a_list_of_stations_may_be_a_workbook(reading, write):
    listed = write(workbook(Places=[["Id", "Lat", "Lon"], ["KDEN", 1, 2]]), "list.xlsx")
    assert_report(reading(TABLE, stations=listed).reports, "KDEN", lat=1)


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_the_members_of_an_archive_share_the_limit(reading, pack):
    large = TABLE + b"\n" * 600_000
    result = reading(pack({"a": large, "b": large, "c": large}), max_text_mb=1)
    assert "(reading.max_text_mb)" in result.errors[0]
    assert len(result.files) == 2  # the first member, and the archive that was given up


@pytest.mark.parametrize("corner", ["XFD1048576", "CV400000"])
def test_a_sheet_with_a_far_off_cell_is_refused(reading, corner):
    book, content = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active[corner] = "x"
    book.save(content)
    assert re.search("too many cells|Cell limit", reading(content.getvalue()).errors[0])


def open_document(rows_before_stray):
    cell = '<table:table-cell office:value-type="string" office:string-value="{}"/>'.format
    rows = ["".join(map(cell, line.split(","))) for line in TABLE.decode().split()]
    sheet = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    sheet += (
        f'<table:table-row table:number-rows-repeated="{rows_before_stray}"><table:table-cell/>'
        '</table:table-row><table:table-row><table:table-cell table:number-columns-repeated="90"/>'
        f"{cell('x')}</table:table-row>"
    )
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest:manifest/>",
            "content.xml": f'<office:spreadsheet><table:table table:name="A">{sheet}</table:table>'
            "</office:spreadsheet>",
        }
    )


def test_an_open_document_with_a_stray_cell_is_read_or_refused(reading):
    assert_report(reading(open_document(50)).reports, "KDEN", temp_f=50)
    assert "a sheet spans too many cells" in reading(open_document(1_000_000)).errors[0]


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (TABLE + b"1," * 2_000_000, "1 MB for one line"),
        (TABLE.replace(b"temp_f", b"temp_f" + b",x" * 40_000), "30,000 columns"),
        (b'{"STATION": [' + b"[]," * 6_000_000, "5,000,000 rows"),
    ],
    ids=["row", "header", "JSON"],
)
def test_a_giant_line_is_refused(reading, content, limit):
    assert f"over the limit of {limit}" in reading(gzip.compress(content, 1)).errors[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (PACKED["zip"][:-30], "the archive is damaged or cut off"),
        (PACKED["tar"][:540], "the archive is damaged or cut off"),
        (zipped({"a": zipped({"b": zipped({"c": zipped(FILES)})})}), "too deep"),
        (zipped({"notes.txt": b"Nothing here."}), "it starts 'Nothing here.'"),
        (workbook(), "the archive or workbook is empty"),
        (b"\xd0\xcf\x11\xe0" + bytes(600), "not a workbook"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_archive_is_explained(reading, content, cause):
    assert cause in reading(content).why_empty()
