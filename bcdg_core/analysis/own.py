"""Scales and quality control for a variable of which only its reports are known.

The check is lenient on purpose. A plume of smoke is far beyond anything around it, and is what a
user most wants to see, so only a report that stands wholly alone is rejected.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.buddies import NEIGHBOURS
from bcdg_core.analysis.preset import AnalysisSettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.base.settings.section import merged
from bcdg_core.grids.neighbours import closest_stations

_FEWEST_TO_JUDGE = 6
_SCATTERS, _RANGES = 10.0, 3.0  # how far beyond its neighbours a spike is, in either measure
_SPIKE_RATIO = 5.0  # and how many times the greatest of them, if values vary by factors
_WITNESSED = 4.0  # the limit's factor if a neighbour stands out too, as on a plume's flank
_UNLIKE_HEIGHT_M = 200.0  # standing this far above or below all its neighbours doubles the limit
_SKEWED = 3.0  # the greatest value is this much farther from the median than the least


def check(stations: Stations) -> tuple[NDArray, NDArray[np.bool_]]:
    """For each station, why it is rejected or "", and whether it is a peak to be drawn in full."""
    values, reasons = stations.value, np.full(len(stations), "", dtype=object)
    if len(values) < _FEWEST_TO_JUDGE:
        return reasons, stations.local
    distance, others = closest_stations(stations.x, stations.y, NEIGHBOURS)
    beyond, around = _beyond(values, others), values[others]
    least = _SCATTERS * _scatter(values, others)
    limit = np.maximum(least, _RANGES * np.ptp(around, axis=1))
    if _vary_by_factors(values):
        greatest = np.maximum(around.max(axis=1), _usual_amount(values))
        limit = np.where(beyond > 0, np.maximum(limit, (_SPIKE_RATIO - 1) * greatest), limit)
    flanks = (around - np.median(around, axis=1, keepdims=True)) * np.sign(beyond)[:, None]
    limit *= np.where(flanks.max(axis=1) > least, _WITNESSED, 1)
    remoteness = distance[:, 0] / max(np.median(distance[:, -1]), 1.0)
    unlikeness = np.abs(_beyond(stations.height, others)) / _UNLIKE_HEIGHT_M
    limit *= np.maximum(remoteness, 1) + unlikeness
    for n in np.flatnonzero((np.abs(beyond) > limit) & ~stations.trusted):
        side = "above" if beyond[n] > 0 else "below"
        reasons[n] = f"{abs(beyond[n]):.4g} {side} all its neighbours (limit {limit[n]:.4g})"
    return reasons, stations.local | (np.abs(beyond) > least) & (reasons == "")


def with_scales(settings: AnalysisSettings, stations: Stations, amount: bool) -> AnalysisSettings:
    """The settings, with whatever is in the variable's unit found from the reports, unless set."""
    values = stations.value
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    # Sensors of a concentration read a little below zero in clean air.
    is_skewed = bool(low >= -middle and high - middle > _SKEWED * (middle - low))
    root = (
        settings.square_root if "square_root" in settings.model_fields_set else amount or is_skewed
    )
    on_its_scale = np.sign(values) * np.sqrt(np.abs(values)) if root else values
    others = closest_stations(stations.x, stations.y, NEIGHBOURS)[1]
    found: dict[str, Any] = {
        "square_root": root,
        # The field may leave the range of the reports, but a concentration must not dive below 0.
        "overshoot": min((high - low) / 2, abs(low) if low >= 0 or is_skewed else np.inf),
        "lattice": {"scatter": _scatter(on_its_scale, others) or 1.0},
    }
    if amount:
        usual = _usual_amount(values) or 1.0
        found["zero_as"] = -usual / 30
        if settings.orography:
            found["orography"] = {"light": usual / 5}
    return AnalysisSettings(**merged(found, settings.model_dump(exclude_unset=True)))


def _beyond(values: NDArray, others: NDArray) -> NDArray:
    """How far each value is above the greatest of its neighbours', or below the least."""
    return values - values.clip(values[others].min(axis=1), values[others].max(axis=1))


def _scatter(values: NDArray, others: NDArray) -> float:
    """The usual departure from the neighbours, among the stations that depart at all."""
    departures = np.abs(values - np.median(values[others], axis=1)) if others.size else values[:0]
    return _usual_amount(departures)


def _usual_amount(values: NDArray) -> float:
    positive = values[values > 0]
    return float(np.median(positive)) if len(positive) else 0.0


def _vary_by_factors(values: NDArray) -> bool:
    """As concentrations do, and temperatures in kelvin do not."""
    low, high = np.quantile(values, [0.05, 0.95])
    return bool(-high / 10 <= low <= high / 2)
