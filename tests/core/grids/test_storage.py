import numpy as np
import pytest
import rasterio
import xarray as xr

from bcdg_core.base.errors import InputError
from bcdg_core.grids import load_grid
from bcdg_core.grids.catalog import save_grid
from tests.grids import make_grid

RANDOM = np.random.default_rng(0)
GRID = make_grid(
    RANDOM.uniform(-80, 4000, (6, 8)), RANDOM.choice([0, 3, 9], (6, 8)), RANDOM.random((6, 8)) > 0.3
)


@pytest.fixture
def path(tmp_path):
    save_grid(GRID, tmp_path / "office.nc")
    return tmp_path / "office.nc"


def test_a_grid_file_gives_back_the_grid_under_the_files_name(path):
    grid = load_grid(str(path))
    assert (grid.name, grid.area, grid.geometry) == ("office", "office", GRID.geometry)
    for layer in ("terrain", "surface", "in_domain"):
        np.testing.assert_array_equal(getattr(grid, layer), getattr(GRID, layer), strict=True)


def test_gdal_opens_a_grid_file_in_the_right_place(path):
    with rasterio.open(f"netcdf:{path}:terrain") as file:
        np.testing.assert_allclose(file.lnglat()[::-1], GRID.geometry.place(3.5, 2.5), atol=1e-6)


def test_a_grid_is_read_again_only_when_its_file_changes(path):
    assert load_grid(path) is load_grid(path)
    save_grid(make_grid(shape=(5, 5)), path)
    assert load_grid(path).terrain.shape == (5, 5)


@pytest.mark.parametrize(
    ("file", "name"),
    [("My grid (v2).nc", "My-grid-v2"), ("...nc", "grid"), ("<b>&$x.nc", "b-x"), ("Åre.nc", "Åre")],
)
def test_a_name_is_safe_as_a_folder(path, file, name):
    assert load_grid(path.rename(path.with_name(file))).area == name


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda file: file.assign_attrs(bcdg_grid_version=2), "grid format 2, but"),
        (lambda file: file.drop_attrs(deep=False), "not a grid file; `bcdg grid build"),
        (lambda file: file.drop_vars("in_domain"), "has no in_domain"),
        (lambda file: file.assign(surface_type=file.surface_type + 1), "other than 0, 3 and 9"),
        (lambda file: file.assign(terrain=file.terrain.where(file.in_domain)), "missing values"),
    ],
)
def test_an_edited_file_is_refused_with_the_cause(path, edit, cause):
    edit(xr.load_dataset(path)).to_netcdf(path)
    with pytest.raises(InputError, match=f"office.nc: .*{cause}"):
        load_grid(path)


@pytest.mark.parametrize("length", [0, 2000])
def test_a_file_that_is_cut_off_is_named(path, length):
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(InputError, match=r"office\.nc: not a grid file, or a damaged one"):
        load_grid(path)


def test_an_area_that_is_not_built_says_which_command_to_give(monkeypatch, tmp_path):
    monkeypatch.setenv("BCDG_HOME", str(tmp_path))
    with pytest.raises(InputError, match="`bcdg grid build --area guam`"):
        load_grid("Guam")


def test_an_unknown_name_lists_the_known():
    with pytest.raises(InputError, match="conus, conus5km, alaska"):
        load_grid("europe")
