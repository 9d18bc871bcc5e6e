"""Real files. The expected values were read from their raw text."""

import pytest

from bcdg_core.base.elements import UNLIMITED_CEILING_FT
from bcdg_core.grids import load_grid
from bcdg_core.io.readers import read_files
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.station_lists import read_station_list
from tests.reports import assert_report

# fmt: off
SPOTS = {
    "metar/metars_20250127_2224.cache.csv.gz": [
        ("KDEN", "2025-01-27 21:53", {"temp_f": 48.02, "wind_dir_deg": 40, "elevation_m": 1656})],
    "metar/metars_20221023_1040.cache.csv.gz": [
        ("PKWA", "2022-10-23 10:40", {"temp_f": 79.52, "sky_cover": "BKN", "ceiling_ft": 12000})],
    "metar/iem_asos_19930312.csv.gz": [
        ("KIGM", "1993-03-12 06:00", {"temp_f": 52.88, "lon": -113.93, "visibility_mi": 6})],
    "metar/thredds_20160116_0000.csv": [
        ("K0CO", "2016-01-16 00:17", {"temp_f": 3.2, "wind_dir_deg": None, "ceiling_ft": 200})],
    "madis/2005082600_metar.nc.gz": [("KDEN", "2005-08-25 23:53", {"temp_f": 80.96})],
    "marine/latest_obs_2026.txt": [
        ("41002", "2026-06-10 08:30", {"temp_f": 73.94, "wind_speed_kt": 3.89})],
    "daily/ghcn_tmax_20200228.csv.gz": [("USC00010063", "2020-02-29", {"max_temp_f": 48.02})],
    "mos/whole/gfsmav.20220714.t12z.txt.gz": [
        ("KPHX", "2022-07-15 00:00", {"temp_f": 108, "thunder06_pct": 26}),
        ("KPHX", "2022-07-15 06:00", {"thunder12_pct": 56})],
    "mos/short/MEXAFG.txt": [
        ("PAOR", "2020-11-13 12:00", {"min_temp_f": -13}),
        ("PAOR", "2020-11-15 00:00", {"max_temp_f": 7, "pop12_pct": 27})],
    "mos/short/LAVUSA.txt": [
        ("PHHI", "2020-07-10 17:00", {"temp_f": None}),
        ("PHHI", "2020-07-10 21:00", {"temp_f": 80, "wind_gust_kt": 18})],
    "mos/short/LEVUSA.txt": [("PHBK", "2020-07-15 02:00", {"ceiling_ft": 4750})],
    "mos/short/NBS_21Z.txt": [
        ("KDSM", "2021-04-08 00:00", {"max_temp_f": 71, "sky_cover_pct": 90, "qpf12_in": 0.98})],
    "mos/short/NBSUSA.txt": [
        ("KALM", "2018-11-07 21:00", {"ceiling_ft": UNLIMITED_CEILING_FT, "visibility_mi": None})],
    "mos/short/NBEUSA.txt": [("CLFU1", "2020-07-23 12:00", {"min_temp_f": 64, "wind_gust_kt": 13})],
}
# fmt: on


@pytest.mark.parametrize("name", SPOTS)
def test_spot_values(samples, name):
    result = read_files(samples / name)
    assert result.errors == []
    for station, time, expected in SPOTS[name]:
        assert_report(result.with_unplaced(), station, time, **expected)


def test_a_world_wide_collective(samples):
    table = read_files(samples / "metar/2020010600_sao.wmo.gz").reports
    assert_report(table, "KDEN", "2020-01-05 23:53", temp_f=35.06, dewpoint_f=19.04)
    assert_report(table, "KPVD", "2020-01-05 23:51", ceiling_ft=24000)
    geometry, stations = load_grid("conus").geometry, table.drop_duplicates("station")
    x, y = geometry.position(stations["lat"].to_numpy(), stations["lon"].to_numpy())
    assert geometry.covers(x, y).sum() >= 2100


def test_a_whole_country_bulletin(samples):
    result = read_files(samples / "mos/whole/gfsmav.20201231.t06z.txt.gz")
    assert result.reports["station"].nunique() >= 1950
    assert (result.skipped["column"] == "").all()
    assert_report(result.reports, "KDEN", "2021-01-01 00:00", temp_f=32, max_temp_f=43)
    assert_report(result.reports, "KDEN", "2021-01-03 06:00", temp_f=33)


def test_every_short_bulletin_reads(samples):
    result = read_files(samples / "mos/short")
    assert result.errors == []
    assert (result.skipped["column"] == "").all()


def test_marine_files_are_placed_by_the_list_beside_them(samples):
    table = read_files([samples / "marine", samples / "madis/2005082600_marine.nc.gz"]).reports
    assert (table["station"] == "41002").sum() > 6000
    lakes = table[table["station"].str.fullmatch(r"45\d{3}")]
    assert set(lakes["surface"]) == {"water"}
    assert lakes["elevation_m"].min() > 70


@pytest.mark.parametrize(
    ("name", "count", "station", "place"),
    [
        ("stations/gempak_gfsmos.stn", 2048, "K04V", [38.09, -106.16, 2385]),
        ("stations/camps_alldevsites.tbl", 3001, "41001", [34.675, -72.698, 4.9]),
        ("stations/stations.cache.json.gz", 9488, "41001", [34.561, -72.631, 0]),
        ("marine/activestations.xml", 1347, "0Y2W3", [44.794, -87.313, 179]),
    ],
)
def test_station_lists(samples, name, count, station, place):
    stations = read_station_list(Source(samples / name))
    assert len(stations) == pytest.approx(count, rel=0.005)
    assert list(stations.loc[station]) == pytest.approx(place)


def test_katrinas_winds_come_through_although_madis_questions_them(samples):
    table = read_files(samples / "madis").reports
    assert_report(table, "KFLL", "2005-08-25 23:55", wind_speed_kt=52, wind_gust_kt=71)
    assert_report(
        table, "FWYF1", "2005-08-26 00:00", wind_gust_kt=57, doubted="wind_dir wind_speed"
    )
    assert_report(table, "KMIA", "2005-08-25 23:53", sea_level_pressure_hpa=987.6, precip01_in=0.12)
