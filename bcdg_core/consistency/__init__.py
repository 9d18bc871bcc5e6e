"""Rules between elements, at stations and on grids, and the elements derived from others."""

from bcdg_core.consistency.fields import Finished, finish, needs, sources
from bcdg_core.consistency.rules import FOLLOWS
from bcdg_core.consistency.tables import make_consistent

__all__ = ["FOLLOWS", "Finished", "finish", "make_consistent", "needs", "sources"]
