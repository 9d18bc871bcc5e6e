from concurrent.futures import ThreadPoolExecutor
from threading import Barrier

import pytest

from bcdg_core.grids import load_grid
from bcdg_core.runs.record import RunRecord
from tests.office import DAY, HOUR, NOON, fahrenheit, names_in

TEMP_AND_SKY = {"elements": "temp,sky_cover"}


def test_an_analysis_goes_to_its_own_folder_and_its_hour_of_the_day(office):
    office.observe(temp_f=50)
    record = office.hourly()

    files = ["ds.temp.bin", "ds.utemp.bin"]
    assert names_in(office.out / "runs/hourly/plain/2024011512") == [
        *files,
        "run.json",
        "stations.csv",
    ]
    assert names_in(office.out / "DC.ndgd/GT.gobs/AR.plain/RT.12") == files
    assert fahrenheit(office.newest("RT.12") / "ds.temp.bin") == {(NOON, 0): 50}
    assert RunRecord.read(office.folder()) == record
    assert (record.status, record.complete) == ("ok", True)
    assert record.elements["dewpoint"].status == "absent"


def test_a_forecast_is_split_after_72_hours(office):
    office.forecast(hours=(72, 75), temp_f=50)
    office.mos(elements="temp")

    assert list(fahrenheit(office.folder("mos") / "ds.temp.bin")) == [(NOON, 72), (NOON, 75)]
    assert list(fahrenheit(office.newest("VP.001-003") / "ds.temp.bin")) == [(NOON, 72)]
    assert list(fahrenheit(office.newest("VP.004-007") / "ds.temp.bin")) == [(NOON, 75)]


@pytest.mark.parametrize("order", [(NOON, NOON + DAY), (NOON + DAY, NOON)])
def test_the_newer_run_wins_in_either_order(office, order):
    office.observe(NOON, temp_f=50)
    office.observe(NOON + DAY, temp_f=60)
    for time in order:
        office.hourly(time, elements="temp")

    assert fahrenheit(office.newest("RT.12") / "ds.temp.bin") == {(NOON + DAY, 0): 60}
    assert fahrenheit(office.folder() / "ds.temp.bin") == {(NOON, 0): 50}


@pytest.mark.parametrize("order", [(NOON, NOON + DAY), (NOON + DAY, NOON)])
def test_a_folder_that_the_newer_cycle_does_not_reach_keeps_the_older_one_whole(office, order):
    office.forecast(NOON, hours=(24, 96), temp_f=30, snow24_in=2)
    office.forecast(NOON + DAY, hours=(24, 72), temp_f=60)
    for cycle in order:
        assert office.mos(cycle, elements="temp,snow24").status == "ok"

    assert names_in(office.newest("VP.001-003")) == ["ds.temp.bin"]
    assert names_in(office.newest("VP.004-007")) == ["ds.snw24.bin", "ds.temp.bin"]
    assert fahrenheit(office.newest("VP.004-007") / "ds.temp.bin") == {(NOON, 96): 30}


@pytest.mark.parametrize("order", [(NOON, NOON + DAY), (NOON + DAY, NOON)])
def test_a_cycle_of_one_element_leaves_no_older_one_beside_it(office, order):
    office.forecast(NOON, hours=(36,), temp_f=50, dewpoint_f=48)
    office.forecast(NOON + DAY, hours=(12,), temp_f=40, dewpoint_f=38)
    (office.newest("VP.001-003")).mkdir(parents=True)
    (office.newest("VP.001-003") / "notes.txt").write_text("the operator's")
    for cycle in order:
        office.mos(cycle, elements="temp,dewpoint" if cycle == NOON else "temp")

    assert names_in(office.newest("VP.001-003")) == ["ds.temp.bin", "notes.txt"]
    assert fahrenheit(office.newest("VP.001-003") / "ds.temp.bin") == {(NOON + DAY, 12): 40}


