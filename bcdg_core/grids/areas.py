"""The named areas: NDFD's grids."""

from dataclasses import dataclass, replace

from bcdg_core.grids.geometry import Geometry


@dataclass(frozen=True)
class Area:
    folder: str  # published under AR.<folder>
    geometry: Geometry
    ships: bool = False  # its terrain comes with bcdg; the others' is built once


_CONUS = Geometry("lambert", 25.0, -95.0, 20.191999, -121.554001, 1377, 2145, 2539.703)
_CONUS_5KM = replace(_CONUS, rows=689, columns=1073, spacing_m=5079.406)

AREAS = {
    "conus": Area("conus", _CONUS, ships=True),
    "conus5km": Area("conus5km", _CONUS_5KM, ships=True),
    "alaska": Area(
        "alaska", Geometry("polar", 60.0, -150.0, 40.5301, -178.571, 1105, 1649, 2976.56)
    ),
    "hawaii": Area("hawaii", Geometry("mercator", 20.0, 0.0, 18.0727, -161.525, 225, 321, 2500.0)),
    "puertorico": Area(
        "puertori", Geometry("mercator", 20.0, 0.0, 16.977485, -68.027833, 224, 339, 1250.0)
    ),
    "guam": Area("guam", Geometry("mercator", 20.0, 0.0, 12.349884, 143.686538, 193, 193, 2500.0)),
}
