"""What a run's report costs beside unpacking its fields, and what the index costs as runs pile up.

python benchmarks/viewer.py RUN... [--runs 100 1000 10000]

Each RUN is a run's folder, which is copied. The first one's record fills the archives.
"""

import argparse
import shutil
import tempfile
from datetime import timedelta
from functools import partial
from pathlib import Path

from measure import best_seconds, machine, print_table

from bcdg_core.results.open_run import list_series
from bcdg_core.results.viewer import write_index, write_report
from bcdg_core.runs import layout
from bcdg_core.runs.record import RunRecord


def megabytes(folder: Path, pattern: str) -> int:
    return round(sum(path.stat().st_size for path in folder.glob(pattern)) / 1e6)


def report_row(run: Path, out: Path) -> list[object]:
    record = RunRecord.read(run)
    folder = shutil.copytree(run, layout.run_dir(out, record.product, record.grid, record.time))
    messages = [m for by_time in list_series(folder).values() for m in by_time.values()]
    unpacking = best_seconds(lambda: sum(message.values().size for message in messages), repeats=1)
    seconds = best_seconds(partial(write_report, folder), repeats=2)
    sizes = megabytes(folder, "ds.*.bin"), megabytes(folder, f"{layout.FRAMES}/*")
    name = f"{record.product} on {record.grid}"
    return [name, len(messages), f"{seconds:.1f}", f"{seconds / unpacking:.1f}", *sizes]


def index_row(record: RunRecord, out: Path, count: int) -> list[object]:
    """The index of an archive that it has not seen, and then after one more run."""
    times = iter(record.time + timedelta(hours=hours) for hours in range(count + 3))

    def add_run() -> None:
        time = next(times)
        folder = layout.run_dir(out, record.product, record.grid, time)
        record.model_copy(update={"time": time}).write(folder)

    def index_after_a_run() -> float:
        add_run()
        return best_seconds(partial(write_index, out), repeats=1)

    for _ in range(count):
        add_run()
    first = best_seconds(partial(write_index, out), repeats=1)
    later = min(index_after_a_run() for _ in range(3))
    return [f"{count:,}", f"{1000 * first / count:.1f}", f"{1000 * later:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path, nargs="+")
    parser.add_argument("--runs", type=int, nargs="+", default=[100, 1000, 10_000])
    options = parser.parse_args()
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            ["Run", "Fields", "Report, s", "Ratio to unpacking", "GRIB2, MB", "Viewer's data, MB"],
            [report_row(run, Path(folder, f"report{n}")) for n, run in enumerate(options.run)],
        )
        record = RunRecord.read(options.run[0])
        print_table(
            ["Runs", "First index, ms a run", "Index after one more run, ms"],
            [index_row(record, Path(folder, f"index{count}"), count) for count in options.runs],
        )


if __name__ == "__main__":
    main()
