"""Values that a report implies without stating them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bcdg_core.consistency.derived import wind_components
from bcdg_core.elements import ELEMENTS, UNLIMITED_CEILING_FT
from bcdg_core.reports import Network

_SPEED, _GUST = ELEMENTS["wind_speed"], ELEMENTS["wind_gust"]
_MOST_SKY_WITHOUT_CEILING_PCT = 50


def complete(points: pd.DataFrame) -> pd.DataFrame:
    """The points with speed, u and v, a gust for every speed, and their unlimited ceilings.

    Forecasts of a kind that never gives gusts, such as MAV, get none.
    """
    implied = {}
    if "wind_u_kt" in points and "wind_v_kt" in points:
        length = np.hypot(points["wind_u_kt"], points["wind_v_kt"])
        points = _filled(points, {_SPEED.column: length})
    if _SPEED.column in points:
        speed = points[_SPEED.column].where(points[_SPEED.column].between(*_SPEED.limits))
        implied[_GUST.column] = speed.where(_tells_of_gusts(points))
        if "wind_dir_deg" in points:
            direction = points["wind_dir_deg"].where(points["wind_dir_deg"].between(0, 360))
            implied["wind_u_kt"], implied["wind_v_kt"] = wind_components(speed, direction)
    if "sky_cover_pct" in points:
        clear = points["sky_cover_pct"] <= _MOST_SKY_WITHOUT_CEILING_PCT
        # Without any ceilings, the clear stations would speak for the cloudy ones too.
        if "ceiling_ft" in points or clear.sum() == points["sky_cover_pct"].count():
            implied["ceiling_ft"] = np.where(clear, UNLIMITED_CEILING_FT, np.nan)
    return _filled(points, implied)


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
