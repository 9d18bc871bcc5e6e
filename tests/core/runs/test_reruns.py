import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcdg_core.base import times
from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.grids.catalog import save_grid
from bcdg_core.products import HOURLY
from bcdg_core.quality.history import History
from bcdg_core.runs.operations import RunIndex, input_changed_at
from bcdg_core.runs.publishing import delete_run, restore
from bcdg_core.runs.record import RunRecord
from bcdg_core.runs.reruns import why_remake
from tests.grids import make_grid
from tests.office import DAY, HOUR, NOON, Office, fahrenheit, names_in, read_grib

WEATHER = {"temp_f": 50, "dewpoint_f": 45, "sky_cover_pct": 88, "visibility_mi": 5}


def grids(office):
    return {name: content for name, content in office.tree().items() if name.endswith(".bin")}


def damage(office):
    (office.input / "broken.gz").write_bytes(b"\x1f\x8b\x08 cut off")


def test_a_run_of_some_elements_or_hours_is_not_complete(office):
    office.forecast(temp_f=50, sky_cover_pct=50)
    record = office.mos(elements="temp", max_hours=24)

    assert not record.complete
    assert record.covers(["temp"], 24)
    assert not record.covers(["temp"], 48)
    assert not record.covers(["temp", "sky_cover"], 24)
    assert not office.mos(max_hours=24).complete
    assert office.mos().complete


def test_a_rerun_of_one_element_remakes_all_that_the_run_has(office):
    office.observe(temp_f=50, sky_cover_pct=88)
    office.hourly()
    office.observe(temp_f=60, sky_cover_pct=75)

    assert office.hourly(elements="temp").complete
    for folder in (office.folder(), office.newest("RT.12")):
        assert fahrenheit(folder / "ds.temp.bin") == {(NOON, 0): 60}
        assert read_grib(folder / "ds.sky.bin")[NOON, 0] == pytest.approx(75)
    rows = office.station_rows().value_counts(["element", "value"])
    assert rows.to_dict() == {("temp", 60): 40, ("sky_cover", 75): 40}


def test_a_rerun_of_the_first_hours_leaves_no_temperature_above_the_maximum(office):
    for temp, hours in ((50, None), (64, 9)):
        office.forecast(hours=(9,), network="mav", temp_f=temp)
        office.forecast(hours=(12,), max_temp_f=55)
        assert office.mos(max_hours=hours).complete

    for folder in (office.folder("mos"), office.newest("VP.001-003")):
        assert fahrenheit(folder / "ds.temp.bin") == {(NOON, 9): 64}
        assert fahrenheit(folder / "ds.maxt.bin") == {(NOON, 12): 64}


def test_overwriting_withdraws_what_the_input_lacks_and_all_that_was_made_from_it(office):
    office.observe(temp_f=50, sky_cover_pct=88)
    office.hourly()
    for name in ("temp.nc", "temp.png", "my-map.png"):
        (office.folder() / name).touch()
    office.observe(sky_cover_pct=88)
    office.hourly(overwrite=True)

    left = ["ds.sky.bin", "kept", "my-map.png", "run.json", "sky_cover.nc", "stations.csv"]
    assert names_in(office.folder()) == left
    assert names_in(office.newest("RT.12")) == ["ds.sky.bin"]
    delete_run(office.folder())
    assert names_in(office.folder()) == ["my-map.png"]


def test_a_file_that_was_deleted_is_made_again(office):
    office.observe(temp_f=50, sky_cover_pct=88)
    office.hourly()
    (office.folder() / "ds.sky.bin").unlink()

    assert "sky_cover" not in office.hourly(elements="temp").elements
    assert "ds.sky.bin" in office.hourly().files


def test_reruns_cannot_wear_a_run_down_and_the_fullest_can_be_put_back(office):
    office.observe(temp_f=50)
    office.hourly()
    first = office.tree()
    for count in (24, 21):
        office.stations = office.stations[:count]
        office.observe(temp_f=50 + count)
        office.hourly()
    office.stations = office.stations[:14]
    office.observe(temp_f=60)
    with pytest.raises(BcdgError, match="14 stations in place of 40"):
        office.hourly()
    office.hourly(overwrite=True)
    assert office.hourly().elements["temp"].stations == 14  # the operator's choice stands
    last = office.tree()

    for tree in (first, last):
        restore(office.folder())
        assert outside_kept(office.tree()) == outside_kept(tree)


def outside_kept(tree):
    return {n: each for n, each in tree.items() if {"kept", "run.json"}.isdisjoint(Path(n).parts)}


