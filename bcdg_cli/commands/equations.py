"""`bcdg equations`: MOS equations from a model's output and a station's observations."""

import re
from pathlib import Path
from typing import Annotated

import pandas as pd
from cyclopts import App, Parameter

from bcdg_cli.options import Paths
from bcdg_cli.outputs import PLOT_SUFFIXES, check_output, formatted, say, say_briefly
from bcdg_core.base.errors import InputError
from bcdg_core.base.settings import Settings, load_settings
from bcdg_core.base.settings.equations import Inflation, PredictandName
from bcdg_core.base.text import counted
from bcdg_core.base.times import utc
from bcdg_core.io.csv_output import write_csv
from bcdg_core.verification.equations import assemble, cases
from bcdg_core.verification.equations.apply import apply as applied
from bcdg_core.verification.equations.case_files import read_tables, without_repeats, write_table
from bcdg_core.verification.equations.develop import develop as developed_on
from bcdg_core.verification.equations.equation_set import (
    EquationSet,
    load_equations,
    save_equations,
)
from bcdg_core.verification.scores import SPEEDS, score_equations

_MOST_LINES = 20
# column: its heading and format
_SCORES = {
    "cases": ("cases", ",.0f"),
    "mae": ("MAE", ".2f"),
    "bias": ("bias", "+.2f"),
    "detection": ("POD >22 kt", ".2f"),
    "false_alarm_ratio": ("FAR", ".2f"),
    "heidke": ("Heidke", ".2f"),
    "direction_mae": ("dir MAE", ".1f"),
    "within_30": ("within 30", ".0%"),
}

Output = Annotated[Path, Parameter(alias="-o")]
Config = Annotated[Path | None, Parameter(help="A TOML settings file.")]
Developed = Annotated[Path, Parameter(help="A file from develop.")]
Inflate = Annotated[
    Inflation | None,
    Parameter(help="Of wind speed: full (the default), partial (only above the mean) or none."),
]

app = App(name="equations")
app.command(
    "bcdg_cli.commands.error_equations:errors",
    name="errors",
    help="Develop new equations for the error grids.",
    sort_key=4,
)


@app.command(sort_key=0)
def table(*files: Path, output: Output, stations: Paths = None, config: Config = None) -> None:
    """Make a table of predictors and observations from model GRIB2 files.

    Parameters
    ----------
    files
        Model GRIB2 files and observations, or folders of them, in any order.
    output
        The table to write, as .csv, .csv.gz or .parquet.
    stations
        A table of station positions. These get rows even without observations. May be repeated.
    """
    check_output(output, (), files)
    made = assemble.make_table(files, load_settings(config, stations=stations), say)
    write_table(made, output)
    counts = {"station": made["station"].nunique(), "predictor": len(cases.model_columns(made))}
    _tell_written(output, row=len(made), **counts)


@app.command(sort_key=1)
def develop(
    *tables: Path,
    output: Output,
    predictand: PredictandName = "wind",
    days: str | None = None,
    config: Config = None,
) -> None:
    """Develop equations for each station, cycle, projection and season.

    Parameters
    ----------
    tables
        Tables with station, time, the observations, predictors named model_..., and perhaps cycle.
    output
        The JSON file to write.
    predictand
        What the equations forecast.
    days
        Use only these days of each month, such as 1-15, to leave the others for verify.
    """
    check_output(output, (), tables)
    settings = load_settings(config)
    sample = without_repeats(_read(tables, settings), say)
    try:
        developed = developed_on(sample[_on_days(sample, days)], predictand, settings.equations)
    except InputError as error:
        raise InputError(f"{tables[0]}: {error}") from None
    _tell_notes(developed)
    if not developed.equations:
        raise InputError("no station has enough cases for an equation; nothing was written")
    save_equations(developed, output)
    stations = len({equation.station for equation in developed.equations})
    _tell_written(output, equation=len(developed.equations), station=stations)


@app.command(sort_key=2)
def apply(
    equations: Developed,
    /,
    *tables: Path,
    output: Output,
    inflation: Inflate = None,
    cycle: str | None = None,
    config: Config = None,
) -> None:
    """Write a forecast, or the reason for none, for every row of a table.

    Parameters
    ----------
    tables
        Tables with station, time and the predictors.
    output
        The forecasts to write, as .csv, .csv.gz or .parquet.
    cycle
        The cycle of rows that name none. bcdg mos needs one.
    """
    check_output(output, (), (equations, *tables))
    settings, developed = _settings(config, inflation), load_equations(equations)
    rows = _read(tables, settings)
    if cycle is not None:
        rows["cycle"] = rows["cycle"].fillna(utc(cycle)) if "cycle" in rows else utc(cycle)
    forecasts = applied(developed, rows, settings.equations)
    write_table(forecasts, output)
    expected = _expected(forecasts, developed)
    made = _tell_reasons(expected)
    _tell_written(output, row=len(forecasts), forecast=made)
    if not made:
        raise InputError(f"no row has a forecast; {expected['reason'].iloc[0]}")


