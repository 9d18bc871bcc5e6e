"""A model's forecasts at stations, corrected by its errors there: MOS that learns as it goes.

A correction is a weighted sum of the model's bias, the part of it that comes with the time of day,
the forecast's departure from the last days', and the latest error. Each cycle's weights are those
that would have served the earlier cycles best at such a lead. They are found twice: for a station
with reports of its own, and for a place that has only its neighbours'.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.times import HOUR
from bcdg_core.base.units import UNITS, convert

# An error this old counts 1/e as much as a new one, so a new model or sensor is learnt in days.
_MEMORY_HOURS = 72
LEARNING_HOURS = 3 * _MEMORY_HOURS  # weights change more slowly than biases
FADE_HOURS = 8  # until the data say otherwise, the latest error falls to 1/e in this time
_TIME_OF_DAY_HOURS = 2  # errors this far apart in the day are still alike
_PRIOR_REPORTS = 3  # a bias is shrunk as if so many reports had shown none
_ALIKE_LEADS = 0.4  # leads whose logarithms differ by this share their evidence
_OUTLIER = 8  # median deviations of the stations' errors, beyond which a sensor is likely at fault
_SITE = 10  # °F, knots or hPa: what a site alone can add, however well the others agree
_NEIGHBOURS, _NEAR_KM, _NEAR_M = 24, 60, 400  # errors stay alike this far away, and up or down
_NO_NEIGHBOUR = 0.1  # the weight of no correction, which is what a remote place is left with
_EARTH_KM = 6371
_STANDARD_LAPSE = {"temp": -11.7, "dewpoint": -3.2}  # °F for each km, by `Element.in_models`

# The weights before any evidence: of the bias, its daily cycle, the anomaly and the latest error.
_OWN, _NEIGHBOURS_TOO, _BETWEEN = (0.8, 0.8, 0, 1), (0.1, 0.2, 0, 0.1), (0.6, 0.8, 0, 1)


def is_corrected(element: Element) -> bool:
    """Amounts and cloud are not: their errors do not last from day to day."""
    return bool(element.in_models) and not (element.orographic or element.patchy)


class Positions(NamedTuple):
    xyz_km: NDArray
    height_m: NDArray

    @classmethod
    def of(cls, lat: NDArray, lon: NDArray, height_m: NDArray) -> Self:
        lat, lon = np.radians(lat), np.radians(lon)
        xyz = np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)
        return cls(_EARTH_KM * np.column_stack(xyz), height_m)

    def spreading(
        self, sources: NDArray[np.bool_], to: "Positions | None" = None
    ) -> sparse.sparray:
        """The matrix that takes values from the `sources` among these to others, or to the rest."""
        rows, places = np.flatnonzero(sources), to or self
        if not len(rows):
            return sparse.csr_array((len(places.height_m), len(sources)), dtype=np.float32)
        km, nearest = KDTree(self.xyz_km[rows]).query(places.xyz_km, _NEIGHBOURS + 1)
        nearest = rows[nearest[:, :-1].clip(max=len(rows) - 1)]
        closeness = np.exp(-km / _NEAR_KM)
        weights = closeness[:, :-1] - closeness[:, -1:]  # so that none drops out with a step
        rise = np.nan_to_num(self.height_m[nearest] - places.height_m[:, None])
        weights *= np.exp(-np.abs(rise) / _NEAR_M)
        if to is None:
            weights[nearest == np.arange(len(sources))[:, None]] = 0
        weights /= weights.sum(axis=1, keepdims=True) + _NO_NEIGHBOUR
        starts = np.arange(len(weights) + 1) * _NEIGHBOURS
        entries = weights.astype(np.float32).ravel(), nearest.ravel(), starts
        return sparse.csr_array(entries, shape=(len(weights), len(sources)))


@dataclass(frozen=True)
class Cases:
    """One element's forecasts, and what was observed. Times are hours from any midnight, UTC."""

    cycles: NDArray  # ascending
    leads: NDArray  # ascending, from the cycle
    forecast: NDArray  # [cycle, lead, station]
    observed: NDArray  # likewise
    positions: Positions
    is_reference: NDArray[np.bool_]  # the stations that speak for the places around them
    rise_km: NDArray  # above the model's ground, where only a standard lapse rate has been applied


@dataclass(frozen=True)
class Correction:
    """Of one cycle. The arrays are [lead, station], or by lead."""

    at_stations: NDArray  # to take from the forecasts
    sources: NDArray[np.bool_]  # the stations from which `lasting` is spread to other places
    lasting: NDArray  # their share of a correction there, without the latest error
    persistence: NDArray  # the share of the latest error there
    expected_error: NDArray  # between the stations; NaN until some forecast has been verified
    relative_error: NDArray  # by station: how far its errors exceed that, as a share of it


