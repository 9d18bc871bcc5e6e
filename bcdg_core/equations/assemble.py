"""The table that equations are developed on, from model files and observations."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.equations.model_predictors import Sites
from bcdg_core.equations.predictands import EARLY_COLUMNS, PREDICTANDS, TEMP
from bcdg_core.equations.series import HOUR, as_times, extremes, nearest
from bcdg_core.equations.tables import Warn
from bcdg_core.errors import InputError
from bcdg_core.model import ModelFiles
from bcdg_core.readers import read_files
from bcdg_core.readers.one_file import STATION_LIST
from bcdg_core.readers.source import Source
from bcdg_core.readers.station_lists import read_station_list
from bcdg_core.settings import Settings

_PLACE = ["station", "lat", "lon", "elevation_m"]


def make_table(paths: Sequence[Path], settings: Settings, warn: Warn) -> pd.DataFrame:
    """From any mix of model files and observations, for the stations observed or listed."""
    reading = read_files(
        paths, stations=settings.stations, settings=settings.reading, kinds={"observations"}
    )
    model = ModelFiles(file.path for file in reading.files if file.format == "grib2")
    problems = reading.errors + model.problems
    if not model.fields:
        cause = "no model GRIB2 file with winds, temperatures or humidities among the input"
        raise InputError(f"{cause} ({problems[0]})" if problems else cause)
    for problem in problems + reading.losses():
        warn(problem)

    lists = [*settings.stations, *(f.path for f in reading.files if f.format == STATION_LIST)]
    places = _places(reading.reports, [Source(path, settings.reading) for path in lists])
    return _assemble(model, places, reading.reports, settings.equations.observation_hour, warn)


def _places(observations: pd.DataFrame, lists: list[Source]) -> pd.DataFrame:
    """Where each station last reported from, or else where a list puts it."""
    observed = observations.sort_values("time").drop_duplicates("station", keep="last")[_PLACE]
    listed = [read_station_list(each).rename_axis("station").reset_index() for each in lists]
    places = pd.concat([observed, *listed], ignore_index=True)[_PLACE]
    if places.empty:
        raise InputError("no stations: give observations, or a list of stations with --stations")
    places = places[~places["station"].str.upper().duplicated() | (places.index < len(observed))]
    return places.sort_values("station", ignore_index=True)


def _assemble(
    model: ModelFiles,
    places: pd.DataFrame,
    observations: pd.DataFrame,
    observation_hour: int,
    warn: Warn,
) -> pd.DataFrame:
    """A row for each place on the model's grid, at each cycle and valid time."""
    predictors = _model_values(model, places, warn)
    covered = np.any([np.isfinite(values).any(axis=1) for values in predictors.values()], axis=0)
    if not covered.any():
        raise InputError("the model files give no predictor at any of the stations")
    if off_grid := places["station"][~covered].tolist():
        warn(f"stations off the model's grid: {len(off_grid):,}, such as {off_grid[0]}")

    forecasts = pd.DataFrame(sorted(model.fields), columns=["cycle", "time"])
    table = places[covered].merge(forecasts, how="cross")[["station", "time", "cycle", *_PLACE[1:]]]
    reports = dict(iter(observations.groupby("station")))
    observed = pd.concat(
        [
            _observed(reports.get(station, observations[:0]), forecasts, lon, observation_hour)
            for station, lon in places.loc[covered, ["station", "lon"]].itertuples(index=False)
        ],
        ignore_index=True,
    ).dropna(axis="columns", how="all")
    values = pd.DataFrame({name: values[covered].ravel() for name, values in predictors.items()})
    return pd.concat([table, observed.round(2), values], axis="columns")


def _model_values(model: ModelFiles, places: pd.DataFrame, warn: Warn) -> dict[str, NDArray]:
    """Each predictor as [station, forecast]."""
    sites = Sites(places["lat"].to_numpy(float), places["lon"].to_numpy(float))
    predictors: dict[str, NDArray] = {}
    for column, (_, fields) in enumerate(sorted(model.fields.items())):
        try:
            found = sites.predictors(fields)
        except InputError as error:
            warn(str(error))
            continue
        for name, values in found.items():
            if name not in predictors:
                predictors[name] = np.full((len(places), len(model.fields)), np.nan)
            predictors[name][:, column] = values.round(3)
    return predictors


def _observed(
    reports: pd.DataFrame, forecasts: pd.DataFrame, lon: float, observation_hour: int
) -> pd.DataFrame:
    """What one station observed at each forecast's valid time, and soon after its cycle."""
    times, valid = as_times(reports["time"]), as_times(forecasts["time"])
    early = as_times(forecasts["cycle"]) + observation_hour * HOUR
    at_valid: dict[str, NDArray] = {}
    at_early: dict[str, NDArray] = {}
    for predictand in PREDICTANDS.values():
        names = predictand.observed
        values = reports.reindex(columns=names).to_numpy(float)
        at_valid |= zip(names, nearest(times, values, valid).T, strict=True)
        if not predictand.extreme:
            found = nearest(times, values, early).T
            at_early |= zip((EARLY_COLUMNS[name] for name in names), found, strict=True)
        elif TEMP in reports and np.isnan(at_valid[names[0]]).all():
            temperatures = reports[TEMP].to_numpy(float)
            at_valid[names[0]] = extremes(times, temperatures, valid, predictand.extreme, lon)
    return pd.DataFrame(at_valid | at_early)
