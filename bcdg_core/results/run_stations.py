"""A run's stations.csv, as maps and reports need it."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from bcdg_core.base.derived import wind_direction
from bcdg_core.io.csv_output import original_text
from bcdg_core.runs.layout import STATIONS

_TEXTS = ("element", "time", "station", "network", "provider", "origin", "reason")
_CHANGES = ["adjustment", "rule_change"]  # what was added to a report to give its `value`
_NUMBERS = ("lat", "lon", "elevation_m", "value", "analysis", *_CHANGES)
_PLACE = ["station", "network", "provider", "lat", "lon", "elevation_m"]


class RunStations:
    """The rows behind each field. A run without the file has none."""

    def __init__(self, run_dir: Path) -> None:
        rows = _read(run_dir / STATIONS)
        self.set_aside = rows[rows["element"] == ""]
        rows = rows[rows["element"] != ""]
        by_place = rows.groupby(_PLACE, dropna=False, sort=False)
        # `place` is a row's position in `places`, which names each station once.
        self._rows = rows.assign(place=by_place.ngroup())
        self.places = self._rows.drop_duplicates("place").sort_values("place")[_PLACE]
        groups = rows.groupby(["element", "time"]).indices
        self._fields = {(name, pd.Timestamp(time)): at for (name, time), at in groups.items()}

    def behind(self, name: str, valid: datetime) -> pd.DataFrame:
        """The reports that a field was made from, used or rejected."""
        if name == "wind_dir":
            return _directions(self.behind("wind_u", valid), self.behind("wind_v", valid))
        key = name.removesuffix("_error"), pd.Timestamp(valid)
        return self._rows.iloc[self._fields.get(key, [])]


def _read(path: Path) -> pd.DataFrame:
    # Not as categories, of which pandas would make numbers if every station's name is one.
    types = dict.fromkeys(_TEXTS, "str") | dict.fromkeys(_NUMBERS, "float32")
    types |= {"used": "bool", "local": "boolean"}
    if not path.is_file():
        return pd.DataFrame(columns=list(types)).astype(types)
    # A station may well be called NA.
    missing = {name: [""] for name in (*_NUMBERS, "local")}
    rows = pd.read_csv(
        path, usecols=types.__contains__, dtype=types, keep_default_na=False, na_values=missing
    )
    # Older runs lack the later columns.
    usual: dict[str, object] = {"provider": "", "local": False} | dict.fromkeys(_CHANGES, 0.0)
    rows = rows.assign(**{name: usual[name] for name in usual if name not in rows}).fillna(usual)
    return rows.assign(
        **{name: rows[name].astype("category").map(original_text) for name in _TEXTS}
    )


def _directions(u: pd.DataFrame, v: pd.DataFrame) -> pd.DataFrame:
    """Pair the components of each wind."""
    winds = u.merge(v, on="place", suffixes=("", "_v"))
    for column in ("value", "analysis"):
        east, north = winds[[column, f"{column}_v"]].to_numpy().T
        winds[column] = wind_direction(east, north, np.hypot(east, north))
    winds[_CHANGES] = 0.0  # scaling a wind does not turn it
    winds["reason"] = np.where(winds["used"], winds["reason_v"], winds["reason"])
    winds["used"] &= winds["used_v"]
    return winds[u.columns]
