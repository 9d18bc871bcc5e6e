import numpy as np
import pandas as pd
import pytest
from numpy.lib.stride_tricks import sliding_window_view

import bcdg_core
from bcdg_core.analysis.uncertainty import equations_for, load_equations
from bcdg_core.analysis.uncertainty.nearby import Gridpoints, Neighbours, Places
from bcdg_core.analysis.uncertainty.predictors import PREDICTORS, PUBLISHED, Situation
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import InputError
from bcdg_core.base.settings.running import UncertaintySettings
from bcdg_core.grids import LAND, OCEAN
from bcdg_core.grids.landscape import roughness
from bcdg_core.verification.error_equations import develop, skill
from tests.grids import make_grid, reports_at

TEMP = ELEMENTS["temp"]
NDFD_SPACING_M = 2539.703


def test_the_nineteen_predictors_by_hand():
    terrain = np.zeros((41, 41))
    terrain[20, 20] = 100
    # 5, 60 and 100 gridlengths from the place, where their VCEs make them 49, 61 and 70.
    stations = Neighbours(
        x=np.array([20.0, 23, 120]),
        y=np.array([80.0, 24, 20]),
        height_m=np.array([200.0, 0, 100]),
        value=np.array([60.0, 50, 70]),
        vce=np.full(3, -0.01),
        miss=np.ones(3),
    )
    place = Places(np.array([20.0]), np.array([20.0]), np.array([100.0]))
    grid = make_grid(terrain, spacing_m=NDFD_SPACING_M)
    at = Situation(place, np.array([52.0]), stations, grid, water=False)

    def cressman(radius, *distances):
        return np.array([(radius**2 - d**2) / (radius**2 + d**2) for d in distances])

    expected = [5, 60, 20 / 3, 5, 5, 0, 22 / 3, 6]
    expected += [(cressman(110, 5, 60, 100) * [11, 1, 10]).mean()]
    expected += [6 * cressman(90, 5, 60).mean(), 6 * cressman(70, 5, 60).mean(), 0]
    expected += [200 * (points - 1) / points**2 for points in (197, 49, 13, 5)]
    expected += [100, 500, 3]
    found = [predictor(at)[0] for predictor in PUBLISHED.values()]
    np.testing.assert_allclose(found, expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("element", "surface", "means", "total"),
    [
        ("temp", "land", {19: 2.974, 14: 54.234, 5: 3.966}, 2.483),
        ("dewpoint", "land", {19: 3.363, 5: 3.814, 14: 52.539}, 2.774),
        ("temp", "water", {19: 2.983, 3: 3.729}, 2.286),
        ("dewpoint", "water", {19: 4.003, 2: 54.429, 5: 3.296}, 3.583),
    ],
)
def test_published_equations_give_the_papers_mean_errors(element, surface, means, total):
    by_name = {list(PUBLISHED)[number - 1]: np.array(mean) for number, mean in means.items()}
    equation = equations_for(ELEMENTS[element], UncertaintySettings(equations="paper"))[surface]
    assert equation.apply(by_name) == pytest.approx(total, abs=0.003)


def test_water_keeps_the_published_equations():
    water = equations_for(TEMP, UncertaintySettings())["water"]
    assert water == load_equations("paper").elements["temp"]["water"]


@pytest.mark.parametrize("fine", [False, True])
def test_the_lattice_reproduces_a_plane_at_every_gridpoint(fine):
    surface = np.where(np.random.default_rng(0).random((601, 703)) < 0.02, LAND, OCEAN)
    sites = Gridpoints(make_grid(surface=surface), water=False)
    measured = sites.measure(lambda x, y, _: np.array([x + 2 * y]), fine=fine)
    rows, columns = np.nonzero(surface == LAND)
    np.testing.assert_allclose(sites.spread(measured[0]), columns + 2 * rows, atol=1e-3)


def scattered_neighbours():
    random = np.random.default_rng(5)
    x, y = np.sort(random.uniform(0, 100, 60)), random.uniform(0, 80, 60)
    height, value, miss = random.uniform((0, 30, 0), (900, 60, 4), (60, 3)).T.copy()
    places = random.uniform((0, 0, 0), (100, 80, 900), (25, 3)).T.copy()
    distances = np.hypot(places[0][:, None] - x, places[1][:, None] - y)
    return Neighbours(x, y, height, value, random.normal(0, 0.01, 60), miss), places, distances


