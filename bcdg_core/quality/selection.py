"""Which reports are used and with what weight, and the values that they imply."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from bcdg_core.analysis.pressure import standard_share
from bcdg_core.analysis.stations import MARGIN_KM
from bcdg_core.base.derived import wind_components
from bcdg_core.base.elements import ELEMENTS, UNLIMITED_CEILING_FT
from bcdg_core.base.reports import Network
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.base.times import iso
from bcdg_core.grids import Grid
from bcdg_core.io.readers.station_lists import read_names
from bcdg_core.io.readers.tidy import with_namesakes_apart

_DROPPED_COLUMNS = ["station", "time", "network", "reason"]


@dataclass(kw_only=True)
class Log:
    """The reports that were left out, each with its reason."""

    dropped: list[pd.DataFrame] = field(default_factory=list)

    def drop(self, rows: pd.DataFrame, reason: str | pd.Series) -> None:
        """List rows as left out. A station's many valid times make one entry."""
        if len(rows):
            listed = rows.filter([*_DROPPED_COLUMNS, "cycle"]).assign(reason=reason)
            if "cycle" in listed:
                repeated = listed.duplicated(["station", "network", "cycle", "reason"])
                listed = listed[listed["cycle"].isna() | ~repeated]
            self.dropped.append(listed[_DROPPED_COLUMNS])

    def left_out(self) -> pd.DataFrame:
        return pd.concat(
            self.dropped or [pd.DataFrame(columns=_DROPPED_COLUMNS)], ignore_index=True
        )

    def commonest_reason(self) -> str:
        return next(iter(self.left_out()["reason"].mode()), "the reports hold no value")


def observations_in(reports: pd.DataFrame) -> pd.DataFrame:
    return reports[reports["cycle"].isna()].drop(columns="cycle") if "cycle" in reports else reports


