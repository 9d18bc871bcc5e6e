"""Calibration within one hour."""

import numpy as np
import pandas as pd
import pytest

import bcdg_core
from bcdg_core.analysis import analysis_settings
from bcdg_core.analysis.stations import locate
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings import Settings
from bcdg_core.chain import Chain
from bcdg_core.quality.departures import compare
from bcdg_core.quality.identity import reference_stations
from bcdg_core.verification import Design, score_table, withheld_test
from tests.grids import make_grid
from tests.networks import AIRPORTS, PLAIN, checked, network, observed, temperature, together, wind

REFERENCE = observed(AIRPORTS)


def analysed(*tables, element="temp", **options):
    return bcdg_core.analyze(together(REFERENCE, *tables), element, grid=PLAIN, **options)


def moved_by(*tables, element="temp", **options):
    with_them = analysed(*tables, element=element, **options)
    return (with_them.field - analysed(element=element, **options).field).to_numpy()


def in_celsius(table):
    return table.assign(temp_f=(table["temp_f"] - 32) / 1.8)


def test_a_departure_is_taken_without_the_station_and_without_gross_errors():
    values = np.full(len(AIRPORTS), 40.0)
    values[7] = 100
    stations = locate(AIRPORTS.assign(temp_f=values), ELEMENTS["temp"], PLAIN, 12)
    found = compare(stations, np.ones(80, bool), PLAIN, analysis_settings(ELEMENTS["temp"]))
    assert found.departure[7] == pytest.approx(60, abs=0.1)
    assert np.abs(np.delete(found.departure, 7)).max() < 0.2


@pytest.mark.parametrize("labels", [{"provider": "WARM"}, {}, {"network": "table"}])
def test_a_warm_network_does_not_outvote_the_airports(labels):
    warm = observed(network(1500, "M", **labels)).eval("temp_f = temp_f + 4")
    assert abs(moved_by(warm).mean()) < 0.3
    (record,) = checked(together(REFERENCE, warm))[1]
    assert record.offset == pytest.approx(-4, abs=0.2)
    assert (record.provider, record.stations) == (
        labels.get("provider", ""),
        pytest.approx(1500, abs=10),
    )


def test_the_published_method_takes_networks_as_they_are_unless_asked():
    warm = observed(network(1500, "M")).eval("temp_f = temp_f + 4")
    assert moved_by(warm, preset="paper").mean() > 2.5
    assert abs(moved_by(warm, preset="paper", settings={"calibrate": True}).mean()) < 0.3


def test_providers_and_regions_each_have_their_own_offset():
    cold = observed(network(400, "C", provider="COLD")).eval("temp_f = temp_f - 3")
    split = observed(network(800, "S", provider="SPLIT"))
    split["temp_f"] += np.where(split["lon"] < -98, 4, 0)
    points = checked(together(REFERENCE, cold, split))[0]
    added = points.groupby(["provider", pd.cut(points["lon"], [-180, -100, -96, 0], labels=False)])
    added = added["adjustment"].mean()
    np.testing.assert_allclose(added["COLD"], 3, atol=0.3)
    np.testing.assert_allclose(added["SPLIT"][[0, 2]], [-4, 0], atol=1)


def test_sheltered_anemometers_are_scaled_with_their_gusts_and_components():
    sheltered = observed(network(600, "M")).eval("wind_speed_kt = wind_speed_kt / 3")
    assert abs(moved_by(sheltered, element="wind_speed").mean()) < 0.3
    reports = together(REFERENCE, sheltered).eval("wind_u_kt = -wind_speed_kt")
    reports = reports.eval("wind_gust_kt = 1.5 * wind_speed_kt")
    (speed, (record,)), (gust, _), (east, _) = (
        checked(reports, name) for name in ("wind_speed", "wind_gust", "wind_u")
    )
    assert record.factor == pytest.approx(3, abs=0.15)
    np.testing.assert_allclose(east["value"], -speed["value"])
    assert (gust["value"] / wind(gust)).mean() == pytest.approx(1.5, abs=0.07)


