import json

import pytest

from tests.reports import assert_report

TIME = "2024-04-08T18:00Z"
WHOLE = {
    "wind_dir_deg": 150,
    "wind_speed_kt": 12,
    "wind_gust_kt": 20,
    "visibility_mi": 1.75,
    "sky_cover": "OVC",
    "ceiling_ft": 2500,
    "temp_f": 57.9,
    "dewpoint_f": 26.4,
}
BODY = "15012G20KT 120V180 1 3/4SM -RA FEW010 BKN025 OVC040 14/M03 A3005 RMK AO2 T01441031"
NO_WIND = dict.fromkeys(("wind_dir_deg", "wind_speed_kt", "wind_gust_kt"))


@pytest.mark.parametrize(
    ("old", "new", "changed"),
    [
        ("", "", {}),
        ("15012G20KT", "37012G20KT", NO_WIND),
        ("15012G20KT", "/////KT", NO_WIND),
        ("15012G20KT", "VRB12G20KT", {"wind_dir_deg": None}),
        ("15012G20KT", "E15012G20KT", {}),
        ("14/M03 A3005 RMK AO2 T01441031", "///M03", {"temp_f": None, "dewpoint_f": 26.6}),
        ("1 3/4SM", "1X/4SM", {"visibility_mi": None}),
        ("1 3/4SM", "0800", {"visibility_mi": 0.5}),
        ("1 3/4SM", "P6SM", {"visibility_mi": 6.21}),
        ("BKN025", "BKN0?5", {"ceiling_ft": None}),
        ("FEW010 BKN025 OVC040", "VV002", {"sky_cover": "VV", "ceiling_ft": 200}),
        ("OVC040 14/M03", "14/M03 OVC040", {}),
        ("A3005", "A3005 TEMPO 27030KT 0500 OVC002", {}),
        ("A3005", "A3005 TEMPO0500 OVC002", {}),
        ("A3005", "A3005 BLU+WHT OVC002", {}),
        ("15012G20KT 120V180 1 3/4SM", "15012G20 KT 1 3/4 SM", {}),
        ("BKN025", "BKN 025", {}),
        (" RMK", "\n# expect OVC002 later\n RMK", {}),
        ("T01441031", "T04441031", {"temp_f": 57.2}),
        ("14/M03 A3005 RMK AO2 T01441031", "14/M?3", {"temp_f": 57.2, "dewpoint_f": None}),
    ],
)
def test_one_group_changes_its_own_values_only(reading, old, new, changed):
    result = reading(f"KDEN 081753Z {BODY.replace(old, new)}\n", time=TIME)
    assert_report(result.reports, "KDEN", "2024-04-08 17:53", **WHOLE | changed)


def test_a_garbled_report_neither_costs_nor_lends_to_its_neighbours(reading):
    result = reading(
        "KDEN 081753Z 15012KT 10SM\n"
        "KBOS 08I7?4Z 02009G30KT 9SM OVC020 00/M01\n"
        "KORD 321751Z 05007KT 6SM 01/M01\n"
        "TAF KATL 081720Z 0818/0924 15012KT P6SM SKC\n"
        "TAF AMD KATL 081730Z 081818 15012KT P6SM SKC\n"
        "KSEA 081753Z 19008KT 10SM CLR\n     09/05 A3011 KMIA 081753Z 09005KT 28/20=\n",
        time=TIME,
    )
    assert list(result.reports["station"]) == ["KDEN", "KSEA", "KMIA"]
    assert_report(result.reports, "KDEN", temp_f=None, sky_cover=None)
    assert_report(result.reports, "KSEA", temp_f=48.2, wind_speed_kt=8)
    assert set(result.skipped["line"]) == {2, 3, 4, 5}


@pytest.mark.parametrize(
    ("before", "name", "expected"),
    [
        ("2023/07/31 23:53\n", "metar_20240131_2300.txt", "2023-07-31 23:53"),
        ("", "metar_20240201_0000.txt", "2024-01-31 23:53"),
        ("", "202401.txt", "2024-01-31 23:53"),
        ("", "00Z.TXT", "2024-03-31 23:53"),
    ],
)
def test_the_month_comes_from_a_date_line_the_name_or_the_request(reading, before, name, expected):
    result = reading(f"{before}KDEN 312353Z 15012KT 14/M03\n\n", name, time=TIME)
    assert_report(result.reports, "KDEN", expected, temp_f=57.2)


