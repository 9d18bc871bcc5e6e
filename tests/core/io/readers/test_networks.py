"""Mesonets and marine stations."""

import gzip
import json

import netCDF4
import numpy as np
import pytest

from bcdg_core.io.readers import read_files
from tests.reports import MADIS_FILL, assert_report, madis_file

NOON = "2024-03-15 12:00"
MESONET = madis_file(
    stationId=["A1", "B2", "C3", "A1"],
    stationName=["A farm", "A school", "A pier", "A peak"],
    dataProvider=["MesoWest", "RAWS", "RAWS", "APRSWXNE"],
    observationTime=[1710504000] * 3 + [1710504300],
    latitude=[40, 41, 42, 30],
    longitude=[-105, -106, -107, -90],
    elevation=[1600, MADIS_FILL, 1800, 10],
    temperature=[293.15, 320, 293.15, 273.15],
    temperatureDD="VQSZ",
    dewpoint=[MADIS_FILL, 270, 250, -9999],
    dewpointDD="ZVXZ",
    relHumidity=[50, 10, 5, MADIS_FILL],
    windSpeed=[10, 0, 5, 1],
    windSpeedDD="GKBk",
)


def test_madis_mesonet(reading):
    result = reading(gzip.compress(MESONET), "20240315_1200.gz")
    table = result.reports
    assert_report(table, "A1", NOON, network="mesonet", dewpoint_f=48.7, wind_speed_kt=19.44)
    assert_report(table, "B2", elevation_m=None, temp_f=116.33, doubted="temp", wind_speed_kt=0)
    assert_report(table, "C3", temp_f=68, dewpoint_f=None, wind_speed_kt=None)
    assert_report(table, "A1@30.0000/-90.0000", dewpoint_f=None, doubted="wind_speed")
    assert list(table["provider"]) == ["MesoWest", "RAWS", "RAWS", "APRSWXNE"]
    assert result.skipped["reason"].str.endswith("failed MADIS quality control").sum() == 2


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (MESONET[:-100], "netCDF data are damaged or cut off"),
        (gzip.compress(MESONET)[:-30], "compressed data are cut off"),
        (madis_file(terrain=[1.0] * 100), "not a MADIS file"),
    ],
    ids=["cut", "cut gzip", "foreign"],
)
def test_broken_netcdf_gives_no_values(reading, content, cause):
    result = reading(content)
    assert result.reports.empty
    assert cause in result.errors[0]


def synoptic(observations, units, **more):
    station = {"STID": "WBB", "LATITUDE": " 40.77", "LONGITUDE": "-111.85", "ELEVATION": "4806"}
    station |= {"OBSERVATIONS": observations, **more}
    return json.dumps({"UNITS": units, "STATION": [station], "SUMMARY": {"RESPONSE_CODE": 1}})


def test_synoptic_nearest_time(reading):
    at_noon = {"date_time": "2024-03-15T12:00:00Z"}
    observations = {
        "air_temp_value_2": {"value": 30} | at_noon,
        "air_temp_value_1": {"value": 20} | at_noon,
        "relative_humidity_value_1": {"value": 50} | at_noon,
        "wind_speed_value_1": {"value": 10, "date_time": "2024-03-15T11:55:00Z"},
        "wind_gust_value_1": {"value": 90, "qc": {"status": "failed", "qc_flags": [1]}} | at_noon,
    }
    units = {"air_temp": "Celsius", "relative_humidity": "%", "wind_speed": "m/s"}
    table = reading(synoptic(observations, units)).reports
    assert_report(
        table, "WBB", NOON, elevation_m=1464.9, temp_f=68, dewpoint_f=48.7, wind_gust_kt=None
    )
    assert_report(table, "WBB", "2024-03-15 11:55", temp_f=None, wind_speed_kt=19.44)


