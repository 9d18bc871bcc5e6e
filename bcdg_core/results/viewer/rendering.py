"""Pages and data for a browser, written so that whatever came from the input stays text.

A page opened from a disk may not fetch files, but it may run scripts. So each piece of data is a
script that hands its JSON to the page's `receive`.
"""

import html
import json
import re
import shlex
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape
from numpy.typing import ArrayLike

from bcdg_core.base.derived import ON_READING
from bcdg_core.base.elements import ELEMENTS, FIELDS, Element
from bcdg_core.base.files import replacing
from bcdg_core.base.settings.own_elements import OwnElement
from bcdg_core.base.units import UnitSystem, convert, unit_in, unit_label
from bcdg_core.products import PRODUCTS
from bcdg_core.results.annotations import time_label
from bcdg_core.runs.layout import run_name
from bcdg_core.runs.record import BackgroundRecord, RunRecord

FORMAT_VERSION = 1  # of the data; a page refuses data of another version
_ROWS = ELEMENTS | ON_READING
MANIFEST, CATALOG, VIEWER = "run.js", "catalog.js", "viewer.html"

# What could start emphasis, code, a link or a table cell, or make an address a link by itself.
_MARKDOWN = re.compile(r"[\\`*_\[\]|~#$@]|:(?=//)|(?<=www)\.|^[-+]|(?<=^\d)[.)]", re.IGNORECASE)
# The rules whose names do not say what they do.
_RULES = {
    "max_temp_at_least_temp": "Maximum raised to the day's highest temperature",
    "min_temp_at_most_temp": "Minimum lowered to the night's lowest temperature",
    "snow_and_freezing_within_100": "Probability of snow lowered to what freezing rain leaves",
    "snow12_within_100": "12-hour probability of snow lowered to what freezing rain leaves",
    "rain_snow12_within_100": "Probability of rain with snow lowered to what the other types leave",
}
_ELEMENT_NAME = re.compile(rf"(?<![a-z\d])({'|'.join(sorted(FIELDS, reverse=True))})(?![a-z\d])")


def render(template: str, **context: Any) -> str:
    return _TEMPLATES.get_template(template).render(context)


def write_page(path: Path, template: str, /, **context: Any) -> None:
    write_text(path, render(template, **context))


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8", errors="replace")


def as_script(data: dict[str, Any]) -> str:
    """The keys of several such calls in one file add up."""
    return f"receive({json.dumps(data, separators=(',', ':'))});\n"


def from_script(text: str) -> dict[str, Any]:
    return json.loads(text.removeprefix("receive(").removesuffix(");\n"))


def numbers(values: ArrayLike, decimals: int) -> list[float | None]:
    rounded = np.asarray(values, float).round(decimals)
    return np.where(np.isfinite(rounded), rounded, np.array(None)).tolist()


def viewer_settings(grid: str, root: str, home: RunRecord | None = None) -> dict[str, Any]:
    """What a viewer knows before it loads anything. `root` leads from its page to OUT."""
    products = sorted(PRODUCTS.values(), key=lambda product: product.last_hour)
    return {
        "format": FORMAT_VERSION,
        "root": root,
        "grid": grid,
        "home": home and {"product": home.product, "stamp": run_name(home.time)},
        "forecasts": [each.name for each in products if each.is_forecast],
        "analysed": {each.name: each.elements for each in products if not each.is_forecast},
        "labels": {each.name: each.title.removeprefix("Gridded ") for each in products},
        "cadences": {each.name: 1000 * each.cadence.total_seconds() for each in products},
        "elements": [[name, element.title] for name, element in _ROWS.items()],
    }


def sources_label(name: str) -> str:
    """What a derived element is made from. Empty for one that is analysed."""
    sources = _ROWS[name].made_from if name in _ROWS else ()
    titles = [ELEMENTS[source].title.lower() for source in sources]
    return " and ".join(filter(None, [", ".join(titles[:-1]), *titles[-1:]]))


def in_words(name: str) -> str:
    """A step or a rule of run.json, such as "analyze wind_u" or "dewpoint_at_most_temp"."""
    words = _ELEMENT_NAME.sub(lambda found: FIELDS[found[0]].title, name)
    return _RULES.get(name) or words.replace("_", " ").capitalize()


def background_label(background: BackgroundRecord) -> str:
    cycle = f" of {background.cycle:%a %d %H}Z" if background.cycle else ""
    return f"{background.model}{cycle}, trusted {background.trust:.0%}"


def _element_in(record: RunRecord, name: str) -> Element | None:
    """The row of one of a run's elements, which may be the user's own."""
    if table := record.settings.get("own_elements", {}).get(name):
        with suppress(ValueError):  # a later version's table must not cost the index
            return OwnElement.model_validate(table).row(name)
    return ELEMENTS.get(name)


def withheld_error(record: RunRecord, name: str, units: UnitSystem = "us") -> str:
    """An element's mean absolute error at withheld stations. Empty if it has none."""
    return _difference(record, name, units, record.elements[name].score.get("mae"))


def _difference(
    record: RunRecord, name: str, units: UnitSystem, size: float | None, sign: str = ""
) -> str:
    if size is None or (element := _element_in(record, name)) is None:
        return ""
    size = convert(size, element.unit, unit := unit_in(units, element.unit), difference=True)
    return f"{size:{sign},.{0 if size >= 100 else 2}f} {unit_label(unit)}"


def _element_title(name: str, record: RunRecord) -> str:
    element = _element_in(record, name)
    return element.title if element else name


def _changes_by_rule(record: RunRecord) -> dict[str, dict[str, int]]:
    """How many station values and gridpoints each rule changed, if it changed any."""
    changes: dict[str, dict[str, int]] = {}
    for key, count in record.changes.items():
        where, _, rule = key.rpartition(".")
        if count:
            changes.setdefault(in_words(rule), {})[where] = count
    return changes


def _markdown_text(text: str) -> str:
    return _MARKDOWN.sub(r"\\\g<0>", html.escape(" ".join(text.split()), quote=False))


def _duration(record: RunRecord) -> str:
    if record.finished is None:
        return "unfinished"
    seconds = (record.finished - record.started).total_seconds()
    return f"{seconds:.1f} s" if seconds < 120 else f"{seconds / 60:.1f} min"


_TEMPLATES = Environment(
    loader=PackageLoader(__package__, "pages"),
    autoescape=select_autoescape(["html"]),
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_TEMPLATES.filters |= {
    "background": background_label,
    "changes_by_rule": _changes_by_rule,
    "count": "{:,}".format,
    "difference": _difference,
    "duration": _duration,
    "element_title": _element_title,
    "product_title": lambda name: PRODUCTS[name].title if name in PRODUCTS else name,
    "shell_word": lambda path: shlex.quote(str(path)),
    "sources": sources_label,
    "step": in_words,
    "text": _markdown_text,
    "time": time_label,
    "withheld_error": withheld_error,
}
