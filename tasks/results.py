"""Publishing a run's GRIB2, and then making what people look at."""

import re
from pathlib import Path

from prefect import Task
from prefect.artifacts import create_markdown_artifact

from bcdg_core.elements import ELEMENTS
from bcdg_core.errors import BcdgError
from bcdg_core.output import layout
from bcdg_core.output.open_run import copy_as_netcdf
from bcdg_core.output.record import ElementRecord, RunRecord
from bcdg_core.runs import publishing
from bcdg_core.runs.run import Run, log
from bcdg_core.runs.summary import describe, summarize, why_nothing_was_made
from bcdg_core.times import iso
from tasks.step import step


@step(name="publish")
def publish(run: Run, elements: dict[str, ElementRecord]) -> RunRecord:
    """Move the files into the output tree, with stations.csv and run.json."""
    if cause := why_nothing_was_made(elements):
        raise BcdgError(cause)
    record = publishing.publish(run, summarize(run, elements))
    log.info("Published %s on %s", run, record.grid)
    return record


def present(run: Run, record: RunRecord) -> None:
    """Make the extras that the settings ask for. The run does not fail if they do."""
    if run.settings.run.netcdf:
        _attempt(write_netcdf, run, record)
    if run.settings.run.report:
        show(run.settings.out, record)


def show(out: Path, record: RunRecord) -> None:
    """Make a run's report, its maps and its artifact in Prefect's UI."""
    _attempt(write_report, out, record)


def _attempt(extra: Task[..., None], *arguments: object) -> None:
    try:
        extra(*arguments)
    except Exception as error:
        log.warning("Could not %s: %s", extra.name, describe(error))


@step(name="write netCDF")
def write_netcdf(run: Run, record: RunRecord) -> None:
    for name in record.published:
        element = ELEMENTS[name]
        target = run.folder / layout.netcdf_name(element)
        if name in run.elements or not target.exists():
            copy_as_netcdf(run.folder / layout.grib_name(element), target)


@step(name="write the report")
def write_report(out: Path, record: RunRecord) -> None:
    # Imported here, so that the GRIB2 does not wait for matplotlib.
    from bcdg_core.output import report

    folder = layout.run_dir(out, record.product, record.grid, record.time)
    report.write_report(folder)
    report.write_index(out)
    # The UI shows a key's last artifact, which must not be that of an older hour made later.
    is_newest = folder == layout.run_dirs(out, record.product, record.grid)[-1]
    key = re.sub(r"[^a-z0-9]+", "-", f"{record.product}-{record.grid}".lower())
    create_markdown_artifact(
        report.summary_markdown(folder),
        key=key if is_newest else None,
        description=f"{record.product} {iso(record.time)} on {record.grid}",
    )
    log.info("Wrote the report and maps")
