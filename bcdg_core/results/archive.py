"""The runs of one product on one grid as one set of lazy fields."""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.files import on_disk
from bcdg_core.base.labels import rank
from bcdg_core.base.progress import tracked
from bcdg_core.base.times import HOUR, iso, latest_present, utc
from bcdg_core.base.units import UnitSystem
from bcdg_core.grids import Geometry
from bcdg_core.grids.geometry import same_points
from bcdg_core.grids.grid import datetime64
from bcdg_core.grids.lazy import latitude_and_longitude
from bcdg_core.grids.sites import Where
from bcdg_core.io.grib.reading import Message
from bcdg_core.io.netcdf import COORDINATE_ATTRIBUTES
from bcdg_core.products import PRODUCTS, Product
from bcdg_core.results.open_run import dated, fields_in, grids_named_in, open_fields, version_of
from bcdg_core.results.series import Fields, PackedSeries
from bcdg_core.results.store import open_store
from bcdg_core.runs import layout
from bcdg_core.runs.record import RunRecord

Time = str | datetime | None


class Published(NamedTuple):
    """What an archive keeps of each run's record."""

    first_made: datetime  # when the first of its versions was started
    degraded: bool
    used: dict[str, int]  # how many values each field was made from


@dataclass(frozen=True)
class Archive(Fields):
    stored: Mapping[str, "RunsSeries"]
    product: Product = field(kw_only=True)
    runs: Mapping[np.datetime64, Published] = field(kw_only=True)


def open_archive(
    archive: str | PathLike[str], start: Time = None, end: Time = None, *, units: UnitSystem = "us"
) -> xr.Dataset:
    """Open all runs of a product as one lazy Dataset, with `lat` and `lon` coordinates.

    An analysis is a (time, y, x) variable, and a daily one has the local date for its `time`. A
    forecast is (cycle, lead, y, x), with `lead` in hours and the valid `time` as a coordinate.
    Times and cycles are evenly spaced, and NaN wherever a run is missing or lacks the element.

    Args:
        archive: A folder `OUT/runs/<product>/<grid>`, or a store that `bcdg export` wrote.
        start: The first time or cycle that is wanted, in ISO 8601. No zone means UTC.
        end: The last one.
        units: `us` for those of the reports table (°F, knots, feet, miles, inches), or `metric`.

    Raises:
        BcdgError: There is no run in that folder and range. A damaged file is a gap and a warning.

    Example:
        >>> hours = open_archive("output/runs/hourly/conus5km", start="2017-01-11T17:00Z")
        >>> dict(hours.temp.sizes)
        {'time': 2, 'y': 689, 'x': 1073}
        >>> gridpoint = hours.isel(y=420, x=390)
        >>> round(float(gridpoint.lat)), round(float(gridpoint.lon))
        (41, -104)
    """
    fields = archived_fields(on_disk(archive).absolute(), start, end)
    return fields.dataset(units).assign_coords(latitude_and_longitude(fields.geometry))


def archived_fields(path: Path, start: Time = None, end: Time = None) -> Fields:
    """An archive or a store from one time or cycle to another. Or else one run or file."""
    first, last = (None if time is None else utc(time) for time in (start, end))
    if first and last and last < first:
        raise InputError(f"the end, {iso(last)}, is before the start, {iso(first)}")
    if runs := _run_folders(path):
        return _open_runs(path, runs, first, last)
    if (fields := open_store(path)) is None:
        _refuse_folder_of_archives(path)
        fields = open_fields(path)
    if not (first or last) or "time" not in fields.steps.coords:
        return fields
    steps = fields.steps if fields.steps.dims else fields.steps.expand_dims("time")
    within = _within(steps.indexes[steps.dims[0]], first, last, path)
    return replace(fields, steps=steps[within])


def regular(times: Iterable[np.datetime64], cadence: timedelta) -> pd.DatetimeIndex:
    """Evenly spaced times that include all of these, and are at most `cadence` apart."""
    known = pd.DatetimeIndex(sorted(times)).as_unit("ns")
    step = np.gcd.reduce([pd.Timedelta(cadence).value, *np.diff(known.asi8)])
    return pd.date_range(known[0], known[-1], freq=pd.Timedelta(step), unit="ns")


def run_steps(runs: pd.DatetimeIndex, leads: Iterable[int] | None) -> xr.DataArray:
    """The steps of analyses at these times or, with `leads`, of forecasts from these cycles."""
    if leads is None:
        return xr.DataArray(np.arange(len(runs)), {"time": runs})
    hours = np.array(sorted(leads))
    numbers = np.arange(len(runs) * len(hours)).reshape(len(runs), -1)
    steps = xr.DataArray(numbers, {"cycle": runs, "lead": hours})
    steps["lead"].attrs.update(COORDINATE_ATTRIBUTES["lead"])
    valid = runs.to_numpy()[:, None] + hours.astype("timedelta64[h]")
    return steps.assign_coords(time=(steps.dims, valid))


