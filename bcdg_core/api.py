"""From a table of reports to one field, and to its errors at withheld stations."""

import reprlib
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime
from functools import partial
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import pandas as pd
import xarray as xr

from bcdg_core.analysis import Analysis
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.errors import InputError
from bcdg_core.base.reports import PLACE_COLUMNS
from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.own_elements import OwnElement
from bcdg_core.base.times import utc
from bcdg_core.base.units import UnitSystem
from bcdg_core.grids import Grid, load_grid
from bcdg_core.grids.lazy import latitude_and_longitude
from bcdg_core.io.readers import from_frame
from bcdg_core.products.request import Request, with_element

if TYPE_CHECKING:
    from bcdg_core.analysis.background import ModelSource
    from bcdg_core.analysis.background.first_guess import FirstGuess

_NUMBER_COLUMNS = {"lat", "lon", "elevation_m", "weight", *(e.column for e in ELEMENTS.values())}


def analyze(
    reports: pd.DataFrame,
    element: str,
    *,
    grid: str | PathLike[str] | Grid = "conus",
    preset: str = "best",
    time: str | datetime | None = None,
    elevation: bool = True,
    error: bool = False,
    first_guess: "FirstGuess | None" = None,
    background: "ModelSource | Sequence[ModelSource] | None" = None,
    settings: Mapping[str, Any] | None = None,
    units: UnitSystem = "us",
) -> Analysis:
    """Analyse one element at one time.

    Args:
        reports: What `read` gives, or a table of your own with `lat`, `lon` and a column such
            as `temp_f` or `temp_c`.
        element: `temp`, `dewpoint`, `wind_speed`, `wind_dir`, `max_temp`..., or the name of any
            other numeric column of `reports`.
        grid: A grid's name or file.
        preset: `best`, `paper`, `western-tile`, or a preset file.
        time: Needed only when the reports span several hours. For forecasts, the valid time.
        elevation: Whether values change with the terrain's height.
        error: Whether to estimate the absolute error at each gridpoint too, as `.error`.
        first_guess: A number, an array on the grid, a field, or a GRIB2 or netCDF file. One that
            is valid at another time is used with a warning.
        background: A model's GRIB2 or netCDF files, or its xarray Dataset. They are moved to the
            grid's terrain and used as far as they help at withheld stations. A model that is not
            valid at the reports' time is refused.
        settings: Departures from the preset, by the name of the setting. For a column of your own
            also its `unit`, `limits`, `kind`, `terrain` and `title`, as in `[elements.NAME]`.
        units: Of all that is returned: `us` (°F, knots, feet, miles, inches) or `metric`. Numbers
            in `first_guess` and `settings` are in `us` units either way.

    Returns:
        The grid as `.field`, with `lat` and `lon`. As `.stations`, every report under its own
        index: whether it was `on_time` and `used`, the `reason` if not, its `value`, and the
        `analysis` there.

    Raises:
        BcdgError: The input cannot be used, for the reason that the message gives.

    Example:
        >>> import pandas as pd
        >>> table = {"lat": [39.7, 39.2], "lon": [-105.0, -106.3], "temp_c": [14.0, 4.5]}
        >>> result = analyze(pd.DataFrame(table), "temp", grid="conus5km", units="metric")
        >>> result.field.units, result.stations["value"].round(1).tolist()
        ('degC', [14.0, 4.5])
    """
    options = {"elevation": elevation, "error": error, "first_guess": first_guess, "units": units}
    if background is not None and first_guess is not None:
        raise InputError("give either first_guess or background, not both")
    _require_one(element, time)
    request = _request(element, grid, _settings_for(element, preset, settings), background, options)
    when = None if time is None else utc(time)
    table, unread = _reports_table(reports, request, when)
    analysis = request.analyze(table, when)
    for note in {note for chain in request.chains.values() for note in chain.background_notes}:
        warnings.warn(note, stacklevel=2)

    stations = analysis.stations
    if unread is not None:
        stations = stations.reindex(range(len(reports)))
        reason = stations["reason"].combine_first(unread).fillna("no values").astype("str")
        on_time = stations["on_time"].ne(False)
        stations = stations.assign(used=reason == "", reason=reason, on_time=on_time)
    places, parts = latitude_and_longitude(request.grid.geometry), vars(analysis).items()
    grids: dict[str, Any] = {
        name: part.assign_coords(places) for name, part in parts if isinstance(part, xr.DataArray)
    }
    return replace(analysis, **grids, stations=stations.set_axis(reports.index))


