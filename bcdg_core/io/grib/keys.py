"""The ecCodes keys that say who made a field, what it is and when it is valid."""

from datetime import datetime, timedelta
from typing import Literal

from eccodes import CODES_MISSING_LONG

from bcdg_core.base.elements import Element, Grib
from bcdg_core.base.errors import InputError

Kind = Literal["analysis", "forecast", "error"]
Keys = dict[str, int]

GENERATING_PROCESSES: dict[Kind, int] = {"analysis": 0, "forecast": 2, "error": 7}
_STATISTICS = {"mean": 0, "sum": 1, "max": 2, "min": 3}

_MINUTE, _HOUR = 0, 1
_ABOVE_UPPER_LIMIT, _BETWEEN_LIMITS = 1, 2
_MISSING = 255
# All bits set is WMO's "missing": bcdg has no centre number, and borrows nobody's.
_NO_CENTRE = {"centre": 65535, "subCentre": 0, "tablesVersion": 21}
_MDL = {"centre": 7, "subCentre": 14, "tablesVersion": 1}
MOS_PROCESS, LAMP_PROCESS = 96, 108  # MDL's numbers for the generating process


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
        "typeOfFirstFixedSurface": grib.level[0],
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


def _probability_keys(grib: Grib) -> Keys:
    if grib.above is not None:
        limits = {
            "probabilityType": _ABOVE_UPPER_LIMIT,
            "scaleFactorOfLowerLimit": CODES_MISSING_LONG,
            "scaledValueOfLowerLimit": CODES_MISSING_LONG,
            "scaleFactorOfUpperLimit": 3,
            "scaledValueOfUpperLimit": round(grib.above * 1000),
        }
    elif grib.category is not None:
        limits = {
            "probabilityType": _BETWEEN_LIMITS,  # the lower one included, the upper one not
            "scaleFactorOfLowerLimit": 0,
            "scaledValueOfLowerLimit": grib.category,
            "scaleFactorOfUpperLimit": 0,
            "scaledValueOfUpperLimit": grib.category + 1,
        }
    else:
        return {}
    return {"forecastProbabilityNumber": 1, "totalNumberOfForecastProbabilities": 1} | limits
