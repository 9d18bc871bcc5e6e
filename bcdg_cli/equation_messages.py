"""What the equations commands tell the user."""

from collections import Counter
from pathlib import Path

import pandas as pd

from bcdg_cli.outputs import say_briefly
from bcdg_core.io.readers.text import counted
from bcdg_core.verification.equations.equation_set import EquationSet
from bcdg_core.verification.equations.skill import CATEGORIES

_MOST_LINES = 20
# column: its heading and format
_SCORES = {
    "cases": ("cases", ",.0f"),
    "mae": ("MAE", ".2f"),
    "bias": ("bias", "+.2f"),
    "detection": ("POD >22 kt", ".2f"),
    "false_alarm_ratio": ("FAR", ".2f"),
    "heidke": ("Heidke", ".2f"),
    "direction_mae": ("dir MAE", ".1f"),
    "within_30": ("within 30", ".0%"),
}


def tell_written(path: Path, **counts: int) -> None:
    print(f"{path}: {', '.join(counted(count, thing) for thing, count in counts.items())}")


def print_scores(scores: pd.DataFrame) -> None:
    _print_table(scores, {name: style for name, style in _SCORES.items() if name in scores})
    if "heidke" in scores:
        print("\nHeidke skill by category of speed (kt)")
        _print_table(scores, {column: (label, ".2f") for column, label in CATEGORIES.items()})


def _print_table(scores: pd.DataFrame, styles: dict[str, tuple[str, str]]) -> None:
    columns = {
        heading: scores[name].map(f"{{:{style}}}".format).where(scores[name].notna(), "-")
        for name, (heading, style) in styles.items()
    }
    print(scores[["projection", "source"]].assign(**columns).to_string(index=False))


def tell_notes(developed: EquationSet) -> None:
    details: dict[tuple[str, str], list[str]] = {}
    for note in developed.notes:
        details.setdefault((note.station, note.cause), []).append(note.detail)
    lines = [
        f"{station}: {cause}: {'; '.join(found[:2])}"
        + f"; {len(found) - 2} more" * (len(found) > 2)
        for (station, cause), found in details.items()
    ]
    say_briefly(lines, _MOST_LINES, "the notes in the file have them all")


def tell_reasons(forecasts: pd.DataFrame) -> int:
    """Say why rows have no forecast, and count those that have one."""
    failed = forecasts[forecasts["reason"] != ""]
    counts = Counter(zip(failed["station"], failed["reason"], strict=True))
    lines = [
        f"{station}: {reason} ({counted(n, 'row')})" for (station, reason), n in counts.items()
    ]
    say_briefly(lines, _MOST_LINES, "apply writes them all in the column reason")
    return len(forecasts) - len(failed)
