"""The mean, the least and the greatest value over the polygons of a GeoJSON file."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from numpy.typing import NDArray
from shapely.geometry import shape

from bcdg_core.base.derived import mean_direction
from bcdg_core.base.elements import Element
from bcdg_core.base.errors import InputError
from bcdg_core.grids import Geometry
from bcdg_core.io.readers.source import Source
from bcdg_core.results.series import Fields
from bcdg_core.results.site_tables import NOT_REACHED, Table, TableColumn, table_of, warn_of

# The properties that may name an area, in small letters. The first that tells them apart is used.
_NAMING = ("name", "area", "namelsad", "id", "geoid", "fips", "ugc")
_OTHER_FORMATS = dict.fromkeys((".shp", ".shx", ".dbf", ".prj"), "part of a shapefile") | {
    ".zip": "a ZIP archive, perhaps of a shapefile",
    ".gpkg": "a GeoPackage",
    ".kml": "KML",
    ".kmz": "packed KML",
}
_CONVERTER = "QGIS, or `ogr2ogr -t_srs EPSG:4326 areas.geojson FILE`,"
_EDGE_DEGREES = 0.1  # an edge that is straight in degrees is traced on the grid in such steps
_WIDEST_DEGREES = 90  # a wider outline may cross the projection's cut, and bounds nothing
_WHOLE = 0.99  # the share of an area that must have values, or else a warning says so


class _Cells(NamedTuple):
    """The gridpoints of an area, and the ground that each stands for."""

    rows: NDArray
    columns: NDArray
    weights: NDArray


def read_areas(path: Path) -> pd.DataFrame:
    """`area`, `polygon`, and the `lon` of its middle, for each feature that has an extent."""
    source = Source(path)
    if kind := _OTHER_FORMATS.get(path.suffix.lower()):
        raise source.error(f"is {kind}, and areas must be GeoJSON; {_CONVERTER} converts it")
    content = source.json()
    features = content.get("features", [content]) if isinstance(content, dict) else content
    if not isinstance(features, list) or not all(isinstance(each, dict) for each in features):
        raise source.error("not GeoJSON: it needs a FeatureCollection, a Feature or a Polygon")
    areas = pd.DataFrame({"area": _names(features)}, dtype="str")
    areas["polygon"] = [
        _polygon(feature, name, source)
        for feature, name in zip(features, areas["area"], strict=True)
    ]
    empty = shapely.is_empty(areas["polygon"].to_numpy(object))
    if empty.all():
        raise source.error("holds no polygon; for points, use a table and --sites")
    warn_of(areas["area"][empty], "left out, being no polygon")
    areas = areas[~empty].reset_index(drop=True)
    return areas.assign(lon=[polygon.point_on_surface().x for polygon in areas["polygon"]])


def _names(features: list[dict[str, Any]]) -> list[str]:
    """By the first property that is different for each, or else by their numbers."""
    properties = [
        {"id": feature.get("id")} | {key.lower(): value for key, value in given.items()}
        for feature in features
        for given in [feature["properties"] if isinstance(feature.get("properties"), dict) else {}]
    ]
    keys = list(dict.fromkeys(key for each in properties for key in each))
    for key in (*_NAMING, *(key for key in keys if "name" in key), *keys):
        names = [each.get(key) for each in properties]
        plain = all(isinstance(name, str | int) and name != "" for name in names)
        if plain and len(set(names)) == len(names):
            return [str(name).strip() for name in names]
    return [
        f"{each.get('name') or 'area'} {number}" for number, each in enumerate(properties, start=1)
    ]


def _polygon(feature: dict[str, Any], name: str, source: Source) -> shapely.Geometry:
    geometry = feature.get("geometry", None if feature.get("type") == "Feature" else feature)
    try:
        whole = shapely.make_valid(shape(geometry)) if geometry else shapely.Polygon()
    except (shapely.errors.ShapelyError, AttributeError, LookupError, TypeError, ValueError):
        raise source.error(f"the geometry of {name} is not GeoJSON's") from None
    polygon = shapely.union_all([part for part in shapely.get_parts(whole) if part.area > 0])
    west, south, east, north = polygon.bounds
    if max(-south, north) > 90 or max(-west, east) > 360:
        raise source.error(f"{name} is not in degrees of longitude and latitude, in that order")
    return polygon


def area_table(fields: Fields, areas: pd.DataFrame, elements: Sequence[Element]) -> Table:
    """For each element its mean, and beside that its least and greatest value."""
    cells = [_cells(polygon, fields.geometry) for polygon in areas["polygon"]]
    rows, columns, weights = map(np.concatenate, zip(*cells, strict=True))
    if not len(rows):
        raise InputError(
            f"{areas['area'][0]} is off the grid{', like the rest' * (len(areas) > 1)}"
        )
    ends = np.cumsum([len(each.rows) for each in cells])
    parts = [slice(end - len(each.rows), end) for each, end in zip(cells, ends, strict=True)]
    summaries = {
        e.name: np.full((3, fields.steps.size, len(areas)), np.nan, "f4") for e in elements
    }
    has_values = np.zeros(len(rows), bool)
    for positions, steps in fields.blocks(len(rows) * len(elements)):
        read = fields.reader(steps, (rows, columns))
        for element in elements:
            values = read(element.name)
            has_values |= ~np.isnan(values).all(axis=0)
            for area, part in enumerate(parts):
                if part.stop > part.start:
                    summary = _summary(element, values[:, part], weights[part])
                    summaries[element.name][:, positions, area] = summary

    inside = np.array([_on_grid(polygon, fields.geometry) for polygon in areas["polygon"]])
    share = np.array([has_values[part].sum() / max(part.stop - part.start, 1) for part in parts])
    if not share.any():
        raise InputError(f"no area has values: {NOT_REACHED}")
    warn_of(areas["area"][share == 0], f"no values: {NOT_REACHED}")
    partly = (share > 0) & ((share < _WHOLE) | ~inside)
    warn_of(areas["area"][partly], "only a part has values, and the figures are for that part")
    found = [column for e in elements for column in _columns(e, summaries[e.name])]
    return table_of(fields, areas, found)


def _columns(element: Element, summary: NDArray) -> Iterator[TableColumn]:
    yield TableColumn(element.name, element, summary[0])
    if not element.direction:
        yield TableColumn(f"{element.name}_min", element, summary[1])
        yield TableColumn(f"{element.name}_max", element, summary[2])


def _summary(element: Element, values: NDArray, weights: NDArray) -> NDArray:
    """[mean, least or greatest; step]. A category's mean is the one that covers most ground."""
    known = ~np.isnan(values)
    if element.direction:
        mean = mean_direction(values, weights)
    elif element.codes:
        codes = np.append(np.nan, np.unique(values[known]))
        mean = codes[np.argmax([(values == code) @ weights for code in codes], axis=0)]
    else:
        ground = known @ weights
        mean = np.where(known, values, 0) @ weights / np.where(ground > 0, ground, np.nan)
    return np.array([mean, np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)])


