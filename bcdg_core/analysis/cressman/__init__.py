"""Successive correction on the grid itself, as published by Glahn et al. (2009)."""

from bcdg_core.analysis.cressman.passes import analyze_layer

__all__ = ["analyze_layer"]
