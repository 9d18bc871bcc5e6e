"""`bcdg score`."""

from collections.abc import Sequence
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from bcdg_cli.options import ArchiveOptions, Paths
from bcdg_cli.outputs import PLOT_SUFFIXES, check_output, formatted, reporting, say_of_input
from bcdg_core.base.errors import InputError
from bcdg_core.base.units import UnitSystem, unit_label

if TYPE_CHECKING:
    import pandas as pd

    from bcdg_core.base.elements import Element

_STYLES = {"lead_hours": "d", "count": ",d", "mae": ",.2f", "bias": "+,.2f", "rmse": ",.2f"}


@reporting()
def score(
    run: Path,
    *,
    input: Annotated[list[Path], Parameter(negative=())],
    output: Annotated[Path | None, Parameter(alias="-o")] = None,
    plot: Path | None = None,
    units: UnitSystem = "us",
    options: ArchiveOptions = ArchiveOptions(),  # noqa: B008
    time: str | None = None,
    stations: Paths = None,
    config: Path | None = None,
) -> None:
    """Score forecast grids against the observations that followed, beside persistence.

    Parameters
    ----------
    run
        One run of forecasts, an archive of them (OUT/runs/<product>/<grid>), or a store.
    input
        A file or folder of observations, or an archive of daily runs. May be repeated.
    output
        Write the scores to this CSV file too.
    plot
        Draw the scores, as .png, .svg or .pdf.
    units
        us (°F, knots, feet, miles, inches) or metric.
    time
        Dates observations that carry no month. It filters nothing.
    stations
        A table of station positions. May be repeated.
    config
        A TOML settings file.
    """
    import pandas as pd

    from bcdg_core.base.settings import load_settings
    from bcdg_core.io.csv_output import write_csv
    from bcdg_core.io.readers import read_files
    from bcdg_core.verification import observed, scores

    check_output(output, (".csv",), input)
    check_output(plot, PLOT_SUFFIXES, input)
    for path in (path for path in input if not path.exists()):
        raise InputError(f"{path}: no such file or folder")
    settings, fields = load_settings(config, stations=stations), options.open(run)
    elements = scores.scorable(fields, options.names)
    own = tuple(element.name for element in elements if element.own)
    how = settings.reading.model_copy(update={"extra_columns": own})

    read = partial(read_files, time=time, stations=settings.stations, settings=how)
    days = {path: observed.daily_runs(path) for path in input}
    files = [path for path, runs in days.items() if not runs]

    def observe(window: tuple[datetime, datetime]) -> pd.DataFrame:
        runs = (each for runs in days.values() for each in runs.items())
        parts = [
            observed.daily_reports(run, day) for day, run in runs if window[0] <= day <= window[1]
        ]
        if files:
            reading = read(files, window=window, kinds={"observations"})
            say_of_input(reading.errors + reading.losses())
            parts.append(reading.reports)
        return pd.concat(parts or [pd.DataFrame()], ignore_index=True)

    table = scores.score_forecasts(fields, elements, observe, settings.prepare, units)
    if output:
        write_csv(table, output)
    if plot:
        from bcdg_core.verification.plots import plot_forecast_scores

        plot_forecast_scores(table, elements, plot)
    print(_text(table, elements))


def _text(table: "pd.DataFrame", elements: Sequence["Element"]) -> str:
    """A block for each element. Of its rivals it shows the one score that is usual for it."""
    titles, blocks = {element.name: element.title for element in elements}, []
    for name, rows in table.groupby("element", sort=False):
        rows, unit = rows.dropna(axis=1, how="all"), unit_label(rows["unit"].iloc[0])
        special = [column for column in rows if column.startswith(("brier", "threat"))]
        usual = next((column for column in ("brier", "threat_ifr") if column in rows), "mae")
        skills = [] if usual == "threat_ifr" else ["skill", "skill_over_model"]
        wanted = [*_STYLES, *special, f"persistence_{usual}", f"model_{usual}", *skills]
        cells = formatted(rows, {column: _STYLES.get(column, ",.2f") for column in wanted})
        heading = f"{name}: {titles[str(name)]}{f' ({unit})' * bool(unit)}, forecast minus observed"
        blocks.append(f"{heading}\n{cells.to_string(index=False, col_space=7)}")
    return "\n\n".join(blocks)
