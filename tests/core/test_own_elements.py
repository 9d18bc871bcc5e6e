"""A user's own variable: its settings, its files and its analysis."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest
import rasterio
import xarray as xr

from bcdg_core import analyze
from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.settings import Settings, load_settings
from bcdg_core.base.settings.running import OutputSettings
from bcdg_core.grids.catalog import save_grid
from bcdg_core.io.grib.reading import list_messages
from bcdg_core.io.grib.writing import encode
from tests.archives import bcdg
from tests.grids import make_grid
from tests.landscapes import mountains, scattered

NOON = datetime(2024, 3, 15, 12, tzinfo=UTC)
GRID = make_grid(shape=(80, 100), spacing_m=5000)
ROAD = '[elements.road]\nunit = "°C"\nparameter = [0, 0, 0]\nparameter_unit = "K"\ndecimals = 1\n'


@pytest.fixture
def settings(tmp_path):
    def load(text, **flags):
        (tmp_path / "bcdg.toml").write_text(text, encoding="utf-8")
        return load_settings(tmp_path / "bcdg.toml", **flags)

    return load


def test_a_table_makes_a_row_that_a_list_of_elements_can_name(settings):
    loaded = settings('[elements.PM25]\nunit = "ug m-3"\nkind = "amount"\n', elements="temp,pm25")
    row = loaded.element("pm25")
    assert (row.column, row.unit, row.limits, row.grib) == ("PM25", "ug m-3", (0, 1e30), None)
    assert loaded.elements == ["temp", "pm25"]
    assert Settings(**loaded.model_dump(mode="json")) == loaded
    with pytest.raises(InputError, match="unknown element 'pm25'"):
        Settings().element("pm25")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("[elements.temp]", "elements.temp: .*uses the name"),
        ("[elements.wspd]", "uses the name"),
        ('[elements."../x"]', "a name is a letter"),
        ("[elements.a]\nlimits = [5, 1]", "lower one first"),
        ("[elements.a]\nkinds = 1", "elements.a.kinds: no such setting"),
        ('[elements.a]\nkind = "category"\nterrain = true', "no effect"),
        ("[elements.a]\ndecimals = 0", "no effect"),
        ('[elements.a]\nunit = "ppb"\nparameter = [0, 0, 0]\nparameter_unit = "K"', "convert"),
        ("[elements.a]\nlimits = [0, 1e6]\nparameter = [0, 0, 0]", "cannot keep 2 decimals"),
    ],
)
def test_a_wrong_table_is_refused(settings, table, message):
    with pytest.raises(InputError, match=message):
        settings(table)


@pytest.mark.parametrize("packing", ["complex", "ccsds"])
def test_grib2_says_what_it_holds_though_its_parameter_is_temperatures(settings, tmp_path, packing):
    road, path = settings(ROAD).element("road"), tmp_path / "road.grb2"
    values = np.full(GRID.geometry.shape, 6.85, np.float32)
    values[0, :2] = np.nan, 0
    labels = {"reference": NOON, "valid": NOON, "kind": "analysis"}
    output = OutputSettings(packing=packing)
    path.write_bytes(encode(values, road, GRID.geometry, settings=output, **labels))

    (message,) = list_messages(path)
    assert message.element == road
    np.testing.assert_allclose(message.values(), values, atol=0.051)
    with rasterio.Env(GRIB_NORMALIZE_UNITS="NO"), rasterio.open(path) as by_gdal:
        assert by_gdal.read(1)[5, 5] == pytest.approx(280.0)


def smoke(scale=1.0):
    """Clean air of about 8, and a plume of up to 400 that a handful of the 200 stations are in."""
    table = scattered(GRID, 200)
    x, y = GRID.geometry.position(table["lat"], table["lon"])
    plume = 400 * np.exp(-(((x - x[0]) / 10) ** 2) - ((y - y[0]) / 4) ** 2)
    clean = np.random.default_rng(1).lognormal(2, 0.25, 200)
    return table.assign(pm25=scale * (clean + plume)), np.hypot(x - x[0], y - y[0])


@pytest.mark.parametrize("scale", [1e-9, 1, 1e6])
def test_a_plume_is_kept_and_a_broken_sensor_is_not_in_any_unit(scale):
    table, distance = smoke(scale)
    broken = distance.argsort()[[-1, -40, -80]]
    table.loc[broken, "pm25"] = np.array([999, -999, np.inf]) * scale

    result = analyze(table, "pm25", grid=GRID)

    stations = result.stations
    assert set(stations.index[~stations["used"]]) == set(broken)
    assert stations["analysis"][0] > 0.85 * 400 * scale
    assert stations["analysis"][distance > 25].between(3 * scale, 16 * scale).all()
    assert result.field.min() >= 0


def test_a_narrow_plume_needs_only_a_trace_of_it_at_one_neighbour():
    table, distance = smoke()
    table["pm25"] = np.random.default_rng(1).normal(6, 2.5, 200)  # some are below zero
    table.loc[distance.argsort()[:2], "pm25"] = 400, 35
    result = analyze(table, "pm25", grid=GRID)
    assert result.stations["used"].all()
    assert result.stations["analysis"][0] > 300
    assert result.field.min() > -5


def test_it_follows_the_terrain_as_far_as_its_stations_do():
    hills = make_grid(mountains())
    table = scattered(hills, 150)
    table["soil"] = 285 - 0.005 * table["elevation_m"]
    truth = 285 - 0.005 * hills.terrain

    def error(**traits):
        return np.abs(analyze(table, "soil", grid=hills, settings=traits).field - truth).mean()

    assert error() < 0.1 < 0.4 < error(terrain=False)


@pytest.mark.parametrize("preset", ["best", "paper"])
def test_codes_are_never_mixed(preset):
    table = scattered(GRID, 60)
    table["state"] = np.resize([1, 7, 30], 60)
    result = analyze(table, "state", grid=GRID, preset=preset, settings={"kind": "category"})
    assert set(np.unique(result.field)) == {1, 7, 30}
    assert (result.stations["analysis"].round() == table["state"]).all()


def test_an_amount_is_zero_where_the_stations_have_none():
    table = scattered(GRID, 200)
    x = GRID.geometry.position(table["lat"], table["lon"])[0]
    table["hail"] = np.where(x < 30, 0.002, 0)
    field = analyze(table, "hail", grid=GRID, settings={"kind": "amount", "unit": "m"}).field
    assert field.attrs["units"] == "m"
    assert (field[:, 50:] == 0).all()
    np.testing.assert_allclose(field[:, :15], 0.002, rtol=0.1)


@pytest.mark.parametrize("kind", ["smooth", "amount", "category"])
@pytest.mark.parametrize("count", [1, 2, 9])
def test_a_few_stations_that_agree_give_their_value(kind, count):
    table = scattered(GRID, count).assign(level=3.0)
    field = analyze(table, "level", grid=GRID, settings={"kind": kind}).field
    np.testing.assert_allclose(field.to_numpy()[np.isfinite(field)], 3, rtol=1e-4)


@pytest.mark.parametrize(
    ("element", "options", "message"),
    [
        ("pm52", {}, "such as pm52; not recognised: pm25"),
        ("station", {}, "uses the name"),
        (["temp", "pm25"], {}, "element must be one name"),
        ("temp,dewpoint", {}, "name one element"),
        ("pm25", {"time": ["2024-01-15T12:00Z"]}, "time must be one time"),
        ("pm25", {"settings": {"kind": "category"}}, "200 different values"),
    ],
)
def test_a_mistake_is_named(element, options, message):
    with pytest.raises(BcdgError, match=message):
        analyze(smoke()[0], element, grid=GRID, **options)


def test_the_commands_take_a_column_as_it_is_headed(tmp_path, capsys):
    smoke()[0].rename(columns={"pm25": "PM2.5 (µg/m³)"}).to_csv(tmp_path / "air.csv", index=False)
    save_grid(GRID, tmp_path / "grid.nc")
    common = tmp_path / "air.csv", "--grid", tmp_path / "grid.nc", "--element"

    bcdg("analyze", *common, "pm25", "-o", tmp_path / "air.nc")
    bcdg("verify", *common, "PM2.5 (µg/m³)", "--folds", "3", "--json", tmp_path / "scores.json")

    assert xr.load_dataset(tmp_path / "air.nc")["pm25"].max() > 340
    scores = json.loads((tmp_path / "scores.json").read_text())["scores"]["all"]
    assert scores["withheld"]["count"] == 200
