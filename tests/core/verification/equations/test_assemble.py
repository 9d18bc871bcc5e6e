import numpy as np
import pandas as pd
import pytest

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings import Settings
from bcdg_core.verification.equations.assemble import make_table
from tests.model_files import STANDARD_HEIGHTS_M, write_model

CYCLE = pd.Timestamp("2024-01-15T00:00Z")
KNOTS, EARTH_M = 3600 / 1852, 6_371_200
WIND = {("u", "10m"): 3, ("v", "10m"): -4}


@pytest.fixture
def stations(tmp_path):
    path = tmp_path / "stations.csv"
    path.write_text("station,lat,lon,elevation_m\nHERE,40,-100,700\nAWAY,60,-100,10\n")
    return Settings(stations=[path])


def only_row(tmp_path, stations, fields):
    path = write_model(tmp_path / "gfs.f006", CYCLE, 6, fields)
    warnings = []
    table = make_table([path], stations, warnings.append)
    assert warnings == ["stations off the model's grid: 1, such as AWAY"]
    return table.squeeze(axis=0)


def test_the_table_has_what_the_files_have_and_no_more(tmp_path, stations):
    row = only_row(tmp_path, stations, WIND | {("u", 850): 5, ("temp", 500): 250})

    assert row.to_dict() == {
        "station": "HERE",
        "time": CYCLE + pd.Timedelta(hours=6),
        "cycle": CYCLE,
        "lat": 40,
        "lon": -100,
        "elevation_m": 700,
        "model_u_10m_kt": round(3 * KNOTS, 3),
        "model_v_10m_kt": round(-4 * KNOTS, 3),
        "model_speed_10m_kt": round(5 * KNOTS, 3),
    }


def test_divergence_and_vorticity_are_those_of_the_sphere(tmp_path, stations):
    # The air turns with a sphere that spins once in 2 pi / 1e-5 s, and speeds up northwards.
    spin = {("u", 850): lambda lat, lon: 1e-5 * EARTH_M * np.cos(np.radians(lat)), ("v", 850): 0}
    spread = {("u", 700): lambda lat, lon: 2 * (lon + 100), ("v", 700): 20}

    row = only_row(tmp_path, stations, spin | spread)

    latitude = np.radians(40)
    assert row["model_vorticity_850hpa_e5"] == pytest.approx(2 * np.sin(latitude), abs=0.002)
    assert row["model_divergence_850hpa_e5"] == 0
    per_metre = (np.degrees(2) / np.cos(latitude) - 20 * np.tan(latitude)) / EARTH_M
    assert row["model_divergence_700hpa_e5"] == pytest.approx(1e5 * per_metre, abs=0.002)


def test_stability_and_humidity(tmp_path, stations):
    celsius = {1000: 28, 925: 24, 850: 20, 700: 10, 500: -10}
    humidity = {1000: 90, 925: 80, 850: 50, 700: 100}
    fields = {("temp", level): value + 273.15 for level, value in celsius.items()}
    fields |= {("humidity", level): value for level, value in humidity.items()}
    fields |= {("height", level): value for level, value in STANDARD_HEIGHTS_M.items()}

    row = only_row(tmp_path, stations, fields | {("omega", 700): -0.25})

    # Psychrometric tables give 9.3 C as the dew point of air at 20 C and 50%.
    assert row["model_k_index_c"] == pytest.approx(30 + 9.3 - 0, abs=0.05)
    expected = {
        "model_temp_difference_1000_925hpa_c": 4,
        "model_temp_difference_1000_700hpa_c": 18,
        "model_humidity_1000_850hpa_pct": (90 + 2 * 80 + 50) / 4,
        "model_humidity_850_700hpa_pct": 75,
        "model_thickness_1000_850hpa_m": 1457 - 111,
        "model_omega_700hpa_pa_s": -0.25,
        "model_temp_850hpa_f": 68,
    }
    assert row[list(expected)].to_dict() == pytest.approx(expected)


def test_observations_join_at_the_valid_time_and_3_hours_after_the_cycle(tmp_path):
    hours = np.arange(1, 28)
    times = CYCLE + pd.to_timedelta(hours * 60 - 7, "min")
    reports = {"station": "HERE", "time": times, "lat": 40, "lon": -100, "temp_f": 30 + hours}
    reports |= {"wind_speed_kt": hours, "wind_dir_deg": 10 * hours}
    pd.DataFrame(reports).to_csv(tmp_path / "observed.csv", index=False)
    for lead in (6, 24, 30):
        write_model(tmp_path / f"gfs.f{lead:03d}", CYCLE, lead, WIND)

    table = make_table([tmp_path], Settings(), pytest.fail)

    np.testing.assert_array_equal(table["wind_speed_kt"], [6, 24, np.nan])
    np.testing.assert_array_equal(table["obs_wind_dir_deg"], [30, 30, 30])
    np.testing.assert_array_equal(table["max_temp_f"], [np.nan, 30 + 26, np.nan])  # 19 MST is 02Z


def test_a_table_needs_both_a_model_and_stations(tmp_path, stations):
    with pytest.raises(InputError, match="no model GRIB2 file"):
        make_table(stations.stations, stations, print)
    with pytest.raises(InputError, match="no stations"):
        make_table([write_model(tmp_path / "gfs", CYCLE, 6, WIND)], Settings(), print)
