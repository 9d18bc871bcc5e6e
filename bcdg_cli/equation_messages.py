"""What the equations commands tell the user."""

import sys
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from bcdg_core.equations.equation_set import EquationSet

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
    print(f"{path}: {', '.join(_counted(count, things) for things, count in counts.items())}")


def print_scores(scores: "pd.DataFrame") -> None:
    _print_table(scores, {name: style for name, style in _SCORES.items() if name in scores})
    categories = [name for name in scores if name.startswith("heidke_")]
    if categories:
        print("\nHeidke skill by category of speed (kt)")
        headings = (name[7:].replace("_up", "+").replace("_", "-") for name in categories)
        styles = {name: (head, ".2f") for name, head in zip(categories, headings, strict=True)}
        _print_table(scores, styles)


def _print_table(scores: "pd.DataFrame", styles: dict[str, tuple[str, str]]) -> None:
    columns = {
        heading: scores[name].map(f"{{:{style}}}".format).where(scores[name].notna(), "-")
        for name, (heading, style) in styles.items()
    }
    print(scores[["projection", "source"]].assign(**columns).to_string(index=False))


def tell_notes(developed: "EquationSet") -> None:
    details: dict[tuple[str, str], list[str]] = {}
    for note in developed.notes:
        details.setdefault((note.station, note.cause), []).append(note.detail)
    lines = [
        f"{station}: {cause}: {'; '.join(found[:2])}"
        + f"; {len(found) - 2} more" * (len(found) > 2)
        for (station, cause), found in details.items()
    ]
    _warn_briefly(lines, "the notes of the equations")


def tell_reasons(forecasts: "pd.DataFrame") -> int:
    """Say why rows have no forecast, and count those that have one."""
    failed = forecasts[forecasts["reason"] != ""]
    counts = Counter(zip(failed["station"], failed["reason"], strict=True))
    lines = [
        f"{station}: {reason} ({_counted(n, 'rows')})" for (station, reason), n in counts.items()
    ]
    _warn_briefly(lines, "the column reason that apply writes")
    return len(forecasts) - len(failed)


def _counted(count: int, things: str) -> str:
    return f"{count:,} {things.removesuffix('s') if count == 1 else things}"


def _warn_briefly(lines: list[str], rest: str) -> None:
    for line in lines[:_MOST_LINES]:
        warn(line)
    if len(lines) > _MOST_LINES:
        warn(f"and {len(lines) - _MOST_LINES:,} more, in {rest}")


def warn(line: str) -> None:
    print(line, file=sys.stderr)