def forecasts_in(reports: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a cycle, which is taken to the hour: LAMP's 1830 is 18:00."""
    if "cycle" not in reports:
        return reports[:0].assign(cycle=reports["time"][:0])
    forecasts = reports[reports["cycle"].notna()]
    return forecasts.assign(cycle=pd.to_datetime(forecasts["cycle"], utc=True).dt.floor("h"))


def last_cycles(forecasts: pd.DataFrame) -> str:
    """What to tell a user who asked for a cycle that is not among them."""
    return ", ".join(iso(cycle) for cycle in sorted(forecasts["cycle"].unique())[-4:])


def admit(reports: pd.DataFrame, grid: Grid, settings: PrepareSettings, log: Log) -> pd.DataFrame:
    """The usable reports, each with its `weight` and whether it is `trusted`."""
    reports = reports.reset_index(drop=True)
    weight = _weights(reports, settings)
    x, y = grid.geometry.position(reports["lat"], reports["lon"])
    reasons = {
        "on the reject list": is_listed(reports["station"], settings.reject, settings.reject_file),
        "it or its network has no weight": ~(weight > 0),
        "no position": reports["lat"].isna() | reports["lon"].isna(),
        "far off the grid": ~_near(grid, x, y),
    }
    usable = np.ones(len(reports), bool)
    for reason, applies in reasons.items():
        if (dropped := usable & np.asarray(applies)).any():
            log.drop(reports[dropped], reason)
            usable &= ~dropped

    trusted = is_listed(reports["station"], settings.trust, settings.trust_file)
    admitted = reports.assign(weight=weight, trusted=trusted)[usable]
    return _named_apart(_without_impossible_values(admitted, log))


def unmatched_names(reports: pd.DataFrame, settings: PrepareSettings) -> list[str]:
    """A line for each setting that lists stations or networks which have no report."""
    usual = PrepareSettings()
    listed = {
        "reject": (_names(settings.reject, settings.reject_file), ["station"]),
        "trust": (_names(settings.trust, settings.trust_file), ["station"]),
        "reference": ({*settings.reference} - {*usual.reference}, ["network", "provider"]),
        "network_weights": ({*settings.network_weights} - {*Network}, ["network"]),
    }
    lines = []
    for setting, (names, columns) in listed.items():
        known = reports.filter(columns).to_numpy().ravel() if names else ()
        present = {str(name).upper() for name in set(known)}
        if absent := sorted(name for name in names if name.upper() not in present):
            more = f" and {len(absent) - 5:,} more" if absent[5:] else ""
            lines.append(f"prepare.{setting} matches no report for {', '.join(absent[:5])}{more}")
    return lines


def _weights(reports: pd.DataFrame, settings: PrepareSettings) -> NDArray[np.float64]:
    """The network's weight, times the report's own where a table gives one."""
    code, networks = pd.factorize(reports["network"], use_na_sentinel=False)
    weight = np.array([settings.network_weights.get(str(n).lower(), 1.0) for n in networks])[code]
    return weight * reports["weight"].to_numpy(float, na_value=1) if "weight" in reports else weight


def _near(grid: Grid, x: NDArray, y: NDArray) -> NDArray[np.bool_]:
    margin = MARGIN_KM / grid.spacing_km
    rows, columns = grid.geometry.shape
    return (x > -margin) & (x < columns + margin) & (y > -margin) & (y < rows + margin)


def _without_impossible_values(reports: pd.DataFrame, log: Log) -> pd.DataFrame:
    """They must not reach a mean, or a rule that would spoil another element with them."""
    for element in ELEMENTS.values():
        if element.column in reports:
            values = reports[element.column].to_numpy(float)
            impossible = ~element.is_possible(values) & ~np.isnan(values)
            if impossible.any():
                reason = f"impossible {element.name}; its other values are kept"
                log.drop(reports[impossible], reason)
                reports[element.column] = np.where(impossible, np.nan, values)
    return reports


def is_listed(stations: pd.Series, inline: tuple[str, ...], file: Path | None) -> NDArray[np.bool_]:
    """Whether each station is named, in any letter case, by a setting or by its file."""
    if not (names := _names(inline, file)):
        return np.zeros(len(stations), bool)
    return stations.astype("str").str.upper().isin(names).to_numpy()


def _names(inline: tuple[str, ...], file: Path | None) -> set[str]:
    return set(inline) | (read_names(file) if file else set())


# Values that mean something only as a set, and so come from one report.
_TOGETHER = (
    ("wind_speed_kt", "wind_dir_deg", "wind_gust_kt", "wind_u_kt", "wind_v_kt"),
    ("sky_cover_pct", "sky_cover", "ceiling_ft"),
)


def choose_reports(reports: pd.DataFrame, time: datetime, window: timedelta) -> pd.DataFrame:
    """Each station's report nearest to `time` within `window`, under its index in `reports`.

    Of two equally near, the later wins; of two forecasts, the newer cycle. What the chosen report
    lacks comes from the station's next nearest. `time` becomes the time asked for, and the
    report's own moves to `report_time`.
    """
    near = reports[(reports["time"] - time).abs() <= window]
    if not near["station"].is_unique:
        near = _nearest_of_each(_named_apart(near), time)
    return near.assign(report_time=near["time"], time=time)


def _named_apart(reports: pd.DataFrame) -> pd.DataFrame:
    """The readers' rule across times. An airport keeps its name, whatever the order of the rows."""
    if reports["station"].is_unique:
        return reports
    order = np.lexsort((reports["lon"], reports["lat"], reports["network"] != Network.METAR))
    names = with_namesakes_apart(reports[["station", "lat", "lon"]].iloc[order])["station"]
    return reports.assign(station=names.array[order.argsort()])


def _nearest_of_each(reports: pd.DataFrame, time: datetime) -> pd.DataFrame:
    lateness = (reports["time"] - time).dt.total_seconds().to_numpy()
    newness = reports["cycle"].rank().fillna(np.inf) if "cycle" in reports else 0 * lateness
    reports = reports.iloc[np.lexsort((-lateness, -np.asarray(newness), np.abs(lateness)))]
    station = pd.factorize(reports["station"], use_na_sentinel=False)[0]
    chosen = reports.iloc[np.unique(station, return_index=True)[1]]
    for columns in _sets_of_columns(reports):
        chosen[columns] = _first_with_values(reports[columns], station).set_axis(chosen.index)
    return chosen.sort_index()


def _sets_of_columns(reports: pd.DataFrame) -> list[list[str]]:
    together = {column for columns in _TOGETHER for column in columns}
    alone = [(e.column,) for e in ELEMENTS.values() if e.column not in together]
    present = ([c for c in columns if c in reports] for columns in (*_TOGETHER, *alone))
    return [columns for columns in present if columns]


def _first_with_values(values: pd.DataFrame, station: np.ndarray) -> pd.DataFrame:
    """Each station's first row that has the leading value, else any value, else its first row."""
    missing = values.isna().to_numpy()
    order = np.lexsort((missing.all(axis=1), missing[:, 0]))
    return values.iloc[order[np.unique(station[order], return_index=True)[1]]]


_SPEED, _GUST = ELEMENTS["wind_speed"], ELEMENTS["wind_gust"]
_MOST_SKY_WITHOUT_CEILING_PCT = 50
_NEAR_SEA_LEVEL_M = 100  # air 10 K warmer than standard then makes a difference of 0.4 hPa


def complete(points: pd.DataFrame) -> pd.DataFrame:
    """The points with speed, u and v, a gust for every speed, unlimited ceilings and pressures.

    Forecasts of a kind that never gives gusts, such as MAV, get none.
    """
    implied = {}
    if "wind_u_kt" in points and "wind_v_kt" in points:
        length = np.hypot(points["wind_u_kt"], points["wind_v_kt"])
        points = _filled(points, {_SPEED.column: length})
    if _SPEED.column in points:
        speed = points[_SPEED.column].where(_SPEED.is_possible(points[_SPEED.column]))
        implied[_GUST.column] = speed.where(_tells_of_gusts(points))
        if "wind_dir_deg" in points:
            direction = points["wind_dir_deg"].where(points["wind_dir_deg"].between(0, 360))
            implied["wind_u_kt"], implied["wind_v_kt"] = wind_components(speed, direction)
    if "sky_cover_pct" in points:
        clear = points["sky_cover_pct"] <= _MOST_SKY_WITHOUT_CEILING_PCT
        # Without any ceilings, the clear stations would speak for the cloudy ones too.
        if "ceiling_ft" in points or clear.sum() == points["sky_cover_pct"].count():
            implied["ceiling_ft"] = np.where(clear, UNLIMITED_CEILING_FT, np.nan)
    points = _filled(points, implied | _implied_pressures(points))
    return _filled(points, dict(_implied_chances(points)))


def _implied_chances(points: pd.DataFrame) -> Iterator[tuple[str, ArrayLike]]:
    """At a station, a low ceiling or visibility has a chance of 100% or of none."""
    for element in ELEMENTS.values():
        if element.chance_of and (column := ELEMENTS[element.chance_of[0]].column) in points:
            values = points[column].to_numpy(float)
            yield element.column, 100 * np.heaviside(element.chance_of[1] - values, 0)


def _implied_pressures(points: pd.DataFrame) -> dict[str, ArrayLike]:
    """Close to sea level, either pressure gives the other. Half of the airports report only one."""
    sea_level, surface = (ELEMENTS[f"{name}_pressure"].column for name in ("sea_level", "surface"))
    if sea_level not in points and surface not in points:
        return {}
    given = points.reindex(columns=[sea_level, surface, "elevation_m"]).to_numpy(float).T
    share = standard_share(np.where(np.abs(given[2]) <= _NEAR_SEA_LEVEL_M, given[2], np.nan))
    return {sea_level: given[1] / share, surface: given[0] * share}


def _filled(points: pd.DataFrame, implied: Mapping[str, ArrayLike]) -> pd.DataFrame:
    points = points.copy(deep=False)
    for column, values in implied.items():
        stated = points.get(column)
        points[column] = values if stated is None else np.where(stated.isna(), values, stated)
    return points


def _tells_of_gusts(points: pd.DataFrame) -> pd.Series:
    """Where the lack of a gust means that there is none."""
    if "cycle" not in points:
        return pd.Series(True, points.index)
    gusty = set(points["network"][points[_GUST.column].notna()]) if _GUST.column in points else ()
    return points["cycle"].isna() | points["network"].isin([Network.LAMP, *gusty])
