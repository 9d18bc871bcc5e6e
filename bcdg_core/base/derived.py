"""Elements that are computed from others rather than analysed.

Wind direction and relative humidity are published like any other element. Those of `ON_READING`
are never stored: whoever opens a run that has their sources gets them too.
"""

from collections.abc import Callable
from datetime import datetime

import numpy as np
from numpy.typing import NDArray

from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.units import convert

Values = NDArray[np.floating]

CALM_BELOW_KT = 1.0
STEADY_KT = 10.0  # direction is verified from this observed speed up
_MAGNUS, _MAGNUS_C = 17.67, 243.5  # Bolton's (1980) coefficients for Magnus's formula


def wind_components(speed: Values, direction: Values) -> tuple[Values, Values]:
    """Eastward and northward. A calm needs no direction."""
    source = np.radians(np.where(speed == 0, 0, direction))
    return -speed * np.sin(source), -speed * np.cos(source)


def wind_direction(u: Values, v: Values, speed: Values) -> Values:
    """Whole degrees that the wind blows from: 360 is north, and 0 is calm."""
    direction = np.rint(np.arctan2(u, v) * (180 / np.pi) + 180)
    direction[direction == 0] = 360
    direction[speed == 0] = 0
    direction[np.isnan(speed)] = np.nan
    return direction


def mean_direction(directions: Values, weights: Values | float = 1.0) -> Values:
    """Along the last axis, as the sum of arrows of one length. It is calm only if all are."""
    blowing = np.where(directions > 0, weights, 0)
    u, v = (np.nansum(each, axis=-1) for each in wind_components(blowing, directions))
    any_known = ~np.isnan(directions).all(axis=-1)
    return wind_direction(u, v, np.where(any_known, blowing.sum(axis=-1), np.nan))


def relative_humidity(temp_f: Values, dewpoint_f: Values) -> Values:
    """Percent of saturation over water."""
    return 100 * np.exp(_log_vapour_pressure(dewpoint_f) - _log_vapour_pressure(temp_f))


def dewpoint_from_humidity(temp_f: Values, humidity_pct: Values) -> Values:
    exponent = np.log(humidity_pct / 100) + _log_vapour_pressure(temp_f)
    return convert(_MAGNUS_C * exponent / (_MAGNUS - exponent), "degC", "degF")


def _log_vapour_pressure(temp_f: Values) -> Values:
    celsius = (temp_f - 32) / 1.8
    return _MAGNUS * celsius / (celsius + _MAGNUS_C)


def apparent_temperature(temp_f: Values, dewpoint_f: Values, speed_kt: Values) -> Values:
    """The wind chill up to 50 °F, the heat index from 80 °F, and between them the temperature."""
    mph = convert(speed_kt, "knot", "mile h-1")
    # The wind chill is not defined for winds of 3 mph or less. A missing wind stays missing.
    cold = np.where(mph <= 3, temp_f, _wind_chill(temp_f, mph))
    hot = _heat_index(temp_f, relative_humidity(temp_f, dewpoint_f))
    return np.select([temp_f <= 50, temp_f >= 80], [cold, hot], temp_f)


def _wind_chill(temp_f: Values, mph: Values) -> Values:
    """The US National Weather Service's formula of 2001."""
    return 35.74 + 0.6215 * temp_f + (0.4275 * temp_f - 35.75) * mph**0.16


def _heat_index(t: Values, rh: Values) -> Values:
    """Rothfusz's regression, with the Weather Service's corrections for dry and for humid air."""
    regression = (
        (-42.379 + t * (2.04901523 - 6.83783e-3 * t))
        + (10.14333127 + t * (-0.22475541 + 1.22874e-3 * t)) * rh
        + (-5.481717e-2 + t * (8.5282e-4 - 1.99e-6 * t)) * rh**2
    )
    mild = 1.1 * t - 10.3 + 0.047 * rh
    dry = np.maximum(13 - rh, 0) / 4 * np.sqrt(np.maximum(1 - np.abs(t - 95) / 17, 0))
    humid = np.maximum(rh - 85, 0) / 10 * np.maximum(87 - t, 0) / 5
    return np.where(mild < 79, mild, regression) - dry + humid


_GAS_CONSTANT, _HEAT_CAPACITY, _LATENT_HEAT = 287.05, 1004.7, 2.5008e6  # of dry air; SI
_EPSILON = 0.622  # the molar mass of water over that of dry air
_DESCENT_STEPS = 3


