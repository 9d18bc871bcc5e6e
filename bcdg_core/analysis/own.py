"""Scales for a variable of which only its reports are known."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.buddies import NEIGHBOURS
from bcdg_core.analysis.preset import AnalysisSettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.base.settings.section import merged
from bcdg_core.grids.neighbours import closest_stations

_SKEWED = 3.0  # the greatest value is this much farther from the median than the least


def with_scales(settings: AnalysisSettings, stations: Stations, amount: bool) -> AnalysisSettings:
    """The settings, with whatever is in the variable's unit found from the reports, unless set."""
    values = stations.value
    low, middle, high = np.quantile(values, [0, 0.5, 1])
    # Sensors of a concentration read a little below zero in clean air.
    is_skewed = bool(low >= -middle and high - middle > _SKEWED * (middle - low))
    root = (
        settings.square_root
        if "square_root" in settings.model_fields_set
        else is_skewed and not amount
    )
    on_its_scale = np.sign(values) * np.sqrt(np.abs(values)) if root else values
    found: dict[str, Any] = {
        "square_root": root,
        # The field may leave the range of the reports, but a concentration must not dive below 0.
        "overshoot": min((high - low) / 2, abs(low) if low >= 0 or is_skewed else np.inf),
        "lattice": {"scatter": usual_departure(replace(stations, value=on_its_scale)) or 1.0},
    }
    if amount:
        usual = _usual_amount(values) or 1.0
        found["zero_as"] = -usual / 30
        if settings.orography:
            found["orography"] = {"light": usual / 5}
    return AnalysisSettings(**merged(found, settings.model_dump(exclude_unset=True)))


def usual_departure(stations: Stations) -> float:
    """From the neighbours, among the stations that depart at all. 0 if none does."""
    values, others = stations.value, closest_stations(stations.x, stations.y, NEIGHBOURS)[1]
    departures = np.abs(values - np.median(values[others], axis=1)) if others.size else values[:0]
    return _usual_amount(departures)


def _usual_amount(values: NDArray) -> float:
    positive = values[values > 0]
    return float(np.median(positive)) if len(positive) else 0.0
