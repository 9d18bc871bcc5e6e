"""Fields as tables: a row for each site or area and each time, a column for each element."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis.consistency import rules_for, time_zone
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.labels import column_name, column_values
from bcdg_core.base.times import HOUR
from bcdg_core.base.units import UnitSystem
from bcdg_core.grids import Grid
from bcdg_core.grids.geometry import signed_longitude
from bcdg_core.grids.sites import SiteSampler
from bcdg_core.products import PRODUCTS
from bcdg_core.products.recorded_stations import RECORDS, own_forecasts
from bcdg_core.quality.history import History
from bcdg_core.results.open_run import RunStations, run_folder
from bcdg_core.results.series import Fields, Memo
from bcdg_core.runs import layout
from bcdg_core.runs.record import RunRecord

NOT_REACHED = "outside the domain, or far from reports"
_SAME_STATION_DEGREES = 0.1
_NAMED = 3  # in a warning
_ROWS_AT_A_TIME = 200_000


@dataclass(frozen=True)
class TableColumn:
    stem: str  # its name without the unit
    element: Element
    values: NDArray  # [step, place], in the element's own unit


@dataclass(frozen=True)
class Table:
    """Compact until it is printed: a year at 200 sites takes 7 MB for each element."""

    places: pd.DataFrame  # the first column names them; `lon` and `time_zone` tell their days
    steps: pd.DataFrame  # `time`, after `cycle` and `lead_hours` if there are several cycles
    columns: list[TableColumn]

    def rows(self, units: UnitSystem) -> pd.DataFrame:
        """Place after place, each with all its steps."""
        places, steps = np.indices((len(self.places), len(self.steps))).reshape(2, -1)
        labels = self.places.iloc[places, :1], self.steps.iloc[steps]
        values = {
            column_name(each.element, units, each.stem): column_values(
                each.values.T.ravel(), each.element, units
            )
            for each in self.columns
        }
        return pd.concat(
            [*(part.reset_index(drop=True) for part in labels), pd.DataFrame(values)], axis=1
        )

    def parts(self) -> Iterator["Table"]:
        """So many places at a time that their rows take little memory."""
        size = max(_ROWS_AT_A_TIME // max(len(self.steps), 1), 1)
        for first in range(0, len(self.places), size):
            some = slice(first, first + size)
            columns = [replace(each, values=each.values[:, some]) for each in self.columns]
            yield Table(self.places[some], self.steps, columns)

    def is_empty(self) -> NDArray[np.bool_]:
        """[step, place]: where no element has a value."""
        return np.logical_and.reduce([np.isnan(column.values) for column in self.columns])


def table_of(fields: Fields, places: pd.DataFrame, columns: list[TableColumn]) -> Table:
    """A missing run keeps its rows. A lead at which none of the elements is forecast has none."""
    steps = step_labels(fields)
    if "cycle" not in fields.steps.dims:
        steps = steps.drop(columns=["cycle", "lead_hours"], errors="ignore")
    has_values = ~Table(places, steps, columns).is_empty().all(axis=1)
    if fields.many_runs:
        by_run = has_values.reshape(len(fields.steps), -1)
        has_values = np.tile(by_run.any(axis=0), len(by_run))
    columns = [replace(column, values=column.values[has_values]) for column in columns]
    return Table(places, steps[has_values], columns)


def step_labels(fields: Fields) -> pd.DataFrame:
    """Each step's `time` and, if it is a forecast, its `cycle` and `lead_hours` before that."""
    steps, labels = fields.steps, pd.DataFrame(index=range(fields.steps.size))
    for name in (name for name in ("cycle", "time") if name in steps.coords):
        times = steps[name].broadcast_like(steps).transpose(*steps.dims).to_numpy()
        labels[name] = pd.to_datetime(times.ravel(), utc=True)
    if "cycle" in labels:
        labels.insert(1, "lead_hours", (labels["time"] - labels["cycle"]) // HOUR)
    return labels


def site_table(fields: Fields, places: pd.DataFrame, elements: Sequence[Element]) -> Table:
    """The elements at sites. A warning names those that cannot have what they ask for."""
    has_time = "time" in fields.steps.coords  # a grid file's own terrain and coast stay as they are
    sites = SiteSampler(places, fields.grid if has_time and fields.grid else fields.geometry)
    first, others = "{:g}, {:g}".format(*places[["lat", "lon"]].iloc[0]), len(places) > 1
    if not sites.on_grid.any():
        cause = f"is off the grid{', like every other site' * others} (south and west are negative)"
        raise InputError(f"{first} {cause}")
    if has_time and fields.grid is None:
        warnings.warn(
            f"{fields.path}: its grid is unknown, so a site takes the nearest gridpoint whatever "
            "its surface and elevation; name the grid with --grid",
            stacklevel=1,
        )
    labels = step_labels(fields)
    read = site_reader(fields, sites, labels, places, _own_forecasts(fields, labels, places))
    table = table_of(fields, places, [TableColumn(e.name, e, read(e.name)) for e in elements])
    names, no_values = places["station"], table.is_empty().all(axis=0)
    if no_values.all():
        raise InputError(
            f"{first} has no values{', like every other site' * others}: {NOT_REACHED}"
        )
    warn_of(names[~sites.on_grid], "off the grid")
    warn_of(names[sites.on_grid & no_values], f"no values: {NOT_REACHED}")
    warn_of(names[sites.doubtful], "far above or below the terrain; is the elevation in metres?")
    return table


def site_reader(
    fields: Fields,
    sites: SiteSampler,
    labels: pd.DataFrame,
    places: pd.DataFrame,
    own: dict[str, NDArray],
) -> Callable[[str], NDArray]:
    """Gives any element as [step, site] by its name, and unpacks no field twice.

    A site's `own` values, where it has them, take the place of the grid's.
    """
    other = partial(_AtSites, labels, places["lon"].to_numpy(), sites)
    apart = sites.raised | np.any([~np.isnan(each).all(axis=0) for each in own.values()], axis=0)

    def at_sites(name: str, read: Callable[[str], NDArray]) -> NDArray:
        if name not in fields.stored:
            return fields.derive(name, read, lambda: sites.height_m)
        series, values = fields.stored[name], np.empty((fields.steps.size, len(places)), np.float32)
        for positions, steps in fields.blocks(max(sites.gridpoints, 1), name):
            values[positions] = sites.values(series.element, partial(series.read, steps))
        if not apart.any():
            return values
        values = (
            np.where(np.isnan(own[name] + values), values, own[name]) if name in own else values
        )
        # Each element has left the grid's value by itself, and they must still agree.
        mended, sources = values, series.element.made_from
        if sources and fields.stored.keys() >= set(sources):
            mended = fields.derive(name, read, lambda: sites.height_m).round()
        for rule in rules_for(name):
            others = (read(n) if n in fields.stored else None for n in rule.defers_to)
            mended = rule.mend(mended, *map(other, others))
        return np.where(apart & ~np.isnan(mended), mended, values)

    return Memo(at_sites).__getitem__


def _own_forecasts(
    fields: Fields, labels: pd.DataFrame, places: pd.DataFrame
) -> dict[str, NDArray]:
    """By element, [step, site]: the forecasts of the sites that are stations, by their ids."""
    ids, parts = places["station"].str.upper(), []
    for cycle in labels["cycle"].unique() if "cycle" in labels and any(ids) else ():
        if folder := run_folder(fields, cycle):
            parts += [rows.assign(cycle=cycle) for rows in _forecasts_in(folder, ids, fields.grid)]
    by_element = pd.concat(parts).groupby("element", observed=True) if parts else ()
    return {str(name): at_stations(rows, "value", labels, places) for name, rows in by_element}


def _forecasts_in(folder: Path, ids: pd.Series, grid: Grid | None) -> Iterator[pd.DataFrame]:
    """A run that learns lists its stations' own forecasts. In another, their records give them."""
    record = RunRecord.read(folder)
    learns = PRODUCTS[record.product].in_order
    history = History(layout.history_dir(folder / "../../../..", record.grid), record.time)
    if not (learns or history.stations(24)["station"].astype(str).str.upper().isin(ids).any()):
        return
    listed = RunStations(folder).rows.query("used").astype({"station": str, "time": str})
    listed["time"] = pd.to_datetime(listed["time"], utc=True)
    if learns:
        yield listed[listed["station"].str.upper().isin(ids)]
    elif grid:
        for name, rows in listed[listed["element"].isin(RECORDS)].groupby("element", observed=True):
            yield own_forecasts(ids, ELEMENTS[name], rows, history, grid).assign(element=name)


def at_stations(
    rows: pd.DataFrame, column: str, labels: pd.DataFrame, places: pd.DataFrame
) -> NDArray:
    """[step, site] from rows of stations' forecasts. A namesake that lies elsewhere has none."""
    rows, steps = rows.dropna(subset=column), pd.MultiIndex.from_frame(labels[["cycle", "time"]])
    rows = rows.assign(step=steps.get_indexer(pd.MultiIndex.from_frame(rows[steps.names])))
    sites = places[["station", "lat", "lon"]].assign(site=range(len(places)))
    ids, site_ids = (each["station"].astype(str).str.upper() for each in (rows, sites))
    pairs = rows.assign(id=ids).merge(sites.assign(id=site_ids), on="id")
    apart = np.hypot(
        pairs["lat_x"] - pairs["lat_y"], signed_longitude(pairs["lon_x"] - pairs["lon_y"])
    )
    pairs = pairs[(pairs["step"] >= 0) & (apart < _SAME_STATION_DEGREES)]
    values = np.full((len(labels), len(places)), np.nan, np.float32)
    values[pairs["step"], pairs["site"]] = pairs[column]
    return values


@dataclass(frozen=True)
class _AtSites:
    """An element that a consistency rule defers to."""

    labels: pd.DataFrame
    lon: NDArray
    sites: SiteSampler
    values: NDArray | None

    def at(self, hours: int) -> NDArray | None:
        if self.values is None or not hours:
            return self.values
        keys = self.labels.filter(["cycle", "time"])
        later = keys.assign(time=keys["time"] + hours * HOUR)
        at = pd.MultiIndex.from_frame(keys).get_indexer(pd.MultiIndex.from_frame(later))
        return np.where(at[:, None] < 0, np.nan, self.values[at])

    def local_hour(self) -> NDArray:
        return (self.labels["time"].dt.hour.to_numpy()[:, None] + time_zone(self.lon)) % 24

    def height_m(self) -> NDArray:
        return self.sites.height_m


def warn_of(names: pd.Series, trouble: str) -> None:
    if len(names):
        more = f" and {len(names) - _NAMED:,} more" * (len(names) > _NAMED)
        warnings.warn(f"{', '.join(names[:_NAMED])}{more}: {trouble}", stacklevel=1)
