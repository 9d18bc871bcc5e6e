"""An archive copied into one store in which a place's series lies together.

A run holds one time for all places. A store's chunk holds two weeks of hours for a small tile, so
a series costs a few chunks rather than every field. Exporting again writes only the runs that are
new or were made anew, withdraws what they have withdrawn, and keeps those that were pruned.
"""

import tempfile
import warnings
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.labels import attributes, in_units
from bcdg_core.base.progress import tracked
from bcdg_core.base.text import counted
from bcdg_core.base.units import UnitSystem, convert, unit_in
from bcdg_core.grids.geometry import same_points
from bcdg_core.io.geotiff import write_geotiff
from bcdg_core.io.netcdf import (
    COORDINATE_ATTRIBUTES,
    cf_coordinate,
    file_attributes,
    meaning,
    time_bounds,
)
from bcdg_core.results import store
from bcdg_core.results.archive import Archive, RunsSeries, regular, run_steps
from bcdg_core.results.series import EVERYWHERE, NO_STEP, Fields, groups

STEPS_IN_A_CHUNK = 336
_TIMES_IN_A_CHUNK = 8192
_BAND_ROWS = 32  # a multiple of every store's tile
_POINTS_AT_A_TIME = 12_000_000  # four fields of CONUS
_NO_COUNT, _MOST_COUNTS = np.int16(-32768), 30_000
# The groups that say, for each element and run, which version of the run's file the store holds,
# and from how many values that was made.
_GROUPS = _VERSIONS, _USED = "exported", "used"
_ARCHIVE = "bcdg_archive"  # the attribute that names the archive which the store follows


def export(
    archive: Archive, path: Path, names: Sequence[str], units: UnitSystem | None, overwrite: bool
) -> int:
    """Make the store, or bring it up to date. Gives the number of runs that were written."""
    made = archive.product.name
    about: dict[Any, Any] = file_attributes(f"bcdg's {made} grids") | {"bcdg_product": made}
    about |= {store.VERSION_ATTRIBUTE: store.FORMAT_VERSION, "bcdg_units": units or "us"}
    old, labels = None, {}
    with store.locked(path):
        if path.exists():
            with store.open_group(path, mask_and_scale=False) as dataset:
                old, about = store.store_fields(dataset, path), dataset.attrs
            _check_alike(archive, old, about, units)
            labels = {name: dataset[name].attrs for name in old.stored}
        for asked in archive.named(names):  # what is derived on reading asks for its sources
            for name in [asked.name] if asked.name in archive.stored else asked.made_from:
                if name in archive.stored:
                    labels.setdefault(name, _labels(archive.elements[name], about["bcdg_units"]))
        target = _Target(path, archive, old, labels, about["bcdg_units"])
        own, followed = str(archive.path.resolve()), about.get(_ARCHIVE)
        foreign = bool(followed and Path(followed).exists() and followed != own and not overwrite)
        about[_ARCHIVE] = followed if foreign else own
        # Earlier runs, other leads, more elements or an older layout have it all written anew.
        is_alike = old and followed and len(labels) == len(old.stored)
        grows = old and is_alike and target.steps[: len(old.steps)].equals(old.steps)
        frame = None if grows else target.frame(old if old and old.grid else archive)
        with store.writing(path, frame, len(target.steps), about) as array:
            target.make_room(array, len(old.steps) if old and grows else 0)
            if old and not grows:
                target.take_over(array, old, _GROUPS if followed else [_VERSIONS])
            return target.update(array, foreign, overwrite)


def export_geotiff(fields: Fields, path: Path, elements: Sequence[str], units: UnitSystem) -> str:
    """Write the one element that is asked for, or that there is, and give its name."""
    name, *others = (element.name for element in fields.named(elements or fields.analysed))
    if others:
        choices = ", ".join([name, *others])
        raise InputError(f"{path}: holds one element; name one of {choices} with --elements")
    write_geotiff([fields.dataset(units)[name]], path)
    return name


