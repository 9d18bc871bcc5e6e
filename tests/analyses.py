"""One table of points through the chain, by analysis settings that a test gives."""

import pandas as pd

from bcdg_core.base.settings import Settings
from bcdg_core.chain import Chain


def analyze_points(points, element, grid, method, first_guess=None):
    return Chain(element, grid, Settings(), method, first_guess).analyze(points)


def predict_points(points, places, element, grid, method):
    """What the analysis of `points` gives at the rows of `places`."""
    both = pd.concat([points, places.assign(**{element.column: 0.0})], ignore_index=True)
    return Chain(element, grid, Settings(), method).withheld_errors(both, both.index[len(points) :])
