"""A set of model files as one archive, by model, cycle and valid time."""

from collections.abc import Iterable, Mapping
from contextlib import nullcontext, suppress
from dataclasses import KW_ONLY, dataclass, field
from datetime import datetime, timedelta
from functools import cache, cached_property, lru_cache, partial
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike, NDArray

from bcdg_core.base.errors import InputError
from bcdg_core.base.times import HOUR, iso
from bcdg_core.base.units import convert
from bcdg_core.grids.mesh import earth_relative
from bcdg_core.io.grib.reading import is_from_stations
from bcdg_core.io.model.datasets import dataset_fields
from bcdg_core.io.model.variables import ModelField, Variable, grib_fields
from bcdg_core.io.netcdf import is_netcdf, reading_netcdf

ModelSource = str | PathLike[str] | xr.Dataset | xr.DataArray
Fields = Mapping[Variable, ModelField]  # of one cycle and valid time

WIDEST_GAP = 6 * HOUR  # between two fields that are interpolated
_REACH_ALOFT = 3 * HOUR  # how far from their valid time winds aloft are still of use
_TOP_HPA = 300  # above every mountain
_HEADING_BYTES = 512  # NDFD's files have WMO headings before the first message
_FILES_KEPT = 10_000  # every element of every run of a backfill looks through the same folder


def weights_in_time(
    times: Iterable[datetime], time: datetime, reach: timedelta
) -> dict[datetime, float]:
    """Linear between the times on either side, or else the nearest within reach, or else none."""
    times = sorted(times)
    before = max((each for each in times if each <= time), default=None)
    after = min((each for each in times if each >= time), default=None)
    if before and after and before < after <= before + WIDEST_GAP:
        share = (time - before) / (after - before)
        return {before: 1 - share, after: share}
    nearest = min(times, key=lambda each: abs(each - time), default=None)
    return {nearest: 1.0} if nearest and abs(nearest - time) <= reach else {}


