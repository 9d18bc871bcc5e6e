"""A run's fields and stations, or any one GRIB2 or netCDF file, read when they are needed."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.base.derived import wind_direction
from bcdg_core.base.elements import ELEMENTS, FIELDS, Element
from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.files import on_disk
from bcdg_core.base.labels import rank
from bcdg_core.base.times import HOUR
from bcdg_core.base.units import UnitSystem
from bcdg_core.grids.geometry import same_points
from bcdg_core.grids.grid import datetime64
from bcdg_core.grids.sites import Where
from bcdg_core.io.csv_output import original_text
from bcdg_core.io.grib.reading import Message, list_messages
from bcdg_core.io.netcdf import (
    DAY_ENDS,
    is_netcdf,
    only_fields,
    open_netcdf,
    reading_netcdf,
    write_netcdf,
)
from bcdg_core.products import PRODUCTS
from bcdg_core.results.series import EVERYWHERE, Fields, PackedSeries, fields_of
from bcdg_core.runs.layout import RECORD, STATIONS, run_name
from bcdg_core.runs.record import RunRecord

_LEVELS = {1: "surface", 100: "{value} hPa", 103: "{value} m"}  # by GRIB2's code table 4.5
_TEXTS = ("element", "time", "station", "network", "provider", "surface", "origin", "reason")
_CHANGES = ["adjustment", "rule_change"]  # what was added to a report to give its `value`
_NUMBERS = ("lat", "lon", "elevation_m", "weight", "value", "analysis", *_CHANGES)
_PLACE = ["station", "network", "provider", "lat", "lon", "elevation_m"]


def open_run(run: str | PathLike[str], *, units: UnitSystem = "us") -> xr.Dataset:
    """Open a run's folder, a folder under DC.ndgd, or one GRIB2 or netCDF file.

    Each element is a (time, y, x) variable, and is NaN at the times that only other elements have.
    A field is unpacked only when its values are asked for. `apparent_temp`, `wet_bulb_temp` and
    `flight_category` are worked out on reading, if the run has what they are made from.

    Args:
        run: The folder or file.
        units: `us` for those of the reports table (°F, knots, feet, miles, inches), or `metric`.

    Raises:
        BcdgError: There is no such run, or a file of it is damaged.

    Example:
        >>> run = open_run("output/runs/hourly/conus5km/2017011118", units="metric")
        >>> run.temp.dims, run.temp.units
        (('time', 'y', 'x'), 'degC')
        >>> bool((run.wet_bulb_temp > run.temp + 0.01).any())
        False
    """
    return open_fields(on_disk(run).absolute()).dataset(units)


def open_fields(path: Path) -> Fields:
    if is_netcdf(path):
        return fields_of(only_fields(open_netcdf(path), path), path)
    series = list_series(path)
    times, steps = steps_of(series)
    stored = {name: _packed(by_time, times) for name, by_time in series.items()}
    record = RunRecord.find(path if path.is_dir() else path.parent)
    if record and (labels := dated(record)):
        steps = steps.assign_coords(time=("time", [datetime64(record.time)], labels))
    geometry = next(iter(stored.values())).geometry
    return Fields(path, geometry, steps, stored, grids_named_in(record))


def steps_of(series: dict[str, dict[datetime, Message]]) -> tuple[list[datetime], xr.DataArray]:
    """The valid times of all the messages, and those as steps."""
    messages = [message for by_time in series.values() for message in by_time.values()]
    times = sorted({message.valid for message in messages})
    steps = xr.DataArray(np.arange(len(times)), {"time": [datetime64(time) for time in times]})
    cycles = {message.cycle for message in messages}
    if len(cycles) == 1 and (cycle := cycles.pop()):
        steps.coords["cycle"] = datetime64(cycle)
    return times, steps


def dated(record: RunRecord) -> dict[str, Any]:
    """The attributes of `time` for a run of a whole day, which goes by its date. Else none."""
    product = PRODUCTS.get(record.product)
    if not (product and product.period_hours and record.published):
        return {}
    end = next(iter(record.published.values())).valid_times[0]
    return {"long_name": "local date", DAY_ENDS: (end - record.time) // HOUR}


def run_folder(fields: Fields, time: datetime) -> Path | None:
    """The folder of the fields' run of this time or cycle. A store or a stray file has none."""
    path = fields.path
    folder = path / run_name(time) if fields.many_runs else path if path.is_dir() else path.parent
    return folder if (folder / RECORD).is_file() else None


