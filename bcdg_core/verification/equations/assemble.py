"""The table that equations are developed on, from model files and observations."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings import Settings
from bcdg_core.base.units import convert
from bcdg_core.grids.geometry import NDFD_EARTH_RADIUS_M
from bcdg_core.io.model import Fields, ModelFiles, Sampler, Variable
from bcdg_core.io.readers import read_files
from bcdg_core.io.readers.intake import STATION_LIST
from bcdg_core.io.readers.quantities import dewpoint_f
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.station_lists import read_station_list
from bcdg_core.verification.equations.case_files import Warn
from bcdg_core.verification.equations.cases import (
    EARLY_COLUMNS,
    HOUR,
    PREDICTANDS,
    TEMP,
    as_times,
    extremes,
    nearest,
)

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
    sampler = _PredictorSampler(places["lat"].to_numpy(float), places["lon"].to_numpy(float))
    predictors: dict[str, NDArray] = {}
    for column, (_, fields) in enumerate(sorted(model.fields.items())):
        try:
            found = sampler.predictors(fields)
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


_WIND_HEIGHTS_M = (10, 80, 100)
_LEVELS_HPA = (1000, 925, 850, 700, 500)
_MOTION_LEVELS_HPA = (925, 850, 700, 500)
_STABILITY_LAYERS = ((1000, 925), (1000, 850), (1000, 700))
_LAYERS = ((1000, 850), (850, 700))
# Winds are differenced over twice this, about the paper's gridlength, whatever the model's own.
_STENCIL_M = 50_000.0
_DRIEST_PCT = 1.0  # a model's air can be perfectly dry, which has no dew point

Named = Iterator[tuple[str, NDArray]]


class _PredictorSampler:
    """Reads a model at stations, and at four points around each for the wind's derivatives."""

    def __init__(self, lat: NDArray, lon: NDArray) -> None:
        east, north = np.array([[0, 1, -1, 0, 0], [0, 0, 0, 1, -1]])[..., None]
        step = np.degrees(_STENCIL_M / NDFD_EARTH_RADIUS_M)
        self._stations = Sampler(lat, lon)
        self._stencils = Sampler(lat + step * north, lon + step * east / np.cos(np.radians(lat)))
        self._curvature = np.tan(np.radians(lat)) / NDFD_EARTH_RADIUS_M

    def predictors(self, fields: Fields) -> dict[str, NDArray]:
        scalars = _Scalars(fields, self._stations)
        named = (*self._winds(fields), *_single_levels(scalars), *_layers(scalars))
        return {f"model_{name}": values for name, values in named if np.isfinite(values).any()}

    def _winds(self, fields: Fields) -> Named:
        heights = [(height, "m") for height in _WIND_HEIGHTS_M]
        for level, unit in heights + [(level, "hpa") for level in _LEVELS_HPA]:
            pair = Variable("u", level, unit), Variable("v", level, unit)
            if not set(pair) <= fields.keys():
                continue
            u, v = self._stencils.wind(fields[pair[0]], fields[pair[1]])
            for name, values in {"u": u[0], "v": v[0], "speed": np.hypot(u[0], v[0])}.items():
                yield f"{name}_{level}{unit}_kt", convert(values, "m s-1", "knot")
            if level in _MOTION_LEVELS_HPA:
                du_dx, dv_dx = ((wind[1] - wind[2]) / (2 * _STENCIL_M) for wind in (u, v))
                du_dy, dv_dy = ((wind[3] - wind[4]) / (2 * _STENCIL_M) for wind in (u, v))
                yield f"divergence_{level}hpa_e5", 1e5 * (du_dx + dv_dy - v[0] * self._curvature)
                yield f"vorticity_{level}hpa_e5", 1e5 * (dv_dx - du_dy + u[0] * self._curvature)


class _Scalars(dict[tuple, NDArray]):
    """Fields at the stations, decoded when first asked for. One that is not there is NaN."""

    def __init__(self, fields: Fields, sampler: Sampler) -> None:
        self.fields, self._sampler = fields, sampler

    def __missing__(self, key: tuple) -> NDArray:
        entry = self.fields.get(Variable(*key))
        self[key] = np.full(1, np.nan) if entry is None else self._sampler.values(entry)
        return self[key]

    def dewpoint(self, *level: int | str) -> NDArray:
        """In kelvin; from the relative humidity where the model gives none."""
        if np.isfinite(given := self["dewpoint", *level]).any():
            return given
        temp_f = convert(self["temp", *level], "K", "degF")
        humidity = np.maximum(self["humidity", *level], _DRIEST_PCT)
        found = dewpoint_f(*map(pd.Series, np.broadcast_arrays(temp_f, humidity)))
        return convert(found.to_numpy(), "degF", "K")


def _single_levels(model: _Scalars) -> Named:
    yield "temp_2m_f", convert(model["temp", 2, "m"], "K", "degF")
    yield "dewpoint_2m_f", convert(model.dewpoint(2, "m"), "K", "degF")
    for level in _LEVELS_HPA[:-1]:
        yield f"temp_{level}hpa_f", convert(model["temp", level], "K", "degF")
        yield f"dewpoint_{level}hpa_f", convert(model.dewpoint(level), "K", "degF")
    for level in _MOTION_LEVELS_HPA:
        yield f"omega_{level}hpa_pa_s", model["omega", level]


def _layers(model: _Scalars) -> Named:
    lapse = model["temp", 850] - model["temp", 500]
    dryness = model["temp", 700] - model.dewpoint(700)
    yield "k_index_c", lapse + convert(model.dewpoint(850), "K", "degC") - dryness
    for bottom, top in _STABILITY_LAYERS:
        yield f"temp_difference_{bottom}_{top}hpa_c", model["temp", bottom] - model["temp", top]
    for bottom, top in _LAYERS:
        yield f"thickness_{bottom}_{top}hpa_m", model["height", top] - model["height", bottom]
        yield f"humidity_{bottom}_{top}hpa_pct", _mean_humidity(model, bottom, top)


def _mean_humidity(model: _Scalars, bottom: int, top: int) -> NDArray:
    """Weighted by pressure, over the standard levels, so that every kind of file gives the same."""
    inner = [p for p in _LEVELS_HPA if top < p < bottom and Variable("humidity", p) in model.fields]
    levels = [top, *sorted(inner), bottom]
    humidities = np.broadcast_arrays(*(model["humidity", level] for level in levels))
    return np.trapezoid(humidities, levels, axis=0) / (bottom - top)
