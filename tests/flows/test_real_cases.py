"""Real weather, at places and in cases that are hard to get right."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial import KDTree

import bcdg_core
from bcdg_core.grids.sampling import bilinear
from tests.archives import bcdg, printed

pytestmark = pytest.mark.filterwarnings("ignore:skipped")


@pytest.fixture
def mos(samples, tmp_path, monkeypatch):
    """The folder of a run on a window of CONUS, and the forecasts that it was made from."""
    monkeypatch.setenv("BCDG_RUN__REPORT", "false")

    def run(day, centre, elements):
        bulletin, grid = samples / f"mos/whole/gfsmav.{day}.t12z.txt.gz", tmp_path / "window.nc"
        bcdg("grid", "build", "--from=conus", f"--centre={centre}", "--size-km=400", "-o", grid)
        flags = f"--input={bulletin}", f"--grid={grid}", f"--out={tmp_path}"
        bcdg("mos", f"--cycle={pd.Timestamp(day):%F}T12:00Z", f"--elements={elements}", *flags)
        return tmp_path / f"runs/mos/window/{day}12", bcdg_core.read(bulletin)

    return run


def at_sites(run, sites):
    sites.to_csv(path := run.parent / "sites.csv", index=False)
    table = printed("point", run, "--sites", path)
    return table.assign(time=pd.to_datetime(table["time"], utc=True))


def test_light_snow_that_mos_forecasts_without_an_amount_is_on_the_grid(mos):
    run, forecasts = mos("20210103", "44,-72.7", "snow24,qpf06,qpf12")
    snowy = forecasts.query("snow24_in > 0 and 42.7 < lat < 45.3 and -74.5 < lon < -71")
    grid = at_sites(run, snowy[["station", "lat", "lon"]].drop_duplicates())
    both = snowy.merge(grid, on=["station", "time"], suffixes=("", "_grid"))
    assert len(both) > 20
    assert (both["snow24_in_grid"] > 0).all()
    assert both["snow24_in_grid"].mean() == pytest.approx(both["snow24_in"].mean(), rel=0.2)


def test_the_shore_at_big_sur_is_no_colder_than_its_slope_and_its_minimum_is_its_lowest(mos):
    run, _ = mos("20220715", "36.2,-121.5", "temp,min_temp")
    sites = {"station": ["SHORE", "SLOPE"], "lat": 36.2, "lon": -121.73, "elevation_m": [60, None]}
    table = at_sites(run, pd.DataFrame(sites)).set_index(["station", "time"])
    shore, slope = (
        table.loc[name].loc["2022-07-16T03Z":"2022-07-16T15Z"] for name in sites["station"]
    )
    assert 0 <= shore["min_temp_f"].min() - slope["min_temp_f"].min() < 4
    assert shore["min_temp_f"].min() <= shore["temp_f"].min()


def withheld(reports, element, fold, **options):
    """An analysis without a fifth of the stations, and that fifth's `value`, `x` and `y`."""
    out = pd.factorize(reports["station"], sort=True)[0] % 5 == fold
    made = bcdg_core.analyze(reports[~out], element, grid="conus5km", **options)
    held = bcdg_core.analyze(reports[out], element, grid="conus5km", **options).stations
    return made, held.dropna(subset=["value", "analysis"])


@pytest.mark.parametrize(
    ("file", "element"),
    [
        ("daily/ghcn_tmax_20200228.csv.gz", "max_temp"),
        ("../yardstick/trials/rain/gauges_2010010112.csv.gz", "precip24"),
    ],
)
def test_a_days_expected_errors_are_the_real_ones_and_larger_where_those_are(
    samples, file, element
):
    if not (samples / file).exists():
        pytest.skip(f"the samples lack {file}")
    reports = bcdg_core.read(samples / file).rename(columns={"qpf12_in": "precip24_in"})
    parts = []
    for fold in range(2):
        made, held = withheld(reports, element, fold, error=True)
        grid, expected = (
            bilinear(f.to_numpy(), held["x"], held["y"]) for f in (made.field, made.error)
        )
        parts.append(pd.DataFrame({"expected": expected, "real": np.abs(grid - held["value"])}))
    errors = pd.concat(parts).dropna()
    assert errors["expected"].mean() == pytest.approx(errors["real"].mean(), rel=0.2)
    low, high = errors["real"].groupby(errors["expected"] > errors["expected"].median()).mean()
    assert high > 1.5 * low


def test_the_chance_of_a_low_ceiling_is_reliable_and_beats_the_nearest_stations_share(samples):
    hour, parts = "2022-10-23T11:00Z", []
    reports = bcdg_core.read(samples / "metar/metars_20221023_1117.cache.csv.gz", time=hour)
    for fold in range(5):
        made, held = withheld(reports, "prob_ceiling_1000", fold, time=hour)
        used = made.stations.query("used")
        distance, near = KDTree(used[["x", "y"]]).query(held[["x", "y"]], 8)
        rival = np.average(used["value"].to_numpy()[near], 1, (5.08 * distance + 20) ** -2)
        chance = bilinear(made.field.to_numpy(), held["x"], held["y"])
        parts.append(held.assign(chance=chance, rival=rival))
    cases = pd.concat(parts).dropna(subset="chance")
    ours, theirs = ((cases[name] - cases["value"]).pow(2).mean() for name in ("chance", "rival"))
    assert ours <= theirs
    doubtful = cases[cases["chance"].between(10, 60)]
    assert doubtful["value"].mean() == pytest.approx(doubtful["chance"].mean(), abs=8)
