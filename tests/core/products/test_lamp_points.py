import numpy as np
import pytest

from bcdg_core.analysis import analysis_settings
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import TooFewReports
from bcdg_core.base.settings import Settings, load_settings
from bcdg_core.grids import INLAND_WATER, load_grid
from bcdg_core.products import LAMP
from tests.analyses import analyze_points
from tests.grids import NOON, make_grid, reports_at
from tests.model_files import upper_winds, write_model
from tests.stations import COAST, after, joined, point, prepared_by, reasons, rows, settings_with


def prepare(*tables, **options):
    return prepared_by(LAMP, joined(*tables), NOON, COAST, settings_with(**options))


def lamp(stations, hours, **values):
    return rows(stations, hours, "lamp", 0, **values)


def mos(stations, hours, **values):
    return rows(stations, hours, "mav", -6, **values)


def test_an_observation_moves_by_forecast_minus_observation_around_it():
    prepared = prepare(
        rows("X A B C", temp_f=[34, 40, 41, 42]),
        lamp("A B C", 1, temp_f=[41, 43, 48]),
        lamp("A B C", 12, temp_f=[30, 30, np.nan]),
    )
    assert point(prepared, "X", 1)[["temp_f", "origin"]].tolist() == [34 + 9 / 3, "observation"]
    assert point(prepared, "X", 12)["temp_f"] == 34 + (-10 - 11) / 2
    assert point(prepared, "C", 12)["temp_f"] == 42 + (-10 - 11) / 2
    assert point(prepared, "A", 1)[["temp_f", "origin"]].tolist() == [41, "reported"]
    assert set(prepared.points["time"]) == {after(1), after(12)}


def test_an_hour_old_observation_is_moved_twice():
    last, now = rows("X A B", -1, temp_f=[20, 37, 37]), rows("A B", temp_f=40)
    assert point(prepare(last, now, lamp("A B", 1, temp_f=42)), "X", 1)["temp_f"] == 20 + 3 + 2


def test_the_weight_of_observations_falls_from_90_to_10_percent():
    observations = rows("X G A B", network=["metar", "mesonet", "metar", "metar"], temp_f=40)
    prepared = prepare(observations, *(lamp("A B", hours, temp_f=40) for hours in (1, 4, 8, 25)))
    weights = prepared.points.groupby("station")["weight"].agg(list)
    expected = np.array([0.9, 0.9 - 0.8 * 3 / 7, 0.1, 0.1])
    np.testing.assert_allclose(weights["X"], expected)
    np.testing.assert_allclose(weights["G"], 0.21 * expected)
    assert weights["A"] == [1, 1, 1, 1]


def test_fog_at_one_station_lasts_an_hour_and_then_keeps_within_the_forecasts_around_it():
    prepared = prepare(
        rows("X A B C", visibility_mi=[0.25, 10, 10, 10]),
        *(lamp("A B C", hours, visibility_mi=[10, 4, 10]) for hours in (1, 2)),
    )
    visibility = prepared.points["visibility_mi"][prepared.points["station"] == "X"]
    assert list(visibility) == pytest.approx([0.25, 4])


def test_on_water_observations_follow_mos_which_stays_unadjusted():
    prepared = prepare(
        rows("A B B1", temp_f=[30, 30, 55]),
        lamp("A B", 2, temp_f=45),
        mos("A B B2", 0, temp_f=[20, 20, 50]),
        mos("A B B2", 3, temp_f=[20, 20, 56]),
    )
    assert point(prepared, "B1", 2)["temp_f"] == pytest.approx(55 + 4)
    assert point(prepared, "B2", 2)[["temp_f", "origin"]].tolist() == [54, "mos"]


def test_a_buoy_with_its_own_mos_passes_from_its_observation_to_that():
    prepared = prepare(
        rows("B1", temp_f=60),
        *(lamp("A B", hours, temp_f=45) for hours in (1, 9)),
        *(mos("B1", hours, temp_f=50 + hours) for hours in (0, 3, 6, 9)),
    )
    assert point(prepared, "B1", 1)["temp_f"] == pytest.approx(0.9 * 61 + 0.1 * 51)
    assert point(prepared, "B1", 9)["temp_f"] == pytest.approx(0.1 * 69 + 0.9 * 59)


def test_without_mos_a_buoy_keeps_its_value_and_a_lone_land_station_is_listed():
    prepared = prepare(rows("A B B1 FAR", temp_f=[30, 30, 55, 0]), lamp("A B", 1, temp_f=45))
    assert point(prepared, "B1", 1)["temp_f"] == 55
    assert any("no MOS near keep their values: 1" in warning for warning in prepared.warnings)
    assert "no LAMP or MOS stations" in reasons(prepared, "FAR")[0]


def test_without_mos_a_buoys_fog_lasts_an_hour_its_wind_eight_and_its_temperature_all_day():
    weather = {"temp_f": 50, "wind_speed_kt": 10, "visibility_mi": 0.25}
    prepared = prepare(rows("B1", **weather), *(lamp("A", h, **weather) for h in (1, 2, 8, 9, 25)))
    buoy = prepared.points[prepared.points["station"] == "B1"]
    assert list(buoy[list(weather)].count()) == [5, 3, 1]


