"""Elements that come in categories, such as ceiling: the stations around a gridpoint vote.

The weighted median of the categories wins, so a gridpoint gets only a category that a station near
it reported. Its value is the weighted mean of the votes for that category. A user's own codes have
no order, so of those the one with the most votes wins.
"""

import numpy as np
from numpy.typing import NDArray

from bcdg_core.analysis.layers import Layer
from bcdg_core.analysis.reach import density_radii
from bcdg_core.analysis.stations import Stations
from bcdg_core.base.compiled import in_bands, kernel
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.grids import Grid

_VOTERS = 4
_MOST_CODES = 100
_FULL_VOTE = 0.5  # a report of at least this weight always wins at its own place
_FAINT_VOTE_KM = 40.0  # a report of no weight counts as if it were this much farther away


def analyze_layer(
    values: NDArray, stations: Stations, layer: Layer, grid: Grid, element: Element
) -> None:
    ordered = bool(element.categories)
    codes = (
        np.searchsorted(element.categories, stations.value, "right") if ordered else stations.value
    )
    present, category = np.unique(codes, return_inverse=True)
    if len(present) > _MOST_CODES:
        raise InputError(
            f"{element.name} has {len(present):,} different values, "
            f"and a category may have {_MOST_CODES} at most"
        )
    ranges = np.array([_range(stations.value[category == k]) for k in range(len(present))])
    faintness = np.maximum(1 - stations.weight / _FULL_VOTE, 0) * _FAINT_VOTE_KM / grid.spacing_km
    radii = density_radii(stations, layer, grid, _VOTERS, 1.1 * layer.reach)
    voters = np.column_stack(
        [stations.x, stations.y, radii, stations.weight, faintness**2 + 0.05, stations.value]
    ).astype(np.float32)

    def tally(start: int, stop: int) -> None:
        wanted = layer.mask[start:stop] & grid.in_domain[start:stop]
        _tally(
            values[start:stop], wanted, start, voters, category, ranges.astype(np.float32), ordered
        )

    in_bands(tally, len(values))


def _range(values: NDArray) -> tuple[float, float]:
    return values.min(), values.max()


@kernel
def _tally(
    band: NDArray,
    wanted: NDArray,
    first_row: int,
    voters: NDArray,
    category: NDArray,
    ranges: NDArray,
    ordered: bool,
) -> None:
    rows, columns = band.shape
    middle = first_row + rows / 2
    near = np.flatnonzero(np.abs(voters[:, 1] - middle) < voters[:, 2] + rows / 2)
    votes = np.empty((len(ranges), columns), np.float32)
    sums = np.empty_like(votes)
    for row in range(rows):
        if not wanted[row].any():
            continue
        votes[:], sums[:] = 0, 0
        for n in near:
            x, y, radius, weight, softening, value = voters[n]
            dy2 = (np.float32(first_row + row) - y) ** 2
            if dy2 < radius**2:
                half = np.sqrt(radius**2 - dy2)
                west, east = max(int(np.ceil(x - half)), 0), max(int(np.floor(x + half)) + 1, 0)
                own_votes, own_sums = votes[category[n], west:east], sums[category[n], west:east]
                for i in range(len(own_votes)):
                    d2 = (np.float32(west + i) - x) ** 2 + dy2
                    vote = weight * ((np.float32(1) - d2 / radius**2) / (d2 + softening)) ** 2
                    own_votes[i] += vote
                    own_sums[i] += vote * value
        if ordered:
            _elect(votes, sums, ranges, wanted[row], band[row])
        else:
            for column in np.flatnonzero(wanted[row]):
                winner = votes[:, column].argmax()
                band[row, column] = ranges[winner, 0] if votes[winner, column] > 0 else np.nan


@kernel
def _elect(votes: NDArray, sums: NDArray, ranges: NDArray, wanted: NDArray, row: NDArray) -> None:
    """Going up the categories, the first to take the votes past half wins."""
    lacking = np.zeros(len(row), np.float32)
    for k in range(len(ranges)):
        for i in range(len(row)):
            lacking[i] += np.float32(0.5) * votes[k, i]
    for k in range(len(ranges)):
        low, high = ranges[k]
        for i in range(len(row)):
            wins = wanted[i] & (lacking[i] > 0) & (votes[k, i] >= lacking[i])
            row[i] = min(max(sums[k, i] / votes[k, i], low), high) if wins else row[i]
            lacking[i] -= votes[k, i]
