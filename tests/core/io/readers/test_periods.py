"""An amount or an extreme has a period, which a reader establishes or else leaves the value out."""

import json

import netCDF4
import numpy as np
import pandas as pd
import pytest

from bcdg_core.io.readers import read_files
from tests.reports import assert_report, madis_file

# Minute, inches since the last routine report, and type. A cloudburst follows the routine report.
HOUR = [(47, 0.30, "SPECI"), (52, 0.31, "METAR"), (58, 0.40, "SPECI")]


def metar(minute, inches, hour=11):
    return f"KDSM 15{hour}{minute}Z AUTO 18010KT RA 21/20 A2990 RMK AO2 P{inches * 100:04.0f}"


def lines(header, row):
    return "\n".join([header, *(row(*report) for report in HOUR), ""])


def amounts(table):
    wet = table.dropna(subset="precip01_in")
    return dict(zip(wet["time"].dt.strftime("%H%M"), wet["precip01_in"].round(2), strict=True))


SOURCES = {
    "text": lines("2024/07/15 12:00", lambda m, p, kind: f"{kind} {metar(m, p)}"),
    "cache": lines(
        "raw_text,station_id,observation_time,metar_type",
        lambda m, p, kind: f"{metar(m, p)},KDSM,2024-07-15T11:{m}:00Z,{kind}",
    ),
    "iem": lines(
        "station,valid,p01i,metar", lambda m, p, _: f"DSM,2024-07-15 11:{m},{p},{metar(m, p)}"
    ),
    "iem without text": lines("station,valid,p01i", lambda m, p, _: f"DSM,2024-07-15 11:{m},{p}"),
    "synoptic": lines(
        "Station_ID,Date_Time,precip_accum_one_hour_set_1\n,,Inches",
        lambda m, p, _: f"KDSM,2024-07-15T11:{m}:00Z,{p}",
    ),
    "synoptic json": json.dumps(
        {
            "UNITS": {"precip_accum_one_hour": "Inches"},
            "STATION": [
                {
                    "STID": "KDSM",
                    "MNET_ID": "1",
                    "OBSERVATIONS": {
                        "date_time": [f"2024-07-15T11:{m}:00Z" for m, _, _ in HOUR],
                        "precip_accum_one_hour_set_1": [p for _, p, _ in HOUR],
                    },
                }
            ],
        }
    ),
    "lcd": lines(
        "STATION,DATE,REPORT_TYPE,HourlyPrecipitation,REM",
        lambda m, p, kind: f"7,2024-07-15T05:{m}:00,FM-1{5 + (kind == 'SPECI')},{p},{metar(m, p)}",
    ),
    "madis": madis_file(
        stationName=["KDSM"] * 3,
        timeObs=[1721041200 + 60 * m for m, _, _ in HOUR],
        latitude=[41.5] * 3,
        longitude=[-93.7] * 3,
        reportType=[kind for _, _, kind in HOUR],
        precip1Hour=[p * 0.0254 for _, p, _ in HOUR],
    ),
}


@pytest.mark.parametrize("source", SOURCES)
def test_only_the_routine_report_has_the_hours_amount(reading, source):
    assert amounts(reading(SOURCES[source]).with_unplaced()) == {"1152": 0.31}


def test_a_stations_usual_minute_is_learnt_across_files(write):
    reports = {9: [47], 10: [47, 54], 11: [55]}  # in the last hour its routine report is lost
    paths = [
        write("".join(f"{metar(m, 0.1, f'{hour:02}')}\n" for m in minutes), f"20240715{hour:02}")
        for hour, minutes in reports.items()
    ]
    assert list(amounts(read_files(paths).reports)) == ["0947", "1047"]


def test_a_routine_report_with_no_amount_gives_the_hour_to_no_other(reading):
    text = f"KDSM 151154Z RA 21/20 A2990 RMK AO2 SLP120 PNO\n{metar(58, 0.05)}\n"
    assert "precip01_in" not in reading(text, "2024071512").reports


