"""Services' and loggers' tables. The files are made up, after each publisher's description."""

import gzip
from pathlib import Path

import pytest

from bcdg_core.io.readers import read_files
from tests.core.io.readers.layout_files import FILES
from tests.reports import assert_report

CASES = Path(__file__).parent / "cases"
NOON = "2024-07-15 12:00"


def read_layout(reading, name, **settings):
    result = reading(FILES[name], f"{name}.csv", **settings)
    assert result.errors == []
    return result.with_unplaced()


def test_ghcnh(reading):
    # The zone in the settings is for tables that have none of their own.
    table = read_layout(reading, "ghcnh", time_zone="Asia/Tokyo")
    expected = {"temp_f": 68, "wind_speed_kt": 19.44, "wind_dir_deg": None, "elevation_m": 1677.9}
    assert_report(table, "USW00099901", NOON, sky_cover="OVC", ceiling_ft=3000, **expected)
    assert_report(table, "USW00099901", "2024-07-15 13:00", temp_f=None, doubted="wind_speed")


def test_isd(reading):
    table = read_layout(reading, "isd")
    wind = {"wind_dir_deg": 200, "wind_speed_kt": 19.44, "wind_gust_kt": 29.16}
    rest = {"ceiling_ft": 1000.66, "visibility_mi": 10, "sea_level_pressure_hpa": 1018}
    assert_report(table, "72999099999", NOON, temp_f=28.04, precip01_in=0.1, **wind, **rest)
    flagged = {"temp_f": None, "dewpoint_f": 50, "doubted": "dewpoint", "wind_dir_deg": None}
    assert_report(table, "72999099999", "2024-07-15 13:00", visibility_mi=None, **flagged)


def test_a_cell_of_isd_is_no_decimal_under_any_name(reading):
    result = reading('station,time,temp_c,rh_pct\nKDEN,2024-07-15,"+0033,5",50\n')
    assert_report(result.reports, "KDEN", temp_f=None)


def test_lcd_takes_its_zone_from_the_metars(reading):
    table = read_layout(reading, "lcd")
    expected = {"temp_f": 70, "wind_speed_kt": 8.69, "ceiling_ft": 2500, "precip01_in": 0}
    assert_report(table, "72565003017", "2024-07-15 11:53", visibility_mi=2.5, **expected)
    assert_report(table, "72565003017", "2024-07-15 12:53", temp_f=99, doubted="temp")


def test_lcd_of_version_2_is_metric_and_takes_its_zone_from_its_place(reading):
    result = reading(FILES["lcd-metric"])
    assert_report(result.reports, "USW00003017", "2024-07-15 11:53", temp_f=68, wind_speed_kt=9.72)
    assert any("America/Denver" in note for note in result.notes)


@pytest.mark.parametrize("name", ["ghcn-station", "ghcn-year", "ghcn-standard", "ghcn-metric"])
def test_ghcn_daily_in_each_of_its_units(reading, name):
    table = read_layout(reading, name)
    assert_report(table, "USC00999901", "2024-07-15", max_temp_f=41, precip24_in=1)
    assert_report(table, "USC00999901", "2024-07-16", max_temp_f=None, min_temp_f=23)


def test_ghcn_daily_in_fixed_width(reading):
    days = "   44  7  450 G7" + "-9999   " * 29
    result = reading(f"USC00999901202402TMAX{days}\nUSC00999901202402PRCP{days}\nUSC0099")
    assert_report(result.unplaced, "USC00999901", "2024-02-01", max_temp_f=39.92, precip24_in=0.17)
    assert "cut off in line 3" in result.errors[0]


def test_units_that_a_file_does_not_show_are_asked_for_and_may_be_tenths(reading):
    content = "STATION,DATE,TMAX\nUSC00999901,2024-07-15,44\n"
    assert "holds 44 to 44" in reading(content).errors[0]
    assert '"0.1 c" for tenths' in reading(content).errors[0]
    table = reading(content, units={"max_temp": "0.1 c"}).unplaced
    assert_report(table, "USC00999901", max_temp_f=39.92)


