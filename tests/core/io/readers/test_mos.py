import re

import pytest

from bcdg_core.analysis.scales import to_categories
from bcdg_core.base.elements import ELEMENTS, UNLIMITED_CEILING_FT
from bcdg_core.base.reports import Network
from bcdg_core.io.readers.formats.mos_rows import ROWS
from tests.reports import assert_report

MAV = """\
KDEN   GFS MOS GUIDANCE    2/28/2024  1200 UTC
HR   18 21 00 03 06 09 12
X/N        55          -9
TMP  50 54 48 4O 30 20 -5
CLD  CL FW SC BK OV XX OV
P06        99   100     0
Q06         0     3     5
T06    100/14  7/ 0999/99
SNW                     4
CIG   8  1  9  8  8  8  8
"""


def test_rows_of_the_short_range(reading):
    result = reading(MAV)
    table = result.reports
    assert_report(table, "KDEN", "2024-02-28 18:00", ceiling_ft=UNLIMITED_CEILING_FT, network="mav")
    assert_report(table, "KDEN", "2024-02-28 21:00", thunder06_pct=None, sky_cover_pct=15)
    assert_report(table, "KDEN", "2024-02-29 00:00", max_temp_f=55, pop06_pct=99, thunder06_pct=100)
    assert_report(table, "KDEN", "2024-02-29 03:00", temp_f=None, sky_cover_pct=68.5)
    assert_report(table, "KDEN", "2024-02-29 06:00", qpf06_in=0.37, thunder06_pct=7)
    assert_report(table, "KDEN", "2024-02-29 12:00", min_temp_f=-9, thunder06_pct=None, snow24_in=5)
    assert table["qpf06_in"].min() == 0
    assert list(result.skipped["detail"]) == ["'4O'"]


@pytest.mark.parametrize(("label", "element"), [("CIG", "ceiling"), ("VIS", "visibility")])
def test_a_category_becomes_a_value_well_inside_it(label, element):
    for category, value in ROWS[Network.MAV][label].values.items():
        place = to_categories(value, ELEMENTS[element]) - int(category)
        assert 0.2 < place < 0.8 or value == UNLIMITED_CEILING_FT


def test_twelve_hour_values_of_the_extended_range_stay_apart(reading):
    table = reading(
        "KDEN   GFSX MOS GUIDANCE   2/28/2024  0000 UTC\n"
        "FHR  96|108 120\n"
        "SUN  03| MON 04 CLIMO\n"
        "X/N  40|-12   7-10  6\n"
        "WND  20| 15  10\n"
        "CLD  CL| PC  OV\n"
        "PSN 100| 90  80\n"
    ).reports
    assert_report(table, "KDEN", "2024-03-03 12:00", min_temp_f=-12, max_wind12_kt=15)
    assert_report(table, "KDEN", "2024-03-04 00:00", max_temp_f=7, prob_snow12_pct=80)
    assert not {"wind_speed_kt", "sky_cover_pct", "prob_snow_pct"} & set(table)


def test_lamps_chances_and_its_extended_bulletin_make_one_forecast(reading):
    header = "KDEN   GFS LAMP GUIDANCE   7/10/2025  1230 UTC\n"
    table = reading(
        f"{header}UTC  17 18\nPPO   5 99\nP01  10100\nP06     80\nCP1  20 30\nLP1   0  7\n\n"
        f"{header}DT /JULY 11\nHR   26 27\nUTC  14 15\nTMP  70 72\nP01   3  4\n"
    ).reports
    chances = {
        "prob_precip_pct": 99,
        "pop01_pct": 100,
        "convection01_pct": 30,
        "lightning01_pct": 7,
    }
    assert_report(table, "KDEN", "2025-07-10 18:00", pop06_pct=80, **chances)
    assert_report(table, "KDEN", "2025-07-11 15:00", temp_f=72, pop01_pct=4, network="lamp")
    assert table["cycle"].nunique() == 1