@dataclass(eq=False)
class ModelFiles:
    """They are not opened until a field is asked for. Cycles after `latest_cycle` are passed over,
    and so are finished analyses, which are made from the very stations that would judge them."""

    sources: Iterable[ModelSource]
    _: KW_ONLY
    latest_cycle: datetime | None = None
    _last_sampled: dict[tuple[ModelField, bytes], NDArray] = field(default_factory=dict)

    @cached_property
    def _contents(self) -> list[tuple[list[ModelField], str]]:
        return [*map(_inventory, self.sources)]

    @property
    def problems(self) -> list[str]:
        """The files that cannot be read to their end. Each costs only what is damaged in it."""
        return [problem for _, problem in self._contents if problem]

    @cached_property
    def listed(self) -> list[ModelField]:
        """Every field, passed over or not."""
        return [each for fields, _ in self._contents for each in fields]

    @cached_property
    def usable(self) -> list[ModelField]:
        latest = self.latest_cycle
        in_time = (f for f in self.listed if not (latest and f.cycle and f.cycle > latest))
        return [each for each in in_time if not each.is_from_stations]

    @cached_property
    def fields(self) -> dict[tuple[datetime, datetime], dict[Variable, ModelField]]:
        """Those that have a level, by cycle and valid time."""
        found: dict[tuple[datetime, datetime], dict[Variable, ModelField]] = {}
        for each in self.usable:
            if each.variable.unit and each.cycle and each.valid:
                found.setdefault((each.cycle, each.valid), {}).setdefault(each.variable, each)
        return found

    def wind_profiles(
        self, time: datetime, lat: ArrayLike, lon: ArrayLike
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Height (m), u and v (knots) as [place, level], upwards, and NaN off the model's grid.

        Asking for one hour after another at the same places decodes each field once.
        """
        near = (key for key in sorted(self.fields) if abs(key[1] - time) <= WIDEST_GAP)
        newest = {key[1]: self.fields[key] for key in near if _profile_levels(self.fields[key])}
        weights = weights_in_time(newest, time, _REACH_ALOFT)
        if not weights:
            raise InputError(
                f"no model winds and heights up to {_TOP_HPA} hPa within 3 hours of {iso(time)}"
            )
        levels = set.intersection(*(_profile_levels(newest[valid]) for valid in weights))
        if not levels:
            raise InputError(f"the model files around {iso(time)} share no pressure level")
        sampler, places = Sampler(lat, lon), np.array([lat, lon], dtype=float).tobytes()
        sampled = {}
        profiles = np.zeros((3, np.size(lat), len(levels)))
        for valid, weight in weights.items():
            for column, level in enumerate(sorted(levels, reverse=True)):
                height, u, v = (newest[valid][Variable(n, level)] for n in ("height", "u", "v"))
                layer = self._last_sampled.get((height, places))
                if layer is None:
                    layer = np.array([sampler.values(height), *sampler.wind(u, v)])
                sampled[height, places] = layer
                profiles[:, :, column] += weight * layer
        self._last_sampled = sampled
        return profiles[0], *convert(profiles[1:], "m s-1", "knot")


class Sampler:
    """Places of any shape. Where they fall is worked out once for each mesh."""

    def __init__(self, lat: ArrayLike, lon: ArrayLike) -> None:
        places = np.asarray(lat, dtype=float), np.asarray(lon, dtype=float)
        self._position = cache(lambda mesh: mesh.position(*places))
        self._north = cache(lambda mesh: mesh.north(*places))

    def values(self, field: ModelField) -> NDArray:
        """NaN off the model's grid."""
        return field.model.mesh.sample(field.read(), *self._position(field.model.mesh))

    def wind(self, u: ModelField, v: ModelField) -> tuple[NDArray, ...]:
        """Towards the east and the north, in m/s."""
        parts = self.values(u), self.values(v)
        return earth_relative(*parts, self._north(u.model.mesh)) if u.along_grid else parts


def _profile_levels(fields: Fields) -> set[int]:
    return {
        level
        for name, level, unit in fields
        if (name, unit) == ("height", "hpa")
        and level >= _TOP_HPA
        and {Variable("u", level), Variable("v", level)} <= fields.keys()
    }


def is_gridded_from_stations(path: Path) -> bool:
    """Whether a file is, by its content, bcdg's own, gridded MOS or LAMP, or NDFD's."""
    with suppress(InputError, OSError), path.open("rb") as file:
        if is_netcdf(path):
            with reading_netcdf(path) as dataset:
                return str(dataset.attrs.get("source")).startswith("bcdg ")
        return b"GRIB" in file.read(_HEADING_BYTES) and is_from_stations(path)
    return False


def _inventory(source: ModelSource) -> tuple[list[ModelField], str]:
    """What can be read of a source, and what is wrong with the rest."""
    if isinstance(source, xr.DataArray):
        source = source.to_dataset(name=source.name or "unnamed")
    if isinstance(source, xr.Dataset):
        return _until_damaged(dataset_fields(lambda: nullcontext(source), "the dataset"))
    try:
        status = Path(source).stat()
        return _inventory_of_file(Path(source).absolute(), status.st_mtime_ns, status.st_size)
    except OSError as error:
        return [], f"{source}: {error.strerror}"


@lru_cache(maxsize=_FILES_KEPT)
def _inventory_of_file(path: Path, *_version: int) -> tuple[list[ModelField], str]:
    with path.open("rb") as file:
        if file.read(4) == b"PK\3\4":
            return [], f"{path}: a model's file is not read from an archive; unpack it"
    if is_netcdf(path):
        return _until_damaged(dataset_fields(partial(reading_netcdf, path), str(path)))
    return _until_damaged(grib_fields(path))


def _until_damaged(fields: Iterable[ModelField]) -> tuple[list[ModelField], str]:
    sound: list[ModelField] = []
    try:
        sound.extend(fields)
    except InputError as error:
        return sound, str(error)
    return sound, ""
