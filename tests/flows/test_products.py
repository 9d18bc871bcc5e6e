"""The three flows on a tiny grid."""

import re
from datetime import UTC, datetime

import pandas as pd
import pytest
import xarray as xr
from prefect import get_client
from prefect.artifacts import Artifact
from prefect.client.schemas.filters import TaskRunFilter

import tasks.steps
from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.results import viewer
from bcdg_core.runs.record import RunRecord
from flows.hourly import hourly
from flows.lamp import lamp
from flows.mos import mos
from tests.office import DAY, HOUR, NOON, fahrenheit, names_in, read_grib
from tests.operations import eventually

MIDNIGHT = datetime(2024, 1, 15, tzinfo=UTC)
MAV_HOURS, MEX_HOURS = [*range(6, 61, 3), 66, 72], range(24, 193, 12)


def test_an_hour_from_python_with_every_extra(office, prefect_api):
    office.observe(temp_f=50, dewpoint_f=41, wind_speed_kt=10, wind_dir_deg=90)
    options = office.options(run={"netcdf": True})
    state = hourly("2024-01-15T07:00-05:00", **options, return_state=True)

    assert state.result().status == "ok"
    grids = ["rhm", "td", "temp", "utd", "utemp", "uwspd", "wdir", "wgust", "wspd"]
    assert names_in(office.newest("RT.12")) == [f"ds.{name}.bin" for name in grids]
    # Saturation is 8.72 hPa at 5 C and 12.27 hPa at 10 C.
    assert read_grib(office.folder() / "ds.rhm.bin")[NOON, 0] == pytest.approx(71, abs=1)
    with xr.open_dataset(office.folder() / "temp.nc") as netcdf:
        assert netcdf["temp"].to_numpy() == pytest.approx(50, abs=0.1)
    assert {"report.html", "temp.png"} <= set(names_in(office.folder()))
    assert "2024011512" in (office.out / "index.html").read_text()
    assert "data:image/png" in Artifact.get("hourly-plain").data
    assert names_in(office.out / ".work") in ([], ["publish.lock"])

    run_id = state.state_details.flow_run_id
    with get_client(sync_client=True) as client:
        assert client.read_flow_run(run_id).name == "hourly 2024-01-15T12:00Z"
        of_run = TaskRunFilter(flow_run_id={"any_": [run_id]})

        def steps_up_to_the_report():
            steps = client.read_task_runs(task_run_filter=of_run)
            is_done = any(step.name.startswith("write the report") for step in steps)
            return is_done and {step.id: step for step in steps}

        steps = eventually(steps_up_to_the_report)
    name = {key: re.sub(r"-\w{3}$", "", step.name) for key, step in steps.items()}
    edges = {
        (name[source.id], name[key])
        for key, step in steps.items()
        for sources in step.task_inputs.values()
        for source in sources
    }
    assert edges >= {
        ("read", "adjust previous hour"),
        ("analyze wind_speed", "analyze wind_gust"),
        ("analyze temp", "enforce consistency"),
        ("enforce consistency", "export GRIB2"),
        ("export GRIB2", "publish"),
    }
    assert "analyze temp" in {target for _, target in edges}


def bulletin(stations, cycle, model, label, hours, temp):
    width = 4 if label == "FHR" else 3
    heads = hours if label == "FHR" else [f"{(cycle.hour + hour) % 24:02}" for hour in hours]
    rows = {label: heads, "TMP": [temp] * len(hours)}
    body = "".join(
        f"{name:<4}"[: 7 - width] + "".join(f"{cell:>{width}}" for cell in cells) + "\n"
        for name, cells in rows.items()
    )
    title = f"{model} MOS GUIDANCE    1/{cycle:%d/%Y  %H%M} UTC"
    return "".join(f"{station}   {title}\n{body}\n" for station in stations)


def test_two_cycles_of_mav_and_mex_reach_day_7(office, tmp_path):
    stations = office.stations.assign(station=[f"KX{number:02}" for number in range(40)])
    stations.drop(columns="time").to_csv(tmp_path / "stations.csv", index=False)
    for cycle, warmer in ((MIDNIGHT, 0), (NOON, 10)):
        for name, *layout in (
            ("mav", "GFS", "HR", MAV_HOURS, 40 + warmer),
            ("mex", "GFSX", "FHR", MEX_HOURS, 20 + warmer),
        ):
            text = bulletin(stations["station"], cycle, *layout)
            (office.input / f"{name}{cycle:%H}.txt").write_text(text)

    record = mos(NOON, **office.options(stations=tmp_path / "stations.csv", elements="temp"))

    assert record.status == "ok"
    early = fahrenheit(office.newest("VP.001-003") / "ds.temp.bin")
    late = fahrenheit(office.newest("VP.004-007") / "ds.temp.bin")
    assert list(early) == [(NOON, hour) for hour in MAV_HOURS]
    assert list(late) == [(NOON, hour) for hour in range(84, 193, 12)]
    # The mean of both cycles as far as the earlier one reaches, and MAV wherever there is MAV.
    assert (early[NOON, 24], early[NOON, 66]) == (45, 50)
    assert (late[NOON, 168], late[NOON, 192]) == (25, 30)