def _cells(polygon: shapely.Geometry, geometry: Geometry) -> _Cells:
    """The gridpoints inside the polygon. One that is too small to hold any has the nearest."""
    rows, columns = np.mgrid[_window(polygon, geometry)].reshape(2, -1)
    lat, lon = geometry.place(columns, rows)
    inside = np.any([shapely.contains_xy(polygon, lon + turn, lat) for turn in (0, 360, -360)], 0)
    rows, columns = rows[inside], columns[inside]
    if not inside.any():
        middle = polygon.point_on_surface()
        x, y = geometry.position([middle.y], [middle.x])
        rows, columns = (np.rint(each[geometry.covers(x, y)]).astype(int) for each in (y, x))
    if not len(rows):
        return _Cells(rows, columns, np.zeros(0))
    lat, lon = geometry.place(columns, rows)
    return _Cells(rows, columns, np.reciprocal(geometry.proj.get_factors(lon, lat).areal_scale))


def _outline(polygon: shapely.Geometry, geometry: Geometry) -> tuple[NDArray, NDArray]:
    lon, lat = shapely.get_coordinates(shapely.segmentize(polygon, _EDGE_DEGREES)).T
    return geometry.position(lat, lon)


def _on_grid(polygon: shapely.Geometry, geometry: Geometry) -> bool:
    return bool(geometry.covers(*_outline(polygon, geometry)).all())


def _window(polygon: shapely.Geometry, geometry: Geometry) -> tuple[slice, ...]:
    """The rows and columns within which the polygon lies."""
    x, y = _outline(polygon, geometry)
    west, _, east, _ = polygon.bounds
    if east - west > _WIDEST_DEGREES or not np.isfinite([x, y]).all():
        return tuple(slice(0, size) for size in geometry.shape)
    return tuple(
        slice(*np.clip([np.floor(at.min()), np.ceil(at.max()) + 1], 0, size).astype(int))
        for at, size in zip((y, x), geometry.shape, strict=True)
    )
