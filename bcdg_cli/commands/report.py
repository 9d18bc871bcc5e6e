"""`bcdg report`."""

from pathlib import Path

from bcdg_cli.outputs import say
from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.times import utc


def report(folder: Path, *, start: str | None = None, end: str | None = None) -> None:
    """Make reports from the published files, and bring the index up to date.

    A run's folder gets its report anew. In a wider folder, the runs that have no maps get theirs.

    Parameters
    ----------
    folder
        A run's folder, an archive (OUT/runs/PRODUCT/GRID), or OUT itself.
    start
        Only runs from this time on, such as 2017-01-11T06:00Z.
    end
        Only runs up to this time.
    """
    from bcdg_core.results.viewer import runs_to_report, write_index, write_report

    first, last = (utc(time) if time else None for time in (start, end))
    out, runs = runs_to_report(folder, first, last)
    failures = 0
    try:
        for run in runs:
            try:
                print(write_report(run), flush=True)
            except InputError as error:  # one damaged run must not cost the others their maps
                say(f"bcdg: {error}")
                failures += 1
    finally:
        print(write_index(out))
    if failures:
        raise BcdgError(f"{failures} of {len(runs)} reports could not be made")