@pytest.mark.parametrize("name", ["Tmax (0.1 °C)", "tmax [tenths of degrees C]", "tmax_tenths_c"])
def test_tenths_in_a_name(reading, name):
    table = reading(f"station,time,{name}\nKDEN,2024-07-15,44\n").reports
    assert_report(table, "KDEN", max_temp_f=39.92)


def test_joined_downloads_of_synoptic_each_keep_their_place(reading):
    other = FILES["synoptic"].replace("ZZ1", "ZZ2").replace("40.55", "41.5")
    table = reading(FILES["synoptic"] + other).reports
    assert_report(table, "ZZ1", "2024-07-01 12:00", lat=40.55, temp_f=41, wind_speed_kt=8.69)
    assert_report(table, "ZZ2", "2024-07-01 12:00", lat=41.5, elevation_m=1524)


def test_environment_canada(reading):
    result = reading(FILES["eccc"])
    expected = {"wind_dir_deg": 270, "wind_speed_kt": 10, "surface_pressure_hpa": 1000.4}
    assert_report(result.reports, "6199001", NOON, temp_f=68, precip01_in=0.1, **expected)
    assert (result.errors, list(result.skipped["reason"])) == ([], ["no values"])
    table = read_layout(reading, "eccc-daily")
    assert_report(table, "6199001", "2024-07-15", max_temp_f=77, precip24_in=None, lat=45.32)


def test_dwd(reading, write):
    listed = write(
        "Stations_id von_datum bis_datum Stationshoehe geoBreite geoLaenge Stationsname\n"
        "----------- --------- --------- ------------- --------- --------- ---\n"
        "00044 20070401 20260101             44     52.9336    8.2370 Großenkneten\n",
        "list",
    )
    table = read_layout(reading, "dwd", stations=listed)
    assert_report(table, "44", NOON, lat=52.93, temp_f=68, dewpoint_f=48.7, wind_dir_deg=None)
    assert_report(table, "44", "2024-07-15 13:00", temp_f=None, wind_dir_deg=250)


def test_a_campbell_logger_needs_no_settings(reading):
    table = read_layout(reading, "toa5")
    assert_report(table, "MAST 2", NOON, temp_f=36.5, wind_speed_kt=9.72, wind_gust_kt=19.44)
    assert_report(table, "MAST 2", "2024-07-15 13:00", temp_f=None, wind_dir_deg=210)


@pytest.mark.parametrize(
    ("layout", "name"),
    [
        ("toa5", "77"),
        ("toa5", "MAST 2"),
        ("toa5", "v1.2"),
        ("hobo", "1234567"),
        ("hobo", "Orchard"),
        ("hobo", "v1.2"),
    ],
)
def test_a_logger_is_placed_by_whichever_of_its_names_is_listed(reading, write, layout, name):
    listed = write(f"station,lat,lon\n{name},46.5,8.5\n", "list.csv")
    table = reading(FILES[layout], "v1.2.csv", stations=listed).reports
    assert set(zip(table["station"], table["lat"], strict=True)) == {(name, 46.5)}


def test_a_logger_with_subscripts_and_a_receivers_own_positions(reading):
    content = (
        "TOA5,Buoy,CR6,9\nTIMESTAMP,AirTC_Avg(1),AirTC_Avg(2),Latitude,Longitude\n"
        "TS,Deg C,Deg F,,\n,Avg,Avg,Smp,Smp\n2024-07-15 12:00:00,10,60,4630.000N,00815.000W\n"
    )
    assert_report(reading(content).reports, "Buoy", temp_f=50, lat=46.5, lon=-8.25)
    assert_report(reading(content, columns={"AirTC_Avg(2)": "temp"}).reports, "Buoy", temp_f=60)


def test_a_download_of_the_australian_bureau_places_its_own_station(write, tmp_path):
    write(
        "Bureau of Meteorology station number: 99901\nStation name: EXAMPLE\n"
        "Latitude (decimal degrees, south negative): -27.39\n"
        "Longitude (decimal degrees, east positive): 153.13\n"
        "Height of station above mean sea level (metres): 5\n"
    )
    result = read_files([tmp_path, CASES / "bom-daily-download/rain.csv"])
    assert_report(result.reports, "099901", "2022-02-25", lat=-27.39, elevation_m=5)


