"""One element at one time: from a table of points to a field."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, replace
from datetime import datetime
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.analysis import cloud, own, vote
from bcdg_core.analysis.lattice import LayerAnalysis
from bcdg_core.analysis.lattice.extremes import Patches, local_extremes
from bcdg_core.analysis.lattice.layer import as_increments
from bcdg_core.analysis.layers import Layer, Verdicts, divide
from bcdg_core.analysis.orography import Orography
from bcdg_core.analysis.preset import AnalysisSettings
from bcdg_core.analysis.pressure import StandardAtmosphere, standard_share, trusting_cyclones
from bcdg_core.analysis.published import cressman, smooth
from bcdg_core.analysis.reach import blank_unreached, fill_islands, is_reached
from bcdg_core.analysis.result import Analysis, station_table
from bcdg_core.analysis.scales import to_analysis_scale, to_element_scale
from bcdg_core.analysis.stations import Sites, Stations, locate, sites_on
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError, TooFewReports
from bcdg_core.grids import LAND, Grid
from bcdg_core.grids.sampling import Stencils


def analyze_points(
    points: pd.DataFrame,
    element: Element,
    grid: Grid,
    settings: AnalysisSettings,
    *,
    first_guess: xr.DataArray | NDArray | None = None,
    checks: "Checks | None" = None,
) -> Analysis:
    """Analyse the rows that have a value of the element. They are all valid at one time."""
    points = _with_values(points, element)
    work = _Work.of(points, element, grid, settings, first_guess, checks)
    values, stations = work.field(), work.stations
    analysis = work.at_sites(stations, values.take)
    table = station_table(points, element, stations, analysis, work.verdicts, work.gross_error)
    return Analysis(grid.field(values, element, _valid_time(points)), table, tuple(work.notes))


def predict_points(
    points: pd.DataFrame,
    places: pd.DataFrame,
    element: Element,
    grid: Grid,
    settings: AnalysisSettings,
    *,
    first_guess: xr.DataArray | NDArray | None = None,
    checks: "Checks | None" = None,
) -> NDArray[np.float64]:
    """What the analysis of `points` gives at the rows of `places`; NaN where it has no value."""
    return predict_and_judge(
        points, places, element, grid, settings, first_guess=first_guess, checks=checks
    )[0]


def predict_and_judge(
    points: pd.DataFrame,
    places: pd.DataFrame,
    element: Element,
    grid: Grid,
    settings: AnalysisSettings,
    *,
    first_guess: xr.DataArray | NDArray | None = None,
    checks: "Checks | None" = None,
) -> tuple[NDArray[np.float64], pd.DataFrame]:
    """What `predict_points` gives, and whether each point with a value was `used`, and `local`."""
    points = _with_values(points, element)
    work = _Work.of(points, element, grid, settings, first_guess, checks)
    predicted = work.at_sites(sites_on(grid, places, settings.shoreline_km), work.at)
    verdicts = {"used": work.verdicts.reasons == "", "local": work.verdicts.local}
    return predicted, pd.DataFrame(verdicts, points.index, copy=False)


def predict_withheld(
    points: pd.DataFrame,
    groups: Iterable[NDArray[np.bool_]],
    element: Element,
    grid: Grid,
    settings: AnalysisSettings,
    *,
    first_guess: xr.DataArray | NDArray | None = None,
    checks: "Checks | None" = None,
    judged: pd.DataFrame | None = None,
) -> Iterator[NDArray[np.float64]]:
    """For each group of the points, what `predict_points` gives there from the others.

    With the stations of an analysis of all, as it `judged` them, the buddy check is not repeated.
    """
    stations, reasons = locate(points, element, grid, settings.shoreline_km)
    if judged is not None and settings.method == "lattice":
        rows = judged.index.get_indexer(points.index)
        reasons = judged["reason"].to_numpy(object)[rows]
        stations = replace(stations, local=judged["local"].to_numpy()[rows])
        unchecked = settings.lattice.model_copy(update={"limit": None})
        settings = settings.model_copy(update={"lattice": unchecked})
    for group in groups:
        others = ~group & ~np.isnan(stations.value)
        try:
            work = _Work(
                stations[others], reasons[others], element, grid, settings, first_guess, checks
            )
            yield work.at_sites(stations[group], work.at)
        except TooFewReports:
            yield np.full(group.sum(), np.nan)


def unused_points(
    points: pd.DataFrame, element: Element, grid: Grid, settings: AnalysisSettings, checks: "Checks"
) -> pd.Index:
    """The points with a value that `analyze_points` would not use."""
    points = _with_values(points, element)
    work = _Work.of(points, element, grid, settings, None, checks)
    work.judge()
    return points.index[work.verdicts.reasons != ""]


def _with_values(points: pd.DataFrame, element: Element) -> pd.DataFrame:
    if element.column not in points or not (present := points[element.column].notna()).any():
        raise TooFewReports(f"no report has {element.name} (column {element.column})")
    return points if present.all() else points[present]


class Checks(NamedTuple):
    """What quality control hands down: for a layer, for an extreme, and for a published pass."""

    layer: Callable[..., Verdicts]
    vouches: Callable[..., NDArray]
    in_pass: cressman.PassCheck


class _Task(NamedTuple):
    element: Element
    grid: Grid
    settings: AnalysisSettings
    guess: NDArray | None
    checks: Checks | None


class _Method:
    """One layer's analysis. After `fit`, it fills a `field`, or gives values `at` gridpoints."""

    def __init__(self, task: _Task, layer: Layer) -> None:
        self.task, self.layer = task, layer

    def fit(self, stations: Stations, land: "_Method | None", across: Stations) -> Verdicts:
        self.stations = stations
        return Verdicts.accepting(len(stations))

    def field(self, values: NDArray) -> None:
        raise NotImplementedError

    def at(self, gridpoints: NDArray) -> NDArray:
        values = np.full(self.layer.mask.shape, np.nan, np.float32)
        self.field(values)
        return values.take(gridpoints)


