"""The tables that services and loggers write, each described as data. A new one is a new row.

A layout only gives columns the names that a user's table would have, and says where the quality
flags are. Every name here is a regular expression, in which letter case, spaces and underscores do
not count, and which is matched against a column's name without what follows it in brackets.
"""

import re
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from functools import cache, lru_cache
from typing import Any, NamedTuple

from bcdg_core.base.reports import Network
from bcdg_core.io.readers.tidy import DAY_ENDS


class Value(NamedTuple):
    column: str
    name: str  # as a user would write it; without a unit, it takes that of the file's column
    # Finds the groups `value` and perhaps `flag` in all such columns' cells, joined by spaces.
    pattern: str = ""
    missing: str = ""
    trace: str = ""  # the code for an amount too small to measure
    flags: str = ""  # the column of its flags, if the layout's ending does not give it


@dataclass(frozen=True, eq=False)
class Layout:
    name: str
    needs: tuple[str, ...]  # each is among the column names, which are joined by commas
    values: tuple[Value, ...]  # of several with one name, the first that has a value counts
    _: KW_ONLY
    above: str = ""  # is found in the header or above it; its named groups are columns
    # Where a header does not tell the units: by columns, their first cells, each ended by a bar.
    shows: dict[str, str] = field(default_factory=dict)
    missing: str = ""  # the codes for a missing value
    flags: str = ""  # the ending that makes a column's name that of its flags
    rejected: str = ""  # the flags of a value that is wrong
    doubted: str = ""  # and of one that is suspect
    unwritten_header: str = ""  # the names, where a file has none
    first_row: str = ""  # how such a file starts
    long: bool = False  # a row for each value, with its name in `element` and a flag in `q_flag`
    # Amounts run from an airport's routine report. These columns hold the reports' text or type.
    metars: str = ""
    has_others: bool = False  # than airports, whose amounts cover an hour at any time
    day_ends: dict[str, int] = field(default_factory=dict)  # see `DAY_ENDS`
    places: str = (
        ""  # finds station, lon, lat and elevation in each line of a list above the header
    )
    standard_time: bool = False  # that of the station's place, which is found if it is not set
    id_in_name: str = ""  # finds the station in the file's name, if nothing in the file gives it
    network: Network = Network.TABLE


@cache
def name_pattern(column: str) -> re.Pattern[str]:
    return re.compile(rf"(?:{re.sub('[ _]', '', column)})(?:\(.*\))?", re.IGNORECASE)


def bare(name: str) -> str:
    return name.replace(" ", "").replace("_", "").replace(",", "")


def columns_named(column: str, names: Sequence[str]) -> list[int]:
    """Their positions. Numbered ones, such as the layers of cloud, are in the order of that."""
    found = [n for n, name in enumerate(names) if name_pattern(column).fullmatch(bare(name))]
    stems = {n: names[n].partition("(")[0].strip() for n in found}
    return sorted(found, key=lambda n: (re.findall(r"\d+", stems[n])[-1:], len(stems[n])))


@lru_cache(maxsize=256)
def present_values(names: tuple[str, ...], layout: Layout) -> list[tuple[Value, list[int]]]:
    """The layout's values that a header has, each with the positions of its columns."""
    found = ((value, columns_named(value.column, names)) for value in layout.values)
    return [(value, positions) for value, positions in found if positions]


def _isd(column: str, name: str, position: int = 0) -> Value:
    """ISD packs several numbers into a cell, each followed by its flag, and nines are missing."""
    pattern = rf"^(?:[^,]*,){{{position}}}(?P<value>[^,]*),(?P<flag>[^,]*)"
    return Value(column, name, pattern, r"\+?9{3,6}")


