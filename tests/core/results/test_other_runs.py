"""Archives of real runs: those that a release stored, and those with a user's own elements."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from bcdg_core import open_archive, open_run
from tests.archives import bcdg, place, printed
from tests.office import HOUR, NOON

RELEASE = Path(__file__).parents[2] / "release" / "ca37d1d" / "output" / "runs"
OWN = {
    "pm25": {"unit": "ug m-3"},
    "soil": {"unit": "degF", "parameter": (2, 0, 2), "parameter_unit": "K"},
    "ozone": {"unit": "mol mol-1"},
}


def test_own_elements_pressure_and_rain_reach_every_reader(office):
    for hour in (0, 1):
        values = {"pm25": 12.5 + hour, "soil": 50, "ozone": 4.2e-8, "precip01_in": 0.1}
        office.observe(NOON + hour * HOUR, sea_level_pressure_hpa=990.5, **values)
        office.hourly(NOON + hour * HOUR, own_elements=OWN)
    archive, store = office.folder().parent, office.root / "all.zarr"
    assert open_run(office.folder()).pm25.units == "ug m-3"
    np.testing.assert_allclose(open_archive(archive).pm25[:, 9, 9], [12.5, 13.5], atol=0.01)

    bcdg("export", archive, "-o", store)
    assert xr.load_dataset(store).soil.units == "degF"
    expected = {"pm25": 13.5, "soil_c": 10, "ozone": 4.2e-8, "precip01_mm": 2.54}
    expected["sea_level_pressure_hpa"] = 990.5
    for source in (archive, store):
        row = printed("point", source, *place(20, 20), "--units", "metric").iloc[-1]
        assert dict(row[list(expected)]) == pytest.approx(expected, rel=1e-3)


def test_the_runs_of_a_release_are_read_exported_and_scored(tmp_path, capsys):
    sites = tmp_path / "sites.csv"
    sites.write_text("station,lat,lon,elevation_m\nplain,39.85,-104.66,\nmast,39.85,-104.66,1950\n")
    plain, mast = printed("point", RELEASE / "hourly/office", "--sites", sites).itertuples()
    assert (plain.temp_f, plain.temp_error_f, plain.flight_category) == (4.91, 1.8, "IFR")
    # Its grid file is found beside the output, though the runs name another place.
    assert 2 < plain.temp_f - mast.temp_f < 5

    bcdg("export", RELEASE / "mos/office", "-o", tmp_path / "mos.nc")
    assert list(printed("point", tmp_path / "mos.nc", 39.85, -104.66).temp_f) == [
        42.53,
        46.31,
        39.29,
    ]
    (tmp_path / "seen.csv").write_text("time,lat,lon,temp_f\n2021-01-03T21:00Z,39.85,-104.66,45\n")
    bcdg("score", RELEASE / "mos/office", "--input", tmp_path / "seen.csv")
    assert capsys.readouterr().out.split()[-5:] == ["9", "1", "1.31", "+1.31", "1.31"]
