"""An archive copied into one store in which a place's series lies together.

A run holds one time for all places. A store's chunk holds two weeks of hours for a small tile, so
a series costs a few chunks rather than every field. Exporting again writes only the runs that are
new or were made anew, and keeps those that have since left the archive.
"""

import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.labels import attributes, in_units, is_error
from bcdg_core.base.progress import tracked
from bcdg_core.base.units import UnitSystem, convert, unit_in
from bcdg_core.io.netcdf import as_stored, file_attributes, meaning
from bcdg_core.results import store
from bcdg_core.results.archive import Archive, RunsSeries, regular, run_steps
from bcdg_core.results.own_grid import same_points
from bcdg_core.results.series import EVERYWHERE, NO_STEP, Fields
from bcdg_core.results.writers import Writer, locked, writing

STEPS_IN_A_CHUNK = 336
_RUNS_IN_A_CHUNK_OF_TIMES = 8192
_BAND_ROWS = 32  # a multiple of every writer's tile
_POINTS_AT_A_TIME = 12_000_000  # four fields of CONUS
_NO_COUNT, _MOST_COUNTS = np.int16(-32768), 30_000


@dataclass(frozen=True)
class Exported:
    written: int  # how many runs
    steps: xr.DataArray  # all that the store has room for
    elements: list[str]  # that it keeps up to date


def export(
    archive: Archive, path: Path, elements: Sequence[str] = (), units: UnitSystem | None = None
) -> Exported:
    """Make the store, or bring it up to date. It keeps its units and the elements that it has."""
    names = _stored_names(archive, elements)
    with locked(path):
        if not path.exists():
            with writing(path, anew=True) as writer:
                target = _Target(writer, archive.steps, units or "us", path)
                target.begin(archive, archive.product.name)
                return target.update(archive, names)

        with store.open_dataset(path) as dataset:
            old, attrs = store.store_fields(dataset, path), dataset.attrs
        _check_alike(archive, old, attrs, units)
        names = [name for name in archive.stored if name in names or name in old.stored]
        steps = _joined(old.steps, archive)
        # Earlier runs or other leads move what is there, so then it is all written anew.
        grows = steps[: len(old.steps)].equals(old.steps)
        with writing(path, anew=not grows) as writer:
            target = _Target(writer, steps, attrs["bcdg_units"], path)
            if grows:
                target.grow(old)
            else:
                target.begin(old if old.grid else archive, archive.product.name)
                target.take_over(old)
            return target.update(archive, names)


def _stored_names(archive: Archive, asked: Sequence[str]) -> list[str]:
    """What is derived on reading is not stored, so asking for it asks for its sources."""
    wanted = {
        name
        for element in archive.named(asked)
        for name in ([element.name] if element.name in archive.stored else element.made_from)
    }
    return [name for name in archive.stored if name in wanted]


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
    return run_steps(runs, np.union1d(old["lead"], new["lead"]) if "lead" in old.dims else None)


def _scaling(element: Element, units: UnitSystem) -> dict[str, float]:
    """GRIB2 holds whole steps, such as 0.1 K. Where 16 bits can count them, nothing is lost."""
    grib, unit = element.grib, unit_in(units, element.unit)
    if grib is None or grib.round_up or element.own:
        return {}
    step = 10.0**-grib.decimals
    largest = np.abs(convert(np.array(element.limits), element.unit, grib.unit)).max()
    if largest > _MOST_COUNTS * step:
        return {}
    return {
        "scale_factor": convert(step, grib.unit, unit, difference=True),
        "add_offset": convert(0.0, grib.unit, unit, difference=is_error(element)),
    }


def _packed(values: NDArray, attrs: Mapping[str, Any]) -> NDArray:
    if "scale_factor" not in attrs:
        return values.astype(np.float32)
    counts = np.rint((values - attrs["add_offset"]) / attrs["scale_factor"])
    return np.fmax(counts, _NO_COUNT).astype(np.int16)


