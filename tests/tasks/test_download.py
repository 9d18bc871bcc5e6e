"""What each product fetches, what is kept, and what a failure costs."""

import gzip
import json
import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings import load_settings
from bcdg_core.grids import LAND, OCEAN, Geometry
from bcdg_core.grids.catalog import AREAS, save_grid
from bcdg_core.grids.geometry import Box
from bcdg_core.io.model import ModelFiles
from bcdg_core.io.readers import read_files
from tasks import download as downloading
from tasks.services import plan
from tests import service_files as made
from tests.grids import make_grid
from tests.loopback import Reply
from tests.service_files import HOUR, IEM, LATEST_BUOYS, LATEST_METARS, SYNOPTIC, unix_compress

NOON = datetime(2024, 3, 10, 12, tzinfo=UTC)
MINUTE = timedelta(minutes=1)
PLACES = pd.DataFrame({"lat": np.linspace(39, 40, 6), "lon": -101.0, "temp_c": 10.0})
COAST = make_grid(surface=np.array([[OCEAN, LAND], [OCEAN, LAND]]))


@pytest.fixture
def download(services, tmp_path, monkeypatch):
    monkeypatch.setattr(downloading, "download_source", downloading.download_source.fn)

    def run(product, time=NOON, after=10 * MINUTE, grid=COAST, only=None, **flags):
        save_grid(grid, tmp_path / "grid.nc")
        flags |= {"download": {"sources": only}} if only else {}
        settings = load_settings(grid=str(tmp_path / "grid.nc"), out=tmp_path, **flags)
        services.requests.clear()
        monkeypatch.setattr(downloading, "now", lambda: time + after)
        return downloading.download(product, time, settings)

    return run


@pytest.fixture
def observed(services):
    made.serve_observations(services, NOON, PLACES, PLACES)
    return services


def names(downloads):
    return [path.name for path in downloads.files]


def test_a_live_hour_takes_every_source_and_the_hour_before(observed, download):
    result = download("hourly")
    assert result.failures == {}
    assert names(result) == [
        "metars_20240310_1210.cache.csv.gz",
        "asos_20240310_1200.csv",
        "asos_20240310_1100.csv",
        "mesonet_20240310_1200.nc.gz",
        "mesonet_20240310_1100.nc.gz",
        "mesonet_20240310_1000.nc.gz",
        "marine_20240310_1200.nc.gz",
        "marine_20240310_1100.nc.gz",
        "latest_obs_20240310_1210.txt",
    ]
    assert result.files[0].read_bytes() == observed.files[LATEST_METARS]


def test_sources_are_fetched_side_by_side(observed, download):
    both_asked = threading.Barrier(2, timeout=20)
    for path in (LATEST_METARS, LATEST_BUOYS):
        observed.files[path] = lambda _, body=observed.files[path]: (both_asked.wait(), body)[1]
    assert download("hourly", only=["aviationweather", "ndbc"]).failures == {}


def test_a_source_that_is_down_costs_only_itself_and_is_left_alone(observed, download):
    observed.fail("madis/LDAD", Reply(500))
    result = download("hourly")
    assert list(result.failures) == ["madis-mesonet"]
    assert (len(result.files), result.pending) == (6, [])
    assert len(observed.asked("madis/LDAD")) == 6  # four tries for one file, and one for two others


def test_an_optional_file_is_a_failure_only_if_it_is_given_up(services, download):
    assert download("hourly", only=["mav"]).failures == {}
    services.fail("nomads", Reply(503))
    assert "503" in download("hourly", only=["mav"]).failures["mav"]


def test_a_file_that_is_late_is_pending_only_while_it_may_come(observed, download):
    del observed.files["madis/point/maritime/netcdf/20240310_1200.gz"]
    assert download("hourly").pending == ["madis-marine"]
    later = download("hourly", after=5 * HOUR)
    assert (list(later.failures), later.pending) == (["madis-marine"], [])


def test_stale_and_empty_tables_are_not_kept(services, download):
    made.serve_observations(services, NOON - 24 * HOUR, PLACES, PLACES)
    services.files[IEM] = made.iem_table(NOON, PLACES[:0])
    result = download("hourly", only=["aviationweather", "iem", "ndbc"])
    assert result.files == []
    assert ["stale" in reason for reason in result.failures.values()] == [True] * 3


