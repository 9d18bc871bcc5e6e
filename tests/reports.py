"""Helpers for the tests of readers."""

import netCDF4
import numpy as np
import pandas as pd
import pytest

MADIS_FILL = 3.4028235e38


def assert_report(table, station, time=None, **expected):
    """There is exactly one such report, and it has these values. None stands for missing."""
    rows = table[table["station"] == station]
    rows = rows if time is None else rows[rows["time"] == pd.to_datetime(time, utc=True)]
    assert len(rows) == 1
    found = {name: rows.iloc[0].get(name) for name in expected}
    found = {name: None if pd.isna(value) else value for name, value in found.items()}
    assert found == pytest.approx(expected, abs=0.051)


def madis_file(**variables):
    """The bytes of a netCDF-3 file with these variables, laid out as MADIS does."""
    dataset = netCDF4.Dataset("madis", "w", memory=1, format="NETCDF3_CLASSIC")
    dataset.createDimension("recNum", None)
    dataset.createDimension("text", 8)
    for name, values in variables.items():
        if name.endswith("DD"):
            dataset.createVariable(name, "S1", ["recNum"])[:] = np.array(list(values), "S1")
        elif isinstance(values[0], str):
            characters = np.array(values, "S8").view("S1").reshape(-1, 8)
            dataset.createVariable(name, "S1", ["recNum", "text"])[:] = characters
        else:
            kind = "f8" if "time" in name.lower() else "f4"
            dataset.createVariable(name, kind, ["recNum"])[:] = values
    return bytes(dataset.close())
