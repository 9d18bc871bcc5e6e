"""Ceiling and visibility: each station says what its cloud or fog means at a gridpoint's height.

A cloud layer is level, so a ridge beside a station has a lower ceiling, or is in the cloud, or is
above it. The weighted median of these votes picks the layer, and the votes near it are averaged.
Fog and a clear sky are thus never averaged into a middle ceiling that nobody saw. The
share of the votes below a limit gives the chance of it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

from bcdg_core.analysis.lattice.splines import uint
from bcdg_core.analysis.preset import AnalysisSettings
from bcdg_core.analysis.stations import Stations
from bcdg_core.base.compiled import in_bands, inlined, kernel
from bcdg_core.base.elements import ELEMENTS, UNLIMITED_CEILING_FT, Element
from bcdg_core.base.units import convert
from bcdg_core.grids import Grid
from bcdg_core.grids.landscape import SHORE, terms_at
from bcdg_core.grids.neighbours import by_station_set, nearest
from bcdg_core.grids.sampling import bilinear_at

f32 = np.float32
_FT_PER_M = f32(convert(1.0, "m", "ft"))
_IN_CLOUD_MI, _CLEAR_MI = f32(0.25), f32(10.0)
_RAGGED_M = f32(60.0)  # visibility falls from this far below a cloud's base to as far above it

# No report gives a cloud's top. Cloud that precipitates, or that a strong wind does not disperse,
# belongs to a storm, and is far deeper than fog or stratus.
_DEPTH_M = 600.0
_STORM_DEPTH_M, _STORM_WINDS_KT = 5000.0, (10.0, 30.0)


def _layers(stations: Stations) -> NDArray[np.float64]:
    """The base and top, [station, 2], of the cloud or fog over each station, in metres above it.

    Without a ceiling the base is infinite, and the top is that of any fog or haze.
    """
    ceiling, wind, rain = (stations.weather[name] for name in ("ceiling", "wind", "rain"))
    base = np.where(ceiling < UNLIMITED_CEILING_FT, ceiling / _FT_PER_M, np.inf)
    top = np.where(base < np.inf, base, 0) + _DEPTH_M
    stormy = np.where(rain > 0, 1.0, np.interp(np.nan_to_num(wind), _STORM_WINDS_KT, (0, 1)))
    return np.column_stack([base, top + stormy * _STORM_DEPTH_M])


_VOTERS, _VOTERS_FOR_A_CHANCE = 5, 14
_TILE = 16  # gridpoints are settled in squares of this side, which share a list of voters
_BEYOND_THE_LAST_KM = 20.0  # so that the farthest of the voters still has a say
_EVEN_KM = 75.0  # beyond this distance, voters count about alike
_KM_PER_M = 0.2  # a station 500 m higher or lower is as good as one 100 km away
_FULL_VOTE = 0.5  # a report of at least this weight always wins at its own place
_FAINT_VOTE_KM = 40.0  # a report of no weight counts as if it were this much farther away
_SAME_GROUND_M = 150.0  # within this, a report holds at its own gridpoint's height as it is
_MODEL_EDGE_KM = 50.0
# Just under a half, because the plain median makes low cloud rarer than it is.
_QUANTILE = f32(0.45)
_HALVINGS = 4
_ALIKE = f32(0.76)  # votes a and b are averaged while (a - b) / (a + b) is less: up to sevenfold
_NO_CEILING = f32(8 * UNLIMITED_CEILING_FT)  # too far from any ceiling to be averaged with it
# A vote near a limit counts on both sides: it is certain from 20% off by (a - b) / (a + b), and
# sooner close to its station.
_SHARPNESS, _SHARP_WITHIN_KM = f32(2.5), 7.0
# As withheld airports show: cloud comes in sheets, so the majority is right more often than its
# share says; fog is patchy, so any share overstates it.
_IN_SHEETS, _PATCHY = f32(0.9), f32(0.3)
_OFFSHORE_KM = (40.0, 160.0)  # over these distances from a station, the vote gives way at sea
_REGION = 24  # stations


class _Poll(NamedTuple):
    """What all tiles share. Distances are in gridlengths."""

    is_ceiling: bool
    clear: np.float32  # the vote for nothing in the way
    offset: np.float32  # added before votes are compared by ratio, as they may be zero
    terrain: np.float32  # 1, or 0 to ignore it
    even: np.float32
    per_metre: np.float32
    background_weight: np.float32
    limit: np.float32 = f32(0)  # if not 0, the chance of a value below it is asked
    sharp_within: np.float32 = f32(0)


def analyze(
    values: NDArray,
    wanted: NDArray,
    stations: Stations,
    element: Element,
    grid: Grid,
    settings: AnalysisSettings,
    guess: NDArray | None,
) -> None:
    """Set the wanted gridpoints. A first guess has a vote wherever it is not NaN."""
    source, limit = element.chance_of or ("", 0)
    is_ceiling, spacing = ELEMENTS.get(source, element).unlimited is not None, grid.spacing_km
    poll = _Poll(
        is_ceiling,
        clear=_NO_CEILING if is_ceiling else _CLEAR_MI,
        offset=f32(300.0 if is_ceiling else 0.3),
        terrain=f32(settings.vce == "data"),
        even=f32((spacing / _EVEN_KM) ** 2),
        per_metre=f32(_KM_PER_M / spacing),
        background_weight=f32((spacing / settings.cloud.background_km) ** 2),
        limit=f32(limit),
        sharp_within=f32(_SHARP_WITHIN_KM / spacing),
    )
    votes = _as_votes(stations.value, is_ceiling)
    if limit:  # a table may give a chance without the value behind it
        seen = _as_votes(stations.weather[source], is_ceiling)
        votes, guess = np.where(np.isnan(seen), poll.clear * (stations.value < 50), seen), None
    voters, background = _voters(stations, votes, grid), _background(guess, is_ceiling, grid)
    corners = _around_corners(grid, stations.x, stations.y)
    last = min(_VOTERS_FOR_A_CHANCE if limit else _VOTERS, len(stations) - 1)
    # Half a tile's diagonal makes sure of voters in its middle too.
    radii = corners.distances[..., last] + max(_BEYOND_THE_LAST_KM / spacing, 0.75 * _TILE)
    sea = _at_sea(corners, stations.value if limit else np.log(votes + poll.offset))

    def settle(start: int, stop: int) -> None:
        _settle_band(values, wanted, grid.terrain, *background, voters, radii, sea, poll, start)

    in_bands(settle, len(values), _TILE)
    if is_ceiling:
        np.minimum(values, UNLIMITED_CEILING_FT, out=values)


def _voters(stations: Stations, votes: NDArray, grid: Grid) -> NDArray[np.float32]:
    """A row for each station."""
    rows, columns = grid.geometry.shape
    row, column = np.rint(stations.y).clip(0, rows - 1), np.rint(stations.x).clip(0, columns - 1)
    ground = grid.terrain[row.astype(int), column.astype(int)]
    ground = ground.clip(stations.height - _SAME_GROUND_M, stations.height + _SAME_GROUND_M)
    faintness = np.maximum(1 - stations.weight / _FULL_VOTE, 0) * _FAINT_VOTE_KM / grid.spacing_km
    place = stations.x, stations.y, ground
    softening = faintness**2 + 0.05
    return np.column_stack([*place, stations.weight, softening, votes, _layers(stations)]).astype(
        f32
    )


def _as_votes(values: NDArray, is_ceiling: bool) -> NDArray:
    return np.where(values >= UNLIMITED_CEILING_FT, _NO_CEILING, values) if is_ceiling else values


class _Corners(NamedTuple):
    """The stations around the tiles' corners, [row, column, rank]."""

    distances: NDArray
    stations: NDArray
    offshore: NDArray  # from 0 on land or near a station to 1 far out at sea


