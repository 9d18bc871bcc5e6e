"""Scores of analyses and forecasts, and regression equations."""

from bcdg_core.verification.scores import score_table, withheld_table
from bcdg_core.verification.withheld import Design, withheld_test

__all__ = ["Design", "score_table", "withheld_table", "withheld_test"]