def test_a_growing_file_is_fetched_again_until_it_is_final(observed, download):
    def requests_after(delay):
        download("hourly", after=delay, only=["iem"])
        return len(observed.requests)

    delays = [10 * MINUTE, 12 * MINUTE, 2 * HOUR, 3 * HOUR, 100 * HOUR]
    assert [requests_after(delay) for delay in delays] == [2, 0, 2, 1, 0]


def test_the_earlier_copy_serves_when_fetching_again_fails(observed, download):
    first = download("hourly", only=["iem"])
    observed.fail("iem", Reply(body=b"<html>Sorry</html>"))
    second = download("hourly", after=2 * HOUR, only=["iem"])
    assert (second.files, list(second.failures)) == (first.files, ["iem"])
    assert second.files[0].read_bytes().startswith(b"station,valid")


def test_copies_of_the_latest_reports_add_up_and_outlive_the_service(observed, download):
    for delay in (10 * MINUTE, 12 * MINUTE, 40 * MINUTE, 48 * HOUR):
        result = download("hourly", after=delay, only=["ndbc"])
    assert names(result) == ["latest_obs_20240310_1210.txt", "latest_obs_20240310_1240.txt"]
    assert observed.requests == []


@pytest.mark.parametrize(("days", "first_choice"), [(2, "madis/point"), (30, "madis/archive")])
def test_madis_is_looked_for_in_both_trees(services, download, days, first_choice):
    current = "point/maritime/netcdf/20240310_1200.gz"
    other = f"archive/2024/03/10/{current}" if days == 2 else current
    services.files[f"madis/{other}"] = made.madis(NOON, PLACES)
    result = download("hourly", after=days * 24 * HOUR, only=["madis-marine"])
    assert names(result) == ["marine_20240310_1200.nc.gz"]
    assert services.asked()[0].startswith(first_choice)


def test_sources_follow_the_grid(observed, download):
    andes = Geometry("lambert", -33.0, -70.0, -34.0, -71.0, 80, 100, 2500.0)
    download("hourly", grid=replace(make_grid(), geometry=andes))
    asked = {path.split("/")[0] for path in observed.asked()}
    assert asked == {"aviationweather", "iem", "madis", "gfs"}
    assert observed.asked("madis/point") == []


def test_synoptic_is_asked_for_each_side_of_the_date_line(services, download, monkeypatch):
    monkeypatch.setenv("SYNOPTIC_TOKEN", "s3cret")
    services.files[SYNOPTIC] = made.synoptic_reply()
    fiji = Geometry("mercator", -17.0, 180.0, -18.5, 178.5, 80, 100, 2500.0)  # 1.7 by 2.3 degrees
    download("hourly", grid=replace(make_grid(), geometry=fiji), only=["synoptic"])
    boxes = {request.query["bbox"][0] for request in services.requests}
    assert boxes == {"177,-20,180,-15", "-180,-20,-178,-15"}


def test_synoptic_is_asked_for_both_sides_of_the_hour_with_flags(services, download, monkeypatch):
    monkeypatch.setenv("SYNOPTIC_TOKEN", "s3cret")
    services.files[SYNOPTIC] = made.synoptic_reply()
    download("hourly", only=["synoptic"])
    query = {name: values[0] for name, values in services.requests[0].query.items()}
    assert (query["start"], query["end"]) == ("202403101145", "202403101215")
    assert (query["hfmetars"], query["qc_flags"], query["qc_remove_data"]) == ("0", "on", "off")


def test_a_setting_follows_a_rename(services, download, monkeypatch):
    services.files["nomads/mos/2024-03-10/mav12.txt"] = made.bulletin(NOON)
    assert list(download("mos", after=5 * HOUR, only=["mav"]).failures) == ["mav"]
    monkeypatch.setenv("BCDG_DOWNLOAD__PATHS__MAV", "old/%H /mos/%Y-%m-%d/mav%H.txt")
    assert names(download("mos", after=5 * HOUR, only=["mav"])) == ["mav.20240310.t12z.txt"]


