"""Publishing a run's GRIB2, and then making what people look at."""

import re

from prefect.artifacts import create_markdown_artifact

from bcdg_core.elements import ELEMENTS
from bcdg_core.errors import BcdgError
from bcdg_core.output import layout
from bcdg_core.output.open_run import copy_as_netcdf
from bcdg_core.output.record import ElementRecord, RunRecord
from bcdg_core.runs import publishing
from bcdg_core.runs.run import Run, log
from bcdg_core.runs.summary import describe, summarize, why_nothing_was_made
from tasks.step import step


@step(name="publish")
def publish(run: Run, elements: dict[str, ElementRecord]) -> RunRecord:
    """Move the files into the output tree, with stations.csv and run.json."""
    if cause := why_nothing_was_made(elements):
        raise BcdgError(cause)
    record = publishing.publish(run, summarize(run, elements))
    log.info("Published %s", run)
    return record


def present(run: Run, record: RunRecord) -> None:
    """Make the extras that the settings ask for. The run does not fail if they do."""
    wanted = {write_netcdf: run.settings.run.netcdf, write_report: run.settings.run.report}
    for task in (task for task, is_wanted in wanted.items() if is_wanted):
        try:
            task(run, record)
        except Exception as error:
            log.warning("Could not %s: %s", task.name, describe(error))


@step(name="write netCDF")
def write_netcdf(run: Run, record: RunRecord) -> None:
    for name in record.published:
        element = ELEMENTS[name]
        target = run.folder / layout.netcdf_name(element)
        if name in run.elements or not target.exists():
            copy_as_netcdf(run.folder / layout.grib_name(element), target)


@step(name="write the report")
def write_report(run: Run, record: RunRecord) -> None:
    # Imported here, so that the GRIB2 does not wait for matplotlib.
    from bcdg_core.output import report

    report.write_report(run.folder)
    report.write_index(run.settings.out)
    key = re.sub(r"[^a-z0-9]+", "-", f"{record.product}-{record.grid}".lower())
    create_markdown_artifact(report.summary_markdown(run.folder), key=key, description=str(run))
    log.info("Wrote the report and maps")
