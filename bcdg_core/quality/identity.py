"""Who a station is: one of the reference or not, the same as in another hour, or another's twin."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.reports import Network, is_reference
from bcdg_core.io.readers.positions import bundled_stations
from bcdg_core.io.readers.tidy import SAME_STATION_DEGREES
from bcdg_core.quality.departures import CALIBRATED, Siting

_ICAO_LETTERS, _MANY_AIRPORTS = 4, 20
_SAME_MAST_KM, _SAME_SITE_KM = 0.25, 3.0  # feeds round positions, and lists disagree
_CANDIDATES = 3
_ROUNDING, _EXACTLY = 0.55, 0.011
_TELLING_VALUES = 3


def reference_stations(table: pd.DataFrame) -> NDArray[np.bool_]:
    """METAR and marine stations, and the airports in a table that names no network.

    Among airports, a station whose id is too long for one is not a METAR, whatever its label.
    """
    reference = is_reference(table).to_numpy(bool, copy=True)
    letters = table["station"].astype("str").str.len().to_numpy(float, na_value=0)
    networks = table["network"].to_numpy(object, na_value="")
    unnamed = (networks == Network.TABLE) & (providers_of(table).to_numpy(object) == "")
    rows = np.flatnonzero(unnamed & (letters == _ICAO_LETTERS))
    if len(rows):
        listed = bundled_stations().reindex(table["station"].iloc[rows].astype("str").str.upper())
        apart = listed[["lat", "lon"]].to_numpy() - table[["lat", "lon"]].to_numpy(float)[rows]
        reference[rows] = (np.abs(apart) <= SAME_STATION_DEGREES).all(axis=1)
    if (reference & (letters == _ICAO_LETTERS)).sum() >= _MANY_AIRPORTS:
        reference &= (letters <= _ICAO_LETTERS) | (networks == Network.MARINE)
    return reference


def providers_of(table: pd.DataFrame) -> pd.Series:
    if "provider" not in table:
        return pd.Series("", table.index, dtype="str")
    return table["provider"].astype("str").fillna("")


def station_keys(table: pd.DataFrame) -> NDArray[np.uint64]:
    """A number for each station's record. One that moves, as a ship does, begins a new record."""
    names = table["station"].astype("str").str.upper().to_numpy(object)
    lat, lon = np.floor(table[["lat", "lon"]].to_numpy(float).T * 10 + 0.5).astype(np.int64)
    return pd.util.hash_array(names, categorize=False) ^ pd.util.hash_array(lat * 4000 + lon)


def twins(table: pd.DataFrame, reference: NDArray, sites: Siting) -> NDArray[np.intp]:
    """For each row, the row of which it is a copy under another id, or -1.

    Close stations can agree by chance, so the evidence must be one mast, or else what others do not
    share: several values, or the very same one with no third station near. Of the two ids, a
    reference station's is kept, and otherwise the first in the alphabet.
    """
    original, everyone = np.full(len(table), -1), np.arange(len(table))
    if len(table) < 2:
        return original
    distance, others = sites.neighbours(everyone, everyone, _CANDIDATES)
    rows, rank = np.nonzero(distance <= _SAME_SITE_KM)
    if not len(rows):
        return original
    others, third, km = others[rows, rank], others[rows, -1], distance[rows, rank]
    alone = (distance <= _SAME_SITE_KM).sum(axis=1)[rows] == 1

    columns = [element.column for element in (*CALIBRATED[:3], ELEMENTS["wind_dir"])]
    values = table.reindex(columns=columns).to_numpy(float)
    gap = np.abs(values[rows] - values[others])
    telling = ~np.isnan(gap) & (values[rows] != 0)  # all calms are alike
    count, exact = telling.sum(axis=1), ~(gap > _EXACTLY).any(axis=1)
    striking = (np.abs(values[rows] - values[third]) > _ROUNDING).any(axis=1)
    evidence = (km <= _SAME_MAST_KM) | striking & ((count >= _TELLING_VALUES) | (alone & exact))
    same = (count > 0) & ~(gap > _ROUNDING).any(axis=1) & evidence

    names = table["station"].astype("str").to_numpy(object)
    rows, others = rows[same], others[same]
    second = np.where(
        reference[rows] == reference[others], names[rows] > names[others], reference[others]
    )
    # The nearest candidate is written last, and so stands.
    original[rows[second][::-1]] = others[second][::-1]
    return original