def test_the_month_is_never_guessed(reading):
    assert "give the time with --time" in reading("KDEN 312353Z 15012KT 14/M03\n").errors[0]


@pytest.mark.parametrize(
    "correction",
    [
        "METAR COR KDEN 081753Z 15012KT 10/M03=\n",
        "METAR KDEN COR 081753Z 15012KT 10/M03=\n",
        "SAUS70 KWBC 081800 CCA\nKDEN 081753Z 15012KT 10/M03=\nSAUS70 KWBC 081800\n",
        "KDEN 081753Z CCB 15012KT 10/M03=\nKDEN 081753Z CCA 15012G30KT 12/M03=\n",
        "KDEN 081753Z COR 15012G30KT 12/M03=\nKDEN 081753Z COR 15012KT 10/M03=\n",
    ],
)
def test_the_last_correction_replaces_the_whole_original(reading, correction):
    original = "KDEN 081753Z 15012G25KT 20/M03=\n"
    result = reading(original + correction + original, time=TIME)
    assert_report(result.reports, "KDEN", temp_f=50, wind_gust_kt=None)
    assert list(result.skipped["reason"]) == ["replaced by a correction"]


def test_the_newest_cache_csv(reading):
    result = reading(
        "raw_text,station_id,observation_time,latitude,longitude,temp_c,wind_dir_degrees,"
        "wind_speed_kt,visibility_statute_mi,sky_cover,cloud_base_ft_agl,sky_cover,"
        "cloud_base_ft_agl,vert_vis_ft,elevation_m\n"
        '"METAR KDEN, x",KDEN,2025-10-01T17:53:00.000Z,-99.9900,-99.9900,10,VRB,4,6+,FEW,900,'
        "BKN,3000,,9999\n"
        '"SPECI KBOS",KBOS,2025-10-01T17:54:00.000Z,42.36,-71.01,5,0,3,0.25,OVX,0,,,200,4\n'
    )
    assert result.skipped.empty
    table = result.reports
    assert_report(table, "KDEN", lat=39.86, wind_dir_deg=None, visibility_mi=6.21, ceiling_ft=3000)
    assert_report(table, "KBOS", wind_dir_deg=None, wind_speed_kt=3, sky_cover="VV", ceiling_ft=200)


def test_iem_as_the_service_writes_it(reading):
    result = reading(
        "#DEBUG: Format Typ    -> comma\n#DEBUG: Time Zone     -> UTC\n"
        "station,valid,lon,lat,elevation,tmpf,dwpf,drct,sknt,gust,skyc1,skyl1\n"
        "DEN,2024-04-08 17:53,-104.6575,39.8328,1656.00,57.00,M,M,4.00,M,VV ,300.00\n"
        "YYZ,2024-04-08 18:00,-79.63,43.68,173.00,50.00,40.00,90.00,9.00,15.00,M,M\n",
        time_zone="America/Denver",
    )
    assert result.skipped.empty
    assert_report(result.reports, "KDEN", "2024-04-08 17:53", dewpoint_f=None, ceiling_ft=300)
    assert_report(result.reports, "CYYZ", network="metar", wind_gust_kt=15, sky_cover=None)


def test_a_services_table_that_a_spreadsheet_saved_again(reading):
    result = reading(
        "station;valid;lon;lat;tmpf\nDEN;2024-04-08 17:53;-104,657;39,833;57,2\n"
        "BOS;2024-04-08 17:54;;42,361;50\n"
    )
    assert_report(result.reports, "KDEN", lat=39.83, lon=-104.66, temp_f=57.2)
    assert_report(result.reports, "KBOS", lon=-71.01)


