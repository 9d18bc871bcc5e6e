"""`bcdg verify`."""

import json
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter, validators

from bcdg_cli.options import AnalysisOptions
from bcdg_cli.outputs import PLOT_SUFFIXES, check_output, say
from bcdg_core.base.errors import InputError
from bcdg_core.base.files import replacing
from bcdg_core.base.units import UnitSystem, convert

_SCORES = {"count": ",.0f", "mae": ".2f", "bias": "+.2f", "rmse": ".2f"}


def verify(
    *files: Path,
    element: str,
    time: str | None = None,
    every: Annotated[int, Parameter(validator=validators.Number(gte=1))] = 1,
    withhold: int = 20,
    withhold_water: int = 1,
    replications: int = 10,
    folds: int | None = None,
    seed: int = 0,
    elevation: bool = True,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    json_path: Annotated[Path | None, Parameter(name="--json", allow_leading_hyphen=True)] = None,
    plot: Path | None = None,
    units: UnitSystem = "us",
    options: AnalysisOptions = AnalysisOptions(),  # noqa: B008
) -> None:
    """Score the analysis at withheld stations.

    Parameters
    ----------
    files
        Files or folders of reports, for one time or many, and any model files for them.
    element
        temp, dewpoint, wind_speed, max_temp...
    time
        Only this time, instead of every time in the input.
    every
        Take only every nth time.
    withhold
        Land stations withheld from each analysis, chosen evenly by area.
    withhold_water
        Water stations withheld from each analysis.
    replications
        Analyses of each time, each without other stations.
    folds
        Instead of choosing by area, withhold every station once, in this many analyses.
    seed
        Another seed withholds other stations.
    elevation
        Whether values change with the terrain's height.
    output
        Write each report and the analysis without it to this CSV file. It implies --folds 5.
    json_path
        Write the scores to this JSON file too; `-` prints them instead of the table.
    plot
        Draw the scores, as .png, .svg or .pdf.
    units
        us (°F, knots, feet, miles, inches) or metric.
    """
    from dataclasses import asdict, replace
    from functools import partial

    from bcdg_cli.inputs import over_times, read_reports
    from bcdg_core.base.times import iso, utc
    from bcdg_core.grids import load_grid
    from bcdg_core.io.csv_output import write_csv
    from bcdg_core.products.request import Request
    from bcdg_core.verification import Design, score_table, withheld_table, withheld_test
    from bcdg_core.verification.observed import forecast_among

    if forecast := forecast_among(files):
        raise InputError(
            f"{forecast}: is a forecast grid, and `bcdg verify` only scores analyses of reports; "
            f"use `bcdg score {forecast} --input OBSERVATIONS`"
        )
    folds = 5 if output and folds is None else folds
    design = Design(withhold, withhold_water, replications, folds, seed)
    settings, when = options.settings(), utc(time) if time else None
    request = Request(element, load_grid(settings.grid), settings, elevation=elevation, units=units)
    request.chain()  # refuses a derived element before any file is read
    to_terminal = json_path == Path("-")
    check_output(output, (".csv",), files)
    check_output(plot, PLOT_SUFFIXES, files)
    check_output(None if to_terminal else json_path, (".json",), files)

    reports = read_reports(files, when, request)
    if request.chain().background is not None:
        say("a model is only the analysis's background here; `bcdg score` scores a forecast grid")
    test = partial(withheld_test, chain=request.chain(), design=design)
    errors = over_times(test, reports, request, time=when, every=every)
    if not errors["withheld"].any():
        raise InputError("too few stations: none has a value on a grid made from the others")
    if output:
        write_csv(withheld_table(errors, request.element, units), output)
    errors["error"] = convert(errors["error"], request.element.unit, request.unit, difference=True)

    result = {
        "format_version": 1,
        "element": request.element.name,
        "unit": request.unit,
        "grid": request.grid.name,
        "preset": settings.preset,
        "elevation": elevation,
        "design": asdict(design),
        "scores": score_table(errors),
        "times": {iso(valid): score_table(rows)["all"] for valid, rows in errors.groupby("time")},
    }
    text = json.dumps(result, indent=2)
    print(text if to_terminal else _table(result))
    if json_path and not to_terminal:
        with replacing(json_path) as unfinished:
            unfinished.write_text(text + "\n", encoding="utf-8")
    if plot:
        from bcdg_core.verification.plots import plot_errors

        plot_errors(errors, replace(request.element, unit=request.unit), request.grid, plot)


def _table(result: dict[str, Any]) -> str:
    times = list(result["times"])
    when = times[0] if len(times) == 1 else f"{len(times)} times, {times[0]} to {times[-1]}"
    names = "".join(f"{name:>8}" for name in _SCORES)
    width = max(15, *map(len, result["scores"]))
    lines = [
        f"{result['element']} ({result['unit'] or 'no unit'}), grid minus report; {when}",
        f"{'':{width}}{'withheld stations':>32}{'used stations':>32}",
        f"{'':{width}}{names}{names}",
    ]
    for group, roles in result["scores"].items():
        cells = (
            format(scores[name], style) if scores else "-"
            for scores in roles.values()
            for name, style in _SCORES.items()
        )
        lines.append(f"{group:{width}}" + "".join(f" {cell:>7}" for cell in cells))
    return "\n".join(lines)
