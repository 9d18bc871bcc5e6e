"""JSON files, with a message for the user when one is broken."""

import json
from typing import Any

from bcdg_core.readers.source import Source


def load_json(source: Source) -> Any:
    text = source.text
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise source.error(f"the JSON is damaged or cut off ({error.msg})", error.lineno) from None
    except (RecursionError, ValueError):
        raise source.error("the JSON nests too deeply, or holds an endless number") from None


def number(value: object) -> float:
    """A number, which services also write as text; NaN for anything else."""
    try:
        return float(str(value))
    except ValueError:
        return float("nan")
