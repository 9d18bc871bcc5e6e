"""An archive copied into one store in which a place's series lies together.

A run holds one time for all places. A store's chunk holds two weeks of hours for a small tile, so
a series costs a few chunks rather than every field. Exporting again writes only the runs that are
new or were made anew, withdraws what they have withdrawn, and keeps those that were pruned.
"""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
from bcdg_core.base.units import UnitSystem, convert, unit_in
from bcdg_core.io.geotiff import write_geotiff
from bcdg_core.io.netcdf import COORDINATE_ATTRIBUTES, file_attributes, meaning
from bcdg_core.results import store
from bcdg_core.results.archive import Archive, Published, RunsSeries, regular, run_steps
from bcdg_core.results.series import DAY_ENDS, EVERYWHERE, NO_STEP, Fields, groups, same_points

STEPS_IN_A_CHUNK = 336
_RUNS_IN_A_CHUNK_OF_TIMES = 8192
_BAND_ROWS = 32  # a multiple of every store's tile
_POINTS_AT_A_TIME = 12_000_000  # four fields of CONUS
_NO_COUNT, _MOST_COUNTS = np.int16(-32768), 30_000
_SECONDS = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}
# The groups that say, for each element and run, which version of the run's file the store holds,
# and from how many values that was made.
_GROUPS = _VERSIONS, _USED = "exported", "used"
_ARCHIVE = "bcdg_archive"  # the attribute that names the archive which the store follows


@dataclass(frozen=True)
class Exported:
    written: int  # how many runs
    kept: int  # how many of the store's runs the archive's did not replace
    steps: xr.DataArray  # all that the store has room for
    elements: list[str]  # that it keeps up to date


def export(
    archive: Archive,
    path: Path,
    elements: Sequence[str],
    units: UnitSystem | None,
    *,
    overwrite: bool,
) -> Exported:
    """Make the store, or bring it up to date. It keeps its units and the elements that it has."""
    made = archive.product.name
    about: dict[Any, Any] = file_attributes(f"bcdg's {made} grids") | {"bcdg_product": made}
    about |= {store.VERSION_ATTRIBUTE: store.FORMAT_VERSION, "bcdg_units": units or "us"}
    old, steps, labels = None, archive.steps, {}
    with store.locked(path):
        if path.exists():
            with store.open_group(path, mask_and_scale=False) as dataset:
                old, about = store.store_fields(dataset, path), dataset.attrs
            _check_alike(archive, old, about, units)
            steps, labels = _joined(old.steps, archive), {n: dataset[n].attrs for n in old.stored}
        for element in _stored(archive, elements):
            labels.setdefault(element.name, _labels(element, about["bcdg_units"]))
        own, followed = str(archive.path.resolve()), about.get(_ARCHIVE)
        foreign = bool(followed and Path(followed).exists() and followed != own and not overwrite)
        rows = archive.elements | (old.elements if old else {})
        hours = {name: archive.product.period_hours or rows[name].period_hours for name in labels}
        target = _Target(path, steps, labels, hours, about["bcdg_units"], foreign, overwrite)
        # Earlier runs, other leads, more elements or an older layout have it all written anew.
        is_alike = old and followed and len(labels) == len(old.stored)
        grows = old and is_alike and steps[: len(old.steps)].equals(old.steps)
        frame = None if grows else target.frame(old if old and old.grid else archive)
        about[_ARCHIVE] = followed if foreign else own
        with store.writing(path, frame, len(steps), about) as array:
            target.make_room(array, len(old.steps) if old and grows else 0)
            if old and not grows:
                target.take_over(array, old, _GROUPS if followed else [_VERSIONS])
            return target.update(array, archive)


def export_geotiff(fields: Fields, path: Path, elements: Sequence[str], units: UnitSystem) -> str:
    """Write the one element that is asked for, or that there is, and give its name."""
    stored = [name for name, series in fields.stored.items() if not series.element.is_error]
    name, *others = (element.name for element in fields.named(elements or stored))
    if others:
        choices = ", ".join([name, *others])
        raise InputError(f"{path}: holds one element; name one of {choices} with --elements")
    write_geotiff([fields.dataset(units)[name]], path)
    return name


def _stored(archive: Archive, asked: Sequence[str]) -> list[Element]:
    """What is derived on reading is not stored, so asking for it asks for its sources."""
    wanted = {
        name
        for element in archive.named(asked)
        for name in ([element.name] if element.name in archive.stored else element.made_from)
    }
    return [series.element for name, series in archive.stored.items() if name in wanted]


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


def _joined(old: xr.DataArray, archive: Archive) -> xr.DataArray:
    new, axis = archive.steps, old.dims[0]
    runs = regular(old.indexes[axis].union(new.indexes[axis]), archive.product.cadence)
    steps = run_steps(runs, np.union1d(old["lead"], new["lead"]) if "lead" in old.dims else None)
    steps["time"].attrs |= new["time"].attrs
    return steps


def _labels(element: Element, units: UnitSystem) -> dict[str, Any]:
    """GRIB2 holds whole steps, such as 0.1 K. Where 16 bits can count them, nothing is lost."""
    labels = meaning(element) | attributes(element, units) | {"_FillValue": np.float32(np.nan)}
    grib, unit = element.grib, unit_in(units, element.unit)
    if grib is None or grib.round_up or element.own:
        return labels
    step = 10.0**-grib.decimals
    if (
        np.abs(convert(np.array(element.limits), element.unit, grib.unit)).max()
        > _MOST_COUNTS * step
    ):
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


