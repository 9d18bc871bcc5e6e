"""Every reader of an archive, on the product `forecast`. The model is 6 °F too warm, and one farm
is always 9 °F colder than the other stations.
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from flows.forecast import forecast
from tests.archives import bcdg, printed
from tests.model_files import write_model
from tests.office import HOUR, NOON, Office


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    office = Office(tmp_path_factory.mktemp("forecast"))
    for lead in range(5):
        fields = {("temp", "2m"): (56 + 459.67) / 1.8, ("dewpoint", "2m"): (45 + 459.67) / 1.8}
        fields |= {("height", "surface"): 0}
        write_model(office.input / f"model-{lead}.grib2", NOON, lead, fields)
        office.observe(NOON + lead * HOUR, temp_f=50 - 9 * (office.stations.index == 7))
    for hour in (0, 1):
        office.run(forecast, NOON + hour * HOUR)
    office.runs = office.out / "runs/forecast/plain"
    return office


def test_a_station_gets_its_own_forecast_by_its_id_alone(office, tmp_path):
    farm, elsewhere = office.stations.loc[[7, 8], ["lat", "lon"]].to_numpy()
    places = [["s0007", *farm], ["gate", *farm], ["S0007", *elsewhere], ["other", *elsewhere]]
    sites = tmp_path / "sites.csv"
    pd.DataFrame(places, columns=["station", "lat", "lon"]).to_csv(sites, index=False)
    table = printed("point", office.runs, "--sites", sites, "--end", "2024-01-15T12:00Z")
    own, gate, namesake, other = (rows for _, rows in table.groupby("station", sort=False))
    listed = office.station_rows("forecast").query("station == 'S0007' and element == 'temp'")
    np.testing.assert_allclose(own["temp_f"], listed["value"], atol=0.01)
    np.testing.assert_allclose(gate["temp_f"], listed["analysis"], atol=0.1)
    assert (listed["value"] - listed["analysis"]).abs().max() > 0.3
    assert (own["dewpoint_f"] <= own["temp_f"]).all()
    assert list(namesake["temp_f"]) == list(other["temp_f"])


def test_its_scores_stand_beside_the_raw_model(office, tmp_path, capsys):
    bcdg("score", office.runs, "--input", office.input, "-o", tmp_path / "scores.csv")
    first = pd.read_csv(tmp_path / "scores.csv").query("element == 'temp'").iloc[0]
    assert (first.model_count, first.model_mae) == pytest.approx((80, 6 + 9 / 40), abs=0.05)
    assert first.skill_over_model == pytest.approx(1 - first.mae / first.model_mae, abs=0.01)
    assert first.skill_over_model > 0.5 and "model_mae" in capsys.readouterr().out


def test_a_store_has_its_cycles_and_leads(office, tmp_path):
    bcdg("export", office.runs, "-o", tmp_path / "forecasts.nc")
    temp = xr.load_dataset(tmp_path / "forecasts.nc").temp
    assert temp.notnull().all(["y", "x"]).to_numpy().tolist() == [[True] * 4, [True] * 3 + [False]]
