"""netCDF: opening a file, telling a model's grid from reports, and CF's series of stations."""

import math
import re
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import InputError
from bcdg_core.base.files import NETCDF_MAGIC, unpacked
from bcdg_core.base.text import decoded
from bcdg_core.base.times import HOUR
from bcdg_core.io.readers.format import Format
from bcdg_core.io.readers.formats.user_table import table_reports
from bcdg_core.io.readers.quantities import QUANTITIES
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.columns import field_of
from bcdg_core.io.readers.tidy import DAY_ENDS

# Elements by CF's standard name, and by the method and hours of their period.
_FIELDS: dict[tuple[object, ...], str] = {
    (each.cf_name, each.grib and each.grib.statistic, 24 if each.daily else each.period_hours): name
    for name, each in reversed(ELEMENTS.items())
    if each.daily or each.period_hours <= 1
}
_TIME = "time (UTC)"
_PLACES = ("lat", "latitude", "xlat", "lon", "longitude", "xlong")
_POSITION = ("lat", "lon", "elevation")
_HEIGHTS = ("surface_altitude", "altitude", "height_above_mean_sea_level")
_AMOUNT = ELEMENTS["precip01"].cf_name
_OTHER_NAMES = {"air_pressure_at_sea_level": "air_pressure_at_mean_sea_level"} | dict.fromkeys(
    ("precipitation_amount", "rainfall_amount", "thickness_of_rainfall_amount"), _AMOUNT
)
_UNITS = {"kg m-2": "mm", "kg/m2": "mm", "kg/m^2": "mm", "1": "fraction"}


@contextmanager
def netcdf_dataset(source: Source, path: Path | None = None) -> Iterator[Any]:
    """The open file, with its values as they are stored. Without a `path`, it is read whole."""
    import netCDF4
    from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

    name, data = (path, None) if path else ("in-memory", source.data)
    try:
        # The library is not safe in threads, and xarray may be using it.
        with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(name, memory=data) as dataset:
            dataset.set_auto_mask(False)
            dataset.set_auto_chartostring(False)
            yield dataset
    except InputError:
        raise
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, MemoryError):
        raise source.error("the netCDF data are damaged or cut off") from None


def netcdf_kind(source: Source) -> Literal["grid", "series"] | None:
    """On a grid, latitudes and longitudes run along two dimensions, not along one of records."""
    if not source.head.startswith(NETCDF_MAGIC) or b"recNum" in source.head:
        return None
    on_disk = unpacked(source.path) if source.content is None else nullcontext()
    with on_disk as path, netcdf_dataset(source, path) as dataset:
        having = dataset.get_variables_by_attributes
        if hasattr(dataset, "featureType") or having(cf_role="timeseries_id"):
            return "series"
        places = having(name=lambda name: name.lower() in _PLACES)
        axes = {axis for each in places for axis in each.dimensions}
        return "grid" if len(axes) >= 2 or having(grid_mapping_name=bool) else None


def _read(source: Source) -> pd.DataFrame:
    """As a table whose columns have a user's names. Amounts and extremes need a known period."""
    variables = _variables(source)
    times = {name: each for name, each in variables.items() if each.dtype.kind == "M"}
    if not times:
        raise source.error("no variable holds times in the standard calendar")
    time = max(times.values(), key=lambda each: ("bounds" in each.attrs, each.size))
    bounds = variables.get(time.attrs.get("bounds"))
    steps = np.diff(np.unique(time) if bounds is None else bounds.values).ravel()
    hours = pd.Series(steps).mode().max() / HOUR if steps.size else 0

    named = {
        _column_name(name, each.attrs, hours, bounds is not None): each
        for name, each in reversed(variables.items())
        if name not in times
    } | {_TIME: time}
    placing = [each for name, each in named.items() if field_of(name) in ("station", "lat", "time")]
    sizes = {axis: size for each in placing for axis, size in each.sizes.items()}
    source.check_rows(math.prod(sizes.values()))
    cells = pd.DataFrame(
        {
            name: _flat(each, sizes)
            for name, each in named.items()
            if all(axis in sizes or size == 1 for axis, size in each.sizes.items())
        }
    )
    parts = [cells]
    if periods := [name for name in cells if field_of(name) in ("precip01", *DAY_ENDS)]:
        # An hour's amount stands at the hour's end, and a day's values at its date.
        ends = cells[_TIME] if bounds is None else _flat(bounds.max(bounds.dims[-1]), sizes)
        if hours == 24:
            middle = ends if bounds is None else ends - np.timedelta64(12, "h")
            ends = pd.DatetimeIndex(middle).floor("D")
        places = [name for name in cells if field_of(name) in ("station", *_POSITION)]
        parts = [cells[places + periods].assign(**{_TIME: ends}), cells.drop(columns=periods)]
    valued = [part for part in parts if not QUANTITIES.keys().isdisjoint(map(field_of, part))]
    tables = [table_reports(part.dropna(subset=_TIME), None, source) for part in valued or parts]
    return pd.concat(tables).drop(columns="line")


def _flat(variable: Any, sizes: dict[str, int]) -> np.ndarray:
    single = [axis for axis in variable.dims if axis not in sizes]
    values = variable.squeeze(single).set_dims(sizes).values.ravel()
    if values.dtype.kind in "SO":
        return np.array([decoded(each) if isinstance(each, bytes) else each for each in values])
    return values


def _variables(source: Source) -> dict[str, Any]:
    """Decoded. In ragged arrays, those of the stations are repeated for each sample."""
    import xarray as xr

    with netcdf_dataset(source) as file:
        source.check_rows(sum(each.size for each in file.variables.values()) // 10)
        store = xr.backends.NetCDF4DataStore(file, lock=False)
        dataset = xr.open_dataset(store, decode_timedelta=False).load()
        for each in list(dataset.variables.values()):
            if samples := each.attrs.get("sample_dimension"):
                stations = np.repeat(np.arange(each.size), each.values.astype(int))
                dataset = dataset.isel({each.dims[0]: xr.Variable(samples, stations)})
            if axis := each.attrs.get("instance_dimension"):
                dataset = dataset.isel({axis: each.astype(int)})
    return {str(name): each for name, each in dataset.variables.items()}


def _column_name(name: str, attrs: dict[str, Any], hours: float, has_bounds: bool) -> str:
    standard, unit = attrs.get("standard_name", ""), str(attrs.get("units", ""))
    if attrs.get("cf_role") == "timeseries_id":
        return "station_id"
    for place, side in (("latitude", "n"), ("longitude", "e")):
        if standard == place or re.match(f"(?i)degrees?_?{side}", unit):
            return place
    standard, methods = _OTHER_NAMES.get(standard, standard), str(attrs.get("cell_methods", ""))
    method = next((each for each in ("sum", "max", "min", "mean") if f": {each}" in methods), None)
    method = method or ("sum" if standard == _AMOUNT and has_bounds else None)
    field = _FIELDS.get((standard, method, hours)) if standard else None
    if standard and (method is None or (method == "mean" and hours <= 1) or "gust" in standard):
        field = _FIELDS.get((standard, None, 0))
    own = f"{name} of {standard}" if standard else name  # known by its name, if it has no other
    field = "elevation" if standard in _HEIGHTS else field or own
    return f"{field} ({_UNITS.get(unit, unit)})" if unit else field


TIME_SERIES = Format("cf-timeseries", lambda source: netcdf_kind(source) == "series", _read)
