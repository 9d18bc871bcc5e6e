"""Runs with a model: among the input, and from the loopback server."""

import numpy as np
import pandas as pd
import pytest

import bcdg_core
from bcdg_core.base.settings import Settings
from bcdg_core.grids import load_grid
from bcdg_core.io.grib.reading import list_messages
from bcdg_core.products import HOURLY, LAMP, MOS
from bcdg_core.quality.history import History
from bcdg_core.runs.layout import history_dir
from tasks.download import has_arrived
from tasks.services.models import background_sources
from tests import service_files as made
from tests.loopback import Reply
from tests.model_files import message, upper_winds, write_model
from tests.office import HOUR, NOON

FINE = {"Ni": 61, "Nj": 51, "north": 43.0, "south": 38.0, "west": 257.0, "east": 263.0}
HRRR, GFS = ({"generatingProcessIdentifier": number} for number in (83, 96))
TEMP = ("temp", "2m")


def waves(lat, lon):
    """Fahrenheit, in waves that the office's stations are too few to see."""
    return 50 + 5 * np.sin(lat * 7) * np.sin(lon * 5)


def too_cold(lat, lon):
    return (waves(lat, lon) - 6 + 459.67) / 1.8


def at_stations(office):
    return waves(office.stations["lat"], office.stations["lon"])


def add_model(office, cycle, hours, fields=None):
    path = office.input / f"hrrr.{cycle:%d%H}.f{hours:02}.grib2"
    return write_model(path, cycle, hours, fields or {TEMP: too_cold}, FINE, **HRRR)


def temp(office, product="hourly"):
    return bcdg_core.open_run(office.folder(product))["temp"].to_numpy().reshape(-1, 24, 30)


def errors(office, product="hourly"):
    return np.abs(temp(office, product) - waves(*office.grid.geometry.places())).mean(axis=(1, 2))


def test_an_hourly_run_records_and_keeps_its_background(office):
    office.observe(temp_f=at_stations(office), dewpoint_f=20.0)
    add_model(office, NOON - HOUR, 1)
    record = office.hourly()
    used = record.background["temp"]
    assert (record.status, used.model, used.cycle) == ("ok", "HRRR", NOON - HOUR)
    assert used.trust > 0.9 and errors(office) < 0.3
    assert "dewpoint: Made without a background: the model lacks it." in record.warnings
    (kept,) = list_messages(office.folder() / used.file)
    np.testing.assert_allclose(kept.values(), temp(office)[0] - 6, atol=0.7)
    assert not list(office.out.glob("DC.ndgd/**/background*"))


def test_a_stale_model_is_refused_and_the_grid_is_as_without_one(office):
    office.observe(temp_f=at_stations(office))
    assert not office.hourly().background
    without = office.grib(NOON)
    add_model(office, NOON - 48 * HOUR, 1, {TEMP: too_cold} | upper_winds())
    record = office.hourly()
    assert (record.status, record.background, office.grib(NOON)) == ("ok", {}, without)
    assert any("valid at 2024-01-13T13:00Z, not at" in warning for warning in record.warnings)


def test_a_damaged_model_file_costs_only_the_background_and_its_old_copy(office):
    office.observe(temp_f=at_stations(office))
    model = add_model(office, NOON - HOUR, 1)
    office.hourly()
    model.write_bytes(model.read_bytes()[:-100])
    record = office.hourly(overwrite=True)
    assert (record.status, list(record.published)) == ("degraded", ["temp"])
    assert "cut off" in record.problems[0]
    assert not list(office.folder().glob("background*"))


def test_mos_takes_the_model_at_the_times_that_it_has(office):
    rain = np.sqrt(at_stations(office) - 45) / 10
    office.forecast(hours=(6, 9, 48), temp_f=at_stations(office), qpf06_in=rain)
    for hours in (6, 12):
        mm = lambda *at: 2.54 * np.sqrt(waves(*at) - 45)  # noqa: E731
        add_model(office, NOON, hours, {TEMP: too_cold, ("precipitation", "surface"): mm})
    record = office.mos()
    assert (record.background["temp"].times, record.background["temp"].file) == (2, None)
    assert record.background["qpf06"].trust > 0.8
    assert errors(office, "mos")[:2].max() < 0.3 < 1 < errors(office, "mos")[2]
    assert any("Some valid times were made without" in warning for warning in record.warnings)


@pytest.mark.parametrize("with_model", [False, True])
def test_lamp_takes_up_where_the_analysis_leaves_off(office, with_model):
    """The weather stands still, and LAMP has only half of the stations."""
    office.observe(temp_f=at_stations(office))
    office.stations = office.stations[::2]
    office.forecast(hours=(1, 2), network="lamp", temp_f=at_stations(office))
    for hours in (1, 2, 3) if with_model else ():
        add_model(office, NOON - HOUR, hours)
    office.hourly()
    assert bool(office.lamp(max_hours=2).background) == with_model
    assert np.abs(temp(office, "lamp")[0] - temp(office)[0]).max() < 0.5


def serve_model(services, name, cycle, hours):
    fields = {
        "HGT:surface": ("height", "surface", 0.0),
        "TMP:500 mb": ("temp", 500, 250.0),
        "TMP:2 m above ground": (*TEMP, too_cold),
        "DPT:2 m above ground": ("dewpoint", "2m", 250.0),
    }
    keys = HRRR if name == "hrrr" else GFS
    messages = {label: message(cycle, hours, *each, FINE, **keys) for label, each in fields.items()}
    path = {
        "hrrr": f"hrrr/hrrr.{cycle:%Y%m%d}/conus/hrrr.t{cycle:%H}z.wrfsfcf{hours:02}.grib2",
        "gfs": f"gfs/gfs.{cycle:%Y%m%d/%H}/atmos/gfs.t{cycle:%H}z.pgrb2.0p25.f{hours:03}",
    }[name]
    made.serve_indexed(services, path, messages)
    return path


