"""What commands say on standard error, and the files that they are asked to write."""

import os
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from bcdg_core.base.errors import InputError
from bcdg_core.base.progress import showing_progress

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_MOST_WARNINGS, _MOST_REMARKS = 10, 5


def say(line: str) -> None:
    print(line, file=sys.stderr)


def say_briefly(lines: Sequence[str], most: int, where_to_find_all: str) -> None:
    for line in lines[:most]:
        say(line)
    if len(lines) > most:
        say(f"and {len(lines) - most:,} more; {where_to_find_all}")


def say_of_input(remarks: Sequence[str]) -> None:
    say_briefly(remarks, _MOST_REMARKS, "`bcdg read` lists them all")


def formatted(table: Any, styles: Mapping[str, str]) -> Any:
    """Those of a table's columns that have a style, such as ".2f", as text."""
    cells = {n: table[n].map(f"{{:{styles[n]}}}".format, "ignore") for n in styles if n in table}
    return table[list(cells)].assign(**cells).fillna("-")


@contextmanager
def reporting() -> Iterator[None]:
    """Show the progress of long reads, and say the first few warnings in a plain line each."""
    said: list[str] = []

    def show(message: Warning | str, *_: object, **__: object) -> None:
        if str(message) not in said:
            said.append(str(message))
            if len(said) <= _MOST_WARNINGS:
                say(str(message))

    with warnings.catch_warnings(), showing_progress():
        warnings.simplefilter("always", UserWarning)
        warnings.showwarning = show
        yield
    if len(said) > _MOST_WARNINGS:
        say(f"and {len(said) - _MOST_WARNINGS:,} more warnings")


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