def test_aviationweather_json(reading):
    entry = {"icaoId": "KDEN", "obsTime": 1712598780, "lat": 39.8, "lon": -104.6, "elev": 1656}
    result = reading(json.dumps([entry | {"rawOb": f"METAR KDEN 081753Z {BODY}"}]))
    assert_report(result.reports, "KDEN", "2024-04-08 17:53", lat=39.8, **WHOLE)


@pytest.mark.parametrize(
    "page",
    [
        "<html><title>KDEN 1/2</title>\n<pre>{}\n<b>{}</b></pre><p>OVC002</p></html>",
        "<!DOCTYPE html>\n<code>{}</code><br/><code class='x'>{}</code>",
    ],
)
def test_a_saved_web_page(reading, page):
    result = reading(page.format("KDEN&nbsp;081753Z CLR 10/05", "KSEA 081753Z 20/15"), time=TIME)
    assert result.skipped.empty
    assert_report(result.reports, "KDEN", temp_f=50, sky_cover="CLR")
    assert_report(result.reports, "KSEA", dewpoint_f=59, sky_cover=None)


@pytest.mark.parametrize(
    "content",
    [
        "#DEBUG: Time Zone     -> America/Denver\nstation,valid,tmpf\nDEN,2024-02-29 18:53,50\n",
        "station,valid,tmpf,metar\nDEN,2024-02-29 18:53,50,KDEN 010153Z 10/05\n",
        "station,valid,tmpf,metar\nDEN,2024-03-01 07:23,50,KDEN 010153Z 10/05\n",
        "station,valid,metar\nDEN,2024-03-01 01:53,KDEN 010153Z 10/05\n",
    ],
    ids=["named zone", "behind UTC", "ahead of UTC", "text alone"],
)
def test_iem_in_local_time_or_with_only_the_text(reading, content):
    assert_report(reading(content).reports, "KDEN", "2024-03-01 01:53", temp_f=50)


def test_joined_downloads_each_follow_their_own_header(reading):
    parts = [("tmpf", "DEN"), ("tmpf", "SEA"), ("tmpc", "BOS")]
    result = reading(
        "".join(f"station,valid,{name}\n{id_},2024-04-08 17:53,20\n" for name, id_ in parts)
    )
    assert list(result.reports["station"]) == ["KDEN", "KSEA", "KBOS"]
    assert list(result.reports["temp_f"].round()) == [20, 20, 68]


@pytest.mark.parametrize(
    ("groups", "sea_level", "surface"),
    [
        ("A2992 RMK SLP134", 1013.4, 1012.8),
        ("Q1040 RMK SLP450", 1045, 1039.6),
        ("A2790 RMK SLP450", 945, 944.4),
        ("RMK SLP982", 998.2, None),
        ("A//// RMK SLPNO", None, None),
    ],
)
def test_pressures(reading, write, groups, sea_level, surface):
    # Near sea level, pressure falls by 0.12 hPa a metre.
    listed = write("id,lat,lon,elevation_m\nKMIA,25.8,-80.3,3.5\n", "list")
    table = reading(f"KMIA 151153Z 25/20 {groups}\n", "2024071512", stations=listed).reports
    assert_report(table, "KMIA", sea_level_pressure_hpa=sea_level, surface_pressure_hpa=surface)


@pytest.mark.parametrize(
    ("report", "inches"),
    [
        ("KMIA 151153Z +RA 25/20 A2992 RMK AO2 P0112", 1.12),
        ("KMIA 151153Z 25/20 A2992 RMK AO2 PK WND 11028/1124", 0),
        ("KMIA 151153Z 25/20 A2992 RMK AO2 PNO", None),
        ("KMIA 151153Z -RA 25/20 A2992 RMK AO2", None),
        ("KMIA 151153Z 25/20 A2992 RMK AO1", None),
        ("KMIA 151215Z RA 25/20 A2992 RMK AO2 P0004", None),
        ("SPECI KMIA 151158Z RA 25/20 A2992 RMK AO2 P0001", None),
    ],
)
def test_only_a_routine_report_with_a_gauge_gives_the_hours_precipitation(reading, report, inches):
    table = reading(f"{report}\n", "2024071512").reports
    assert table.get("precip01_in", [None])[0] == pytest.approx(inches)
