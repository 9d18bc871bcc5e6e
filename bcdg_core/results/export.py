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
from bcdg_core.base.labels import attributes, in_units
from bcdg_core.base.progress import tracked
from bcdg_core.base.units import UnitSystem, convert, unit_in
from bcdg_core.io.netcdf import COORDINATE_ATTRIBUTES, file_attributes, meaning
from bcdg_core.results import store
from bcdg_core.results.archive import Archive, RunsSeries, regular, run_steps
from bcdg_core.results.series import EVERYWHERE, NO_STEP, Fields, groups, same_points

STEPS_IN_A_CHUNK = 336
_RUNS_IN_A_CHUNK_OF_TIMES = 8192
_BAND_ROWS = 32  # a multiple of every store's tile
_POINTS_AT_A_TIME = 12_000_000  # four fields of CONUS
_NO_COUNT, _MOST_COUNTS = np.int16(-32768), 30_000
_SECONDS = {"units": "seconds since 1970-01-01 00:00:00", "calendar": "proleptic_gregorian"}
_VERSIONS = "exported"  # the group that says which version of each run's file the store holds


@dataclass(frozen=True)
class Exported:
    written: int  # how many runs
    steps: xr.DataArray  # all that the store has room for
    elements: list[str]  # that it keeps up to date


def export(
    archive: Archive, path: Path, elements: Sequence[str] = (), units: UnitSystem | None = None
) -> Exported:
    """Make the store, or bring it up to date. It keeps its units and the elements that it has."""
    product = archive.product.name
    about: dict[Any, Any] = file_attributes(f"bcdg's {product} grids") | {"bcdg_product": product}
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
        target = _Target(path, steps, labels, about["bcdg_units"])
        # Earlier runs, other leads or more elements have it all written anew.
        grows = old and len(labels) == len(old.stored) and steps[: len(old.steps)].equals(old.steps)
        frame = None if grows else target.frame(old if old and old.grid else archive)
        with store.writing(path, frame, len(steps), about) as array:
            target.make_room(array, len(old.steps) if old and grows else 0)
            if old and not grows:
                target.take_over(array, old)
            return target.update(array, archive)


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
    return run_steps(runs, np.union1d(old["lead"], new["lead"]) if "lead" in old.dims else None)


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
    units: UnitSystem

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
            root[name] = xr.Variable(tuple(sizes), values, labels, tiles)
        by_run = store.chunked(self.path, {self._axis: 0}, _RUNS_IN_A_CHUNK_OF_TIMES)
        versions = xr.Variable(self._axis, np.zeros(0, np.int64), encoding=by_run)
        versions.attrs["_FillValue"] = 0
        group = xr.Dataset(dict.fromkeys(self.labels, versions))
        return xr.DataTree.from_dict({"/": root, _VERSIONS: group})

    def make_room(self, array: store.Arrays, runs: int) -> None:
        """Write the times of the runs after the first so many."""
        added = slice(runs, len(self.steps))
        if added.stop > added.start:
            for name, times in self._times(self.steps[added]).items():
                array(name)[added] = times.to_numpy()
            for name in self.labels:  # an export that was killed may have been there
                array(f"{_VERSIONS}/{name}")[added] = 0

    def take_over(self, array: store.Arrays, old: Fields) -> None:
        """Copy the elements of a store that has fewer steps, as they are stored."""
        with (
            store.open_group(old.path, mask_and_scale=False) as dataset,
            store.open_group(old.path, mask_and_scale=False, group=_VERSIONS) as versions,
        ):
            for name in old.stored:
                variable = dataset[name].reset_coords(drop=True)
                held = self._by_run(versions[name].to_numpy(), old.steps)
                for runs in tracked(self._by_chunk(np.flatnonzero(held)), f"Moving {name}"):
                    span = slice(runs[0], runs[-1] + 1)
                    axes = {axis: self.steps[span].indexes[axis] for axis in self.steps.dims}
                    for band in _bands(old.geometry.rows):
                        moved = variable.isel(y=band).reindex(axes, fill_value=variable._FillValue)
                        array(name)[span, ..., band, :] = moved.to_numpy()
                array(f"{_VERSIONS}/{name}")[: len(held)] = held

    def update(self, array: store.Arrays, archive: Archive) -> Exported:
        """Write the runs whose version the store lacks."""
        axes = {axis: self.steps.indexes[axis] for axis in self.steps.dims}
        steps = archive.steps.reset_coords(drop=True).reindex(axes, fill_value=NO_STEP).to_numpy()
        names, due = [name for name in archive.stored if name in self.labels], []
        for name in names:
            versions = self._by_run(archive.stored[name].versions(), archive.steps)
            held = array(f"{_VERSIONS}/{name}")[: len(versions)]
            changed = np.flatnonzero((versions != 0) & (versions != held))
            due += [(name, runs, versions) for runs in self._by_chunk(changed)]
        written: set[int] = set()
        for name, runs, versions in tracked(due, "Exporting"):
            runs = self._write(array(name), archive.stored[name], runs, steps)
            for run in runs:  # last, so that an export that is killed writes them again
                array(f"{_VERSIONS}/{name}")[run] = versions[run]
            written.update(runs)
        return Exported(len(written), self.steps, names)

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
        return {
            name: xr.Variable(
                steps[name].dims, steps[name].to_numpy().astype("M8[s]").astype(float), _SECONDS
            )
            for name in {"time", self._axis}
        }

    def _by_run(self, versions: NDArray, steps: xr.DataArray) -> NDArray[np.int64]:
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
