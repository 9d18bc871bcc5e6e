from datetime import timedelta

import numpy as np
import pytest

from bcdg_core.quality.selection import choose_reports, complete
from tests.grids import NOON
from tests.stations import after, joined, rows

QUARTER = timedelta(minutes=15)
NAN = np.nan


def test_the_nearest_report_within_the_window_is_chosen():
    reports = joined(
        rows("A", -0.2, temp_f=1),
        rows("A", 0.1, temp_f=2),
        rows("B", 0.25, temp_f=3),
        rows("C", 16 / 60, temp_f=4),
    )
    chosen = choose_reports(reports, NOON, QUARTER)
    assert chosen["temp_f"].to_dict() == {1: 2, 2: 3}
    assert list(chosen["report_time"]) == [after(0.1), after(0.25)]
    assert (chosen["time"] == NOON).all()


@pytest.mark.parametrize("step", [1, -1])
def test_ties_go_to_the_later_report_and_the_newer_cycle_in_any_order(step):
    reports = joined(
        rows("A", -0.1, temp_f=1),
        rows("A", 0.1, temp_f=2),
        rows("B", cycle=-12, temp_f=3),
        rows("B", cycle=-6, temp_f=4),
    )
    assert list(choose_reports(reports[::step], NOON, QUARTER)["temp_f"]) == [2, 4]


def test_gaps_come_from_the_next_report_but_a_wind_stays_whole():
    special = rows("A", 0, dewpoint_f=20, wind_speed_kt=3)
    routine = rows("A", -0.1, temp_f=40, dewpoint_f=25, wind_speed_kt=15, wind_gust_kt=25)
    chosen = choose_reports(joined(routine, special), NOON, QUARTER).iloc[0]
    assert (chosen["temp_f"], chosen["dewpoint_f"], chosen["wind_speed_kt"]) == (40, 20, 3)
    assert np.isnan(chosen["wind_gust_kt"])


def test_ships_that_share_a_name_are_each_kept():
    ships = rows("B1 B2", temp_f=[50, 60]).assign(station="SHIP")
    chosen = choose_reports(ships, NOON, QUARTER)
    assert sorted(chosen["temp_f"]) == [50, 60]
    assert chosen["station"].is_unique


def test_components_point_where_the_wind_blows_to():
    winds = rows("A B C D", wind_speed_kt=[10, 10, 0, 4], wind_dir_deg=[270, 30, NAN, NAN])
    points = complete(winds)
    np.testing.assert_allclose(points["wind_u_kt"], [10, -5, 0, NAN], atol=1e-9)
    np.testing.assert_allclose(points["wind_v_kt"], [0, -(75**0.5), 0, NAN], atol=1e-9)


def test_speed_stands_for_a_missing_gust_except_in_forecasts_that_have_none():
    points = joined(
        rows("A B", wind_speed_kt=10, wind_gust_kt=[18, NAN]),
        rows("C", network="lamp", cycle=-1, wind_speed_kt=7),
        rows("D", network="mav", cycle=-6, wind_speed_kt=9),
    )
    np.testing.assert_array_equal(complete(points)["wind_gust_kt"], [18, 10, 7, NAN])


def test_no_ceiling_is_unlimited_only_under_a_mostly_clear_sky():
    sky = rows("A B C D", sky_cover_pct=[40, 100, 100, NAN], ceiling_ft=[NAN, NAN, 800, NAN])
    np.testing.assert_array_equal(complete(sky)["ceiling_ft"], [45_000, NAN, 800, NAN])
    assert "ceiling_ft" not in complete(sky.drop(columns="ceiling_ft"))
    assert list(complete(rows("A", sky_cover_pct=0))["ceiling_ft"]) == [45_000]
