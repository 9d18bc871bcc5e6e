"""What follows the GRIB2: netCDF, the report, the index and pruning. None of it can fail a run."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from bcdg_core.base.times import iso, now
from bcdg_core.results.open_run import copy_as_netcdf
from bcdg_core.runs import layout, retention
from bcdg_core.runs.record import RunRecord, describe
from bcdg_core.runs.run import Run, log
from tasks.orchestration import artifact, step


def present(run: Run, record: RunRecord) -> None:
    """Make the extras that the settings ask for."""
    if run.settings.run.netcdf:
        with _harmlessly("write netCDF"):
            write_netcdf(run, record)
    if run.settings.run.report:
        show(run.settings.out, record)


def show(out: Path, record: RunRecord) -> None:
    """Make a run's report, its maps and its artifact in Prefect's UI."""
    with _harmlessly("write the report"):
        write_report(out, record)


def list_runs(out: Path) -> None:
    from bcdg_core.results import viewer

    with _harmlessly("write the index of runs"):
        viewer.write_index(out)


@contextmanager
def _harmlessly(what: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        log.warning("Could not %s: %s", what, describe(error))


@step(name="write netCDF")
def write_netcdf(run: Run, record: RunRecord) -> None:
    for name, entry in record.published.items():
        if not entry.is_netcdf:
            copy_as_netcdf(run.folder / entry.files[0], run.folder / f"{name}.nc")


@step(name="write the report")
def write_report(out: Path, record: RunRecord) -> None:
    # Imported here, so that the GRIB2 does not wait for matplotlib.
    from bcdg_core.results import viewer

    folder = layout.run_dir(out, record.product, record.grid, record.time)
    viewer.write_report(folder)
    viewer.write_index(out)
    # The UI shows a key's last artifact, which must not be that of an older hour made later.
    is_newest = folder == layout.run_dirs(out, record.product, record.grid)[-1]
    key = re.sub(r"[^a-z0-9]+", "-", f"{record.product}-{record.grid}".lower())
    artifact(
        "create_markdown_artifact",
        viewer.summary_markdown(folder),
        key=key if is_newest else None,
        description=f"{record.product} {iso(record.time)} on {record.grid}",
    )
    log.info("Wrote the report and maps")


@step(name="prune")
def prune(out: Path, keep_days: float) -> None:
    if runs := retention.prune(out, now() - timedelta(days=keep_days)):
        log.info("Deleted %d scheduled runs older than %g days.", runs, keep_days)
        list_runs(out)
