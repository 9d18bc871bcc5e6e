"""The lattice kernels against plain NumPy, and what the default method adds."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from bcdg_core.analysis import analysis_settings
from bcdg_core.analysis.lattice.fit import fit
from bcdg_core.analysis.lattice.gridpoints import _add_products, _spread, evaluate
from bcdg_core.analysis.lattice.passes import best_stiffness, plan_passes
from bcdg_core.analysis.lattice.splines import (
    Lattice,
    Spline,
    correct_level,
    correct_slopes,
    correct_trials,
    sample,
    spread,
)
from bcdg_core.analysis.preset import Term
from bcdg_core.analysis.stations import locate
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.grids import LAND, OCEAN
from bcdg_core.grids.landscape import TERMS, terms_at
from tests.analyses import analyze_points
from tests.grids import make_grid, reports_at
from tests.landscapes import mountains, scattered

TEMP, WIND = ELEMENTS["temp"], ELEMENTS["wind_speed"]
SHAPE = (7, 9)


@pytest.fixture
def scatter():
    """Positions, weights and residuals, and each position's share in each node from SciPy."""
    rng = np.random.default_rng(3)
    x, y = rng.uniform(0, 7, 60), rng.uniform(0, 5, 60)
    across, up = (
        BSpline.design_matrix(p, np.arange(-2.0, n + 1), 2).toarray() for p, n in ((x, 9), (y, 7))
    )
    shares = (up[:, :, None] * across[:, None, :]).reshape(60, -1)
    return x, y, rng.uniform(0.1, 1, 60), rng.normal(size=60), shares


def test_a_level_pass_matches_its_twin(scatter):
    x, y, weight, residual, shares = scatter
    expected = (weight * residual) @ shares / (weight @ shares + 0.3)
    left = residual - shares @ expected
    nodes = correct_level(x, y, weight, residual, 0.3, SHAPE)
    np.testing.assert_allclose(nodes.ravel(), expected, atol=1e-5)
    np.testing.assert_allclose(residual, left, atol=1e-5)


def test_passes_side_by_side_match_their_twin(scatter):
    x, y, weight, residual, shares = scatter
    kept = (np.arange(60)[:, None] % 3 != np.arange(3)).astype(np.float32)
    residuals = np.outer(residual, [1, 2, -1]).astype(np.float32)
    weights, dampings = weight[:, None] * kept, np.array([0.1, 0.3, 2], np.float32)
    left = residuals - shares @ (shares.T @ (weights * residuals) / (shares.T @ weights + dampings))
    correct_trials(x, y, weight, kept, residuals, dampings, SHAPE)
    np.testing.assert_allclose(residuals, left, atol=1e-5)


def test_a_slope_pass_matches_its_twin(scatter):
    x, y, weight, residual, shares = scatter
    terms, damping = np.random.default_rng(4).normal(size=(60, 4)), np.array([0.1, 0.5, 1, 2])
    weighted = [terms.T * weight * share for share in shares.T]
    expected = np.array(
        [np.linalg.solve(w @ terms + np.diag(damping), w @ residual) for w in weighted]
    )
    left = residual - (shares @ expected * terms).sum(axis=1)
    nodes = correct_slopes(x, y, weight, residual, terms, damping, SHAPE)
    np.testing.assert_allclose(nodes.reshape(-1, 4), expected, atol=1e-5)
    np.testing.assert_allclose(sample(nodes, x, y), shares @ expected, atol=1e-5)
    np.testing.assert_allclose(residual, left, atol=1e-5)


def test_spreading_matches_its_twin(scatter):
    x, y, weight, _, shares = scatter
    np.testing.assert_allclose(spread(x, y, weight, SHAPE).ravel(), weight @ shares, atol=1e-5)


def test_slopes_times_terms_match_their_twin():
    rng, x, y = np.random.default_rng(9), np.linspace(0, 6.9, 15), np.linspace(0, 4.9, 11)
    slopes, terms, level = (
        rng.normal(size=shape).astype(np.float32) for shape in ((*SHAPE, 3), (11, 3, 15), (11, 15))
    )
    across, up = (
        BSpline.design_matrix(p, np.arange(-2.0, n + 1), 2).toarray() for p, n in ((x, 9), (y, 7))
    )
    expected = level + np.einsum("jr,ic,rck,jki->ji", up, across, slopes, terms)
    _add_products(level, terms, _spread(slopes, x), y, 0, len(y))
    np.testing.assert_allclose(level, expected, atol=1e-5)


def test_refining_a_surface_does_not_change_it():
    rng, coarse = np.random.default_rng(5), Lattice(160, make_grid())
    surface = Spline(coarse, rng.normal(size=(*coarse.shape, 2)).astype(np.float32))
    x, y = rng.uniform(-110, 200, 300), rng.uniform(-110, 190, 300)
    refined = surface.plus(Spline.zero(coarse.finer(3), 2))
    np.testing.assert_allclose(refined.at(x, y), surface.at(x, y), atol=1e-5)


