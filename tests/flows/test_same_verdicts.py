"""The flow, the command and the Python function share one chain."""

import numpy as np
import pandas as pd
import pytest

import bcdg_core
from bcdg_cli.app import app
from bcdg_core.chain import Chain
from tests.grids import NOON
from tests.networks import network, observed, together
from tests.office import Office

FINDINGS = ["reason", "value", "adjustment", "weight"]


def write_hours(office):
    """A biased mesonet with a stuck sensor, and two airports whose faults are new at noon."""
    box = {"grid": office.grid, "within": ((0, 0), (29, 23))}
    stations = together(network(40, "A", network="metar", **box), network(60, "M", **box))
    for age in range(7):
        table = observed(stations, age).eval("temp_f = temp_f - 2 * @age")
        table.loc[40:, "temp_f"] += 3
        table.loc[40:, "wind_speed_kt"] /= 2
        table.loc[50, "temp_f"] = 48.3
        if age == 0:  # 13 degrees would pass, but for the hour before
            table.loc[5, "temp_f"] += 13
            table.loc[6, "wind_speed_kt"] += 40
        table.to_csv(office.input / f"{age}.csv", index=False)


@pytest.mark.parametrize(
    ("name", "rejected"), [("temp", ["A0005", "M0010"]), ("wind_speed", ["A0006"])]
)
def test_hourly_the_command_and_the_function_give_the_same_verdicts(
    tmp_path, monkeypatch, name, rejected
):
    office = Office(tmp_path)
    write_hours(office)
    office.hourly(elements=name)
    in_run = office.station_rows().query("element == @name").fillna({"reason": ""})

    analyses, analyze = [], Chain.analyze
    monkeypatch.setattr(
        Chain, "analyze", lambda *a, **k: analyses.append(analyze(*a, **k)) or analyses[-1]
    )
    options = ["--grid", office.grid_file, "--element", name, "--time", NOON.isoformat()]
    app(
        map(str, ["analyze", office.input, *options, "-o", tmp_path / "x.nc"]),
        result_action="return_value",
    )
    by_command = analyses[0].stations

    result = bcdg_core.analyze(bcdg_core.read(office.input), name, grid=office.grid_file, time=NOON)
    first, *others = (
        table.set_index("station").sort_index()[FINDINGS]
        for table in (result.stations.query("on_time"), by_command, in_run)
    )
    assert first.index[first["reason"] != ""].tolist() == rejected
    assert np.abs(first["adjustment"]).max() > 2
    for other in others:
        pd.testing.assert_frame_equal(
            first, other, check_dtype=False, check_index_type=False, atol=0.01
        )