@by_station_set
def _around_corners(grid: Grid, x: NDArray, y: NDArray) -> _Corners:
    rows, columns = (np.arange(0.0, size + _TILE, _TILE) for size in grid.geometry.shape)
    places, shape = np.array(np.meshgrid(columns, rows)).reshape(2, -1), (len(rows), len(columns))
    distances, stations = (each.reshape(*shape, -1) for each in nearest(x, y, _REGION, places.T))
    remote = np.interp(distances[..., 0] * grid.spacing_km, _OFFSHORE_KM, (0, 1))
    water = terms_at(grid, places[0], places[1], np.zeros(remote.size))[:, SHORE].reshape(shape)
    offshore = remote * (2 * water - 1).clip(0).round(3)
    return _Corners(distances.astype(f32), stations, offshore.astype(f32))


def _at_sea(corners: _Corners, amounts: NDArray) -> NDArray[np.float32]:
    """At the corners: how far out at sea they are, and the mean of the region's amounts."""
    weights = 1 - corners.distances / (corners.distances[..., -1:] + 1)
    return np.array([corners.offshore, np.average(amounts[corners.stations], -1, weights)], f32)


def _background(guess: NDArray | None, is_ceiling: bool, grid: Grid) -> tuple[NDArray, NDArray]:
    """The first guess's votes, and their strength, which fades to 0 towards its edge."""
    if guess is None:
        return np.empty((0, 0), f32), np.empty((0, 0), f32)
    known = np.isfinite(guess)
    strength = known.astype(f32)
    if (grid.in_domain & ~known).any():
        size = 2 * round(_MODEL_EDGE_KM / grid.spacing_km) + 1
        share = uniform_filter((known | ~grid.in_domain).astype(f32), size, mode="nearest")
        strength *= (2 * share - 1).clip(0)
    return _as_votes(np.where(known, guess, 0).clip(0), is_ceiling).astype(f32), strength