def test_synoptic_time_series_with_a_flag_and_an_unknown_unit(reading):
    observations = {
        "date_time": ["2024-03-15T06:00:00-0600", "2024-03-15T06:05:00-0600"],
        "air_temp_set_1": [41, 130],
        "dew_point_temperature_set_1d": [None, 30],
        "wind_speed_set_1": [3, 4],
    }
    units = {"air_temp": "Fahrenheit", "dew_point_temperature": "Fahrenheit", "wind_speed": "Bft"}
    result = reading(synoptic(observations, units, QC={"air_temp_set_1": [None, [3]]}))
    assert_report(result.reports, "WBB", NOON, temp_f=41, dewpoint_f=None, wind_speed_kt=None)
    assert_report(result.reports, "WBB", "2024-03-15 12:05", temp_f=130, doubted="temp")
    assert "wind_speed no known unit ('Bft')" in result.errors[0]


def test_synoptic_units_that_go_without_saying_and_values_that_cannot_be_read(reading):
    observations = {
        "date_time": ["2024-03-15T12:00:00Z"],
        "air_temp_set_1": ["warm"],
        "dew_point_temperature_set_1d": [10],
        "wind_direction_set_1": [270],
        "wind_speed_set_1": [3, 4],
    }
    result = reading(synoptic(observations, {"air_temp": "Celsius", "wind_speed": "m/s"}))
    assert_report(result.reports, "WBB", NOON, dewpoint_f=50, wind_dir_deg=270)
    assert set(result.skipped["column"]) == {"temp_f", "wind_speed_kt"}


def test_synoptic_refusal_is_passed_on(reading):
    reply = {"SUMMARY": {"RESPONSE_CODE": 2, "RESPONSE_MESSAGE": "No stations found"}}
    assert "Synoptic answered 'No stations found'" in reading(json.dumps(reply)).errors[0]


@pytest.mark.parametrize(
    ("content", "time"),
    [
        ("YY MM DD hh WD WSPD BAR ATMP\n95 03 15 12 99 10.0 999.0 999.0\n", "1995-03-15 12:00"),
        ("YYYY MM DD hh WD WSPD ATMP TIDE\n2000 03 15 12 99 10.0 999.0\n", "2000-03-15 12:00"),
        ("YYYY MM DD hh mm WD WSPD ATMP\n2005 03 15 12 50 99 10.0 999.0\n", "2005-03-15 12:50"),
    ],
)
def test_older_ndbc_archives(reading, content, time):
    table = reading(content, "buzm3h1995.txt").unplaced
    assert_report(table, "BUZM3", time, wind_dir_deg=99, wind_speed_kt=19.44, temp_f=None)


def test_ndbc_surfaces_and_a_short_row(reading):
    result = reading(
        "#STN LAT LON YYYY MM DD hh mm WSPD ATMP VIS\n"
        "45001 48.06 -87.79 2024 03 15 12 00 0.0 1.0 1.0\n"
        "41002 31.76 -74.94 2024 03 15 12 00 21.0 MM\n"
        "BUZM3 41.40 -71.03 2024 03 15 12 00 MM 5.0 MM\n"
    )
    assert_report(result.reports, "45001", surface="water", wind_speed_kt=0, visibility_mi=1.15)
    assert_report(result.reports, "BUZM3", surface=None, network="marine", temp_f=41)
    assert list(result.skipped["line"]) == [3]


def test_joined_ndbc_years_each_follow_their_own_header(reading):
    table = reading(
        "YYYY MM DD hh DIR SPD ATMP\n2004 12 31 23 100 10.0 5.0\n"
        "#YY  MM DD hh mm ATMP WSPD\n#yr mo dy hr mn degC m/s\n2007 01 01 00 50 10.0 5.0\n",
        "buoy44013.txt",
    ).unplaced
    assert_report(table, "44013", "2004-12-31 23:00", temp_f=41, wind_speed_kt=19.44)
    assert_report(table, "44013", "2007-01-01 00:50", temp_f=50, wind_dir_deg=None)


@pytest.mark.parametrize(("unit", "knots"), [("Kilometers/hour", 10), ("Miles/hour", 16.09)])
def test_synoptic_speeds_in_other_units(reading, unit, knots):
    observations = {"date_time": ["2024-03-15T12:00:00Z"], "wind_speed_set_1": [18.52]}
    table = reading(synoptic(observations, {"wind_speed": unit})).reports
    assert_report(table, "WBB", NOON, wind_speed_kt=knots)


