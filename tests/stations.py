"""Made-up stations on a grid of 1,000 by 800 km, whose eastern fifth is ocean."""

from types import SimpleNamespace

import numpy as np
import pandas as pd

from bcdg_core.base.settings import Settings
from bcdg_core.grids import LAND, OCEAN
from bcdg_core.products.product import Preparation
from tests.grids import NOON, make_grid, reports_at

COAST = make_grid(surface=np.where(np.indices((80, 100))[1] < 80, LAND, OCEAN), spacing_m=10_000.0)

# A to G lie ever farther from X; FAR is over 500 km from them all; B1 to B3 are at sea.
PLACES = {
    "X": (70, 40),
    "A": (69, 40),
    "B": (70, 42),
    "C": (67, 40),
    "D": (70, 36),
    "E": (65, 40),
    "F": (70, 47),
    "G": (61, 40),
    "GAP": (50, 60),
    "FAR": (2, 2),
    "B1": (85, 40),
    "B2": (85, 50),
    "B3": (95, 30),
}


def prepared_by(product, reports, time, grid, settings, **given):
    job = Preparation(reports, time, grid, settings, **given)
    points = product.points(job)
    return SimpleNamespace(**vars(job) | {"points": points, "dropped": job.left_out()})


def rows(stations, hours=0.0, network="metar", cycle=None, **values):
    """Reports of the named stations, `hours` after noon; `cycle` is in hours after noon too."""
    names = stations.split()
    table = reports_at(COAST, *zip(*(PLACES[name] for name in names), strict=True), **values)
    table = table.assign(station=names, time=after(hours), network=network)
    return table if cycle is None else table.assign(cycle=after(cycle))


def after(hours):
    return NOON + pd.Timedelta(hours=hours)


def joined(*tables):
    return pd.concat(tables, ignore_index=True)


def settings_with(**prepare):
    return Settings(prepare=prepare)


def point(prepared, station, hours=0, column="temp_f"):
    """The one row that gives a station's value at a time."""
    points = prepared.points
    found = points[(points["station"] == station) & (points["time"] == after(hours))]
    (index,) = found.index[found[column].notna()]
    return found.loc[index]


def reasons(prepared, station):
    return list(prepared.dropped["reason"][prepared.dropped["station"] == station])