@kernel
def _settle_band(
    values: NDArray,
    wanted: NDArray,
    terrain: NDArray,
    guess: NDArray,
    strength: NDArray,
    voters: NDArray,
    radii: NDArray,
    sea: NDArray,
    poll: _Poll,
    south: int,
) -> None:
    j = south // _TILE
    up = np.maximum(np.abs(voters[:, 1] - (south + _TILE / 2)) - _TILE / 2, 0)
    voters, up = voters[up < radii[j : j + 2].max()], up[up < radii[j : j + 2].max()]
    places, votes = np.empty((4, _TILE**2), f32), np.empty((len(voters) + 2, _TILE**2), f32)
    weights = np.empty_like(votes)
    for i, west in enumerate(range(0, values.shape[1], _TILE)):
        corners = radii[j : j + 2, i : i + 2]
        size = _list_places(wanted, terrain, corners, south, west, places)
        if not size:
            continue
        for n in range(size if len(guess) else 0):
            at = uint(places[1, n]), uint(places[0, n])
            votes[1, n], weights[1, n] = guess[at], strength[at] * poll.background_weight
        across = np.maximum(np.abs(voters[:, 0] - (west + _TILE / 2)) - _TILE / 2, 0)
        near = voters[across**2 + up**2 < corners.max() ** 2]
        count = _cast_votes(near, places, size, poll, votes, weights, 1 + (len(guess) > 0))
        if poll.limit:
            result = _chance(votes[:count], weights[:count], size, poll)
        else:
            result = _elect(votes[:count], weights[:count], size, poll.offset)
        if sea[0, j : j + 2, i : i + 2].any():
            _even_out(result, places[:, :size], sea, guess, strength, poll)
        for n in range(size):
            values[uint(places[1, n]), uint(places[0, n])] = result[n]


