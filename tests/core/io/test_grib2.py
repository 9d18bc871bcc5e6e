"""What GDAL and cfgrib, which know nothing of bcdg, find in our messages."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import eccodes
import numpy as np
import pytest
import rasterio
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import InputError
from bcdg_core.base.settings.running import OutputSettings
from bcdg_core.io.grib.reading import list_messages
from bcdg_core.io.grib.writing import encode, quantize
from bcdg_core.products import LAMP, MOS
from tests.runs import GEOMETRIES, gdal_places

CYCLE = datetime(2023, 12, 31, 12, tzinfo=UTC)
VALID = CYCLE + timedelta(hours=36)
SMALL = GEOMETRIES["lambert"]
PACKINGS = ("complex", "ccsds")

# element: a value in its own unit, the same as stored, and its labels from the WMO's tables:
# discipline/category/number, level, template, statistic, hours
WMO = {
    "temp": (-4, 253.2, "0/0/0", "2-HTGL", 0, None, 0),
    "dewpoint": (51, 283.7, "0/0/6", "2-HTGL", 0, None, 0),
    "relative_humidity": (55, 55, "0/1/1", "2-HTGL", 0, None, 0),
    "max_temp": (100, 310.9, "0/0/4", "2-HTGL", 8, 2, 12),
    "min_temp": (0, 255.4, "0/0/5", "2-HTGL", 8, 3, 12),
    "wind_speed": (20, 10.3, "0/2/1", "10-HTGL", 0, None, 0),
    "wind_dir": (270, 270, "0/2/0", "10-HTGL", 0, None, 0),
    "wind_gust": (35, 18.0, "0/2/22", "10-HTGL", 0, None, 0),
    "sky_cover": (75, 75, "0/6/1", "0-SFC", 0, None, 0),
    "ceiling": (45_000, 13_716, "0/6/13", "0-SFC", 0, None, 0),
    "visibility": (10, 16_094, "0/19/0", "0-SFC", 0, None, 0),
    "sea_level_pressure": (1013.24, 101_320, "0/3/1", "0-MSL", 0, None, 0),
    "surface_pressure": (836.5, 83_650, "0/3/0", "0-SFC", 0, None, 0),
    "pop06": (40, 40, "0/1/8", "0-SFC", 9, 1, 6),
    "precip01": (0.1, 2.54, "0/1/8", "0-SFC", 8, 1, 1),
    "precip24": (2, 50.8, "0/1/8", "0-SFC", 8, 1, 24),
    "pop12": (60, 60, "0/1/8", "0-SFC", 9, 1, 12),
    "qpf06": (0.5, 12.7, "0/1/8", "0-SFC", 8, 1, 6),
    "qpf12": (1.25, 31.75, "0/1/8", "0-SFC", 8, 1, 12),
    "snow24": (10, 0.254, "0/1/29", "0-SFC", 8, 1, 24),
    "thunder03": (5, 5, "0/19/2", "0-SFC", 8, 1, 3),
    "thunder06": (15, 15, "0/19/2", "0-SFC", 8, 1, 6),
    "thunder12": (25, 25, "0/19/2", "0-SFC", 8, 1, 12),
    "prob_snow": (80, 80, "0/1/19", "0-SFC", 5, None, 0),
    "prob_freezing": (10, 10, "0/1/19", "0-SFC", 5, None, 0),
    "max_wind12": (20, 10.3, "0/2/1", "10-HTGL", 8, 2, 12),
    "mean_sky12": (50, 50, "0/6/1", "0-SFC", 8, 0, 12),
    "prob_snow12": (80, 80, "0/1/19", "0-SFC", 9, 1, 12),
    "prob_rain_snow12": (5, 5, "0/1/19", "0-SFC", 9, 1, 12),
    "prob_freezing12": (10, 10, "0/1/19", "0-SFC", 9, 1, 12),
}
# Probabilities, by their files: the labels as above, the event's type in code table 4.9, its limit
EVENTS = {
    "pcigh500": ("0/6/13", "0-RESERVED(215)", 5, None, 0, 0, 500 * 0.3048),
    "pcigh1000": ("0/6/13", "0-RESERVED(215)", 5, None, 0, 0, 1000 * 0.3048),
    "pcigh3000": ("0/6/13", "0-RESERVED(215)", 5, None, 0, 0, 3000 * 0.3048),
    "pvis1": ("0/19/0", "0-SFC", 5, None, 0, 0, 5280 * 0.3048),
    "pvis3": ("0/19/0", "0-SFC", 5, None, 0, 0, 3 * 5280 * 0.3048),
    "pvis5": ("0/19/0", "0-SFC", 5, None, 0, 0, 5 * 5280 * 0.3048),
    "ppo": ("0/1/7", "0-SFC", 5, None, 0, 1, 0),
    "pop01": ("0/1/8", "0-SFC", 9, 1, 1, 1, 0.254),
    "pcv01": ("0/16/5", "0-SFC", 9, 2, 1, 1, 40),
    "plt01": ("0/19/2", "0-SFC", 8, 1, 1, None, None),
}
BY_FILE = {element.grib.file: name for name, element in ELEMENTS.items() if element.grib}
WMO |= {BY_FILE[file]: (30, 30, *row[:5]) for file, row in EVENTS.items() if file in BY_FILE}


def message(
    name, values, geometry=SMALL, *, reference=CYCLE, valid=VALID, kind="forecast", **given
):
    values = np.broadcast_to(np.asarray(values, np.float32), geometry.shape)
    process = given.pop("process", MOS.noaa_process)
    labels = {"reference": reference, "valid": valid, "kind": kind, "process": process}
    return encode(values, ELEMENTS[name], geometry, settings=OutputSettings(**given), **labels)


def by_gdal(content):
    """The values, south row first, and the tags."""
    with (
        rasterio.Env(GRIB_NORMALIZE_UNITS="NO"),
        rasterio.MemoryFile(content) as file,
        file.open() as source,
    ):
        return source.read(1, masked=True).filled(np.nan)[::-1], source.tags(1)


def by_cfgrib(content, folder):
    (folder / "message.grb2").write_bytes(content)
    dataset = xr.load_dataset(folder / "message.grb2", engine="cfgrib", indexpath="")
    (field,) = dataset.data_vars.values()
    return field


def keys(content, *names):
    handle = eccodes.codes_new_from_message(content)
    found = tuple(eccodes.codes_get_long(handle, name) for name in names)
    eccodes.codes_release(handle)
    return found


def test_the_table_here_covers_every_published_element():
    assert set(WMO) == {name for name, element in ELEMENTS.items() if element.grib}


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("name", WMO)
def test_gdal_finds_each_elements_labels_values_and_missing_points(name, packing):
    value, stored, parameter, level, template, statistic, hours = WMO[name]
    values = np.full(SMALL.shape, value, np.float32)
    values[0, :3], values[-1, -1] = np.nan, 1

    found, tags = by_gdal(message(name, values, packing=packing))

    assert found[5, 5] == pytest.approx(stored, rel=1e-6)
    np.testing.assert_array_equal(np.isnan(found), np.isnan(values))
    numbers = [int(word) for word in tags["GRIB_PDS_TEMPLATE_ASSEMBLED_VALUES"].split()]
    assert f"{tags['GRIB_DISCIPLINE'][0]}/{numbers[0]}/{numbers[1]}" == parameter
    assert tags["GRIB_SHORT_NAME"] == level
    assert int(tags["GRIB_PDS_PDTN"]) == template
    assert int(tags["GRIB_REF_TIME"]) == CYCLE.timestamp()
    assert int(tags["GRIB_VALID_TIME"]) == VALID.timestamp()
    assert numbers[7:9] == [1, 36 - hours]  # in hours, to the period's start
    if statistic:
        assert numbers[-6:-2] == [statistic, 2, 1, hours]


@pytest.mark.parametrize("name", WMO)
def test_cfgrib_and_bcdg_read_each_element_back(name, tmp_path):
    value, stored, *_ = WMO[name]
    values = np.full(SMALL.shape, value, np.float32)
    values[0, :3] = np.nan

    field = by_cfgrib(message(name, values), tmp_path)
    (ours,) = list_messages(tmp_path / "message.grb2")

    np.testing.assert_allclose(field, np.where(np.isnan(values), np.nan, stored), rtol=1e-6)
    assert field.valid_time == np.datetime64("2024-01-02T00:00")
    assert (ours.element.name, ours.cycle, ours.valid) == (name, CYCLE, VALID)
    np.testing.assert_allclose(
        ours.values(), quantize(values, ELEMENTS[name]), atol=1e-4, rtol=1e-6
    )


@pytest.mark.parametrize("geometry", GEOMETRIES.values(), ids=GEOMETRIES)
def test_every_gridpoint_is_read_in_its_place(geometry, tmp_path):
    rows, columns = np.indices(geometry.shape)
    lat, lon = geometry.place(columns, rows)
    values = (rows * 7 + columns) % 100

    field = by_cfgrib(message("sky_cover", values, geometry), tmp_path)
    found, found_lat, found_lon = gdal_places(tmp_path / "message.grb2")

    by_eccodes = [
        array.values.reshape(lat.shape) for array in (field, field.latitude, field.longitude)
    ]
    for read, read_lat, read_lon in (by_eccodes, (found, found_lat, found_lon)):
        np.testing.assert_array_equal(read, values)
        np.testing.assert_allclose(read_lat, lat, atol=1e-4)
        np.testing.assert_allclose((read_lon - lon + 180) % 360, 180, atol=1e-4)
    assert list_messages(tmp_path / "message.grb2")[0].geometry == geometry


def test_a_probability_of_precipitation_is_of_more_than_a_hundredth_of_an_inch():
    limit = ("probabilityType", "scaleFactorOfUpperLimit", "scaledValueOfUpperLimit")
    assert keys(message("pop12", 30), *limit) == (1, 3, 254)
    assert keys(message("pop12", 30), "scaledValueOfLowerLimit") == (eccodes.CODES_MISSING_LONG,)


@pytest.mark.parametrize(("name", "code"), [("prob_snow", 5), ("prob_freezing", 3)])
def test_a_conditional_probability_names_its_entry_in_code_table_4_201(name, code):
    limits = ("probabilityType", "scaledValueOfLowerLimit", "scaledValueOfUpperLimit")
    assert keys(message(name, 30), *limits) == (2, code, code + 1)


@pytest.mark.parametrize(
    "file", [f for f, row in EVENTS.items() if row[-1] is not None and f in BY_FILE]
)
def test_gdal_and_eccodes_find_a_probabilitys_threshold_and_period(file):
    *_, hours, kind, limit = EVENTS[file]
    content = message(BY_FILE[file], 30)
    handle = eccodes.codes_new_from_message(content)
    found = [eccodes.codes_get(handle, key) for key in ("stepRange", "probabilityType")]
    threshold = eccodes.codes_get_double(handle, ("lowerLimit", "upperLimit")[kind])
    eccodes.codes_release(handle)
    assert found == [f"{36 - hours}-36" if hours else "36", kind]
    assert threshold == pytest.approx(limit)
    assert f"{'<>'[kind]} {limit:g}" in by_gdal(content)[1]["GRIB_COMMENT"]


@pytest.mark.parametrize("packing", PACKINGS)
def test_with_noaas_numbers_the_ceiling_is_coded_as_noaas_and_both_codings_are_read(
    packing, tmp_path
):
    feet = np.full(SMALL.shape, 45_000.0)
    feet[0, :5] = 0, 1000, 12_000, 15_000, np.nan
    noaas, ours = (
        message("ceiling", feet, noaa_identifiers=on, packing=packing) for on in (True, False)
    )
    (tmp_path / "both").write_bytes(noaas + ours)

    np.testing.assert_array_equal(by_gdal(noaas)[0][0, :6], [0, 305, 3658, -100, np.nan, -100])
    assert keys(noaas, "typeOfFirstFixedSurface", "productDefinitionTemplateNumber") == (215, 0)
    for read, high in zip(list_messages(tmp_path / "both"), (45_000, 15_000), strict=True):
        assert read.element.name == "ceiling"
        np.testing.assert_allclose(
            read.values()[0, :6], [0, 1000, 12_000, high, np.nan, 45_000], atol=2
        )


def test_an_error_is_a_difference_of_temperatures(tmp_path):
    content = message("temp", 1.8, reference=VALID, kind="error")
    assert by_cfgrib(content, tmp_path).values == pytest.approx(1.0)
    assert keys(content, "typeOfGeneratingProcess", "forecastTime") == (7, 0)
    with rasterio.open(tmp_path / "message.grb2") as source:
        assert source.read(1) == pytest.approx(1.0)
    (ours,) = list_messages(tmp_path / "message.grb2")
    assert ours.element.name == "temp_error"
    assert ours.values() == pytest.approx(1.8)


def test_an_analysed_maximum_is_dated_by_the_start_of_its_period():
    _, tags = by_gdal(message("max_temp", 50, reference=VALID, kind="analysis"))
    assert int(tags["GRIB_REF_TIME"]) == (VALID - timedelta(hours=12)).timestamp()
    assert int(tags["GRIB_VALID_TIME"]) == VALID.timestamp()


def test_a_days_maximum_is_read_with_its_own_period(tmp_path):
    day = replace(ELEMENTS["max_temp"], period_hours=24)
    labels = {"reference": VALID, "valid": VALID, "kind": "analysis", "settings": OutputSettings()}
    (tmp_path / "day").write_bytes(encode(np.zeros(SMALL.shape), day, SMALL, **labels))
    assert list_messages(tmp_path / "day")[0].element == day


@pytest.mark.parametrize(("name", "minutes"), [("temp", 90), ("max_temp", 360), ("qpf06", 390)])
def test_odd_projections_and_periods_that_began_before_the_cycle(name, minutes, tmp_path):
    valid = CYCLE + timedelta(minutes=minutes)
    content = message(name, 1, valid=valid)
    assert int(by_gdal(content)[1]["GRIB_VALID_TIME"]) == valid.timestamp()
    assert by_cfgrib(content, tmp_path).valid_time == np.datetime64(valid.replace(tzinfo=None))
    assert list_messages(tmp_path / "message.grb2")[0].valid == valid


def test_noaas_numbers_are_written_only_when_asked_for():
    producer = ("centre", "subCentre", "generatingProcessIdentifier")
    assert keys(message("temp", 1), *producer) == (65535, 0, 255)
    assert keys(message("temp", 1, noaa_identifiers=True), *producer) == (7, 14, 96)
    assert (
        keys(message("temp", 1, noaa_identifiers=True, process=LAMP.noaa_process), *producer)[2]
        == 108
    )
    assert by_gdal(message("pop12", 1, noaa_identifiers=True))[1]["GRIB_ELEMENT"] == "PoP12"


@pytest.mark.parametrize(("packing", "template"), [("complex", 3), ("ccsds", 42)])
def test_packing_and_bytes_are_the_same_on_any_thread(packing, template):
    values = np.random.default_rng(1).normal(40, 30, SMALL.shape)
    alone = message("temp", values, packing=packing)
    with ThreadPoolExecutor(4) as pool:
        together = set(pool.map(lambda _: message("temp", values, packing=packing), range(8)))
    assert together == {alone}
    assert keys(alone, "dataRepresentationTemplateNumber") == (template,)


@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("present", [0, 1, 2, SMALL.rows * SMALL.columns])
def test_constant_and_empty_fields(packing, present, tmp_path):
    values = np.full(SMALL.shape, np.nan)
    values.flat[:present] = 51
    content = message("temp", values, packing=packing)
    expected = np.where(np.isnan(values), np.nan, 283.7)
    np.testing.assert_allclose(by_gdal(content)[0], expected, rtol=1e-6)
    np.testing.assert_allclose(by_cfgrib(content, tmp_path), expected, rtol=1e-6)


@pytest.mark.parametrize("packing", PACKINGS)
def test_a_height_of_9999_m_is_not_taken_for_missing(packing):
    values = np.full(SMALL.shape, 45_000.0)
    values[0, :3] = 9999 / 0.3048, np.nan, 100
    found, _ = by_gdal(message("ceiling", values, packing=packing))
    np.testing.assert_array_equal(found[0, :4], [10_000, np.nan, 31, 13_716])


@pytest.mark.parametrize(
    ("name", "edges"),
    [("ceiling", [200, 500, 1000, 2000, 3100, 6600, 45_000]), ("visibility", [0.5, 1, 2, 3, 6, 7])],
)
def test_a_value_on_a_categorys_lower_edge_stays_in_that_category(name, edges):
    edges = np.array(edges, np.float32)
    decoded = quantize(edges, ELEMENTS[name])
    assert (decoded >= edges).all()
    assert decoded == pytest.approx(edges, rel=0.005)


@given(st.sampled_from(list(WMO)), arrays(np.float32, 50, elements=st.floats(0, 1, width=32)))
def test_quantize_keeps_order_and_is_idempotent(name, shares):
    element = ELEMENTS[name]
    once = quantize(np.interp(np.sort(shares), (0, 1), element.limits), element)
    assert (np.diff(once) >= 0).all()
    np.testing.assert_array_equal(quantize(once, element), once)


@pytest.mark.parametrize("packing", PACKINGS)
def test_amounts_still_add_up_when_decoded_and_dry_is_zero(packing):
    halves = np.random.default_rng(2).normal(0, 3, (2, *SMALL.shape)).clip(0)
    first, second = quantize(halves, ELEMENTS["qpf06"])
    fields = [("qpf06", first), ("qpf06", second), ("qpf12", first + second)]
    one, two, whole = (by_gdal(message(*field, packing=packing))[0] for field in fields)
    np.testing.assert_array_equal(np.rint(100 * one) + np.rint(100 * two), np.rint(100 * whole))
    dry = halves.sum(axis=0) == 0
    assert dry.any()
    assert (whole[dry] == 0).all()


def test_a_wind_at_another_height_is_not_read_as_the_10_m_wind(tmp_path):
    handle = eccodes.codes_new_from_message(message("wind_speed", 20))
    eccodes.codes_set(handle, "scaledValueOfFirstFixedSurface", 80)
    (tmp_path / "hub.grb2").write_bytes(eccodes.codes_get_message(handle))
    eccodes.codes_release(handle)
    (hub,) = list_messages(tmp_path / "hub.grb2")
    assert hub.element.name not in ELEMENTS
    assert hub.values() == pytest.approx(10.3)


def test_a_wind_component_is_refused():
    with pytest.raises(InputError, match="wind_u is not written as GRIB2"):
        message("wind_u", 1)


# Longer than the longest group, and no whole number of blocks
ODD = replace(SMALL, rows=49, columns=61)


@st.composite
def stretches(draw):
    """Whole metres in stretches that are missing, constant, sloping, noisy or full of holes."""
    random, size = np.random.default_rng(draw(st.integers(0, 2**32))), np.prod(ODD.shape)
    kinds = st.sampled_from(["missing", "constant", "sloping", "noisy", "holes"])
    lengths, spans = (
        st.sampled_from([1, 2, 7, 8, 9, 100, 1500]),
        st.sampled_from([1, 2, 3, 255, 4000]),
    )
    parts = []
    for kind, length, span in draw(st.lists(st.tuples(kinds, lengths, spans), min_size=1)):
        part = np.full(length, random.integers(4000) if kind != "missing" else np.nan, float)
        part += (np.arange(length) ** 2 // 500) * (kind == "sloping")
        part += random.integers(span + 1, size=length) * (kind in ("noisy", "holes"))
        parts.append(np.where((random.random(length) < 0.3) & (kind == "holes"), np.nan, part))
    values = np.concatenate(parts)
    padding = np.full(size, draw(st.sampled_from([np.nan, 0.0])))
    whole = np.resize(values, size) if draw(st.booleans()) else np.append(values, padding)[:size]
    return whole.reshape(ODD.shape)


@settings(max_examples=150)
@given(stretches(), st.sampled_from(["ceiling", "qpf06", "temp"]))
def test_eccodes_and_gdal_decode_exactly_what_was_packed(counts, name):
    stored, given_as = {
        "ceiling": (counts, counts / 0.3048),
        "qpf06": (counts / 100, counts / 2540),
        "temp": (counts / 10, counts * 0.18 - 459.67),
    }[name]
    content = message(name, given_as, ODD)

    handle = eccodes.codes_new_from_message(content)
    eccodes.codes_set(handle, "missingValue", -1)
    by_eccodes = eccodes.codes_get_values(handle).reshape(ODD.shape)
    eccodes.codes_release(handle)
    np.testing.assert_allclose(by_eccodes, np.nan_to_num(stored, nan=-1), rtol=1e-9)
    np.testing.assert_allclose(by_gdal(content)[0], stored, rtol=1e-6)
