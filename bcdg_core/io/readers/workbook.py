"""A program that turns a workbook on standard input into CSV, with NULs around each sheet's name.

The library fills the whole rectangle around a sheet's cells, and aborts if memory runs out. So it
runs in a process of its own, whose memory is limited.
"""

import csv
import io
import sys
from contextlib import suppress
from datetime import datetime, time, timedelta

_LEAST_BYTES, _BYTES_FOR_EACH_STORED = 400_000_000, 100
_HALF_A_SECOND = timedelta(seconds=0.5)


def main() -> None:
    from python_calamine import CalamineError, CalamineWorkbook

    data = sys.stdin.buffer.read()
    with suppress(ImportError, ValueError):  # not every system has such limits
        import resource

        limit = _LEAST_BYTES + _BYTES_FOR_EACH_STORED * len(data)
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    out = io.TextIOWrapper(sys.stdout.buffer, "utf-8", "replace", newline="")
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        for name in workbook.sheet_names:
            if rows := workbook.get_sheet_by_name(name).to_python(skip_empty_area=False):
                out.write(f"\0{name}\0")
                filled = (map(_text, row) if row.count("") < len(row) else () for row in rows)
                csv.writer(out, lineterminator="\n").writerows(filled)
    except (CalamineError, MemoryError) as error:
        sys.exit(str(error) or "out of memory")
    out.flush()


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    # Times are stored as fractions of a day, so that noon may come back as 11:59:59.999.
    if isinstance(cell, datetime):
        return (cell + _HALF_A_SECOND).isoformat(" ", "seconds")
    if isinstance(cell, time):
        return f"{datetime.combine(datetime.min, cell) + _HALF_A_SECOND:%H:%M:%S}"
    if isinstance(cell, timedelta):
        return "{:02d}:{:02d}".format(*divmod(round(cell.total_seconds() / 60), 60))
    return " ".join(str(cell).replace("\0", "").splitlines())


if __name__ == "__main__":
    main()
