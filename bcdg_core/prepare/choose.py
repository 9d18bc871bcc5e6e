"""One report for each station: the nearest in time."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from bcdg_core.elements import ELEMENTS

# Reports this far apart under one name are not of one station.
_SAME_PLACE_DEGREES = 0.3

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
        near = _nearest_of_each(tell_namesakes_apart(near), time)
    return near.assign(report_time=near["time"], time=time)


def tell_namesakes_apart(reports: pd.DataFrame) -> pd.DataFrame:
    """Add the position to a name that several places share, as anonymous ships do."""
    if reports["station"].is_unique:
        return reports
    by_name = reports.groupby("station", sort=False)[["lat", "lon"]]
    shared = ((by_name.transform("max") - by_name.transform("min")) > _SAME_PLACE_DEGREES).any(
        axis=1
    )
    if not shared.any():
        return reports
    names = reports["station"].to_numpy(object, copy=True)
    places = reports.loc[shared, ["station", "lat", "lon"]].itertuples(index=False)
    names[shared] = [f"{name} at {lat:.1f} {lon:.1f}" for name, lat, lon in places]
    return reports.assign(station=names)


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
