"""The values of model fields at a fixed set of places."""

import eccodes
import numpy as np
from numpy.typing import ArrayLike, NDArray

from bcdg_core.errors import InputError
from bcdg_core.grids.grib_keys import grib_values
from bcdg_core.model.inventory import Entry
from bcdg_core.model.mesh import Placement, place


class Sampler:
    """Places of any shape. Where they fall is worked out once for each grid."""

    def __init__(self, lat: ArrayLike, lon: ArrayLike) -> None:
        self._lat, self._lon = np.asarray(lat, dtype=float), np.asarray(lon, dtype=float)
        self._placements: dict[str, Placement] = {}

    def values(self, entry: Entry) -> NDArray:
        """In the file's unit, and NaN off the model's grid."""
        values, placement = self._decode(entry)
        return placement.sample(values)

    def wind(self, u: Entry, v: Entry) -> tuple[NDArray, NDArray]:
        """Towards the east and the north, in m/s."""
        values, placement = self._decode(u)
        return placement.earth_relative(placement.sample(values), self.values(v))

    def _decode(self, entry: Entry) -> tuple[NDArray, Placement]:
        try:
            handle = eccodes.codes_new_from_message(entry.message())
            try:
                grid = eccodes.codes_get(handle, "md5Section3")
                if grid not in self._placements:
                    self._placements[grid] = place(handle, self._lat, self._lon)
                return grib_values(handle), self._placements[grid]
            finally:
                eccodes.codes_release(handle)
        except (eccodes.CodesInternalError, InputError) as error:
            raise InputError(f"{entry.path}: {entry.variable} cannot be read: {error}") from None
