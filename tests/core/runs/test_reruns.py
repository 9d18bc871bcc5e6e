import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcdg_core.base import times
from bcdg_core.base.errors import BcdgError
from bcdg_core.products import HOURLY
from bcdg_core.runs.operations import RunIndex, input_changed_at, is_worth_remaking
from bcdg_core.runs.record import RunRecord
from tests.office import DAY, NOON, Office, fahrenheit, names_in, read_grib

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


def test_a_rerun_of_one_element_keeps_the_others(office):
    office.observe(temp_f=50, sky_cover_pct=88)
    office.hourly()
    sky = (office.folder() / "ds.sky.bin").read_bytes()
    office.observe(temp_f=60, sky_cover_pct=75)
    record = office.hourly(elements="temp")

    assert record.complete
    for folder in (office.folder(), office.newest("RT.12")):
        assert fahrenheit(folder / "ds.temp.bin") == {(NOON, 0): 60}
        assert (folder / "ds.sky.bin").read_bytes() == sky
    rows = office.station_rows().value_counts(["element", "value"])
    assert rows.to_dict() == {("temp", 60): 40, ("sky_cover", 88): 40}


def test_a_rerun_of_the_first_hours_keeps_the_later_ones(office):
    office.forecast(hours=(24, 48, 96), temp_f=50)
    office.mos()
    office.forecast(hours=(24, 48, 96), temp_f=60)
    record = office.mos(max_hours=24)

    assert record.complete
    assert len(record.elements["temp"].valid_times) == 3
    days_1_to_3 = {(NOON, 24): 60, (NOON, 48): 50}
    assert fahrenheit(office.newest("VP.001-003") / "ds.temp.bin") == days_1_to_3
    assert fahrenheit(office.folder("mos") / "ds.temp.bin") == days_1_to_3 | {(NOON, 96): 50}
    assert office.station_rows("mos")["value"].value_counts().to_dict() == {60: 40, 50: 80}


def test_overwriting_withdraws_what_the_input_lacks_and_all_that_was_made_from_it(office):
    office.observe(temp_f=50, sky_cover_pct=88)
    office.hourly()
    for name in ("temp.nc", "temp.png"):
        (office.folder() / name).touch()
    office.observe(sky_cover_pct=88)
    office.hourly(overwrite=True)

    assert names_in(office.folder()) == ["ds.sky.bin", "run.json", "sky_cover.nc", "stations.csv"]
    assert names_in(office.newest("RT.12")) == ["ds.sky.bin"]


def test_a_file_that_was_deleted_is_not_claimed(office):
    office.observe(temp_f=50, sky_cover_pct=88)
    office.hourly()
    (office.folder() / "ds.sky.bin").unlink()
    office.hourly(elements="temp")

    record = RunRecord.read(office.folder())
    assert "sky_cover" not in record.elements
    assert not record.complete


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


@pytest.mark.parametrize("time", [NOON, NOON + DAY])
def test_a_damaged_file_deletes_no_element(office, time):
    office.observe(**WEATHER)
    office.hourly()
    sky = (office.newest("RT.12") / "ds.sky.bin").read_bytes()
    office.observe(time, temp_f=60, dewpoint_f=45)
    damage(office)
    record = office.hourly(time)

    assert record.status == "degraded"
    assert any("kept the better grids" in problem for problem in record.problems) == (time == NOON)
    assert fahrenheit(office.newest("RT.12") / "ds.temp.bin") == {(time, 0): 60}
    assert (office.newest("RT.12") / "ds.sky.bin").read_bytes() == sky
    assert (office.folder() / "ds.sky.bin").read_bytes() == sky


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


@pytest.mark.parametrize("as_first_released", [False, True])
def test_a_run_is_degraded_while_a_degraded_grid_stands(office, as_first_released):
    office.observe(temp_f=50, wind_speed_kt=5)
    damage(office)
    office.hourly(elements="temp,wind_speed")
    (office.input / "broken.gz").unlink()
    if as_first_released:
        stored = json.loads((office.folder() / "run.json").read_text())
        for entry in stored["elements"].values():
            del entry["problems"]
        (office.folder() / "run.json").write_text(json.dumps(stored))

    record = office.hourly(elements="temp")
    assert (record.status, "broken.gz" in record.problems[0]) == ("degraded", True)
    assert office.hourly(elements="wind_speed").status == "ok"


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
    for name in record.published.keys() - {"relative_humidity"}:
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


def test_degraded_grids_that_a_partial_rerun_kept_are_still_worth_making_again(office):
    office.observe(temp_f=50, wind_speed_kt=5)
    damage(office)
    office.hourly()
    (office.input / "broken.gz").unlink()
    record, everything = office.hourly(elements="temp"), office.settings(elements="")

    assert is_worth_remaking(record, everything, input_changed_at(everything))


def test_guidance_replaces_its_stand_in_unless_it_has_lost_the_short_range(office):
    office.forecast(hours=(24, 48), network="mav", temp_f=50)
    office.forecast(hours=(84, 90), network="nbe", temp_f=40)
    assert office.mos(elements="temp").has_stand_in
    office.forecast(hours=(84, 96), network="mex", temp_f=45)
    short_range = office.input / "mav-2024011512.csv"
    short_range.rename(aside := office.root / short_range.name)
    with pytest.raises(BcdgError, match="2 valid time"):
        office.mos(elements="temp")

    aside.rename(short_range)
    assert not office.mos(elements="temp").has_stand_in
    assert list(fahrenheit(office.newest("VP.004-007") / "ds.temp.bin").values()) == [45, 45]