def cross_validate(
    reports: pd.DataFrame,
    element: str,
    *,
    grid: str | PathLike[str] | Grid = "conus",
    folds: int = 5,
    seed: int = 0,
    preset: str = "best",
    time: str | datetime | None = None,
    elevation: bool = True,
    background: "ModelSource | Sequence[ModelSource] | None" = None,
    settings: Mapping[str, Any] | None = None,
    units: UnitSystem = "us",
) -> pd.DataFrame:
    """Withhold every station once, and give the analysis at its place without it.

    Quality control and calibration are done anew without each fold, and a report that they would
    reject is withheld like any other. One sensor under two ids counts once. The other arguments
    are those of `analyze`.

    Args:
        folds: The number of groups into which the stations are dealt. Each costs an analysis.
        seed: Another seed deals other groups.
        time: Only this time, instead of every time in the reports.

    Returns:
        The table of `bcdg verify -o`. For each report that the others' grid reaches: `station`,
        `time`, `network`, `lat`, `lon`, `height_m`, its `value` and the `withheld` analysis.

    Raises:
        BcdgError: The input cannot be used, for the reason that the message gives.

    Example:
        >>> table = cross_validate(read("demo/metar_2017011118.csv.gz"), "temp", grid="conus5km")
        >>> round((table["withheld"] - table["value"]).abs().mean())  # °F
        2
    """
    from bcdg_core.verification import Design, withheld_table, withheld_test

    _require_one(element, time)
    options, design = {"elevation": elevation}, Design(folds=folds, seed=seed)
    request = _request(element, grid, _settings_for(element, preset, settings), background, options)
    when = None if time is None else utc(time)
    test = partial(withheld_test, chain=request.chain(), design=design)
    errors, remarks = request.over_times(test, _reports_table(reports, request, when)[0], when)
    for remark in remarks:
        warnings.warn(remark, stacklevel=2)
    return withheld_table(errors, request.element, units)


def _request(
    element: str,
    grid: str | PathLike[str] | Grid,
    settings: Settings,
    background: "ModelSource | Sequence[ModelSource] | None",
    options: Mapping[str, Any],
) -> Request:
    on = load_grid(Path(grid) if isinstance(grid, PathLike) else grid)
    request = Request(element, on, settings, **options)
    if background is not None:
        one = isinstance(background, str | PathLike | xr.Dataset | xr.DataArray)
        sources = cast("Sequence[ModelSource]", [background] if one else background)
        if problems := request.use_models(sources, required=True):
            raise InputError(problems[0])
    return request


def _reports_table(
    table: pd.DataFrame, request: Request, when: datetime | None
) -> tuple[pd.DataFrame, pd.Series | None]:
    """And, if the table needed the reader, why any of its rows is left out, by position."""
    if not isinstance(table, pd.DataFrame):
        raise InputError("reports must be a pandas DataFrame; bcdg_core.read makes one from files")
    if _is_reports_table(table, request):
        return table, None
    return from_frame(table, time=when, settings=request.settings.reading)


def _require_one(element: object, time: object) -> None:
    if not isinstance(element, str):
        raise InputError(
            f"element must be one name, not {reprlib.repr(element)}; "
            "for several, write {name: analyze(reports, name) for name in names}"
        )
    if pd.api.types.is_list_like(time) or isinstance(time, slice):
        raise InputError(
            "time must be one time; for several, write "
            "[analyze(reports, element, time=time) for time in times], or run a backfill"
        )


def _settings_for(name: str, preset: str, given: Mapping[str, Any] | None) -> Settings:
    """No BCDG_* variable reaches a call from Python: its arguments say all."""
    given = given or {}
    traits = {key: value for key, value in given.items() if key in OwnElement.model_fields}
    element, settings = with_element(name, Settings.model_construct(preset=preset), traits)
    departures = {key: given[key] for key in given if key not in traits or not element.own}
    return settings.model_copy(update={"analysis": dict.fromkeys(element.sources, departures)})


def _is_reports_table(table: pd.DataFrame, request: Request) -> bool:
    """Whether the table can do without the reader, which takes longer than some analyses."""
    kinds = {name: dtype.kind for name, dtype in table.dtypes.items()}
    values = [chain.element.column for chain in request.chains.values()]
    numbers = [name for name in kinds if name in _NUMBER_COLUMNS or name in values]
    times = table.dtypes[table.columns.isin(["time", "cycle"])]
    return (
        table.columns.is_unique
        and kinds.keys() >= {*PLACE_COLUMNS, *values}
        and not table["station"].hasnans
        and all(kinds[name] in "fi" for name in numbers)
        and all(isinstance(dtype, pd.DatetimeTZDtype) and str(dtype.tz) == "UTC" for dtype in times)
    )