@pytest.mark.parametrize(
    "path", ["https://example.org/f", "f?token=1", "f{hour}", "f{lead", "f{lead:%Y}", "f{}", []]
)
def test_a_path_that_cannot_work_is_refused_with_its_setting(path):
    with pytest.raises(InputError, match=r"setting download\.paths\.gfs"):
        load_settings(download={"paths": {"gfs": path}})


@pytest.mark.parametrize("code", [1, 2])
def test_the_token_is_sent_and_goes_nowhere_else(services, download, monkeypatch, tmp_path, code):
    monkeypatch.setenv("BCDG_DOWNLOAD__SYNOPTIC_TOKEN", "s3cret")
    services.files[SYNOPTIC] = made.synoptic_reply(code, "You sent s3cret")
    result = download("hourly", only=["synoptic"])
    assert services.requests[0].query["token"] == ["s3cret"]
    assert (len(result.files), len(result.failures)) == ((2, 0) if code == 1 else (0, 1))
    written = [repr(result), repr(load_settings()), load_settings().model_dump_json()]
    assert "s3cret" not in "".join(written + [path.read_text() for path in result.files])


def test_synoptics_passing_403_is_tried_again(services, download, monkeypatch):
    monkeypatch.setenv("SYNOPTIC_TOKEN", "s3cret")
    services.files[SYNOPTIC] = made.synoptic_reply()
    services.fail(SYNOPTIC, Reply(body=made.synoptic_reply(403, "Unauthorized")), times=2)
    result = download("hourly", only=["synoptic"])
    assert (len(result.files), result.failures) == (2, {})


@pytest.mark.parametrize(("most", "stations"), [(2, ["0", "1", "2", "3"]), (0, None)])
def test_a_request_too_large_for_synoptic_is_split(services, download, monkeypatch, most, stations):
    def reply(request):
        west, south, east, north = map(float, request.query["bbox"][0].split(","))
        inside = [n for n in range(4) if west <= 165 + n / 2 <= east and south <= -20 <= north]
        code = -1 if len(inside) > most else 1 if inside else 2
        found = [{"STID": str(n)} for n in inside]
        return json.dumps({"SUMMARY": {"RESPONSE_CODE": code}, "STATION": found}).encode()

    monkeypatch.setenv("SYNOPTIC_TOKEN", "s3cret")
    monkeypatch.setattr(plan, "bounding_boxes", lambda _: [Box(160, -30, 172, -10)])
    services.files[SYNOPTIC] = reply
    result = download("hourly", only=["synoptic"])
    got = [[each["STID"] for each in json.loads(f.read_text())["STATION"]] for f in result.files]
    assert (got, list(result.failures)) == (
        ([stations] * 2, []) if stations else ([], ["synoptic"])
    )


def serve_mos(services, kind, *hours_before):
    for cycle in (NOON - hours * HOUR for hours in hours_before):
        services.files[made.mos_path(kind, cycle)] = made.bulletin(cycle)


def test_mos_takes_every_bulletin_of_two_cycles_and_a_rerun_asks_for_nothing(services, download):
    for kind in ("mav", "mex", "mmg"):
        serve_mos(services, kind, 0, 6, 12)
    for _ in range(2):
        result = download("mos", after=7 * HOUR)
    expected = [f"{k}.20240310.t{h}z.txt" for k in ("mav", "mex", "mmg") for h in ("12", "00")]
    assert (names(result), services.asked("nomads")) == (expected, [])


def serve_blend(services, *hours_before):
    for cycle in (NOON - hours * HOUR for hours in hours_before):
        for kind in ("nbs", "nbe"):
            services.files[made.blend_path(kind, cycle)] = made.bulletin(cycle)


def kinds(downloads):
    return [f"{name.split('.')[0]} {name[-7:-5]}" for name in names(downloads)]


