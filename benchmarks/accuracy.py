"""Preset `best` in years and seasons that it was not tuned on, and with gross errors in its input.

    python benchmarks/accuracy.py DATA

DATA holds samples/ and data/hourly-2017/. Every land station of the domain is withheld once, in
five folds. gridpp gets the best of several settings for each case, chosen on that very case.
"""

import argparse
import itertools
import warnings
from pathlib import Path

import gridpp
import numpy as np
import pandas as pd
import peers
from measure import print_table
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

import bcdg_core
from bcdg_core.base.elements import ELEMENTS, Element
from bcdg_core.base.settings import Settings
from bcdg_core.chain import Chain
from bcdg_core.grids import Grid, load_grid

SEASONS = {
    "metar/iem_asos_19930312.csv.gz": "1993-03-12T12:00Z",
    "madis/2005082600_metar.nc.gz": "2005-08-26T00:00Z",
    "metar/metars_20140926_2135.cache.csv.gz": "2014-09-26T21:00Z",
    "metar/metar_20190701_1200.txt.gz": "2019-07-01T12:00Z",
    "metar/2020010600_sao.wmo.gz": "2020-01-06T00:00Z",
    "metar/metars_20250127_2224.cache.csv.gz": "2025-01-27T22:00Z",
}
UNTUNED_HOURS = [f"201701{day:02d}{hour:02d}" for day, hour in ((3, 9), (6, 18), (12, 12), (17, 0))]
NAMES = ("temp", "dewpoint", "wind_speed")
GRIDPP_SETTINGS = [
    {"length_km": length, "depth_m": depth, "noise": noise, "neighbours": 30}
    for length, depth, noise in itertools.product((75, 150), (500, 1500), (0.1, 0.3, 0.8))
]
FOLDS = 5


def case(path: Path, element: Element, grid: Grid, time: str | None = None) -> pd.DataFrame:
    """One report a station, with `fold` set where the station can be scored, and -1 elsewhere."""
    found = bcdg_core.analyze(bcdg_core.read(path, time=time), element.name, grid=grid, time=time)
    table = found.stations.query("used or reason.str.contains('the analysis')").reset_index(
        drop=True
    )
    scored = table.analysis.notna() & (table.surface == "land")
    folds = np.random.default_rng(0).integers(FOLDS, size=len(table))
    columns = {element.column: table.value, "fold": np.where(scored, folds, -1)}
    return table.drop(columns="surface").assign(**columns)


def our_error(table: pd.DataFrame, element: Element, grid: Grid, preset: str = "best") -> NDArray:
    """The absolute error at each withheld station, against its true `value`."""
    errors = pd.Series(np.nan, table.index)
    for fold in range(FOLDS):
        held = table[table.fold == fold]
        misses = Chain.of(element, grid, Settings(preset=preset)).withheld_errors(table, held.index)
        errors[held.index] = np.abs(misses + held[element.column] - held.value)
    return errors.to_numpy()


def gridpp_error(table: pd.DataFrame, grid: Grid, settings: dict) -> NDArray:
    errors = pd.Series(np.nan, table.index)
    for fold in range(FOLDS):
        # gridpp has no check of its own here, so it is spared the reports that bcdg rejects.
        used, held = table[(table.fold != fold) & table.used], table[table.fold == fold]
        ground = map_coordinates(grid.terrain, [held.y, held.x], order=1)
        places = gridpp.Points(held.lat.to_numpy(), held.lon.to_numpy(), ground)
        errors[held.index] = np.abs(
            peers.optimal_interpolation(used, places, **settings) - held.value
        )
    return errors.to_numpy()


def other_seasons(samples: Path, grid: Grid) -> None:
    rows = []
    for file, time in SEASONS.items():
        cells = []
        for element in (ELEMENTS[name] for name in NAMES):
            table = case(samples / file, element, grid, time)
            ours = our_error(table, element, grid)
            scored = np.isfinite(ours)
            theirs = min(gridpp_error(table, grid, each)[scored].mean() for each in GRIDPP_SETTINGS)
            cells.append(f"{ours[scored].mean():.2f} ({ours[scored].mean() / theirs:.3f})")
        rows.append((time, scored.sum(), *cells))
    print_table(["Time", "Stations", *(f"`{name}`: error (over gridpp's)" for name in NAMES)], rows)


def gross_errors(hours: Path, grid: Grid) -> None:
    """2% of reports are moved by 20 to 60 of their unit: either way, or for wind speed upwards."""
    rng, rows = np.random.default_rng(1), []
    for element in (ELEMENTS[name] for name in NAMES):
        scores = []
        for hour in UNTUNED_HOURS:
            table = case(hours / f"metar_{hour}.csv.gz", element, grid)
            wrong = rng.random(len(table)) < 0.02
            signs = 1 if element.limits[0] == 0 else rng.choice([-1, 1], len(table))
            values = table.value + wrong * signs * rng.uniform(20, 60, len(table))
            spoilt = table.assign(**{element.column: values})
            caught = ~Chain.of(element, grid, Settings()).verdicts(spoilt)[0].used
            errors = (np.nanmean(our_error(each, element, grid)) for each in (table, spoilt))
            fit = (table.value - table.analysis)[table.used].abs().mean()
            scores.append((*errors, caught[wrong].mean(), (~table.used).mean(), fit))
        clean, dirty, found, rejected, fit = np.mean(scores, axis=0)
        rise = f"{dirty / clean - 1:+.1%}"
        rows.append((f"`{element.name}`", f"{fit:.2f}", f"{rejected:.2%}", rise, f"{found:.0%}"))
    header = ["Element", "Error at used stations", "Rejected on clean hours"]
    print_table([*header, "Withheld error with 2% gross errors", "Gross errors rejected"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    data, grid = parser.parse_args().data, load_grid("conus")
    warnings.simplefilter("ignore", UserWarning)  # of reports that the readers skip
    gross_errors(data / "data" / "hourly-2017", grid)
    other_seasons(data / "samples", grid)


if __name__ == "__main__":
    main()
