import numpy as np
import pandas as pd
import pytest

from bcdg_core.base.errors import InputError, TooFewReports
from bcdg_core.products import HOURLY
from tests.grids import NOON
from tests.stations import COAST, after, joined, point, prepared_by, reasons, rows, settings_with

AROUND = "A B C D E F G"
NAN = np.nan


def prepare(*tables, **options):
    return prepared_by(HOURLY, joined(*tables), NOON, COAST, settings_with(**options))


def test_a_silent_station_moves_by_the_mean_change_of_its_five_nearest():
    last = rows(f"X {AROUND}", -1, temp_f=[30, *[40] * 7])
    prepared = prepare(last, rows(AROUND, temp_f=[41, 42, 43, 44, 47, 50, 50]))
    carried = point(prepared, "X")
    assert carried["temp_f"] == pytest.approx(30 + (1 + 2 + 3 + 4 + 7) / 5)
    assert (carried["origin"], carried["report_time"]) == ("carried", after(-1))
    assert point(prepared, "A")["origin"] == "reported"
    assert prepared.dropped.empty


@pytest.mark.parametrize(("error_then", "error_now"), [(60, 0), (0, 60)])
def test_a_gross_error_stays_out_of_the_mean(error_then, error_now):
    last = rows(f"X {AROUND}", -1, temp_f=[30, 40 + error_then, *[40] * 6])
    now = rows(AROUND, temp_f=[41 + error_now, 42, 43, 44, 47, 49, 50])
    assert point(prepare(last, now), "X")["temp_f"] == pytest.approx(30 + (2 + 3 + 4 + 7 + 9) / 5)


def test_a_value_is_carried_for_one_hour_only():
    earlier = rows("X A B", -2, temp_f=30)
    prepared = prepare(earlier, rows("A B", -1, temp_f=35), rows("A B", temp_f=40))
    assert list(prepared.points["station"]) == ["A", "B"]


def test_wind_moves_as_components_and_its_speed_stops_at_zero():
    last = rows("X A B", -1, wind_speed_kt=[2, 10, 10], wind_dir_deg=[180, 270, 270])
    carried = point(
        prepare(last, rows("A B", wind_speed_kt=4, wind_dir_deg=270)), "X", 0, "wind_u_kt"
    )
    assert list(carried[["wind_u_kt", "wind_v_kt", "wind_speed_kt"]]) == pytest.approx([-6, 2, 0])


def test_a_variable_wind_does_not_get_last_hours_direction():
    last = rows("X A B", -1, wind_speed_kt=15, wind_dir_deg=270)
    prepared = prepare(last, rows("X A B", wind_speed_kt=3, wind_dir_deg=[NAN, 90, 90]))
    assert set(prepared.points["origin"]) == {"reported"}


def test_a_carried_element_is_consistent_with_the_stations_reported_ones():
    last = rows("X A B", -1, temp_f=40, dewpoint_f=[39, 30, 30])
    prepared = prepare(last, rows("X A B", temp_f=41, dewpoint_f=[NAN, 35, 35]))
    assert point(prepared, "X", 0, "dewpoint_f")[["dewpoint_f", "origin"]].tolist() == [
        41,
        "carried",
    ]
    assert prepared.counts["dewpoint_at_most_temp"] == 1


def test_a_buoy_moves_with_buoys_and_a_lone_station_is_listed():
    last = rows("A B FAR B1 B2 B3", -1, temp_f=50)
    prepared = prepare(last, rows("A B B2 B3", temp_f=[58, 58, 51, 52]))
    assert point(prepared, "B1")["temp_f"] == 51.5
    assert "too few stations" in reasons(prepared, "FAR")[0]


def test_one_stations_fog_does_not_move_a_carried_ceiling():
    last = rows("X A B C", -1, ceiling_ft=[1450, 45_000, 45_000, 45_000])
    prepared = prepare(last, rows("A B C", ceiling_ft=[100, 45_000, 45_000]))
    assert point(prepared, "X", 0, "ceiling_ft")["ceiling_ft"] == pytest.approx(1450)


def test_a_ceiling_moves_by_categories_and_sky_cover_stays_within_its_limits():
    # 2,500, 1,450, 700 and 300 ft are the middles of categories 5, 4, 3 and 2.
    last = rows("X A B", -1, ceiling_ft=[700, 2500, 2500], sky_cover_pct=[90, 70, 70])
    carried = point(
        prepare(last, rows("A B", ceiling_ft=1450, sky_cover_pct=100)), "X", 0, "ceiling_ft"
    )
    assert list(carried[["ceiling_ft", "sky_cover_pct"]]) == pytest.approx([300, 100])