def test_only_a_replaced_run_in_its_own_place_can_be_restored(office):
    office.observe(temp_f=50)
    office.hourly()
    office.hourly()  # the same grids again replace nothing
    with pytest.raises(InputError, match="no earlier version"):
        restore(office.folder())
    with pytest.raises(InputError, match="its own output folder"):
        restore(shutil.copytree(office.folder(), office.root / "copy"))


def test_a_refused_rerun_leaves_the_history_and_an_overwrite_replaces_it(office):
    history = office.out / "history/plain"
    office.observe_hours(NOON - HOUR, NOON).hourly()
    assert names_in(history) == ["2024011512.npz"]  # no run was made of the hour before
    before = (history / "2024011512.npz").read_bytes()
    office.stations = office.stations[:25]
    office.observe(sky_cover_pct=50, wind_speed_kt=5)
    with pytest.raises(BcdgError, match="kept the better"):
        office.hourly(input=office.input / "observed-2024011512.csv")
    assert (history / "2024011512.npz").read_bytes() == before

    office.stations = office.stations[:12]
    office.observe_hours(NOON).hourly(overwrite=True)
    assert len(History(history, NOON).hour(0).keys) == 12


@pytest.mark.parametrize("last_hour_is_published", [False, True])
def test_celsius_taken_for_fahrenheit_replaces_nothing(office, last_hour_is_published):
    office.observe(NOON - HOUR, temp_f=45, dewpoint_f=20, sky_cover_pct=50)
    if last_hour_is_published:
        office.hourly(NOON - HOUR)
        (office.input / "observed-2024011511.csv").unlink()
    office.observe(temp_f=46, dewpoint_f=20, sky_cover_pct=50)
    office.hourly()
    before = grids(office)
    office.observe(temp_f=7.8, dewpoint_f=20, sky_cover_pct=50)

    with pytest.raises(BcdgError, match="temp changed by -37 degF in 1 h"):
        office.hourly()
    assert grids(office) == before

    assert office.hourly(overwrite=True).status == "degraded"
    restored, settings = restore(office.folder()), office.settings(elements="")
    assert fahrenheit(office.newest("RT.12") / "ds.temp.bin") == {(NOON, 0): 46}
    assert not why_remake(restored, settings, input_changed_at(settings))


def test_an_impossible_field_costs_what_depends_on_it_and_no_later_hour(office):
    for age, temp in ((2, 50), (1, 10), (0, 51)):
        office.observe(NOON - age * HOUR, temp_f=temp, dewpoint_f=20, sky_cover_pct=50)
    record = office.hourly(NOON - HOUR)
    assert (record.status, next(iter(record.published))) == ("degraded", "sky_cover")
    assert not (office.out / "history/plain/2024011511.npz").exists()
    assert not office.station_rows(time=NOON - HOUR).query("element == 'temp'")["used"].any()

    assert office.hourly().status == "ok"


def test_a_feed_that_stays_in_the_wrong_unit_does_not_vouch_for_itself(office):
    for age, temp in ((2, 70), (1, 21), (0, 21)):
        office.observe(NOON - age * HOUR, temp_f=temp, sky_cover_pct=50)
        assert ("temp" in office.hourly(NOON - age * HOUR).published) == (temp == 70)


@pytest.mark.parametrize(("share", "fall"), [(0.5, 38), (1, 22)])
def test_a_front_is_published(office, share, fall):
    office.observe(NOON - HOUR, temp_f=50)
    office.hourly(NOON - HOUR)
    is_behind = office.stations["lon"] <= office.stations["lon"].quantile(share)
    office.observe(temp_f=50 - fall * is_behind)

    assert office.hourly().status == "ok"


@pytest.mark.parametrize("as_released", [False, True])
def test_another_grid_of_the_same_name_is_refused(office, as_released):
    office.observe_hours(NOON, NOON + HOUR).hourly()
    if as_released:
        RunRecord.read(office.folder()).model_copy(update={"geometry": None}).write(office.folder())
    before, other = office.tree(), office.root / "other/plain.nc"
    save_grid(make_grid(shape=(24, 30), spacing_m=9_000.0), other)

    for make in (office.hourly, office.mos):
        with pytest.raises(InputError, match=r"another grid named plain.*--out"):
            make(grid=other)
    assert office.tree() == before
    assert office.hourly(NOON + HOUR, grid=shutil.copy(office.grid_file, other)).status == "ok"