def test_painting_gives_the_fit_at_every_gridpoint():
    terrain = mountains()
    grid = make_grid(terrain, np.where(np.indices(terrain.shape)[1] < 15, OCEAN, LAND))
    points = scattered(grid, 150, west=16).query("elevation_m < 1000")
    points["temp_f"] = (
        60 - 0.01 * points.elevation_m + np.random.default_rng(6).normal(0, 3, len(points))
    )
    stations = locate(points, TEMP, grid, 12)
    terms = terms_at(grid, stations.x, stations.y, stations.height)
    fitted = fit(stations, terms, grid, analysis_settings(TEMP).lattice)

    values, land = np.full(terrain.shape, np.nan, np.float32), grid.surface == LAND
    evaluate(values, land, grid, fitted)
    y, x = np.array(np.nonzero(land), float)
    expected = fitted.at(x, y, terms_at(grid, x, y, grid.terrain[land].astype(float)))
    np.testing.assert_allclose(values[land], expected, atol=0.25)
    assert np.isnan(values[~land]).all()


def test_settings_name_every_term_of_the_landscape():
    assert set(Term.__args__) == set(TERMS) - {"altitude"}


def test_a_stored_preset_may_name_what_is_retired(tmp_path):
    path = tmp_path / "mine.toml"
    path.write_text(
        'format_version = 1\nextends = "best"\n[temperature.lattice]\nfree_air.vce = -11.7\n'
        "slopes.coast.damping = [23, 0.4, 0.24]\nslopes.ridge.damping = [56, 0.8, 0.3]\n"
    )
    assert analysis_settings(TEMP, path).lattice.slopes["ridge"].damping == (56, 0.8, 0.3)


def test_noisy_values_get_more_damping_than_smooth_ones():
    grid = make_grid(spacing_m=10_000)
    stations = locate(scattered(grid, 600).assign(temp_f=0.0), TEMP, grid, 12)
    passes = plan_passes(stations, np.ones(600), grid, analysis_settings(TEMP).lattice, 20)
    waves = 5 * np.sin(stations.x / 6) * np.cos(stations.y / 6)
    noise = np.random.default_rng(7).normal(0, 6, 600)
    assert best_stiffness(passes, waves) < 0.7
    assert best_stiffness(passes, waves + noise) > 2


def test_stations_at_one_height_fall_back_on_the_standard_lapse_rate():
    terrain = np.zeros((80, 100))
    terrain[40, 80] = 1000
    grid = make_grid(terrain)
    points = reports_at(grid, [10, 20, 15], [10, 30, 60], temp_f=70.0)
    field = analyze_points(points, TEMP, grid, analysis_settings(TEMP)).field
    assert field[40, 80] - field[40, 70] == pytest.approx(-6.5 * 1.8, abs=0.3)


def test_wildly_scattered_values_do_not_make_wild_slopes():
    grid, rng = make_grid(mountains()), np.random.default_rng(0)
    points = reports_at(grid, [50] * 60, [40] * 60, temp_f=rng.uniform(20, 80, 60))
    points["elevation_m"] += rng.uniform(-250, 250, 60)
    field = analyze_points(points, TEMP, grid, analysis_settings(TEMP)).field
    assert 20 < field.min() < field.max() < 80


def test_an_inversion_is_not_carried_up_to_a_summit():
    terrain = mountains() / 5
    terrain[40, 50] = 3500
    grid = make_grid(terrain)
    points = scattered(grid, 200).query("elevation_m < 500")
    points["temp_f"] = 10 + 0.03 * points.elevation_m
    field = analyze_points(points, TEMP, grid, analysis_settings(TEMP)).field
    assert field[40, 50] < points.temp_f.max() + 8  # carried on, the inversion would give 115


@pytest.mark.parametrize("preset", ["best", "paper"])
def test_a_given_vce_makes_ridges_windier(preset):
    terrain = np.zeros((80, 100))
    terrain[:, 48:53] = 600
    grid = make_grid(terrain)
    points = scattered(grid, 80).query("elevation_m == 0")
    points = points.assign(wind_speed_kt=8.0, wind_speed_vce=0.02)
    field = analyze_points(points, WIND, grid, analysis_settings(WIND, preset)).field
    assert (field[:, 50] - field[:, 42]).mean() == pytest.approx(12, abs=3)


def test_a_given_vce_is_not_carried_up_a_far_higher_peak():
    terrain = np.zeros((80, 100))
    terrain[40, 50] = 3000
    grid = make_grid(terrain)
    points = scattered(grid, 80).query("elevation_m == 0")
    points = points.assign(wind_speed_kt=8.0, wind_speed_vce=0.03)
    field = analyze_points(points, WIND, grid, analysis_settings(WIND)).field
    assert field[40, 50] == pytest.approx(8 + 0.5 * 30 + 2.5 * 8, abs=1)


def test_ridges_are_windier_without_a_given_vce():
    terrain = np.zeros((80, 100))
    terrain[:, 48:53] = 600
    grid = make_grid(terrain)
    points = scattered(grid, 80).query("elevation_m == 0")
    points["wind_speed_kt"] = np.random.default_rng(8).uniform(5, 11, len(points))
    field = analyze_points(points, WIND, grid, analysis_settings(WIND)).field
    assert (field[:, 50] - field[:, 42]).mean() > 1.5