def corrections(cases: Cases, delay_hours: float) -> Iterator[Correction]:
    """For each cycle in turn, from the reports up to `delay_hours` after it."""
    valid = cases.cycles[:, None] + cases.leads
    past = _Past(np.unique(valid), len(cases.rise_km))
    own, between = (_Regression(cases.leads - delay_hours, valid) for _ in range(2))
    matrices: dict[bytes, sparse.sparray] = {}

    def spread(values: NDArray, sources: NDArray) -> NDArray:
        if (key := sources.tobytes()) not in matrices:
            matrices[key] = cases.positions.spreading(sources)
        return (matrices[key] @ values.T).T

    for cycle, times, forecast, observed in zip(
        cases.cycles, valid, cases.forecast, cases.observed, strict=True
    ):
        issued, errors = cycle + delay_hours, forecast - observed
        past.add(times, forecast, errors)
        terms, known, age = past.terms(issued, times, forecast)
        nearby = [*map(spread, terms, known & cases.is_reference)]
        fading = np.ones((len(times), len(terms)))
        fading[:, -1] = np.exp(-(times - issued + age).clip(0) / FADE_HOURS)

        at_own = np.where(known[0], errors, np.nan)
        usual = np.hstack([fading * _OWN, fading * _NEIGHBOURS_TOO])
        with_reports, _ = own.fit(issued, [*terms, *nearby], usual, at_own)
        at_reference = np.where(cases.is_reference, errors, np.nan)
        usual = np.column_stack([fading * _BETWEEN, np.zeros(len(times))])
        without, weights = between.fit(issued, [*nearby, cases.rise_km], usual, at_reference)
        lasting = np.sum([weights[:, [k]] * term for k, term in enumerate(terms[:-1])], axis=0)
        yield Correction(
            np.where(known[0], with_reports, without),
            known[0] & cases.is_reference,
            lasting,
            weights[:, len(terms) - 1].clip(0, 1),
            *between.errors(issued),
        )


class _Past:
    """The newest forecast for each valid time and station, and its error."""

    def __init__(self, times: NDArray, stations: int) -> None:
        self._times = times
        self._forecast, self._error = np.full((2, len(times), stations), np.nan, np.float32)

    def add(self, times: NDArray, forecast: NDArray, errors: NDArray) -> None:
        rows, verified = self._times.searchsorted(times), np.isfinite(errors)
        centre = _medians(errors)
        most = (_OUTLIER * _medians(np.abs(errors - centre))).clip(_SITE)
        capped = errors.clip(centre - most, centre + most)
        self._error[rows] = np.where(verified, capped, self._error[rows])
        self._forecast[rows] = np.where(verified, forecast, self._forecast[rows])

    def terms(
        self, issued: float, times: NDArray, forecast: NDArray
    ) -> tuple[list[NDArray], NDArray[np.bool_], float]:
        """The four terms, the stations that have each, and the age of the latest error."""
        ages, seen = issued - self._times, np.isfinite(self._error)
        rows = (ages >= 0) & (ages < LEARNING_HOURS) & seen.any(axis=1)
        if not rows.any():
            return [np.zeros_like(forecast)] * 4, np.zeros((4, forecast.shape[1]), bool), 0
        ages, seen = ages[rows], seen[rows]
        # A spell far from a station's usual error, as of a broken sensor, does not last.
        known, earlier = self._error[rows], np.nan_to_num(self._forecast[rows])
        usual = _medians(known.T).T
        errors = np.nan_to_num(known.clip(usual - _SITE, usual + _SITE))
        recent = np.exp(-ages / _MEMORY_HOURS).astype(np.float32)
        bias = recent @ errors / (recent @ seen + _PRIOR_REPORTS)

        hours = np.append(times, issued - ages[-1])[:, None]
        apart = (hours - self._times[rows] + 12) % 24 - 12
        alike = recent * np.exp(-((apart / _TIME_OF_DAY_HOURS) ** 2) / 2).astype(np.float32)
        count = alike @ seen
        daily = alike @ (errors - bias * seen) / (count + _PRIOR_REPORTS)
        anomaly = (forecast * count[:-1] - alike[:-1] @ earlier) / (count[:-1] + _PRIOR_REPORTS)
        latest = np.nan_to_num(known[-1] - bias - daily[-1])
        terms = [bias[None], daily[:-1], np.nan_to_num(anomaly), latest[None]]
        return terms, np.array([*[seen.any(axis=0)] * 3, seen[-1]]), ages[-1]


