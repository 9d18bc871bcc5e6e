"""A model's forecast as the background of an analysis: chosen, moved to our terrain and weighed."""

from bcdg_core.analysis.background.guided import Guided
from bcdg_core.analysis.background.sources import Background, Guess, NoBackground
from bcdg_core.analysis.background.voting import Voting
from bcdg_core.io.model import ModelSource

__all__ = ["Background", "Guess", "Guided", "ModelSource", "NoBackground", "Voting"]
