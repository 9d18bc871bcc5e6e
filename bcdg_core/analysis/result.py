"""What an analysis gives: a field, what became of each report, and its values at other places."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from bcdg_core.base.labels import as_own, element_of, field_in
from bcdg_core.base.units import UnitSystem, convert
from bcdg_core.grids import Geometry, Grid
from bcdg_core.grids.sites import SiteSampler
from bcdg_core.io.readers.station_lists import places_in

if TYPE_CHECKING:
    from bcdg_core.quality.calibration import ProviderRecord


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

    Reports of other times are not `on_time`. `gross_error` is the probability that one is wrong.
    A `local` report is an extreme that shows around its own site only."""
    notes: tuple[str, ...] = ()
    error: xr.DataArray | None = None
    """The expected absolute error of the field, if it was asked for."""
    background: xr.DataArray | None = None
    """The model's field on the grid's terrain, if there was one. Its attributes name the `model`
    and its `cycle`, and give the `trust` that it earned, from 0 to 1."""
    networks: "Sequence[ProviderRecord]" = dataclasses.field(default=(), repr=False)  # for run.json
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
