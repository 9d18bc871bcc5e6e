"""The ecCodes keys that say who made a field, what it is, and when and where it is valid."""

from datetime import datetime, timedelta
from typing import Literal

from eccodes import CODES_MISSING_LONG

from bcdg_core.base.elements import Element, Grib
from bcdg_core.base.errors import InputError
from bcdg_core.base.settings.own_elements import defined_by
from bcdg_core.grids.geometry import Geometry

Kind = Literal["analysis", "forecast", "error"]
Keys = dict[str, int]

GENERATING_PROCESSES: dict[Kind, int] = {"analysis": 0, "forecast": 2, "error": 7}
_STATISTICS = {"mean": 0, "sum": 1, "max": 2, "min": 3}

_MINUTE, _HOUR = 0, 1
_BELOW_LOWER_LIMIT, _ABOVE_UPPER_LIMIT, _BETWEEN_LIMITS = 0, 1, 2
# NOAA gives the ceiling a level of its own, and -100 m stands for none up to 12,000 ft.
CEILING_LEVEL, NOAA_UNLIMITED_FT, NOAA_HIGHEST_FT = 215, -100 / 0.3048, 12_050
_MISSING = 255
# All bits set is WMO's "missing": bcdg has no centre number, and borrows nobody's.
_NO_CENTRE = {"centre": 65535, "subCentre": 0, "tablesVersion": 21}
_MDL = {"centre": 7, "subCentre": 14, "tablesVersion": 1}
MOS_PROCESS, LAMP_PROCESS = 96, 108  # MDL's numbers for the generating process
_GRID_TEMPLATES = {"mercator": 10, "polar": 20, "lambert": 30}
SOUTH_POLE, NORTHWARD = 128, 64  # in projectionCentreFlag, and in scanningMode
_LOCAL_USE = b"\2bcdg"  # the section's number, and our mark


def grib_of(element: Element) -> Grib:
    if element.grib is None:
        raise InputError(f"{element.name} is not written as GRIB2; use netCDF (.nc)")
    return element.grib


def identification_keys(element: Element, reference: datetime, kind: Kind, *, noaa: bool) -> Keys:
    return (_MDL if noaa else _NO_CENTRE) | {
        "discipline": grib_of(element).parameter[0],
        "localTablesVersion": 0,
        "significanceOfReferenceTime": 1 if noaa or kind == "forecast" else 0,
        "productionStatusOfProcessedData": 0,
        "typeOfProcessedData": 1 if noaa or kind == "forecast" else 0,
        "dataDate": int(f"{reference:%Y%m%d}"),
        "dataTime": int(f"{reference:%H%M}"),
    }


def product_keys(element: Element, kind: Kind, process: int, *, noaa: bool) -> Keys:
    grib = grib_of(element)
    probability = _probability_keys(grib)
    templates = (8, 9) if grib.statistic else (0, 5)
    return {
        "productDefinitionTemplateNumber": templates[bool(probability)],
        "parameterCategory": grib.parameter[1],
        "parameterNumber": grib.parameter[2],
        "typeOfGeneratingProcess": GENERATING_PROCESSES[kind],
        "backgroundProcess": 0,
        "generatingProcessIdentifier": process if noaa else _MISSING,
        "typeOfFirstFixedSurface": CEILING_LEVEL if noaa and element.unlimited else grib.level[0],
        "scaleFactorOfFirstFixedSurface": 0,
        "scaledValueOfFirstFixedSurface": grib.level[1],
    } | probability