def wet_bulb_temperature(temp_f: Values, dewpoint_f: Values, pressure_hpa: Values) -> Values:
    """By Normand's rule: lift the air until it is saturated, and bring it down a moist adiabat."""
    temp, dewpoint = (convert(each, "degF", "K") for each in (temp_f, dewpoint_f))
    dewpoint = np.minimum(dewpoint, temp)
    kelvin = 56 + 1 / (1 / (dewpoint - 56) + np.log(temp / dewpoint) / 800)  # Bolton's eq. 15
    depth = np.log(temp / kelvin) * (_HEAT_CAPACITY / _GAS_CONSTANT)  # in the logarithm of pressure
    pressure, step = pressure_hpa * np.exp(-depth), depth / _DESCENT_STEPS
    for _ in range(_DESCENT_STEPS):
        halfway = kelvin + step / 2 * _moist_adiabat(kelvin, pressure)
        kelvin = kelvin + step * _moist_adiabat(halfway, pressure * np.exp(step / 2))
        pressure = pressure * np.exp(step)
    return convert(kelvin, "K", "degF")


def _moist_adiabat(kelvin: Values, pressure_hpa: Values) -> Values:
    """The change of saturated air's temperature with the logarithm of its pressure."""
    vapour_hpa = 6.112 * np.exp(_log_vapour_pressure(convert(kelvin, "K", "degF")))
    latent = _LATENT_HEAT * _EPSILON * vapour_hpa / (pressure_hpa - vapour_hpa)
    return (_GAS_CONSTANT * kelvin + latent) / (
        _HEAT_CAPACITY + latent * (_LATENT_HEAT * _EPSILON / _GAS_CONSTANT) / kelvin**2
    )


_GROUND_LAG_HOURS = 2.0  # the air is warmest this long after the sun is highest


def sun_height(lat: Values, lon: Values, time: datetime, element: Element) -> Values:
    """The sine of the sun's height as the air feels it, or 0 if the sun is down."""
    hour: Values | float = time.hour + time.minute / 60 + lon / 15 - _GROUND_LAG_HOURS
    if element.daily:  # whatever its valid time, a maximum is the afternoon's
        hour = 12.0 if element.grib and element.grib.statistic == "max" else 0.0
    tilt = np.radians(-23.44) * np.cos(2 * np.pi * (time.timetuple().tm_yday + 10) / 365.25)
    lat, turn = np.radians(lat), (hour - 12) * np.pi / 12
    return (np.sin(lat) * np.sin(tilt) + np.cos(lat) * np.cos(tilt) * np.cos(turn)).clip(0)


# The ICAO standard atmosphere: 6.5 K/km from 288.15 K
STANDARD_HPA = 1013.25
_LAPSE_PER_M, _EXPONENT = 0.0065 / 288.15, 5.25588


def standard_share(height_m: Values) -> Values:
    """The share of sea-level pressure that the standard atmosphere has at a height."""
    return (1 - _LAPSE_PER_M * height_m) ** _EXPONENT


# From the worst to the best: low instrument, instrument, marginal visual and visual flight rules.
FLIGHT_CATEGORIES = ("LIFR", "IFR", "MVFR", "VFR")
# The least ceiling and visibility of each category after the first. Exactly 3,000 ft or 5 miles
# are still marginal, also after GRIB2 has rounded them up to a whole metre.
_LEAST = {"ceiling": (499.99, 999.99, 3003.3), "visibility": (0.9999, 2.9999, 5.0007)}


def category_by(name: str, values: Values) -> Values:
    """The position in `FLIGHT_CATEGORIES` that a ceiling or a visibility allows."""
    return np.where(np.isnan(values), values, np.digitize(values, _LEAST[name]))


def flight_category(ceiling_ft: Values, visibility_mi: Values) -> Values:
    return np.minimum(category_by("ceiling", ceiling_ft), category_by("visibility", visibility_mi))


# fmt: off
ON_READING = {row.name: row for row in (
    Element("apparent_temp", "Apparent temperature", "degF", (-np.inf, np.inf), analysis=None,
            palette="temperature", made_from=("temp", "dewpoint", "wind_speed")),
    Element("wet_bulb_temp", "Wet-bulb temperature", "degF", ELEMENTS["temp"].limits, analysis=None,
            cf_name="wet_bulb_temperature", palette="temperature",
            made_from=("temp", "dewpoint", "surface_pressure")),
    Element("flight_category", "Flight category", "", (0, len(FLIGHT_CATEGORIES) - 1),
            analysis=None, palette="flight_category", made_from=("ceiling", "visibility"),
            codes=True, classes=FLIGHT_CATEGORIES),
)}
# fmt: on

# Each takes the elements that its row names in `made_from`.
FORMULAS: dict[str, Callable[..., Values]] = {
    "wind_dir": wind_direction,
    "relative_humidity": relative_humidity,
    "apparent_temp": apparent_temperature,
    "wet_bulb_temp": wet_bulb_temperature,
    "flight_category": flight_category,
}