def _lcd(temp: str, speed: str, distance: str, amount: str, pressure: str) -> tuple[Value, ...]:
    names = {
        "HourlyDryBulbTemperature": f"temp ({temp})",
        "HourlyDewPointTemperature": f"dewpoint ({temp})",
        "HourlyRelativeHumidity": "rh (%)",
        "HourlyWindDirection": "wind_dir (deg)",
        "HourlyWindSpeed": f"wind_speed ({speed})",
        "HourlyWindGustSpeed": f"wind_gust ({speed})",
        "HourlyVisibility": f"visibility ({distance})",
        "HourlySeaLevelPressure": f"sea_level_pressure ({pressure})",
        "HourlyStationPressure": f"surface_pressure ({pressure})",
        "HourlyAltimeterSetting": f"altimeter ({pressure})",
        "HourlyPrecipitation": f"precip01 ({amount})",
        "DailyMaximumDryBulbTemperature": f"max_temp ({temp})",
        "DailyMinimumDryBulbTemperature": f"min_temp ({temp})",
        "DailyPrecipitation": f"precip24 ({amount})",
    }
    marked = r"^(?P<value>.*?)V?(?P<flag>s?)V?$"  # s is suspect, and V variable
    values = (Value(column, name, marked, r"\*+") for column, name in names.items())
    sky = Value("HourlySkyConditions", "sky_cover", _LAST_LAYER)
    return Value("DATE", "time (LST)"), _ELEVATION, *values, sky


def _ghcn_daily(temp: str = "", rain: str = "", snow: str = "") -> tuple[Value, ...]:
    units = {"max_temp": temp, "min_temp": temp, "precip24": rain, "snow24": snow}
    columns = dict(zip(("TMAX", "TMIN", "PRCP", "SNOW"), units, strict=True))
    values = _renamed({column: f"{name} {units[name]}" for column, name in columns.items()})
    clock = r"^(?:[^,]*,){3}(?P<value>[012]?\d)[0-5]\d\b"  # when the observer read it
    ends = (Value(f"{key}_ATTRIBUTES", DAY_ENDS[name], clock) for key, name in columns.items())
    return Value("DATE", "date (UTC)"), _ELEVATION, *values, *ends


def _renamed(names: dict[str, str]) -> tuple[Value, ...]:
    return tuple(Value(column, name.strip()) for column, name in names.items())


_ELEVATION = Value("ELEVATION", "elevation (m)", missing=r"-999(\.\d)?|\+?9999(\.\d)?")
# Layers stand from the lowest up, and each includes the cover of those below it.
_LAST_LAYER = r"(?P<value>[A-Z]{2,3}):\d\d[^:]*$"
_CEILING = r"(?:BKN|OVC|VV):\d\d +\+?(?P<value>[\d.]+)"
_TENTHS = _ghcn_daily("(0.1 C)", "(0.1 mm)", "(mm)")
_DAILY = ("STATION", "DATE", "TMAX|TMIN|PRCP|SNOW")
_GHCN_IDS = {"STATION": r"([A-Z]{2}[-\w]{9}\|)+"}
_DAILY_FLAGS: dict[str, Any] = {
    "flags": "_ATTRIBUTES",
    "rejected": r"[^,]*,[A-Z].*",
    "missing": r"-9999(\.0)?",
}
_LCD = ("STATION", "DATE", r"Hourly(DryBulbTemperature|Precipitation|WindSpeed)|DailyMaximumDry\w+")
_LCD_TRAITS: dict[str, Any] = {
    "doubted": "s",
    "standard_time": True,
    "metars": "REPORT_TYPE|REM",
    "day_ends": {"max_temp": 24, "min_temp": 24, "precip24": 24},
}
_GHCNH_SKY = r"sky_cover_(layer_)?(baseht_)?\d"
_STEM = r".+?(?=(\.[A-Za-z]\w{1,3})*$)"  # a file's name without its endings
_CELL, _NEXT = r'[^",;\t|\n]*', r'"? *[,;\t|] *"?'
_SENSOR = r"_set_\d+d?"
_STATISTIC = r"\d?(_(Avg|Smp|S_WVT|D1_WVT|WVc))?"
_IEM = (
    "station",
    "valid",
    "tmp[fc]|dwp[fc]|sknt|sped|vsby|skyc1|alti|p01[im]|^station,valid(,lon|,lat|,elevation)*,metar$",
)
# fmt: off
_IEM_VALUES = _renamed({
    "elevation": "elevation (m)", "tmpf": "temp (F)", "tmpc": "temp (C)", "dwpf": "dewpoint (F)",
    "dwpc": "dewpoint (C)", "sknt": "wind_speed (kt)", "sped": "wind_speed (mph)",
    "gust": "wind_gust (kt)", "gust_mph": "wind_gust (mph)", "vsby": "visibility (mi)",
    "alti": "altimeter (inHg)", "mslp": "sea_level_pressure (hPa)", "p01i": "precip01 (in)",
    "p01m": "precip01 (mm)", "drct": "wind_dir", "station": "station", "lat": "lat", "lon": "lon"})
