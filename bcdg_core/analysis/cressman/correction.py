"""One correction pass over the grid: equation 5 and section 4.4 of Glahn et al. (2009)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bcdg_core.compiled import in_bands, inlined, kernel


class Sources(NamedTuple):
    """The stations that correct the grid in one pass. Lengths are in gridlengths."""

    x: NDArray
    y: NDArray
    radius: NDArray
    weight: NDArray
    departure: NDArray  # the station's value minus the analysis there
    analysis: NDArray
    height: NDArray
    vce: NDArray
    elcorr: NDArray  # the share of the elevation term...
    fade: NDArray  # ...and the radius at which it has faded out, or 0 if it does not fade


class Averaging(NamedTuple):
    """How the stations' corrections at a gridpoint are combined.

    Type 3 would let a lone station shift its whole circle and leave an edge, so it falls back on
    type 2 where stations are fewer than `fewest` or their mean weight is below `faintest`.
    """

    type: int
    fewest: int = 0
    faintest: float = 0.0


def correct(
    values: NDArray, terrain: NDArray, mask: NDArray, sources: Sources, averaging: Averaging
) -> NDArray[np.bool_]:
    """Correct `values` in place where `mask` is set. Returns which points some station reached."""
    reached = np.zeros(values.shape, bool)
    table = np.column_stack(sources).astype(np.float32)
    in_bands(
        lambda *band: _correct(values, terrain, mask, table, averaging, reached, *band), len(values)
    )
    return reached


@kernel
def _correct(
    values: NDArray,
    terrain: NDArray,
    mask: NDArray,
    sources: NDArray,
    averaging: Averaging,
    reached: NDArray,
    start: int,
    stop: int,
) -> None:
    near = np.flatnonzero(
        (sources[:, 1] + sources[:, 2] > start) & (sources[:, 1] - sources[:, 2] < stop - 1)
    )
    sums = np.empty((4, values.shape[1]), np.float32)
    for row in range(start, stop):
        wanted = np.flatnonzero(mask[row])
        if len(wanted) == 0:
            continue
        sums[:] = 0
        for n in near:
            x, y, radius = sources[n, :3]
            dy2 = (np.float32(row) - y) ** 2
            if dy2 < radius**2:
                half = np.sqrt(radius**2 - dy2)
                west = max(int(np.floor(x - half)) + 1, wanted[0])
                east = min(int(np.ceil(x + half)), wanted[-1] + 1)
                if west < east:
                    by_distance = averaging.type != 1
                    _add(sources[n], by_distance, dy2, west, east, values[row], terrain[row], sums)
        for column in wanted:
            corrections, weights, qualities, count = sums[:, column]
            if count > 0 and weights > 0:
                thin = count < averaging.fewest or weights < averaging.faintest * qualities
                weighted_mean = averaging.type == 3 and not thin
                values[row, column] += corrections / (weights if weighted_mean else qualities)
                reached[row, column] = True


@inlined
def _add(
    source: NDArray,
    by_distance: bool,
    dy2: float,
    west: int,
    east: int,
    values: NDArray,
    terrain: NDArray,
    sums: NDArray,
) -> None:
    """Add one station's corrections along one row. The loop has no branch, so it vectorises."""
    x, _, radius, quality, departure, analysis, height, vce, elcorr, fade = source
    zero, one = np.float32(0), np.float32(1)
    here, ground = values[west:east], terrain[west:east]
    corrections, weights = sums[0, west:east], sums[1, west:east]
    qualities, counts = sums[2, west:east], sums[3, west:east]
    for i in range(len(here)):
        d2 = (np.float32(west + i) - x) ** 2 + dy2
        weight = quality * (max((radius**2 - d2) / (radius**2 + d2), zero) if by_distance else one)
        share = elcorr * (max((fade**2 - d2) / (fade**2 + d2), zero) if fade > 0 else one)
        rise = ground[i] - height
        elevation_term = share * (analysis - here[i] + vce * rise) if rise != 0 else zero
        corrections[i] += weight * (departure + elevation_term)
        weights[i] += weight
        qualities[i] += quality
        counts[i] += one
