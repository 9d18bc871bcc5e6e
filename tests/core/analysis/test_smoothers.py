import numpy as np
import pytest
from scipy.ndimage import gaussian_filter

from bcdg_core.analysis.published import remove_spots, smooth_contours, smooth_rays, smooth_terrain
from bcdg_core.grids import INLAND_WATER, LAND, OCEAN
from tests.grids import make_grid

ALONG_X, ALONG_Y = [(0, -1), (0, 1)], [(-1, 0), (1, 0)]
DIAGONALS = [[(-1, -1), (1, 1)], [(-1, 1), (1, -1)]]
FIVE = ALONG_X + ALONG_Y
NINE = FIVE + DIAGONALS[0] + DIAGONALS[1]
KNIGHT = [(a * u, b * r) for u, r in [(1, 2), (2, 1)] for a in (1, -1) for b in (1, -1)]
SPOTS = {"factor": 1.0, "power": 1.0, "height_m": 150.0}


def rough_case(shape=(36, 44), water=0.35):
    """Coasts, islands, plains and mountains, and a noisy field with holes."""
    random = np.random.default_rng(7)
    relief = gaussian_filter(random.normal(size=shape), 1.5)
    surface = np.where(relief < np.quantile(relief, water), OCEAN, LAND)
    surface[:, 30:][surface[:, 30:] == OCEAN] = INLAND_WATER
    terrain = random.normal(size=shape) * np.linspace(10, 260, shape[0])[:, None]
    values = random.normal(50, 5, shape).astype(np.float32)
    values[random.random(shape) < 0.02] = np.nan
    return make_grid(terrain, surface), values


def contour_rule(grid, row, column, mix_coasts):
    """(rule, neighbours), in the appendix's own order."""

    def at(layer, points):
        return np.array([layer[row + up, column + right] for up, right in points])

    land, z = grid.surface == LAND, grid.terrain
    own, height = grid.surface[row, column], z[row, column]
    peers = land == (own == LAND) if mix_coasts else grid.surface == own
    if own == LAND and not (at(land, ALONG_X).any() and at(land, ALONG_Y).any()):
        return 1, []
    if own != LAND and at(peers, NINE).all():
        return 2, NINE
    if own != LAND and at(peers, FIVE).all():
        return 3, FIVE
    if not at(peers, FIVE).all():
        return 4, [point for point in FIVE if mix_coasts or at(peers, [point])[0]]
    mean = at(z, [(0, 0), *NINE]).mean()
    for rule, points in ((5, NINE), (6, FIVE)):
        if at(land, points).all() and (abs(at(z, [(0, 0), *points]) - mean) <= 100).all():
            return rule, points
    if (at(z, FIVE) < height).all():
        return 7, []
    if (at(z, FIVE) > height).all():
        return 8, []
    for rule, points in ((9, ALONG_X), (10, ALONG_Y)):
        if (abs(at(z, points) - height) <= 100).all():
            return rule, points
    fits = [
        at(land, pair).all() and (abs(at(z, pair) - height) <= 141.4).all() for pair in DIAGONALS
    ]
    points = [point for pair, fit in zip(DIAGONALS, fits, strict=True) if fit for point in pair]
    return 11 if fits[0] else 12 if fits[1] else 13, points


@pytest.mark.parametrize("mix_coasts", [True, False])
def test_contours_match_twin_under_all_thirteen_rules(mix_coasts):
    grid, values = rough_case()
    expected, rules = values.copy(), set()
    for row, column in np.ndindex(values.shape[0] - 2, values.shape[1] - 2):
        row, column = row + 1, column + 1
        rule, points = contour_rule(grid, row, column, mix_coasts)
        rules.add(rule)
        around = np.array([values[row + up, column + right] for up, right in points])
        if np.isfinite(around).any():
            b = 0.25 if rule == 4 else 4
            expected[row, column] = (values[row, column] + b * np.nanmean(around)) / (1 + b)
    assert rules == set(range(1, 14))
    smoothed = smooth_contours(values, grid, strength=4, mix_coasts=mix_coasts)
    np.testing.assert_allclose(smoothed, expected, atol=1e-4)


def test_a_valley_is_smoothed_along_its_floor_only():
    terrain = np.full((7, 7), 500.0)
    terrain[3] = 0
    values = np.where(terrain == 0, 100, 70).astype(np.float32)
    values[3, 3] = 110
    assert smooth_contours(values, make_grid(terrain), strength=4)[3, 3] == pytest.approx(102)


@pytest.mark.parametrize(("height", "switch"), [(500, "smooth_peaks"), (-500, "smooth_pits")])
def test_peaks_and_pits_are_smoothed_only_on_request(height, switch):
    terrain, values = np.zeros((5, 5)), np.zeros((5, 5), np.float32)
    terrain[2, 2], values[2, 2] = height, 10
    grid = make_grid(terrain)
    assert smooth_contours(values, grid, strength=4)[2, 2] == 10
    assert smooth_contours(values, grid, strength=4, **{switch: True})[2, 2] == pytest.approx(2)


def test_land_never_leaks_into_water():
    grid, _ = rough_case()
    values = np.where(grid.surface == LAND, 90, 50).astype(np.float32)
    for smoothed in (
        smooth_contours(values, grid, strength=4, mix_coasts=False),
        smooth_terrain(values, grid, height_m=1000),
        smooth_rays(values, grid, radius=50),
        remove_spots(values, grid, [5.5], [5.5], max_distance=30, **SPOTS),
    ):
        np.testing.assert_allclose(smoothed, values, atol=1e-3)


