"""How far to trust each gridpoint: regression equations for the analysis's absolute error."""

from bcdg_core.analysis.uncertainty.estimate import equations_for, error_field, load_equations

__all__ = ["equations_for", "error_field", "load_equations"]