def test_a_well_exposed_station_of_a_sheltered_network_makes_no_storm():
    sheltered = observed(network(600, "M"))
    sheltered["wind_speed_kt"] *= np.where(sheltered.index == 0, 1.2, 0.2)
    station = checked(together(REFERENCE, sheltered), "wind_speed")[0].loc["M0000"]
    assert station["value"] < wind(station) + 11


def test_weight_follows_scatter_and_a_crowd_shares_one_vote():
    airport = np.ravel(PLAIN.geometry.position(*AIRPORTS.loc[0, ["lat", "lon"]]))
    crowd = network(300, "C", provider="CROWD", within=(airport - 0.5, airport + 0.5))
    good, noisy = (network(100, name[0], provider=name) for name in ("GOOD", "NOISY"))
    mesonet = together(observed(crowd), observed(good), observed(noisy, noise=4))
    points = checked(together(REFERENCE.assign(weight=1), mesonet.assign(weight=0.21)))[0]
    weight = points[points["used"]].groupby("provider")["weight"]
    assert weight.mean()["NOISY"] < weight.mean()["GOOD"] / 5
    assert weight.sum()["CROWD"] < 2


def test_what_only_a_network_sees_reaches_the_grid():
    mesonet = observed(network(1500, "M"))
    column, row = PLAIN.geometry.position(mesonet["lat"], mesonet["lon"])
    airports = PLAIN.geometry.position(AIRPORTS["lat"], AIRPORTS["lon"])
    y, x = np.mgrid[10:40, 10:50].reshape(2, -1)
    remote = np.hypot(x[:, None] - airports[0], y[:, None] - airports[1]).min(axis=1).argmax()
    mesonet["temp_f"] -= 8 * (np.hypot(column - x[remote], row - y[remote]) < 4)
    assert moved_by(mesonet)[y[remote], x[remote]] < -4


def test_mountain_sites_keep_their_inversion():
    rows, columns = np.indices((50, 60))
    ridges = np.where(columns > 30, 900 * (np.sin(rows * 1.3) * np.sin(columns * 1.1) > 0.3), 0)
    grid = make_grid(terrain=ridges, spacing_m=10_000.0)
    valleys = observed(network(120, "A", grid=grid, network="metar").query("elevation_m == 0"))
    sites = observed(network(600, "M", grid=grid))
    sites["temp_f"] += 5 * (sites["elevation_m"] > 0)  # where a lapse rate would give -10
    points = checked(together(valleys, sites), grid=grid)[0]
    assert points["adjustment"].abs().max() < 1.5


@pytest.mark.parametrize("labels", [{"provider": "METRIC"}, {}])
def test_celsius_labelled_fahrenheit_is_set_aside_even_among_good_stations(labels):
    bad = in_celsius(observed(network(200, "C", within=((20, 20), (30, 30)), **labels)))
    result = analysed(bad, observed(network(500, "M")))
    reasons = result.stations.groupby(result.stations["station"].str[0])["reason"]
    shares = reasons.agg(lambda texts: texts.str.contains("Celsius").mean())
    assert shares.tolist() == pytest.approx([0, 1, 0], abs=0.03)  # a few are taken for twins
    assert any("set aside: it reads as Celsius" in note for note in result.notes)
    assert np.abs(moved_by(bad)).max() < 0.01


@pytest.mark.parametrize(
    ("change", "element"),
    [
        ("temp_f = temp_f + 30", "temp"),
        ("temp_f = 50 + 40 * sin(1e4 * lat)", "temp"),
        ("wind_speed_kt = 0 * lat", "wind_speed"),
    ],
)
def test_a_plainly_broken_provider_is_set_aside_unless_trusted(change, element):
    broken = observed(network(100, "M", provider="BAD")).eval(change)
    reports = together(REFERENCE, broken.assign(trusted=broken.index == 0))
    stations, (record,) = checked(reports, element)
    assert "provider BAD: 99 of 99 set aside" in str(record)
    assert stations["used"][80:].tolist() == [True] + [False] * 99


def test_stations_with_no_reference_are_their_own():
    reports = together(observed(network(200, "M")), observed(network(50, "W", provider="W")))
    stations, networks = checked(reports.eval("temp_f = temp_f + 4 * (provider == 'W')"))
    assert not networks
    assert stations["reference"].all() and not stations["adjustment"].any()