def test_real_downloads(samples):
    result = read_files(sorted(samples.glob("downloads/[dtu]*")))
    table = result.with_unplaced()
    assert result.errors == []
    assert_report(table, "260", "2000-01-01 01:00", temp_f=40.82, sea_level_pressure_hpa=1021.5)
    assert_report(table, "CR1000_kpc_u", "2019-05-26 12:00", lat=79.83, lon=-25.16, temp_f=28.27)
    assert_report(table, "320", "2018-09-15 00:00", temp_f=56.66, elevation_m=350)


def test_hobo_loggers(reading):
    assert_report(read_layout(reading, "hobo"), "1234567", "2024-07-02 12:00", temp_f=68)
    assert_report(read_layout(reading, "hobo-connect"), "hobo-connect", NOON, temp_f=50)


@pytest.mark.parametrize(
    ("name", "settings"), [("table.csv", {"wide": "temp_c"}), ("town_temp_c_2024.csv", {})]
)
def test_a_column_for_each_station(reading, name, settings):
    result = reading(FILES["wide"], name, **settings)
    assert_report(result.with_unplaced(), "KDEN", NOON, temp_f=68)
    assert_report(result.with_unplaced(), "10384", "2024-07-15 13:00", temp_f=50)
    assert sum(file.rows for file in result.files) == 3
    assert "line 3: 'broken'" in list(result.skipped["detail"])


@pytest.mark.parametrize(
    ("in_table", "in_list"), [("10.384", "10384"), ("10384", "10.384"), ("10.384", "10.384")]
)
def test_an_id_whose_digits_a_spreadsheet_grouped_finds_its_place(
    reading, write, in_table, in_list
):
    listed = write(f"station,lat,lon\n{in_list},52.47,13.4\n", "list.csv")
    result = reading(FILES["wide"].replace("10384", in_table), stations=listed, wide="temp_c")
    assert_report(result.reports, in_table, NOON, lat=52.47, temp_f=49.1)


def test_ids_that_differ_by_a_point_keep_their_own_places(reading, write):
    listed = write("station,lat,lon\n10384,52.47,13.4\n10.384,48.1,11.6\n", "list.csv")
    result = reading(FILES["wide"].replace("KDEN", "10.384"), stations=listed, wide="temp_c")
    assert_report(result.reports, "10384", NOON, lat=52.47)
    assert_report(result.reports, "10.384", NOON, lat=48.1)


def test_a_wide_table_asks_what_it_holds(reading):
    assert 'reading.wide = "temp_c"' in reading(FILES["wide"]).errors[0]


def test_a_year_of_ghcn_daily_is_placed_by_its_list(reading, write):
    listed = write("USC00999901  42.9000  -77.2000  210.0 NY MAPLE CORNERS\n", "ghcnd-stations.txt")
    result = reading(gzip.compress(FILES["ghcn-year"].encode()), "2024.csv.gz", stations=listed)
    assert_report(result.reports, "USC00999901", "2024-07-15", lon=-77.2, elevation_m=210)


def test_real_files(samples):
    folder = samples / "networks"
    result = read_files([folder / "hobo", folder / "GHCNh_USW00024135_por.psv.gz"])
    table = result.with_unplaced()
    assert result.errors == []
    assert_report(table, "274341", "2000-05-25 17:52:42", temp_f=37.2, dewpoint_f=37.2)
    assert_report(table, "20293298", "2018-05-03 03:08:23", temp_f=54.23, dewpoint_f=49.88)
    assert_report(table, "10173910", "2017-01-13 09:00", temp_f=31.44, relative_humidity_pct=79.64)
    # Its METAR reads 30003KT 2SM BKN034 OVC046 SLP250 T10171033.
    expected = {"temp_f": 28.94, "sky_cover": "OVC", "sea_level_pressure_hpa": 1025}
    assert_report(table, "USW00024135", "2025-01-05 21:53", visibility_mi=2, **expected)