def _medians(values: NDArray) -> NDArray:
    """Of each row's known values, as a column."""
    middle = np.isfinite(values).sum(axis=1, keepdims=True) // 2
    return np.take_along_axis(np.sort(values), middle.clip(max=values.shape[1] - 1), axis=1)


class _Regression:
    """Weights for each lead, from the cycles so far, drawn towards the usual ones.

    A valid time is one case however many stations it has, because they share its weather.
    """

    def __init__(self, hours_ahead: NDArray, valid: NDArray) -> None:
        scale = np.log1p(hours_ahead.clip(0))
        apart = (scale - scale[:, None]) / _ALIKE_LEADS
        self._alike = np.exp(-(apart**2) / 2) * (hours_ahead > 0)
        self._valid = valid
        self._products: list[NDArray] = []  # by cycle: [lead, term, term and then error]
        self._misses: list[NDArray] = []  # by cycle: [lead, station]

    def fit(
        self, issued: float, terms: list[NDArray], usual: NDArray, errors: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The next cycle's corrections and weights. Its `errors` count once their time has come."""
        x = np.stack([np.broadcast_to(term, errors.shape) for term in terms], 1, dtype=np.float32)
        left = errors - _weighted(usual, x)
        seen, left = np.isfinite(left), np.nan_to_num(left)
        count = seen.sum(axis=1, keepdims=True, dtype=np.float32)
        size = np.abs(left).sum(axis=1, keepdims=True) / count.clip(1) + 1e-6
        # Large errors count less, as in the mean absolute error; so do times with few stations.
        share = seen / np.maximum(np.abs(left) / size, 0.5) / (count + 10)
        self._products.append((x * share[:, None]) @ np.hstack([x, left[:, None]]).mT)

        by_lead = np.einsum("cl,clij->lij", self._recency(issued), self._products)
        sums = np.einsum("ml,lij->mij", self._alike, by_lead)
        # The usual weights count as a case or two like this cycle's.
        squares = (x * x).sum(axis=2) / np.count_nonzero(x, axis=2).clip(1)
        squares += squares.mean(axis=1, keepdims=True) / 10 + 1e-6
        ridge = squares * np.sqrt(self._alike.sum(axis=1, keepdims=True).clip(1))
        damped = sums[..., :-1] + ridge[..., None] * np.eye(len(terms))
        weights = usual + np.linalg.solve(damped, sums[..., -1:])[..., 0]
        correction = _weighted(weights, x)
        self._misses.append(np.abs(errors - correction))
        return correction, weights

    def errors(self, issued: float) -> tuple[NDArray, NDArray]:
        """The mean absolute error so far by lead, and by station its excess as a share of that."""
        total, count = np.zeros((2, *self._misses[0].shape), np.float32)
        for recency, misses in zip(self._recency(issued), self._misses, strict=True):
            total += recency[:, None] * np.nan_to_num(misses)
            count += recency[:, None] * np.isfinite(misses)
        cases = self._alike @ count.sum(axis=1)
        by_lead = self._alike @ total.sum(axis=1) / np.where(cases > 1, cases, np.nan)
        by_lead = np.fmax.accumulate(by_lead)  # a lead not yet verified is no better than the last
        usual = np.nan_to_num(by_lead) @ count
        return by_lead, (total.sum(axis=0) - usual) / (usual + usual.mean() / 4 + 1e-6)

    def _recency(self, issued: float) -> NDArray:
        """[cycle, lead]; 0 for what has not been observed yet."""
        ages = issued - self._valid[: len(self._products)]
        return (ages >= 0) * np.exp(-np.abs(ages) / LEARNING_HOURS)


def _weighted(weights: NDArray, terms: NDArray) -> NDArray:
    return (weights.astype(np.float32)[:, None] @ terms)[:, 0]


def correct(forecasts: pd.DataFrame, reports: pd.DataFrame, delay_hours: float = 0) -> pd.DataFrame:
    """Correct a model's forecasts at stations by what the stations have reported.

    Temperature, dew point and wind are corrected. A station with no reports takes after its
    neighbours. Give a week of cycles if you have them: each learns from the earlier ones.

    Args:
        forecasts: With `station`, `cycle`, `time`, `lat`, `lon` and columns such as `temp_f` or
            `temp_c`. With `elevation_m` and `model_elevation_m`, the height of the model's own
            ground, they are corrected for height too.
        reports: With `station`, `time` and such columns, as `read` gives them.
        delay_hours: From a cycle until its forecasts are issued. No later report is used for them.

    Returns:
        The same table, under the same index and in the same units, with corrected values.

    Example:
        >>> import pandas as pd
        >>> days = pd.date_range("2024-01-01", periods=14, tz="UTC")
        >>> farm = pd.DataFrame({"station": "farm", "lat": 52.5, "lon": 13.4, "time": days})
        >>> model = farm.assign(cycle=days - pd.Timedelta(hours=24), temp_c=7.0)
        >>> correct(model, farm.assign(temp_c=5.0))["temp_c"].round().iloc[[0, -1]].tolist()
        [7.0, 5.0]
    """
    table = _checked(forecasts, "forecasts", ["station", "cycle", "time", "lat", "lon"])
    reports, result = _checked(reports, "reports", ["station", "time"]), forecasts.copy()
    if table.empty:
        return result
    midnight = table["cycle"].min().normalize()
    cycles, cycle = np.unique((table["cycle"] - midnight) / HOUR, return_inverse=True)
    leads, lead = np.unique((table["time"] - table["cycle"]) / HOUR, return_inverse=True)
    station, names = pd.factorize(table["station"], sort=True)
    places = table.assign(rise=_rise_km(table)).sort_values("cycle").groupby("station").first()
    *where, rise = places.reindex(columns=["lat", "lon", "elevation_m", "rise"]).T.to_numpy(float)
    stations = Positions.of(*where), np.ones(len(names), bool), rise

    def by_case(values: pd.Series) -> NDArray:
        cases = np.full((len(cycles), len(leads), len(names)), np.nan, np.float32)
        cases[cycle, lead, station] = values
        return cases

    table = at_station_height(table)
    for element, column, unit in _corrected_columns(forecasts):
        values, observed = table[element.column], _observed(element, table, reports)
        cases = Cases(cycles, leads, by_case(values), by_case(observed), *stations)
        taken = np.array([each.at_stations for each in corrections(cases, delay_hours)])
        values = element.clip(values.to_numpy() - taken[cycle, lead, station])
        result[column] = convert(values, element.unit, unit)
    return result


def _corrected_columns(table: pd.DataFrame) -> Iterator[tuple[Element, str, str]]:
    for element, (unit, spelt) in product(filter(is_corrected, ELEMENTS.values()), UNITS.items()):
        if (column := f"{element.name}_{spelt.suffix}") in table:
            yield element, column, unit


def _checked(table: pd.DataFrame, what: str, needed: list[str]) -> pd.DataFrame:
    """With times in UTC, and values in their elements' own columns."""
    for name in needed:
        if name not in table or table[name].hasnans:
            raise InputError(f"every row of the {what} needs its {name}")
    try:
        times = {
            name: pd.to_datetime(table[name], utc=True, format="ISO8601").dt.as_unit("s")
            for name in ("cycle", "time")
            if name in needed
        }
        values = {
            element.column: convert(table[column].to_numpy(float), unit, element.unit)
            for element, column, unit in _corrected_columns(table)
        }
    except ValueError as error:
        raise InputError(f"the {what}: {str(error).splitlines()[0]}") from None
    return table.assign(station=table["station"].astype("str"), **times, **values)


def at_station_height(forecasts: pd.DataFrame) -> pd.DataFrame:
    """Moved from the model's ground, where the table gives it, by the standard lapse rates."""
    lapses = {e.column: _STANDARD_LAPSE.get(str(e.in_models)) for e in ELEMENTS.values()}
    lapses = {column: lapse for column, lapse in lapses.items() if lapse and column in forecasts}
    rise_km = _rise_km(forecasts)
    return forecasts.assign(**{c: forecasts[c] + lapse * rise_km for c, lapse in lapses.items()})


def _rise_km(forecasts: pd.DataFrame) -> pd.Series:
    heights = forecasts.reindex(columns=["elevation_m", "model_elevation_m"]).astype(float)
    return (heights["elevation_m"] - heights["model_elevation_m"]).fillna(0) / 1000


def _observed(element: Element, forecasts: pd.DataFrame, reports: pd.DataFrame) -> pd.Series:
    """For each forecast, the station's last report in the half hour up to its valid time."""
    wanted = forecasts[["station", "time"]].reset_index(drop=True).sort_values("time")
    known = reports.reindex(columns=["station", "time", element.column])
    known = known[element.is_possible(known[element.column])].sort_values("time")
    found = pd.merge_asof(wanted, known, on="time", by="station", tolerance=HOUR / 2)
    return found[element.column].set_axis(wanted.index).sort_index()
