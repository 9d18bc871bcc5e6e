"""What an analysis gives: a field, what became of each report, and its values at other places."""

import dataclasses
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.analysis.layers import SURFACE_NAMES, Verdicts
from bcdg_core.analysis.stations import Stations
from bcdg_core.analysis.weather import Numbers
from bcdg_core.base.elements import Element
from bcdg_core.base.labels import as_own, element_of, field_in
from bcdg_core.base.reports import PLACE_COLUMNS, Origin
from bcdg_core.base.units import UnitSystem, convert
from bcdg_core.grids import Geometry, Grid
from bcdg_core.grids.sites import SiteSampler
from bcdg_core.io.readers.station_lists import places_in


@dataclass(frozen=True)
class Analysis:
    """A field, and what became of each report.

    Example:
        >>> result = analyze(read("demo/metar_2017011118.csv.gz"), "temp", grid="conus5km")
        >>> result.field.shape, result.field.units
        ((689, 1073), 'degF')
        >>> result.stations.query("station == 'KDCA'")[["value", "used"]].to_numpy().tolist()
        [[52.0, True]]
    """

    field: xr.DataArray
    stations: pd.DataFrame
    """Each report's `value`, the `analysis` there, whether it was `used`, or the `reason`.

    A `local` report is an extreme that shows around its own site only."""
    notes: tuple[str, ...] = ()
    error: xr.DataArray | None = None
    """The expected absolute error of the field, if it was asked for."""
    background: xr.DataArray | None = None
    """The model's field on the grid's terrain, if there was one. Its attributes name the `model`
    and its `cycle`, and give the `trust` that it earned, from 0 to 1."""
    _grid: Grid | None = dataclasses.field(default=None, repr=False)

    def at(self, places: Any) -> pd.Series:
        """The field at places: on each one's own surface and, if given, at its own elevation.

        Args:
            places: A table with `lat` and `lon`, and perhaps `elevation_m` and `surface` (`land`
                or `water`). Or a list of `(lat, lon)` or `(lat, lon, elevation_m)`.

        Returns:
            The values in the field's unit, under the table's index. NaN where there is none.

        Example:
            >>> result = analyze(read("demo/metar_2017011118.csv.gz"), "temp", grid="conus5km")
            >>> slope, summit = result.at([(39.59, -105.64, 3350), (39.59, -105.64, 4350)])
            >>> 5 < slope - summit < 18  # °F in a kilometre
            True
        """
        table, element, unit = places_in(places), element_of(self.field), self.field.attrs["units"]
        field = self.field.to_numpy()
        sites = SiteSampler(table, self._grid or Geometry.from_field(self.field))
        values = sites.values(element, lambda where: as_own(field[where], unit, element))
        return pd.Series(convert(values, element.unit, unit), table.index, name=self.field.name)


def station_table(
    points: pd.DataFrame,
    element: Element,
    stations: Stations,
    analysis: NDArray,
    verdicts: Verdicts,
    gross_error: NDArray,
) -> pd.DataFrame:
    """`Analysis.stations`, given the `analysis` at each station."""
    surface = np.full(len(stations), "shore", dtype=object)
    codes, one_only = stations.surface, stations.on_land != stations.on_water
    for code, name in SURFACE_NAMES.items():
        surface[(codes == code) & one_only] = name
    findings = {
        "origin": points.get("origin", Origin.REPORTED.value),
        "weight": stations.weight,
        "value": stations.value,
        "adjustment": Numbers(points)(f"{element.name}_adjustment", 0.0),
        "analysis": analysis,
        "used": verdicts.reasons == "",
        "reason": verdicts.reasons,
        "gross_error": gross_error,
        "local": verdicts.local,
        "surface": surface,
        "vce": verdicts.vce,
        "x": stations.x,
        "y": stations.y,
        "height_m": stations.height,
    }
    place = {name: points[name] for name in (*PLACE_COLUMNS, "provider") if name in points}
    return pd.DataFrame(place | findings, index=points.index, copy=False)


def on_grid(analysis: Analysis, grid: Grid, units: UnitSystem) -> Analysis:
    """As a user gets it: knowing its terrain, and with every value in the units asked for."""
    field, stations = field_in(units, analysis.field), analysis.stations
    old, new = analysis.field.attrs["units"], field.attrs["units"]
    if old != new:
        stations = stations.assign(
            **{
                name: convert(stations[name], old, new, difference=name in ("vce", "adjustment"))
                for name in stations.columns.intersection(
                    ["value", "analysis", "vce", "adjustment"]
                )
            }
        )
    error, background = (
        None if other is None else field_in(units, other)
        for other in (analysis.error, analysis.background)
    )
    return replace(
        analysis, field=field, stations=stations, error=error, background=background, _grid=grid
    )
