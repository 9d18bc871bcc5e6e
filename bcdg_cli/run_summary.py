"""The closing summary of a run: what was made, what went wrong, and where the files are."""

from datetime import datetime, timedelta
from pathlib import Path

from rich.console import Console
from rich.table import Column, Table

from bcdg_core.base.times import iso
from bcdg_core.products import PRODUCTS
from bcdg_core.results.viewer.rendering import withheld_error
from bcdg_core.runs import layout
from bcdg_core.runs.record import RunRecord

_MOST_REMARKS = 8


def print_summary(record: RunRecord, out: Path) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    title = PRODUCTS[record.product].title
    result = record.status + (", early" if record.early else "")
    console.print(f"\n{title} of {iso(record.time)} on {record.grid}: {result}\n")
    console.print(_elements(record))
    lines = [
        *(f"Guidance: {kind} ({role})" for kind, role in record.guidance.items()),
        *_unpublished(record),
        *_remarks("Problem", record.problems),
        *_remarks("Warning", record.warnings),
        "",
        *(f"{label:<8}{path}" for label, path in _places(record, out.absolute())),
    ]
    console.print("", *lines, sep="\n", soft_wrap=True)


def age(time: datetime, now: datetime) -> str:
    hours, minutes = divmod(max(0, (now - time) // timedelta(minutes=1)), 60)
    return f"{hours} h {minutes:02d} min" if hours < 48 else f"{hours // 24} days"


def _elements(record: RunRecord) -> Table:
    figures = ("Grids", "Stations", "Rejected", "Withheld error")
    table = Table("Element", "File", *(Column(f, justify="right") for f in figures), box=None)
    for name, entry in record.published.items():
        error = withheld_error(record, name)
        counts = (len(entry.valid_times), entry.stations, entry.rejected)
        table.add_row(name, entry.files[0], *(f"{count:,}" for count in counts), error)
    return table


def _unpublished(record: RunRecord) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, entry in record.elements.items():
        if entry.status in ("absent", "later"):
            by_reason.setdefault(entry.reason, []).append(name)
    return [f"{reason.capitalize()}: {', '.join(names)}" for reason, names in by_reason.items()]


def _remarks(kind: str, remarks: list[str]) -> list[str]:
    lines = [f"{kind}: {remark}" for remark in remarks[:_MOST_REMARKS]]
    if more := remarks[_MOST_REMARKS:]:
        lines.append(f"... and {len(more)} more in {layout.RECORD}")
    return lines


def _places(record: RunRecord, out: Path) -> list[tuple[str, Path]]:
    folder = layout.run_dir(out, record.product, record.grid, record.time)
    ndgd_folders = layout.ndgd_folders(out, PRODUCTS[record.product], record.area, record.time)
    places = [
        ("Run", folder),
        ("Report", folder / layout.REPORT),
        ("Viewer", out / layout.PAGES / record.grid / "viewer.html"),
        *(("Newest", folder) for folder in ndgd_folders),
    ]
    return [(label, path) for label, path in places if path.exists()]