def _check_alike(archive: Archive, old: Fields, attrs: Mapping, units: str | None) -> None:
    def refuse(difference: str) -> None:
        raise InputError(f"{old.path}: {difference}; export to another name")

    if attrs["bcdg_product"] != archive.product.name:
        refuse(f"holds {attrs['bcdg_product']} runs, not {archive.product.name}")
    if not same_points(archive.geometry, old.geometry):
        refuse("is on another grid")
    if units not in (None, attrs["bcdg_units"]):
        refuse(f"is in {attrs['bcdg_units']} units")
    for name in old.stored.keys() & archive.stored.keys():
        if old.elements[name].unit != archive.elements[name].unit:
            refuse(f"has {name} in another unit")


def _labels(element: Element, units: UnitSystem) -> dict[str, Any]:
    """GRIB2 holds whole steps, such as 0.1 K. Where 16 bits can count them, nothing is lost."""
    labels = meaning(element) | attributes(element, units) | {"_FillValue": np.float32(np.nan)}
    grib, unit = element.grib, unit_in(units, element.unit)
    if grib is None or grib.round_up or element.own:
        return labels
    step = 10.0**-grib.decimals
    limits = convert(np.array(element.limits), element.unit, grib.unit)
    if np.abs(limits).max() > _MOST_COUNTS * step:
        return labels
    return labels | {
        "scale_factor": convert(step, grib.unit, unit, difference=True),
        "add_offset": convert(0.0, grib.unit, unit, difference=element.is_error),
        "_FillValue": _NO_COUNT,
    }


def _packed(values: NDArray, labels: Mapping[str, Any]) -> NDArray:
    if "scale_factor" not in labels:
        return values.astype(np.float32)
    counts = np.rint((values - labels["add_offset"]) / labels["scale_factor"])
    return np.fmax(counts, _NO_COUNT).astype(np.int16)


