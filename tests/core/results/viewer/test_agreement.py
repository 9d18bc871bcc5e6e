"""stations.csv, `bcdg point` and the viewer all give the GRIB2's own values, for every element."""

import eccodes
import numpy as np
import pandas as pd
import pytest

from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.units import convert
from bcdg_core.grids import INLAND_WATER, LAND
from bcdg_core.grids.catalog import save_grid
from bcdg_core.results import maps
from bcdg_core.results.viewer import write_report
from bcdg_core.results.viewer.rendering import from_script
from bcdg_core.runs.record import RunRecord
from tests.archives import printed
from tests.grids import make_grid, reports_at

# At each station's gridpoint: the map's value, and the meteogram's.
IN_THE_VIEWER = """async ([element, time, gridpoints]) => {
    const step = { run: archive.home, time };
    const shown = new Scene(step, element, await loadStep(step, element));
    const inBand = async (at) =>
        (await readGridpoint(step.run, shown.projection.place(at)))[element].values.get(time);
    return [gridpoints.map((at) => shown.field.at(at)), await Promise.all(gridpoints.map(inBand))];
}"""


def weather(product, random):
    """Values that vary from station to station, and often break the rules between elements."""
    elements = [e for e in ELEMENTS.values() if product in e.products and e.analysis]
    ranges = {"degF": (26, 34), "knot": (8, 16), "percent": (0, 100), "inch": (0, 0.3)}
    ranges |= {"ft": (0, 900), "mile": (0.25, 8), "hPa": (1010, 1013)}
    values = {each.column: random.uniform(*ranges[each.unit], 40).round(2) for each in elements}
    return values | {"wind_dir_deg": random.uniform(200, 290, 40).round()}


def by_eccodes(path, element):
    with path.open("rb") as file:
        while handle := eccodes.codes_grib_new_from_file(file):
            values = eccodes.codes_get_values(handle).reshape(24, 30)
            eccodes.codes_release(handle)
            yield convert(values, element.grib.unit, element.unit)


@pytest.mark.parametrize(("product", "seed"), [("hourly", 1), ("mos", 2), ("lamp", 3)])
def test_every_reader_agrees_with_the_grib2(browse, office, monkeypatch, product, seed):
    values = weather(product, np.random.default_rng(seed))
    if product == "hourly":
        office.observe(**values)
    elif product == "mos":
        office.forecast(hours=(24, 36), **values)
    else:
        office.forecast(hours=(1, 2), network="lamp", **values)
    getattr(office, product)(**({"max_hours": 2} if product == "lamp" else {}))
    folder, sites = office.folder(product), office.root / "sites.csv"
    monkeypatch.setattr(maps, "draw_map", lambda *_, **__: None)
    write_report(folder)
    office.stations[["station", "lat", "lon"]].to_csv(sites, index=False)
    series = printed("point", folder, "--sites", sites).set_index(["time", "station"])
    listed = office.station_rows(product).dropna(subset="analysis")
    at = np.rint(office.grid.geometry.position(office.stations.lat, office.stations.lon))
    column, row = at = at.astype(int)
    page = browse(folder.relative_to(office.out) / "report.html", root=office.out.as_uri()).page
    page.wait_for_selector("#map[data-showing]")

    published = RunRecord.read(folder).published
    assert len(published) >= 10
    for name, entry in published.items():
        element = ELEMENTS[name]
        fields = by_eccodes(folder / entry.files[0], element)
        for valid, field in zip(entry.valid_times, fields, strict=True):
            expected = pd.Series(field[row, column], office.stations["station"])
            time, close = f"{valid:%Y-%m-%dT%H:%MZ}", {"atol": 0.006, "err_msg": name}
            np.testing.assert_allclose(series.loc[time, element.column], expected, **close)
            for found in page.evaluate(
                IN_THE_VIEWER, [name, 1000 * valid.timestamp(), at.T.tolist()]
            ):
                np.testing.assert_allclose(found, expected, **close)
            rows = listed[(listed["element"] == name) & (listed["time"] == time)]
            rows = rows[rows["station"].isin(expected.index)]
            assert len(rows) or element.analysis is None or element.probability
            np.testing.assert_allclose(rows["analysis"], expected[rows["station"]], **close)


def test_a_raft_near_the_shore_has_the_meteogram_of_its_lake(office, monkeypatch):
    lake = np.where(np.indices((24, 30))[1] >= 15, INLAND_WATER, LAND)
    save_grid(grid := make_grid(surface=lake, spacing_m=2500.0), office.grid_file)
    office.stations = reports_at(grid, [2, 5, 8, 11, 13, 15], [3, 20, 9, 14, 6, 12])
    office.observe(temp_f=[50] * 5 + [45], surface=["land"] * 5 + ["water"])
    office.hourly(elements="temp")
    monkeypatch.setattr(maps, "draw_map", lambda *_, **__: None)
    write_report(office.folder())
    listed = from_script((office.folder() / "report/stations.js").read_text())
    assert listed["column"][listed["station"].index("S0005")] == 15
