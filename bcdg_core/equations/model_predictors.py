"""The predictors that one model forecast gives at stations, as far as it has their fields."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.grids.geometry import NDFD_EARTH_RADIUS_M
from bcdg_core.model import Fields, Sampler, Variable
from bcdg_core.readers.humidity import dewpoint_f
from bcdg_core.units import convert

_WIND_HEIGHTS_M = (10, 80, 100)
_LEVELS_HPA = (1000, 925, 850, 700, 500)
_MOTION_LEVELS_HPA = (925, 850, 700, 500)
_STABILITY_LAYERS = ((1000, 925), (1000, 850), (1000, 700))
_LAYERS = ((1000, 850), (850, 700))
# Winds are differenced over twice this, about the paper's gridlength, whatever the model's own.
_STENCIL_M = 50_000.0
_DRIEST_PCT = 1.0  # a model's air can be perfectly dry, which has no dew point

Named = Iterator[tuple[str, NDArray]]


class Sites:
    """Stations, each with four points around it for the wind's derivatives."""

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