def grids_named_in(record: RunRecord | None) -> list[str]:
    return [str(record.settings.get("grid", record.grid))] if record else []


def list_series(run: Path) -> dict[str, dict[datetime, Message]]:
    """The stored fields of a folder or file, by element and valid time."""
    if not run.exists():
        raise InputError(f"{run}: no such file or folder")
    if run.is_dir():
        messages = [message for path in sorted(run.glob("ds.*.bin")) for message in fields_in(path)]
        # A user's own element may be published as netCDF alone. Other such files are copies.
        packed = {*FIELDS, *(message.element.name for message in messages)}
        for path in (path for path in sorted(run.glob("*.nc")) if path.stem not in packed):
            try:
                messages += _own_fields(path)
            except InputError:  # which is no fault of the run's if someone else left it there
                if (record := RunRecord.find(run)) and path.stem in record.published:
                    raise
    else:
        messages = fields_in(run)
    if not messages:
        pattern = "OUT/runs/<product>/<grid>/<YYYYMMDDHH>"
        raise InputError(f"{run}: holds no ds.*.bin file; a run's folder is {pattern}")
    return by_element(messages)


def by_element(messages: list[Message]) -> dict[str, dict[datetime, Message]]:
    series: dict[str, dict[datetime, Message]] = {}
    for message in sorted(_named_by_level(messages), key=lambda message: message.valid):
        if not same_points(message.geometry, messages[0].geometry):
            raise InputError(f"{message.path}: is on another grid than {messages[0].path.name}")
        series.setdefault(message.element.name, {})[message.valid] = message
    return dict(sorted(series.items(), key=lambda item: rank(item[0])))


def _named_by_level(messages: list[Message]) -> Iterator[Message]:
    """A model's file has one parameter on many levels, such as `gh_500hpa` and `gh_850hpa`."""
    levels = defaultdict(set)
    for message in messages:
        levels[message.element.name].add(message.level)
    for message in messages:
        element, (kind, value) = message.element, message.level
        at_own_level = element.grib and element.grib.level == message.level
        if len(levels[element.name]) > 1 and not at_own_level:
            level = _LEVELS.get(kind, "level{kind}_{value}").format(kind=kind, value=value)
            name = f"{element.name}_{level.replace(' ', '').lower()}"
            element = replace(element, name=name, title=f"{element.title}, {level}")
        yield replace(message, element=element)


def fields_in(path: Path) -> list[Message]:
    """The labels of the fields in one of a run's files."""
    return _own_fields(path) if path.suffix == ".nc" else list_messages(path)


def copy_as_netcdf(grib: Path, path: Path) -> None:
    """Write the values of a GRIB2 file as CF netCDF, holding one field at a time."""
    write_netcdf(open_run(grib).data_vars.values(), path)


def version_of(path: Path) -> int:
    """A number that changes whenever the file is replaced."""
    status = path.stat()
    return status.st_mtime_ns + status.st_size


def _packed(by_time: dict[datetime, Message], times: list[datetime]) -> PackedSeries:
    first = next(iter(by_time.values()))
    versions = {message.path: version_of(message.path) for message in by_time.values()}
    unpack = partial(_unpack, [*map(by_time.get, times)], versions)
    return PackedSeries(first.element, first.geometry, unpack)


