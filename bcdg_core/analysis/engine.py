"""One element at one time: from accepted stations to a field, or to its values at some places."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis import cloud, vote
from bcdg_core.analysis.lattice import LayerAnalysis
from bcdg_core.analysis.lattice.extremes import local_detail
from bcdg_core.analysis.layers import Layer, divide
from bcdg_core.analysis.orography import Orography
from bcdg_core.analysis.own import with_scales
from bcdg_core.analysis.preset import AnalysisSettings
from bcdg_core.analysis.pressure import StandardAtmosphere
from bcdg_core.analysis.published import cressman, smooth
from bcdg_core.analysis.reach import blank_unreached, fill_islands, is_reached
from bcdg_core.analysis.scales import to_analysis_scale, to_element_scale
from bcdg_core.analysis.stations import Sites, Stations
from bcdg_core.base.derived import standard_share
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError, TooFewReports
from bcdg_core.grids import Grid
from bcdg_core.grids.sampling import Stencils

_FAINT = 0.002


class Gridder:
    """One analysis. Asking for its `field`, or for its values `at` some places, makes it.

    It takes every station that it is given. Only the published passes go on to reject reports, by
    the `check` that is handed to them, and leave their verdicts in `rejections`.
    """

    def __init__(
        self,
        stations: Stations,
        element: Element,
        grid: Grid,
        settings: AnalysisSettings,
        first_guess: NDArray | None = None,
        check: cressman.PassCheck | None = None,
    ) -> None:
        if element.own and settings.method != "vote":
            settings = with_scales(settings, stations, element.orographic)
        self.stations, self.element, self.grid, self.settings = stations, element, grid, settings
        self.guess, self.check = _guess_values(first_guess, element, grid, settings), check
        self.rejections, self.vce = np.full(len(stations), None), np.zeros(len(stations))
        self._terrain = self._terrain_factor()
        self._reduced = self._terrain.reduce(stations) if self._terrain else stations.value
        self._scaled = replace(stations, value=to_analysis_scale(self._reduced, settings))
        self._layers = divide(self._scaled, grid, settings)

    def field(self) -> NDArray[np.float32]:
        grid, settings = self.grid, self.settings
        values = np.full(grid.geometry.shape, np.nan, np.float32)
        for fitted in self._fits(self._layers):
            fitted.field(values)
            blank_unreached(values, grid, fitted.layer, fitted.used.x, fitted.used.y)
        fill_islands(values, grid, settings)
        values = smooth(values, grid, self.stations[self._kept()], settings.smoothing)
        self._restore(values, None)
        return values

    def at(self, sites: Sites, field: NDArray | None = None) -> NDArray[np.float64]:
        """From the `field`, if it is at hand. Otherwise no remote island has a value."""
        stencils = Stencils.at(self.grid, sites.x, sites.y, sites.surface)
        if field is None and self.settings.smoothing.is_used:
            field = self.field()
        gridpoints = stencils.gridpoints
        values = self._at_gridpoints(gridpoints) if field is None else field.take(gridpoints)
        if self.element.hydrostatic:  # a few metres of height outweigh any error
            shares = standard_share(self.grid.terrain.take(gridpoints))
            return stencils.read(values / shares) * standard_share(sites.height)
        return stencils.read(values)

    def _at_gridpoints(self, gridpoints: NDArray) -> NDArray[np.float32]:
        grid, values = self.grid, np.full(gridpoints.shape, np.nan, np.float32)
        wanted = [each for each in self._layers if each.is_land or each.mask.take(gridpoints).any()]
        for fitted in self._fits(wanted):
            layer, used = fitted.layer, fitted.used
            within = layer.mask.take(gridpoints) & grid.in_domain.take(gridpoints)
            reached = is_reached(gridpoints[within], grid, layer, used.x, used.y)
            values[within] = np.where(reached, fitted.at(gridpoints[within]), np.nan)
        self._restore(values, gridpoints)
        return values

    def _fits(self, layers: list[Layer]) -> Iterator["_Method"]:
        """Land comes first, and what it finds of a shoreline station holds for the water too."""
        land, seen = None, np.zeros(len(self.stations), bool)
        self.rejections[:] = None
        for layer in layers:
            rows = layer.members[~self.rejections[layer.members].astype(bool)]
            if len(rows):
                gap = self.settings.marine_gap_km / self.grid.spacing_km
                stations = layer.felt(self._scaled[rows], gap)
                fitted = _METHODS[self.settings.method](self, layer, stations)
                fitted.fit(land)
                new = ~seen[rows] & ~layer.across_the_coast(stations)
                seen[rows[new]], self.vce[rows[new]] = True, fitted.vce[new]
                self.rejections[rows[new]] = fitted.rejections[new]
                land = fitted if layer.is_land else land
                yield fitted

    def _kept(self) -> NDArray[np.bool_]:
        if (rejected := self.rejections.astype(bool)).all():
            raise TooFewReports(f"no report of {self.element.name} passes the check")
        return ~rejected

    def _terrain_factor(self) -> Orography | StandardAtmosphere | None:
        """What multiplies the element with the terrain, and is taken out before the analysis."""
        if self.element.hydrostatic:
            return StandardAtmosphere(self.grid)
        # A first guess of precipitation has the terrain's effect in it already.
        orography = self.settings.orography if self.guess is None else None
        if orography is None or self.settings.vce == "none" or not self.stations.value.any():
            return None
        odds = self.element.unit == "percent" and not self.element.own
        return Orography.fit(self.stations, self.grid, orography, odds)

    def _restore(self, values: NDArray, gridpoints: NDArray | None) -> None:
        """From the analysis's scale to the element's, in place."""
        element, settings, reduced = self.element, self.settings, self._reduced[self._kept()]
        if self._terrain:
            to_element_scale(values, reduced, element, settings.model_copy(update={"trace": 0}))
            self._terrain.restore(values, gridpoints)
            settings = AnalysisSettings(trace=settings.trace)
        to_element_scale(values, reduced, element, settings)


class _Method:
    """One layer's analysis. After `fit`, it fills a `field`, or gives values `at` gridpoints."""

    def __init__(self, of: Gridder, layer: Layer, stations: Stations) -> None:
        self.of, self.layer, self.used = of, layer, stations
        self.rejections, self.vce = np.full(len(stations), None), np.zeros(len(stations))

    def fit(self, land: "_Method | None") -> None:
        """A vote has nothing to fit."""

    def field(self, values: NDArray) -> None:
        raise NotImplementedError

    def at(self, gridpoints: NDArray) -> NDArray:
        values = np.full(self.layer.mask.shape, np.nan, np.float32)
        self.field(values)
        return values.take(gridpoints)