def test_the_means_around_a_place_match_their_twin():
    stations, places, distances = scattered_neighbours()
    found = stations.around(*places[:2], counts=(6,), close=4.0)
    edge = np.sort(distances, axis=1)[:, [6]]
    weights = np.where(distances < edge, (1 - distances**2 / (edge**2 + 16)) ** 2, 0)
    weights /= weights.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(found[0], 1 / (weights / np.hypot(distances, 4)).sum(axis=1))
    np.testing.assert_allclose(found[1], weights @ stations.miss)
    variance = weights @ stations.value**2 - (weights @ stations.value) ** 2
    np.testing.assert_allclose(found[5], variance)


def test_the_variability_matches_its_twin():
    stations, places, distances = scattered_neighbours()
    moved = stations.value + stations.vce * (places[2][:, None] - stations.height_m)

    def departures(values):
        within = np.where(distances < 30, values, np.nan)
        return np.abs(within - np.nanmean(within, axis=1, keepdims=True))

    cressman = (900 - distances**2) / (900 + distances**2)
    twin = [departures(stations.value), departures(moved), departures(moved) * cressman]
    np.testing.assert_allclose(stations.variability(*places, 30), np.nanmean(twin, axis=2))


def test_the_roughness_matches_its_twin():
    terrain = np.random.default_rng(6).uniform(0, 2000, (20, 30))
    windows = sliding_window_view(np.pad(terrain, 3, mode="edge"), (7, 7))
    heights = windows[..., np.hypot(*np.indices((7, 7)) - 3) <= 3]
    twin = np.abs(heights - heights.mean(axis=-1, keepdims=True)).mean(axis=-1)
    np.testing.assert_allclose(roughness(make_grid(terrain), 3), twin, rtol=1e-4)


def made_up_cases():
    random = np.random.default_rng(1)
    names = [*PREDICTORS, "observed_departure"]
    return pd.DataFrame(random.uniform(0, 4, (500, len(names))), columns=names).assign(water=False)


def test_development_finds_the_terms_and_refuses_a_negative_one():
    cases = made_up_cases()
    cases["error"] = 1 + 0.5 * cases["observed_departure"] + 0.2 * cases["roughness_4"]
    equation = develop(cases, TEMP, as_published=True)
    assert equation.constant == pytest.approx(1)
    assert equation.coefficients == pytest.approx({"nearest_departure": 0.5, "roughness_4": 0.2})

    cases["error"] += 2 - 0.3 * cases["distance"]
    assert "distance" not in develop(cases, TEMP, as_published=True).coefficients


def test_by_default_a_stations_own_value_is_no_predictor():
    cases = made_up_cases()
    assert (
        develop(cases.assign(error=cases["observed_departure"]), TEMP).reduction_of_variance < 0.05
    )


def test_skill_by_hand():
    real = pd.Series([5.0, 1, 2, 3, 4])
    assert skill(real * 2, real) == {"calibration": 2, "spread": 5}


@pytest.mark.parametrize("element", ["temp", "min_temp"])
def test_the_estimate_follows_the_noise_of_the_reports_and_is_smooth(element):
    grid = make_grid(shape=(150, 300))
    random = np.random.default_rng(2)
    x, y = random.uniform(0, [[299], [149]], (2, 300))
    noise = random.normal(0, np.where(x < 150, 1, 4))
    reports = reports_at(grid, x, y, **{ELEMENTS[element].column: 50 + noise})
    error = bcdg_core.analyze(reports, element, grid=grid, error=True).error
    assert error.name == f"{element}_error"
    # A new station would miss by at least its own noise, 0.8 sigma in the mean.
    assert 0.7 < error[:, :100].mean() < 1.6
    assert 2.5 < error[:, 200:].mean() < 4.8
    assert np.abs(np.diff(error)).max() < 0.5


def test_a_lone_station_has_an_estimate_wherever_it_has_an_analysis():
    grid = make_grid(surface=np.where(np.indices((40, 50))[1] < 10, OCEAN, LAND))
    analysis = bcdg_core.analyze(
        reports_at(grid, [20], [20], temp_f=50.0), "temp", grid=grid, error=True
    )
    assert (analysis.error > 0).equals(analysis.field.notnull())


@pytest.mark.parametrize(
    ("version", "terms", "message"),
    [
        (2, '"distance": 1', "format_version"),
        (1, '"distance": -1', "greater than or equal to 0"),
        (1, '"moon": 1', "no predictor is named 'moon'"),
        (1, "{", "Invalid JSON"),
    ],
)
def test_a_wrong_file_is_named_with_its_fault(tmp_path, version, terms, message):
    land = f'{{"land": {{"constant": 0, "coefficients": {{{terms}}}}}}}'
    path = tmp_path / "mine.json"
    path.write_text(f'{{"format_version": {version}, "elements": {{"temp": {land}}}}}')
    with pytest.raises(InputError, match=f"mine.json.*{message}"):
        load_equations(str(path))