def test_terrain_smoother_matches_twin():
    grid, values = rough_case()
    weights = np.array(
        [[0, 0, 1, 0, 0], [0, 2, 4, 2, 0], [1, 4, 4, 4, 1], [0, 2, 4, 2, 0], [0, 0, 1, 0, 0]]
    )
    usable = (grid.surface == LAND) & np.isfinite(values)
    expected = values.copy()
    for row, column in np.argwhere(usable[2:-2, 2:-2]) + 2:
        box = np.s_[row - 2 : row + 3, column - 2 : column + 3]
        joins = usable[box] & (abs(grid.terrain[box] - grid.terrain[row, column]) < 150)
        expected[row, column] = np.average(values[box][joins], weights=weights[joins])
    np.testing.assert_allclose(smooth_terrain(values, grid, height_m=150), expected, atol=1e-4)


@pytest.mark.parametrize("rows_count", [0, 1])
def test_terrain_smoother_removes_two_gridlength_waves(rows_count):
    rows, columns = np.indices((12, 12))
    wave = ((-1.0) ** (columns + rows_count * rows)).astype(np.float32)
    assert not smooth_terrain(wave, make_grid(shape=(12, 12)), height_m=100)[2:-2, 2:-2].any()


def ray_means(values, water, radius):
    wet = {(row, column) for row, column in np.argwhere(water & np.isfinite(values)).tolist()}
    means = values.copy()
    for point in wet:
        seen = [values[point]]
        for up, right in NINE + KNIGHT:
            row, column = point
            for _ in range(int(radius / np.hypot(up, right))):
                halfway = {
                    (int(vertical(row + up / 2)), int(horizontal(column + right / 2)))
                    for vertical in (np.floor, np.ceil)
                    for horizontal in (np.floor, np.ceil)
                }
                row, column = row + up, column + right
                if not halfway | {(row, column)} <= wet:
                    break
                seen.append(values[row, column])
        means[point] = np.mean(seen)
    return means


@pytest.mark.parametrize("radius", [5, 50])
def test_rays_match_twin(radius):
    grid, values = rough_case((16, 24), water=0.8)
    expected = values
    for reach in (radius, 1.5, 1.5):
        expected = ray_means(expected, grid.surface != LAND, reach)
    np.testing.assert_allclose(smooth_rays(values, grid, radius=radius), expected, atol=1e-3)


@pytest.mark.parametrize("slope", [0, 1])
def test_a_bay_behind_a_spit_keeps_its_own_wind(slope):
    rows, columns = np.indices((40, 70))
    beyond = columns - slope * rows - 15
    grid = make_grid(surface=np.where(beyond == 0, LAND, OCEAN))
    wind = np.where(beyond < 0, 5, 30).astype(np.float32)
    np.testing.assert_allclose(smooth_rays(wind, grid, radius=50), wind, atol=1e-3)


def circle_means(values, grid, x, y, max_distance):
    """The spot remover with every gridpoint of every circle."""
    rows, columns = np.indices(values.shape)
    distance = np.hypot(columns[..., None] - x, rows[..., None] - y).min(axis=-1)
    distance = distance.clip(1, max_distance)
    kept = ((abs(columns[..., None] - x) < 1) & (abs(rows[..., None] - y) < 1)).any(axis=-1)
    usable = (grid.surface == LAND) & np.isfinite(values)
    means = values.copy()
    for row, column in np.argwhere(usable & ~kept):
        joins = usable & (np.hypot(rows - row, columns - column) <= int(distance[row, column] + 1))
        joins &= abs(grid.terrain - grid.terrain[row, column]) < SPOTS["height_m"]
        means[row, column] = np.average(values[joins], weights=1 / distance[joins])
    return means


def test_spot_remover_matches_twin_in_small_circles():
    grid, values = rough_case()
    x, y = np.random.default_rng(1).uniform(-3, 46, (2, 30))
    smoothed = remove_spots(values, grid, x, y, max_distance=5.5, **SPOTS)
    np.testing.assert_allclose(smoothed, circle_means(values, grid, x, y, 5.5), atol=1e-3)


def test_sampled_wide_circles_stay_close_to_whole_ones():
    grid = make_grid(shape=(60, 70))
    values = gaussian_filter(np.random.default_rng(2).normal(size=(60, 70)), 5).astype(np.float32)
    x, y = np.array([10.3, 50.6, 33.2]), np.array([12.4, 20.7, 51.1])
    whole = circle_means(values, grid, x, y, 40)
    sampled = remove_spots(values, grid, x, y, max_distance=40, **SPOTS)
    assert abs(sampled - whole).mean() < 0.15 * abs(values - whole).mean()


def test_a_spot_stays_at_a_station_and_goes_elsewhere():
    values = np.zeros((60, 70), np.float32)
    values[10:12, 10:12] = values[40:42, 50:52] = 10
    grid = make_grid(shape=values.shape)
    smoothed = remove_spots(values, grid, [10.5], [10.5], max_distance=20, **SPOTS)
    assert (smoothed[10:12, 10:12] == 10).all()
    assert smoothed[40:42, 50:52].max() < 0.5