class _Lattices(_Method):
    def fit(self, stations: Stations, land: _Method | None, across: Stations) -> Verdicts:
        _, grid, settings, guess, checks = self.task
        verdicts = replace(Verdicts.accepting(len(stations)), local=stations.local.copy())
        increments, options = as_increments(stations, self.layer, grid, settings, guess)
        if checks and options.limit:
            verdicts = checks.layer(increments, grid, options, across if guess is None else None)
        used = verdicts.reasons == ""
        stations = replace(stations, local=verdicts.local)[used]
        ashore = land.analysis if isinstance(land, _Lattices) else None
        self.analysis: LayerAnalysis = LayerAnalysis.of(
            stations, self.layer, grid, settings, guess=guess, land=ashore
        )
        verdicts.vce[used], self.patches = self.analysis.vce, Patches.none()
        if checks and (options.extremes != "unknown" or stations.local.any()):
            how = self.analysis.terms, self.analysis.residual, grid, options, checks.vouches
            self.patches = local_extremes(self.analysis.used, *how)
        return verdicts

    def field(self, values: NDArray) -> None:
        self.analysis.field(values)
        within = self.layer.mask.take(self.patches.gridpoints)
        values.reshape(-1)[self.patches.gridpoints[within]] += self.patches.amounts[within]

    def at(self, gridpoints: NDArray) -> NDArray:
        return self.analysis.at(gridpoints) + self.patches.at(gridpoints)


class _Cressman(_Method):
    def fit(self, stations: Stations, land: _Method | None, across: Stations) -> Verdicts:
        _, grid, settings, guess, checks = self.task
        self.values = np.full(grid.geometry.shape, np.nan, np.float32)
        check = checks.in_pass if checks else None
        return cressman.analyze_layer(
            self.values, stations, self.layer, grid, settings, guess, check
        )

    def field(self, values: NDArray) -> None:
        np.copyto(values, self.values, where=self.layer.mask)


class _Vote(_Method):
    def field(self, values: NDArray) -> None:
        vote.analyze_layer(values, self.stations, self.layer, self.task.grid, self.task.element)


class _Cloud(_Method):
    def field(self, values: NDArray, wanted: NDArray | bool = True) -> None:
        element, grid, settings, guess, _ = self.task
        mask = self.layer.mask & grid.in_domain & wanted
        cloud.analyze(values, mask, self.stations, element, grid, settings, guess)

    def at(self, gridpoints: NDArray) -> NDArray:
        wanted = np.zeros(self.layer.mask.shape, bool)
        wanted.put(gridpoints, True)
        values = np.full(wanted.shape, np.nan, np.float32)
        self.field(values, wanted)
        return values.take(gridpoints)


_METHODS = {"lattice": _Lattices, "cressman": _Cressman, "vote": _Vote, "cloud": _Cloud}


