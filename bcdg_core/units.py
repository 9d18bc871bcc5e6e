"""Units by their CF spelling. Only readers and writers convert."""

from typing import Any

from bcdg_core.errors import InputError

# unit: (quantity, scale, offset), where the SI value is scale * value + offset
_UNITS = {
    "K": ("temperature", 1.0, 0.0),
    "degC": ("temperature", 1.0, 273.15),
    "degF": ("temperature", 5 / 9, 273.15 - 32 * 5 / 9),
    "m s-1": ("speed", 1.0, 0.0),
    "knot": ("speed", 1852 / 3600, 0.0),
    "km h-1": ("speed", 1 / 3.6, 0.0),
    "mile h-1": ("speed", 0.44704, 0.0),
    "m": ("length", 1.0, 0.0),
    "mm": ("length", 0.001, 0.0),
    "cm": ("length", 0.01, 0.0),
    "km": ("length", 1000.0, 0.0),
    "inch": ("length", 0.0254, 0.0),
    "ft": ("length", 0.3048, 0.0),
    "mile": ("length", 1609.344, 0.0),
    "nautical_mile": ("length", 1852.0, 0.0),
    "percent": ("share", 0.01, 0.0),
    "1": ("share", 1.0, 0.0),
    "degree": ("angle", 1.0, 0.0),
}


def convertible(source: str, target: str) -> bool:
    return source in _UNITS and target in _UNITS and _UNITS[source][0] == _UNITS[target][0]


def convert(values: Any, source: str, target: str, *, difference: bool = False) -> Any:
    """Numbers, arrays or columns in another unit. A `difference` is scaled but not shifted."""
    if source == target:
        return values
    if not convertible(source, target):
        raise InputError(f"cannot convert {source} to {target}")
    _, source_scale, source_offset = _UNITS[source]
    _, target_scale, target_offset = _UNITS[target]
    shift = 0.0 if difference else (source_offset - target_offset) / target_scale
    return values * (source_scale / target_scale) + shift
