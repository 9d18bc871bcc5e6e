"""What holds for every method: known answers, surfaces, quality control and bad input."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import map_coordinates

from bcdg_core.analysis import analysis_settings
from bcdg_core.base.elements import ELEMENTS, UNLIMITED_CEILING_FT
from bcdg_core.base.errors import InputError, TooFewReports
from bcdg_core.grids import INLAND_WATER, LAND, OCEAN
from bcdg_core.grids.sampling import at_stations
from tests.analyses import analyze_points
from tests.grids import make_grid, reports_at
from tests.landscapes import mountains, scattered

presets = pytest.mark.parametrize("preset", ["best", "paper"])
COLUMNS = np.indices((80, 100))[1]
FLAT = make_grid()
COAST = make_grid(surface=np.where(COLUMNS < 40, OCEAN, LAND))


def analyze(points, grid, preset="best", name="temp", first_guess=None, **overrides):
    element = ELEMENTS[name]
    settings = analysis_settings(element, preset, overrides)
    return analyze_points(points, element, grid, settings, first_guess=first_guess)


def noisy(grid, count=200):
    points = scattered(grid, count)
    noise = np.random.default_rng(1).normal(0, 1, count)
    return points.assign(temp_f=55 - 0.011 * points.elevation_m + noise)


@presets
@pytest.mark.parametrize("per_m", [-0.0117, -0.005, -0.017])
def test_a_pure_lapse_rate_is_recovered_on_mountains_with_no_station(preset, per_m):
    grid = make_grid(mountains())
    points = scattered(grid, 250).query("elevation_m < 1100")
    points["temp_f"] = 70 + per_m * points.elevation_m
    field = analyze(points, grid, preset, smoothing={"contours": 0}).field
    np.testing.assert_allclose(field, 70 + per_m * grid.terrain, atol=0.1)


@presets
def test_without_elevation_the_terrain_does_not_show(preset):
    points = noisy(make_grid(mountains()))
    smoothing = {"contours": 0}
    hilly = analyze(points, make_grid(mountains()), preset, vce="none", smoothing=smoothing)
    assert np.abs(np.diff(hilly.field)).max() < 1.2  # the lapse rate alone would give 1.6
    assert (hilly.stations.vce == 0).all()


@presets
def test_land_never_leaks_into_water(preset):
    land = scattered(COAST, 60, west=41).assign(temp_f=90.0)
    buoys = reports_at(
        COAST, [5, 20, 38], [10, 60, 30], temp_f=50.0, network="marine", surface="water"
    )
    result = analyze(pd.concat([land, buoys]), COAST, preset, smoothing={"mix_coasts": False})
    np.testing.assert_allclose(result.field, np.where(COLUMNS < 40, 50, 90), atol=0.01)
    assert result.stations.surface.value_counts().to_dict() == {"land": 60, "ocean": 3}


@presets
def test_a_shore_station_serves_land_and_lake_but_the_ocean_stays_apart(preset):
    grid = make_grid(surface=np.select([COLUMNS < 20, COLUMNS > 70], [OCEAN, INLAND_WATER], LAND))
    points = reports_at(grid, [5, 70], [40, 40], temp_f=[50.0, 35.0], surface=["water", "shore"])
    field = analyze(points, grid, preset).field
    np.testing.assert_allclose(field[40, [10, 45, 90]], [50, 35, 35], atol=0.01)


@presets
def test_water_without_reports_takes_the_shoreline_stations(preset):
    shore = reports_at(COAST, [41, 42, 41], [10, 40, 70], temp_f=60.0)
    inland = scattered(COAST, 30, west=55).assign(temp_f=70.0)
    result = analyze(pd.concat([shore, inland]), COAST, preset)
    np.testing.assert_allclose(result.field[:, :38], 60, atol=0.01)


def test_rain_reaches_farther_over_water_than_over_land():
    grid = make_grid(surface=COAST.surface, spacing_m=20_000)
    field = analyze(reports_at(grid, [41], [40], pop06_pct=30.0), grid, name="pop06").field
    np.testing.assert_allclose(field[40, [1, 61, 81]], [30, 30, np.nan], atol=0.01)


@pytest.mark.parametrize(("preset", "at_1000_m"), [("best", 50 - 6.5 * 1.8), ("paper", 50)])
def test_a_remote_island_is_no_hole_in_the_sea(preset, at_1000_m):
    terrain, surface = np.zeros((80, 100)), np.where(COLUMNS < 90, OCEAN, LAND)
    surface[39:42, 49:52] = surface[39:42, 4:7] = LAND  # 800 and 1,700 km out
    terrain[40, 50] = 1000
    grid = make_grid(terrain, surface, spacing_m=20_000)
    points = reports_at(grid, [85, 95], [40, 40], temp_f=[50.0, 20.0], surface=["water", "land"])
    field = analyze(points, grid, preset, smoothing={"contours": 0}).field
    np.testing.assert_allclose(field[40, [49, 50, 5]], [50, at_1000_m, np.nan], atol=0.01)
    assert np.isnan(field[0, 95])


def test_rain_does_not_stop_at_the_coast():
    points = scattered(COAST, 60, west=41)
    points["pop06_pct"] = 20 + 30 * (points.lat - points.lat.min())
    field = analyze(points, COAST, name="pop06").field
    np.testing.assert_allclose(field[:, 39], field[:, 40], atol=0.5)


def test_interpolation_respects_the_surface():
    values = np.random.default_rng(2).normal(size=(80, 100)).astype(np.float32)
    x, y = [60.3, 39.4, 39.4, 10.0, -3.0], [20.8, 20.2, 20.2, 10.0, 5.0]
    found = at_stations(values, COAST, x, y, [LAND, LAND, OCEAN, LAND, OCEAN])
    bilinear = map_coordinates(values, [[20.8], [60.3]], order=1)[0]
    np.testing.assert_allclose(
        found, [bilinear, values[20, 40], values[20, 39], np.nan, np.nan], 1e-5
    )


@pytest.mark.parametrize(
    ("preset", "name"), [("best", "temp"), ("paper", "temp"), ("best", "visibility")]
)
def test_station_order_and_thread_count_change_nothing(preset, name, monkeypatch):
    grid = make_grid(mountains((300, 100)))
    points = noisy(grid, 400)
    points["visibility_mi"] = points.temp_f % 10
    monkeypatch.setenv("BCDG_THREADS", "1")
    alone = analyze(points, grid, preset, name)
    monkeypatch.setenv("BCDG_THREADS", "3")
    shuffled = analyze(points.sample(frac=1, random_state=0), grid, preset, name)
    np.testing.assert_array_equal(alone.field, shuffled.field)
    pd.testing.assert_frame_equal(alone.stations, shuffled.stations.sort_index())


@presets
def test_a_gross_error_is_rejected_and_leaves_no_mark(preset):
    grid = make_grid(mountains(), spacing_m=5000)
    points = noisy(grid)
    clean = analyze(points.drop(17), grid, preset)
    points.loc[17, "temp_f"] += 60
    result = analyze(points, grid, preset)
    assert result.stations.index[~result.stations.used].tolist() == [17]
    assert "above the analysis" in result.stations.reason[17]
    np.testing.assert_array_equal(result.field, clean.field)


@presets
def test_a_trusted_report_is_never_rejected(preset):
    points = noisy(FLAT)
    points.loc[17, "temp_f"] += 60
    assert analyze(points.assign(trusted=points.index == 17), FLAT, preset).stations.used.all()


@pytest.mark.parametrize(("preset", "step"), [("best", 35), ("paper", 25)])
def test_a_front_is_kept(preset, step):
    grid = make_grid(spacing_m=10_000)
    points = noisy(grid, 300)
    behind = points.lon < points.lon.median()
    points.loc[behind, "temp_f"] -= step
    result = analyze(points, grid, preset)
    assert result.stations.used.mean() > 0.99
    assert result.field[:, 65].mean() - result.field[:, 35].mean() == pytest.approx(step, abs=4)


def test_a_cold_valley_is_kept():
    grid = make_grid(np.where(np.abs(COLUMNS - 50) < 4, 1200, 1800))
    valley = reports_at(grid, [49, 51, 50], [30, 38, 46], temp_f=[-5.0, -7.0, -4.0])
    around = noisy(grid, 60).query("elevation_m == 1800").assign(temp_f=lambda t: t.temp_f - 15)
    result = analyze(pd.concat([valley, around]), grid)
    assert result.stations.used.all()
    assert result.field[38, 60] - result.field[38, 50] > 2 / 3 * 27  # of the stations' contrast


@presets
def test_a_report_counts_by_its_weight(preset):
    points = reports_at(FLAT, [50, 50], [40, 40], temp_f=[50.0, 54.0], weight=[1, 0.21])
    field = analyze(points, FLAT, preset).field
    assert field[40, 50] == pytest.approx((50 + 0.21 * 54) / 1.21, abs=0.05)


@presets
def test_reports_that_agree_with_a_first_guess_leave_it_alone(preset):
    guess = (50 + 5 * np.sin(COLUMNS / 3)).astype(np.float32)
    points = reports_at(FLAT, [10, 40, 77], [10, 60, 30], temp_f=guess[0, [10, 40, 77]])
    field = analyze(points, FLAT, preset, first_guess=guess, smoothing={"contours": 0}).field
    np.testing.assert_allclose(field, guess, atol=0.01)


@presets
def test_gridpoints_beyond_every_report_or_the_domain_are_missing(preset):
    rows, columns = np.indices((60, 200))
    grid = make_grid(in_domain=rows > 5, spacing_m=10_000)
    field = analyze(reports_at(grid, [20], [2], temp_f=41.0), grid, preset).field
    reached = (np.hypot(columns - 20, rows - 2) < 44.9) & (rows > 5)
    beyond = (np.hypot(columns - 20, rows - 2) > 45.1) | (rows <= 5)
    np.testing.assert_allclose(field.values[reached], 41, atol=1e-3)
    assert np.isnan(field.values[beyond]).all()


@presets
@pytest.mark.parametrize("guess", [None, 45.0])
def test_stations_just_off_the_grid_still_count(preset, guess):
    points = reports_at(FLAT, [-10, 110], [40, 40], temp_f=[40.0, 50.0])
    field = analyze(points, FLAT, preset, first_guess=guess).field
    assert field[40, 0] < 43 < 47 < field[40, 99]


@presets
def test_each_unusable_report_has_its_reason(preset):
    points = reports_at(FLAT, [10, 10, 20, 30, 900, 50, 60], [10] * 7, temp_f=50.0, weight=1.0)
    points.loc[2, "temp_f"], points.loc[3, "lat"] = 999, np.nan
    points.loc[5, "weight"], points.loc[6, "temp_f"] = 0, np.nan
    reasons = analyze(points, FLAT, preset).stations.reason
    assert sorted(reasons[:2]) == ["", "repeats another report at the same place"]
    assert reasons[2:].str[:10].tolist() == ["impossible", "no valid p", "off the gr", "its weight"]


@pytest.mark.parametrize(
    ("columns", "cause"), [([], "no report has temp"), ([900], "off the grid")]
)
def test_no_usable_report_is_an_error(columns, cause):
    with pytest.raises(TooFewReports, match=cause):
        analyze(reports_at(FLAT, columns, columns, temp_f=50.0), FLAT)


@pytest.mark.parametrize("elevation", [np.nan, -9999, 9999, 6000])
def test_an_absurd_elevation_gives_way_to_the_terrain(elevation):
    grid = make_grid(mountains())
    points = noisy(grid)
    spoilt = points.assign(elevation_m=elevation, lon=points.lon + 360)
    np.testing.assert_allclose(analyze(spoilt, grid).field, analyze(points, grid).field, atol=0.05)


@presets
@given(
    st.lists(
        st.tuples(st.integers(-3, 12), st.integers(0, 9), st.floats(-60, 120)),
        min_size=1,
        max_size=30,
    )
)
def test_any_few_reports_give_a_whole_field_of_sane_values(preset, reports):
    columns, rows, values = np.array(reports).T
    points = reports_at(FLAT, columns * 10, rows * 8, temp_f=values)
    # Reports may all contradict each other, which is an error; a trusted one never is.
    field = analyze(points.assign(trusted=points.index == 0), FLAT, preset).field
    spread = 2 * np.ptp(values) + 0.01
    assert ((field > values.min() - spread) & (field < values.max() + spread)).all()


@presets
@pytest.mark.parametrize(("name", "wet"), [("qpf06", 0.37), ("snow24", 3.0), ("pop06", 80.0)])
def test_dry_stays_exactly_dry(preset, name, wet):
    grid = make_grid(mountains(), spacing_m=20_000)
    points = scattered(grid, 900)
    x = grid.geometry.position(points.lat, points.lon)[0]
    points[ELEMENTS[name].column] = np.where(x < 30, wet, 0.0)
    field = analyze(points, grid, preset, name).field
    assert (field[:, 45:] == 0).all()
    assert field[:, :20].median() == pytest.approx(wet, rel=0.1)


@presets
def test_no_middle_ceilings_are_invented(preset):
    grid = make_grid(shape=(80, 100), spacing_m=5000)
    columns, rows = np.meshgrid(np.arange(5.5, 100, 11), np.arange(5.5, 80, 11))
    ceilings = np.random.default_rng(3).choice([200.0, UNLIMITED_CEILING_FT], columns.size)
    points = reports_at(grid, columns.ravel(), rows.ravel(), ceiling_ft=ceilings)
    result = analyze(points, grid, preset, "ceiling")
    assert set(np.unique(result.field)) == {200, UNLIMITED_CEILING_FT}
    np.testing.assert_allclose(result.stations.analysis, ceilings)


def test_the_vote_matches_its_twin():
    rng = np.random.default_rng(4)
    x, y, miles = rng.uniform(0, 99, 4), rng.uniform(0, 79, 4), np.array([0.25, 3, 5, 10])
    points = reports_at(FLAT, x, y, visibility_mi=miles)
    field = analyze(points, FLAT, name="visibility", method="vote").field
    d2 = (COLUMNS[..., None] - x) ** 2 + (np.indices((80, 100))[0][..., None] - y) ** 2
    votes = ((1 - d2 / (1.1 * 1200 / 2.5) ** 2) / (d2 + 0.05)) ** 2
    middle = votes[..., 1:3] @ miles[1:3] / votes[..., 1:3].sum(-1)  # 3 and 5 share a category
    share = votes.cumsum(-1) / votes.sum(-1, keepdims=True)
    expected = np.select([share[..., 0] >= 0.5, share[..., 2] >= 0.5], [0.25, middle], 10)
    assert np.isclose(field, expected, atol=1e-3).mean() > 0.999


def test_settings_can_be_overridden_or_come_from_a_file(tmp_path):
    preset = tmp_path / "mine.toml"
    preset.write_text('format_version = 1\nextends = "paper"\n[temperature]\nreach_km = 99\n')
    settings = analysis_settings(ELEMENTS["max_temp"], preset, {"smoothing": {"contours": 1}})
    assert (settings.reach_km, settings.smoothing.contours) == (99, 1)
    assert [step.radius_km for step in settings.cressman.passes] == [185, 137.5, 100, 75]
    assert [step.limit for step in settings.cressman.passes] == [60, 25, 21, 18]


@pytest.mark.parametrize("preset", ["best", "paper", "western-tile"])
def test_every_preset_analyses_every_element(preset):
    for element in (each for each in ELEMENTS.values() if each.analysis):
        value = 1000.0 if element.unit == "hPa" else 12.0
        value = 100.0 if element.chance_of else value  # a station is below the limit, or is not
        points = scattered(FLAT, 20).assign(**{element.column: value})
        field = analyze(points, FLAT, preset, element.name).field
        np.testing.assert_allclose(field, value, atol=0.01)


@pytest.mark.parametrize("section", ["[temperatur]", '[minimum]\nlike = "temperatur"'])
def test_a_misspelt_section_of_a_preset_is_named(section, tmp_path):
    (tmp_path / "mine.toml").write_text(f"format_version = 1\n{section}\n")
    with pytest.raises(InputError, match="no section 'temperatur'"):
        analysis_settings(ELEMENTS["temp"], tmp_path / "mine.toml")


def test_a_misspelt_setting_or_preset_is_named():
    with pytest.raises(InputError, match=r"analysis\.temp\.lattice\.dampin: no such setting"):
        analysis_settings(ELEMENTS["temp"], "best", {"lattice": {"dampin": 1}})
    with pytest.raises(InputError, match="unknown preset 'bets'"):
        analysis_settings(ELEMENTS["temp"], "bets")