class _Work:
    """One analysis. Asking for its `field`, or its values `at` some gridpoints, makes it."""

    def __init__(
        self,
        stations: Stations,
        reasons: NDArray,
        element: Element,
        grid: Grid,
        settings: AnalysisSettings,
        first_guess: xr.DataArray | NDArray | None,
        checks: "Checks | None",
    ) -> None:
        self.stations = stations
        self.verdicts = replace(Verdicts.accepting(len(stations)), reasons=reasons)
        self._order = _usable_in_order(self.stations, reasons, element)
        if element.own and settings.method != "vote":
            reasons[self._order], self.stations.local[self._order] = own.check(
                self.stations[self._order]
            )
            self._order = self._order[reasons[self._order] == ""]
            settings = own.with_scales(settings, self.stations[self._order], element.orographic)
        self.element, self.grid, self.settings = element, grid, settings
        usable = self.stations[self._order]
        self._guess = _guess_values(first_guess, grid, settings)
        self._terrain = self._terrain_factor(usable)
        if self._guess is not None and isinstance(self._terrain, StandardAtmosphere):
            self._guess = self._guess / standard_share(grid.terrain)
        self._reduced = self._terrain.reduce(usable) if self._terrain else usable.value
        self._usable = replace(usable, value=to_analysis_scale(self._reduced, settings))
        if element.barometric:
            self._usable = trusting_cyclones(self._usable)
        self._layers, self.notes = divide(self._usable, grid, settings)
        self._judged = np.zeros(len(stations), bool)
        self.gross_error = np.zeros(len(stations))
        self._task = _Task(element, grid, settings, self._guess, checks)

    @classmethod
    def of(
        cls,
        points: pd.DataFrame,
        element: Element,
        grid: Grid,
        settings: AnalysisSettings,
        first_guess: xr.DataArray | NDArray | None,
        checks: "Checks | None",
    ) -> Self:
        located = locate(points, element, grid, settings.shoreline_km)
        return cls(*located, element, grid, settings, first_guess, checks)

    def judge(self) -> None:
        """Only reach the verdicts."""
        list(self._fits())

    def field(self) -> NDArray[np.float32]:
        grid, settings = self.grid, self.settings
        values = np.full(grid.geometry.shape, np.nan, np.float32)
        for layer, fitted, used in self._fits():
            fitted.field(values)
            blank_unreached(values, grid, layer, used.x, used.y)

        used = self.stations[_require_some(self.verdicts.reasons, self.element)]
        fill_islands(values, grid, settings)
        values = smooth(values, grid, used, settings.smoothing)
        self._restore(values, None)
        return values

    def at_sites(self, sites: Sites, values_at: Callable[[NDArray], NDArray]) -> NDArray:
        """The analysis at places, given a way to get it at gridpoints by their flat indices."""
        stencils = Stencils.at(self.grid, sites.x, sites.y, sites.surface)
        values = values_at(stencils.gridpoints)
        if self.element.hydrostatic:  # a few metres of height outweigh any error
            shares = standard_share(self.grid.terrain.take(stencils.gridpoints))
            return stencils.read(values / shares) * standard_share(sites.height)
        return stencils.read(values)

    def at(self, gridpoints: NDArray) -> NDArray[np.float32]:
        """By flat indices. This needs no grid unless it is smoothed, but fills no remote island."""
        grid = self.grid
        if self.settings.smoothing.is_used:
            return self.field().take(gridpoints)
        values = np.full(gridpoints.shape, np.nan, np.float32)
        for layer, fitted, used in self._fits():
            within = layer.mask.take(gridpoints) & grid.in_domain.take(gridpoints)
            reached = is_reached(gridpoints[within], grid, layer, used.x, used.y)
            values[within] = np.where(reached, fitted.at(gridpoints[within]), np.nan)
        self._restore(values, gridpoints)
        return values

    def _terrain_factor(self, usable: Stations) -> Orography | StandardAtmosphere | None:
        """What multiplies the element with the terrain, and is taken out before the analysis."""
        if self.element.hydrostatic:
            return StandardAtmosphere(self.grid)
        # A first guess of precipitation has the terrain's effect in it already.
        orography = self.settings.orography if self._guess is None else None
        if orography is None or self.settings.vce == "none" or not usable.value.any():
            return None
        odds = self.element.unit == "percent" and not self.element.own
        return Orography.fit(usable, self.grid, orography, odds)

    def _restore(self, values: NDArray, gridpoints: NDArray | None) -> None:
        """From the analysis's scale to the element's, in place."""
        element, settings = self.element, self.settings
        reduced = self._reduced[_require_some(self.verdicts.reasons, element)[self._order]]
        if self._terrain:
            to_element_scale(values, reduced, element, settings.model_copy(update={"trace": 0}))
            self._terrain.restore(values, gridpoints)
            settings = AnalysisSettings(trace=settings.trace)
        to_element_scale(values, reduced, element, settings)

    def _members(self, layer: Layer) -> NDArray:
        return layer.members[self.verdicts.reasons[self._order[layer.members]] == ""]

    def _stations_of(self, layer: Layer, members: NDArray) -> Stations:
        stations, rows = self._usable[members], self._order[members]
        local = stations.local | self.verdicts.local[rows]
        stations = replace(stations, local=local, cleared=self._judged[rows])
        return layer.felt(stations, self.settings.marine_gap_km / self.grid.spacing_km)

    def _fits(self) -> Iterator[tuple[Layer, "_Method", Stations]]:
        """Each layer with its fit and the stations that it used, land first."""
        land = None
        for layer in self._layers:
            if len(members := self._members(layer)):
                across = (self._usable.water != LAND) & (self.verdicts.reasons[self._order] == "")
                across[layer.members] = False
                fitted = _METHODS[self.settings.method](self._task, layer)
                verdicts = fitted.fit(self._stations_of(layer, members), land, self._usable[across])
                land = fitted if layer.is_land else land
                yield layer, fitted, self._record(layer, members, verdicts)

    def _record(self, layer: Layer, members: NDArray, verdicts: Verdicts) -> Stations:
        """Keep a layer's verdicts, and return the stations that it used.

        Land comes first, and its verdict on a shoreline station holds for the water too.
        """
        stations, rows = self._usable[members], self._order[members]
        new = ~self._judged[rows] & ~layer.across_the_coast(stations)
        self._judged[rows[new]] = True
        self.gross_error[rows[new]] = verdicts.reasons[new] != ""
        for finding in fields(verdicts):
            getattr(self.verdicts, finding.name)[rows[new]] = getattr(verdicts, finding.name)[new]
        return stations[verdicts.reasons == ""]


