"""Bogus points: made-up stations whose values are a function of named stations'."""

import numpy as np
import pandas as pd

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.reports import Origin, Surface
from bcdg_core.base.settings.prepare import BogusPoint
from bcdg_core.grids import Grid
from bcdg_core.products.station_series import StationSeries, Values


def bogus_points(
    points: tuple[BogusPoint, ...], stations: StationSeries, grid: Grid
) -> StationSeries:
    """Those of `points` that lie on the grid, made from the values of `stations`."""
    points = tuple(point for point in points if _on_grid(point, grid))
    columns = ["name", "lat", "lon", "elevation_m", "surface"]
    places = pd.DataFrame([point.model_dump(mode="json") for point in points], columns=columns)
    places = places.astype({"lat": float, "lon": float, "elevation_m": float}).assign(
        network=Origin.BOGUS.value,
        weight=1.0,
        trusted=False,
        on_water=places["surface"] == Surface.WATER,
    )
    rows = {name.upper(): row for row, name in enumerate(stations.places.index)}

    def values_of(name: str, values: Values) -> Values:
        made = [_values(point, name, values, rows) for point in points]
        return np.reshape(made, (len(points), len(stations.times)))

    places = places.set_index("name").rename_axis("station")
    return StationSeries(places, stations.times, stations.map(values_of).values)


def _on_grid(point: BogusPoint, grid: Grid) -> bool:
    x, y = grid.geometry.position(point.lat, point.lon)
    return bool(0 <= x <= grid.geometry.columns - 1 and 0 <= y <= grid.geometry.rows - 1)


def _values(point: BogusPoint, name: str, values: Values, rows: dict[str, int]) -> Values:
    def mean_of(weights: dict[str, float]) -> Values:
        present = sorted(weights.keys() & rows, key=lambda station: (-weights[station], station))
        sources = values[[rows[station] for station in present]]
        counts = ~np.isnan(sources)
        if ELEMENTS[name].categories:  # only the heaviest: the mean of fog and clear is neither
            counts &= counts.cumsum(axis=0) == 1
        weight = np.array([weights[station] for station in present])
        total = weight @ counts
        return weight @ np.where(counts, sources, 0) / np.where(total > 0, total, np.nan)

    mean = mean_of(point.stations)
    mean = np.where(np.isnan(mean), mean_of(point.otherwise), mean)
    return point.scale.get(name, 1) * mean + point.offset.get(name, 0)
