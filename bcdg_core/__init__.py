"""Terrain-aware grids from station reports and station forecasts."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bcdg_core.analysis import Analysis
    from bcdg_core.api import analyze, cross_validate
    from bcdg_core.base.errors import BcdgError
    from bcdg_core.io.readers import read
    from bcdg_core.products.correction import correct
    from bcdg_core.results.archive import open_archive
    from bcdg_core.results.open_run import open_run

__all__ = [
    "Analysis",
    "BcdgError",
    "analyze",
    "correct",
    "cross_validate",
    "open_archive",
    "open_run",
    "read",
]

# Imported on first use, so that `bcdg --help` does not wait for numba and pandas.
_HOMES = {
    "Analysis": "analysis",
    "BcdgError": "base.errors",
    "analyze": "api",
    "correct": "products.correction",
    "cross_validate": "api",
    "open_archive": "results.archive",
    "open_run": "results.open_run",
    "read": "io.readers",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
