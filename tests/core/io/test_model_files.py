"""Models as users have them: other formats, other ways to count rain, and names that mislead.

The files in models/ have invented values. The grids are flat and at sea level.
"""

from dataclasses import replace
from pathlib import Path

import eccodes
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

import bcdg_core
from bcdg_core.analysis.background import Background, NoBackground
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings.running import OutputSettings
from bcdg_core.base.times import HOUR, utc
from bcdg_core.grids.regions import Rectangle, geometry_for
from bcdg_core.io.grib.reading import list_records
from bcdg_core.io.grib.writing import write_grib
from bcdg_core.io.model.cycles import is_gridded_from_stations
from bcdg_core.io.netcdf import write_netcdf
from bcdg_core.io.readers import read_files
from tests.grids import make_grid, reports_at
from tests.model_files import LAMBERT, REGION, joined, message, write_model

FILES = Path(__file__).parent / "models"
NOON = utc("2024-01-15T12:00Z")
KNOTS = 3600 / 1852


def grid_at(lat, lon, height=0.0):
    geometry = geometry_for(Rectangle(lat, lon, 100, 100), 10)
    return replace(make_grid(np.full(geometry.shape, height)), geometry=geometry)


GRID = grid_at(40, -100)
LAT, LON = GRID.geometry.places()


def values(sources, name="temp", time=NOON, grid=GRID):
    return Background(sources).guess(ELEMENTS[name], utc(time), grid).field.on_grid


def celsius(*how):
    return (values(*how) - 32) / 1.8


def on_degrees(name, series, times=(NOON,), step=0.25, **attrs):
    """A value for each time, everywhere or as a map of 21 x 21 points."""
    axes = {
        "valid_time": pd.DatetimeIndex(times).tz_localize(None),
        "latitude": 40 - step * np.arange(-10, 11),
        "longitude": 260 + step * np.arange(-10, 11),
    }
    maps = [np.broadcast_to(each, (21, 21)) for each in series]
    return xr.Dataset({name: (list(axes), np.array(maps, float), attrs)}, axes)


@pytest.mark.parametrize(
    ("file", "time", "centre", "middle", "northwards"),
    [
        ("era5.grib", "2024-03-10T12", (48, 16), 12, -2),
        ("nordic.nc", "2024-10-03T09", (61, 11), 5, -3),
    ],
)
def test_edition_1_and_netcdf_on_a_projection(file, time, centre, middle, northwards):
    grid = grid_at(*centre)
    expected = middle + northwards * (grid.geometry.places()[0] - centre[0])
    assert read_files([FILES / file]).model_files == [FILES / file]
    np.testing.assert_allclose(celsius([FILES / file], "temp", time, grid), expected, atol=0.02)


def edition_1(name, value, steps="0", cycle=NOON, step=0.25, **keys):
    handle = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib1")
    keys = {
        "Ni": 21,
        "Nj": 21,
        "dataDate": int(f"{cycle:%Y%m%d}"),
        "dataTime": cycle.hour * 100,
    } | keys
    for axis, angle, middle, sign in ("j", "latitude", 40, 1), ("i", "longitude", 260, -1):
        keys[f"{angle}OfFirstGridPointInDegrees"] = middle + 10.0 * step * sign
        keys[f"{angle}OfLastGridPointInDegrees"] = middle - 10.0 * step * sign
        keys[f"{axis}DirectionIncrementInDegrees"] = step
    keys |= {
        "shortName": name,
        "stepType": "accum" if "-" in steps else "instant",
        "stepRange": steps,
    }
    for key, setting in keys.items():
        eccodes.codes_set(handle, key, setting)
    eccodes.codes_set_values(handle, np.full(21 * 21, value))
    content = eccodes.codes_get_message(handle)
    eccodes.codes_release(handle)
    return content


def test_edition_1_has_ecmwfs_units_and_its_terrain_only_at_the_ground(tmp_path):
    fields = {"z": 9806.65, "2t": 273.15, "tcc": 0.4, "10u": 3.0, "10v": -4.0}
    aloft = edition_1("z", 55_000.0, typeOfLevel="isobaricInhPa", level=500)
    (path := tmp_path / "era5").write_bytes(
        b"".join(map(edition_1, fields, fields.values())) + aloft
    )
    for name, expected in {"temp": 32 + 11.7, "sky_cover": 40, "wind_v": -4 * KNOTS}.items():
        np.testing.assert_allclose(values([path], name), expected, atol=0.01)


