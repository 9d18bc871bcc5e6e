"""Times, errors and rules as people read them on maps and in reports."""

from contextlib import suppress
from datetime import datetime

import xarray as xr

from bcdg_core.analysis.consistency import DAYTIME, NIGHT, hours_to_end
from bcdg_core.base.elements import ELEMENTS, FIELDS, Element
from bcdg_core.base.labels import time_of
from bcdg_core.base.settings.own_elements import OwnElement
from bcdg_core.base.times import HOUR
from bcdg_core.base.units import unit_label
from bcdg_core.grids import Geometry
from bcdg_core.runs.record import BackgroundRecord, RunRecord

_LOCAL_PERIODS = {"max": DAYTIME, "min": NIGHT}
_RULES = {
    "within_limits": "Brought within what is physically possible",
    "calm_below_1_kt": "Wind below 1 kt made calm",
    "dewpoint_at_most_temp": "Dew point lowered to the temperature",
    "max_temp_at_least_temp": "Maximum raised to the day's highest temperature",
    "min_temp_at_most_temp": "Minimum lowered to the night's lowest temperature",
    "gust_at_least_speed": "Gust raised to the wind speed",
    "sky_covers_a_ceiling": "Sky cover raised above half under a ceiling",
    "visibility_low_in_cloud": "Visibility lowered where the ground is in cloud",
    "surface_fits_sea_level_pressure": "Surface pressure fitted to sea-level pressure",
    "no_rain_in_frost": "Probability of snow raised where it is too cold to rain",
    "snow_fits_amount_and_type": "Snow fitted to precipitation, its type and the temperature",
    "pop12_fits_halves": "12-hour probability of precipitation fitted to its two halves",
    "qpf12_is_sum_of_halves": "12-hour precipitation made the sum of its two halves",
    "thunder06_fits_halves": "6-hour probability of thunderstorms fitted to its two halves",
    "thunder12_fits_halves": "12-hour probability of thunderstorms fitted to its two halves",
    "snow_and_freezing_within_100": "Probability of snow lowered to what freezing rain leaves",
    "snow12_within_100": "12-hour probability of snow lowered to what freezing rain leaves",
    "rain_snow12_within_100": "Probability of rain with snow lowered to what the other types leave",
}


def time_label(time: datetime) -> str:
    return f"{time:%a %Y-%m-%d %H:%M} UTC"


def field_caption(field: xr.DataArray) -> str:
    """When a field is valid, and how far ahead it was forecast. Empty if it has no time."""
    valid, cycle = time_of(field), time_of(field, "cycle")
    if valid is None:
        return ""
    caption = period_caption(valid, FIELDS.get(str(field.name)), Geometry.from_field(field))
    if cycle is None:
        return caption
    return f"{caption} · {(valid - cycle) / HOUR:g} h after {cycle:%Y-%m-%d %H:%M}"


def period_caption(valid: datetime, element: Element | None, geometry: Geometry) -> str:
    """The moment, the hours, or the local day or night that a field covers."""
    if element is None or not element.period_hours:
        return f"Valid {time_label(valid)}"
    if element.daily and element.grib and element.grib.statistic in _LOCAL_PERIODS:
        return _local_period(valid, geometry, *_LOCAL_PERIODS[element.grib.statistic])
    hours = "The hour" if element.period_hours == 1 else f"{element.period_hours} hours"
    return f"{hours} to {time_label(valid)}"


def _local_period(valid: datetime, geometry: Geometry, last_hour: int, hours: int) -> str:
    """The period whose end is nearest to the valid time, in the middle of the grid."""
    _, lon = geometry.place(geometry.columns / 2, geometry.rows / 2)
    local = valid + round(float(lon) / 15) * HOUR
    end = local + hours_to_end((last_hour, hours), local.hour) * HOUR
    start = end - hours * HOUR
    if start.date() == end.date():
        return f"Day of {end:%a %Y-%m-%d}, {start:%H:00} to {end:%H:00} local standard time"
    return f"Night of {start:%a %Y-%m-%d}, {start:%H:00} to {end:%a %H:00} local standard time"


def rule_label(rule: str) -> str:
    """What a consistency rule does, from its name in run.json."""
    return _RULES.get(rule) or rule.replace("_", " ").capitalize()


def background_label(background: BackgroundRecord) -> str:
    cycle = f" of {background.cycle:%a %d %H}Z" if background.cycle else ""
    return f"{background.model}{cycle}, trusted {background.trust:.0%}"


def element_in(record: RunRecord, name: str) -> Element | None:
    """The row of one of a run's elements, which may be the user's own."""
    if table := record.settings.get("own_elements", {}).get(name):
        with suppress(ValueError):  # a later version's table must not cost the index
            return OwnElement.model_validate(table).row(name)
    return ELEMENTS.get(name)


def withheld_error(record: RunRecord, name: str) -> str:
    """An element's mean absolute error at withheld stations. Empty if it has none."""
    error, element = record.elements[name].score.get("mae"), element_in(record, name)
    if error is None or element is None:
        return ""
    decimals = 0 if error >= 100 else 2
    return f"{error:,.{decimals}f} {unit_label(element.unit)}"