MARINE_HEADER = "45007   GFS MOS GUIDANCE   7/01/2024  0000 UTC\n"


@pytest.mark.parametrize("between", ["\n", "\n" + MARINE_HEADER], ids=["bare", "with a header"])
def test_marine_mos_continues_in_a_second_block(reading, write, between):
    stations = write("station,lat,lon,elevation_m\n45007,42.7,-87.0,0\n", "stations.csv")
    table = reading(
        f"{MARINE_HEADER}"
        "HR    06 09 12 15 18 21 00\n"
        "WD   355  5 99120130140150\n"
        "WS    10 11 12 13 14 15 16\n"
        "WS10  11 12 13 14 15 16 99\n"
        f"{between}"
        "HR    03 06\n"
        "WD   160170\n"
        "WS10  20 21\n",
        stations=stations,
    ).reports
    expected = {"network": "mmg", "surface": "water", "elevation_m": None}
    assert_report(table, "45007", "2024-07-01 12:00", wind_dir_deg=99, wind_speed_kt=13, **expected)
    assert_report(table, "45007", "2024-07-02 00:00", wind_speed_kt=16)
    assert_report(table, "45007", "2024-07-02 06:00", wind_dir_deg=170, wind_speed_kt=21)


@pytest.mark.parametrize(
    ("old", "new"), [("GUIDANCE", "GUID?NCE"), (" 2/28", "22/28"), ("18 21 00", "18 12 00")]
)
def test_a_garbled_block_costs_its_own_station(reading, old, new):
    good = MAV.replace("4O", "40")
    first = good.replace("SNW", "XXX")
    result = reading(
        first + good.replace("KDEN", "KBOS").replace(old, new) + good.replace("KDEN", "KSEA")
    )
    assert list(result.reports["station"].unique()) == ["KDEN", "KSEA"]
    assert_report(result.reports, "KDEN", "2024-02-29 12:00", snow24_in=None)
    assert len(result.skipped) == 1


def test_a_bulletin_that_is_cut_off_says_so_and_gives_no_half_number(reading):
    result = reading(MAV[: MAV.index(" 54") + 2])
    assert "cut off in line 4" in result.errors[0]
    assert "temp_f" not in result.reports


@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_iem_archive(reading, case):
    table = reading(
        case("runtime,ftime,model,n_x,tmp,cld,wdr,wsp,t06_1,t06_2,cig,station\n")
        + "2023-12-14 00:00:00,2023-12-15 00:00:00,GFS,51.0,44,BK,190,7,12.0,3.0,4,KDSM\n"
        "2023-12-14 00:00:00,2023-12-15 12:00:00,MEX,30.0,31,PC,,14,,,,KDSM\n"
    ).reports
    short = {"max_temp_f": 51, "wind_dir_deg": 190, "thunder06_pct": 12, "ceiling_ft": 1500}
    assert_report(table, "KDSM", "2023-12-15 00:00", network="mav", **short)
    assert_report(table, "KDSM", "2023-12-15 12:00", wind_speed_kt=None, max_wind12_kt=14)


def test_a_bulletin_in_a_saved_web_page(reading):
    table = reading(f"<html><body><pre>{MAV.rstrip()}</pre></body></html>").reports
    assert table.equals(reading(MAV).reports)


@pytest.mark.parametrize("start", ["CIG  ", "CIG    "])
def test_a_shifted_row_is_not_read_under_other_hours(reading, start):
    result = reading(MAV.replace("CIG   ", start))
    assert "ceiling_ft" not in result.reports
    assert "the row CIG does not line up with its hours" in set(result.skipped["reason"])
    assert_report(result.reports, "KDEN", "2024-02-29 12:00", temp_f=-5)


def test_a_bulletin_whose_spaces_were_collapsed_is_refused(reading):
    assert "lost the spaces" in reading(re.sub(" +", " ", MAV)).errors[0]
