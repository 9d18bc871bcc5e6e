"""The test grids lie about 100 W, seven hours behind UTC."""

from dataclasses import replace

import eccodes
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bcdg_core import read
from bcdg_core.base.errors import BcdgError, TooFewReports
from bcdg_core.base.settings import Settings
from bcdg_core.base.times import utc
from bcdg_core.grids import Geometry, load_grid
from bcdg_core.products import DAILY
from flows.daily import daily
from tests.grids import make_grid, reports_at
from tests.office import DAY, HOUR, names_in, read_grib
from tests.stations import COAST, joined, prepared_by, reasons, rows

DATE = utc("2024-01-15")
MIDNIGHT = DATE + 7 * HOUR


def prepare(*tables, **settings):
    return prepared_by(DAILY, joined(*tables), DATE, COAST, Settings(**settings))


def values(prepared, *columns):
    return prepared.points.set_index("station").loc["FAR", list(columns)].tolist()


def dated(days, **given):
    return rows("FAR", **given).assign(time=DATE + days * DAY)


def hourly(hours, **given):
    return joined(*[rows("FAR")] * len(hours)).assign(time=MIDNIGHT + hours * HOUR, **given)


@pytest.mark.parametrize(
    ("ends", "days"),
    [(np.nan, [0, 0, 0]), (24, [0, 0, 0]), (17, [0, 0, 0]), (7, [1, 0, 1]), (31, [0, -1, 0])],
)
def test_a_reading_counts_for_the_date_whose_afternoon_dawn_or_greater_part_it_holds(ends, days):
    clock = {f"{name}_ends_h": ends for name in DAILY.elements}
    tables = (
        dated(day, max_temp_f=50 + day, min_temp_f=30 + day, precip24_in=2 + day, **clock)
        for day in (-1, 0, 1)
    )
    found = values(prepare(*tables), "max_temp_f", "min_temp_f", "precip24_in")
    assert np.subtract(found, [50, 30, 2]).tolist() == days


def test_a_time_of_day_is_the_end_of_the_reading():
    mornings = hourly(np.array([7, 31]), max_temp_f=[40, 50], min_temp_f=[20, 30])
    assert values(prepare(mornings), "max_temp_f", "min_temp_f") == [50, 20]


def test_a_day_is_made_of_the_hours_from_local_midnight_to_midnight():
    hours = np.arange(-5, 30)
    prepared = prepare(hourly(hours - 7 / 60, temp_f=hours, precip01_in=0.01 * (hours > 0) * hours))
    assert values(prepared, "max_temp_f", "min_temp_f", "precip24_in") == pytest.approx([24, 1, 3])


def test_both_sides_of_the_date_line_have_the_same_day():
    """Fiji is 12 hours ahead of UTC."""
    fiji = Geometry("mercator", -17.0, 179.0, -18.0, 177.5, 24, 40, 10_000.0)
    grid, hours = replace(make_grid(shape=fiji.shape), geometry=fiji), np.arange(-30, 55)
    places = reports_at(grid, [5, 35], [9, 9])
    assert list(np.sign(places["lon"])) == [1, -1]
    tables = [places.assign(time=DATE + (hour - 12) * HOUR, temp_f=hour) for hour in hours]
    points = prepared_by(DAILY, joined(*tables), DATE, grid, Settings()).points
    assert points[["max_temp_f", "min_temp_f"]].to_numpy().tolist() == [[24, 1]] * 2


@pytest.mark.parametrize("missing", [[12, 13, 14, 15], [1, 2, 3], [22, 23, 24]])
def test_a_day_with_a_gap_gives_no_extreme(missing):
    with pytest.raises(TooFewReports, match="too few hours of temp"):
        prepare(hourly(np.setdiff1d(np.arange(1, 25), missing), temp_f=40))


def test_a_missing_hour_costs_the_amount_and_a_station_s_own_maximum_comes_first():
    hours = hourly(np.arange(2, 25), temp_f=40, precip01_in=0.1)
    prepared = prepare(hours, dated(0, max_temp_f=43))
    assert values(prepared, "max_temp_f", "min_temp_f") == [43, 40]
    assert reasons(prepared, "FAR") == ["too few hours of precip01 for the day's precip24"]


def test_an_own_element_is_the_mean_of_its_readings():
    own = {"own_elements": {"pm25": {"kind": "amount"}}}
    hours = np.arange(-24, 48)
    assert values(prepare(hourly(hours, pm25=hours + 24.0), **own), "pm25") == [35.5]
    assert values(prepare(dated(0, pm25=8.0), dated(1, pm25=9.0), **own), "pm25") == [8]


def test_a_date_without_reports_names_those_beside_it():
    with pytest.raises(TooFewReports, match="reports around it are of 2024-01-16"):
        prepare(dated(1, max_temp_f=50))


def test_laguardia_s_hours_give_its_official_days(samples):
    reports = read(samples / "downloads/asos_lga_2017-03-31_2017-06-02.csv.gz")
    official = pd.read_csv(samples / "downloads/lga_daily_2017.csv", index_col=0, parse_dates=True)
    grid, found = load_grid("conus5km"), {}
    for date in pd.date_range("2017-04-01", "2017-05-31", tz="UTC"):
        near = reports[reports["time"].between(date, date + 2 * DAY)]
        points = prepared_by(DAILY, near, date, grid, Settings()).points
        found[date.tz_localize(None)] = points.reindex(columns=["precip24_in"]).iloc[0, 0]
    found = pd.Series(found).dropna()
    assert len(found) > 45
    assert (found - official["PRCP"][found.index]).abs().mean() < 0.01


def test_a_day_is_consistent_has_its_errors_and_is_labelled_with_its_hours(office):
    random = np.random.default_rng(0)
    high = random.normal(40, 3, 40)
    low = high - random.uniform(0, 0.5, 40) * (np.arange(40) % 2)
    amounts = {"precip24_in": random.uniform(0, 1, 40), "pm25": random.uniform(5, 9, 40)}
    office.observe(DATE, max_temp_f=high, min_temp_f=np.where(high > 42, np.nan, low), **amounts)
    record = office.run(daily, "2024-01-15", own_elements={"pm25": {"kind": "amount"}})

    folder = office.folder("daily", DATE)
    assert (record.status, record.complete) == ("ok", True)
    assert len(record.files) == 8 and set(record.files) < set(names_in(folder))
    assert names_in(office.out) == [".work", "runs"]
    (most,), (least,) = (read_grib(folder / f"ds.{name}.bin").values() for name in ("maxt", "mint"))
    assert (least <= most).all()
    assert xr.load_dataset(folder / "pm25_error.nc")["pm25_error"].min() > 0
    for name in ("maxt", "umint", "qpe24"):
        handle = eccodes.codes_new_from_message((folder / f"ds.{name}.bin").read_bytes())
        keys = "dataDate", "dataTime", "lengthOfTimeRange", "validityDate", "validityTime"
        assert [eccodes.codes_get(handle, k) for k in keys] == [20240115, 700, 24, 20240116, 700]
        eccodes.codes_release(handle)


def test_a_date_has_no_time_of_day(office):
    office.observe(DATE, max_temp_f=40)
    with pytest.raises(BcdgError, match="a date alone"):
        office.run(daily, "2024-01-15T12:00Z")