def test_carrying_can_be_switched_off():
    prepared = prepare(rows("X A B", -1, temp_f=1), rows("A B", temp_f=2), previous_hour=False)
    assert list(prepared.points["station"]) == ["A", "B"]


def test_mos_fills_gaps_adjusted_on_land_and_unadjusted_on_unobserved_water():
    stations = "A B X GAP FAR B1"
    prepared = prepare(
        rows("A B", temp_f=[42, 46]),
        rows(stations, -1, "mav", -7, temp_f=[39, 39, 39, 20, 20, 50], dewpoint_f=10),
        rows(stations, 2, "mav", -7, temp_f=[42, 42, 42, 26, 26, 53], dewpoint_f=10),
    )
    filled = prepared.points[prepared.points["origin"] == "mos"].set_index("station")
    # X is beside an observation, and nothing near FAR tells how good MOS is today.
    assert filled["temp_f"].to_dict() == pytest.approx({"B1": 51, "GAP": 22 + (2 + 6) / 2})
    assert filled["dewpoint_f"].isna().all()


def test_every_report_that_is_left_out_has_its_reason():
    prepared = prepare(
        rows("A B C", temp_f=[40, 40, -9999], dewpoint_f=30),
        rows("A", 0.2, temp_f=41),
        rows("D", 0.4, temp_f=41),
        rows("E", temp_f=41).assign(lat=-40),
        rows("F", temp_f=41).assign(lat=NAN),
        rows("G", temp_f=NAN),
        rows("X", network="school", temp_f=41),
        reject=["b"],
        network_weights={"School": 0},
    )
    assert dict(prepared.dropped[["station", "reason"]].to_numpy()) == {
        "A": "the station has a report nearer the hour",
        "B": "on the reject list",
        "C": "impossible temp; its other values are kept",
        "D": "more than 15 minutes from the hour",
        "E": "far off the grid",
        "F": "no position",
        "G": "it holds no value of an hourly element",
        "X": "it or its network has no weight",
    }
    assert point(prepared, "C", 0, "dewpoint_f")["dewpoint_f"] == 30


def test_weights_by_network_and_the_trust_list():
    networks = ["metar", "mesonet", "farm"]
    prepared = prepare(
        rows("A B C", network=networks, temp_f=40, weight=[NAN, NAN, 3]),
        network_weights={"farm": 0.5},
        trust=["C"],
    )
    assert list(prepared.points["weight"]) == [1, 0.21, 1.5]
    assert list(prepared.points["trusted"]) == [False, False, True]


@pytest.mark.parametrize(
    "content",
    [
        b"A\nB\n",
        b"# broken: C\r\n\r\na, b\r\n",
        b"\xef\xbb\xbfA B",
        "A\nB\n".encode("utf-16"),
        b'Bad stations\nReason;Station\n"like C";"A"\nC;B\n',
    ],
)
def test_a_list_may_be_a_file_as_people_save_it(tmp_path, content):
    (tmp_path / "bad.txt").write_bytes(content)
    prepared = prepare(rows("A B C D", temp_f=40), reject=["D"], reject_file=tmp_path / "bad.txt")
    assert list(prepared.points["station"]) == ["C"]


def test_a_missing_list_is_named(tmp_path):
    with pytest.raises(InputError, match=r"gone\.txt: No such file"):
        prepare(rows("A", temp_f=40), trust_file=tmp_path / "gone.txt")


@pytest.mark.parametrize(
    ("reports", "message"),
    [
        (rows("A B", -1, temp_f=40), "the nearest is from 2024-01-15T11:00Z"),
        (rows("A B", temp_f=40).assign(lon=10), "on grid test: far off the grid"),
        (rows("A B", network="mav", cycle=-6, temp_f=40), "no observation within 15 minutes"),
        (rows("A")[:0], "no observation within 15 minutes"),
    ],
)
def test_an_hour_without_observations_says_why(reports, message):
    with pytest.raises(TooFewReports, match=message):
        prepare(reports)


def test_the_order_of_reports_changes_nothing():
    values = np.random.default_rng(1).uniform(30, 40, 15)
    reports = joined(rows(f"X {AROUND}", -1), rows(AROUND)).assign(temp_f=values)
    pd.testing.assert_frame_equal(prepare(reports).points, prepare(reports[::-1]).points)