def test_a_run_is_worth_remaking_for_corrected_or_other_input_only(office):
    def why(**changes):
        settings = office.settings(**changes)
        return why_remake(RunRecord.read(office.folder()), settings, input_changed_at(settings))

    office.observe_hours(NOON - HOUR, NOON).hourly(elements="temp")
    assert not why()
    assert not why(input=shutil.copytree(office.input, office.root / "moved"))
    with (office.input / "observed-2024011512.csv").open("a") as log:
        later = office.stations.assign(time=NOON + DAY, temp_f=50.5)
        log.write(later.to_csv(index=False, header=False))
    assert not why()
    office.observe_hours(NOON)
    (office.input / "observed-2024011511.csv").unlink()
    assert not why()
    office.observe(temp_f=55)
    assert why() == "its input has changed"


def test_so_it_is_for_a_corrected_list_of_stations_or_way_of_reading(office):
    def why(**changes):
        settings = office.settings(stations=[places], **changes)
        return why_remake(RunRecord.read(office.folder()), settings, input_changed_at(settings))

    listed, places = office.stations.drop(columns="time"), office.root / "places.csv"
    listed.to_csv(places, index=False)
    office.stations = listed[["station"]]
    office.observe(temp=10)
    office.hourly(elements="temp", stations=[places], reading={"units": {"temp": "F"}})
    listed.to_csv(places, index=False)
    assert not why(reading={"units": {"temp": "F"}})
    assert why(reading={"units": {"temp": "C"}}) == "its input has changed"
    listed.assign(lat=listed["lat"] + 0.1).to_csv(places, index=False)
    assert why(reading={"units": {"temp": "F"}}) == "its input has changed"


def test_an_element_has_the_same_bytes_alone_as_among_the_others(office):
    temp = office.stations["lat"] * 10 - 350
    office.observe(temp_f=temp, dewpoint_f=temp.clip(upper=temp.median()))
    office.hourly(elements="dewpoint")
    assert "ds.temp.bin" not in names_in(office.folder())
    alone = (office.folder() / "ds.td.bin").read_bytes()
    office.hourly()

    assert (office.folder() / "ds.td.bin").read_bytes() == alone


def test_a_rerun_from_a_dozen_stations_leaves_the_better_grids_and_says_why(office):
    office.observe(**WEATHER)
    office.hourly()
    before = grids(office)
    office.stations = office.stations[:12]
    office.observe(temp_f=60)

    with pytest.raises(BcdgError, match=r"temp: 12 stations in place of 40.*--overwrite"):
        office.hourly()
    assert grids(office) == before
    stored = RunRecord.read(office.folder())
    assert (stored.status, stored.complete) == ("ok", True)
    assert "12 stations in place of 40" in stored.warnings[-1]

    assert list(office.hourly(overwrite=True).published) == ["temp"]
    assert fahrenheit(office.newest("RT.12") / "ds.temp.bin") == {(NOON, 0): 60}


def test_a_damaged_file_deletes_no_element(office):
    office.observe(**WEATHER)
    office.hourly()
    sky = (office.newest("RT.12") / "ds.sky.bin").read_bytes()
    for time in (NOON, NOON + DAY):
        office.observe(time, temp_f=60)
    damage(office)
    with pytest.raises(BcdgError, match=r"kept the better grids.*gone from the input"):
        office.hourly()
    record = office.hourly(NOON + DAY)

    assert [(fault.kind, Path(fault.subject).name) for fault in record.faults] == [
        ("file", "broken.gz")
    ]
    assert fahrenheit(office.newest("RT.12") / "ds.temp.bin") == {(NOON + DAY, 0): 60}
    assert (office.newest("RT.12") / "ds.sky.bin").read_bytes() == sky
    assert not (office.newest("RT.12") / "ds.td.bin").exists()  # it could exceed the temperature


def test_a_rerun_that_has_lost_later_projections_does_not_replace_them(office):
    office.forecast(hours=(24, 96), temp_f=50)
    office.mos()
    office.forecast(hours=(24,), temp_f=60)

    with pytest.raises(BcdgError, match="1 valid time"):
        office.mos()
    assert fahrenheit(office.newest("VP.004-007") / "ds.temp.bin") == {(NOON, 96): 50}


def test_related_elements_are_replaced_together(office):
    office.observe(**WEATHER)
    office.hourly()
    office.observe(**WEATHER | {"temp_f": 30, "dewpoint_f": 30})
    office.hourly(elements="temp")

    assert fahrenheit(office.folder() / "ds.td.bin") == {(NOON, 0): 30}
    assert read_grib(office.folder() / "ds.rhm.bin")[NOON, 0] == pytest.approx(100)