def test_lamp_leaves_out_what_the_hourly_analysis_rejects(office):
    office.observe(temp_f=[50] * 39 + [110])
    office.stations = office.stations[:20]
    office.forecast(hours=(1, 2, 3), network="lamp", temp_f=55)

    record = lamp(NOON, **office.options(elements="temp", max_hours=2))

    assert record.status == "degraded"
    assert "made without MOS" in record.problems
    published = office.out / "DC.ndgd/GT.glmp/AR.plain/VP.001-003/ds.temp.bin"
    assert fahrenheit(published) == {(NOON, 1): 55, (NOON, 2): 55}
    rows = office.station_rows("lamp")
    observed = rows["station"][rows["used"] & (rows["origin"] == "observation")]
    assert set(observed) == {f"S{number:04}" for number in range(20, 39)}
    assert "hourly analysis" in rows.set_index("station")["reason"]["S0039"]


def test_a_failing_element_or_report_does_not_stop_the_rest(office, monkeypatch):
    for time, temp in ((NOON, 50), (NOON + DAY, 60)):
        office.observe(time, temp_f=temp, dewpoint_f=temp - 10, sky_cover_pct=temp)
    office.hourly(NOON)
    analyze = tasks.steps.analyze_element

    def out_of_memory_for_temp(run, points, name, leader):
        if name == "temp":
            raise MemoryError("no room")
        return analyze(run, points, name, leader)

    monkeypatch.setattr(tasks.steps, "analyze_element", out_of_memory_for_temp)
    monkeypatch.setattr(viewer, "write_report", lambda _: 1 / 0)
    elements = "temp,dewpoint,relative_humidity"
    record = hourly(NOON + DAY, **office.options(elements=elements, run={"report": True}))

    assert record.status == "degraded"
    assert record.problems == ["relative_humidity, temp: MemoryError: no room"]
    assert not record.covers(["temp"])
    assert fahrenheit(office.newest("RT.12") / "ds.td.bin") == {(NOON + DAY, 0): 50}
    assert not (office.newest("RT.12") / "ds.temp.bin").exists()  # it could be below the dew point
    assert fahrenheit(office.folder() / "ds.temp.bin") == {(NOON, 0): 50}


def test_a_run_that_publishes_nothing_raises_and_leaves_a_record(office, caplog, prefect_api):
    office.observe(NOON, temp_f=50)
    with pytest.raises(BcdgError, match="13:00Z published nothing: no observation within"):
        hourly(NOON + HOUR, **office.options())

    record = RunRecord.read(office.folder(time=NOON + HOUR))
    assert (record.status, record.covers()) == ("failed", False)
    assert not (office.out / "DC.ndgd").exists()
    assert "Encountered exception" in caplog.text and "Traceback" not in caplog.text


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"temp_f": [50, 51, 52] + [None] * 37}, "only 3 usable station"),
        ({"temp_f": 50, "lat": -40.0}, "grid"),
        ({"temp_f": 500}, "line 2: 500"),
    ],
)
def test_a_failed_rerun_leaves_the_good_run_whole(office, changes, cause):
    office.observe(temp_f=50)
    office.hourly(elements="temp")
    before = office.tree()
    office.observe(**changes)

    with pytest.raises(BcdgError, match=cause):
        hourly(NOON, **office.options(elements="temp"))
    assert office.tree() == before


def test_awkward_stations_give_a_right_field(office):
    office.stations["lon"] += 360
    office.stations.loc[:9, "elevation_m"] = None
    office.stations.loc[10:12, "elevation_m"] = 30_000
    office.stations.loc[20:29, ["lat", "lon"]] = office.stations.loc[20, ["lat", "lon"]].tolist()
    office.stations = pd.concat([office.stations, office.stations[:5]])
    office.observe(temp_f=50)

    record = hourly(NOON, **office.options(elements="temp"))

    assert record.status == "ok"
    assert office.station_rows()["station"].nunique() == 40
    assert read_grib(office.folder() / "ds.temp.bin")[NOON, 0] == pytest.approx(283.15, abs=0.06)


def test_a_mistake_is_refused_before_anything_is_written(office):
    with pytest.raises(InputError, match="mos has no precip01"):
        mos(NOON, **office.options(elements="precip01"))
    assert not office.out.exists()
