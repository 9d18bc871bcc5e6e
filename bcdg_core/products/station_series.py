"""Reports as one array of stations by times for each element, the form in which they are joined."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bcdg_core.analysis import AnalysisSettings
from bcdg_core.analysis.stations import Sites, sites_on
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.reports import Origin
from bcdg_core.grids import Grid
from bcdg_core.grids.geometry import NDFD_EARTH_RADIUS_M

Values = NDArray[np.float64]

# Columns that belong to a station rather than to one of its values.
_PLACE = (
    *("lat", "lon", "elevation_m", "network", "provider", "surface"),
    *("weight", "trusted", "doubted", "report_time"),
)


@dataclass(frozen=True)
class StationSeries:
    places: pd.DataFrame  # by station
    times: pd.DatetimeIndex
    values: dict[str, Values]  # by analysed element: [station, time], NaN where missing

    @classmethod
    def from_table(
        cls, table: pd.DataFrame, times: pd.DatetimeIndex, grid: Grid
    ) -> "StationSeries":
        """Of the rows valid at `times`. Where several give one value, the first wins."""
        table = table[table["time"].isin(times)]
        row, stations = pd.factorize(table["station"])
        cell = row * len(times) + times.get_indexer(table["time"])
        values = {}
        for element in ELEMENTS.values():
            if element.analysis and element.column in table:
                given = table[element.column].to_numpy(float)
                known = np.flatnonzero(~np.isnan(given))
                cells, first = np.unique(cell[known], return_index=True)
                if len(cells):
                    values[element.name] = np.full((len(stations), len(times)), np.nan)
                    values[element.name].flat[cells] = given[known[first]]
        places = table.drop_duplicates("station").set_index("station").filter(_PLACE)
        places["on_water"] = survey(places, grid).on_water
        places.index = places.index.astype(object)  # several times faster to look up than `str`
        return cls(places, times, values)

    def to_table(self, origin: Origin) -> pd.DataFrame:
        """A row for each station and time with any value, in order of time and station."""
        filled = np.zeros((len(self.places), len(self.times)), bool)
        for values in self.values.values():
            filled |= ~np.isnan(values)
        by_name = self.places.index.argsort()
        column, rank = np.nonzero(filled[by_name].T)
        row = by_name[rank]
        places = self.places.drop(columns="on_water").take(row).reset_index(drop=True)
        first = {"station": self.places.index.astype("str")[row], "time": self.times[column]}
        last = {ELEMENTS[name].column: v[row, column] for name, v in self.values.items()}
        return pd.DataFrame(first | dict(places.items()) | last | {"origin": origin.value})

    def of(self, name: str, stations: pd.Index) -> Values:
        """An element's values at the given stations, whether or not the series has them."""
        if name in self.values and stations is self.places.index:
            return self.values[name].copy()
        values = np.full((len(stations), len(self.times)), np.nan)
        if name in self.values:
            row = self.places.index.get_indexer(stations)
            values[row >= 0] = self.values[name][row[row >= 0]]
        return values

    def map(self, change: Callable[[str, Values], Values]) -> "StationSeries":
        return replace(self, values={name: change(name, v) for name, v in self.values.items()})

    def for_elements(self, elements: Iterable[str]) -> "StationSeries":
        """Only what these elements are made of."""
        names = {source for name in elements for source in ELEMENTS[name].sources}
        return replace(self, values={n: v for n, v in self.values.items() if n in names})

    def only(self, stations: pd.Series | NDArray[np.bool_]) -> "StationSeries":
        keep = np.asarray(stations, bool)
        values = {name: values[keep] for name, values in self.values.items()}
        return StationSeries(self.places[keep], self.times, values)

    def on_land(self) -> "StationSeries":
        return self.only(~self.places["on_water"])

    def on_water(self) -> "StationSeries":
        return self.only(self.places["on_water"])

    def has_values(self) -> NDArray[np.bool_]:
        """For each station, whether it has any."""
        found = np.zeros(len(self.places), bool)
        for values in self.values.values():
            found |= ~np.isnan(values).all(axis=1)
        return found

    def as_reported(self) -> pd.DataFrame:
        """The stations of observations, each with the time of its report."""
        return self.places.reset_index().rename(columns={"report_time": "time"})

    def at(self, times: pd.DatetimeIndex) -> "StationSeries":
        """Only some of its times."""
        columns = self.times.get_indexer(times)
        return replace(self.map(lambda _, values: values[:, columns]), times=times)

    def held_over(self, times: pd.DatetimeIndex) -> "StationSeries":
        """The values of the first time, unchanged at each of `times`."""
        held = self.map(lambda _, values: np.repeat(values[:, :1], len(times), axis=1))
        return replace(held, times=times)

    def missing_from(self, other: "StationSeries") -> "StationSeries":
        """Only the values that `other` lacks, and the stations that have any of those."""
        stations = self.places.index
        rest = self.map(lambda name, v: np.where(np.isnan(other.of(name, stations)), v, np.nan))
        return rest.only(rest.has_values())

    def shared_with(self, other: "StationSeries") -> "StationSeries":
        """Only the values that `other` has too."""
        both = self.only(self.places.index.isin(other.places.index))
        stations = both.places.index
        return both.map(lambda name, v: np.where(np.isnan(other.of(name, stations)), np.nan, v))

    def within_fields_of(self, other: "StationSeries") -> "StationSeries":
        """Only the elements and times at which `other` has some station."""

        def limited(name: str, values: Values) -> Values:
            no_field = np.isnan(other.of(name, other.places.index)).all(axis=0)
            return np.where(no_field, np.nan, values)

        return self.map(limited)

    def blended(self, other: "StationSeries", share: float | Values) -> "StationSeries":
        """The stations and values of both. Where both have one, `other` has that share of it.

        Of two ceilings or visibilities, the one with the larger share is taken whole.
        """
        other = other.only(other.has_values())
        new = other.places[~other.places.index.isin(self.places.index)]
        places = pd.concat([self.places, new]) if len(new) else self.places
        rows = places.index.get_indexer(other.places.index)
        values = {name: self.of(name, places.index) for name in self.values | other.values}
        for name, others in other.values.items():
            own = values[name][rows]
            part = np.rint(share) if ELEMENTS[name].categories else share
            mean = np.where(np.isnan(others), own, own + part * (others - own))
            values[name][rows] = np.where(np.isnan(own), others, mean)
        return StationSeries(places, self.times, values)

    def or_else(self, other: "StationSeries") -> "StationSeries":
        return self.blended(other, 0.0)


