"""Pages and data for a browser, written so that whatever came from the input stays text.

A page opened from a disk may not fetch files, but it may run scripts. So each piece of data is a
script that hands its JSON to the page's `receive`.
"""

import html
import json
import re
import shlex
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined, select_autoescape
from numpy.typing import ArrayLike

from bcdg_core.base.elements import ELEMENTS, FIELDS
from bcdg_core.base.files import replacing
from bcdg_core.products import PRODUCTS
from bcdg_core.results.captions import (
    background_label,
    element_in,
    rule_label,
    time_label,
    withheld_error,
)
from bcdg_core.runs.layout import run_name
from bcdg_core.runs.record import RunRecord

FORMAT_VERSION = 1  # of the data; a page refuses data of another version
MANIFEST, CATALOG, VIEWER = "run.js", "catalog.js", "viewer.html"

# What could start emphasis, code, a link or a table cell, or make an address a link by itself.
_MARKDOWN = re.compile(r"[\\`*_\[\]|~#$@]|:(?=//)|(?<=www)\.|^[-+]|(?<=^\d)[.)]", re.IGNORECASE)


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
    analysed = {name for each in products if not each.is_forecast for name in each.elements}
    return {
        "format": FORMAT_VERSION,
        "root": root,
        "grid": grid,
        "home": home and {"product": home.product, "stamp": run_name(home.time)},
        "products": [product.name for product in products],
        "forecasts": [product.name for product in products if product.is_forecast],
        "elements": [[name, element.title] for name, element in ELEMENTS.items()],
        "onlyForecast": [name for name in ELEMENTS if name not in analysed],
    }


def sources_label(name: str) -> str:
    """What a derived element is made from. Empty for one that is analysed."""
    sources = ELEMENTS[name].made_from if name in ELEMENTS else ()
    titles = [ELEMENTS[source].title.lower() for source in sources]
    return " and ".join(filter(None, [", ".join(titles[:-1]), *titles[-1:]]))


def _element_title(name: str, record: RunRecord) -> str:
    element = element_in(record, name)
    return element.title if element else name


def _step_label(step: str) -> str:
    """A step of run.json's timings, such as "analyze wind_u"."""
    action, _, name = step.rpartition(" ")
    label = f"{action} {FIELDS[name].title.lower()}" if name in FIELDS else step.replace("_", " ")
    return label[:1].upper() + label[1:]


def _changes_by_rule(record: RunRecord) -> dict[str, dict[str, int]]:
    """How many station values and gridpoints each rule changed, if it changed any."""
    changes: dict[str, dict[str, int]] = {}
    for key, count in record.changes.items():
        where, _, rule = key.rpartition(".")
        if count:
            changes.setdefault(rule_label(rule), {})[where] = count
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
    "duration": _duration,
    "element_title": _element_title,
    "product_title": lambda name: PRODUCTS[name].title if name in PRODUCTS else name,
    "shell_word": lambda path: shlex.quote(str(path)),
    "sources": sources_label,
    "step": _step_label,
    "text": _markdown_text,
    "time": time_label,
    "withheld_error": withheld_error,
}