@pytest.fixture
def live(office, services):
    """Makes the hour from the loopback server, which has its METARs."""
    stations = office.stations.assign(temp_c=(at_stations(office) - 32) / 1.8)
    services.files[made.IEM] = lambda request: made.iem_table(
        pd.Timestamp(request.query["sts"][0]) + HOUR / 2, stations
    )
    download = {"sources": ["iem", "hrrr", "gfs"], "timeout_s": 1}
    return lambda: office.hourly(input=[], elements="temp", download=download)


def test_a_live_run_fetches_only_the_messages_that_it_needs(office, services, live):
    serve_model(services, "hrrr", NOON - HOUR, 1)
    record = live()
    assert (record.status, record.background["temp"].cycle) == ("ok", NOON - HOUR)
    assert errors(office) < 0.3 and not services.asked("gfs")
    (raw,) = office.out.glob("raw/hrrr/*")
    assert raw.read_bytes().count(b"GRIB") == 2  # terrain and temperature


@pytest.mark.parametrize("trouble", ["late", "cut off", "broken off", "down"])
def test_an_older_cycle_or_the_gfs_stands_in(services, live, trouble):
    path = serve_model(services, "hrrr", NOON - HOUR, 1)
    serve_model(services, "hrrr", NOON - 2 * HOUR, 2)
    serve_model(services, "gfs", NOON - 6 * HOUR, 6)
    whole = services.files[path]
    if trouble == "late":
        del services.files[f"{path}.idx"]
    elif trouble == "cut off":
        services.files[path] = whole[: len(whole) * 5 // 8]
    elif trouble == "broken off":
        services.fail(path, Reply(200, whole[:50], {"Content-Length": 500}))
    else:
        services.fail("hrrr", Reply(503))
    record = live()
    expected = ("GFS", NOON - 6 * HOUR) if trouble == "down" else ("HRRR", NOON - 2 * HOUR)
    used = record.background["temp"]
    assert (used.model, used.cycle) == expected
    assert record.failed_sources == ([] if trouble == "late" else ["hrrr"])


def test_passing_errors_cost_nothing_and_a_file_given_up_is_fetched_later(office, services, live):
    path = serve_model(services, "hrrr", NOON - HOUR, 1)
    services.fail(path, Reply(503))
    record, settings = live(), office.settings(input=[], download={"sources": ["hrrr"]})
    assert (record.status, record.failed_sources, record.background) == ("degraded", ["hrrr"], {})
    assert not has_arrived(record, settings)

    services.fail(path, Reply(503), times=3)
    mended = live()
    assert (mended.status, mended.background["temp"].model) == ("ok", "HRRR")
    assert has_arrived(record, settings)


def test_a_live_run_without_any_model_is_whole_and_says_so(live):
    record = live()
    assert (record.status, record.background) == ("ok", {})
    assert any("without a background" in warning for warning in record.warnings)


def planned(product, time=NOON, **settings):
    """The cycle's hour and the lead of each file, by source."""
    sources = background_sources(product, time, load_grid("conus5km"), Settings(**settings))
    parts = {each.name: [raw.name.split(".") for raw in each.wanted] for each in sources}
    return {name: [(int(p[2][1:3]), int(p[3][1:])) for p in files] for name, files in parts.items()}


def test_the_hrrr_serves_as_far_as_it_reaches_and_the_gfs_beyond():
    assert planned(HOURLY) == {"hrrr": [(11, 1)], "gfs": []}
    assert planned(LAMP) == {
        "hrrr": [(11, lead) for lead in (1, 2, 3, 6, 9, 12, 15, 18)],
        "gfs": [(6, lead) for lead in range(17, 45, 3)],  # to 38 h, and 6 h of overlap
    }
    assert planned(MOS, max_hours=84) == {
        "hrrr": [(12, lead) for lead in range(3, 49, 3)],
        "gfs": [(12, lead) for lead in (*range(36, 73, 3), 78, 84)],
    }


def test_nothing_is_planned_that_would_not_be_used():
    assert planned(HOURLY, preset="paper") == planned(MOS, elements="thunder06") == {}
    assert planned(HOURLY, download={"sources": ["gfs"]}) == {"gfs": [(6, 6)]}


def test_an_element_of_ones_own_in_the_list_changes_nothing_in_the_plan():
    own = {"elements": "temp,pm25", "own_elements": {"pm25": {}}}
    assert planned(HOURLY, **own) == {"hrrr": [(11, 1)], "gfs": []}


@pytest.mark.parametrize("with_model", [False, True])
def test_what_the_model_knows_of_a_site_is_no_departure_in_its_history(office, with_model):
    networks = np.where(np.arange(40) % 2, "mesonet", "metar")
    office.observe(temp_f=at_stations(office), network=networks)
    if with_model:
        add_model(office, NOON - HOUR, 1)
    office.hourly()
    reported, expected = History(history_dir(office.out, "plain"), NOON).hour(0).pairs["temp"] / 10
    assert (np.abs(reported - expected).mean() < 0.5) == with_model
