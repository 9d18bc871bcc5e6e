"""One field, asked for from Python or the command line rather than by a flow."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import TypeAdapter, ValidationError

from bcdg_core.analysis import Analysis
from bcdg_core.analysis.finishing import finish
from bcdg_core.analysis.result import on_grid
from bcdg_core.analysis.uncertainty import equations_for
from bcdg_core.base.derived import FORMULAS
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.errors import InputError, TooFewReports
from bcdg_core.base.progress import tracked
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.own_elements import OwnElement, OwnName, name_for
from bcdg_core.base.settings.section import first_problem, merged
from bcdg_core.base.times import iso
from bcdg_core.base.units import UnitSystem, unit_in
from bcdg_core.chain import Chain
from bcdg_core.grids import Grid
from bcdg_core.io.readers.quantities import squeezed
from bcdg_core.products.single import ReportPool
from bcdg_core.quality.calibration import ProviderRecord
from bcdg_core.quality.history import uses_history

if TYPE_CHECKING:
    from bcdg_core.analysis.background import ModelSource
    from bcdg_core.analysis.background.first_guess import FirstGuess

_PROVIDERS_NAMED = 5


class Request:
    """One element with all its options, which are checked before any report is looked at."""

    def __init__(
        self,
        element: str,
        grid: Grid,
        settings: Settings,
        *,
        elevation: bool = True,
        error: bool = False,
        first_guess: "FirstGuess | None" = None,
        units: UnitSystem = "us",
    ) -> None:
        self.element, settings = with_element(element, settings)
        self.grid, self.settings = grid, settings
        for name in sorted(settings.analysis.keys() - {*ELEMENTS, *settings.own_elements}):
            warnings.warn(f"[analysis.{name}] names no element, and has no effect", stacklevel=1)
        sources = [settings.element(name) for name in self.element.sources]
        self._error, self._units = error, units
        self._models: list[Path] = []
        self.unit = unit_in(units, self.element.unit)  # of all that the request gives
        if not elevation:
            flat = {source.name: {"vce": "none"} for source in sources}
            settings = settings.model_copy(update={"analysis": merged(settings.analysis, flat)})
        self.chains = {
            source.name: Chain.of(source, grid, settings, first_guess=first_guess)
            for source in sources
        }
        if error:
            equations_for(self.element, settings.uncertainty)
        if first_guess is not None and self.element.made_from:
            raise InputError(f"{self.element.name} is derived, so it takes no first guess")

    def use_models(self, sources: "Sequence[ModelSource]", *, required: bool = False) -> list[str]:
        """Take the background from these. Returns what is wrong with any of the files."""
        if not sources:
            return []
        from bcdg_core.analysis.background import Background  # brings in ecCodes

        background = Background(sources, is_required=required)
        self._models = [Path(each) for each in sources if isinstance(each, str | PathLike)]
        self.chains = {n: replace(chain, background=background) for n, chain in self.chains.items()}
        return background.problems

    def chain(self) -> Chain:
        """The chain of an element that is analysed itself, and so can be tested at stations."""
        if made_from := ", ".join(self.element.made_from):
            raise InputError(f"{self.element.name} is derived; choose one of {made_from}")
        return self.chains[self.element.name]

    def analyze(self, reports: pd.DataFrame, time: datetime | None) -> Analysis:
        """`reports` is a reports table, and `.stations` has a row for each of its rows."""
        element, grid = self.element, self.grid
        pool = ReportPool(reports, element, self.settings.prepare)
        selection = pool.at(time, grid)
        points, history = selection.points, None
        if uses_history(self.settings):
            history = pool.history(selection, grid, self._models)
        parts: dict[str, Analysis] = {}
        for chain in sorted(self.chains.values(), key=lambda each: bool(each.element.follows)):
            leader = parts.get(chain.element.follows or "")
            chain = self.chains[chain.element.name] = replace(chain, history=history)
            parts[chain.element.name] = chain.analyze(points, leader=leader and leader.stations)
        analysis = parts.get(element.name) or _derived(element, parts, grid, selection.time)
        if selection.cycle is not None:
            cycle = selection.cycle.tz_convert(None).as_unit("ns")
            analysis = replace(analysis, field=analysis.field.assign_coords(cycle=cycle))
        if self._error:
            errors = self.chain().cross_validate(points, analysis)
            analysis = replace(analysis, error=self.chain().expected_error(analysis, errors))
        stations = selection.account(analysis.stations, reports)
        analysis = replace(
            analysis, stations=stations, notes=(*analysis.notes, *_summary(analysis.networks))
        )
        return on_grid(analysis, grid, self._units)

    def over_times(
        self,
        work: Callable[[pd.DataFrame], pd.DataFrame],
        reports: pd.DataFrame,
        time: datetime | None,
        every: int = 1,
    ) -> tuple[pd.DataFrame, list[str]]:
        """The rows that `work` makes from each time's points, with their `time`, and remarks."""
        pool = ReportPool(reports, self.element, self.settings.prepare)
        times = [time] if time else pool.times()[::every]
        parts, remarks = [], []
        for valid in tracked(times, f"Analysing {self.element.name}"):
            try:
                parts.append(work(pool.at(valid, self.grid).points).assign(time=valid))
                remarks += self.chain().background_notes
            except TooFewReports as error:
                if not parts and valid == times[-1]:
                    raise
                remarks.append(f"skipped {iso(valid)}: {error}")
        return pd.concat(parts, ignore_index=True), list(dict.fromkeys(remarks))


