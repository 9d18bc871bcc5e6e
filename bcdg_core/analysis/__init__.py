"""From station values to a field: quality control, correction passes and smoothing."""

from bcdg_core.analysis.engine import (
    analyze_points,
    predict_and_judge,
    predict_points,
    predict_withheld,
    unused_points,
)
from bcdg_core.analysis.preset import AnalysisSettings, analysis_settings, method_of
from bcdg_core.analysis.result import Analysis

__all__ = [
    "Analysis",
    "AnalysisSettings",
    "analysis_settings",
    "analyze_points",
    "method_of",
    "predict_and_judge",
    "predict_points",
    "predict_withheld",
    "unused_points",
]
