"""Times and errors as people read them on maps and in reports."""

from datetime import datetime

import pandas as pd
import xarray as xr

from bcdg_core.elements import ELEMENTS
from bcdg_core.output.record import RunRecord
from bcdg_core.times import HOUR
from bcdg_core.units import unit_label


def time_of(field: xr.DataArray, coordinate: str = "time") -> datetime | None:
    if coordinate not in field.coords:
        return None
    return pd.Timestamp(field[coordinate].to_numpy().ravel()[0], tz="UTC").to_pydatetime()


def time_label(time: datetime) -> str:
    return f"{time:%a %Y-%m-%d %H:%M} UTC"


def time_caption(valid: datetime, cycle: datetime | None, period_hours: int) -> str:
    caption = f"{period_hours} hours to " if period_hours else "Valid "
    caption += time_label(valid)
    if cycle is None:
        return caption
    projection = (valid - cycle) / HOUR
    return f"{caption} · {projection:g} h after {cycle:%Y-%m-%d %H:%M}"


def withheld_error(record: RunRecord, name: str) -> str:
    """An element's mean absolute error at withheld stations. Empty if it has none."""
    error = record.elements[name].score.get("mae")
    if error is None or name not in ELEMENTS:
        return ""
    decimals = 0 if error >= 100 else 2
    return f"{error:,.{decimals}f} {unit_label(ELEMENTS[name].unit)}"
