"""The one adjustment behind carried, moved and filled-in values.

A station that lacks the main value gets its secondary value, plus the mean of main minus
secondary at the nearest stations that have both.
"""

import numpy as np
import pandas as pd

from bcdg_core.analysis.categories import CATEGORY_EDGES, from_categories, to_categories
from bcdg_core.elements import ELEMENTS
from bcdg_core.prepare.neighbours import nearest
from bcdg_core.prepare.series import Series, Values
from bcdg_core.settings.prepare import PrepareSettings

# Cloud and fog come in patches. They move by the median difference, so that one station's fog
# does not lower the visibility at every station around it.
PATCHY = ("sky_cover", "ceiling", "visibility")

# A difference this far from the median of those around it is a gross error (degF or knots).
_GROSS = {"temp": 15, "dewpoint": 18, "wind_speed": 20, "wind_gust": 25, "wind_u": 25, "wind_v": 25}
_JUDGES = 7  # the stations of that median
_SPARE = 5  # neighbours looked up beyond those needed, for the hours at which some have no value


def adjusted(
    series: Series, *, main: Series, secondary: Series, settings: PrepareSettings, fewest: int = 2
) -> Series:
    """`series` moved by its neighbours' `main` minus `secondary`; NaN with under `fewest` of them.

    Land moves with land and water with water. Ceiling and visibility move in category numbers.
    """
    shared = secondary.places[secondary.places.index.isin(main.places.index)].sort_index()

    def move(name: str, values: Values) -> Values:
        differences = _scaled(name, main.of(name, shared.index))
        differences -= _scaled(name, secondary.of(name, shared.index))
        donors, wanted = ~np.isnan(differences).all(axis=1), ~np.isnan(values).all(axis=1)
        moved = np.full_like(values, np.nan)
        if donors.any() and wanted.any():
            places, differences = shared[donors], differences[donors]
            if name in _GROSS:
                differences = _without_gross_errors(differences, places, _GROSS[name], settings)
            around = _around(series.places[wanted], places, differences, settings)
            shift = _median(around) if name in PATCHY else _mean(around)
            shift[np.count_nonzero(~np.isnan(around), axis=-1) < fewest] = np.nan
            moved[wanted] = _unscaled(name, _scaled(name, values[wanted]) + shift)
        return moved

    return series.map(move)


def _scaled(name: str, values: Values) -> Values:
    return to_categories(values, ELEMENTS[name]) if name in CATEGORY_EDGES else values


def _unscaled(name: str, values: Values) -> Values:
    if name in CATEGORY_EDGES:
        return from_categories(values, ELEMENTS[name])
    return np.clip(values, *ELEMENTS[name].limits)


def _without_gross_errors(
    differences: Values, places: pd.DataFrame, limit: float, settings: PrepareSettings
) -> Values:
    # To save most of the search, a difference that is ordinary for the whole grid is not judged.
    unusual = np.abs(differences - _median(differences.T)) > limit / 2
    suspects = unusual.any(axis=1)
    judges = nearest(places[suspects], places, _JUDGES, settings.neighbour_km)
    usual = _median(_padded(differences)[judges].swapaxes(1, 2))
    gross = np.zeros_like(unusual)
    gross[suspects] = unusual[suspects] & (np.abs(differences[suspects] - usual) > limit)
    return np.where(gross, np.nan, differences)


def _around(
    places: pd.DataFrame, donors: pd.DataFrame, differences: Values, settings: PrepareSettings
) -> Values:
    """[place, time, neighbour]: the differences at the nearest donors that have one, then NaN."""
    count = settings.neighbours
    rows = nearest(places, donors, count + _SPARE, settings.neighbour_km)
    padded = _padded(differences)
    around = np.ascontiguousarray(padded[rows[:, :count]].swapaxes(1, 2))
    place, time = np.nonzero(np.isnan(around).any(axis=-1))
    candidates = padded[rows[place], time[:, None]]
    known_first = np.argsort(np.isnan(candidates), axis=-1, kind="stable")[:, :count]
    around[place, time] = np.take_along_axis(candidates, known_first, axis=-1)
    return around


def _padded(differences: Values) -> Values:
    """With a row of NaN, for the neighbours that `nearest` did not find."""
    return np.pad(differences, ((0, 1), (0, 0)), constant_values=np.nan)


# NumPy's nanmean and nanmedian warn of empty sets, and the latter is slow on many small ones.
def _mean(sets: Values) -> Values:
    return np.nansum(sets, axis=-1) / np.maximum(np.count_nonzero(~np.isnan(sets), axis=-1), 1)


def _median(sets: Values) -> Values:
    count = np.count_nonzero(~np.isnan(sets), axis=-1, keepdims=True)
    middle = np.concatenate([(count - 1) // 2, count // 2], axis=-1)
    return np.take_along_axis(np.sort(sets, axis=-1), middle, axis=-1).mean(axis=-1)