def test_five_minute_values_of_airports_hold_no_hour_but_those_of_other_stations_do(reading):
    times = sorted(
        [
            *pd.date_range("2024-07-15 11:05", periods=12, freq="5min"),
            pd.Timestamp("2024-07-15 11:51"),
        ]
    )
    rows = "".join(f"{id_},{time}Z,0.1\n" for id_ in ("KDSM", "FARM1") for time in times)
    table = reading(
        f"Station_ID,Date_Time,precip_accum_one_hour_set_1\n,,Inches\n{rows}"
    ).with_unplaced()
    assert list(amounts(table[table["station"] == "KDSM"])) == ["1151"]
    assert len(amounts(table[table["station"] == "FARM1"])) == 13


def test_a_routine_report_among_five_minute_values_is_told_by_its_pressure(reading):
    rows = (f"DSM,2024-07-15 11:{m},0.{m},{1012 if m == 55 else 'M'}\n" for m in (45, 50, 55))
    text = f"station,valid,p01i,mslp\n{''.join(rows)}DSM,2024-07-15 12:00,0.6,M\n"
    assert amounts(reading(text).reports) == {"1155": 0.55}


def test_a_synoptic_reports_amount_is_no_running_total(reading):
    rows = [("11:50", "FM-15", ""), ("12:00", "FM-12", "01,0254,9,5")]
    text = "".join(f'7,2024-07-15T{at}:00,{kind},"+0100,1","{rain}"\n' for at, kind, rain in rows)
    assert amounts(reading(f"STATION,DATE,REPORT_TYPE,TMP,AA1\n{text}").unplaced) == {"1200": 1}


def test_iems_zero_without_the_text_counts_only_where_a_gauge_is_likely_and_nothing_falls(reading):
    rows = [
        ("DSM", "0.00", "M"),
        ("AMW", "0.00", "+RA BR"),
        ("ALO", "T", "-RA"),
        ("LFPG", "0.00", "M"),
    ]
    table = reading(
        "station,valid,tmpf,p01i,wxcodes\n"
        + "".join(f"{id_},2024-01-15 11:54,50,{inches},{wx}\n" for id_, inches, wx in rows)
    ).reports
    assert list(table["precip01_in"].fillna(-1)) == [0, -1, 0, -1]


@pytest.mark.parametrize(
    ("name", "year"), [("2013-06-01_2013-08-01", 2013), ("2017-03-31_2017-06-02", 2017)]
)
def test_laguardias_hours_sum_to_its_official_days(samples, name, year):
    table = read_files(samples / f"downloads/asos_lga_{name}.csv.gz").reports
    days = (table["time"] - pd.Timedelta(hours=5)).dt.strftime("%Y%m%d").astype(int)
    sums = table["precip01_in"].groupby(days).sum().iloc[1:-1]
    official = pd.read_csv(samples / f"downloads/lga_daily_{year}.csv", index_col="DATE")["PRCP"]
    assert list(sums) == pytest.approx(list(official[sums.index]), abs=0.015)


def test_environment_canadas_api_has_unknown_amounts_too(reading):
    table = reading(
        "x,y,CLIMATE_IDENTIFIER,LOCAL_DATE,MAX_TEMPERATURE,TOTAL_SNOW,TOTAL_SNOW_FLAG\n"
        "-117.5,51.3,1,1970-01-01 00:00:00,0,0,C\n-117.5,51.3,1,1970-01-02 00:00:00,0,0,\n"
    ).reports
    assert list(table["snow24_in"].fillna(-1)) == [-1, 0]


