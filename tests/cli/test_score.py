"""`bcdg score`, against arithmetic that is done here."""

import math

import numpy as np
import pandas as pd
import pytest
import rasterio
from PIL import Image

from bcdg_core import open_run
from bcdg_core.base.errors import InputError
from bcdg_core.io.netcdf import write_netcdf
from tests.archives import GRID, HOUR, START, bcdg, publish, publish_hours, temperature
from tests.grids import reports_at

NOON = START + 5 * HOUR
COLUMNS, ROWS = [3, 10, 20, 30], [4, 30, 12, 25]


@pytest.fixture
def score(tmp_path):
    """Scores an archive against `observed[hour after NOON][column]` at four stations."""

    def score(archive, observed, *flags):
        tables = [
            reports_at(GRID, COLUMNS, ROWS, time=NOON + (hour - 0.1) * HOUR, **values)
            for hour, values in observed.items()
        ]
        pd.concat(tables).to_csv(tmp_path / "observed.csv", index=False)
        bcdg(
            "score", archive, "--input", tmp_path / "observed.csv", "-o", tmp_path / "s.csv", *flags
        )
        return pd.read_csv(tmp_path / "s.csv").set_index(["element", "lead_hours"])

    return score


def test_errors_by_lead_over_all_cycles_beside_persistence(tmp_path, score, capsys):
    cycles = 0, 1, 24 * 20
    for cycle in cycles:
        temps = {lead: temperature(cycle + lead) for lead in (1, 2)}
        archive = publish(tmp_path, "lamp", NOON + cycle * HOUR, {"temp": temps})
    random = np.random.default_rng(0)
    seen = {hour: random.integers(50, 75, 4) for hour in (1, 2, 3, 480, 481, 482)}
    scores = score(archive, {hour: {"temp_f": values} for hour, values in seen.items()})

    for lead in (1, 2):
        errors, shared, persistence = [], [], []
        for cycle in cycles:
            with rasterio.open(archive / f"{NOON + cycle * HOUR:%Y%m%d%H}/ds.temp.bin") as source:
                forecast = source.read(lead)[::-1][ROWS, COLUMNS] * 1.8 + 32
            errors += list(forecast - seen[cycle + lead])
            if cycle in seen:
                shared += errors[-4:]
                persistence += list(seen[cycle] - seen[cycle + lead])
        expected = {
            "count": 12,
            "mae": sum(map(abs, errors)) / 12,
            "bias": sum(errors) / 12,
            "rmse": math.sqrt(sum(error**2 for error in errors) / 12),
            "persistence_count": 8,
            "persistence_mae": sum(map(abs, persistence)) / 8,
            "skill": 1 - sum(map(abs, shared)) / sum(map(abs, persistence)),
        }
        assert dict(scores.loc["temp", lead][list(expected)]) == pytest.approx(expected, abs=1e-3)
    assert list(scores.reset_index())[:6] == [
        "element",
        "lead_hours",
        "count",
        "mae",
        "bias",
        "rmse",
    ]
    assert f"{expected['rmse']:.2f}" in capsys.readouterr().out.splitlines()[-1]


def test_each_kind_has_its_usual_score(tmp_path, score, capsys):
    fields = {"wind_dir": {6: 350}, "ceiling": {6: 900}, "pop06": {6: 30}, "thunder06": {6: 5}}
    run = publish(tmp_path, "mos", NOON, fields) / "2024030912"
    observed = {hour: {"precip01_in": [0, 0, 0.01 * (hour == 3), 0]} for hour in range(-5, 7)}
    observed[2]["precip01_in"][3] = np.nan
    observed[0] |= {"ceiling_ft": [400, 5000, 5000, 5000]}
    observed[6] |= {
        "wind_dir_deg": [10, 340, 180, 350],
        "wind_speed_kt": [12, 15, 3, 10],
        "ceiling_ft": [400, 900, 3000, np.nan],
        "sky_cover_pct": [100, 100, 100, 0],
    }
    scores = score(run, observed, "--plot", tmp_path / "scores.png").droplevel(1)
    assert list(scores.loc["wind_dir", ["count", "mae", "bias"]]) == pytest.approx(
        [3, 10, -10 / 3], 1e-4
    )
    threats = ["threat_lifr", "threat_ifr", "threat_mvfr", "persistence_threat_mvfr"]
    assert list(scores.loc["ceiling", threats]) == pytest.approx([0, 2 / 4, 3 / 4, 1 / 3], 1e-4)
    brier = (0.3**2 + 0.3**2 + 0.7**2) / 3
    expected = [3, brier, 1 / 3, 1 - 3 * brier]
    columns = ["count", "brier", "persistence_brier", "skill"]
    assert list(scores.loc["pop06", columns]) == pytest.approx(expected, 1e-4)
    assert "not scored, for want of observations: thunder06" in capsys.readouterr().err
    assert Image.open(tmp_path / "scores.png").width > 1000


def test_a_maximum_is_judged_by_the_local_days_hours_and_in_metric_units(tmp_path, score):
    archive = publish(tmp_path, "mos", NOON, {"max_temp": {12: 68}})
    # At 101° W the day runs from 14Z to 02Z.
    warm = {-12: 50, 1: 90, 14: 59, 15: 90}
    observed = {hour: {"temp_f": warm.get(hour, 41)} for hour in range(-24, 18)}
    row = score(archive, observed, "--units", "metric").iloc[0]
    assert list(row[["count", "bias", "persistence_mae"]]) == pytest.approx([4, 5, 5], abs=0.06)
    assert row["unit"] == "degC"


def test_what_cannot_be_scored_is_refused(tmp_path, score):
    observed = {99: {"temp_f": 50}}
    with pytest.raises(InputError, match="holds no forecast; `bcdg verify`"):
        score(publish_hours(tmp_path, [0]), observed)
    with pytest.raises(InputError, match="needed from 2024-03-09T18:00Z"):
        score(publish(tmp_path, "mos", NOON, {"temp": {6: 50}}), observed)


@pytest.mark.parametrize("name", [".", "2024030912", "2024030912/ds.temp.bin", "../temp.nc"])
def test_verify_refuses_a_forecast_grid_and_names_score(tmp_path, name):
    archive = publish(tmp_path, "mos", NOON, {"temp": {6: 50}})
    write_netcdf([open_run(archive / "2024030912").temp], archive.parent / "temp.nc")
    reports_at(GRID, COLUMNS, ROWS, temp_f=50).to_csv(tmp_path / "observed.csv")
    with pytest.raises(InputError, match=r"is a forecast grid.*`bcdg score") as refusal:
        bcdg("verify", tmp_path / "observed.csv", archive / name, "--element", "temp")
    assert str(refusal.value).startswith(f"{archive / name}:")


def test_verify_refuses_ndfds_forecasts_too(samples):
    with pytest.raises(InputError, match="is a forecast grid"):
        bcdg("verify", samples / "grib2" / "ndfd_puertorico_ds.maxt.bin", "--element", "temp")
