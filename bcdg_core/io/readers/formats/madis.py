"""MADIS netCDF files: mesonet, METAR and maritime."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.base.files import NETCDF_MAGIC
from bcdg_core.base.reports import Network, Surface
from bcdg_core.base.units import convert
from bcdg_core.io.readers.format import Format, Hours, hours_of
from bcdg_core.io.readers.formats.metar_groups import decode_whole, sky_of, with_remarks
from bcdg_core.io.readers.formats.netcdf_stations import netcdf_dataset
from bcdg_core.io.readers.quantities import (
    QUANTITIES,
    add_doubt,
    dewpoint_f,
    sky_columns,
    with_wind_at_10_m,
)
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.timestamps import from_epoch
from bcdg_core.io.readers.tidy import buoy_surface, with_namesakes_apart

# variable: (element, unit)
_VARIABLES = {
    "temperature": ("temp", "K"),
    "dewpoint": ("dewpoint", "K"),
    "windDir": ("wind_dir", "degree"),
    "windSpeed": ("wind_speed", "m s-1"),
    "windGust": ("wind_gust", "m s-1"),
    "visibility": ("visibility", "m"),
    "seaLevelPress": ("sea_level_pressure", "Pa"),
    "seaLevelPressure": ("sea_level_pressure", "Pa"),
    "stationPress": ("surface_pressure", "Pa"),
    "stationPressure": ("surface_pressure", "Pa"),
    "altimeter": ("altimeter", "Pa"),
    "precip1Hour": ("precip01", "m"),
}
_AT_10_M = ("windSpeed10", "equivWindSpeed10m")  # in mesonet and in maritime files
_IN_TENTHS = {"temperature": "tempFromTenths", "dewpoint": "dpFromTenths"}
_TENTHS_MAY_DIFFER_K = 1.1
_REJECTED = [b"X", b"B"]  # impossible, or on the reject list
# At odds with its neighbours, its past or its other values, as the reports of a hurricane are.
_QUESTIONED = [b"Q", b"k"]
_MOVING_PLATFORM = 1
_LARGEST_VALUE = 1e30
_SMALLEST_VALUE = -9990


class _Records:
    """The variables of an open file, with every fill value as NaN."""

    def __init__(self, dataset: Any, source: Source) -> None:
        self._variables = dataset.variables
        time = next((name for name in ("observationTime", "timeObs") if name in self), None)
        if time is None or not all(name in self for name in ("latitude", "longitude")):
            raise source.error("netCDF, but not a MADIS file, CF's timeSeries or a model's grid")
        self._count = self._variables[time].size
        source.check_rows(self._count)
        self.times = from_epoch(pd.Series(self.numbers(time)))

    def __contains__(self, name: str) -> bool:
        return name in self._variables

    def numbers(self, name: str) -> NDArray[np.float64]:
        if name not in self:
            return np.full(self._count, np.nan)
        values = np.asarray(self._variables[name][:])
        with np.errstate(invalid="ignore"):
            values = values.astype(float)
            return np.where((values > _SMALLEST_VALUE) & (values < _LARGEST_VALUE), values, np.nan)

    def texts(self, name: str) -> NDArray[np.object_]:
        if name not in self:
            return np.full(self._count, "", object)
        characters = np.ascontiguousarray(self._variables[name][:])
        if characters.dtype.kind != "S":
            return characters.astype(object)
        joined = characters.view(f"S{characters.shape[-1]}")[..., 0]
        distinct, codes = np.unique(joined, return_inverse=True)
        # What follows a string's closing zero is left over from another record.
        texts = [text.partition(b"\0")[0].decode("latin-1").strip() for text in distinct]
        return np.array(texts, object)[codes].reshape(joined.shape)

    def flagged(self, name: str, flags: list[bytes]) -> NDArray[np.bool_]:
        if f"{name}DD" not in self:
            return np.zeros(self._count, bool)
        return np.isin(np.asarray(self._variables[f"{name}DD"][:]).astype("S1").ravel(), flags)

    def unrejected(self, name: str) -> pd.Series:
        return pd.Series(self.numbers(name)).mask(self.flagged(name, _REJECTED))


def hours(source: Source) -> Hours:
    with netcdf_dataset(source) as dataset:
        return hours_of(_Records(dataset, source).times)


def read(source: Source) -> pd.DataFrame:
    with netcdf_dataset(source) as dataset:
        records = _Records(dataset, source)
        table = _places(records)
        for variable in _VARIABLES:
            if variable in records:
                _add_values(table, records, variable, source)
        table = _with_winds_at_10_m(table, records)
        if "relHumidity" in records and "temp_f" in table:
            _add_dewpoints(table, records)
        if "skyCover" in records and "skyLayerBase" in records:
            bases = convert(records.numbers("skyLayerBase"), "m", "ft").round(-2)
            covers = pd.DataFrame(records.texts("skyCover"), dtype=object)
            table = table.assign(**sky_columns(covers, pd.DataFrame(bases)))
        if len(table) and table["network"].iloc[0] == Network.METAR:
            table = _mended_from_text(table, records)
        return table.assign(correction=records.numbers("correction") > 0)


def _places(records: _Records) -> pd.DataFrame:
    # In mesonet files, stationName is free text.
    ids = records.texts("stationId" if "stationId" in records else "stationName")
    table = pd.DataFrame(
        {
            "station": pd.Series(ids, dtype="str"),
            "time": records.times,
            "lat": records.numbers("latitude").round(4),
            "lon": records.numbers("longitude").round(4),
            "elevation_m": records.numbers("elevation").round(1),
        }
    )
    if "dataProvider" in records or "observationTime" in records:
        providers = records.texts("dataProvider")
        return with_namesakes_apart(table).assign(network=Network.MESONET.value, provider=providers)
    if "dataPlatformType" not in records and "seaSurfaceTemp" not in records:
        return table.assign(network=Network.METAR.value)
    moving = records.numbers("dataPlatformType") == _MOVING_PLATFORM
    return table.assign(
        # Ships that withhold their call sign share this one; they are named by their place.
        station=table["station"].replace("SHIP", ""),
        network=Network.MARINE.value,
        surface=buoy_surface(table["station"]).mask(moving, Surface.WATER.value),
    )


def _add_values(table: pd.DataFrame, records: _Records, variable: str, source: Source) -> None:
    name, unit = _VARIABLES[variable]
    values, column = records.numbers(variable), QUANTITIES[name].column
    tenths = records.numbers(_IN_TENTHS.get(variable, ""))
    precise = np.isnan(values) | (abs(tenths - values) <= _TENTHS_MAY_DIFFER_K)
    table[column] = convert(np.where(precise, tenths, values), unit, QUANTITIES[name].unit).round(2)
    rejected = records.flagged(variable, _REJECTED)
    source.skipped.blank(table, column, rejected, "failed MADIS quality control")
    add_doubt(table, name, table[column].notna() & records.flagged(variable, _QUESTIONED))


def _with_winds_at_10_m(table: pd.DataFrame, records: _Records) -> pd.DataFrame:
    for variable in filter(records.__contains__, _AT_10_M):
        speed = records.unrejected(variable).mask(records.flagged("windSpeed", _REJECTED))
        table = with_wind_at_10_m(table, convert(speed, "m s-1", "knot").round(2))
    if "windDir10" in records:
        at_any_height = table.get("wind_dir_deg", np.nan)
        table["wind_dir_deg"] = records.unrejected("windDir10").fillna(at_any_height)
    add_doubt(table, "wind_speed", pd.Series(records.flagged("windSpeed10", _QUESTIONED)))
    return table


def _add_dewpoints(table: pd.DataFrame, records: _Records) -> None:
    # A dew point that was rejected must not come back by way of the humidity.
    humidity = records.unrejected("relHumidity").mask(records.flagged("dewpoint", _REJECTED))
    stated = table.reindex(columns=["dewpoint_f"])["dewpoint_f"]
    table["dewpoint_f"] = stated.fillna(dewpoint_f(table["temp_f"], humidity).round(2))
    questioned = [records.flagged(each, _QUESTIONED) for each in ("relHumidity", "temperature")]
    derived = stated.isna() & table["dewpoint_f"].notna()
    add_doubt(table, "dewpoint", derived & np.any(questioned, axis=0))


def _mended_from_text(table: pd.DataFrame, records: _Records) -> pd.DataFrame:
    """MADIS drops cloud layers from the first CB or TCU on, and makes 0 C of the M in 21/M."""
    texts = pd.Series(records.texts("reportType") + " " + records.texts("rawMETAR"), dtype="str")
    decoded = list(map(decode_whole, table["station"], texts))
    sky = sky_of(decoded)
    table[list(sky)] = sky.where(sky["sky_cover"].notna(), table.reindex(columns=list(sky)))
    if "dewpoint_f" in table:
        lacking = ["temp_f" in each.values and "dewpoint_f" not in each.values for each in decoded]
        table.loc[(table["dewpoint_f"] == 32) & np.array(lacking), "dewpoint_f"] = np.nan
    table = with_remarks(table, texts)
    for variable in ("seaLevelPress", "altimeter", "precip1Hour"):
        column = QUANTITIES[_VARIABLES[variable][0]].column
        table[column] = table[column].mask(records.flagged(variable, _REJECTED))
    return table


FORMAT = Format("madis", lambda source: source.head.startswith(NETCDF_MAGIC), read, hours)
