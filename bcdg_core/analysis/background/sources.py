"""The forecasts in the model files at hand, and the one that best gives an element at a time."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.analysis.background.downscaling import Downscaled
from bcdg_core.analysis.background.footprint import coverage, footprint
from bcdg_core.analysis.background.recipes import Plan, plan, valid_times
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.times import iso
from bcdg_core.base.units import unit_label
from bcdg_core.grids import Grid
from bcdg_core.io.model import ModelFiles
from bcdg_core.io.model import ModelSource as ModelSource
from bcdg_core.io.model.variables import Model, ModelField

_NO_CYCLE = datetime.min.replace(tzinfo=UTC)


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


@dataclass(frozen=True)
class Forecast:
    """One cycle of a model. Under no cycle stand the fields of all, newest first, so that analyses
    can be interpolated too."""

    model: Model
    cycle: datetime | None
    fields: list[ModelField]
    terrain: ModelField | None
    land: ModelField | None

    def valid_times(self, element: Element) -> list[datetime]:
        """Those of what the element is made from. A period needs fields that span it."""
        return valid_times(element, self.fields)

    def guess(
        self, element: Element, time: datetime, grid: Grid, *, follows_terrain: bool = True
    ) -> Guess | None:
        """None if it lacks the element then. Raises `InputError` if its fields are unsound."""
        chosen = plan(element, time, self.fields)
        if chosen is None:
            return None
        place = footprint(self.model.mesh, grid, self.terrain, self.land)
        values = chosen.make(place)
        _check(values, element, chosen)
        field = Downscaled.of(element, place, values, follows_terrain)
        cycle = max((each.cycle for each in chosen.fields if each.cycle), default=self.cycle)
        return Guess(self.model.name, cycle, time + chosen.off_by, field)


@dataclass(eq=False, kw_only=True)
class Background(ModelFiles):
    """Model files as the background of analyses. One that `is_required` may not be done without."""

    is_required: bool = False

    @cached_property
    def forecasts(self) -> list[Forecast]:
        runs: dict[tuple[Model, datetime | None], list[ModelField]] = {}
        for each in sorted(self.usable, key=lambda each: each.cycle or _NO_CYCLE, reverse=True):
            for cycle in {each.cycle, None} if each.at_surface else ():
                runs.setdefault((each.model, cycle), []).append(each)
        # Terrain and coast do not change, so those of any time on the same mesh will do.
        terrain, land = (
            {each.model.mesh: each for each in self.listed if each.at_surface == name}
            for name in ("terrain", "land")
        )
        return [
            Forecast(model, cycle, fields, terrain.get(model.mesh), land.get(model.mesh))
            for (model, cycle), fields in runs.items()
        ]

    def forecasts_after(self, time: datetime, grid: Grid) -> list[Forecast]:
        """The cycles over the grid that began by a time and go on after it, best first: covering
        most of what any covers, newest, finest. A file that names no cycle begins with its first
        step, or at that time."""
        found = []
        for each in self.forecasts:
            own = [f for f in each.fields if f.cycle == each.cycle]
            times = [f.valid for f in own if f.valid]
            if times and max(times) > time and coverage(each.model.mesh, grid):
                found.append(replace(each, cycle=each.cycle or min(time, *times), fields=own))
        found = [each for each in found if each.cycle and each.cycle <= time]
        narrow = _narrow(found, grid)
        return sorted(
            found,
            key=lambda f: (f.model in narrow, time - (f.cycle or time), f.model.mesh.spacing_m),
        )

    def holds(self, element: Element) -> bool:
        """Whether some model has the element, at whatever time and place."""
        return any(each.valid_times(element) for each in self.forecasts)

    def guess(
        self, element: Element, time: datetime, grid: Grid, *, follows_terrain: bool = True
    ) -> Guess:
        """From the best forecast whose fields are sound. Raises `NoBackground`."""
        failures: list[str] = []
        for forecast in self._candidates(element, time, grid):
            try:
                if found := forecast.guess(element, time, grid, follows_terrain=follows_terrain):
                    return replace(found, notes=tuple(dict.fromkeys(failures)))
            except InputError as error:
                failures.append(str(error))
        raise NoBackground(failures[0] if failures else self._why_none(element, time, grid))

    def _candidates(self, element: Element, time: datetime, grid: Grid) -> list[Forecast]:
        """Best first: on time, covering most of what any covers, finest, newest."""
        over = (each for each in self.forecasts if coverage(each.model.mesh, grid))
        plans = [(each, made) for each in over if (made := plan(element, time, each.fields))]
        narrow = _narrow([each for each, _ in plans], grid)

        def rank(candidate: tuple[Forecast, Plan]) -> tuple:
            each, made = candidate
            age, is_narrow = time - (each.cycle or _NO_CYCLE), each.model in narrow
            return abs(made.off_by), is_narrow, each.model.mesh.spacing_m, age, each.model.name

        return [each for each, _ in sorted(plans, key=rank)]

    def _why_none(self, element: Element, time: datetime, grid: Grid) -> str:
        having = [each for each in self.forecasts if each.valid_times(element)]
        near = [t for f in having if coverage(f.model.mesh, grid) for t in f.valid_times(element)]
        if near and element.period_hours:
            return f"the model does not span the {element.period_hours} hours to {iso(time)}"
        if near:
            nearest = min(near, key=lambda each: abs(each - time))
            return f"the model's nearest field is valid at {iso(nearest)}, not at {iso(time)}"
        if having:
            return f"the model does not cover grid {grid.name}"
        if finished := next((each for each in self.listed if each.is_from_stations), None):
            return f"{finished.source} was gridded from stations, and is no model"
        if len(self.usable) < len(self.listed):
            return "the model's cycle is later than the run"
        if any(each.valid is None and each.at_surface == element.in_models for each in self.usable):
            return "the model's field has no valid time"
        return "the model lacks it"


def _narrow(forecasts: list[Forecast], grid: Grid) -> set[Model]:
    """The models that cover less than half of what another does."""
    covered = {each.model: coverage(each.model.mesh, grid) for each in forecasts}
    return {model for model, share in covered.items() if share < max(covered.values()) / 2}


def _check(values: NDArray, element: Element, chosen: Plan) -> None:
    """A fill value is a gap. Values that are mostly impossible, and differ, have another unit."""
    what = f"{chosen.fields[0].source}: its {element.title.lower()}"
    if np.isnan(values).all():
        raise InputError(f"{what} is missing all over the grid")
    some = values.ravel()[:: values.size // 10_000 + 1]
    some = some[np.isfinite(some) & (some != 0)]
    low, high = element.limits
    wrong = some[(some < low - 1) | (some > high + 1)]
    is_wrong = len(wrong) > len(some) / 2 and (len(wrong) == len(some) or np.ptp(wrong) > 0)
    if is_wrong and not element.categories:  # a ceiling or a view may be unlimited
        usual = f"{np.median(wrong):,.0f} {unit_label(element.unit)}"
        raise InputError(f"{what} comes to {usual}, which is impossible; check its unit")
