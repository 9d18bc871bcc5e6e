"""A model's forecast as the background of an analysis: chosen, moved to our terrain and weighed."""

from bcdg_core.analysis.background.guided import Guided
from bcdg_core.analysis.background.sources import Background, Guess, ModelSource, NoBackground
from bcdg_core.analysis.background.voting import Voting

__all__ = ["Background", "Guess", "Guided", "ModelSource", "NoBackground", "Voting"]
