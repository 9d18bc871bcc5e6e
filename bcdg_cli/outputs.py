"""What commands say on standard error, and the files that they are asked to write."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

from bcdg_core.errors import InputError

PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def say(line: str) -> None:
    print(line, file=sys.stderr)


def say_briefly(lines: Sequence[str], most: int, where_to_find_all: str) -> None:
    for line in lines[:most]:
        say(line)
    if len(lines) > most:
        say(f"and {len(lines) - most:,} more; {where_to_find_all}")


def check_output(path: Path | None, suffixes: Sequence[str], inputs: Sequence[Path]) -> None:
    """Refuse a file that could not be written, before the work rather than after.

    With no `suffixes`, any name will do.
    """
    if path is None:
        return
    if suffixes and path.suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}")
    if path.is_dir():
        raise InputError(f"{path}: is a folder")
    if path.resolve() in {file.resolve() for file in inputs}:
        raise InputError(f"{path}: is one of the input files")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
        raise InputError(f"{path}: {folder} is not a folder that can be written")
