"""From accepted stations to a field, with its background, error and consistency."""

from bcdg_core.analysis.engine import Gridder
from bcdg_core.analysis.preset import AnalysisSettings, analysis_settings, method_of
from bcdg_core.analysis.result import Analysis

__all__ = ["Analysis", "AnalysisSettings", "Gridder", "analysis_settings", "method_of"]
