"""The folder for what bcdg keeps between runs: built grids and Prefect's database."""

import os
from pathlib import Path


def home() -> Path:
    return Path(os.environ.get("BCDG_HOME") or Path.home() / ".bcdg").expanduser()