class _Target:
    """A store as it is to be: with the runs of the archive and of the `old` one."""

    def __init__(
        self, path: Path, archive: Archive, old: Fields | None, labels: dict, units: UnitSystem
    ) -> None:
        self.path, self.archive, self.labels, self.units = path, archive, labels, units
        both, self._axis = (old or archive, archive), str(archive.steps.dims[0])
        runs = np.union1d(*(each.steps[self._axis] for each in both))
        leads = (
            np.union1d(*(each.steps["lead"] for each in both)) if archive.steps.ndim > 1 else None
        )
        self.steps = run_steps(regular(runs, archive.product.cadence), leads)
        self._runs_in_a_chunk = max(STEPS_IN_A_CHUNK // self.steps[0].size, 1)
        rows = archive.elements | both[0].elements
        self._hours = {n: archive.product.period_hours or rows[n].period_hours for n in labels}
        # By their hours: of several periods, each needs a coordinate of its own for its bounds.
        hours = set(self._hours.values()) - {0} or {0}
        self._periods = {n: f"time{n}h" if len(hours) > 1 else "time" for n in hours}

    def frame(self, fields: Fields) -> xr.DataTree:
        """All that a store has before its first run."""
        none, geometry = self.steps[:0], fields.geometry
        root = xr.Dataset(coords=geometry.coordinates() | dict(none.coords) | self._times(none))
        for name, angles in zip(("lat", "lon"), geometry.places(), strict=True):
            root.coords[name] = ("y", "x"), angles.astype(np.float32)
        if grid := fields.grid:
            root["terrain"] = ("y", "x"), grid.terrain, {"units": "m", "grid_mapping": "crs"}
            root["surface_type"] = ("y", "x"), grid.surface, {"grid_mapping": "crs"}
        for key, variable in root.variables.items():
            variable.attrs |= COORDINATE_ATTRIBUTES.get(str(key), {})
            variable.encoding = {"_FillValue": None}
            if self._axis in variable.dims:
                variable.encoding |= store.chunked(self.path, variable.sizes, _TIMES_IN_A_CHUNK)
        sizes = dict(none.sizes) | dict(zip("yx", geometry.shape, strict=True))
        tiles = store.chunked(self.path, sizes, self._runs_in_a_chunk)
        for name, labels in self.labels.items():
            values = _packed(np.empty(tuple(sizes.values())), labels)
            time = self._periods.get(self._hours[name], "time")
            placed = {"coordinates": "lat lon crs" + f" {time}" * (time != self._axis)}
            attrs = {"cell_methods": "time: point"} if not self._hours[name] else {}
            root[name] = xr.Variable(tuple(sizes), values, attrs | dict(labels), tiles | placed)
        by_run = store.chunked(self.path, {self._axis: 0}, _TIMES_IN_A_CHUNK)
        versions = xr.Variable(self._axis, np.zeros(0, np.int64), encoding=by_run)
        versions.attrs["_FillValue"] = 0
        group = xr.Dataset(dict.fromkeys(self.labels, versions))
        return xr.DataTree.from_dict({"/": root} | dict.fromkeys(_GROUPS, group))

    def make_room(self, array: store.Arrays, runs: int) -> None:
        """Write the times of the runs after the first so many."""
        added = slice(runs, len(self.steps))
        if added.stop > added.start:
            for name, times in self._times(self.steps[added]).items():
                array(name)[added] = times.to_numpy()
            for group, name in product(_GROUPS, self.labels):  # a killed export may have been there
                array(f"{group}/{name}")[added] = 0

    def take_over(self, array: store.Arrays, old: Fields, ledgers: Sequence[str]) -> None:
        """Copy the elements of a store that has fewer steps, as they are stored."""
        for group in ledgers:
            with store.open_group(old.path, mask_and_scale=False, group=group) as numbers:
                for name in old.stored:
                    moved = self._by_run(numbers[name].to_numpy(), old.steps)
                    array(f"{group}/{name}")[: len(moved)] = moved
        with store.open_group(old.path, mask_and_scale=False) as dataset:
            for name in old.stored:
                variable = dataset[name].reset_coords(drop=True)
                held = np.flatnonzero(array(f"{_VERSIONS}/{name}")[:])
                for runs in tracked(self._by_chunk(held), f"Moving {name}"):
                    span = slice(runs[0], runs[-1] + 1)
                    axes = {axis: self.steps[span].indexes[axis] for axis in self.steps.dims}
                    for band in _bands(old.geometry.rows):
                        part = variable.isel(y=band).reindex(axes, fill_value=variable._FillValue)
                        array(name)[span, ..., band, :] = part.to_numpy()

    def update(self, array: store.Arrays, foreign: bool, overwrite: bool) -> int:
        """Write the runs whose version the store lacks, and withdraw the fields not in them."""
        archive, axes = self.archive, {axis: self.steps.indexes[axis] for axis in self.steps.dims}
        steps = archive.steps.reset_coords(drop=True).reindex(axes, fill_value=NO_STEP).to_numpy()
        records = [archive.runs.get(time) for time in self.steps[self._axis].to_numpy()]
        written, kept = set(), set()
        for name in tracked(self.labels, "Exporting"):
            held, held_used = (array(f"{group}/{name}") for group in _GROUPS)
            series, before, used_before, due = archive.stored.get(name), held[:], held_used[:], []
            versions = self._by_run(series.versions() if series else 0, archive.steps)
            used = np.array([record.used.get(name, 0) if record else 0 for record in records])
            for run in np.flatnonzero(versions != before):
                if (record := records[run]) is None or (name in record.used and not versions[run]):
                    continue  # it was pruned, or its file is lost
                # A version is its file's time. A run first made before then is that same run, whose
                # archive has judged the rerun. Else the store's copy may be the only one left.
                is_rerun = record.first_made.timestamp() * 1e9 <= before[run]
                is_as_full = not record.degraded and used[run] >= used_before[run] > 0
                if before[run] and not overwrite and (foreign or not (is_rerun or is_as_full)):
                    kept.add(run)
                elif versions[run]:
                    due.append(run)
                else:
                    for band in _bands(archive.geometry.rows):
                        array(name)[run, ..., band, :] = self.labels[name]["_FillValue"]
                    held[run] = 0
            for runs in self._by_chunk(np.array(due)):
                for run in self._write(array(name), archive.stored[name], runs, steps):
                    held[run] = versions[run]  # last, so that a killed export writes it again
                    written.add(run)
            is_current = (versions == held[:]) & (versions != 0)
            held_used[: len(used)] = np.where(is_current, used, used_before)
        if kept:
            cause = "this archive's were made elsewhere, or anew from less; --overwrite takes them"
            runs_kept = counted(len(kept), "run")
            warnings.warn(f"kept the store's own copy of {runs_kept}: {cause}", stacklevel=1)
        return len(written)

    def _write(self, array: Any, series: RunsSeries, runs: NDArray, steps: NDArray) -> NDArray:
        """Write runs of one chunk, and give those that could be read. The others stay as they are.

        Fields come whole and go out in bands of rows. A scratch file turns them, not the memory.
        """
        element, (rows, columns) = series.element, series.geometry.shape
        flat, has_values = steps[runs].ravel(), []
        together = max(_POINTS_AT_A_TIME // (rows * columns), 1)
        with tempfile.TemporaryFile(dir=self.path.parent) as scratch:
            batches = np.split(flat, range(together, len(flat), together))
            for batch in tracked(batches, f"Reading {len(runs)} runs of {element.name}"):
                for field in series.read(batch, EVERYWHERE):
                    has_values.append(not np.isnan(field).all())
                    field = in_units(field, element, self.units)
                    scratch.write(_packed(field, self.labels[element.name]).data)
            whole = np.reshape(has_values, (len(runs), -1)).any(axis=1)
            span, row_bytes = slice(runs[0], runs[-1] + 1), columns * array.dtype.itemsize
            for band in tracked(_bands(rows) if whole.any() else [], "Writing them"):
                values = np.empty((len(flat), band.stop - band.start, columns), array.dtype)
                for position, part in enumerate(values):
                    scratch.seek((position * rows + band.start) * row_bytes)
                    scratch.readinto(part.data)
                block = values = values.reshape(*steps[runs].shape, -1, columns)
                if whole.sum() < span.stop - span.start:
                    block = np.array(array[span, ..., band, :])
                    block[runs[whole] - span.start] = values[whole]
                array[span, ..., band, :] = block
        return runs[whole]

    def _times(self, steps: xr.DataArray) -> dict[str, xr.Variable]:
        """The coordinates of time, and their bounds."""
        ends = cf_coordinate(steps["time"].assign_attrs(self.archive.steps["time"].attrs))
        times = {self._axis: cf_coordinate(steps[self._axis]), "time": ends}
        for hours, name in self._periods.items():
            times[name] = ends.copy()
            times[name].attrs["bounds"] = f"{name}_bounds"
            times[f"{name}_bounds"] = time_bounds(ends, hours)
        return times

    def _by_run(self, versions: NDArray | int, steps: xr.DataArray) -> NDArray[np.int64]:
        """The versions of other steps' runs, at the positions of those runs in the store."""
        placed = np.zeros(len(self.steps), np.int64)
        placed[self.steps.indexes[self._axis].get_indexer(steps.indexes[self._axis])] = versions
        return placed

    def _by_chunk(self, runs: NDArray) -> list[NDArray]:
        return [runs[at] for at in groups(runs // self._runs_in_a_chunk)]


def _bands(rows: int) -> list[slice]:
    return [slice(first, min(first + _BAND_ROWS, rows)) for first in range(0, rows, _BAND_ROWS)]
