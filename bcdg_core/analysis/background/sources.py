"""The model files at hand, and the one that best gives an element at a time."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property, lru_cache
from itertools import filterfalse
from os import PathLike
from pathlib import Path

import xarray as xr

from bcdg_core.analysis.background.downscaling import Downscaled
from bcdg_core.analysis.background.footprint import coverage, footprint
from bcdg_core.analysis.background.recipes import NEAR, Plan, plan, valid_times
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.times import iso
from bcdg_core.grids import Grid
from bcdg_core.io.model.datasets import dataset_fields, is_netcdf, netcdf_fields
from bcdg_core.io.model.surface_fields import Model, ModelField, grib_fields

ModelSource = str | PathLike[str] | xr.Dataset | xr.DataArray

_NO_CYCLE = datetime.min.replace(tzinfo=UTC)
_FILES_KEPT = 10_000  # every element of every run of a backfill looks through the same folder


@dataclass(frozen=True)
class Guess:
    """A model's value of one element at one time."""

    model: str
    cycle: datetime | None
    valid: datetime | None
    field: Downscaled
    notes: tuple[str, ...] = ()

    def labelled(self, analysis: xr.DataArray, trust: float) -> xr.DataArray:
        """On the grid, with the coordinates of the analysis that it served."""
        field = analysis.copy(deep=False, data=self.field.on_grid)
        cycle = {"cycle": iso(self.cycle)} if self.cycle else {}
        return field.assign_attrs(model=self.model, trust=round(float(trust), 2), **cycle)


class NoBackground(InputError):
    """The model files do not give an element at a time, for the reason in the message."""


class Background:
    """Model files, which are not opened until a field is asked for.

    Cycles after `latest_cycle` are passed over. With `any_time`, the nearest field is taken however
    far off it is, and a note says so. One that `is_required` may not be done without.
    """

    def __init__(
        self,
        sources: Iterable[ModelSource],
        *,
        latest_cycle: datetime | None = None,
        any_time: bool = False,
        is_required: bool = False,
    ) -> None:
        self.is_required = is_required
        given = map(_as_path_or_dataset, sources)
        self._sources = [each for each in given if any_time or not _is_published_grid(each)]
        self._latest_cycle, self._any_time = latest_cycle, any_time

    @property
    def problems(self) -> list[str]:
        """The files that cannot be read to their end. Each costs only what is damaged in it."""
        return self._contents[1]

    def holds(self, element: Element) -> bool:
        """Whether some model has the element, at whatever time and place."""
        runs = self._runs.values()
        return bool(element.in_models) and any(valid_times(element, fields) for fields in runs)

    def is_finished_on(self, grid: Grid) -> bool:
        """Whether the fields are on the grid's own points with no terrain, as an analysis is."""
        return not self._static and all(mesh == grid.geometry for (_, mesh), _ in self._runs)

    def guess(
        self, element: Element, time: datetime, grid: Grid, *, follows_terrain: bool = True
    ) -> Guess:
        """From the best model whose fields can be decoded. Raises `NoBackground`."""
        failures = []
        for model, _, chosen in self._candidates(element, time, grid):
            try:
                place = footprint(model.mesh, grid, *self._ground(model))
                field = Downscaled.of(element, place, chosen.make(place), follows_terrain)
            except InputError as error:
                failures.append(str(error))
                continue
            valid = chosen.fields[0].valid if chosen.off_by else time
            cycle = max((each.cycle for each in chosen.fields if each.cycle), default=None)
            return Guess(
                model.name, cycle, valid, field, (*failures, *if_another_time(valid, time))
            )
        raise NoBackground(failures[0] if failures else self._why_none(element, time, grid))

    def _candidates(
        self, element: Element, time: datetime, grid: Grid
    ) -> list[tuple[Model, datetime | None, Plan]]:
        """Best first: on time, covering most of what any covers, finest, newest."""
        found = [
            (model, cycle, chosen)
            for (model, cycle), fields in self._runs.items()
            if coverage(model.mesh, grid) > 0
            and (chosen := plan(element, time, fields, any_time=self._any_time))
        ]
        widest = max((coverage(model.mesh, grid) for model, *_ in found), default=0)

        def rank(candidate: tuple[Model, datetime | None, Plan]) -> tuple:
            model, cycle, chosen = candidate
            is_narrow = coverage(model.mesh, grid) < widest / 2
            age = time - (cycle or _NO_CYCLE)
            return chosen.off_by, is_narrow, model.mesh.spacing_m, age, model.name

        return sorted(found, key=rank)

    def _why_none(self, element: Element, time: datetime, grid: Grid) -> str:
        having = {run: valid_times(element, fields) for run, fields in self._runs.items()}
        having = {run: times for run, times in having.items() if times}
        near = {t for (model, _), ts in having.items() if coverage(model.mesh, grid) for t in ts}
        if not having:
            cutoff = self._latest_cycle and any(map(self._is_too_late, self._contents[0]))
            return "the model's cycle is later than the run" if cutoff else "the model lacks it"
        if not near:
            return f"the model does not cover grid {grid.name}"
        dated = [each for each in near if each]
        if not dated:
            return "the model's field has no valid time"
        nearest = min(dated, key=lambda each: abs(each - time))
        if element.period_hours:
            return f"the model does not span the {element.period_hours} hours to {iso(time)}"
        return f"the model's nearest field is valid at {iso(nearest)}, not at {iso(time)}"

    def _ground(self, model: Model) -> tuple[ModelField | None, ModelField | None]:
        """Terrain and coast do not change, so those of any time on the same mesh will do."""
        static = {(each.model.mesh, each.variable): each for each in self._static}
        return static.get((model.mesh, "terrain")), static.get((model.mesh, "land"))

    @cached_property
    def _static(self) -> list[ModelField]:
        return [each for each in self._contents[0] if each.variable in ("terrain", "land")]

    @cached_property
    def _runs(self) -> dict[tuple[Model, datetime | None], list[ModelField]]:
        """The fields of each cycle. Under no cycle stand those of all, newest first, so that
        analyses can be interpolated too."""
        runs: dict[tuple[Model, datetime | None], list[ModelField]] = {}
        fields = sorted(self._contents[0], key=lambda each: each.cycle or _NO_CYCLE, reverse=True)
        for each in filterfalse(self._is_too_late, fields):
            for cycle in {each.cycle, None}:
                runs.setdefault((each.model, cycle), []).append(each)
        return runs

    def _is_too_late(self, field: ModelField) -> bool:
        return bool(self._latest_cycle and field.cycle and field.cycle > self._latest_cycle)

    @cached_property
    def _contents(self) -> tuple[list[ModelField], list[str]]:
        found = [*map(_inventory, self._sources)]
        fields = [each for listed, _ in found for each in listed]
        return fields, [problem for _, problem in found if problem]


