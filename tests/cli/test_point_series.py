"""`bcdg point` on an archive: sites, areas and days."""

import json

import numpy as np
import pytest
import rasterio
import rasterio.features
import rasterio.warp

from bcdg_core.base.errors import InputError
from tests.archives import (
    COLUMNS,
    GRID,
    HOUR,
    START,
    by_gdal,
    place,
    printed,
    publish,
    publish_hours,
)
from tests.office import NOON

HOURS = [hour for hour in range(50) if hour != 48]


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return publish_hours(tmp_path_factory.mktemp("out"), HOURS)


@pytest.fixture(scope="module")
def grids(archive):
    return np.array([by_gdal(archive, hour) for hour in HOURS])


@pytest.fixture
def write(tmp_path):
    def write(*lines, name="sites.csv"):
        rows = (line if isinstance(line, str) else ",".join(map(str, line)) for line in lines)
        (tmp_path / name).write_text("\n".join(rows) + "\n", encoding="utf-8")
        return tmp_path / name

    return write


def test_sites_get_gdals_values_and_an_empty_row_for_a_gap(archive, grids, write):
    sites = write("station,lat,lon", ["007", *place(3.4, 9.6)], ["=Zürich", *place(20, 30)])
    table = printed("point", archive, "--sites", sites)
    assert list(table) == ["station", "time", "temp_f"]
    assert list(table["station"]) == ["007"] * 50 + ["'=Zürich"] * 50
    assert table["time"][48] == "2024-03-11T07:00Z" and np.isnan(table["temp_f"][48])
    expected = [*grids[:, 10, 3], *grids[:, 30, 20]]
    np.testing.assert_allclose(table["temp_f"].dropna(), expected, atol=0.006)


def test_a_site_has_its_own_surface_and_elevation(archive, grids, write):
    sites = write(
        "Name;Latitude;Longitude;Elevation (ft);Surface",
        "airport;{};{};;".format(*place(35.7, 10)),
        "buoy;{};{};;water".format(*place(35.2, 10)),
        "mast;{};{};3937;".format(*place(20, 12)),
    )
    table = printed("point", archive, "--sites", sites, "--end", "2024-03-09T07:00Z")
    np.testing.assert_allclose(table["temp_f"], [grids[0, 10, 35], 46, 50 + 12], atol=0.15)
    assert printed("point", archive, *place(35.7, 10))["temp_f"][0] == table["temp_f"][0]


def test_elements_still_agree_at_a_sites_elevation(tmp_path, write):
    fields = {"temp": {0: 50}, "dewpoint": {0: 48}, "relative_humidity": {0: 93}}
    archive = publish(tmp_path, "hourly", START, fields)
    sites = write("lat,lon,elevation_m", [*place(9, 9), 2000])
    (row,) = printed("point", archive, "--sites", sites).itertuples()
    assert row.temp_f == row.dewpoint_f == row.wet_bulb_temp_f < 46
    assert row.relative_humidity_pct == 100


def test_a_site_without_values_is_named_and_keeps_its_rows(archive, write, capsys):
    sites = write("station,lat,lon,elevation_m", ["A", *place(3, 3), 5280], "KJFK,,,")
    table = printed("point", archive, "--sites", sites, "--units", "metric")
    assert list(table.groupby("station")["temp_c"].count()) == [49, 0]
    said = capsys.readouterr().err
    assert "KJFK: off the grid" in said and "A: far above or below the terrain" in said


def test_days_are_local_and_say_when_they_are_incomplete(archive, grids, capsys):
    days = printed("point", archive, *place(3, 10), "--daily")  # 101° W is seven hours behind
    assert list(days["date"]) == ["2024-03-09", "2024-03-10", "2024-03-11"]
    assert list(days["hours"]) == [24, 24, 1] and list(days["complete"]) == [True, True, False]
    assert "1 of 3 days are incomplete" in capsys.readouterr().err
    hours, first = grids[:24, 10, 3], days.iloc[0]
    expected = [max(hours), min(hours), sum(hours) / 24, 65 - (max(hours) + min(hours)) / 2, 0]
    names = ["max_temp", "min_temp", "mean_temp", "heating_degree_days", "cooling_degree_days"]
    assert [first[f"{name}_f"] for name in names] == pytest.approx(expected, abs=0.006)
    metric = printed("point", archive, *place(3, 10), "--daily", "--units", "metric")
    assert metric["heating_degree_days_c"][0] == pytest.approx(expected[3] / 1.8, abs=0.006)


def test_a_day_follows_its_zones_clocks(archive, write):
    sites = write("station,lat,lon,time_zone", ["A", *place(3, 3), "UTC"], ["B", *place(3, 3), ""])
    flags = "--time-zone", "America/Denver", "--start", "2024-03-10", "--end", "2024-03-10"
    days = printed("point", archive, "--sites", sites, "--daily", *flags)
    assert days[["station", "date", "hours", "complete"]].to_numpy().tolist() == [
        ["A", "2024-03-10", 24, True],
        ["B", "2024-03-10", 23, True],
    ]


