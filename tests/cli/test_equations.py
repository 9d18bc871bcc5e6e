import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bcdg_cli.app import app
from bcdg_core.base.errors import InputError
from tests.equation_tables import wind_table
from tests.model_files import write_model
from tests.office import DAY, HOUR, NOON, Office, read_grib

MAST = Path(__file__).parents[1] / "data" / "wind-site.csv.gz"
KNOTS = 3600 / 1852


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def bcdg(command, *paths):
    app([*command.split(), *map(str, paths)], result_action="return_value", exit_on_error=False)


def test_on_a_real_mast_equations_beat_the_model_and_inflation_finds_more_strong_winds():
    mast = pd.read_csv(MAST)
    held_out = mast[pd.to_datetime(mast["time"]).dt.day > 15].reset_index(drop=True)
    held_out.drop(columns=["wind_speed_kt", "wind_dir_deg"]).to_csv("model.csv", index=False)
    observed = held_out["wind_speed_kt"]

    bcdg("equations develop --days 1-15 -o e.json", MAST)
    speeds = {}
    for inflation in ("none", "partial", "full"):
        bcdg(f"equations apply e.json model.csv --inflation {inflation} -o f.csv")
        speeds[inflation] = pd.read_csv("f.csv")["wind_speed_kt"]
    bcdg("equations verify e.json --days 16-31 --inflation none -o s.csv --plot s.png", MAST)

    error = (speeds["none"] - observed).abs().mean(skipna=False)
    detection = {name: (speed[observed > 22] > 22).mean() for name, speed in speeds.items()}
    assert error <= 3.2
    assert min(detection["full"], detection["partial"]) > detection["none"]
    assert pd.read_csv("s.csv")["mae"].tolist() == pytest.approx([error, 3.70], abs=0.005)
    assert Path("s.png").read_bytes().startswith(b"\x89PNG")


def test_from_model_files_and_observations_to_gridded_wind(tmp_path, prefect_api, monkeypatch):
    """The model's wind is twice too strong, and blows from 90 degrees left of the true one."""
    office, random = Office(tmp_path), np.random.default_rng(0)
    archive, reports = tmp_path / "archive", []
    archive.mkdir()
    for cycle in NOON - DAY * np.arange(1, 31):
        speed, direction = random.uniform(5, 25), random.uniform(0, 360)
        write_wind(archive / f"gfs.{cycle:%Y%m%d}", cycle, 2 * speed, direction - 90)
        wind = {"wind_speed_kt": speed, "wind_dir_deg": direction}
        reports.append(office.stations.assign(time=cycle + 23.9 * HOUR, **wind))
    pd.concat(reports).to_csv(archive / "observed.csv", index=False)
    office.stations.drop(columns="time").to_csv("stations.csv", index=False)
    write_wind(tmp_path / "gfs.today", NOON, 32, 150)
    monkeypatch.setenv("BCDG_EQUATIONS__MIN_CASES", "30")
    monkeypatch.setenv("BCDG_RUN__REPORT", "false")

    bcdg("equations table archive -o table.parquet")
    bcdg("equations develop table.parquet -o wind.json")
    bcdg("equations table gfs.today --stations stations.csv -o today.csv")
    bcdg("equations apply wind.json today.csv -o forecasts.csv")
    bcdg("mos --cycle 2024-01-15T12 --input forecasts.csv --out out --grid", office.grid_file)

    published = office.newest("VP.001-003")
    np.testing.assert_allclose(read_grib(published / "ds.wspd.bin")[NOON, 24], 16 / KNOTS, atol=0.1)
    np.testing.assert_allclose(read_grib(published / "ds.wdir.bin")[NOON, 24], 240, atol=1)


def write_wind(path, cycle, knots, direction):
    u, v = -knots / KNOTS * np.array([np.sin(np.radians(direction)), np.cos(np.radians(direction))])
    write_model(path, cycle, 24, {("u", "10m"): u, ("v", "10m"): v})


def test_stations_that_fail_are_named_and_the_others_go_on(capsys):
    table = pd.concat([wind_table(["GOOD"]), wind_table(["NEW"], days=20)])
    table.to_csv("t.csv", index=False)

    bcdg("equations develop t.csv -o e.json")
    bcdg("equations apply e.json t.csv --cycle 2021-12-31T12:00Z -o f.csv")

    said = capsys.readouterr().err
    assert "NEW: too few cases: cool season, all hours: 20 of the 200 needed" in said
    assert "NEW: no equation: none was developed for this station (20 rows)" in said
    assert json.loads(Path("e.json").read_text())["notes"][0]["cause"] == "too few cases"
    forecasts = pd.read_csv("f.csv")
    assert forecasts["wind_speed_kt"].notna().tolist() == (table["station"] == "GOOD").tolist()
    assert set(forecasts["cycle"]) == {"2021-12-31T12:00Z"}


def test_temperature_is_verified_by_projection_beside_the_raw_model(capsys):
    table = wind_table(projections=[24, 48])
    table["model_temp_2m_f"] = 10 * table["model_noise"] + 50
    table.assign(temp_f=table["model_temp_2m_f"] - 4).to_csv("t.csv", index=False)

    bcdg("equations develop t.csv --predictand temp -o e.json")
    bcdg("equations verify e.json t.csv --plot s.svg")

    lines = [line.split()[:4] for line in capsys.readouterr().out.splitlines()]
    assert ["48", "equations", "730", "0.00"] in lines
    assert ["48", "model_temp_2m_f", "730", "4.00"] in lines
    assert "Projection (h)" in Path("s.svg").read_text()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("develop -o x.json", "name at least one table"),
        ("develop absent.csv -o x.json", "absent.csv: No such file"),
        ("develop t.csv -o t.csv", "is one of the input files"),
        ("develop t.csv --days 1-3 -o x.json", "no station has enough cases"),
        ("develop t.csv --days first -o x.json", "like 1-15"),
        ("develop t.csv --predictand temp -o x.json", "t.csv: no column temp_f"),
        ("apply t.csv e.json -o x.csv", "t.csv: not a JSON file of equations"),
        ("verify e.json t.csv --raw model_gust", "no predictor model_gust"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(command, message):
    wind_table().to_csv("t.csv", index=False)
    bcdg("equations develop t.csv -o e.json")

    with pytest.raises(InputError, match=message):
        bcdg(f"equations {command}")
    assert not list(Path().glob("x.*"))


def test_the_hours_between_maxima_are_not_reported_as_trouble(capsys):
    times = pd.date_range("2023-01-01", "2023-12-31", freq="12h")
    table = pd.DataFrame({"station": "A", "time": times, "model_temp_f": times.day + 40})
    table["max_temp_f"] = table["model_temp_f"].where(times.hour == 0) + 5
    table.to_csv("t.csv", index=False)
    Path("c.toml").write_text("[equations]\nmin_cases = 50\n")

    bcdg("equations develop t.csv --predictand max_temp --config c.toml -o e.json")
    bcdg("equations apply e.json t.csv -o f.csv")

    said = capsys.readouterr()
    assert "729 rows, 365 forecasts" in said.out
    assert "other hour" not in said.out + said.err
