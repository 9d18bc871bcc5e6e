"""The page that lists the runs."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from urllib.parse import quote

from bcdg_core.output import layout
from bcdg_core.output.record import RunRecord
from bcdg_core.output.report.rendering import write_page

# Older runs are bare links: every run rewrites this page, and a year has thousands of records.
_DESCRIBED_RUNS = 48


@dataclass(frozen=True)
class _Entry:
    time: datetime
    link: str
    record: RunRecord | None


def write_index(out: Path) -> Path:
    """Write OUT/index.html: the runs of each product and grid, newest first."""
    groups: dict[tuple[str, str], list[_Entry]] = {}
    for folder in reversed(layout.run_dirs(out)):
        pages = (folder / name for name in (layout.REPORT, layout.RECORD))
        if page := next((page for page in pages if page.is_file()), None):
            entries = groups.setdefault((folder.parts[-3], folder.parts[-2]), [])
            record = RunRecord.find(folder) if len(entries) < _DESCRIBED_RUNS else None
            link = quote(page.relative_to(out).as_posix())
            entries.append(_Entry(layout.run_time(folder), link, record))
    write_page(out / layout.INDEX, "index.html", groups=sorted(groups.items()))
    return out / layout.INDEX
