"""The `[elements.NAME]` settings: variables of one's own, as rows like the built-in elements'."""

import json
import re
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from bcdg_core.base.elements import ELEMENTS, FIELDS, Element, Grib
from bcdg_core.base.reports import PLACE_COLUMNS
from bcdg_core.base.settings.section import Section
from bcdg_core.base.units import UNIT_SPELLINGS, UNITS, convert, convertible

_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")
_FILES = [element.grib.file for element in ELEMENTS.values() if element.grib]
# An element's name is also that of a column, a netCDF variable and a file.
_TAKEN = {
    *FIELDS,
    *(element.column for element in FIELDS.values()),
    *(prefix + file for file in _FILES for prefix in ("", "u")),
    *PLACE_COLUMNS,
    *("cycle", "report_time", "surface", "origin", "weight", "trusted", "provider", "doubted"),
    *("x", "y", "crs", "lead", "bounds", "time_bounds", "terrain"),
}
_MOST_GRIB_STEPS = 2**24  # a float32 counts no further
_LARGEST = 1e30  # well within a float32
_DECIMALS = 2
_DEFINITION_VERSION = 1

Octet = Annotated[int, Field(ge=0, le=254)]


class OwnElement(Section):
    title: str = Field(default="", max_length=200)
    """What maps and files call it. Unset, its name."""
    unit: str = Field(default="", max_length=40)
    """The unit of its column, such as "ug m-3". Values are published in it."""
    limits: tuple[float, float] | None = None
    """The least and greatest possible value. Unset, any that the file can hold."""
    kind: Literal["smooth", "amount", "category"] = "smooth"
    """An `amount` is often zero, like rain. A `category` is a code, and is never averaged."""
    terrain: bool | None = None
    """Whether it follows the terrain. Unset, it does as far as the stations show."""
    parameter: tuple[Octet, Octet, Octet] | None = None
    """GRIB2's discipline, category and number. With it the element is GRIB2; without, netCDF."""
    parameter_unit: str | None = None
    """The unit that GRIB2's tables give the parameter, if that is not `unit`, such as "K"."""
    decimals: int = Field(default=_DECIMALS, ge=-6, le=15)
    """How many decimals GRIB2 keeps."""

    @model_validator(mode="after")
    def _can_be_published(self) -> Self:
        if self.limits and self.limits[0] >= self.limits[1]:
            raise ValueError("limits must name the lower one first")
        if self.limits and max(map(abs, self.limits)) > _LARGEST:
            raise ValueError(f"limits must lie within {_LARGEST:g} of 0")
        if self.limits and self.limits[0] < 0 and self.kind == "amount":
            raise ValueError('limits: an amount is never negative; use kind = "smooth"')
        if self.kind == "category" and self.terrain:
            raise ValueError("terrain = true can have no effect on a category")
        if self.parameter is not None:
            self._check_packing()
        elif self.parameter_unit or self.decimals != _DECIMALS:
            raise ValueError("parameter_unit and decimals can have no effect without a parameter")
        return self

    def _check_packing(self) -> None:
        unit, stored = _spelt(self.unit), _spelt(self.parameter_unit or self.unit)
        if unit != stored and not convertible(unit, stored):
            raise ValueError(f"cannot convert {unit!r} to the parameter_unit {stored!r}")
        largest = max(abs(convert(limit, unit, stored)) for limit in self.limits or (0.0,))
        if largest * 10.0**self.decimals > _MOST_GRIB_STEPS:
            raise ValueError(f"GRIB2 cannot keep {self.decimals} decimals of {largest:g}")

    def row(self, name: str) -> Element:
        unit, grib, largest = _spelt(self.unit), None, _LARGEST
        if self.parameter is not None:
            grib = Grib(name, self.parameter, _spelt(self.parameter_unit or unit), self.decimals)
            largest = convert(_MOST_GRIB_STEPS / 10**self.decimals, grib.unit, unit)
        table = self.model_dump(mode="json", exclude_defaults=True)
        return Element(
            name,
            self.title or name,
            unit,
            self.limits or (0.0 if self.kind == "amount" else -largest, largest),
            analysis=f"own_{self.kind}",
            products=("hourly", "mos", "lamp", "daily"),
            grib=grib,
            orographic=self.kind == "amount",
            codes=self.kind == "category",
            follows_terrain=self.terrain is not False,
            definition=json.dumps({"format_version": _DEFINITION_VERSION, "name": name} | table),
        )


def _spelt(unit: str) -> str:
    """As `UNITS` spells it if it is there, so that it can be converted. Otherwise as it is."""
    word = unit.strip().lower().replace("°", "deg").replace("%", "pct").replace("/", "")
    return unit if unit in UNITS else UNIT_SPELLINGS.get(word, unit.strip())


def _free_name(name: str) -> str:
    if not _NAME.fullmatch(name):
        raise ValueError("a name is a letter, then at most 62 letters, digits or underscores")
    if name.lower() in _TAKEN or name.lower().endswith("_error"):
        raise ValueError(f"bcdg uses the name {name!r} itself")
    return name


OwnName = Annotated[str, AfterValidator(_free_name)]


def defined_by(definition: str) -> Element:
    """The row whose `definition` a file carries. A ValueError if it is none of ours."""
    table = json.loads(definition)
    if not isinstance(table, dict) or table.pop("format_version", None) != _DEFINITION_VERSION:
        raise ValueError("describes an element in a way that this version cannot read")
    name = _free_name(str(table.pop("name", "")))
    return OwnElement.model_validate(table).row(name)


def name_for(column: str) -> str:
    """A name for the element in a column that no settings describe, such as PM2_5 for PM2.5."""
    words = re.sub(r"[^A-Za-z0-9]+", "_", column).strip("_")
    return (words if words[:1].isalpha() else f"value_{words}".rstrip("_"))[:63]
