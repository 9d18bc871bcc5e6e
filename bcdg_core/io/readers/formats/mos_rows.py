"""What the rows of MOS, LAMP and National Blend bulletins mean.

A category becomes the middle of its range. The exceptions: no precipitation is exactly 0, the
top ceiling is unlimited, and the top visibility is 10 miles, the most that US stations report.
"""

from typing import NamedTuple

from bcdg_core.base.elements import UNLIMITED_CEILING_FT
from bcdg_core.base.reports import Network

MISSING_CELLS = frozenset(("", "999", "-99", "99", "9", "X", "XX", "NG", "|"))
EXTREMES = "max_or_min_temp_f"  # the hour of its column tells which


class Row(NamedTuple):
    column: str
    values: dict[str, float]  # every legal cell; a missing code that is listed here is a value


def _numbers(lowest: int, highest: int, scale: float = 1.0) -> dict[str, float]:
    numbers = range(lowest, highest + 1)
    return {text: number * scale for number in numbers for text in (f"{number}", f"{number:02d}")}


def _categories(*values: float, first: int = 0) -> dict[str, float]:
    return {str(number): value for number, value in enumerate(values, first)}


_DEGREES_F = _numbers(-98, 140)
_KNOTS = _numbers(0, 98) | _numbers(100, 200)
_PERCENT = _numbers(0, 100)
_RAIN_TO_AN_INCH = (0.0, 0.0525, 0.1725, 0.3725, 0.7475)

_COMMON = {
    "TMP": Row("temp_f", _DEGREES_F),
    "DPT": Row("dewpoint_f", _DEGREES_F),
    "X/N": Row(EXTREMES, _DEGREES_F),
    "N/X": Row(EXTREMES, _DEGREES_F),
    "WDR": Row("wind_dir_deg", _numbers(0, 36, scale=10)),
    "WSP": Row("wind_speed_kt", _KNOTS),
    "P06": Row("pop06_pct", _PERCENT),
    "P12": Row("pop12_pct", _PERCENT),
    "T03": Row("thunder03_pct", _PERCENT),
    "T06": Row("thunder06_pct", _PERCENT),
    "T12": Row("thunder12_pct", _PERCENT),
}
_SHORT_RANGE = _COMMON | {
    "WGS": Row("wind_gust_kt", _KNOTS),
    "CLD": Row("sky_cover_pct", {"CL": 2.5, "FW": 15.0, "SC": 37.5, "BK": 68.5, "OV": 93.5}),
    "Q06": Row("qpf06_in", _categories(*_RAIN_TO_AN_INCH, 1.5)),
    "Q12": Row("qpf12_in", _categories(*_RAIN_TO_AN_INCH, 1.4975, 3.0)),
    "SNW": Row("snow24_in", {"0": 0.0, "1": 1.025, "2": 2.975, "4": 4.975, "6": 6.975, "8": 10.0}),
    "POS": Row("prob_snow_pct", _PERCENT),
    "POZ": Row("prob_freezing_pct", _PERCENT),
    "CIG": Row(
        "ceiling_ft",
        _categories(100, 350, 750, 1500, 2500, 4750, 9250, UNLIMITED_CEILING_FT, first=1),
    ),
    "VIS": Row("visibility_mi", _categories(0.25, 0.75, 1.5, 2.5, 4, 6, 10, first=1)),
}
_LAMP = _SHORT_RANGE | {
    "PPO": Row("prob_precip_pct", _PERCENT),
    "P01": Row("pop01_pct", _PERCENT),
    "CP1": Row("convection01_pct", _PERCENT),
    "LP1": Row("lightning01_pct", _PERCENT),
}
_EXTENDED_RANGE = _SHORT_RANGE | {
    "WND": Row("max_wind12_kt", _KNOTS),
    "CLD": Row("mean_sky12_pct", {"CL": 17.0, "PC": 50.0, "OV": 83.0}),
    "PSN": Row("prob_snow12_pct", _PERCENT),
    "PRS": Row("prob_rain_snow12_pct", _PERCENT),
    "PZP": Row("prob_freezing12_pct", _PERCENT),
}
# The speed at 10 m stands before the anemometer's, which is used only where the other is missing.
_MARINE = _COMMON | {
    "WS10": Row("wind_speed_kt", _KNOTS),
    "WS": Row("wind_speed_kt", _KNOTS),
    "WD": Row("wind_dir_deg", _numbers(0, 360)),
}
_BLEND = _COMMON | {
    "TXN": Row(EXTREMES, _DEGREES_F),
    "GST": Row("wind_gust_kt", _KNOTS),
    "SKY": Row("sky_cover_pct", _PERCENT),
    "Q06": Row("qpf06_in", _numbers(0, 998, scale=0.01)),
    "Q12": Row("qpf12_in", _numbers(0, 998, scale=0.01)),
    "S24": Row("snow24_in", _numbers(0, 998, scale=0.1)),
    "PSN": Row("prob_snow_pct", _PERCENT),
    "PZR": Row("prob_freezing_pct", _PERCENT),
    "CIG": Row(
        "ceiling_ft",
        _numbers(0, 887, scale=100) | dict.fromkeys(("888", "-88"), UNLIMITED_CEILING_FT),
    ),
    "VIS": Row("visibility_mi", _numbers(0, 998, scale=0.1)),
}

# By a word of the block's header. The first that is there counts.
NETWORKS = {
    "LAMP": Network.LAMP,
    "NBS": Network.BLEND_SHORT,
    "NBE": Network.BLEND_EXTENDED,
    "NBX": Network.BLEND_EXTENDED,
    "MARINE": Network.MARINE_MOS,
    "GFSX": Network.MEX,
    "MRF": Network.MEX,
    "NAM": Network.MET,
    "ETA": Network.MET,
    "ECM": Network.ECS,
    "GFS": Network.MAV,
    "AVN": Network.MAV,
}
ROWS = {
    Network.MAV: _SHORT_RANGE,
    Network.MET: _SHORT_RANGE,
    Network.ECS: _SHORT_RANGE,
    Network.LAMP: _LAMP,
    Network.MEX: _EXTENDED_RANGE,
    Network.MARINE_MOS: _MARINE,
    Network.BLEND_SHORT: _BLEND,
    Network.BLEND_EXTENDED: _BLEND,
}
