"""An analysis with a model's background: the stations' own, drawn towards the model's by trust.

The model's is its field plus an analysis of the innovations, the reports' differences from it. Both
analyses fit the stations, so any mixture of them does, and the mixture can change from place to
place without a seam.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis import (
    Analysis,
    AnalysisSettings,
    analyze_points,
    predict_and_judge,
    predict_points,
)
from bcdg_core.analysis.background.footprint import enlarged
from bcdg_core.analysis.background.sources import Guess
from bcdg_core.analysis.background.trust import USELESS, Matched, Misses, Trust
from bcdg_core.analysis.engine import Checks
from bcdg_core.analysis.lattice.layer import for_increments
from bcdg_core.analysis.stations import Stations, sites_on
from bcdg_core.base.compiled import in_bands, kernel
from bcdg_core.base.elements import Element
from bcdg_core.grids import Grid
from bcdg_core.grids.sampling import at_stations, bilinear

_LONELY_KM = 100.0  # with no neighbour this close, the model is a station's only buddy
_EVERYWHERE_KM = 20_000.0
_OF_THE_SITE = ("lat", "lon", "elevation_m", "network", "surface")


@dataclass(frozen=True)
class Innovations:
    """What the reports that are `Matched` with the model say of it."""

    located: Stations  # all the points
    rows: NDArray  # the positions of these among them
    value: NDArray  # report minus model
    misses: Misses
    trust: Trust


@dataclass(frozen=True)
class Guided:
    """`analyze_points` and `predict_points`, with a model's guess."""

    guess: Guess
    element: Element
    grid: Grid
    method: AnalysisSettings
    checks: Checks

    def analyze(self, points: pd.DataFrame) -> Analysis:
        element, grid, background = self.element, self.grid, self.guess.field
        found = self._innovations(points)
        analysis = analyze_points(
            self._checked(points, found), element, grid, self.method, checks=self.checks
        )
        values, stations = analysis.field.to_numpy(), analysis.stations
        kept = self._to_analyse(points, found, stations)
        if found is None:  # no station to test it by, so the model only fills the gaps
            np.copyto(values, background.on_grid, where=np.isnan(values))
        elif len(kept):
            increment = analyze_points(
                kept, *self._for_innovations(), checks=self.checks
            ).field.to_numpy()
            trust = enlarged(found.trust.nodes, found.trust.step, values.shape)
            self._mix(
                values, increment, background.on_grid, trust, background.odds, background.fade
            )
            at = found.located[points.index.get_indexer(stations.index)]
            stations = stations.assign(analysis=at_stations(values, grid, at.x, at.y, at.surface))
        overall = found.trust.overall if found and len(kept) else 0.0
        field = self.guess.labelled(analysis.field, overall)
        return replace(analysis, stations=stations, background=field)

    def predict(self, points: pd.DataFrame, places: pd.DataFrame) -> NDArray[np.float64]:
        element, grid, background = self.element, self.grid, self.guess.field
        found = self._innovations(points)
        checked = self._checked(points, found)
        values, verdicts = predict_and_judge(
            checked, places, element, grid, self.method, checks=self.checks
        )
        kept = self._to_analyse(points, found, verdicts)
        if found is None or not len(kept):
            return values
        at = sites_on(grid, places, self.method.shoreline_km)
        parts = [
            predict_points(kept, places, *self._for_innovations(), checks=self.checks),
            at_stations(background.on_grid, grid, at.x, at.y, at.surface),
            found.trust.at(at.x, at.y),
            *(bilinear(each, at.x, at.y) for each in (background.odds, background.fade)),
        ]
        mixed = values.astype(np.float32)
        self._mix(mixed, *(each.astype(np.float32) for each in parts))
        return mixed.astype(float)

    def _innovations(self, points: pd.DataFrame) -> Innovations | None:
        grid, method = self.grid, self.method
        matched = Matched.of(points, self.guess.field, method)
        if matched is None:
            return None
        stations = matched.stations
        reported = self._scaled(stations.value)
        innovation = reported - self._scaled(matched.modelled)
        slope = method.lattice.slopes.get("height") if method.vce == "data" else None
        levelled = reported - (slope.usual if slope else 0) * stations.height / 1000
        groups = stations.on_land | (method.surfaces == "together")
        misses = Misses.of(stations, levelled, innovation, groups, grid)
        trust = Trust.of(stations, misses, grid)
        return Innovations(matched.located, matched.rows, innovation, misses, trust)

    def _scaled(self, values: NDArray) -> NDArray:
        return np.sqrt(values) if self.method.square_root else values

    def _checked(self, points: pd.DataFrame, found: Innovations | None) -> pd.DataFrame:
        """The points, with what the model has to say in their quality control.

        A report that stands out from its neighbours just as the model does is safe from rejection.
        The model condemns only a lone report, and never a wind: it may have missed the storm.
        """
        limit, name = self.method.lattice.limit, self.element.name
        if found is None or limit is None or found.trust.overall < USELESS:
            return points
        alone, guided, nearest_km = found.misses
        trusted = found.located.trusted.copy()
        explained = (np.abs(alone) > limit / 2) & (np.abs(guided) < np.abs(alone) / 3)
        if explained.any():
            trusted[found.rows[explained]] = True
            points = points.assign(trusted=trusted)
        if self.element.in_models not in ("temp", "dewpoint"):
            return points
        excess = found.value - np.median(found.value)
        wrong = (np.minimum(np.abs(excess), np.abs(guided)) > 2 * limit) & (np.abs(alone) > limit)
        wrong &= (nearest_km > _LONELY_KM) & ~trusted[found.rows]
        if not wrong.any():
            return points
        faults = points.get(f"{name}_fault", pd.Series("", points.index)).to_numpy(object, True)
        faults[found.rows[wrong]] = [
            f"{abs(size):.1f} {'above' if size > 0 else 'below'} the background, with no neighbour"
            for size in excess[wrong]
        ]
        return points.assign(**{f"{name}_fault": faults})

    def _to_analyse(
        self, points: pd.DataFrame, found: Innovations | None, verdicts: pd.DataFrame
    ) -> pd.DataFrame:
        """The accepted points with their innovations as values; none if the model is no help."""
        if found is None or found.trust.overall < USELESS:
            return points[:0]
        judged = verdicts.index.get_indexer(points.index[found.rows])
        used, local = (verdicts[name].to_numpy(bool)[judged] for name in ("used", "local"))
        rows, element = found.rows[used], self.element
        columns = {name: points[name].array[rows] for name in _OF_THE_SITE if name in points}
        columns |= {"weight": found.located.weight[rows], "trusted": found.located.trusted[rows]}
        columns |= {element.column: found.value[used], f"{element.name}_local": local[used]}
        return pd.DataFrame(columns, copy=False)

    def _for_innovations(self) -> tuple[Element, Grid, AnalysisSettings]:
        """Innovations have no limits, no usual slopes, and have passed quality control."""
        method = self.method
        settings = AnalysisSettings(
            **method.model_dump(include={"vce", "shoreline_km", "marine_gap_km"}),
            surfaces="apart" if method.surfaces == "apart" else "together",
            reach_km=_EVERYWHERE_KM,
            water_reach_km=_EVERYWHERE_KM,
            lattice=for_increments(method.lattice).model_copy(update={"limit": None}),
        )
        return replace(self.element, limits=(-np.inf, np.inf)), self.grid, settings

    def _mix(self, values: NDArray, *parts: NDArray) -> None:
        flat = [each.reshape(-1) for each in (values, *parts)]
        low, high = map(float, self.element.limits)

        def mix(start: int, stop: int) -> None:
            band = [each[start:stop] for each in flat]
            _mix_band(self.method.square_root, self.method.trace, low, high, *band)

        in_bands(mix, values.size, 2**17)


@kernel
def _mix_band(
    square_root: bool,
    trace: float,
    low: float,
    high: float,
    values: NDArray,
    increment: NDArray,
    background: NDArray,
    trust: NDArray,
    odds: NDArray,
    fade: NDArray,
) -> None:
    """Draw `values` towards the background plus the increment, and fill their gaps with it."""
    for n in range(len(values)):
        own, guided = values[n], background[n]
        if square_root:
            own, guided = np.sqrt(own), np.sqrt(guided)
        guided += increment[n]
        raised = trust[n] * odds[n]
        share = fade[n] * raised / (raised + np.float32(1) - min(trust[n], odds[n]))
        mixed = guided if np.isnan(own) else own + share * (guided - own)
        if square_root:
            mixed *= abs(mixed)
        if trace and mixed < trace:
            mixed = np.float32(0)
        if not np.isnan(guided):
            values[n] = min(max(mixed, low), high)
