import pytest

from bcdg_core.base.errors import TooFewReports
from bcdg_core.base.settings import Settings
from bcdg_core.products import MOS
from tests.grids import NOON
from tests.stations import COAST, after, joined, point, prepared_by, reasons, rows, settings_with


def prepare(*tables, **options):
    return prepared_by(MOS, joined(*tables), NOON, COAST, settings_with(**options))


def temperatures(prepared):
    return prepared.points.set_index("station")["temp_f"].to_dict()


def test_bulletins_join_and_the_short_range_wins():
    prepared = prepare(
        rows("A", 24, "mex", 0, temp_f=50, snow24_in=3),
        rows("A", 24, "mav", 0, temp_f=40),
        rows("A", 192, "mex", 0, temp_f=55),
        rows("A", 204, "mex", 0, temp_f=60),
        rows("B1", 24, "mmg", 0, temp_f=45),
    )
    assert point(prepared, "A", 24)[["temp_f", "snow24_in"]].tolist() == [40, 3]
    assert point(prepared, "A", 192)["temp_f"] == 55
    assert point(prepared, "B1", 24)["temp_f"] == 45
    assert len(prepared.points) == 3


def test_a_users_own_table_wins_over_the_bulletins():
    prepared = prepare(rows("A B", 6, "mav", 0, temp_f=40), rows("A", 6, "table", 0, temp_f=44))
    assert temperatures(prepared) == {"A": 44, "B": 40}


def test_another_models_bulletin_is_used_only_alone_or_when_asked_for():
    mav, met = rows("A", 6, "mav", 0, temp_f=40), rows("A B", 6, "met", 0, temp_f=30)
    assert temperatures(prepare(mav, met)) == {"A": 40}
    assert "prepare.bulletins" in reasons(prepare(mav, met), "B")[0]
    assert temperatures(prepare(met)) == {"A": 30, "B": 30}
    assert temperatures(prepare(mav, met, bulletins=["mav", "met"])) == {"A": 40, "B": 30}


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, {"A": 42, "B": 50, "C": 60}),
        ({"cycle_weights": [3, 1]}, {"A": 41, "B": 50, "C": 60}),
        ({"merge_cycles": False}, {"A": 40, "B": 50}),
    ],
)
def test_cycles_merge_as_a_weighted_mean_at_this_cycles_times(options, expected):
    prepared = prepare(
        rows("A B", 6, "mav", 0, temp_f=[40, 50]),
        rows("A C", 6, "mav", -12, temp_f=[44, 60], pop06_pct=30),
        rows("A C", 3, "mav", -12, temp_f=0),
        **options,
    )
    assert temperatures(prepared) == expected
    assert set(prepared.points["time"]) == {after(6)}
    assert prepared.points.reindex(columns=["pop06_pct"]).isna().all(axis=None)
    assert prepared.warnings == []


def test_each_kind_of_bulletin_finds_its_own_previous_cycle():
    prepared = prepare(
        *(rows("A", 6, "mav", cycle, temp_f=t) for cycle, t in ((0, 40), (-6, 0), (-12, 44))),
        *(rows("B1", 6, "mmg", cycle, temp_f=t) for cycle, t in ((0, 50), (-6, 56), (-9, 0))),
        *(rows("B", 6, "mex", cycle, temp_f=t) for cycle, t in ((0, 30), (-24, 0))),
    )
    assert temperatures(prepared) == {"A": 42, "B": 30, "B1": 53}
    assert prepared.warnings == ["no mex cycle in the 12 hours before, so it is not merged"]
    assert prepared.lacking == []


def test_a_bulletin_that_this_cycle_lacks_only_fills_in():
    earlier = rows("A B", 24, "mav", -12, temp_f=0)
    assert temperatures(prepare(earlier, rows("A", 24, "mex", 0, temp_f=40))) == {"A": 40, "B": 0}
    assert temperatures(prepare(earlier, rows("A", 24, "met", 0, temp_f=40))) == {"A": 40}


def test_winds_merge_as_components_and_speed_and_no_gust_is_invented():
    prepared = prepare(
        rows("A", 6, "mav", 0, wind_speed_kt=10, wind_dir_deg=330),
        rows("A", 6, "mav", -12, wind_speed_kt=10, wind_dir_deg=30),
    )
    wind = prepared.points.iloc[0]
    assert list(wind[["wind_dir_deg", "wind_speed_kt"]]) == [360, 10]
    assert list(wind[["wind_u_kt", "wind_v_kt"]]) == pytest.approx([0, -(75**0.5)])
    assert "wind_gust_kt" not in prepared.points
    assert "no gusts" in prepared.warnings[0]