def _summary(networks: Sequence[ProviderRecord]) -> list[str]:
    """What was set aside, and what was done with the largest of the other providers."""
    sound = sorted((each for each in networks if not each.set_aside), key=lambda p: -p.stations)
    return [
        *(str(each) for each in networks if each.set_aside),
        *map(str, sound[:_PROVIDERS_NAMED]),
    ]


def with_element(
    name: str, settings: Settings, traits: Mapping[str, Any] | None = None
) -> tuple[Element, Settings]:
    """The element that a user names, and settings under which it can be read and looked up.

    A name that is no element's is taken for a column's, with these `traits` of `[elements.NAME]`.
    """
    rows = (*ELEMENTS.values(), *settings.own)
    known = {key.lower(): row for row in rows for key in (row.name, row.column)}
    if element := known.get(name.strip().lower()) or known.get(name_for(name).lower()):
        return element, settings
    if len(names := name.replace(",", " ").split()) > 1 and known.keys() >= set(names):
        raise InputError(f"name one element, not {name!r}; `bcdg hourly --elements` makes several")
    own = name_for(name)
    try:
        TypeAdapter(OwnName).validate_python(own)
        table = OwnElement.model_validate({"title": name.strip()[:200], **(traits or {})})
    except ValidationError as error:
        raise InputError(f"element {name!r}: {first_problem(error)}") from None
    reading = settings.reading
    renamed = {} if squeezed(name) == squeezed(own) else {name: own}
    columns = {"columns": renamed | reading.columns, "extra_columns": (own,)}
    changes = {
        "own_elements": settings.own_elements | {own: table},
        "reading": reading.model_copy(update=columns),
    }
    return table.row(own), settings.model_copy(update=changes)


def _derived(element: Element, parts: dict[str, Analysis], grid: Grid, time: datetime) -> Analysis:
    """An element made from others. A report counts as used if all their analyses used it."""
    raw = {name: part.field.to_numpy() for name, part in parts.items()}
    finished = finish(element, time, grid, lambda name, _: raw.get(name))
    assert finished is not None
    first, *others = (part.stations for part in parts.values())
    stations = first.drop(columns=["vce", "adjustment", "detail"])
    for other in others:
        stations = stations[stations.index.isin(other.index)]
        stations["reason"] = stations["reason"].where(~stations["used"], other["reason"])
        stations["used"] &= other["used"][stations.index]
    formula, names = FORMULAS[element.name], element.made_from
    for column in ("value", "analysis"):
        arguments = (parts[name].stations[column][stations.index].to_numpy() for name in names)
        stations[column] = element.clip(formula(*arguments))
    notes = tuple(dict.fromkeys(note for part in parts.values() for note in part.notes))
    field = grid.field(finished.values, element, time)
    return Analysis(field=field, stations=stations, notes=notes)
