"""From the points of one element and time to the stations that its analysis takes.

Each report is compared with the reference, calibrated, judged and weighed, in that order. Nothing
is left out before the verdict but what is impossible, or is there twice.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis import AnalysisSettings, Gridder, analysis_settings
from bcdg_core.analysis.background.trust import best_share
from bcdg_core.analysis.own import usual_departure
from bcdg_core.analysis.scales import to_analysis_scale
from bcdg_core.analysis.stations import Stations, is_near, locate
from bcdg_core.base.derived import standard_share
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.errors import TooFewReports
from bcdg_core.base.reports import Origin
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.times import HOUR, iso
from bcdg_core.grids import Grid
from bcdg_core.quality.calibration import Calibration, ProviderRecord
from bcdg_core.quality.departures import BY_FACTOR, CALIBRATED, Comparison, compare, gross_error
from bcdg_core.quality.history import History
from bcdg_core.quality.identity import reference_stations, twins
from bcdg_core.quality.records import Record, failed_sensors, frost_detail, record_of, telling_ages
from bcdg_core.quality.verdicts import Fault, Rejection, Verdicts, judge

FOLDS = 5
_OWN_DEPARTURES = 10.0  # the limit of rain and of a user's own variable, in usual departures
_ENOUGH_JUDGES, _ROUNDS = 400, 3
_LEAST_SHARE = 0.1  # of the trust, that one round leaves
_ENOUGH_OTHERS = 0.1  # for each reference station: fewer cannot do the harm that is worth a trial
_BEYOND_JUDGING = 8.0  # a spread like that of a ridge a kilometre above the reference stations

Model = Callable[[Stations], NDArray]  # gives its values at stations


@dataclass
class Screened:
    """Every point that has a value, in the order of the table."""

    points: pd.DataFrame
    stations: Stations  # calibrated and weighed
    order: NDArray  # of the usable rows. The table's own cannot change it, since sums are rounded
    rejection: NDArray  # a `Rejection`, or None
    gross_error: NDArray
    reference: NDArray[np.bool_]
    networks: list[ProviderRecord] = field(default_factory=list)

    @property
    def used(self) -> NDArray[np.bool_]:
        return ~self.rejection.astype(bool)

    @property
    def accepted(self) -> NDArray[np.intp]:
        return self.order[self.used[self.order]]

    def reasons(self) -> NDArray:
        reasons = np.full(len(self.points), "", object)
        reasons[~self.used] = [str(each) for each in self.rejection[~self.used]]
        return reasons


@dataclass(frozen=True)
class Screening:
    """Quality control for one element."""

    element: Element
    grid: Grid
    method: AnalysisSettings
    prepare: PrepareSettings
    history: History | None = None

    def __call__(
        self,
        points: pd.DataFrame,
        model: Model | None = None,
        leader: pd.DataFrame | None = None,
    ) -> Screened:
        """`leader` is what became of the points for the element that this one follows."""
        element, method = self.element, self.method
        found = self._usable(points)
        observed = _is_observed(found.points)
        if observed.any():
            found.reference = reference_stations(found.points, self.prepare) | ~observed
        rows = found.accepted[observed[found.accepted]]
        if method.calibrate and element in CALIBRATED and len(rows):
            self._without_twins(found, rows)
        if leader is not None:
            leader = leader.reindex(found.points.index)
            self._follow(found, leader)
        if len(found.accepted) and method.method in ("lattice", "cressman"):
            self._judge(found, model, follows=leader is not None and element not in CALIBRATED)
        if leader is not None and element in BY_FACTOR:  # no gust is less than its speed
            value, least = found.stations.value, leader["value"].to_numpy(float)
            np.fmax(value, least, out=value, where=leader["adjustment"].to_numpy(float) > 0)
        if not len(found.accepted):
            commonest = pd.Series(found.reasons()).mode()[0]
            raise TooFewReports(
                f"no report of {element.name} is usable ({len(found.points)}: {commonest})"
            )
        return found

    def _usable(self, points: pd.DataFrame) -> Screened:
        element, grid = self.element, self.grid
        if element.column not in points or not (present := points[element.column].notna()).any():
            raise TooFewReports(f"no report has {element.name} (column {element.column})")
        points = points if present.all() else points[present]
        at = locate(points, element, grid, self.method.shoreline_km)
        rejection = np.full(len(points), None)
        rejection[at.weight <= 0] = Rejection(Fault.NO_WEIGHT)
        rejection[~element.is_possible(at.value)] = Rejection(Fault.IMPOSSIBLE, *element.limits)
        rejection[~is_near(grid, at.x, at.y)] = Rejection(Fault.OFF_GRID)
        lat, lon = (np.abs(points[name].to_numpy(float)) for name in ("lat", "lon"))
        rejection[~((lat <= 90) & (lon <= 360))] = Rejection(Fault.NO_POSITION)

        usable = np.flatnonzero(~rejection.astype(bool))
        keys = np.stack([-at.weight, at.height, at.value, at.x, at.y])
        order = usable[np.lexsort(keys[:, usable])]
        repeats = order[1:][(np.diff(keys[1:, order]) == 0).all(axis=0)]
        rejection[repeats] = Rejection(Fault.REPEATED)
        return Screened(points, at, order, rejection, np.zeros(len(at)), np.ones(len(at), bool))

    def _without_twins(self, found: Screened, rows: NDArray) -> None:
        table, at = found.points.iloc[rows], found.stations[rows]
        original = twins(table, found.reference[rows], at, self.grid)
        copies = (original >= 0) & ~at.trusted
        names = table["station"].iloc[original[copies]]
        found.rejection[rows[copies]] = [Rejection(Fault.TWIN, name) for name in names]

    def _follow(self, found: Screened, leader: pd.DataFrame) -> None:
        """A wind's components are scaled, weighed and drawn as its speed is."""
        title = ELEMENTS[str(self.element.follows)].title.lower()
        followed = found.used & leader["used"].eq(False).to_numpy()
        found.rejection[followed] = Rejection(Fault.FOLLOWS, title)
        if self.element in CALIBRATED:
            return
        at, known = found.stations, leader["used"].eq(True).to_numpy()
        value, change = (leader[name].to_numpy(float)[known] for name in ("value", "adjustment"))
        at.value[known] *= np.divide(value, value - change, np.ones(len(value)), where=change != 0)
        for name in ("weight", "local", "detail"):
            getattr(at, name)[known] = leader[name].to_numpy()[known]

    def _judge(self, found: Screened, model: Model | None, follows: bool) -> None:
        element, method, rows = self.element, self.method, found.accepted
        is_judged = element.own or (method.method == "lattice" and method.lattice.limit is not None)
        is_weighed = method.calibrate and not follows and not found.reference[rows].all()
        is_judged |= is_weighed and element.orographic
        history = self.history if method.history and element in CALIBRATED else None
        if not (is_judged or is_weighed or history):
            return
        points, at = found.points.iloc[rows], found.stations[rows]
        comparison = self._compare(at, found.reference[rows], model)
        points, record, known = self._recall(history, points)

        others = ~comparison.reference & ~at.trusted
        sound = others & ~known.astype(bool)
        calibration = Calibration(element, comparison, points, sound, record, is_weighed)
        known[calibration.broken] = Rejection(Fault.PROVIDER)
        known[at.trusted] = None
        if element in CALIBRATED:
            at = replace(at, value=element.clip(calibration.values))
            comparison = comparison.of_values(at.value)
        if record:
            frost = frost_detail(record, method.lattice.scatter) * (comparison.departure < 0)
            at = replace(at, detail=np.maximum(at.detail, frost))

        def judged(trust: float) -> tuple[Stations, Verdicts]:
            factor = _factor(trust, comparison, others)
            verdicts = Verdicts(known.astype(bool) * 1.0, known, at.local, at.detail)
            if is_judged:
                how = element, method.lattice.extremes, calibration.quality, factor, known
                verdicts = judge(comparison, points, *how)
            weight, detail = calibration.weight * factor, np.maximum(verdicts.detail, at.detail)
            return replace(at, weight=weight, local=verdicts.local, detail=detail), verdicts

        trust, (stations, verdicts) = 1.0, judged(1.0)
        if is_weighed and method.method == "lattice":
            trust = self._earned_trust(stations, comparison, others, verdicts.gross_error <= 0.5)
        if trust < 1:
            stations, verdicts = judged(trust)

        for name in ("value", "weight", "local", "detail"):
            getattr(found.stations, name)[rows] = getattr(stations, name)
        found.rejection[rows], found.gross_error[rows] = verdicts.rejection, verdicts.gross_error
        found.reference[rows] = comparison.reference
        found.networks = calibration.records(verdicts.rejection, trust)

    def _compare(self, at: Stations, reference: NDArray, model: Model | None) -> Comparison:
        element, method = self.element, self.method
        if method.method != "lattice":  # the published presets hold no slopes
            flat = {"vce": "none"} if method.vce == "none" else {}
            method = analysis_settings(element, overrides=flat)
        values = at.value / standard_share(at.height) if element.hydrostatic else at.value
        if element.own or element.orographic:  # whose size varies too much for a preset's limit
            scatter = usual_departure(at) or 1.0
            limit = method.lattice.limit or _OWN_DEPARTURES * scatter
            lattice = method.lattice.model_copy(update={"scatter": scatter, "limit": limit})
            method = method.model_copy(update={"lattice": lattice})
        else:
            values = to_analysis_scale(values, method)
        is_plain = not (element.hydrostatic or method.square_root)
        modelled = model(at) if model and is_plain else None
        return compare(replace(at, value=values), reference, self.grid, method, modelled)

    def _recall(
        self, history: History | None, points: pd.DataFrame
    ) -> tuple[pd.DataFrame, Record | None, NDArray]:
        """The points with their last hours, their records, and a `Rejection` for failed sensors."""
        element, known = self.element, np.full(len(points), None)
        if history is None:
            return points, None, known
        past = history.readings(points, telling_ages(), element)
        if not element.follows:  # a gust goes with its speed
            faults, ages = failed_sensors(element, past, points)
            for n in np.flatnonzero(faults.astype(bool) & _is_observed(points)):
                known[n] = Rejection(faults[n], iso(history.time - int(ages[n]) * HOUR))
        past = past.during(past.ages > 0)
        record = record_of(element, past, points, history.time) if len(past.ages) else None
        return history.with_earlier_values(points), record, known

    def _earned_trust(
        self, at: Stations, comparison: Comparison, others: NDArray, sound: NDArray
    ) -> float:
        """The share of their weight that the `others` earn at withheld reference stations.

        It is found as a model's is, from the errors without them and with them. An analysis is not
        linear in its weights, so a smaller share is tried in turn.
        """
        sound = sound & ~(others & (np.abs(comparison.departure) > comparison.limit))
        on_grid = at.on_land & self.grid.geometry.covers(at.x, at.y)
        judges = np.flatnonzero(sound & comparison.reference & on_grid)
        if len(judges) < FOLDS or (others & sound).sum() < _ENOUGH_OTHERS * len(judges):
            return 1.0
        folds = [judges[fold::FOLDS] for fold in range(FOLDS)]
        folds = folds[: 1 + _ENOUGH_JUDGES // len(folds[0])]

        def misses(trust: float) -> NDArray:
            factor, found = _factor(trust, comparison, others), []
            weighed = replace(at, weight=at.weight * factor, detail=at.detail * factor)
            for fold in folds:
                kept = sound & (weighed.weight > 0)
                kept[fold] = False
                gridder = Gridder(weighed[kept], self.element, self.grid, self.method)
                found.append(at.value[fold] - gridder.at(at[fold]))
            return np.nan_to_num(np.concatenate(found))

        alone, trust = misses(0), 1.0
        for _ in range(_ROUNDS):
            share = best_share(np.ones(len(alone)), alone, misses(trust))
            if share > 0.5:  # they do more good than harm
                break
            trust *= max(share, _LEAST_SHARE)
        return trust


def _factor(trust: float, comparison: Comparison, others: NDArray) -> NDArray:
    """On each weight. What the reference cannot judge counts: high ground, and weather so unlike
    its own that a report is believed only on evidence."""
    alike = 1 - np.nan_to_num(gross_error(comparison.departure, comparison.limit))
    judged = alike / (1 + (np.nan_to_num(comparison.spread) / _BEYOND_JUDGING) ** 4)
    return np.where(others, trust**judged, 1)


def _is_observed(points: pd.DataFrame) -> NDArray[np.bool_]:
    observed = np.ones(len(points), bool)
    if "origin" in points:
        observed &= points["origin"].isin([Origin.REPORTED, Origin.CARRIED]).to_numpy()
    return observed & points["cycle"].isna().to_numpy() if "cycle" in points else observed