@pytest.mark.parametrize(
    ("labels", "prepare"),
    [
        ({"trusted": True}, {}),
        ({"network": "SYNOP"}, {}),
        ({"network": "farms"}, {"reference": ["Farms"]}),
        ({"provider": "farms"}, {"reference": ["farms"]}),
    ],
)
def test_trusted_and_reference_stations_are_never_adjusted(labels, prepare):
    cold = observed(network(100, "F", **labels)).eval("temp_f = temp_f - 3")
    warm = observed(network(100, "M", provider="WARM")).eval("temp_f = temp_f + 4")
    adjustment = checked(together(REFERENCE, cold, warm), **prepare)[0]["adjustment"]
    assert not adjustment[:180].any()
    assert (adjustment[180:] < -3).all()


def test_one_sensor_under_two_ids_counts_once_and_does_not_support_itself():
    reference = REFERENCE.copy()
    reference.loc[5, "temp_f"] += 30
    copy = reference[5:6].assign(station="0COPY", network="mesonet").eval("lat = lat + 0.01")
    result = bcdg_core.analyze(together(reference, copy), "temp", grid=PLAIN).stations
    assert result["reason"].iloc[-1] == "the same sensor as A0005"
    assert abs(result["analysis"][5] - temperature(reference)[5]) < 2


def test_close_stations_that_differ_are_two():
    neighbour = REFERENCE[5:6].assign(station="NEXT").eval("temp_f = temp_f + 1")
    assert checked(together(REFERENCE, neighbour))[0]["used"].all()


def test_airports_are_the_reference_by_label_or_by_id_and_place():
    rows = [
        ("KDEN", 39.85, -104.66, "table", True),
        ("KDEN", 45.00, -100.00, "table", False),
        ("SHED", 39.85, -104.66, "table", False),
        ("KDEN", 39.85, -104.66, "mesonet", False),
        ("46001", 56.3, -148.0, "marine", True),
        ("SN18700", 59.9, 10.7, "metar", True),
    ]
    table = pd.DataFrame(rows, columns=["station", "lat", "lon", "network", "expected"])
    assert reference_stations(table, Settings().prepare).tolist() == table["expected"].tolist()


def test_the_order_of_the_rows_is_no_matter():
    reports = together(REFERENCE, observed(network(300, "M"), noise=2))
    shuffled, straight = (checked(each)[0].sort_index() for each in (reports[::-1], reports))
    pd.testing.assert_frame_equal(shuffled, straight, check_exact=True)


def test_verification_calibrates_and_scores_each_network_as_it_reported():
    warm = observed(network(400, "M")).eval("temp_f = temp_f + 4")
    chain = Chain.of(ELEMENTS["temp"], PLAIN, Settings())
    scores = score_table(withheld_test(together(REFERENCE, warm), chain, Design(folds=3)))
    assert scores["network metar"]["withheld"]["bias"] == pytest.approx(0, abs=0.3)
    assert scores["network mesonet"]["withheld"]["bias"] == pytest.approx(-4, abs=0.3)
    assert scores["network mesonet"]["used"]["bias"] == pytest.approx(-4, abs=0.3)


def test_airports_too_far_apart_to_judge_each_other_still_take_a_mesonet():
    far_apart = pd.DataFrame({"lat": [39.0, 45.0, 33.0], "lon": [-105.0, -95.0, -88.0]})
    airports = far_apart.assign(station=["KAAA", "KBBB", "KCCC"], network="metar")
    near = {"lat": np.linspace(39.05, 39.4, 12), "lon": np.linspace(-105.3, -104.7, 12)}
    mesonet = pd.DataFrame(near).assign(station=[f"M{n}" for n in range(12)], network="mesonet")
    reports = pd.concat([airports, mesonet], ignore_index=True).assign(temp_f=40.0)

    result = bcdg_core.analyze(reports, "temp", grid="conus5km", elevation=False)
    assert result.stations["analysis"].to_numpy() == pytest.approx(40, abs=1)
