"""docs/guide.md runs as it stands, and so does the example of each public name."""

import contextlib
import doctest
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import bcdg_core
from flows.backfill import backfill
from flows.forecast import forecast
from flows.hourly import hourly
from flows.lamp import lamp
from flows.mos import mos
from tasks.orchestration import unrecorded
from tests.archives import bcdg

GUIDE = Path(__file__).parents[1] / "docs" / "guide.md"
# A file to save is named at the end of the line before its block.
BLOCK = re.compile(r"(?:`([\w.]+)`:\n\n)?```(\w+)\n(.*?)```", re.DOTALL)
PUBLIC = {name: getattr(bcdg_core, name) for name in bcdg_core.__all__}
FLOWS = {flow.fn.__name__: flow for flow in (hourly, mos, lamp, forecast, backfill)}

pytestmark = pytest.mark.filterwarnings("ignore:skipped")


def run_command(line):
    command, _, file = line.partition(" > ")
    program, *words = shlex.split(command)
    assert program == "bcdg"
    with Path(file or "printed.txt").open("w") as output, contextlib.redirect_stdout(output):
        bcdg(*words)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Where a reader has followed the guide."""
    folder, variables = tmp_path_factory.mktemp("guide"), {}
    with contextlib.chdir(folder), unrecorded(), pytest.MonkeyPatch.context() as patch:
        patch.setenv("BCDG_RUN__REPORT", "false")
        patch.setenv("BCDG_BACKFILL__NICE", "0")
        for file, language, text in BLOCK.findall(GUIDE.read_text(encoding="utf-8")):
            if file:
                Path(file).write_text(text)
            elif language == "python":
                exec(text, variables)
            else:
                for line in text.replace("\\\n", " ").splitlines():
                    run_command(line)
    return folder


def test_the_first_field_is_a_geotiff_with_its_error(folder):
    with rasterio.open(folder / "temp.tif") as file:
        temp, error = file.read()
        assert file.units == ("degC", "degC")
    # The plains had 10 °C and more, and the peaks are 2.5 km higher.
    assert temp.min() < -5 and 10 < temp.max() < 25 and 0.5 < error.mean() < 5


def test_the_sites_have_the_weather_that_was_reported(folder):
    series = pd.read_csv(folder / "series.csv").groupby("station")
    assert list(series["wet_bulb_temp_c"].count()) == [3, 3, 3]
    temps = series["temp_c"].last()
    # The airport by the river reported 11.1 °C. The gridpoint nearest to it is in the river.
    assert temps["Washington"] == pytest.approx(11.1, abs=1.7)
    assert temps["Loveland Pass"] < 0 < temps["Denver"]
    assert not pd.read_csv(folder / "days.csv")["complete"].any()


def test_the_county_reaches_from_the_plains_to_the_peaks(folder):
    county = pd.read_csv(folder / "county.csv")
    assert list(county["area"]) == ["Boulder"] * 3
    assert county.eval("temp_min_f + 5 < temp_f < temp_max_f - 5").all()


def test_the_forecast_beats_persistence(folder):
    scores = pd.read_csv(folder / "scores.csv", index_col="lead_hours")
    assert list(scores.index) == [1, 2] and (scores["count"] > 2000).all()
    assert scores["skill"][2] > 0.1


def test_the_daily_record_is_a_store_a_geotiff_and_a_table_of_errors(folder):
    days = xr.load_dataset(folder / "days.zarr")
    assert list(days.indexes["time"].day) == [11, 12, 13] and days.max_temp.units == "degC"
    assert (days.min_temp < days.max_temp).all() and (days.precip24_error >= 0).all()
    with rasterio.open(folder / "rain.tif") as rain:
        assert rain.units == ("mm",) * 3 and rain.read(1).max() == 0
        np.testing.assert_allclose(rain.read()[:, ::-1], days.precip24, atol=1e-4)
    table = pd.read_csv(folder / "withheld.csv")
    denver = pd.read_csv(folder / "stations.csv").query("station == 'KDEN'")["max_temp_f"]
    np.testing.assert_allclose(
        table.query("station == 'KDEN'")["value"], (denver - 32) / 1.8, atol=0.01
    )
    assert 0.5 < (table["withheld"] - table["value"]).abs().mean() < 4


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_an_example_that_runs(folder, monkeypatch, name):
    monkeypatch.chdir(folder)
    found = doctest.DocTestFinder().find(PUBLIC[name], name, globs=dict(PUBLIC))
    assert found and all(each.examples for each in found)
    runner = doctest.DocTestRunner(verbose=False)
    assert not any(runner.run(each).failed for each in found)


@pytest.mark.parametrize("name", FLOWS)
def test_a_flow_has_an_example_that_runs(folder, monkeypatch, name):
    monkeypatch.chdir(folder)
    monkeypatch.setenv("BCDG_RUN__REPORT", "false")
    monkeypatch.setenv("BCDG_BACKFILL__NICE", "0")
    monkeypatch.setenv("BCDG_OUT", name)
    (example,) = doctest.DocTestFinder().find(FLOWS[name].fn, name, globs=dict(FLOWS))
    with unrecorded():
        result = doctest.DocTestRunner(verbose=False).run(example)
    assert result.attempted and not result.failed