def test_on_land_mos_is_interpolated_and_adjusted_to_lamp_within_reach():
    prepared = prepare(
        lamp("A B", 1, temp_f=[43, 47], wind_speed_kt=10, wind_gust_kt=18),
        mos("A B GAP FAR", 0, temp_f=[40, 40, 20, 10], wind_speed_kt=[8, 8, 5, 5]),
        mos("A B GAP FAR", 3, temp_f=[43, 43, 29, 13], wind_speed_kt=[8, 8, 5, 5]),
    )
    filled = point(prepared, "GAP", 1)
    assert filled["temp_f"] == pytest.approx(23 + (2 + 6) / 2)
    assert filled[["wind_speed_kt", "wind_gust_kt"]].tolist() == [5 + 2, 5 + 10]
    assert point(prepared, "FAR", 1)["temp_f"] == pytest.approx(11)


def test_mos_comes_from_the_newest_cycle_and_its_ceiling_from_the_nearer_time():
    prepared = prepare(
        *(lamp("A", hours, temp_f=40, ceiling_ft=700) for hours in (1, 2)),
        mos("B1", 0, temp_f=50, ceiling_ft=300),
        mos("B1", 3, temp_f=53, ceiling_ft=45_000),
        rows("B1", 3, "mav", -12, temp_f=0),
    )
    filled = prepared.points[prepared.points["station"] == "B1"]
    assert filled[["temp_f", "ceiling_ft"]].to_numpy().tolist() == [[51, 300], [52, 45_000]]


def test_a_rejected_observation_is_not_moved():
    grid = make_grid()
    rows_, columns = np.mgrid[5:80:10, 5:100:10].reshape(2, -1)
    observations = reports_at(grid, columns, rows_, temp_f=40.0)
    observations.loc[35, "temp_f"] = 100
    forecasts = observations[::2].assign(network="lamp", cycle=NOON, time=after(1), temp_f=41.0)
    prepared = prepared_by(LAMP, joined(observations, forecasts), NOON, grid, Settings())
    assert list(prepared.dropped["station"]) == ["S0035"]
    assert list(prepared.points["temp_f"]) == [41] * 79


def test_a_rejected_speed_still_takes_its_direction_with_it():
    grid = make_grid()
    rows_, columns = np.mgrid[5:80:10, 5:100:10].reshape(2, -1)
    observations = reports_at(grid, columns, rows_, wind_speed_kt=10.0, wind_dir_deg=270.0)
    observations.loc[35, ["wind_speed_kt", "wind_dir_deg"]] = 120, 90
    forecasts = observations[::2].assign(network="lamp", cycle=NOON, time=after(1))
    prepared = prepared_by(LAMP, joined(observations, forecasts), NOON, grid, Settings())
    assert list(prepared.points["wind_u_kt"]) == pytest.approx([10] * 79)


def test_a_bogus_point_is_a_function_of_named_stations(tmp_path):
    lat, lon = COAST.geometry.place(90, 60)
    (tmp_path / "bcdg.toml").write_text(f"""
        [[prepare.bogus]]
        name = "LAKE"
        lat = {lat}
        lon = {lon}
        stations = {{ a = 3, B = 1, NOWHERE = 5 }}
        otherwise = {{ C = 1 }}
        scale = {{ wind_speed = 1.5 }}
        offset = {{ temp = -2 }}
    """)
    reports = joined(
        lamp("A B C", 1, temp_f=[40, 48, 0], wind_speed_kt=10), lamp("C", 2, temp_f=30)
    )
    settings = load_settings(tmp_path / "bcdg.toml")
    prepared = prepared_by(LAMP, reports, NOON, COAST, settings)
    columns = ["temp_f", "wind_speed_kt", "wind_gust_kt", "origin", "surface"]
    assert point(prepared, "LAKE", 1)[columns].tolist() == [40, 15, 15, "bogus", "water"]
    assert point(prepared, "LAKE", 2)["temp_f"] == 28


def test_mixing_fog_with_a_clear_sky_makes_no_ceiling_between_them():
    lat, lon = COAST.geometry.place(90, 60)
    bogus = {"name": "LAKE", "lat": lat, "lon": lon, "stations": {"A": 1, "B": 2, "C": 3}}
    prepared = prepare(
        rows("X A B", temp_f=40, ceiling_ft=[200, 45_000, 200]),
        *(lamp("A B", hours, temp_f=40, ceiling_ft=[45_000, 200]) for hours in (1, 7)),
        *(mos("X", hours, temp_f=40, ceiling_ft=45_000) for hours in (0, 3, 6, 9)),
        bogus=[bogus],
    )
    assert [point(prepared, "X", hours)["ceiling_ft"] for hours in (1, 7)] == pytest.approx(
        [200, 45_000]
    )
    assert point(prepared, "LAKE", 1)["ceiling_ft"] == 200


