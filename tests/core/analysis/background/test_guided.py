"""Analyses with a background. The truth has waves that are too short for the stations to see."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bcdg_core
from bcdg_core.analysis.background import Background
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings import Settings
from bcdg_core.chain import Chain
from bcdg_core.grids import load_grid
from bcdg_core.products.single import ReportPool
from tests.grids import NOON, make_grid, reports_at

GRID = make_grid(spacing_m=5000.0)
LAT, LON = GRID.geometry.places()
PLACES = np.random.default_rng(0).uniform((0, 0), (99, 79), (150, 2)).T
TOTAL = (-108, -90)


def waves(lat, lon):
    return 50 + 5 * np.sin(lat * 12) * np.sin(lon * 9)


def model(values=waves, longitudes=TOTAL, name="temp", time=NOON):
    lat, lon = np.arange(34, 48, 0.04), np.arange(*longitudes, 0.04)
    field = values(*np.meshgrid(lat, lon, indexing="ij"))
    axes = {"lat": lat, "lon": lon, "time": time.tz_convert(None)}
    return xr.Dataset({name: (("lat", "lon"), field)}, axes)


def reports(values=waves, column="temp_f", places=PLACES):
    table = reports_at(GRID, *places)
    return table.assign(**{column: values(table["lat"], table["lon"])})


def analyze(table=None, name="temp", **options):
    return bcdg_core.analyze(reports() if table is None else table, name, grid=GRID, **options)


def error(analysis, truth=waves):
    return np.abs(analysis.field.to_numpy() - truth(LAT, LON))


def test_a_true_model_is_trusted_whatever_its_bias():
    analysis = analyze(background=model(lambda *at: waves(*at) - 6))
    assert analysis.background.attrs["trust"] > 0.95
    assert error(analysis).mean() < 0.1 < 1.5 < error(analyze()).mean()
    np.testing.assert_allclose(analysis.background, waves(LAT, LON) - 6, atol=0.3)
    np.testing.assert_allclose(analysis.stations["analysis"], analysis.stations["value"], atol=0.6)


def test_a_model_that_overdoes_its_pattern_gets_half_the_trust():
    analysis = analyze(background=model(lambda *at: 2 * waves(*at) - 50))
    assert analysis.background.attrs["trust"] == pytest.approx(0.5, abs=0.05)
    assert error(analysis).mean() < 0.4


def test_a_model_of_other_weather_does_no_harm():
    analysis = analyze(background=model(lambda lat, lon: 50 + 20 * np.sin(lat * 7 + lon * 11)))
    assert analysis.background.attrs["trust"] < 0.05
    np.testing.assert_array_equal(analysis.field, analyze().field)


def test_trust_falls_only_where_the_model_is_wrong():
    def half_wrong(lat, lon):
        return waves(lat, lon) + 8 * np.sin(lat * 15 + lon * 13) * (lon > -97.2)

    with_model, without = error(analyze(background=model(half_wrong))), error(analyze())
    assert with_model[:, :30].mean() < 0.5 * without[:, :30].mean()
    assert with_model[:, -15:].mean() < 1.3 * without[:, -15:].mean()


def test_a_cold_model_that_covers_half_the_grid_leaves_no_seam():
    def slope(lat, lon):
        return 50 + 3 * (lat - 40)

    table, part = reports(slope), model(lambda *at: slope(*at) - 15, (-108, -98.5))
    change = (analyze(table, background=part).field - analyze(table).field).to_numpy()
    assert not change[LON > -98.5].any() and change.any()
    assert np.abs(np.diff(change)).max() < 0.2


def test_the_models_detail_fades_towards_its_edge():
    change = (analyze(background=model(waves, (-108, -98.5))).field - analyze().field).to_numpy()
    assert np.abs(change[(LON > -98.6) & (LON < -98.5)]).max() < 0.25
    assert np.abs(change[LON < -99.5]).max() > 3


def test_the_model_reaches_where_no_station_does():
    table, options = reports(places=PLACES / 5), {"settings": {"reach_km": 100}}
    assert analyze(table, **options).field.isnull().any()
    assert error(analyze(table, background=model(), **options)).max() < 0.5


def test_the_order_of_the_reports_is_no_matter():
    background = model(lambda *at: 1.5 * waves(*at))
    one, other = (analyze(table, background=background) for table in (reports(), reports()[::-1]))
    np.testing.assert_array_equal(one.field, other.field)


def test_withheld_errors_are_those_of_the_analysis_without_the_stations():
    background = model(lambda *at: 1.5 * waves(*at))
    table = reports().assign(temp_f=lambda t: t["temp_f"].mask(t.index == 50, 120.0))
    chain = Chain.of(ELEMENTS["temp"], GRID, Settings(), background=Background([background]))
    field = chain.analyze(table[30:]).field
    x, y = (xr.DataArray(at[:30]) for at in PLACES)
    expected = field.drop_vars(["x", "y"]).interp(x=x, y=y) - table["temp_f"][:30].to_numpy()
    np.testing.assert_allclose(chain.withheld_errors(table, table.index[:30]), expected, atol=0.05)


def pool(lat, lon):
    """Air that is 45 degrees colder within about 10 km of the first station."""
    centre = GRID.geometry.place(*PLACES[:, 0])
    return waves(lat, lon) - 45 * np.exp(-((lat - centre[0]) ** 2 + (lon - centre[1]) ** 2) / 0.01)


def test_an_extreme_that_the_model_has_too_is_kept():
    assert not analyze(reports(pool)).stations["used"][0]
    assert analyze(reports(pool), background=model(pool)).stations["used"][0]


def test_an_extreme_that_only_the_model_has_costs_no_report():
    assert analyze(background=model(pool)).stations["used"].all()


def test_a_gross_error_is_rejected_and_leaves_no_mark():
    analysis = analyze(reports(pool), background=model())
    assert not analysis.stations["used"][0]
    assert error(analysis).max() < 3


def test_the_published_presets_use_no_model_unless_asked():
    paper = {"background": model(), "preset": "paper"}
    assert analyze(**paper).background is None
    assert error(analyze(**paper, settings={"background": True})).mean() < 0.2


def test_a_stale_model_is_refused_as_background_and_warned_of_as_first_guess():
    stale = model(time=NOON - pd.Timedelta(days=5 * 365))
    with pytest.raises(bcdg_core.BcdgError, match="valid at 2019-01-16T12:00Z"):
        analyze(background=stale)
    for guess in (stale["temp"], analyze().field.assign_coords(time=stale["time"])):
        with pytest.warns(UserWarning, match="valid at 2019-01-16T12:00Z"):
            analyze(first_guess=guess)


@pytest.mark.parametrize("preset", ["best", "paper"])
def test_a_first_guess_on_latitude_and_longitude(preset):
    kelvin = ((model()["temp"] - 32) / 1.8 + 273.15).assign_attrs(units="K")
    assert error(analyze(first_guess=kelvin, preset=preset)).mean() < 0.5


@pytest.mark.filterwarnings("ignore:skipped")
def test_a_real_model_that_is_six_degrees_too_cold_does_no_harm(samples):
    grid, folder, temp = load_grid("conus5km"), samples / "model", ELEMENTS["temp"]
    table = bcdg_core.read(folder / "metar_2017013123.csv.gz")
    points = ReportPool(table, temp, Settings().prepare).at(None, grid).points
    gfs = Background([folder / "gfs_2017020100_latlon.nc"], is_required=True)
    without, with_model = (
        np.nanmean(
            np.abs([chain.withheld_errors(points, points.index[n:1500:3]) for n in range(3)])
        )
        for chain in (Chain.of(temp, grid, Settings(), background=each) for each in (None, gfs))
    )
    assert without != with_model < 1.01 * without


def fog_banks(lat, lon):
    return np.where(waves(lat, lon) > 51, 0.25, 10.0)


def test_a_model_that_has_the_fog_wins_the_vote_between_stations_and_mixes_nothing():
    table = reports(fog_banks, "visibility_mi")
    true = model(lambda *at: np.where(fog_banks(*at) < 1, 0.25, 50), name="visibility")
    without, with_model = (analyze(table, "visibility", background=each) for each in (None, true))
    wrong = [(error(each, fog_banks) > 5).mean() for each in (without, with_model)]
    assert wrong[1] < 0.6 * wrong[0]
    assert with_model.field.max() <= 10


def test_a_model_with_fog_in_the_wrong_places_has_no_vote():
    table = reports(lambda lat, lon: np.where(lon < -99, 0.25, 10.0), "visibility_mi")
    analysis = analyze(table, "visibility", background=model(fog_banks, name="visibility"))
    np.testing.assert_array_equal(analysis.field, analyze(table, "visibility").field)


def test_a_models_cirrus_is_no_ceiling_where_stations_see_none():
    table = reports(lambda lat, lon: 45_000.0, "ceiling_ft")
    cirrus = model(lambda *at: 500 * waves(*at), name="ceiling")
    np.testing.assert_array_equal(analyze(table, "ceiling", background=cirrus).field, 45_000)
