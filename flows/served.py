"""The settings of a deployed flow. Each run reads them anew, and outlives a mistake in them."""

import os
import zlib
from contextlib import suppress
from pathlib import Path

from bcdg_core.base.errors import BcdgError
from bcdg_core.base.files import home, replacing
from bcdg_core.base.settings import Settings, load_settings
from bcdg_core.products import PRODUCTS
from bcdg_core.runs.checks import check_analysis, check_paths
from bcdg_core.runs.operations import products_on, served_grids, with_elements_of
from bcdg_core.runs.record import describe
from bcdg_core.runs.reruns import check_grid


def check_service(settings: Settings) -> None:
    """Raise now what would otherwise fail every run."""
    check_paths(settings)
    for on_grid in served_grids(settings).values():
        check_served_grid(on_grid)


def check_served_grid(settings: Settings) -> None:
    check_analysis(settings)
    check_grid(settings)
    for name in products_on(settings):
        with_elements_of(PRODUCTS[name], settings)


def served_settings() -> tuple[Settings, str]:
    """The settings, and if these are the last good ones, what is wrong with the file."""
    if not (name := os.environ.get("BCDG_CONFIG")):
        return load_settings(), ""
    config = Path(name).absolute()
    last_good = home() / "served" / f"{zlib.crc32(bytes(config)):08x}.toml"
    try:
        content, settings = config.read_bytes(), load_settings()
        if last_good.exists() and last_good.read_bytes() == content:
            return settings, ""
        check_service(settings)
    except (BcdgError, OSError) as error:
        if not last_good.exists():
            raise
        return load_settings(last_good), f"{describe(error)}; the last good settings are in use"
    with suppress(OSError), replacing(last_good) as partial:
        partial.touch()
        partial.chmod(0o600)  # it may hold secrets
        partial.write_bytes(content)
    return settings, ""