def test_a_days_rain_ends_at_midnight_and_its_wind_has_a_mean_direction(tmp_path):
    for hour, (rain, wind) in enumerate([(1, 350), (0.25, 30), (0.5, 0)]):
        fields = {"precip01": {0: rain}, "wind_dir": {0: wind}}
        archive = publish(tmp_path, "hourly", START + hour * HOUR, fields)
    (day,) = printed("point", archive, *place(3, 3), "--daily").itertuples()
    assert (day.total_precip01_in, day.mean_wind_dir_deg) == (0.75, 10)


def test_forecasts_have_a_row_for_each_cycle_and_lead_and_days_of_their_own(tmp_path):
    cycle = START + 5 * HOUR
    temps = {lead: 50 + lead for lead in range(6, 45, 3)}
    archive = publish(tmp_path, "mos", cycle, {"temp": temps, "max_temp": {12: 68}})
    (row,) = printed("point", archive, *place(3, 3), "--elements", "max_temp").to_numpy()
    assert list(row) == ["2024-03-09T12:00Z", 12, "2024-03-10T00:00Z", pytest.approx(68, abs=0.1)]
    days = printed("point", archive, *place(3, 3), "--daily", "--end", "2024-03-10")
    assert list(days["complete"]) == [False, False]  # the second has no extremes of its own
    assert days["mean_temp_f"][1] == pytest.approx(50 + (21 + 42) / 2, abs=0.1)


def test_a_forecasts_day_has_the_runs_own_extremes_chance_and_amount(tmp_path):
    """The 10th runs from lead 19 to 43, and has the middles of the periods that end at 24 to 42."""
    fields = {
        "temp": {lead: 70 + lead % 9 for lead in range(6, 49, 3)},
        "max_temp": {12: 80, 36: 89.2, 60: 91},
        "min_temp": {24: 61, 48: 63},
        "pop06": {18: 90, 24: 0, 30: 64, 36: 50, 42: 0, 48: 90},
        "qpf06": {18: 1, 24: 0, 30: 0.2, 36: 0.1, 42: 0, 48: 1},
        "qpf12": {24: 1, 36: 0.3, 48: 1, 60: 0.5},
    }
    run = publish(tmp_path, "mos", START + 5 * HOUR, fields) / "2024030912"
    _, day, last = printed("point", run, *place(3, 3), "--daily").itertuples()
    assert (day.date, day.hours, day.complete) == ("2024-03-10", 24, True)
    found = [day.max_temp_f, day.min_temp_f, day.cooling_degree_days_f, day.day_pop_pct]
    assert found == pytest.approx([89.2, 61, 10.1, 64 + 50 * 0.2], abs=0.1)
    assert (day.total_qpf_in, last.total_qpf_in, last.complete) == (0.3, 0.5, False)
    alone = printed("point", run, *place(3, 3), "--daily", "--elements", "temp")
    assert alone["max_temp_f"][1] == day.max_temp_f


def test_a_sites_minimum_is_no_warmer_than_its_night(tmp_path, write):
    """The minimum has an inversion, and the hours of its night have none."""
    height = GRID.terrain / 100 - 10
    fields = {"temp": {21: 60 - height, 33: 40}, "min_temp": {24: 57 + height}}
    run = publish(tmp_path, "mos", START + 5 * HOUR, fields) / "2024030912"
    sites = write("lat,lon,elevation_m", [*place(9, 9), 1280])
    table = printed("point", run, "--sites", sites)
    assert table["min_temp_f"][1] == table["temp_f"][0] < 58
    alone = printed("point", run, "--sites", sites, "--elements", "min_temp")
    assert alone["min_temp_f"].item() == table["temp_f"][0]


def test_a_recorded_station_gets_its_usual_departure_in_forecasts_and_by_its_id(office, write):
    """At dawn, a farm without guidance is always 6 °F colder than the airports."""
    is_farm = office.stations.index == 7
    office.stations["network"] = np.where(is_farm, "mesonet", "metar")
    noise = np.random.default_rng(0).normal(0, 0.5, (100, 40)).round(1)
    for hours in sorted({24 * day + near for day in range(5) for near in (0, 1, 2)}, reverse=True):
        office.observe(NOON - hours * HOUR, temp_f=40 - 6 * is_farm + noise[hours])
        office.hourly(NOON - hours * HOUR, elements="temp")
    farm = office.stations.loc[7, ["lat", "lon"]]
    office.stations = office.stations[~is_farm]
    office.forecast(hours=(23,), temp_f=50)
    office.mos(elements="temp")

    sites = write("station,lat,lon", ["S0007", *farm], ["gate", *farm])
    own, gate = printed("point", office.folder("mos").parent, "--sites", sites)["temp_f"]
    assert own == pytest.approx(44, abs=1.7) and own < gate - 0.5
    assert printed("point", office.folder(), "--sites", sites)["temp_f"].nunique() == 1


def test_areas_in_another_format_are_told_how_to_convert(archive, tmp_path):
    (tmp_path / "counties.shp").write_bytes(b"\0\0\x27\x0a" + bytes(96))
    with pytest.raises(InputError, match=r"counties.shp: is part of a shapefile.*ogr2ogr"):
        printed("point", archive, "--areas", tmp_path / "counties.shp")


