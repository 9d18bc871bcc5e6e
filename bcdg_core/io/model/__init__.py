"""A weather model's output: which variables it holds for which times, and their values."""

from bcdg_core.io.model.cycles import Fields, ModelFiles, ModelSource, Sampler
from bcdg_core.io.model.variables import Variable

__all__ = ["Fields", "ModelFiles", "ModelSource", "Sampler", "Variable"]