def _usable_in_order(stations: Stations, reasons: NDArray, element: Element) -> NDArray:
    """Indices of the usable stations, in an order that the table's own cannot change."""
    usable = np.flatnonzero(_require_some(reasons, element))
    keys = np.stack([-stations.weight, stations.height, stations.value, stations.x, stations.y])
    order = usable[np.argsort(stations.y[usable])]
    tied = np.diff(stations.y[order]) == 0
    tied = np.append(tied, False) | np.append(False, tied)
    order[tied] = order[tied][np.lexsort(keys[:, order[tied]])]

    repeats = np.append(False, (np.diff(keys[1:, order]) == 0).all(axis=0))
    reasons[order[repeats]] = "repeats another report at the same place"
    return order[~repeats]


def _require_some(reasons: NDArray, element: Element) -> NDArray:
    usable = reasons == ""
    if not len(usable):
        raise TooFewReports(f"no report has {element.name}")
    if not usable.any():
        commonest = pd.Series(reasons).mode()[0]
        raise TooFewReports(f"no report of {element.name} is usable ({len(reasons)}: {commonest})")
    return usable


def _guess_values(
    first_guess: xr.DataArray | NDArray | None, grid: Grid, settings: AnalysisSettings
) -> NDArray | None:
    if first_guess is None:
        return None
    if settings.method == "vote":
        raise InputError("an element that comes in categories takes no first guess")
    guess = np.asarray(first_guess, np.float32)
    if guess.ndim and guess.shape != grid.geometry.shape:
        raise InputError(f"the first guess is {guess.shape}, but the grid {grid.geometry.shape}")
    guess = np.broadcast_to(guess, grid.geometry.shape)
    known = np.isfinite(guess)
    if not known.any():
        raise InputError("the first guess has no values")
    if settings.method == "cloud":  # where it is missing it has no vote
        return guess
    filled = np.where(known, guess, guess[known].mean())
    return to_analysis_scale(filled, settings).astype(np.float32)


def _valid_time(points: pd.DataFrame) -> datetime | None:
    time = points["time"].max() if "time" in points else None
    return None if pd.isna(time) else time
