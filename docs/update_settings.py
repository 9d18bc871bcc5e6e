"""Rewrite the reference tables of docs/settings.md from the settings classes.

python docs/update_settings.py
"""

import ast
import inspect
import json
import textwrap
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

from pydantic import BaseModel
from pydantic_core import to_jsonable_python

from bcdg_core.analysis.preset import AnalysisSettings, CressmanPass, OrographySettings, Slope
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.own_elements import OwnElement
from bcdg_core.base.settings.prepare import BogusPoint

PAGE = Path(__file__).with_name("settings.md")
MARK = "<!-- The rest is written by docs/update_settings.py. -->"
_LONGEST_DEFAULT = 60


def page() -> str:
    analysis = "analysis.ELEMENT"
    tables = [
        *_tables(Settings, "", defaults=True),
        *_tables(BogusPoint, "[prepare.bogus]", defaults=True),
        *_tables(OwnElement, "elements.NAME", defaults=True),
        *_tables(AnalysisSettings, analysis, defaults=False),
        *_tables(Slope, f"{analysis}.lattice.slopes.TERM", defaults=False),
        *_tables(OrographySettings, f"{analysis}.orography", defaults=False),
        *_tables(CressmanPass, f"[{analysis}.cressman.passes]", defaults=False),
    ]
    return "\n\n".join([PAGE.read_text(encoding="utf-8").split(MARK)[0] + MARK, *tables]) + "\n"


def _tables(model: type[BaseModel], path: str, *, defaults: bool) -> Iterator[str]:
    """The model's table, then those of its sections. Analysis defaults are the presets' to give."""
    header = ["Setting", "Default", "Meaning"] if defaults else ["Setting", "Meaning"]
    rows, sections, meanings = [header, ["---"] * len(header)], {}, _docstrings(model)
    for name, field in model.model_fields.items():
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        if isinstance(default, BaseModel):
            sections[f"{path}.{name}".lstrip(".")] = type(default)
        else:
            rows.append([f"`{name}`", *[_shown(default)] * defaults, meanings[name]])
    title = f"`[{path}]`" if path else "Top level"
    yield f"## {title}\n\n" + "\n".join(f"| {' | '.join(row)} |" for row in rows)
    for section_path, section in sections.items():
        yield from _tables(section, section_path, defaults=defaults)


def _shown(default: object) -> str:
    text = json.dumps(to_jsonable_python(default)).replace('": ', '" = ')
    return "" if default is None or len(text) > _LONGEST_DEFAULT else f"`{text}`"


def _docstrings(model: type[BaseModel]) -> dict[str, str]:
    (definition,) = ast.parse(textwrap.dedent(inspect.getsource(model))).body
    assert isinstance(definition, ast.ClassDef)
    return {
        ast.unparse(field.target): " ".join(ast.literal_eval(text.value).split())
        for field, text in pairwise(definition.body)
        if isinstance(field, ast.AnnAssign) and isinstance(text, ast.Expr)
    }


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
