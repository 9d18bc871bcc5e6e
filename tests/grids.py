"""Small made-up grids, and reports placed on them."""

import numpy as np
import pandas as pd

from bcdg_core.grids import LAND, Geometry, Grid

NOON = pd.Timestamp("2024-01-15T12:00Z")


def make_grid(terrain=None, surface=None, in_domain=None, shape=(80, 100), spacing_m=2500.0):
    shape = next((a.shape for a in (terrain, surface, in_domain) if a is not None), shape)
    return Grid(
        "test",
        "test",
        Geometry("lambert", 40.0, -100.0, 39.0, -101.5, *shape, spacing_m),
        np.zeros(shape, np.float32) if terrain is None else terrain.astype(np.float32),
        np.full(shape, LAND, np.uint8) if surface is None else surface.astype(np.uint8),
        np.ones(shape, bool) if in_domain is None else in_domain,
    )


def reports_at(grid, columns, rows, **values):
    """Reports at grid positions, standing on the grid's terrain unless told otherwise."""
    columns, rows = np.asarray(columns, float), np.asarray(rows, float)
    lat, lon = grid.geometry.place(columns, rows)
    nearest_row = np.clip(np.rint(rows), 0, grid.geometry.rows - 1).astype(int)
    nearest_column = np.clip(np.rint(columns), 0, grid.geometry.columns - 1).astype(int)
    place = {
        "station": [f"S{number:04d}" for number in range(len(lat))],
        "time": NOON,
        "lat": lat,
        "lon": lon,
        "elevation_m": grid.terrain[nearest_row, nearest_column].astype(float),
        "network": "metar",
    }
    return pd.DataFrame(place | values)