def _unpack(messages: list, versions: dict[Path, int], step: int, where: Where) -> NDArray | None:
    if (message := messages[step]) and version_of(message.path) != versions[message.path]:
        raise BcdgError(f"{message.path}: replaced since it was opened; open the run again")
    return message and message.values(where)


@dataclass(frozen=True)
class _NetcdfField(Message):
    """One time of a run's netCDF file. `offset` counts the times before it."""

    def values(self, where: Where = EVERYWHERE) -> NDArray[np.float32]:
        with reading_netcdf(self.path) as dataset:
            return dataset[self.element.name][self.offset].to_numpy()[where]


def _own_fields(path: Path) -> list[Message]:
    """Empty, unless the file is that of a user's own element."""
    with reading_netcdf(path) as dataset:
        if path.stem not in dataset or "time" not in dataset.dims:
            return []
        fields = fields_of(only_fields(dataset, path), path)
    element, steps = fields.elements[path.stem], fields.steps
    cycle = pd.Timestamp(steps["cycle"].item(), tz="UTC") if "cycle" in steps.coords else None
    times = steps.indexes["time"].tz_localize("UTC").to_pydatetime() if element.own else []
    return [
        _NetcdfField(path, step, 0, element, fields.geometry, cycle, valid, is_error=False)
        for step, valid in enumerate(times)
    ]


class RunStations:
    """The rows of stations.csv behind each field. A run without the file has none."""

    def __init__(self, run_dir: Path) -> None:
        rows = _station_rows(run_dir / STATIONS)
        self.set_aside = rows[rows["element"] == ""]
        rows = rows[rows["element"] != ""]
        by_place = rows.groupby(_PLACE, dropna=False, sort=False)
        # `place` is a row's position in `places`, which names each station once.
        self.rows = rows.assign(place=by_place.ngroup())
        self.places = self.rows.drop_duplicates("place").sort_values("place")
        groups = rows.groupby(["element", "time"]).indices
        self._fields = {(name, pd.Timestamp(time)): at for (name, time), at in groups.items()}

    def behind(self, element: Element, valid: datetime) -> pd.DataFrame:
        """The reports that a field was made from, used or rejected."""
        if element.direction and element.made_from:
            return _directions(*(self.behind(ELEMENTS[n], valid) for n in element.made_from[:2]))
        key = element.name.removesuffix("_error"), pd.Timestamp(valid)
        return self.rows.iloc[self._fields.get(key, [])]


def _station_rows(path: Path) -> pd.DataFrame:
    # Not as categories, of which pandas would make numbers if every station's name is one.
    types = dict.fromkeys(_TEXTS, "str") | dict.fromkeys(_NUMBERS, "float32")
    types |= {"used": "bool", "local": "boolean"}
    if not path.is_file():
        return pd.DataFrame(columns=list(types)).astype(types)
    # A station may well be called NA.
    missing = {name: [""] for name in (*_NUMBERS, "local")}
    rows = pd.read_csv(
        path, usecols=types.__contains__, dtype=types, keep_default_na=False, na_values=missing
    )
    # Older runs lack the later columns.
    usual: dict[str, object] = {"provider": "", "local": False} | dict.fromkeys(_CHANGES, 0.0)
    rows = rows.assign(**{name: usual[name] for name in usual if name not in rows}).fillna(usual)
    return rows.assign(
        **{name: rows[name].astype("category").map(original_text) for name in _TEXTS}
    )


def _directions(u: pd.DataFrame, v: pd.DataFrame) -> pd.DataFrame:
    """Pair the components of each wind."""
    winds = u.merge(v, on="place", suffixes=("", "_v"))
    for column in ("value", "analysis"):
        east, north = winds[[column, f"{column}_v"]].to_numpy().T
        winds[column] = wind_direction(east, north, np.hypot(east, north))
    winds[_CHANGES] = 0.0  # scaling a wind does not turn it
    winds["reason"] = np.where(winds["used"], winds["reason_v"], winds["reason"])
    winds["used"] &= winds["used_v"]
    return winds[u.columns]