@pytest.mark.parametrize(
    ("names", "times", "inches"),
    [
        ("temp_f,Precip (mm)", ["2024-07-15", "2024-07-16"], 1),
        ("rain_in,total_precipitation_mm", ["15.07.2024", "16.07.2024"], 1),
        ("tmax_f,rainfall_mm", ["2024-07-15"], 1),
        ("temp_f,rain_mm", ["2024-07-01", "2024-08-01"], None),
        ("tmax_f,rain_mm", ["2024-07-15T00:00Z", "2024-07-15T01:00Z"], None),
        ("tmax_f,prcp", ["2024-07-15", "2024-07-16"], None),
    ],
)
def test_a_plain_amount_is_the_days_only_where_the_rows_are_days(reading, names, times, inches):
    result = reading(f"station,date,{names}\n" + "".join(f"KDEN,{t},50,25.4\n" for t in times))
    assert not result.errors
    if inches:
        assert list(result.reports["precip24_in"]) == pytest.approx([inches] * len(times))
        assert set(result.reports["precip24_ends_h"]) == {24}
    else:
        assert "precip24_in" not in result.reports and names.split(",")[1] in result.notes[-1]


BOM = "Product code,Bureau of Meteorology station number,Year,Month,Day,"
# Each has 50 F or an inch for 15 July, and says when the day ends.
DAYS = {
    "lcd east of Greenwich": (
        "STATION,DATE,LATITUDE,LONGITUDE,HourlyWindSpeed,DailyMaximumDryBulbTemperature\n"
        "7,2024-07-15T23:59:00,13.48,144.8,,50\n",
        {"max_temp_f": 50, "max_temp_ends_h": 24},
    ),
    "ghcn by year": (
        "USC00999901,20240715,TMAX,100,,,7,0700\nUSC00999901,20240715,PRCP,254,,,7,1800\n"
        "USC00999901,20240715,TMIN,100,,,7,\n",
        {"max_temp_ends_h": 7, "precip24_ends_h": 18, "min_temp_ends_h": 24, "precip24_in": 1},
    ),
    "ghcn by station": (
        'STATION,DATE,TMAX,TMAX_ATTRIBUTES\nUSC00999901,2024-07-15,"  100",",,7,0800"\n',
        {"max_temp_f": 50, "max_temp_ends_h": 8},
    ),
    "dwd": (
        "STATIONS_ID;MESS_DATUM;RSK;TXK;eor\n44;20240715;25.4;10.0;eor\n",
        {"precip24_in": 1, "precip24_ends_h": 31, "max_temp_ends_h": 25},
    ),
    "knmi": (
        "# STN  LON(east)  LAT(north)  ALT(m)  NAME\n# 260  5.180  52.100  1.90  De Bilt\n"
        + "# TX : Maximum temperature\n" * 70
        + "# STN,YYYYMMDD,   TX,   RH\n#\n  260,20240715,  100,   -1\n",
        {"max_temp_f": 50, "precip24_in": 0, "precip24_ends_h": 25, "lat": 52.1, "lon": 5.18},
    ),
    "knmi's gauges": (
        "STN,YYYYMMDD,   RD,   SX,\n550,20240715,  254,    0,\n",
        {"precip24_in": 1, "precip24_ends_h": 9},
    ),
    "bom": (
        f"{BOM}Maximum temperature (Degree C),Days of accumulation of maximum temperature,Quality\n"
        "IDCJAC0010,099901,2024,07,14,30.0,2,Y\nIDCJAC0010,099901,2024,07,15,10.0,1,Y\n",
        {"max_temp_f": 50, "max_temp_ends_h": 33},
    ),
    "bom's month": (
        '"Observations were drawn from Example {station 099901}"\n\n'
        ',"Date","Minimum temperature (°C)","Rainfall (mm)","9am Temperature (°C)"\n'
        ",2024-07-15,10.0,25.4,12.0\n",
        {"min_temp_f": 50, "min_temp_ends_h": 9, "precip24_in": 1, "temp_f": None},
    ),
    "a user's": ("id,date,tmax_c\nA,15.07.2024,10\n", {"max_temp_f": 50, "max_temp_ends_h": 24}),
    "a user's observer": (
        "id,date,tmax_c,max_temp_ends_h\nA,2024-07-15,10,7\n",
        {"max_temp_ends_h": 7},
    ),
}


@pytest.mark.parametrize("name", DAYS)
def test_a_days_values_stand_under_its_date_in_any_zone_with_the_hour_of_their_end(reading, name):
    content, expected = DAYS[name]
    result = reading(content, time_zone="Pacific/Guam")
    (station,) = (table := result.with_unplaced())["station"]
    assert result.errors == []
    assert_report(table, station, "2024-07-15", **expected)