def polygon(*corners):
    return [place(*corner)[::-1] for corner in (*corners, corners[0])]


def feature(name, *rings, kind="Polygon"):
    geometry = {"type": kind, "coordinates": rings}
    return {"type": "Feature", "properties": {"STATE": "KS", "NAME": name}, "geometry": geometry}


def test_areas_agree_with_gdals_zones(archive, grids, write, capsys):
    outer = polygon((2.3, 2.4), (25.6, 4.3), (20.4, 33.2), (4.6, 20.3))
    county = feature("Ford", outer, polygon((8.5, 8.5), (12.5, 8.5), (12.5, 12.5), (8.5, 12.5)))
    farm = feature("Farm", polygon((30.1, 7.1), (30.3, 7.1), (30.3, 7.3)))
    edge = feature("Edge", polygon((37.5, 5.5), (60, 5.5), (60, 9.5), (37.5, 9.5)))
    well = feature("Well", *place(5, 5)[::-1], kind="Point")
    areas = {"type": "FeatureCollection", "features": [county, well, farm, edge]}
    table = printed("point", archive, "--areas", write(json.dumps(areas), name="areas.geojson"))
    assert list(table) == ["area", "time", "temp_f", "temp_min_f", "temp_max_f"]

    with rasterio.open(archive / "2024030907" / "ds.temp.bin") as source:
        shape = rasterio.warp.transform_geom(
            "+proj=longlat +R=6371200", source.crs, county["geometry"]
        )
        inside = rasterio.features.geometry_mask(
            [shape], source.shape, source.transform, invert=True
        )
    values = grids[:, inside[::-1]]
    by_area = table.dropna().drop(columns="time").set_index("area")
    expected = np.transpose([values.mean(1), values.min(1), values.max(1)])
    np.testing.assert_allclose(by_area.loc["Ford"], expected, atol=0.006)
    np.testing.assert_allclose(by_area.loc["Farm"]["temp_f"], grids[:, 7, 30], atol=0.006)
    said = capsys.readouterr().err
    assert "Well: left out" in said and "Edge: only a part has values" in said


def test_an_area_has_a_mean_direction_a_commonest_category_and_days(tmp_path, write):
    fields = {"wind_dir": np.where(COLUMNS % 2, 340, 40), "visibility": 10}
    archive = publish_hours(tmp_path, [0], ceiling=np.where(COLUMNS < 2, 200, 9000), **fields)
    square = feature("A", polygon((-0.4, -0.4), (9.5, -0.4), (9.5, 3.5), (-0.4, 3.5)))
    areas = write(json.dumps(square["geometry"]), name="areas.geojson")
    (row,) = printed("point", archive, "--areas", areas).itertuples()
    assert (row.wind_dir_deg, row.flight_category, row.flight_category_min) == (10, "VFR", "LIFR")
    (day,) = printed("point", archive, "--areas", areas, "--daily").itertuples()
    assert (day.area, day.max_temp_f) == ("area 1", row.temp_f)


@pytest.mark.parametrize(
    ("flag", "lines", "message"),
    [
        ("--sites", ["station,lat,lon", "A,-101,39.5"], "line 2: -101, 39.5 is not a latitude"),
        ("--sites", ["station,lat,lon", "A,39.5,-101", "B,north,-101"], "line 3: lat 'north'"),
        ("--sites", ["station,y,x", "A,39.5,-101"], "A needs a lat and a lon; not recognised: y"),
        ("--sites", ["station,lat,lon", "A,39.5,101"], "off the grid .south and west are negative"),
        ("--sites", ["lat,lon,elevation", "39.5,-101,900"], "'elevation' has no unit"),
        ("--sites", ["lat,lon,surface", "39.5,-101,roof"], "land or water, not 'roof'"),
        ("--sites", ["lat,lon,time_zone", "39.5,-101,Kansas"], "'Kansas' is no time zone"),
        ("--areas", ["station,lat,lon"], "JSON"),
        ("--areas", ['{"type": "Point", "coordinates": [-101, 39.5]}'], "holds no polygon"),
        ("--areas", ['{"type": "Polygon", "coordinates": [[1, 2]]}'], "is not GeoJSON's"),
        ("--areas", [json.dumps(feature("A", [[0, 0], [9e5, 0], [0, 9e5]]))], "not in degrees"),
        ("--areas", [json.dumps(feature("A", [[0, 0], [1, 0], [0, 1]]))], "A is off the grid"),
    ],
)
def test_a_mistake_in_the_places_is_named(archive, write, flag, lines, message):
    with pytest.raises(InputError, match=message):
        printed("point", archive, flag, write(*lines))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "say where"),
        ([39.5, -101, "--sites", "sites.csv"], "say where"),
        ([39.5, -101, "--time-zone", "UTC"], "is for --daily"),
        ([39.5, -101, "--daily", "--time-zone", "Mars"], "is no time zone"),
        ([39.5, -101, "--grid", "conus"], "is not on the grid conus"),
    ],
)
def test_a_mistake_in_the_flags_is_named(archive, words, message):
    with pytest.raises(InputError, match=message):
        printed("point", archive, *words)
