"""What a field holds, and its values as a user asks for them: in which unit, under which name."""

from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from bcdg_core.base.derived import ON_READING
from bcdg_core.base.elements import DEFINITION, ELEMENTS, FIELDS, PERIOD, Element
from bcdg_core.base.errors import InputError
from bcdg_core.base.settings.own_elements import defined_by
from bcdg_core.base.units import UNITS, UnitSystem, convert, convertible, unit_in

_KNOWN = FIELDS | ON_READING
_DECIMALS = 2


def element_of(field: xr.DataArray) -> Element:
    """The row of a labelled field. Its unit is the element's own, which the field's may not be."""
    name, unit = str(field.name), str(field.attrs.get("units", ""))
    if DEFINITION in field.attrs:
        try:
            own = defined_by(field.attrs[DEFINITION])
        except ValueError:
            raise InputError(
                f"{name} is described in a way that this version cannot read"
            ) from None
        return own.error if name == own.error.name else own
    if name in _KNOWN and (unit == _KNOWN[name].unit or convertible(unit, _KNOWN[name].unit)):
        hours = int(field.attrs.get(PERIOD, _KNOWN[name].period_hours))
        return replace(_KNOWN[name], period_hours=hours)
    title = str(field.attrs.get("long_name", name))
    return Element(name, title, unit, (-np.inf, np.inf), analysis=None)


def _is_ours(element: Element) -> bool:
    return element.name in _KNOWN and not element.own


def rank(name: str) -> tuple[int, int]:
    """The built-in elements come in their table's order, then the others, then error grids."""
    return (0, list(ELEMENTS).index(name)) if name in ELEMENTS else (1, name.endswith("_error"))


def in_units(values: Any, element: Element, units: UnitSystem) -> Any:
    """Values that are in the element's own unit, in that of a system."""
    return convert(values, element.unit, unit_in(units, element.unit), difference=element.is_error)


def as_own(values: NDArray, unit: str, element: Element) -> NDArray[np.float32]:
    """Values in the element's own unit, in which an unlimited ceiling is exactly that."""
    if unit != element.unit:
        values = convert(values.astype(float), unit, element.unit, difference=element.is_error)
    return values.astype(np.float32, copy=False)


def attributes(element: Element, units: UnitSystem) -> dict[str, Any]:
    """What labels a field of the element."""
    labels: dict[str, Any] = element.attrs | {"units": unit_in(units, element.unit)}
    if element.classes:
        codes = np.arange(len(element.classes), dtype=np.float32)
        labels |= {"flag_values": codes, "flag_meanings": " ".join(element.classes)}
    return labels


def field_in(units: UnitSystem, field: xr.DataArray) -> xr.DataArray:
    """A labelled field in the unit of a system."""
    element, unit = element_of(field), field.attrs.get("units", "")
    if (wanted := unit_in(units, element.unit)) == unit:
        return field
    values = convert(field.to_numpy().astype(float), unit, wanted, difference=element.is_error)
    return field.copy(data=values.astype(field.dtype)).assign_attrs(units=wanted)


def column_name(element: Element, units: UnitSystem, stem: str | None = None) -> str:
    """As in the reports table, such as `temp_c`. `stem` takes the place of the element's name."""
    stem, unit = stem or element.name, unit_in(units, element.unit)
    # Users' and other producers' names stay as they are, unless that would hide a conversion.
    says_unit = unit in UNITS and (_is_ours(element) or unit != element.unit)
    return f"{stem}_{UNITS[unit].suffix}" if says_unit else stem


def column_values(values: NDArray, element: Element, units: UnitSystem) -> Any:
    """A table's column of values: rounded, or spelt out if their classes have names."""
    if element.classes:
        codes = np.nan_to_num(values, nan=-1).astype(int)
        return pd.Categorical.from_codes(codes, element.classes, ordered=True)
    values = in_units(np.asarray(values, float), element, units)
    if _is_ours(element):
        return values.round(_DECIMALS)
    return _significant(values)


def _significant(values: NDArray, digits: int = 6) -> NDArray:
    """Of an unknown variable's values, the digits that a float32 is sure to hold."""
    sizes = np.abs(values, where=np.isfinite(values) & (values != 0), out=np.ones_like(values))
    scale = 10.0 ** (digits - 1 - np.floor(np.log10(sizes)))
    return np.rint(values * scale) / scale


def time_of(field: xr.DataArray, coordinate: str = "time") -> datetime | None:
    if coordinate not in field.coords:
        return None
    return pd.Timestamp(field[coordinate].to_numpy().ravel()[0], tz="UTC").to_pydatetime()