@pytest.mark.parametrize("order", [(NOON, NOON + DAY), (NOON + DAY, NOON)])
def test_days_4_to_7_stay_until_the_newer_cycle_has_its_extended_bulletin(office, order):
    office.forecast(NOON, hours=(96,), network="mex", temp_f=30, snow24_in=2)
    for cycle in order:
        office.forecast(cycle, hours=(24,), network="mav", temp_f=50)
        assert office.mos(cycle, elements="temp,snow24").status == "ok"
    later_days = office.newest("VP.004-007")
    assert list(fahrenheit(office.newest("VP.001-003") / "ds.temp.bin")) == [(NOON + DAY, 24)]
    assert fahrenheit(later_days / "ds.temp.bin") == {(NOON, 96): 30}
    assert names_in(later_days) == ["ds.snw24.bin", "ds.temp.bin"]

    office.forecast(NOON + DAY, hours=(96,), network="mex", temp_f=40)
    office.mos(NOON + DAY, elements="temp,snow24")
    assert fahrenheit(later_days / "ds.temp.bin") == {(NOON + DAY, 96): 40}
    assert names_in(later_days) == ["ds.temp.bin"]


def test_a_cycle_that_is_overwritten_without_its_later_days_gives_back_the_older_ones(office):
    for cycle in (NOON - DAY, NOON):
        office.forecast(cycle, hours=(24,), network="mav", temp_f=50)
        office.forecast(cycle, hours=(96,), network="mex", temp_f=30)
        office.mos(cycle, elements="temp")
    (office.input / "mex-2024011512.csv").unlink()
    office.mos(elements="temp", overwrite=True)

    assert fahrenheit(office.newest("VP.004-007") / "ds.temp.bin") == {(NOON - DAY, 96): 30}


def test_an_element_that_starts_after_the_hours_asked_for_is_later_not_absent(office):
    office.forecast(hours=(6,), network="mav", temp_f=30)
    office.forecast(hours=(48,), network="mex", snow24_in=2)

    assert office.mos(elements="temp,snow24", max_hours=6).elements["snow24"].status == "later"


def test_a_newer_run_of_another_hour_of_the_day_does_not_count(office):
    office.observe(NOON, temp_f=50, sky_cover_pct=50)
    office.observe(NOON + 3 * HOUR, temp_f=60)
    office.hourly(NOON + 3 * HOUR, **TEMP_AND_SKY)
    office.hourly(NOON, **TEMP_AND_SKY)

    assert "ds.sky.bin" in names_in(office.newest("RT.12"))


def test_a_damaged_file_and_record_are_replaced(office):
    office.observe(temp_f=50)
    office.hourly(elements="temp")
    (office.newest("RT.12") / "ds.temp.bin").write_text("not GRIB at all, but long enough to pass")
    (office.folder() / "run.json").write_text("{")

    assert office.hourly(elements="temp").status == "ok"
    assert fahrenheit(office.newest("RT.12") / "ds.temp.bin") == {(NOON, 0): 50}


def test_runs_of_the_same_time_at_once_leave_the_files_of_one(office):
    inputs = []
    for temp in (40, 50, 60):
        office.observe(temp_f=temp, dewpoint_f=temp - 10)
        inputs.append(next(office.input.iterdir()).rename(office.out.with_name(f"{temp}.csv")))
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda path: office.hourly(input=path, elements="temp,dewpoint"), inputs))

    (winner,) = RunRecord.read(office.folder()).inputs
    temp = int(winner.path[-6:-4])
    for folder in (office.folder(), office.newest("RT.12")):
        assert fahrenheit(folder / "ds.temp.bin") == {(NOON, 0): temp}
        assert fahrenheit(folder / "ds.td.bin") == {(NOON, 0): temp - 10}
    assert set(office.station_rows()["value"]) == {temp, temp - 10}


def test_threads_that_ask_for_a_grid_at_once_read_its_file_once(office):
    together = Barrier(8)

    def load(_):
        together.wait()
        return load_grid(office.grid_file)

    with ThreadPoolExecutor(8) as threads:
        assert len(set(threads.map(load, range(8)))) == 1