def test_mex_is_no_fault_until_it_is_overdue_and_then_the_blend_stands_in(services, download):
    serve_mos(services, "mav", 0)
    serve_blend(services, 0)
    early = download("mos", after=4.75 * HOUR)
    assert (kinds(early), early.failures, early.pending) == (["mav 12", "nbs 12"], {}, [])
    assert (list(early.early), early.last_hour) == (["mex"], 72)
    late = download("mos", after=6.75 * HOUR)
    assert (kinds(late), list(late.failures)) == (["mav 12", "nbs 12", "nbe 12"], ["mex"])
    assert (late.early, late.last_hour) == ({}, None)


def test_the_blend_as_the_choice_asks_nothing_of_nomads(services, download):
    serve_blend(services, 0, 6, 12)
    chosen = {"prepare": {"bulletins": ["nbs", "nbe"]}}
    result = download("mos", after=2 * HOUR, **chosen)
    assert (kinds(result), result.failures) == (["nbs 12", "nbs 00", "nbe 12", "nbe 00"], {})
    assert services.asked("nomads") == []
    assert kinds(download("lamp", only=["mav", "nbs"], **chosen)) == ["nbs 06"]


def test_the_blend_stands_in_for_the_mos_that_covers_lamp(services, download):
    serve_blend(services, 6)
    result = download("lamp", only=["mav", "nbs"])
    assert (kinds(result), list(result.failures)) == (["nbs 06"], ["mav"])


def test_station_lists_are_kept_for_a_week_and_outlive_their_services(services, download):
    made.serve_station_lists(services, *[PLACES.assign(station="X")] * 2)
    both = ["aviationweather.json.gz", "ndbc.xml"]
    for days, requests in (0, 2), (6, 0), (8, 2):
        result = download("mos", after=days * 24 * HOUR, only=["stations"])
        assert (names(result), len(services.requests), result.failures) == (both, requests, {})
        services.fail("", Reply(body=b"[{"))
    assert result.files[1].read_bytes() == services.files[made.BUOY_LIST]


def test_an_hour_is_early_until_the_mesonets_have_arrived(observed, download):
    assert list(download("hourly", after=20 * MINUTE).early) == ["madis-mesonet"]
    assert download("hourly", after=80 * MINUTE).early == {}
    assert download("lamp", after=42 * MINUTE, only=["madis-mesonet"]).early == {}


@pytest.mark.parametrize("pacific", [["pacmav 12"], []])
def test_guam_takes_the_blend_and_the_pacific_bulletin_if_there_is_one(services, download, pacific):
    serve_mos(services, "pacmav", *[0] * len(pacific))
    serve_blend(services, 0)
    guam = replace(make_grid(shape=(193, 193)), geometry=AREAS["guam"].geometry)
    result = download("mos", after=5 * HOUR, grid=guam)
    assert (kinds(result), result.failures) == ([*pacific, "nbs 12", "nbe 12"], {})


def test_mos_is_whole_without_marine_mos_and_the_cycle_before(services, download):
    serve_mos(services, "mav", 0, 6)
    serve_mos(services, "mex", 0)
    result = download("mos", after=5 * HOUR)
    assert result.failures == {}
    assert names(result) == [
        f"{n}z.txt" for n in ("mav.20240310.t12", "mav.20240310.t06", "mex.20240310.t12")
    ]


@pytest.mark.parametrize("reply", [Reply(403), Reply(body=made.bulletin(NOON - 24 * HOUR))])
def test_a_day_with_no_folder_yet_or_yesterdays_bulletin_is_waited_for(services, download, reply):
    services.fail(made.mos_path("mav", NOON), reply)
    result = download("mos", after=4 * HOUR, only=["mav"])
    assert (result.files, result.pending) == ([], ["mav"])


@pytest.mark.parametrize(
    ("product", "source", "model", "path", "pack"),
    [
        ("mos", "mav", "GFS MOS", "mos_archive/avnmav/mav202403.t12z.Z", unix_compress),
        ("lamp", "lamp", "GFS LAMP", "lamp_archive/lmp_lavtxt.202403.1230z.gz", gzip.compress),
        ("lamp", "lamp", "GFS LAMP", "lamp_archive/lmp_lavtxt.202403.12z.gz", gzip.compress),
    ],
)
def test_past_cycles_are_cut_from_one_copy_of_the_month(
    services, download, product, source, model, path, pack
):
    days = [NOON + timedelta(days=day) for day in range(3)]
    services.files[path] = pack(b"".join(made.bulletin(day, model) for day in days[:2]))
    results = [download(product, day, after=2400 * HOUR, only=[source]) for day in days]
    assert results[1].files[0].read_bytes() == made.bulletin(days[1], model)
    assert "lacks the cycle 2024-03-12T12:00Z" in results[2].failures[source]
    assert path not in services.asked()