def test_a_run_that_was_stored_under_a_future_year_gives_way(office, monkeypatch):
    mistyped = NOON.replace(year=2071)
    office.observe(mistyped, temp_f=80, sky_cover_pct=50)
    with pytest.raises(BcdgError, match="in the future"):
        office.hourly(mistyped)
    with monkeypatch.context() as patch:
        patch.setattr(times, "clock", mistyped.timestamp)
        office.hourly(mistyped)
    office.observe(temp_f=50)
    office.hourly()

    assert names_in(office.newest("RT.12")) == ["ds.temp.bin", "ds.utemp.bin"]
    assert fahrenheit(office.newest("RT.12") / "ds.temp.bin") == {(NOON, 0): 50}
    assert RunIndex(office.out, HOURLY, "plain").newest().time == NOON


RERUNS = st.fixed_dictionaries(
    {
        "stations": st.sampled_from([3, 12, 25, 40]),
        "columns": st.sets(st.sampled_from(sorted(WEATHER)), min_size=1),
        "elements": st.sampled_from(["", "temp", "dewpoint", "sky_cover,relative_humidity"]),
        "colder": st.sampled_from([0, 20]),
        "is_damaged": st.booleans(),
    }
)


@settings(max_examples=12)
@given(st.lists(RERUNS, min_size=2, max_size=4))
def test_no_order_of_reruns_loses_an_element_or_leaves_the_tree_inconsistent(reruns):
    with tempfile.TemporaryDirectory() as folder:
        stations = {}
        for rerun in reruns:
            office = Office(Path(folder))
            office.stations = office.stations[: rerun["stations"]]
            cooling = dict.fromkeys(["temp_f", "dewpoint_f"], rerun["colder"])
            office.observe(**{c: WEATHER[c] - cooling.get(c, 0) for c in rerun["columns"]})
            (office.input / "broken.gz").unlink(missing_ok=True)
            if rerun["is_damaged"]:
                damage(office)
            try:
                office.hourly(elements=rerun["elements"])
            except BcdgError as error:
                assert "published nothing" in str(error)
            record = RunRecord.read(office.folder())
            for name, count in stations.items():
                assert record.published[name].stations >= count / 2
            stations = {name: entry.stations for name, entry in record.published.items()}
            assert_whole_and_consistent(office, record)


def assert_whole_and_consistent(office, record):
    files = sorted(file for entry in record.published.values() for file in entry.files)
    assert files == [name for name in names_in(office.folder()) if name.endswith(".bin")]
    assert files == names_in(office.newest("RT.12"))
    for file in files:
        assert (office.folder() / file).read_bytes() == (office.newest("RT.12") / file).read_bytes()
    used = office.station_rows().query("used == True")["element"].value_counts()
    for name in record.published.keys() & {"temp", "dewpoint", "sky_cover", "visibility"}:
        assert used[name] == record.published[name].used
    if {"temp", "dewpoint"} <= record.published.keys():
        temp, dewpoint = (read_grib(office.folder() / f"ds.{n}.bin") for n in ("temp", "td"))
        assert np.all(dewpoint[NOON, 0] <= temp[NOON, 0])


def test_a_degraded_cycle_leaves_the_later_days_of_the_one_before(office):
    office.forecast(hours=(24, 96), temp_f=50)
    office.mos()
    office.forecast(NOON + DAY, hours=(24,), temp_f=60)
    damage(office)

    assert office.mos(NOON + DAY).status == "degraded"
    assert fahrenheit(office.newest("VP.001-003") / "ds.temp.bin") == {(NOON + DAY, 24): 60}
    assert fahrenheit(office.newest("VP.004-007") / "ds.temp.bin") == {(NOON, 96): 50}


def test_lamp_that_has_lost_its_observations_does_not_replace_the_denser_grid(office):
    office.observe(temp_f=50)
    office.stations = office.stations[:12]
    office.forecast(hours=(1, 2), network="lamp", temp_f=55)
    office.lamp(elements="temp")
    (office.input / "observed-2024011512.csv").unlink()

    with pytest.raises(BcdgError, match="24 points in place of 80"):
        office.lamp(elements="temp")


def test_guidance_replaces_its_stand_in_unless_it_has_lost_the_short_range(office):
    office.forecast(hours=(24, 48), network="mav", temp_f=50)
    office.forecast(hours=(84, 90), network="nbe", temp_f=40)
    assert office.mos(elements="temp").stand_ins
    office.forecast(hours=(84, 96), network="mex", temp_f=45)
    short_range = office.input / "mav-2024011512.csv"
    short_range.rename(aside := office.root / short_range.name)
    with pytest.raises(BcdgError, match="2 valid time"):
        office.mos(elements="temp")

    aside.rename(short_range)
    assert not office.mos(elements="temp").stand_ins
    assert list(fahrenheit(office.newest("VP.004-007") / "ds.temp.bin").values()) == [45, 45]