_NINES, _NINETY_NINE, _MINUS_ONE = r"999(\.0)?", r"99(\.0)?", r"-1(\.0)?"
_KNMI_PLACES = r"(?m)^\W*(\d+):? +(-?[\d.]+) +([\d.]+) +(-?[\d.]+) "
_BOM_DAYS = {"max_temp": 33, "min_temp": 9, "precip24": 9}  # the maximum is read next morning

# The first that fits a header is its layout.
LAYOUTS = (
    # METARs that a service has decoded.
    Layout("aviationweather-csv", ("raw_text", "station_id", "observation_time"), (*_renamed({
        "station_id": "station", "observation_time": "time (UTC)",
        "longitude": "lon", "elevation_m": "elevation (m)", "temp_c": "temp (C)",
        "dewpoint_c": "dewpoint (C)", "wind_dir_degrees": "wind_dir",
        "wind_speed_kt": "wind_speed (kt)", "wind_gust_kt": "wind_gust (kt)",
        "visibility_statute_mi": "visibility (mi)", "altim_in_hg": "altimeter (inHg)",
        "sea_level_pressure_mb": "sea_level_pressure (hPa)"}),
        Value("latitude", "lat", missing=r"-99\.990*")), network=Network.METAR),
    Layout("iem-csv", _IEM, (Value("valid", "time"), Value("timezone", "timezone"), *_IEM_VALUES),
           above=r'^"?#DEBUG: Time Zone +-> (?P<timezone>[-+\w/]+)', network=Network.METAR),
    Layout("iem-csv", _IEM, (Value("valid", "time (UTC)"), *_IEM_VALUES), network=Network.METAR),
    # The same server gives buoys and model points too, which are read as any table is.
    Layout("thredds-csv", ("time", "station", r'air_temperature\[unit="celsius"\]|inches_ALTIM.*'),
        _renamed({
        "time": "time (UTC)", "station": "station", r"latitude\[.*": "lat", r"longitude\[.*": "lon",
        r'air_temperature\[unit="celsius"\]': "temp (C)", r"wind_from_direction\[.*": "wind_dir",
        r'dew_point_temperature\[unit="celsius"\]': "dewpoint (C)",
        r'wind_speed\[unit="m/s"\]': "wind_speed (m/s)", r"inches_ALTIM\[.*": "altimeter (inHg)",
        r'visibility_in_air\[unit="US_statute_mile"\]': "visibility (mi)",
        r'air_pressure_at_sea_level\[unit="hectoPascal"\]': "sea_level_pressure (hPa)",
        r'precipitation_amount_hourly\[unit=".01 inches"\]': "precip01 (in)"}),  # despite its name
        missing=r"-99999(\.0)?", network=Network.METAR),
    # The latest of every station, and one station's real-time or archive file, named like 41002.txt
    # or buzm3h2020.txt. The second MM is the minute.
    Layout("ndbc", ("YY|YYYY", "MM", "DD", "hh"), (*_renamed({
        "STN": "station", "LAT": "lat", "LON": "lon", "YY|YYYY": "year (UTC)", "MM": "month (UTC)",
        "DD": "day (UTC)", "hh": "hour (UTC)", "mm": "minute (UTC)"}),
        Value("WDIR|WD|DIR", "wind_dir (deg)", missing=_NINES),
        Value("WSPD|SPD", "wind_speed (m/s)", missing=_NINETY_NINE),
        Value("GST|GSP", "wind_gust (m/s)", missing=_NINETY_NINE),
        Value("ATMP", "temp (C)", missing=_NINES), Value("DEWP", "dewpoint (C)", missing=_NINES),
        Value("PRES|BARO?", "sea_level_pressure (hPa)", missing=r"9999(\.0)?"),
        Value("VIS", "visibility (nmi)", missing=_NINETY_NINE)),
        above=r"(?i)^\s*#?(STN\s+LAT\s+LON\s+)?Y+\s+MM\s", network=Network.MARINE,
        id_in_name=r"(?i)(?<!\d)(\d{5}|(?<![a-z])(?=[a-z]*\d)[a-z\d]{5})"
                   r"(?=([h1-9a-c](19|20)\d\d)?(?![a-z\d]))|^k[a-z\d]{3}(?=(h\d{4})?\.)"),
    Layout("ghcnh", ("STATION|Station_ID", r"\w+_Quality_Code"), (*_renamed({
        "DATE": "time (UTC)", "Hour": "hour (UTC)", "temperature": "temp (C)",
        "dew_point_temperature": "dewpoint (C)", "relative_humidity": "rh (%)",
        "wind_speed": "wind_speed (m/s)", "wind_gust": "wind_gust (m/s)",
        "visibility": "visibility (km)", "precipitation": "precip01 (mm)",
        "precipitation_24_hour": "precip24 (mm)", "altimeter": "altimeter (hPa)",
        "station_level_pressure": "surface_pressure (hPa)",
        "sea_level_pressure": "sea_level_pressure (hPa)"}), _ELEVATION,
        Value("wind_direction", "wind_dir (deg)", missing=_NINES),
        Value(_GHCNH_SKY, "sky_cover", _LAST_LAYER), Value(_GHCNH_SKY, "ceiling (m)", _CEILING)),
        flags="_Quality_Code", rejected=r"[37](\.0)?|[LoFDdWKTShVwNEpH]+", doubted=r"[26](\.0)?",
        missing=r"-9999(\.\d)?", metars="precipitation_Report_Type|remarks|REM", has_others=True),
    Layout("isd-csv", ("DATE", "TMP|WND"), (
        Value("DATE", "time (UTC)"), _ELEVATION, _isd("TMP", "temp (0.1 C)"),
        _isd("DEW", "dewpoint (0.1 C)"), _isd("WND", "wind_dir (deg)"),
        _isd("WND", "wind_speed (0.1 m/s)", 3), _isd("OC1", "wind_gust (0.1 m/s)"),
        _isd("CIG", "ceiling (m)"), _isd("VIS", "visibility (m)"),
        _isd("SLP", "sea_level_pressure (0.1 hPa)"), _isd("MA1", "altimeter (0.1 hPa)"),
        _isd("MA1", "surface_pressure (0.1 hPa)", 2),
        Value("GF1", "sky_cover (oktas)", r"^(?P<value>0[0-8]),"),
        Value(r"GA\d", "sky_cover (oktas)", r".*(?<!\S)(?P<value>0[0-8]),(?P<flag>.)"),
        Value(r"AA\d", "precip01 (0.1 mm)", r"(?<!\S)01,(?P<value>\d+),.,(?P<flag>.)", "9999"),
        Value(r"AA\d", "precip24 (0.1 mm)", r"(?<!\S)24,(?P<value>\d+),.,(?P<flag>.)", "9999")),
        shows={"TMP|WND": r".*([-+]\d{4},\w|\d{3},\w,\w,\d{4}).*"},
        rejected="[37]", doubted="[26]", metars="REPORT_TYPE|REM"),
    # Version 2 is metric. It has GHCN's ids, and pressures in the hundreds.
    Layout("lcd", _LCD, _lcd("C", "m/s", "km", "mm", "hPa"), **_LCD_TRAITS, shows={
           "STATION|Hourly(AltimeterSetting|StationPressure)":
           r"(.*\|)?([A-Z]{2}\w{9}|\d{3,4}\.\d)\|.*"}),
    Layout("lcd", _LCD, (*_lcd("F", "mph", "mi", "in", "inHg"),
           Value("HourlySkyConditions", "ceiling (hundreds of ft)", _CEILING)), **_LCD_TRAITS),
    # The archive's files are in tenths: they pad their numbers, and have an order of their own.
    Layout("ghcn-daily", _DAILY, _TENTHS, **_DAILY_FLAGS,
           shows={"TMAX|TMIN|PRCP|SNOW": r"((?=.{5}\|) +-?\d+\||-?\d{4,5}\|)+"}),
    Layout("ghcn-daily", (*_DAILY, "^STATION,DATE,LATITUDE,LONGITUDE,ELEVATION,NAME"), _TENTHS,
           shows={"TMAX|TMIN|PRCP": r"( *-?\d+(\.0)?\|)+"} | _GHCN_IDS, **_DAILY_FLAGS),
    # An order from Climate Data Online has the same names, in the units that were chosen.
    Layout("ghcn-daily", (*_DAILY, "^STATION,NAME"), _ghcn_daily("(F)", "(in)", "(in)"),
           shows={"PRCP": r"(\d+\.\d\d\|)+", "TMAX|TMIN": "[^.]*"} | _GHCN_IDS, **_DAILY_FLAGS),
    Layout("ghcn-daily", (*_DAILY, "^STATION,NAME"), _ghcn_daily("(C)", "(mm)", "(mm)"),
           shows={"TMAX|TMIN": r"(?=.*\.[1-9])(-?\d+\.\d\|)+"} | _GHCN_IDS, **_DAILY_FLAGS),
    Layout("ghcn-daily", _DAILY, _ghcn_daily(), shows=_GHCN_IDS, **_DAILY_FLAGS),
    Layout("ghcn-daily", ("ID", "DATE", "ELEMENT", "DATA_VALUE"), _TENTHS, long=True,
           unwritten_header="ID,DATE,ELEMENT,DATA_VALUE,M_FLAG,Q_FLAG,S_FLAG,OBS_TIME",
           first_row=r'[" ]*[A-Z]{2}[-\w]{9}[" ]*([,;\t|])[-+\d,."E ]{8,}\1[" ]*\w{4}[". ]*\1',
           **_DAILY_FLAGS),
    Layout("synoptic-csv", ("Date_Time", rf"\w+{_SENSOR}"), _renamed({
        f"air_temp{_SENSOR}": "temp", f"dew_point_temperature{_SENSOR}": "dewpoint",
        f"relative_humidity{_SENSOR}": "rh", f"wind_speed{_SENSOR}": "wind_speed",
        f"wind_direction{_SENSOR}": "wind_dir", f"wind_gust{_SENSOR}": "wind_gust",
        f"visibility{_SENSOR}": "visibility", f"ceiling{_SENSOR}": "ceiling",
        f"pressure{_SENSOR}": "surface_pressure", f"altimeter{_SENSOR}": "altimeter",
        f"sea_level_pressure{_SENSOR}": "sea_level_pressure",
        f"precip_accum_one_hour{_SENSOR}": "precip01",
        f"precip_accum_24_hour{_SENSOR}": "precip24", "Date_Time": "time (mm/dd/yyyy)"}),
        metars=f"metar{_SENSOR}", has_others=True),
    # Environment and Climate Change Canada: its web pages' hours and days, and those of its API.
    # A and F mark an amount of several days, C and L an unknown one that is written as 0.
    Layout("eccc", ("Date/Time", "Time", "Temp Flag|Wind Spd Flag"), (*_renamed({
        r"Date/Time(?!\(UTC)": "time (LST)", "Date/Time": "time", r"Precip\. Amount": "precip01"}),
        _ELEVATION), flags="Flag", rejected="[ACFL]", standard_time=True),
    Layout("eccc", ("Date/Time", "Day", "Max Temp Flag|Total Precip Flag"), (*_renamed({
        "Date/Time": "date (UTC)", "Max Temp": "max_temp", "Min Temp": "min_temp",
        "Total Precip": "precip24", "Total Snow": "snow24"}), _ELEVATION),
        flags="Flag", rejected="[ACFL]", doubted=r"\^"),
    Layout("eccc", ("CLIMATE_IDENTIFIER", "LOCAL_DATE", "x", "y"), _renamed({
        "x": "lon", "y": "lat", "CLIMATE_IDENTIFIER": "station_id", "UTC_DATE": "time (UTC)",
        "LOCAL_DATE": "date", "TEMP": "temp (C)", "DEW_POINT_TEMP": "dewpoint (C)",
        "RELATIVE_HUMIDITY": "rh (%)", "WIND_SPEED": "wind_speed (km/h)",
        "WIND_DIRECTION": "wind_dir (10s deg)", "VISIBILITY": "visibility (km)",
        "STATION_PRESSURE": "surface_pressure (kPa)", "PRECIP_AMOUNT": "precip01 (mm)",
        "MAX_TEMPERATURE": "max_temp (C)", "MIN_TEMPERATURE": "min_temp (C)",
        "TOTAL_PRECIPITATION": "precip24 (mm)", "TOTAL_SNOW": "snow24 (cm)"}),
        flags="_FLAG", rejected="[ACFL]", doubted=r"\^"),
    # The Deutscher Wetterdienst's products by ten minutes, hours and days, and its places.
    Layout("dwd", ("STATIONS_ID", "MESS_DATUM"), (*_renamed({
        "MESS_DATUM": "time (UTC)", "TT(_TU|_10|_STD|_TER)?": "temp (C)",
        "TD(_10|_STD)?": "dewpoint (C)", "RF_(TU|10|STD|TER)": "rh (%)",
        "F|FF(_10)?": "wind_speed (m/s)", "FX_(10|911)": "wind_gust (m/s)",
        "P": "sea_level_pressure (hPa)", "P0|PP_10|P_STD": "surface_pressure (hPa)",
        "V_VV": "visibility (m)", "R1": "precip01 (mm)", "RSK?": "precip24 (mm)",
        "TXK": "max_temp (C)", "TNK": "min_temp (C)"}),
        Value("STATIONS_ID", "station_id", r"0*(?P<value>\d+)"),
        Value("D|DD(_10)?", "wind_dir (deg)", missing=r"990(\.0)?"),
        Value("V_N", "sky_cover (oktas)", missing=_MINUS_ONE)), missing=r"-999(\.0+)?",
        day_ends={"max_temp": 25, "min_temp": 25, "precip24": 31}),
    Layout("dwd", ("Stations_id", r"Geogr\.Breite"), _renamed({
        "Stationshoehe": "elevation (m)", r"Geogr\.Breite": "lat", r"Geogr\.Laenge": "lon",
        "von_datum": "start", "bis_datum": "end"})),
    # The Royal Netherlands Meteorological Institute's hours and days in UTC, and its rain gauges.
    Layout("knmi", ("STN", "YYYYMMDD", "HH?"), (*_renamed({
        "HH?": "hour (UTC)", "T": "temp (0.1 C)", "TD": "dewpoint (0.1 C)", "U": "rh (%)",
        "FF": "wind_speed (0.1 m/s)", "FH": "wind_speed (0.1 m/s)", "FX": "wind_gust (0.1 m/s)",
        "P": "sea_level_pressure (0.1 hPa)"}), Value("RH", "precip01 (0.1 mm)", trace=_MINUS_ONE),
        Value("DD", "wind_dir (deg)", missing=r"990(\.0)?"),
        Value("N", "sky_cover (oktas)", missing=r"9(\.0)?")), places=_KNMI_PLACES),
    Layout("knmi", ("STN", "YYYYMMDD", "TX|TN|RH"), (*_renamed({
        "YYYYMMDD": "date (UTC)", "TX": "max_temp (0.1 C)", "TN": "min_temp (0.1 C)"}),
        Value("RH", "precip24 (0.1 mm)", trace=_MINUS_ONE)), places=_KNMI_PLACES,
        day_ends={"max_temp": 25, "min_temp": 25, "precip24": 25}),
    Layout("knmi", ("STN", "YYYYMMDD", "RD"),
        _renamed({"YYYYMMDD": "date (UTC)", "RD": "precip24 (0.1 mm)"}), day_ends={"precip24": 9}),
    # The Australian Bureau of Meteorology: one element's record, and a station's month.
    Layout("bom", ("(Bureau of Meteorology )?station number", "Product code", "Day"), (*_renamed({
        ".*station number": "station_id", "Year": "year (UTC)"}),
        Value("Rainfall amount", "precip24 (mm)", flags="Period over which.*"),
        Value("Maximum temperature", "max_temp (C)", flags="Days of accumulation of max.*"),
        Value("Minimum temperature", "min_temp (C)", flags="Days of accumulation of min.*")),
        rejected=r"([2-9]|[1-9]\d+)(\.0)?", day_ends=_BOM_DAYS),
    Layout("bom", ("Date", "Rainfall", "9am Temperature"),
        _renamed({"Date": "date (UTC)", "Rainfall": "precip24"}), day_ends=_BOM_DAYS,
        above=r"\{station (?P<station_id>\d+)\}|9am", id_in_name=_STEM),
    # Campbell Scientific's loggers, with the names that its program generator gives.
    Layout("toa5", ("TIMESTAMP",), _renamed({
        f"(Air_T(emp(erature)?)?[CF]?|Temperature){_STATISTIC}": "temp",
        f"(DewP(oin)?t?|Td)[CF]?{_STATISTIC}": "dewpoint", r"Altitude(?!\()": "elevation (m)",
        f"(RH|RelativeHumidity){_STATISTIC}": "rh", f"AirPressure{_STATISTIC}": "surface_pressure",
        f"(WS|WindSpeed)(_ms|_mph|_kph)?{_STATISTIC}": "wind_speed",
        "(WS|WindSpeed)(_ms|_mph|_kph)?_Max": "wind_gust",
        f"WindDir(ection)?{_STATISTIC}": "wind_dir"}),
        above=rf'(?i)^"?TOA5{_NEXT}(?P<station_id>{_CELL})'
              rf"({_NEXT}{_CELL}{_NEXT}(?P<aliases>{_CELL}))?",
        missing=r"-?7999(\.0)?|-?INF", id_in_name=_STEM),
    # Onset's HOBO loggers, through HOBOware, HOBOmobile and HOBOconnect.
    Layout("hobo", (r"Date-?Time[^,]*", r"[^,]*(Temp|RH)[^,]*"), (*_renamed({
        r"((?!Soil|Water|Max|Min).)*Temp(erature)?\.?\(?[°*]C.*": "temp (C)",
        r"((?!Soil|Water|Max|Min).)*Temp(erature)?\.?\(?[°*]F.*": "temp (F)",
        r".*Dew(Pt|Point)\(?[°*]C.*": "dewpoint (C)", r".*Dew(Pt|Point)\(?[°*]F.*": "dewpoint (F)",
        r".*RH\(?%.*": "rh (%)", "Wind Speed m/s": "wind_speed (m/s)",
        "Wind Speed mph": "wind_speed (mph)", "Gust Speed m/s": "wind_gust (m/s)",
        "Gust Speed mph": "wind_gust (mph)", "Wind Direction.": "wind_dir (deg)"}),),
        above=rf'(?i)(Plot Title: *(?P<aliases>{_CELL})(?s:.*?))?'
              r'((?:LGR S/N|Serial Number): ?(?P<station_id>\d+)|\bCh: ?\d|^\W*#\W+Date-Time)',
        missing=r"-888(\.\d+)?", id_in_name=_STEM),
)
# fmt: on