@kernel
def _even_out(
    result: NDArray, places: NDArray, sea: NDArray, guess: NDArray, strength: NDArray, poll: _Poll
) -> None:
    """Far out at sea the vote would carry each coastal report on as a straight wedge. There the
    first guess takes over, or else the region's mean, by ratio unless it is of a chance."""
    shares, means = sea[0], sea[1]
    for n in range(places.shape[1]):
        x, y = places[0, n] / _TILE, places[1, n] / _TILE
        share, target = bilinear_at(shares, x, y), bilinear_at(means, x, y)
        if poll.limit:
            result[n] += share * (target - result[n])
            continue
        if len(guess):
            at = uint(places[1, n]), uint(places[0, n])
            target += strength[at] * (np.log(guess[at] + poll.offset) - target)
        own = result[n] + poll.offset
        result[n] = max(own * np.exp(f32(share * (target - np.log(own)))) - poll.offset, 0)


@kernel
def _list_places(
    wanted: NDArray, terrain: NDArray, radii: NDArray, south: int, west: int, places: NDArray
) -> int:
    """For each wanted gridpoint of a tile, put into `places` its column, row and height, and one
    over the square of its radius, which `radii` give at the corners. Returns their number."""
    size = uint(0)
    for row in range(uint(south), uint(min(south + _TILE, wanted.shape[0]))):
        for column in range(uint(west), uint(min(west + _TILE, wanted.shape[1]))):
            places[0, size], places[1, size], places[2, size] = column, row, terrain[row, column]
            size = uint(size + wanted[row, column])
    (a, b), (c, d) = radii[0], radii[1]
    for n in range(size):  # bilinear, in a form that vectorises
        x, y = (places[0, n] - f32(west)) / f32(_TILE), (places[1, n] - f32(south)) / f32(_TILE)
        radius = a + x * (b - a) + y * (c - a + x * (d - c - b + a))
        places[3, n] = f32(1) / (radius * radius)
    return int(size)


@kernel
def _cast_votes(
    voters: NDArray,
    places: NDArray,
    size: int,
    poll: _Poll,
    votes: NDArray,
    weights: NDArray,
    count: int,
) -> int:
    """Fill rows of `votes` and `weights` from `count` on, and return how many are in use.

    Most stations see nothing in the way at any of the places, and these all share row 0.
    """
    xs, ys, heights, tapers = places[0], places[1], places[2], places[3]
    climbs = (heights[:size].max() - voters[:, 2]) * poll.terrain
    are_clear = voters[:, 5] == poll.clear
    if poll.limit:  # a vote that stays well above the limit is as good as clear
        lowest = voters[:, 5] - np.maximum(climbs, 0) * _FT_PER_M * poll.is_ceiling
        are_clear = lowest > 1.5 * (poll.limit + poll.offset)
    are_clear &= climbs < voters[:, 6] - _RAGGED_M
    votes[0], weights[0] = poll.clear, 0
    if count == 1 and are_clear.all():
        return 1
    for n in range(len(voters)):
        x, y, ground, weight, softening, value, base, top = voters[n]
        own_votes, own_weights = votes[count], weights[0 if are_clear[n] else count]
        if not are_clear[n]:
            count, above = count + 1, _greater(value, poll.clear)
            for i in range(size):
                rise = (heights[i] - ground) * poll.terrain
                below = _ceiling(value, rise) if poll.is_ceiling else _visibility(value, base, rise)
                own_votes[i], own_weights[i] = below if rise <= top else above, 0
        for i in range(size):
            square = (xs[i] - x) ** 2 + (ys[i] - y) ** 2
            climb = (heights[i] - ground) * poll.terrain * poll.per_metre
            taper = _greater(f32(1) - square * tapers[i], f32(0))
            nearness = f32(1) / (square + climb * climb + softening) + poll.even
            own_weights[i] += weight * taper * taper * nearness
    return count


@inlined
def _ceiling(feet: np.float32, rise: np.float32) -> np.float32:
    """Over lower ground the base sags, by half of the drop."""
    return _greater(feet - _greater(rise, f32(0.5) * rise) * _FT_PER_M, f32(0))