def test_a_daily_value_with_a_time_of_day_ends_then(reading):
    table = reading("id,date,time,tmax_c\nKDEN,2024-07-15,07:00,10\n", time_zone="MST").reports
    assert_report(table, "KDEN", "2024-07-15 14:00", max_temp_f=50, max_temp_ends_h=None)


@pytest.mark.parametrize(("station", "row"), [("GUMP6", " 88  76  87"), ("KDEN", " 76  88  77")])
def test_the_blends_extremes_on_guam_and_elsewhere(reading, station, row):
    text = f"{station}  NBM V4.2 NBE GUIDANCE  12/01/2024  0000 UTC\nFHR   36  48  60\nTXN  {row}\n"
    table = reading(text).with_unplaced()
    assert (table["max_temp_f"].max(), table["min_temp_f"].min()) == (88, 76)
    assert table["max_temp_f"].min() > table["min_temp_f"].max()


def time_series(path, form, step, bounded):
    """Two stations with two times each, in one of CF's layouts. B's last values are 10 and 25.4."""
    with netCDF4.Dataset(path, "w") as file:
        file.featureType = "timeSeries"
        for name, size in {"station": 2, "obs": 4 if "ragged" in form else 2, "two": 2}.items():
            file.createDimension(name, size)

        def add(name, axes, values, dtype="f8", **attrs):
            variable = file.createVariable(name, dtype, axes)
            variable.setncatts(attrs)
            variable[:] = np.reshape(values, variable.shape)

        add(
            "name",
            ("station", "two"),
            np.array(list("A\0B\0"), "S1"),
            "S1",
            cf_role="timeseries_id",
        )
        add("y", ("station",), [50, 51], units="degrees_north")
        add("x", ("station",), [5, 6], units="degrees_east")
        data = ("obs",) if "ragged" in form else ("station", "obs")
        axes = ("obs",) if form == "orthogonal" else data
        starts = np.array([0, step] * (1 if form == "orthogonal" else 2))
        add(
            "t", axes, starts, units="hours since 2024-07-15", **{"bounds": "tb"} if bounded else {}
        )
        if bounded:
            add("tb", (*axes, "two"), np.c_[starts, starts + step])
        if form == "contiguous ragged":
            add("count", ("station",), [2, 2], "i4", sample_dimension="obs")
        if form == "indexed ragged":
            add("index", ("obs",), [0, 0, 1, 1], "i4", instance_dimension="station")
        add("rr", data, [0, 0, 0, 25.4], standard_name="precipitation_amount", units="kg m-2")
        warmest = {"cell_methods": "t: maximum"} if step == 24 else {}
        add("ta", data, [1, 2, 3, 10], standard_name="air_temperature", units="degC", **warmest)
    return read_files(path)


@pytest.mark.parametrize(
    "form", ["orthogonal", "incomplete", "contiguous ragged", "indexed ragged"]
)
def test_cf_time_series_give_an_hours_amount_at_its_end(tmp_path, form):
    table = time_series(tmp_path / "series.nc", form, step=1, bounded=True).reports
    assert_report(table, "B", "2024-07-15 01:00", lat=51, lon=6, temp_f=50, precip01_in=0)
    assert_report(table, "B", "2024-07-15 02:00", temp_f=None, precip01_in=1)


def test_cf_time_series_of_days(tmp_path):
    table = time_series(tmp_path / "series.nc", "orthogonal", step=24, bounded=True).reports
    assert_report(table, "B", "2024-07-16", max_temp_f=50, precip24_in=1, precip24_ends_h=24)


@pytest.mark.parametrize(("step", "bounded"), [(1, False), (6, True)])
def test_cf_amounts_of_no_known_period_are_said_to_be_unused(tmp_path, step, bounded):
    result = time_series(tmp_path / "series.nc", "orthogonal", step, bounded)
    assert not any("precip" in name for name in result.reports)
    assert "columns not used: rr" in result.notes[0]