@dataclass(frozen=True)
class _Target:
    """A store as it is to be."""

    path: Path
    steps: xr.DataArray
    labels: Mapping[str, Mapping[str, Any]]  # of each element
    hours: Mapping[str, int]  # that each covers
    units: UnitSystem
    foreign: bool  # whether it follows another archive than the one that is exported
    overwrite: bool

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
                variable.encoding |= store.chunked(
                    self.path, variable.sizes, _RUNS_IN_A_CHUNK_OF_TIMES
                )
        sizes = dict(none.sizes) | dict(zip("yx", geometry.shape, strict=True))
        tiles = store.chunked(self.path, sizes, self._runs_in_a_chunk)
        for name, labels in self.labels.items():
            values = _packed(np.empty(tuple(sizes.values())), labels)
            time = self._periods.get(self.hours[name], "time")
            placed = {"coordinates": "lat lon crs" + f" {time}" * (time != self._axis)}
            attrs = {"cell_methods": "time: point"} if not self.hours[name] else {}
            root[name] = xr.Variable(tuple(sizes), values, attrs | dict(labels), tiles | placed)
        by_run = store.chunked(self.path, {self._axis: 0}, _RUNS_IN_A_CHUNK_OF_TIMES)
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

    def update(self, array: store.Arrays, archive: Archive) -> Exported:
        """Write the runs whose version the store lacks, and withdraw what they no longer have."""
        axes = {axis: self.steps.indexes[axis] for axis in self.steps.dims}
        steps = archive.steps.reset_coords(drop=True).reindex(axes, fill_value=NO_STEP).to_numpy()
        records = [archive.runs.get(time) for time in self.steps[self._axis].to_numpy()]
        written: set[int] = set()
        kept: set[int] = set()
        for name in tracked(self.labels, "Exporting"):
            series, (held, held_used) = (
                archive.stored.get(name),
                (array(f"{g}/{name}") for g in _GROUPS),
            )
            versions = self._by_run(series.versions() if series else 0, archive.steps)
            used = np.array([record.used.get(name, 0) if record else 0 for record in records])
            before, used_before, due = held[:], held_used[:], []
            for run in np.flatnonzero(versions != before).tolist():
                if (record := records[run]) is None or (name in record.used and not versions[run]):
                    continue  # it was pruned, or its file is lost
                if not self._gives_way(before[run], used_before[run], record, used[run]):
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
            held_used[: len(used)] = np.where(
                (versions == held[:]) & (versions != 0), used, used_before
            )
        return Exported(len(written), len(kept), self.steps, list(self.labels))

    def _gives_way(self, version: int, used_before: int, run: Published, used: int) -> bool:
        """Whether the store's copy, which may be the only one left, is to be replaced by a run.

        A version is the time of its file. A run that was first made before then is that same run,
        and its archive has judged the rerun. A remake of a pruned run must be no thinner.
        """
        if self.overwrite or not version:
            return True
        is_rerun = run.first_made.timestamp() * 1e9 <= version
        return not self.foreign and (is_rerun or (not run.degraded and used >= used_before > 0))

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
        """The coordinates of time. Of several periods, each has one of its own, for its bounds."""
        times = {
            name: xr.Variable(
                steps[name].dims, steps[name].to_numpy().astype("M8[s]").astype(float), _SECONDS
            )
            for name in {"time", self._axis}
        }
        ends, about = times["time"], self.steps["time"].attrs | _SECONDS | {"standard_name": "time"}
        for hours, name in self._periods.items():
            times[name] = xr.Variable(ends.dims, ends.data, about | {"bounds": f"{name}_bounds"})
            period = about.get(DAY_ENDS, 0) - np.array([hours, 0])
            times[f"{name}_bounds"] = ends + xr.Variable("bounds", 3600 * period)
        return times

    @property
    def _periods(self) -> dict[int, str]:
        """The name of the coordinate whose bounds are so many hours long."""
        hours = set(self.hours.values()) - {0}
        return (
            {max(hours, default=0): "time"} if len(hours) < 2 else {n: f"time{n}h" for n in hours}
        )

    def _by_run(self, versions: NDArray | int, steps: xr.DataArray) -> NDArray[np.int64]:
        """The versions of other steps' runs, at the positions of those runs in the store."""
        placed = np.zeros(len(self.steps), np.int64)
        placed[self.steps.indexes[self._axis].get_indexer(steps.indexes[self._axis])] = versions
        return placed

    def _by_chunk(self, runs: NDArray) -> list[NDArray]:
        return [runs[at] for at in groups(runs // self._runs_in_a_chunk)]

    @property
    def _axis(self) -> str:
        return str(self.steps.dims[0])

    @property
    def _runs_in_a_chunk(self) -> int:
        return max(STEPS_IN_A_CHUNK // self.steps.sizes.get("lead", 1), 1)


def _bands(rows: int) -> list[slice]:
    return [slice(first, min(first + _BAND_ROWS, rows)) for first in range(0, rows, _BAND_ROWS)]