def test_lamp_takes_its_bulletin_observations_and_the_mos_that_covers_it(observed, download):
    observed.files[made.lamp_path(NOON)] = made.bulletin(NOON, "GFS LAMP")
    serve_mos(observed, "mav", 12)
    result = download("lamp", after=40 * MINUTE, elements="temp")
    assert result.failures == {}
    assert {"lamp.20240310.t12z.txt", "mav.20240310.t00z.txt"} < set(names(result))
    assert "asos_20240310_1100.csv" in names(result)


@pytest.mark.parametrize("version", [16, 17])
def test_gfs_winds_come_by_range_up_to_the_grids_highest_ground(services, download, version):
    made.serve_gfs(services, NOON - 6 * HOUR, 6, version)
    made.serve_gfs(services, NOON - 12 * HOUR, 15, version)  # the newer cycle is not that far yet
    hills = make_grid(np.full((2, 2), 2000))
    result = download("lamp", grid=hills, only=["gfs"], max_hours=2)
    assert result.failures == {}
    height_m, u_kt, _ = ModelFiles(result.files).wind_profiles(NOON + HOUR, [40.0], [-100.0])
    np.testing.assert_allclose(np.sort(height_m[0]), [111, 540, 988, 1457, 1949, 3012], atol=1)
    np.testing.assert_allclose(u_kt, height_m / 100 / 0.514444, rtol=1e-3)
    assert [path.read_bytes().count(b"GRIB") for path in result.files] == [18, 18]


REAL_FILES = [
    ("metar/metars_20221023_1117.cache.csv.gz", "aviationweather", "2022-10-23T11Z"),
    ("metar/metars_20250127_2224.cache.csv.gz", "aviationweather", "2025-01-27T22Z"),
    ("metar/iem_asos_19930312.csv.gz", "iem", "1993-03-12T12Z"),
    ("marine/latest_obs_2026.txt", "ndbc", "2026-06-10T08Z"),
    ("madis/2005082600_marine.nc.gz", "madis-marine", "2005-08-26T00Z"),
    ("mos/whole/gfsmav.20210103.t12z.txt.gz", "mav", "2021-01-03T12Z"),
    ("mos/short/LAVUSA.txt", "lamp", "2020-07-10T12Z"),
    ("mos/short/MEXAFG.txt", "mex", "2020-11-07T00Z"),
    ("mos/short/NBS_12Z.txt", "nbs", "2021-04-07T12Z"),
]


@pytest.mark.parametrize(("sample", "source", "time"), REAL_FILES)
def test_real_files_pass_the_checks(services, download, samples, sample, source, time):
    body = (samples / sample).read_bytes()
    services.fail("", Reply(body=body), times=1)
    product = {"mav": "mos", "mex": "mos", "nbs": "mos", "lamp": "lamp"}.get(source, "hourly")
    result = download(product, datetime.fromisoformat(time), only=[source])
    assert result.files[0].read_bytes() == body


def test_the_real_lists_place_every_station_of_a_mav_bulletin(services, download, samples):
    cycle = datetime(2025, 9, 6, 6, tzinfo=UTC)
    for path, sample in {
        made.mos_path("mav", cycle): "mos/whole/gfsmav.20250906.t06z.txt.gz",
        made.AIRPORT_LIST: "stations/stations.cache.json.gz",
        made.BUOY_LIST: "marine/activestations.xml",
    }.items():
        services.files[path] = (samples / sample).read_bytes()
    files = download("mos", cycle, after=5 * HOUR, only=["mav", "stations"]).files
    reading = read_files(files)
    assert (len(files), reading.errors, len(reading.unplaced)) == (3, [], 0)
    assert reading.reports["station"].nunique() == 2317
