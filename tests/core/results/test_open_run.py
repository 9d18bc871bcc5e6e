import pickle

import numpy as np
import pytest
import rasterio

from bcdg_core import BcdgError, open_run
from bcdg_core.io.grib.reading import Message
from tests.runs import GEOMETRIES, forecast_message, write_run


@pytest.fixture
def run(tmp_path):
    return write_run(tmp_path)


def test_elements_share_one_time_axis(run):
    dataset = open_run(str(run))
    assert list(dataset) == ["temp", "max_temp", "wind_dir"]
    assert dataset.temp.attrs["units"] == "degF"
    assert dataset.cycle == np.datetime64("2024-01-15T12")
    np.testing.assert_allclose(dataset.temp[:, 10, 3], [29, 32, 35], atol=0.091)
    np.testing.assert_allclose(dataset.max_temp[:, 10, 3], [np.nan, np.nan, 90], atol=0.091)


def test_only_the_fields_that_are_asked_for_are_unpacked(run, monkeypatch):
    unpacked, values = [], Message.values
    monkeypatch.setattr(
        Message, "values", lambda self, at: unpacked.append(self) or values(self, at)
    )
    field = open_run(run).temp.sel(time="2024-01-15T21:00")
    assert unpacked == []
    field.load()
    assert [(message.element.name, message.valid.hour) for message in unpacked] == [("temp", 21)]


@pytest.mark.parametrize(
    "selection",
    [
        {"time": -1},
        {"time": [2, 0], "y": [7, 3], "x": [4, 4, 9]},
        {"y": 5, "x": slice(None, None, -2)},
        {"time": slice(0, 0), "x": 3},
    ],
)
def test_lazy_selections_agree_with_loaded_ones(run, selection):
    lazy = pickle.loads(pickle.dumps(open_run(run))).temp.isel(selection)
    np.testing.assert_array_equal(lazy, open_run(run).temp.load().isel(selection))


def test_a_file_that_a_later_run_replaced_is_not_misread(run, tmp_path):
    dataset = open_run(run)
    write_run(tmp_path, hours=(24, 27))
    with pytest.raises(BcdgError, match="replaced since it was opened"):
        dataset.temp.load()


def test_files_on_different_grids_are_refused(run):
    other = forecast_message("dewpoint", np.zeros((20, 30)), 6, GEOMETRIES["mercator"])
    (run / "ds.td.bin").write_bytes(other)
    with pytest.raises(BcdgError, match=r"ds\.td\.bin: is on another grid"):
        open_run(run)


@pytest.mark.parametrize("name", ["conus5km_ds.maxt", "puertorico_ds.maxt", "conus_ds.temp"])
def test_ndfd_files_read_as_gdal_reads_them(samples, name):
    path = samples / "grib2" / f"ndfd_{name}.bin"
    (field,) = open_run(path).data_vars.values()
    with rasterio.open(path) as source:
        celsius = source.read(2, masked=True).filled(np.nan)[::-1]
        valid = int(source.tags(2)["GRIB_VALID_TIME"])
    np.testing.assert_allclose(field[1], celsius * 1.8 + 32, atol=1e-3)
    assert field.time[1] == np.datetime64(valid, "s")