def _as_path_or_dataset(source: ModelSource) -> Path | xr.Dataset:
    if isinstance(source, xr.DataArray):
        return source.to_dataset(name=source.name or "unnamed")
    return source if isinstance(source, xr.Dataset) else Path(source)


def _is_published_grid(source: Path | xr.Dataset) -> bool:
    """NDFD's files and ours are made from the very stations that would judge them."""
    return isinstance(source, Path) and source.match("ds.*.bin")


def _inventory(source: Path | xr.Dataset) -> tuple[list[ModelField], str]:
    """What can be read of a source, and what is wrong with the rest."""
    if isinstance(source, xr.Dataset):
        return _until_damaged(dataset_fields(source))
    try:
        status = source.stat()
        return _inventory_of_file(source.absolute(), status.st_mtime_ns, status.st_size)
    except OSError as error:
        return [], f"{source}: {error.strerror}"


@lru_cache(maxsize=_FILES_KEPT)
def _inventory_of_file(path: Path, *_version: int) -> tuple[list[ModelField], str]:
    return _until_damaged(netcdf_fields(path) if is_netcdf(path) else grib_fields(path))


def _until_damaged(fields: Iterable[ModelField]) -> tuple[list[ModelField], str]:
    sound: list[ModelField] = []
    try:
        sound.extend(fields)
    except InputError as error:
        return sound, str(error)
    return sound, ""


def if_another_time(valid: datetime | None, time: datetime) -> tuple[str, ...]:
    """A warning, if a first guess is too far from the reports' time."""
    if valid is None or abs(valid - time) <= NEAR:
        return ()
    return (f"The first guess is valid at {iso(valid)}, not at {iso(time)}.",)