def test_the_default_bogus_points_lie_on_the_great_lakes():
    grid, points = load_grid("conus"), Settings().prepare.bogus
    x, y = grid.geometry.position([p.lat for p in points], [p.lon for p in points])
    assert set(grid.surface[np.rint(y).astype(int), np.rint(x).astype(int)]) == {INLAND_WATER}


def test_the_winds_vce_reaches_the_model_wind_at_the_highest_terrain_near(tmp_path):
    terrain = np.zeros((80, 100))
    terrain[10, 20] = 2000
    grid = make_grid(terrain)
    forecasts = reports_at(grid, [10, 90], [10, 70], wind_speed_kt=10.0, wind_dir_deg=270.0)
    forecasts = forecasts.assign(network="lamp", cycle=NOON)
    winds = upper_winds(u=lambda height: 10 + height / 200, v=lambda _: 0)  # m/s
    files = [write_model(tmp_path / f"f{hours}.grib2", NOON, hours, winds) for hours in (0, 3)]
    prepared = prepared_by(
        LAMP,
        joined(forecasts.assign(time=after(1)), forecasts.assign(time=after(12))),
        *(NOON, grid, Settings()),
        model_files=files,
    )
    knot = 3600 / 1852
    expected = [(20 * knot - 10) / 2000, (12.5 * knot - 10) / 500, np.nan, np.nan]
    for name in ("wind_u", "wind_speed", "wind_gust"):
        np.testing.assert_allclose(prepared.points[f"{name}_vce"], expected, rtol=0.01)
    np.testing.assert_allclose(prepared.points["wind_v_vce"][:2], 0, atol=1e-4)
    assert "within 3 hours of 2024-01-16T00:00Z" in prepared.warnings[-1]


@pytest.mark.parametrize(
    ("levels", "blank", "wind_m_s"),
    [
        ((1000, 925, 850, 700), (), 5 + 500 / 200),
        ((1000, 925, 850, 700), (1000,), 5 + 762 / 200),  # under the model's ground
        ((1000, 925, 500), (925,), 5 + 500 / 200),
        ((700, 500), (), np.nan),  # as in a GFS file that is cut short
    ],
)
def test_the_wind_aloft_comes_only_from_levels_near_the_terrain(tmp_path, levels, blank, wind_m_s):
    grid = make_grid(np.zeros((80, 100)))
    forecasts = reports_at(grid, [10], [10], wind_speed_kt=10.0, wind_dir_deg=270.0)
    winds = {
        (name, level): np.nan if level in blank and name != "height" else value
        for (name, level), value in upper_winds().items()
        if level in levels
    }
    prepared = prepared_by(
        LAMP,
        forecasts.assign(network="lamp", cycle=NOON, time=after(1)),
        *(NOON, grid, Settings()),
        model_files=[write_model(tmp_path / "gfs.grib2", NOON, 1, winds)],
    )
    vce = prepared.points.reindex(columns=["wind_speed_vce"])
    np.testing.assert_allclose(vce, (wind_m_s * 3600 / 1852 - 10) / 500, rtol=1e-4)
    assert ("GFS winds" in prepared.lacking) == np.isnan(wind_m_s)


@pytest.mark.parametrize("with_model", [True, False])
def test_ridges_are_windier_than_the_valleys_where_the_stations_are(tmp_path, with_model):
    grid = make_grid(np.tile(600 - 600 * np.cos(np.arange(100) * np.pi / 10), (80, 1)))
    rows_, columns = np.mgrid[10:80:20, 0:100:20].reshape(2, -1)
    forecasts = reports_at(grid, columns, rows_, wind_speed_kt=8.0, wind_dir_deg=270.0)
    forecasts = forecasts.assign(network="lamp", cycle=NOON, time=after(1))
    winds = upper_winds(u=lambda _: 15, v=lambda _: 0)
    files = [write_model(tmp_path / "gfs.grib2", NOON, 1, winds)] if with_model else []
    prepared = prepared_by(LAMP, forecasts, NOON, grid, Settings(), model_files=files)
    element = ELEMENTS["wind_speed"]
    speed = analyze_points(prepared.points, element, grid, analysis_settings(element)).field
    assert speed[40, 40] == pytest.approx(8, abs=2)
    assert speed[40, 50] == pytest.approx(29, abs=5) if with_model else speed[40, 50] > 10


def test_missing_sources_degrade_the_run_and_missing_lamp_fails_it():
    prepared = prepare(lamp("A", 1, temp_f=40))
    assert sorted(prepared.lacking) == ["MOS", "observations"]
    assert "change with height comes from the stations" in prepared.warnings[-1]
    with pytest.raises(TooFewReports, match="valid more than 38 hours ahead"):
        prepare(lamp("A", 39, temp_f=40))
    with pytest.raises(TooFewReports, match="no LAMP bulletin of cycle 2024-01-15T12:00Z"):
        prepare(rows("A B", temp_f=40), mos("A", 3, temp_f=40), rows("A", 1, "lamp", -1, temp_f=40))
