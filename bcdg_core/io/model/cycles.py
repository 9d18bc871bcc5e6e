"""A set of model files as one archive, by cycle and valid time."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcdg_core.base.errors import InputError
from bcdg_core.base.times import iso
from bcdg_core.base.units import convert
from bcdg_core.io.model.inventory import Entry, Fields, Variable, entries
from bcdg_core.io.model.sampler import Sampler

# How far from a model's valid time its winds are still of use.
_REACH = timedelta(hours=3)
_TOP_HPA = 300  # above every mountain


class ModelFiles:
    """`fields[cycle, valid time][variable]` says where each field with a level lies.

    A file that cannot be read costs only what is damaged in it, and is named in `problems`.
    """

    def __init__(self, paths: Iterable[Path], *, latest_cycle: datetime | None = None) -> None:
        self.fields: dict[tuple[datetime, datetime], dict[Variable, Entry]] = {}
        self.problems: list[str] = []
        for path in paths:
            try:
                for entry in entries(Path(path)):
                    if entry.variable.unit and entry.cycle <= (latest_cycle or entry.cycle):
                        fields = self.fields.setdefault((entry.cycle, entry.valid), {})
                        fields.setdefault(entry.variable, entry)
            except InputError as error:
                self.problems.append(str(error))
            except OSError as error:
                self.problems.append(f"{path}: {error.strerror}")
        self._last_sampled: dict[tuple[Entry, bytes], NDArray] = {}

    def wind_profiles(
        self, valid_time: datetime, lat: ArrayLike, lon: ArrayLike
    ) -> tuple[NDArray, NDArray, NDArray]:
        """Height (m), u and v (knots) as [place, level], upwards, and NaN off the model's grid.

        Linear in time between the newest forecasts on either side. Asking for one hour after
        another at the same places decodes each field once.
        """
        weighted = self._profiles_around(valid_time)
        levels = set.intersection(*(_profile_levels(fields) for _, fields in weighted))
        if not levels:
            raise InputError(f"the model files around {iso(valid_time)} share no pressure level")
        sampler, places = Sampler(lat, lon), np.array([lat, lon], dtype=float).tobytes()
        sampled = {}
        profiles = np.zeros((3, np.size(lat), len(levels)))
        for weight, fields in weighted:
            for column, level in enumerate(sorted(levels, reverse=True)):
                height, u, v = (fields[Variable(name, level)] for name in ("height", "u", "v"))
                layer = self._last_sampled.get((height, places))
                if layer is None:
                    layer = np.array([sampler.values(height), *sampler.wind(u, v)])
                sampled[height, places] = layer
                profiles[:, :, column] += weight * layer
        self._last_sampled = sampled
        return profiles[0], *convert(profiles[1:], "m s-1", "knot")

    def _profiles_around(self, time: datetime) -> list[tuple[float, Fields]]:
        newest = {
            valid: fields
            for (_, valid), fields in sorted(self.fields.items())
            if abs(valid - time) <= 2 * _REACH and _profile_levels(fields)
        }
        nearest = min(newest, key=lambda valid: abs(valid - time), default=None)
        if nearest is None or abs(nearest - time) > _REACH:
            raise InputError(
                f"no model winds and heights up to {_TOP_HPA} hPa within 3 hours of {iso(time)}"
            )
        before = max((valid for valid in newest if valid <= time), default=nearest)
        after = min((valid for valid in newest if valid >= time), default=nearest)
        if before == after:
            return [(1.0, newest[nearest])]
        share = (time - before) / (after - before)
        return [(1 - share, newest[before]), (share, newest[after])]


def _profile_levels(fields: Fields) -> set[int]:
    return {
        level
        for name, level, unit in fields
        if (name, unit) == ("height", "hpa")
        and level >= _TOP_HPA
        and {Variable("u", level), Variable("v", level)} <= fields.keys()
    }