def time_keys(element: Element, reference: datetime, valid: datetime) -> Keys:
    """GRIB2 counts to the start of a period, and then spells out its end."""
    start = valid - timedelta(hours=element.period_hours)
    minutes = (start - reference) // timedelta(minutes=1)
    unit, count = (_MINUTE, minutes) if minutes % 60 else (_HOUR, minutes // 60)
    keys = {"indicatorOfUnitOfTimeRange": unit, "forecastTime": count}
    statistic = grib_of(element).statistic
    if statistic is None:
        return keys
    parts = ("year", "month", "day", "hour", "minute")
    return keys | {
        "typeOfStatisticalProcessing": _STATISTICS[statistic],
        "typeOfTimeIncrement": 2,
        "indicatorOfUnitForTimeRange": _HOUR,
        "lengthOfTimeRange": element.period_hours,
        "indicatorOfUnitForTimeIncrement": _HOUR,
        "timeIncrement": 0,
        **{f"{part}OfEndOfOverallTimeInterval": getattr(valid, part) for part in parts},
        "secondOfEndOfOverallTimeInterval": 0,
    }


def event_of(grib: Grib) -> tuple[int, float | None, float | None] | None:
    """What a probability is of: the type in code table 4.9, and its lower and upper limit."""
    if grib.category is not None:  # the lower limit is included, the upper one not
        return _BETWEEN_LIMITS, grib.category, grib.category + 1
    if grib.below is not None:
        return _BELOW_LOWER_LIMIT, grib.below, None
    return None if grib.above is None else (_ABOVE_UPPER_LIMIT, None, grib.above)


def _probability_keys(grib: Grib) -> Keys:
    if (event := event_of(grib)) is None:
        return {}
    keys = {"forecastProbabilityNumber": 1, "totalNumberOfForecastProbabilities": 1}
    keys["probabilityType"] = event[0]
    decimals = 3 if grib.category is None else 0
    for side, limit in zip(("Lower", "Upper"), event[1:], strict=True):
        scaled = (
            (CODES_MISSING_LONG,) * 2 if limit is None else (decimals, round(limit * 10**decimals))
        )
        keys[f"scaleFactorOf{side}Limit"], keys[f"scaledValueOf{side}Limit"] = scaled
    return keys


def grid_keys(geometry: Geometry) -> Keys:
    """Section 3 of a message, in the order in which the keys must be set."""
    keys = {
        "gridDefinitionTemplateNumber": _GRID_TEMPLATES[geometry.projection],
        "shapeOfTheEarth": 1,
        "scaleFactorOfRadiusOfSphericalEarth": 0,
        "scaledValueOfRadiusOfSphericalEarth": round(geometry.earth_radius_m),
        "latitudeOfFirstGridPoint": _latitude(geometry.first_lat),
        "longitudeOfFirstGridPoint": _longitude(geometry.first_lon),
        "resolutionAndComponentFlags": 0,  # winds are earth-relative
        "LaD": _latitude(geometry.true_lat),
        "scanningMode": NORTHWARD,
    }
    size = {"numberOfDataPoints": geometry.rows * geometry.columns}
    return keys | _projection_keys(geometry) | size


def _projection_keys(geometry: Geometry) -> Keys:
    step = round(geometry.spacing_m * 1000)
    if geometry.projection == "mercator":
        last_lat, last_lon = geometry.place(geometry.columns - 1, geometry.rows - 1)
        return {
            "Ni": geometry.columns,
            "Nj": geometry.rows,
            "Di": step,
            "Dj": step,
            "latitudeOfLastGridPoint": _latitude(float(last_lat)),
            "longitudeOfLastGridPoint": _longitude(float(last_lon)),
            "orientationOfTheGrid": 0,
        }
    keys = {"Nx": geometry.columns, "Ny": geometry.rows, "Dx": step, "Dy": step}
    keys["projectionCentreFlag"] = SOUTH_POLE if geometry.true_lat < 0 else 0
    if geometry.projection == "polar":
        return keys | {"orientationOfTheGrid": _longitude(geometry.central_lon)}
    first, second = geometry.true_lats
    return keys | {
        "LoV": _longitude(geometry.central_lon),
        "Latin1": _latitude(first),
        "Latin2": _latitude(second),
        "latitudeOfSouthernPole": _latitude(-90),
        "longitudeOfSouthernPole": 0,
    }


def _latitude(degrees: float) -> int:
    return round(degrees * 1e6)


def _longitude(degrees: float) -> int:
    return round(degrees * 1e6) % 360_000_000


def local_use(element: Element) -> bytes:
    """Section 2, in which a user's own element says what it is. Other readers pass over it."""
    if element.definition is None:
        return b""
    content = _LOCAL_USE + element.definition.encode()
    return (4 + len(content)).to_bytes(4) + content


def defined_element(section: bytes) -> Element | None:
    """The inverse of `local_use`."""
    _, mark, definition = section.partition(_LOCAL_USE)
    return defined_by(definition.decode()) if mark else None
