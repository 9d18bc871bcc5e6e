import numpy as np
import pytest
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from bcdg_core.analysis.background import Background
from bcdg_core.analysis.background.first_guess import first_guess_on
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import InputError
from bcdg_core.grids import load_grid
from bcdg_core.io.model.datasets import netcdf_fields
from bcdg_core.io.netcdf import reading_netcdf
from tests.office import NOON


def read_grid(office):
    load_grid(office.grid_file)


def read_model(office):
    places = {"lat": [39.0, 40.0], "lon": [-105.0, -104.0], "time": np.datetime64("2024-01-15")}
    field = xr.DataArray(np.full((2, 2), 280.0), places, ("lat", "lon"), "t2m", {"units": "K"})
    (path := office.root / "model.nc").write_bytes(field.to_netcdf(engine="scipy"))
    assert len(list(netcdf_fields(path))) == 1


def read_output(office):
    with reading_netcdf(office.grid_file) as dataset:
        dataset.load()


@pytest.mark.parametrize("read", [read_grid, read_model, read_output])
def test_netcdf_files_are_opened_under_the_lock_that_xarray_reads_under(office, read, monkeypatch):
    locked, opened = [], xr.open_dataset

    def watched(*arguments, **options):
        locked.append(NETCDF4_PYTHON_LOCK.locked())
        return opened(*arguments, **options)

    monkeypatch.setattr(xr, "open_dataset", watched)
    read(office)
    assert locked == [True]


def test_a_first_guess_waits_for_no_model_while_it_holds_that_lock(office, monkeypatch):
    """Models are listed under a lock of their own, and the two would wait for each other."""
    monkeypatch.delattr(Background, "_contents")
    with pytest.raises(InputError, match="has no variable named temp"):
        first_guess_on(office.grid, office.grid_file, ELEMENTS["temp"], NOON)
