"""Mean absolute error, bias and root-mean-square error, overall, by place and by network."""

from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from bcdg_core.analysis.layers import on_water
from bcdg_core.analysis.uncertainty.estimate import error_statistics

_WEST_OF = -105  # the paper's mountainous West
_BAND_EDGES_M = (250, 500, 1000, 1500, 2000)


def score_table(errors: pd.DataFrame) -> dict[str, dict[str, dict[str, float]]]:
    """`[group]["withheld" or "used"]` scores, from the rows that `withheld_test` gives."""
    roles = {"withheld": errors["withheld"].to_numpy(), "used": ~errors["withheld"].to_numpy()}
    return {
        name: {
            role: error_statistics(errors["error"][members & rows]) for role, rows in roles.items()
        }
        for name, members in _groups(errors).items()
        if members.any()
    }


def _groups(errors: pd.DataFrame) -> dict[str, NDArray[np.bool_]]:
    water, band = on_water(errors), np.digitize(errors["height_m"], _BAND_EDGES_M)
    bands = [
        f"below {_BAND_EDGES_M[0]} m",
        *(f"{low} to {high} m" for low, high in pairwise(_BAND_EDGES_M)),
        f"above {_BAND_EDGES_M[-1]} m",
    ]
    by_place = {
        "all": np.ones(len(errors), bool),
        "west": (errors["lon"] < _WEST_OF).to_numpy(),
        "land": ~water,
        "water": water,
    } | {name: ~water & (band == number) for number, name in enumerate(bands)}
    networks = errors["network"].to_numpy(str)
    return by_place | {f"network {name}": networks == name for name in np.unique(networks)}
