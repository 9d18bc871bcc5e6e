"""GHCN-Daily's station files of fixed width, which have a line for each month and element.

They are turned into the rows of its files by year, and that layout gives them their meaning.
"""

import re

import pandas as pd

from bcdg_core.io.readers.format import Format
from bcdg_core.io.readers.formats.user_table import table_reports
from bcdg_core.io.readers.source import Source
from bcdg_core.io.readers.tables.layouts import LAYOUTS

_BY_YEAR = next(layout for layout in LAYOUTS if layout.long)
_NAMES = ["ID", "DATE", "ELEMENT", "DATA_VALUE", "Q_FLAG"]
# The station, the month and the element. Each day then has five places and three flags.
_MONTH = re.compile(r"([A-Z]{2}[-\w]{9})(\d{6})([A-Z]\w{3})(?=[- \d]{4}\d)")
_DAY_WIDTH, _DAYS = 8, 31
_MISSING = "-9999"


def read(source: Source) -> pd.DataFrame:
    source.drop_cut_line(lambda line: line[::_DAY_WIDTH])
    rows: dict[float, tuple[str, ...]] = {}
    for number, line in enumerate(source.text.split("\n"), 1):
        month = _MONTH.match(line)
        # An editor may have trimmed the last day's empty flags.
        if month and len(line) >= month.end() + _DAYS * _DAY_WIDTH - 3:
            for day in range(1, _DAYS + 1):
                cell = line[month.end() + (day - 1) * _DAY_WIDTH :][:_DAY_WIDTH]
                if cell[:5] != _MISSING:
                    date = f"{month[2]}{day:02d}"
                    rows[number + day / 100] = month[1], date, month[3], cell[:5], cell[6:7]
        elif line.strip():
            source.skipped.one("a line is garbled", line=number, found=line)
    source.check_rows(len(rows))
    cells = pd.DataFrame(list(rows.values()), list(rows), _NAMES)
    return table_reports(cells, _BY_YEAR, source)


FORMAT = Format("ghcn-daily", lambda source: _MONTH.match(source.head_text.lstrip()), read)