class _Lattices(_Method):
    regional: LayerAnalysis

    def fit(self, land: _Method | None) -> None:
        of, ashore = self.of, land.regional if isinstance(land, _Lattices) else None
        # A crowd of no weight would still fill the lists of neighbours from which slopes come.
        faint = self.used.weight < _FAINT * self.used.weight.max()
        stations = replace(self.used, local=self.used.local | faint)
        self.regional = LayerAnalysis.of(
            stations, self.layer, of.grid, of.settings, guess=of.guess, land=ashore
        )
        self.vce, self.detail = self.regional.vce, local_detail(self.regional)

    def field(self, values: NDArray) -> None:
        self.regional.field(values)
        within = self.layer.mask.take(self.detail.gridpoints)
        values.reshape(-1)[self.detail.gridpoints[within]] += self.detail.amounts[within]

    def at(self, gridpoints: NDArray) -> NDArray:
        return self.regional.at(gridpoints) + self.detail.at(gridpoints)


class _Cressman(_Method):
    def fit(self, land: _Method | None) -> None:
        of = self.of
        self.values, self.rejections, self.vce = cressman.analyze_layer(
            self.used, self.layer, of.grid, of.settings, of.guess, of.check
        )
        self.used = self.used[~self.rejections.astype(bool)]

    def field(self, values: NDArray) -> None:
        np.copyto(values, self.values, where=self.layer.mask & self.of.grid.in_domain)


class _Vote(_Method):
    def field(self, values: NDArray) -> None:
        vote.analyze_layer(values, self.used, self.layer, self.of.grid, self.of.element)


class _Cloud(_Method):
    def field(self, values: NDArray, wanted: NDArray | bool = True) -> None:
        of, mask = self.of, self.layer.mask & self.of.grid.in_domain & wanted
        cloud.analyze(values, mask, self.used, of.element, of.grid, of.settings, of.guess)

    def at(self, gridpoints: NDArray) -> NDArray:
        wanted = np.zeros(self.layer.mask.shape, bool)
        wanted.put(gridpoints, True)
        values = np.full(wanted.shape, np.nan, np.float32)
        self.field(values, wanted)
        return values.take(gridpoints)


_METHODS = {"lattice": _Lattices, "cressman": _Cressman, "vote": _Vote, "cloud": _Cloud}


def _guess_values(
    guess: NDArray | None, element: Element, grid: Grid, settings: AnalysisSettings
) -> NDArray | None:
    if guess is None:
        return None
    if settings.method == "vote":
        raise InputError("an element that comes in categories takes no first guess")
    if element.hydrostatic:
        guess = guess / standard_share(grid.terrain)
    return to_analysis_scale(guess, settings).astype(np.float32)