@dataclass(frozen=True)
class _Target:
    """A store that is being written."""

    writer: Writer
    steps: xr.DataArray
    units: UnitSystem
    path: Path

    def begin(self, fields: Fields, product: str) -> None:
        """Write what is the same for every element: the times, the places and the terrain."""
        about = {store.VERSION_ATTRIBUTE: store.FORMAT_VERSION, "bcdg_product": product}
        title = f"bcdg's {product} grids"
        self.writer.describe(file_attributes(title) | about | {"bcdg_units": self.units})
        frame = xr.Dataset(coords=fields.geometry.coordinates() | dict(self.steps.coords))
        for name, angles in zip(("lat", "lon"), fields.geometry.places(), strict=True):
            frame[name] = ("y", "x"), angles.astype(np.float32)
        if grid := fields.grid:
            frame["terrain"] = ("y", "x"), grid.terrain, {"units": "m", "grid_mapping": "crs"}
            frame["surface_type"] = ("y", "x"), grid.surface, {"grid_mapping": "crs"}
        for name in map(str, frame.variables):
            (values, attrs), sizes = as_stored(frame[name]), frame[name].sizes
            self.writer.define(name, sizes, self._chunks_of_times, values.dtype, attrs)
            self.writer.array(name)[(*map(slice, values.shape), ...)] = values

    def grow(self, old: Fields) -> None:
        """Make room for the runs after those that the store has."""
        added = slice(len(old.steps), len(self.steps))
        self.writer.grow(len(self.steps))
        if added.stop > added.start:
            for name in {"time", self._axis}:
                self.writer.array(name)[added] = as_stored(self.steps[name][added])[0]
            for name in old.stored:  # an export that was killed may have been there
                self.writer.array(_versions(name))[added] = 0

    def take_over(self, old: Fields) -> None:
        """Copy the elements of a store that has fewer steps, as they are stored."""
        with (
            store.open_dataset(old.path, mask_and_scale=False) as dataset,
            store.open_versions(old.path) as versions,
        ):
            for name in old.stored:
                variable = dataset[name].reset_coords(drop=True)
                attrs = dict(variable.attrs)
                fill = attrs.pop("_FillValue")
                self._define(name, old.geometry.shape, attrs)
                held = self._by_run(versions[name].to_numpy(), old.steps)
                bands = _bands(old.geometry.rows)
                for runs in tracked(self._by_chunk(np.flatnonzero(held)), f"Moving {name}"):
                    span = slice(runs[0], runs[-1] + 1)
                    axes = {axis: self.steps[span].indexes[axis] for axis in self.steps.dims}
                    for band in bands:
                        moved = variable.isel(y=band).reindex(axes, fill_value=fill)
                        self.writer.array(name)[span, ..., band, :] = moved.to_numpy()
                self.writer.array(_versions(name))[: len(held)] = held

    def update(self, archive: Archive, names: list[str]) -> Exported:
        """Write the runs whose version the store lacks."""
        axes = {axis: self.steps.indexes[axis] for axis in self.steps.dims}
        steps = archive.steps.reset_coords(drop=True).reindex(axes, fill_value=NO_STEP).to_numpy()
        due = []
        for name in names:
            series = archive.stored[name]
            attrs = meaning(series.element) | attributes(series.element, self.units)
            self._define(name, archive.geometry.shape, attrs | _scaling(series.element, self.units))
            versions = self._by_run(series.versions(), archive.steps)
            held = self.writer.array(_versions(name))[: len(versions)]
            changed = np.flatnonzero((versions != 0) & (versions != held))
            due += [(series, runs, versions) for runs in self._by_chunk(changed)]
        written: set[int] = set()
        for series, runs, versions in tracked(due, "Exporting"):
            runs = self._write(series, runs, steps)
            for run in runs:  # last, so that an export that is killed writes them again
                self.writer.array(_versions(series.element.name))[run] = versions[run]
            written.update(runs)
        return Exported(len(written), self.steps, names)

    def _write(self, series: RunsSeries, runs: NDArray, steps: NDArray) -> NDArray:
        """Write runs of one chunk, and give those that could be read. The others stay as they are.

        Fields come whole and go out in bands of rows. A scratch file turns them, not the memory.
        """
        name, (rows, columns) = series.element.name, series.geometry.shape
        array, attrs = self.writer.array(name), dict(self.writer.attributes(name))
        flat, has_values = steps[runs].ravel(), []
        together = max(_POINTS_AT_A_TIME // (rows * columns), 1)
        with tempfile.TemporaryFile(dir=self.path.parent) as scratch:
            batches = np.split(flat, range(together, len(flat), together))
            for batch in tracked(batches, f"Reading {len(runs)} runs of {name}"):
                for field in series.read(batch, EVERYWHERE):
                    has_values.append(not np.isnan(field).all())
                    scratch.write(_packed(in_units(field, series.element, self.units), attrs).data)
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

    def _define(self, name: str, shape: tuple[int, int], attrs: dict[str, Any]) -> None:
        sizes = dict(self.steps.sizes) | dict(zip("yx", shape, strict=True))
        chunks = {axis: min(self.writer.tile, sizes[axis]) for axis in "yx"}
        chunks[self._axis] = self._runs_in_a_chunk
        fill = _packed(np.array(np.nan), attrs)[()]
        coordinates = {"coordinates": "lat lon crs" + " time" * (self._axis != "time")}
        self.writer.define(name, sizes, chunks, fill.dtype, attrs | coordinates, fill)
        runs = {self._axis: len(self.steps)}
        self.writer.define(_versions(name), runs, self._chunks_of_times, np.int64, {}, 0)

    def _by_run(self, versions: NDArray, steps: xr.DataArray) -> NDArray[np.int64]:
        """The versions of other steps' runs, at the positions of those runs in the store."""
        placed = np.zeros(len(self.steps), np.int64)
        placed[self.steps.indexes[self._axis].get_indexer(steps.indexes[self._axis])] = versions
        return placed

    def _by_chunk(self, runs: NDArray) -> list[NDArray]:
        starts = np.flatnonzero(np.diff(runs // self._runs_in_a_chunk)) + 1
        return np.split(runs, starts) if len(runs) else []

    @property
    def _axis(self) -> str:
        return str(self.steps.dims[0])

    @property
    def _runs_in_a_chunk(self) -> int:
        return max(STEPS_IN_A_CHUNK // self.steps.sizes.get("lead", 1), 1)

    @property
    def _chunks_of_times(self) -> dict[str, int]:
        return {self._axis: _RUNS_IN_A_CHUNK_OF_TIMES}


def _versions(name: str) -> str:
    return f"{store.VERSIONS}/{name}"


def _bands(rows: int) -> list[slice]:
    return [slice(first, min(first + _BAND_ROWS, rows)) for first in range(0, rows, _BAND_ROWS)]