def test_gfs_mos_takes_the_excess_of_the_blends_gusts_and_its_stations_on_water():
    mav = rows("A B", 6, "mav", 0, temp_f=40, wind_speed_kt=10)
    nbs = rows("A C B1", 6, "nbs", 0, temp_f=30, wind_speed_kt=14, wind_gust_kt=21)
    prepared = prepare(mav, nbs, rows("B1", 9, "nbs", 0, temp_f=30))
    assert temperatures(prepared) == {"A": 40, "B": 40, "B1": 30}
    gusts = prepared.points.set_index("station")["wind_gust_kt"].dropna()
    assert gusts.to_dict() == {"A": 17, "B1": 21}
    assert prepared.guidance == {"mav": "forecasts", "nbs": "gusts and stations on water"}

    with_marine = prepare(mav, nbs, rows("B2", 6, "mmg", 0, temp_f=45))
    assert temperatures(with_marine) == {"A": 40, "B": 40, "B2": 45}
    assert with_marine.guidance["nbs"] == "gusts"


@pytest.mark.parametrize(
    ("present", "options", "expected", "guidance"),
    [
        ("mav mex nbs nbe", {}, [10, 20], {"mav": "forecasts", "mex": "forecasts"}),
        ("mav nbe", {}, [10, 40], {"mav": "forecasts", "nbe": "in place of mex"}),
        ("nbs mex", {}, [30, 20], {"nbs": "in place of mav", "mex": "forecasts"}),
        ("nbs nbe", {}, [30, 40], {"nbs": "in place of mav", "nbe": "in place of mex"}),
        (
            "mav mex nbs nbe",
            {"bulletins": ["nbs", "nbe"]},
            [30, 40],
            {"nbs": "forecasts", "nbe": "forecasts"},
        ),
    ],
)
def test_the_blend_is_a_choice_and_the_stand_in(present, options, expected, guidance):
    forecasts = {"mav": (24, 10), "mex": (96, 20), "nbs": (24, 30), "nbe": (96, 40)}
    tables = [rows("A", forecasts[k][0], k, 0, temp_f=forecasts[k][1]) for k in present.split()]
    prepared = prepare(*tables, **options)
    assert (list(prepared.points["temp_f"]), prepared.guidance) == (expected, guidance)


def test_a_stand_in_for_the_extended_range_keeps_out_of_the_short_range():
    nbe = [rows("A B", hours, "nbe", 0, temp_f=30) for hours in (72, 84)]
    points = prepare(rows("A", 72, "mav", 0, temp_f=40), *nbe).points
    assert list(points["temp_f"]) == [40, 30, 30]


def test_an_odd_period_makes_a_field_only_where_it_is_the_usual_one():
    odd = rows("X", 18, "mav", 0, pop12_pct=70)
    usual = rows("A B C D E F", 24, "mav", 0, pop12_pct=10)
    prepared = prepare(usual, odd)
    assert set(prepared.points["time"]) == {after(24)}
    assert "few land stations share" in reasons(prepared, "X")[0]
    assert set(prepare(usual.assign(lon=-160), odd).points["time"]) == {after(18)}


def test_marine_mos_adds_no_valid_times_to_the_lands():
    marine = [rows("B1 B2", hours, "mmg", 0, temp_f=45, wind_speed_kt=20) for hours in (60, 63)]
    points = prepare(rows("A B", 60, "mav", 0, temp_f=20), *marine).points
    assert set(points.dropna(subset="temp_f")["time"]) == {after(60)}
    assert set(points.dropna(subset="wind_speed_kt")["time"]) == {after(60), after(63)}


def test_a_maximum_heeds_temperatures_beyond_max_hours():
    # At 101 W, seven hours behind UTC, the day's last hour is 02Z: two hours after the valid time.
    reports = joined(rows("FAR", 12, "mav", 0, max_temp_f=50), rows("FAR", 14, "mav", 0, temp_f=53))
    prepared = prepared_by(MOS, reports, NOON, COAST, Settings(max_hours=12))
    assert list(prepared.points["max_temp_f"]) == [53]


@pytest.mark.parametrize(
    ("reports", "message"),
    [
        (rows("A", 6, "mav", -24, temp_f=40), "the input has 2024-01-14T12:00Z"),
        (rows("A", 6, "table", temp_f=40), "needs a cycle column"),
        (rows("A", 6, "lamp", 0, temp_f=40), "no MOS forecasts"),
        (rows("A", 6, "mav", 0, temp_f=40).assign(lon=10), "far off the grid"),
        (rows("A", 6.5, "table", 0, temp_f=40), "not valid at a whole hour"),
    ],
)
def test_a_cycle_without_forecasts_says_why(reports, message):
    with pytest.raises(TooFewReports, match=message):
        prepare(reports)