def projected(crs, step, shape=(31, 41)):
    """The x, y, latitude and longitude of points around the grid."""
    forward = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    x, y = (
        middle + step * (np.arange(size) - size // 2)
        for middle, size in zip(forward.transform(-100, 40), shape[::-1], strict=True)
    )
    lon, lat = forward.transform(*np.meshgrid(x, y), direction="INVERSE")
    return x, y, lat, lon


def along_y(lat, lon):
    """The eastward and northward parts of 10 m/s up the middle column of such points."""
    bearing = pyproj.Geod(a=6371e3, b=6371e3).inv(
        lon[15, 20], lat[15, 20], lon[16, 20], lat[16, 20]
    )[0]
    return 10 * KNOTS * np.sin(np.radians(bearing)), 10 * KNOTS * np.cos(np.radians(bearing))


@pytest.mark.parametrize(
    ("crs", "step", "units", "scale"),
    [
        ("+proj=lcc +lat_0=63 +lat_1=63 +lon_0=-60 +R=6371000", 1e4, "m", 1),
        ("+proj=stere +lat_0=90 +lat_ts=60 +lon_0=-130 +ellps=WGS84", 1e4, "km", 1000),
        ("+proj=laea +lat_0=55 +lon_0=-97 +ellps=GRS80", 1e4, "m", 1),
        (
            "+proj=ob_tran +o_proj=longlat +o_lat_p=30 +o_lon_p=0 +lon_0=-140 +R=6371229",
            0.1,
            "degrees",
            1,
        ),
    ],
)
def test_cf_names_on_any_projection_with_winds_along_it(crs, step, units, scale, tmp_path):
    x, y, lat, lon = projected(crs, step)

    def at(height, name, unit, value):
        labels = {"standard_name": name, "units": unit}
        return (
            ("time", f"height{height}", "y", "x"),
            np.broadcast_to(value, (1, 1, *lat.shape)),
            labels,
        )

    variables = {
        "skin": at(0, "air_temperature", "K", 250.0),
        "t_max": at(2, "air_temperature", "K", 310.0),
        "air_temperature_2m": at(2, "air_temperature", "K", 313.15 - lat),
        "x_wind_10m": at(10, "x_wind", "m/s", 0.0),
        "y_wind_10m": at(10, "y_wind", "m/s", 10.0),
        "projection": ((), 0, pyproj.CRS(crs).to_cf()),
    }
    axes = {name: (name, each / scale, {"units": units}) for name, each in (("x", x), ("y", y))}
    axes |= {f"height{n}": [n] for n in (0, 2, 10)} | {
        "time": [np.datetime64("2024-01-15T12", "s")]
    }
    xr.Dataset(variables, axes).to_netcdf(path := tmp_path / "model.nc")

    assert read_files([path]).model_files == [path]
    np.testing.assert_allclose(celsius([path]), 40 - LAT, atol=0.01)
    wind = [values([path], name)[5, 5] for name in ("wind_u", "wind_v")]
    np.testing.assert_allclose(wind, along_y(lat, lon), atol=0.1)


@pytest.mark.parametrize(
    ("number", "crs"),
    [(1, "lcc +lat_1=30 +lat_2=60"), (2, "stere +lat_0=90 +lat_ts=30"), (3, "merc +lat_ts=30")],
)
def test_wrfs_output(number, crs, tmp_path):
    *_, lat, lon = projected(f"+proj={crs} +lon_0=-80 +R=6370000", 9000)
    dims = "Time", "south_north", "west_east"
    fields = {"XLAT": ("degree_north", lat), "XLONG": ("degree_east", lon), "HGT": ("m", 0)}
    fields |= {"T2": ("K", 313.15 - lat), "Q2": ("kg kg-1", 0.0038), "PSFC": ("Pa", 1e5)}
    fields |= {"U10": ("m s-1", 0), "V10": ("m s-1", 10)}
    fields |= {"RAINNC": ("mm", [[[3]], [[23.4]]]), "RAINC": ("mm", [[[1]], [[6]]])}
    variables = {
        name: (dims, np.broadcast_to(np.float32(value), (2, *lat.shape)), {"units": unit})
        for name, (unit, value) in fields.items()
    }
    variables["Times"] = "Time", np.array([b"2024-01-15_06:00:00", b"2024-01-15_12:00:00"])
    variables["T"] = ("Time", "bottom_top", *dims[1:]), np.zeros((2, 3, *lat.shape)), {"units": "K"}
    about = {"MAP_PROJ": number, "TRUELAT1": 30.0, "TRUELAT2": 60.0, "STAND_LON": -80.0}
    about["SIMULATION_START_DATE"] = "2024-01-15_00:00:00"
    path = tmp_path / "wrfout_d01"
    xr.Dataset(variables, attrs=about).to_netcdf(path, format="NETCDF3_64BIT")

    assert read_files([path]).model_files == [path]
    np.testing.assert_allclose(celsius([path]), 40 - LAT, atol=0.01)
    np.testing.assert_allclose(celsius([path], "dewpoint"), 0, atol=0.2)  # 3.8 g/kg, from a table
    np.testing.assert_allclose(values([path], "qpf06"), 1, atol=1e-3)
    wind = [values([path], name)[5, 5] for name in ("wind_u", "wind_v")]
    np.testing.assert_allclose(wind, along_y(lat, lon), atol=0.1)


def test_cfgribs_dataset_gives_what_its_file_gives(tmp_path):
    fields = {("u", "10m"): lambda lat, lon: lat / 4, ("v", "10m"): 10.0}
    path = write_model(tmp_path / "nam", NOON, 0, fields, LAMBERT)
    dataset = xr.load_dataset(path, engine="cfgrib", indexpath="")
    np.testing.assert_allclose(values([dataset], "wind_u"), values([path], "wind_u"), atol=1e-3)


def test_rotated_grib_lies_where_eccodes_says(tmp_path):
    pole = {"latitudeOfSouthernPoleInDegrees": -50.0, "longitudeOfSouthernPoleInDegrees": 255.0}
    corners = {
        "latitudeOfFirst": 5.0,
        "latitudeOfLast": -5.0,
        "longitudeOfFirst": 358.0,
        "longitudeOfLast": 10.0,
    }
    keys = {"gridDefinitionTemplateNumber": 1, "Ni": 25, "Nj": 21} | pole
    keys |= {f"{name}GridPointInDegrees": angle for name, angle in corners.items()}
    keys |= {f"{axis}DirectionIncrementInDegrees": 0.5 for axis in "ij"}
    fields = {("temp", "2m"): lambda lat, lon: 413.15 - lat + lon}
    path = write_model(tmp_path / "rotated", NOON, 0, fields, keys)
    np.testing.assert_allclose(celsius([path]), 140 - LAT + LON, atol=0.01)


def test_a_projection_that_is_not_stated_is_named():
    *_, lat, lon = projected("+proj=lcc +lat_1=60 +lon_0=-80", 9000)
    layers = {"t2m": lat * 0 + 280, "lat": lat, "lon": lon}
    dataset = xr.Dataset({name: (("y", "x"), each) for name, each in layers.items()})
    assert "a projection that it does not state" in Background([dataset]).problems[0]


def test_the_second_field_of_a_message_may_use_the_firsts_bitmap(tmp_path):
    u, v = (
        message(
            NOON,
            0,
            name,
            "10m",
            lambda lat, _, speed=speed: np.where(lat > 40, np.nan, lat + speed),
        )
        for name, speed in (("u", 0), ("v", 100))
    )
    handle = eccodes.codes_new_from_message(v)
    start, end = (eccodes.codes_get(handle, f"offsetSection{n}") for n in (6, 7))
    eccodes.codes_release(handle)
    (tmp_path / "both").write_bytes(joined(u, v[:start] + b"\0\0\0\6\6\xfe" + v[end:]))
    first, second = (each.values() for each in list_records(tmp_path / "both"))
    assert np.isnan(first[-1]).all() and first[0, 0] == REGION["south"]
    np.testing.assert_allclose(second, first + 100, atol=1e-4)


@pytest.mark.parametrize(
    ("file", "centre", "mm"),
    [
        ("era5.nc", (46.5, 3), 8),
        ("era5_land.nc", (46.5, 3), 8),
        ("era5_cfgrib.nc", (51, 10), 11),
        ("ifs_cfgrib.nc", (51, 10), 11),
    ],
)
def test_ecmwfs_precipitation_by_the_hour_from_midnight_and_from_the_cycle(file, centre, mm):
    found = values([FILES / file], "qpf06", "2024-05-01T18", grid_at(*centre))
    np.testing.assert_allclose(found * 25.4, mm, atol=0.01)


CYCLE = NOON - 6 * HOUR
ENDS = [CYCLE + n * HOUR for n in range(1, 37)]
RAIN_MM = np.random.default_rng(0).choice([0, 0, 0.5, 1, 4], len(ENDS))
RESTARTS = {
    "by the hour": lambda time: True,
    "in buckets of 3": lambda time: time.hour % 3 == 0,
    "in buckets of 6": lambda time: time.hour % 6 == 0,
    "from midnight": lambda time: time.hour == 0,
    "from the cycle": lambda time: False,
}


def totals(restarts):
    counted = [0]
    for end, mm in zip(ENDS, RAIN_MM, strict=True):
        counted.append(mm + (0 if restarts(end - HOUR) else counted[-1]))
    return np.array(counted[1:])


def assert_every_period_is_right(sources):
    for last in range(12, len(ENDS) + 1, 2):
        found = values(sources, "qpf06", ENDS[last - 1]) * 25.4
        np.testing.assert_allclose(found, RAIN_MM[last - 6 : last].sum(), atol=0.01)


@pytest.mark.parametrize("restarts", RESTARTS.values(), ids=RESTARTS)
@pytest.mark.parametrize("cycle", [{}, {"forecast_reference_time": CYCLE.replace(tzinfo=None)}])
@pytest.mark.parametrize(("units", "mm"), [("m", 1000), ("kg m-2", 1)])
def test_the_values_show_how_precipitation_counts(restarts, cycle, units, mm):
    dataset = on_degrees("tp", totals(restarts) / mm, ENDS, units=units).assign_coords(cycle)
    assert_every_period_is_right([dataset])


def test_so_they_do_across_files_of_one_step_each():
    dataset = on_degrees("tp", totals(RESTARTS["in buckets of 6"]), ENDS, units="mm")
    assert_every_period_is_right([dataset.isel(valid_time=[n]) for n in range(len(ENDS))])


def test_steps_that_are_read_together_keep_their_times_and_leave_the_file_free(tmp_path):
    times, path = [NOON + n * HOUR for n in range(2500)], tmp_path / "long.nc"
    for first in (250, 260):
        on_degrees("t2m", first + np.arange(2500) / 100, times).to_netcdf(path)
        for n in (0, 2377, 2378, 2499):  # a million values end between the middle two
            found = celsius([path], "temp", times[n])
            np.testing.assert_allclose(found, first + n / 100 - 273.15, atol=2e-3)


def test_time_bounds_are_believed():
    bounds = np.array([["2024-01-15T06", "2024-01-15T12"]], "datetime64[s]")
    dataset = on_degrees("tp", [25.4], [NOON - 3 * HOUR], units="mm")
    dataset["valid_time"].attrs["bounds"] = "bounds"
    np.testing.assert_allclose(
        values([dataset.assign(bounds=(("valid_time", "n"), bounds))], "qpf06"), 1
    )


def test_an_hours_amount_every_sixth_hour_spans_no_period():
    dataset = on_degrees("tp", [0.002, 0.001, 0.003], ENDS[5:18:6], units="m")
    with pytest.raises(NoBackground, match="does not span the 6 hours"):
        values([dataset], "qpf06", ENDS[11])


@pytest.mark.parametrize(("step", "way"), [(0.25, "by the hour"), (0.1, "from midnight")])
def test_edition_1_labels_both_of_era5s_ways_as_the_last_hour(step, way, tmp_path):
    path = tmp_path / "era5.grib"
    with path.open("wb") as file:
        for end, mm in zip(ENDS, totals(RESTARTS[way]), strict=True):
            hour = end.hour or 24
            file.write(edition_1("tp", mm / 1000, f"{hour - 1}-{hour}", end - hour * HOUR, step))
    assert_every_period_is_right([path])


def test_the_height_of_500_hpa_is_no_terrain():
    how = "temp", "2024-05-01T12", grid_at(46.5, 3)
    surface, aloft = FILES / "single_levels.nc", FILES / "z500.nc"
    np.testing.assert_array_equal(values([surface, aloft], *how), values([surface], *how))


@pytest.mark.parametrize(
    "aloft",
    [
        lambda z: z.assign_coords(level=850),
        lambda z: z.expand_dims(plev=[85000]),
        lambda z: z.assign(z=z.z.assign_attrs(GRIB_typeOfLevel="isobaricInhPa")),
    ],
)
def test_nor_is_a_height_on_a_level_that_is_labelled_otherwise(aloft):
    z = on_degrees("z", [14_000], units="m**2 s**-2")
    np.testing.assert_allclose(celsius([on_degrees("t2m", [273.15]), aloft(z)]), 0, atol=1e-3)


def test_a_wind_at_hub_height_is_no_wind_at_10_m():
    hub = on_degrees("wind_speed", [12], units="m/s").assign_coords(height=100)
    assert not Background([hub]).holds(ELEMENTS["wind_speed"])


@pytest.mark.parametrize(
    ("maker", "feet"),
    [
        ({"generatingProcessIdentifier": 134}, 1000),
        ({"centre": 78}, 1000),
        ({"generatingProcessIdentifier": 104}, 4281),
    ],
    ids=["RRFS", "COSMO", "the Blend"],
)
def test_ceil_counts_from_the_sea_in_some_models(maker, feet, tmp_path):
    path = tmp_path / "model"
    terrain = message(NOON, 0, "height", "surface", 1000, **maker)
    ceil = {"parameterCategory": 6, "parameterNumber": 13}
    path.write_bytes(terrain + message(NOON, 0, "height", "ceiling", 1304.8, **maker, **ceil))
    np.testing.assert_allclose(
        values([path], "ceiling", NOON, grid_at(40, -100, 1000)), feet, atol=1
    )


@pytest.mark.parametrize("name", ["temp.grb2", "noaa.grb2", "temp.nc"])
def test_our_own_file_is_no_model_whatever_its_name(name, tmp_path):
    reports = reports_at(GRID, [2, 5, 8], [3, 8, 4], temp_f=[50.0, 52, 54])
    analysis, path = bcdg_core.analyze(reports, "temp", grid=GRID), tmp_path / name
    if path.suffix == ".nc":
        write_netcdf([analysis.field], path)
    else:
        settings = OutputSettings(noaa_identifiers="noaa" in name)
        write_grib(analysis, ELEMENTS["temp"], GRID, settings, path)
    assert is_gridded_from_stations(path)
    for source in (path, analysis.field):
        with pytest.raises(NoBackground, match="was gridded from stations"):
            values([source])


def test_a_model_with_no_centre_is_still_a_model(tmp_path):
    fields = {("temp", "2m"): 273.15, ("height", "surface"): 0}
    path = write_model(tmp_path / "mine", NOON, 0, fields, centre=65535, subCentre=0)
    assert not is_gridded_from_stations(path)
    np.testing.assert_allclose(celsius([path]), 0, atol=1e-3)


SLOPE = np.linspace(0.5, 1, 21)


@pytest.mark.parametrize(
    ("element", "dataset", "cause"),
    [
        ("temp", on_degrees("t2m", [np.nan]), "its temperature is missing all over"),
        ("temp", on_degrees("t2m", [12 * SLOPE], units="K"), "comes to -443 °F"),
        ("temp", on_degrees("t2m", [285], units="degC"), "comes to 545 °F"),
        ("sky_cover", on_degrees("tcc", [80 * SLOPE], units="1"), "check its unit"),
        ("qpf06", on_degrees("tp", [2, 0, 1, 3, 0, 1], ENDS[:6], units="m"), "check its unit"),
        (
            "temp",
            on_degrees("t2m", [280]).merge(on_degrees("z", [2e4], units="m")),
            "terrain reaches",
        ),
    ],
)
def test_a_model_that_is_empty_or_in_another_unit_is_named(element, dataset, cause, tmp_path):
    dataset.to_netcdf(path := tmp_path / "model.nc")
    with pytest.raises(NoBackground, match=f"^{path}: .*{cause}"):
        values([path], element)


def test_a_sound_model_takes_its_place_and_a_note_says_why():
    fine, coarse = on_degrees("t2m", [np.nan], step=0.1), on_degrees("t2m", [273.15])
    guess = Background([fine, coarse]).guess(ELEMENTS["temp"], NOON, GRID)
    assert "missing all over" in guess.notes[0]
    np.testing.assert_allclose(guess.field.on_grid, 32, atol=1e-3)


@pytest.mark.parametrize("name", ["tp", "tcc", "z"])
def test_a_unit_in_which_models_differ_is_not_guessed(name):
    assert f"{name} names no unit" in Background([on_degrees(name, [1])]).problems[0]


def test_a_netcdf_3_file_that_is_cut_off_is_not_read_as_dry(tmp_path):
    content = on_degrees("tp", RAIN_MM, ENDS, units="mm").to_netcdf(engine="scipy")
    (tmp_path / "cut.nc").write_bytes(bytes(content)[: len(content) // 2])
    assert "cut off" in Background([tmp_path / "cut.nc"]).problems[0]


def test_netcdf_is_opened_under_the_lock_that_xarray_reads_under(monkeypatch):
    locked, opened = [], xr.open_dataset

    def watched(*arguments, **options):
        locked.append(NETCDF4_PYTHON_LOCK.locked())
        return opened(*arguments, **options)

    monkeypatch.setattr(xr, "open_dataset", watched)
    values([FILES / "nordic.nc"], "temp", "2024-10-03T09", grid_at(61, 11))
    assert locked and all(locked)


def test_forecasts_are_those_that_began_by_a_time_and_go_on_after_it(tmp_path):
    fields = {("temp", "2m"): 273.15, ("height", "surface"): 1000}
    steps = [(-12, 6), (-6, 6), (-6, 9), (0, 3), (1, 3)]
    files = [write_model(tmp_path / f"{a}{b}", NOON + a * HOUR, b, fields) for a, b in steps]

    newest, older = Background(files).forecasts_after(NOON, GRID)

    assert (newest.cycle, older.cycle) == (NOON, NOON - 6 * HOUR)
    assert older.valid_times(ELEMENTS["temp"]) == [NOON, NOON + 3 * HOUR]
    assert newest.guess(ELEMENTS["temp"], NOON, GRID) is None
    guess = newest.guess(ELEMENTS["temp"], NOON + 3 * HOUR, GRID)
    lat, lon, on_land, on = *np.array([[40.0], [-100.0]]), np.array([True]), guess.field.footprint
    ground = -on.places(*on.position(lat, lon), on_land, np.zeros(1)).rise
    own = guess.field.at(lat, lon, on_land, ground), ground
    np.testing.assert_allclose(np.ravel(own), [32, 1000], atol=1e-3)
    np.testing.assert_allclose(guess.field.on_grid, 32 + 11.7, atol=1e-3)


def nearest_by_eccodes(path, name, lat, lon):
    with path.open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            if eccodes.codes_get(handle, "shortName") == name:
                return eccodes.codes_grib_find_nearest(handle, lat, lon % 360)[0]
            eccodes.codes_release(handle)
    raise LookupError(name)


@pytest.mark.parametrize(
    ("file", "time", "name", "element", "place", "as_ours"),
    [
        (
            "era5-single-level-scalar-time.grib",
            "2017-01-01T12",
            "2t",
            "temp",
            (48, 2),
            lambda k: k * 1.8 - 459.67,
        ),
        (
            "rap.t00z.awp130pgrbf01.grib2",
            "2020-05-13T01",
            "2t",
            "temp",
            (40, -98),
            lambda k: k * 1.8 - 459.67,
        ),
        (
            "ecmwf-ifs-oper-surface.grib2",
            "2026-03-10T00",
            "tcc",
            "sky_cover",
            (52, 0),
            lambda share: 100 * share,
        ),
    ],
)
def test_real_files_have_the_values_that_eccodes_finds(
    samples, file, time, name, element, place, as_ours
):
    path = samples / "model" / file
    point = nearest_by_eccodes(path, name, *place)
    found = values([path], element, time, grid_at(point["lat"], point["lon"]))
    assert found[5, 5] == pytest.approx(as_ours(point["value"]), abs=0.05)


def test_real_era5_land_at_midnight_has_the_whole_days_rain(samples):
    path, day = samples / "model" / "era5_land_2025101500.nc", ELEMENTS["precip24"]
    model, time, grid = Background([path]), utc("2025-10-15T00"), grid_at(13.7, -89.5)
    found = model.guess(replace(day, in_models="precipitation"), time, grid).field.on_grid
    stored = xr.load_dataset(path)["tp"].sel(latitude=13.7, longitude=-89.5, method="nearest")
    assert found[5, 5] * 25.4 == pytest.approx(1000 * stored.item(), rel=1e-3)
    with pytest.raises(NoBackground, match="does not span"):
        model.guess(ELEMENTS["qpf06"], time, grid)