_SHORELINE_KM = AnalysisSettings().shoreline_km
_LAND_TO_WATER_KM = 1e6  # a fourth coordinate, which puts land and water out of each other's reach


def survey(places: pd.DataFrame, grid: Grid) -> Sites:
    """Each place's position, height and surface, as the analysis will see them."""
    return sites_on(grid, places, _SHORELINE_KM)


def nearest(
    places: pd.DataFrame, among: pd.DataFrame, count: int, within_km: float
) -> NDArray[np.intp]:
    """[place, rank]: rows of `among` on the same surface, nearest first; then `len(among)`."""
    return nearest_km(coordinates_km(places), coordinates_km(among), count, within_km)


def nearest_km(places: NDArray, among: NDArray, count: int, within_km: float) -> NDArray[np.intp]:
    """The same from `coordinates_km`."""
    tree = KDTree(among)
    return tree.query(places, range(1, count + 1), distance_upper_bound=within_km)[1]


def coordinates_km(places: pd.DataFrame) -> NDArray[np.float64]:
    lat, lon = (np.radians(places[name].to_numpy(float)) for name in ("lat", "lon"))
    sphere = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    surface = places["on_water"].to_numpy(float) * _LAND_TO_WATER_KM
    return np.column_stack([*(sphere * NDFD_EARTH_RADIUS_M / 1000), surface])
