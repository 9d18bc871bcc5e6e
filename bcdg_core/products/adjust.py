"""The one adjustment behind carried, moved and filled-in values.

A station that lacks the main value gets its secondary value, plus the mean of main minus
secondary at the nearest stations that have both.
"""

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.scales import from_categories, to_categories
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.products.station_series import StationSeries, Values, coordinates_km, nearest_km
from bcdg_core.quality.departures import median_of

_JUDGES = 7  # a difference far from the median of this many around it is a gross error
_SPARE = 5  # neighbours looked up beyond those needed, for the hours at which some have no value


def adjusted(
    series: StationSeries,
    *,
    main: StationSeries,
    secondary: StationSeries,
    settings: PrepareSettings,
    fewest: int = 2,
    patches_last: int | None = None,
) -> StationSeries:
    """`series` moved by its neighbours' `main` minus `secondary`; NaN with under `fewest` of them.

    Land moves with land and water with water. Ceiling and visibility move in category numbers.
    Cloud and fog move by the median, so that one station's fog does not reach all around it.
    After the first `patches_last` times, cloud and fog keep within the neighbours' `main` values.
    """
    shared = secondary.places[secondary.places.index.isin(main.places.index)].sort_index()
    around_at, moved_at = coordinates_km(shared), coordinates_km(series.places)

    def move(name: str, values: Values) -> Values:
        result, wanted = np.full_like(values, np.nan), ~np.isnan(values).all(axis=1)
        if not wanted.any():
            return result
        targets = _scaled(name, main.of(name, shared.index))
        differences = targets - _scaled(name, secondary.of(name, shared.index))
        donors = ~np.isnan(differences).all(axis=1)
        if not donors.any():
            return result
        places, differences = around_at[donors], differences[donors]
        if limit := ELEMENTS[name].gross_error:
            differences = _without_gross_errors(differences, places, limit, settings)
        cells = _neighbours(moved_at[wanted], places, ~np.isnan(differences), settings)
        around = _padded(differences).take(cells)
        average = median_of if ELEMENTS[name].patchy else _mean
        moved = _scaled(name, values[wanted]) + average(around)
        if ELEMENTS[name].patchy and patches_last is not None:
            later = np.s_[:, patches_last:]
            moved[later] = _within(moved[later], _padded(targets[donors]).take(cells[later]))
        moved[np.count_nonzero(~np.isnan(around), axis=-1) < fewest] = np.nan
        result[wanted] = _unscaled(name, moved)
        return result

    return series.map(move)


def _scaled(name: str, values: Values) -> Values:
    return to_categories(values, ELEMENTS[name]) if ELEMENTS[name].categories else values


def _unscaled(name: str, values: Values) -> Values:
    if ELEMENTS[name].categories:
        return from_categories(values, ELEMENTS[name])
    return ELEMENTS[name].clip(values)


def _without_gross_errors(
    differences: Values, places: NDArray, limit: float, settings: PrepareSettings
) -> Values:
    # To save most of the search, a difference that is ordinary for the whole grid is not judged.
    unusual = np.abs(differences - median_of(differences, 0)) > limit / 2
    if not (suspects := unusual.any(axis=1)).any():
        return differences
    judges = nearest_km(places[suspects], places, _JUDGES, settings.neighbour_km)
    usual = median_of(_padded(differences)[judges], 1)
    gross = np.zeros_like(unusual)
    gross[suspects] = unusual[suspects] & (np.abs(differences[suspects] - usual) > limit)
    return np.where(gross, np.nan, differences)


def _neighbours(
    places: NDArray, donors: NDArray, known: NDArray[np.bool_], settings: PrepareSettings
) -> NDArray[np.intp]:
    """[place, time, rank]: flat indices into a padded [donor, time] array, of the nearest donors
    that are `known` at that time. Where there are too few, the rest point at the padding."""
    count, (padding, times) = settings.neighbours, known.shape
    known = np.pad(known, ((0, 1), (0, 0)))
    rows = nearest_km(places, donors, count + _SPARE, settings.neighbour_km)
    chosen = np.repeat(rows[:, None, :count], times, axis=1)
    place, time = np.nonzero(~known[rows[:, :count]].all(axis=1))
    candidates = np.where(known[rows[place], time[:, None]], rows[place], padding)
    known_first = np.argsort(candidates == padding, axis=1, kind="stable")[:, :count]
    chosen[place, time] = np.take_along_axis(candidates, known_first, axis=1)
    return chosen * times + np.arange(times)[:, None]


def _within(values: Values, sets: Values) -> Values:
    return np.clip(values, np.fmin.reduce(sets, axis=-1), np.fmax.reduce(sets, axis=-1))


def _padded(values: Values) -> Values:
    """With a row of NaN, for the neighbours that `nearest` did not find."""
    return np.pad(values, ((0, 1), (0, 0)), constant_values=np.nan)


def _mean(sets: Values) -> Values:
    """NumPy's nanmean warns of empty sets."""
    return np.nansum(sets, axis=-1) / np.maximum(np.count_nonzero(~np.isnan(sets), axis=-1), 1)
