"""Who a station is: one of the reference or not, the same as in another hour, or another's twin."""

from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis.buddies import ONE_SITE_KM
from bcdg_core.analysis.stations import Sites
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.reports import Network
from bcdg_core.base.settings.prepare import PrepareSettings
from bcdg_core.grids import Grid
from bcdg_core.grids.neighbours import closest_stations
from bcdg_core.io.readers.positions import bundled_stations
from bcdg_core.io.readers.tidy import SAME_STATION_DEGREES
from bcdg_core.quality.departures import CALIBRATED

FEWEST_STATIONS = 5  # of a provider
_ICAO_LETTERS = 4
_CANDIDATES, _SAME_MAST_KM = 3, 0.25
_ROUNDING = 0.55


class Provider(NamedTuple):
    network: str
    name: str
    rows: NDArray[np.intp]


def reference_stations(table: pd.DataFrame, settings: PrepareSettings) -> NDArray[np.bool_]:
    """Those that the settings name, and the airports in a table that names no network."""
    reference = np.zeros(len(table), bool)
    for _, labels in table.filter(["network", "provider"]).items():
        named = [name for name in labels.unique() if str(name).lower() in settings.reference]
        reference |= labels.isin(named).to_numpy(bool)
    if (unlabelled := ~reference & (table["network"] == Network.TABLE).to_numpy(bool)).any():
        names = table["station"].astype("str")
        unlabelled &= (providers_of(table) == "") & (names.str.len() == _ICAO_LETTERS)
        rows = np.flatnonzero(unlabelled)
        listed = bundled_stations().reindex(names.iloc[rows].str.upper())
        apart = listed[["lat", "lon"]].to_numpy() - table[["lat", "lon"]].to_numpy(float)[rows]
        reference[rows] = (np.abs(apart) <= SAME_STATION_DEGREES).all(axis=1)
    return reference


def providers_among(table: pd.DataFrame, wanted: NDArray[np.bool_]) -> list[Provider]:
    """Those with enough stations to be judged. Smaller ones are pooled with the unnamed."""
    rows = np.flatnonzero(wanted)
    networks, names = (
        each.to_numpy(object)[rows] for each in (table["network"], providers_of(table))
    )
    sizes, groups = Counter(zip(networks, names, strict=True)), defaultdict(list)
    for row, network, name in zip(rows, networks, names, strict=True):
        groups[network, name if sizes[network, name] >= FEWEST_STATIONS else ""].append(row)
    found = (Provider(*label, np.array(own)) for label, own in sorted(groups.items()))
    return [provider for provider in found if len(provider.rows) >= FEWEST_STATIONS]


def providers_of(table: pd.DataFrame) -> pd.Series:
    if "provider" not in table:
        return pd.Series("", table.index, dtype="str")
    return table["provider"].astype("str").fillna("")


def station_keys(table: pd.DataFrame) -> NDArray[np.uint64]:
    """[4, station]: the numbers under which a record may be stored, the station's own first.

    They come from its id and a cell of a tenth of a degree, so one that moves begins a new record.
    Feeds round a place differently, and so the three cells nearest to its own are tried too.
    """
    names = pd.util.hash_array(
        table["station"].astype("str").str.upper().to_numpy(object), categorize=False
    )
    tenths = table[["lat", "lon"]].to_numpy(float).T * 10
    own = np.floor(tenths + 0.5).astype(np.int64)
    lats, lons = np.stack([own, own + np.where(tenths < own, -1, 1)], axis=1)
    return np.array([names ^ pd.util.hash_array(lat * 4000 + lon) for lat in lats for lon in lons])


def twins(table: pd.DataFrame, reference: NDArray, sites: Sites, grid: Grid) -> NDArray[np.intp]:
    """For each row, the row of which it is a copy under another id, or -1.

    Close stations can agree by chance, so the evidence must be one mast, or else the same values
    of several elements. Of the two ids, a reference station's is kept, and otherwise the first in
    the alphabet.
    """
    distance, others = closest_stations(sites.x, sites.y, _CANDIDATES)
    rows, rank = np.nonzero(distance * grid.spacing_km <= ONE_SITE_KM)
    others, km = others[rows, rank], distance[rows, rank] * grid.spacing_km
    columns = [element.column for element in (*CALIBRATED[:3], ELEMENTS["wind_dir"])]
    values = table.reindex(columns=columns).to_numpy(float)
    gap = np.abs(values[rows] - values[others])
    # All calms are alike, and the very same value tells more than one that rounding could make so.
    telling = ((gap <= _ROUNDING) + (gap < 0.01) / 2) * (values[rows] != 0)
    enough = telling.sum(axis=1) >= np.where(km <= _SAME_MAST_KM, 1, 3)
    same = enough & ~(gap > _ROUNDING).any(axis=1)

    names, rows, others = table["station"].astype("str").to_numpy(object), rows[same], others[same]
    second = np.where(
        reference[rows] == reference[others], names[rows] > names[others], reference[others]
    )
    original = np.full(len(table), -1)
    original[rows[second][::-1]] = others[second][::-1]  # the nearest is written last, and stands
    return original