@app.command(sort_key=3)
def verify(
    equations: Developed,
    /,
    *tables: Path,
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    plot: Path | None = None,
    inflation: Inflate = None,
    raw: str | None = None,
    days: str | None = None,
    config: Config = None,
) -> None:
    """Score equations by projection, beside the raw model.

    Parameters
    ----------
    tables
        Tables with the predictors and observations, of other days than those developed on.
    output
        Write the scores as CSV too.
    plot
        Draw the scores, as .png, .svg or .pdf.
    raw
        The predictor that is the raw model's speed or temperature. By default, one is found.
    days
        Score only these days of each month, such as 16-31.
    """
    check_output(output, (), (equations, *tables))
    check_output(plot, PLOT_SUFFIXES, tables)
    settings, developed = _settings(config, inflation), load_equations(equations)
    rows = without_repeats(_read(tables, settings), say)
    scored = _on_days(rows, days)
    forecasts = applied(developed, rows, settings.equations)[scored]
    _tell_reasons(_expected(forecasts, developed))
    scores = score_equations(rows, forecasts, developed.predictand, raw)
    if scores["source"].nunique() == 1:
        say("no predictor is recognised as the raw model's forecast; name one with --raw")
    if output:
        write_csv(scores, output)
    if plot:
        from bcdg_core.verification.plots import plot_equation_scores

        plot_equation_scores(scores, plot)
    _print_table(scores, _SCORES)
    if "heidke" in scores:
        print("\nHeidke skill by category of speed (kt)")
        _print_table(scores, {column: (label, ".2f") for column, label in SPEEDS.items()})


def _expected(forecasts: pd.DataFrame, developed: EquationSet) -> pd.DataFrame:
    """Without the hours between extremes, whose reasons would crowd out the real trouble."""
    hours = forecasts["time"].dt.round("h").dt.hour
    between = hours.notna() & ~hours.isin(developed.valid_hours or range(24))
    return forecasts if between.all() else forecasts[~between]


def _settings(config: Path | None, inflation: Inflation | None) -> Settings:
    return load_settings(config, equations=inflation and {"inflation": inflation})


def _read(tables: tuple[Path, ...], settings: Settings) -> pd.DataFrame:
    if not tables:
        raise InputError("name at least one table")
    return read_tables(tables, settings.reading, say)


def _on_days(rows: pd.DataFrame, days: str | None) -> pd.Series | slice:
    if days is None:
        return slice(None)
    span = re.fullmatch(r"(\d\d?)-(\d\d?)", days.strip())
    if not span or not 1 <= int(span[1]) <= int(span[2]) <= 31:
        raise InputError(f"--days {days}: write the first and last day of the month, like 1-15")
    return rows["time"].dt.day.between(int(span[1]), int(span[2]))


def _print_table(scores: pd.DataFrame, columns: dict[str, tuple[str, str]]) -> None:
    styles = {"projection": "", "source": ""} | {name: each[1] for name, each in columns.items()}
    headings = {name: each[0] for name, each in columns.items()}
    print(formatted(scores, styles).rename(columns=headings).to_string(index=False))


def _tell_written(path: Path, **counts: int) -> None:
    print(f"{path}: {', '.join(counted(count, thing) for thing, count in counts.items())}")


def _tell_notes(developed: EquationSet) -> None:
    details: dict[tuple[str, str], list[str]] = {}
    for note in developed.notes:
        details.setdefault((note.station, note.cause), []).append(note.detail)
    lines = [
        f"{station}: {cause}: {'; '.join(found[:2])}"
        + f"; {len(found) - 2} more" * (len(found) > 2)
        for (station, cause), found in details.items()
    ]
    say_briefly(lines, _MOST_LINES, "the notes in the file have them all")


def _tell_reasons(forecasts: pd.DataFrame) -> int:
    """Say why rows have no forecast, and count those that have one."""
    failed = forecasts[forecasts["reason"] != ""]
    counts = failed.value_counts(["station", "reason"], sort=False)
    lines = [f"{station}: {why} ({counted(n, 'row')})" for (station, why), n in counts.items()]
    say_briefly(lines, _MOST_LINES, "apply writes them all in the column reason")
    return len(forecasts) - len(failed)