@inlined
def _visibility(miles: np.float32, base: np.float32, rise: np.float32) -> np.float32:
    """At its own height a station has seen for itself, however low its ceiling."""
    depth = min(rise, f32(0.5) * (rise - base + _RAGGED_M)) / _RAGGED_M
    return miles - min(max(depth, f32(0)), f32(1)) * max(miles - _IN_CLOUD_MI, f32(0))


@kernel
def _chance(votes: NDArray, weights: NDArray, size: int, poll: _Poll) -> NDArray:
    """At each place, in percent, from the weighted share of the votes that are below the limit."""
    total, below = np.full(size, 1e-20, f32), np.zeros(size, f32)
    limit = f32(0.9) * poll.limit  # reports come in steps, and one at the limit is not below it
    for n in range(len(votes)):
        for i in range(size):
            ratio = (limit - votes[n, i]) / (limit + votes[n, i] + poll.offset + poll.offset)
            part = f32(0.5) + ratio * (_SHARPNESS + weights[n, i] * poll.sharp_within**2)
            total[i] += weights[n, i]
            below[i] += weights[n, i] * min(_greater(part, f32(0)), f32(1))
    for i in range(size):
        share = below[i] / total[i]
        bend = _IN_SHEETS * (share - f32(0.5)) if poll.is_ceiling else -_PATCHY
        below[i] = f32(100) * share * (f32(1) + bend * (f32(1) - share))
    return below


@kernel
def _elect(votes: NDArray, weights: NDArray, size: int, offset: np.float32) -> NDArray:
    """At each place, the weighted mean of the votes near the median, taken by ratio."""
    if len(votes) == 1:
        return votes[0]
    median = _median(votes, weights, size, offset)
    total, shift = np.zeros(size, f32), np.zeros(size, f32)
    for n in range(len(votes)):
        for i in range(size):
            ratio = (votes[n, i] - median[i]) / (votes[n, i] + median[i] + offset + offset)
            weight = weights[n, i] * _greater(f32(1) - (ratio / _ALIKE) ** 2, f32(0))
            total[i] += weight
            shift[i] += weight * ratio
    for i in range(size):
        ratio = shift[i] / total[i]
        median[i] += (median[i] + offset) * (ratio + ratio) / (f32(1) - ratio)
    return median


@kernel
def _median(votes: NDArray, weights: NDArray, size: int, offset: np.float32) -> NDArray:
    """A vote at or just above the median. Halving a range vectorises, where sorting does not."""
    low, high, middle = np.zeros(size, f32), np.zeros(size, f32), np.empty(size, f32)
    needed, reached, median = np.zeros(size, f32), np.empty(size, f32), np.zeros(size, f32)
    for n in range(len(votes)):
        for i in range(size):
            needed[i] += _QUANTILE * weights[n, i]
            high[i] = _greater(high[i], votes[n, i])
    for _ in range(_HALVINGS):
        for i in range(size):
            middle[i], reached[i] = np.sqrt((low[i] + offset) * (high[i] + offset)) - offset, 0
        for n in range(len(votes)):
            for i in range(size):
                reached[i] += weights[n, i] * f32(votes[n, i] <= middle[i])
        for i in range(size):
            ends, is_below = (low[i], middle[i], high[i]), reached[i] >= needed[i]
            low[i], high[i] = (ends[0] if is_below else ends[1]), (ends[1] if is_below else ends[2])
    for n in range(len(votes)):
        for i in range(size):
            vote = votes[n, i]
            counts = (weights[n, i] > 0) & (vote <= high[i])
            median[i] = _greater(median[i], vote if counts else f32(0))
    return median


@inlined
def _greater(one: np.float32, other: np.float32) -> np.float32:
    """One instruction, where `max` takes several to look out for NaN."""
    return one if one > other else other