def _run_folders(path: Path) -> dict[np.datetime64, Path]:
    """By their times. One in the future has a mistyped year."""
    folders, latest = {}, latest_present()
    for folder in sorted(path.glob(layout.ANY_RUN)):
        with suppress(ValueError):  # ten digits that are no time
            if (time := layout.run_time(folder)) <= latest:
                folders[datetime64(time)] = folder
    return folders


def _refuse_folder_of_archives(path: Path) -> None:
    for pattern in ("*", "*/*", f"{layout.RUNS}/*/*"):
        if archives := [str(each) for each in sorted(path.glob(pattern)) if _run_folders(each)]:
            raise InputError(f"{path}: name one product and grid: {' or '.join(archives)}")


def _within(
    times: pd.DatetimeIndex, first: datetime | None, last: datetime | None, path: Path
) -> NDArray[np.bool_]:
    aware = times.tz_localize("UTC")
    within = (aware >= (first or aware[0])) & (aware <= (last or aware[-1]))
    if not within.any():
        there = f"{iso(aware[0])} to {iso(aware[-1])}"
        raise InputError(f"{path}: has nothing in that range, only from {there}")
    return within


def _open_runs(
    path: Path, folders: dict[np.datetime64, Path], first: datetime | None, last: datetime | None
) -> Archive:
    """Only the records are read, and the labels of one file for each element."""
    stamps = pd.DatetimeIndex(list(folders))
    files: dict[str, dict[np.datetime64, Path]] = defaultdict(dict)
    leads: set[int] = set()
    newest, published = None, {}
    for time in tracked(stamps[_within(stamps, first, last, path)].to_numpy(), "Listing runs"):
        if (record := _record(folders[time])) is None or not record.published:
            continue
        published[time] = Published(record.first_made or record.started, record.status != "ok", {})
        for name, entry in record.published.items():
            for each, file in zip((name, f"{name}_error"), entry.files, strict=False):
                published[time].used[each] = entry.used
                files[each][time], newest = folders[time] / file, record
            leads.update((end - record.time) // HOUR for end in entry.valid_times)
    found = {name: _newest_message(files[name]) for name in sorted(files, key=rank)}
    labels = {name: message for name, message in found.items() if message}
    if newest is None or not labels:
        raise InputError(f"{path}: no run{' in that range' if first or last else ''} has any grids")

    product = PRODUCTS[newest.product]
    runs = regular(folders, product.cadence)
    runs = runs[_within(runs, first, last, path)]
    steps = run_steps(runs, leads if product.is_forecast else None)
    steps["time"].attrs |= dated(newest)
    times = steps[steps.dims[0]].to_numpy()
    geometry = max(labels.values(), key=lambda message: message.path.parent).geometry
    valid = steps["time"].to_numpy().ravel() if product.is_forecast else None
    stored = {
        name: RunsSeries(message.element, geometry, [*map(files[name].get, times)], valid)
        for name, message in labels.items()
    }
    grids = grids_named_in(newest)
    return Archive(
        path, geometry, steps, stored, grids, many_runs=True, product=product, runs=published
    )


def _record(folder: Path) -> RunRecord | None:
    try:
        return RunRecord.read(folder)
    except InputError as error:
        if (folder / layout.RECORD).exists():  # a run that is under way has none yet
            _warn_of_gap(error)
        return None


def _newest_message(files: dict[Any, Path]) -> Message | None:
    fault = None
    for file in reversed(files.values()):
        try:
            return fields_in(file)[0]
        except (InputError, OSError, IndexError) as error:
            fault = error
    _warn_of_gap(fault)
    return None


def _warn_of_gap(error: object) -> None:
    if isinstance(error, OSError):
        error = f"{error.filename}: {error.strerror}"
    warnings.warn(f"{error}; it is left as a gap", stacklevel=1)


class RunsSeries(PackedSeries):
    """One element in every run: each run's file, if it has one, and a forecast's valid times."""

    def __init__(
        self, element: Element, geometry: Geometry, files: list[Path | None], valid: NDArray | None
    ) -> None:
        super().__init__(element, geometry, self._unpack)
        self._files, self._valid = files, valid

    def _unpack(self, step: int, where: Where) -> NDArray[np.float32] | None:
        leads = 1 if self._valid is None else len(self._valid) // len(self._files)
        if (path := self._files[step // leads]) is None:
            return None
        try:
            found = _by_valid_time(path, version_of(path))
            valid = next(iter(found), None) if self._valid is None else self._valid[step]
            if (message := found.get(valid)) is None:
                return None
            if not same_points(message.geometry, self.geometry):
                raise InputError(f"{path}: is on another grid than the newest run")
            if message.element.unit != self.element.unit:
                raise InputError(f"{path}: is in another unit than the newest run")
            return message.values(where)
        except (InputError, OSError) as error:
            _warn_of_gap(error)
            return None

    def versions(self) -> NDArray[np.int64]:
        """For each run, a number that changes when the element is made anew. 0 if it has none."""
        return np.array([version_of(file) if file and file.exists() else 0 for file in self._files])


@lru_cache(maxsize=64)  # or a forecast's file would be listed again for each of its leads
def _by_valid_time(path: Path, _version: int) -> dict[Any, Message]:
    return {datetime64(message.valid): message for message in fields_in(path)}