def test_madis_metars_take_from_their_text_what_madis_decodes_wrongly(reading, write):
    content = madis_file(
        stationName=["KDEN", "KSEA"],
        timeObs=[1710504000] * 2,
        latitude=[40, 47],
        longitude=[-105, -122],
        dewpoint=[273.15, 273.15],
    )
    path = write(content, "metar.nc")
    texts = np.array(["KDEN 151200Z FEW008 SCT043CB\n BKN095 21/M", "KSEA 151200Z 05/00"], "S64")
    with netCDF4.Dataset(path, "a") as dataset:
        dataset.createDimension("raw", 64)
        dataset.createVariable("rawMETAR", "S1", ["recNum", "raw"])[:] = texts[:, None].view("S1")
    table = reading(path.read_bytes()).reports
    assert_report(table, "KDEN", sky_cover="BKN", ceiling_ft=9500, dewpoint_f=None)
    assert_report(table, "KSEA", sky_cover=None, dewpoint_f=32)


def test_madis_winds_at_10_m_and_pressures(reading):
    content = madis_file(
        stationId=["A", "B"],
        observationTime=[1710504000] * 2,
        latitude=[40, 41],
        longitude=[-105, -106],
        elevation=[1500, 1500],
        windSpeed=[4, 4],
        windGust=[7, 7],
        windSpeed10=[5, MADIS_FILL],
        stationPressure=[85000, MADIS_FILL],
        altimeter=[99000, 101325],
        altimeterDD="VQ",
    )
    table = reading(content).reports
    at_10_m = {"wind_speed_kt": 9.72, "wind_gust_kt": 15.55, "wind_height_m": 10}
    assert_report(table, "A", surface_pressure_hpa=850, doubted="", **at_10_m)
    # The standard atmosphere has 845.6 hPa at 1,500 m.
    assert_report(table, "B", surface_pressure_hpa=845.6, doubted="surface_pressure")
    assert_report(table, "B", wind_speed_kt=7.78, wind_height_m=None)


def test_marine_winds_are_brought_to_10_m_where_the_height_is_known(reading, write):
    heights = write(
        "ID     SITE  AIR TEMP  ANEMOMETER  BAROMETER\n41002  0.0   3.7   4.1   2.7\n", "heights"
    )
    table = reading(
        "#STN LAT LON YYYY MM DD hh mm WSPD GST PRES\n"
        "41002 31.76 -74.94 2024 03 15 12 00 10.0 13.0 999.0\n"
        "41004 32.50 -79.10 2024 03 15 12 00 10.0 13.0 9999.0\n",
        stations=heights,
    ).reports
    # (10 / 4.1) ** 0.11 is 1.103.
    assert_report(table, "41002", wind_speed_kt=21.44, wind_gust_kt=27.27, wind_height_m=10)
    assert_report(table, "41002", sea_level_pressure_hpa=999)
    assert_report(table, "41004", wind_speed_kt=19.44, sea_level_pressure_hpa=None)


def test_a_wind_over_land_keeps_its_height(reading):
    table = reading(f"id,time,wind_kt,anemometer_height_m\nKDEN,{NOON},10,3\n").reports
    assert_report(table, "KDEN", wind_speed_kt=10, wind_height_m=3)


def test_synoptics_five_minute_values_serve_only_where_there_is_no_metar(write):
    observations = {
        "date_time": ["2024-03-15T12:00:00Z", "2024-03-15T13:00:00Z"],
        "air_temp_set_1": [10, 11],
    }
    five_minute = write(synoptic(observations, {"air_temp": "Celsius"}, STID="KSLC", MNET_ID="1"))
    metar = write("KSLC 151154Z 10/02 RMK T01040021\n", "2024031512")
    table = read_files([five_minute, metar]).reports
    assert sorted(table["time"].dt.strftime("%H%M")) == ["1154", "1300"]


def test_synoptics_provider_pressure_and_precipitation(reading):
    observations = {
        "date_time": ["2024-03-15T12:00:00Z"],
        "pressure_set_1": [85120],
        "precip_accum_one_hour_set_1": [2.54],
    }
    units = {"pressure": "Pascals", "precip_accum_one_hour": "Millimeters"}
    table = reading(synoptic(observations, units, MNET_ID="2", SHORTNAME="RAWS")).reports
    assert_report(table, "WBB", provider="RAWS", surface_pressure_hpa=851.2, precip01_in=0.1)
