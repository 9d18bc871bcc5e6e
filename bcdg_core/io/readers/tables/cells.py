"""A table's rows cut into cells. Those that may stand under the wrong names are left out."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import zip_longest

import pandas as pd

from bcdg_core.io.readers.containers import is_archive, members
from bcdg_core.io.readers.quantities import QUANTITIES
from bcdg_core.io.readers.source import PARQUET_MAGIC, Source
from bcdg_core.io.readers.tables.columns import is_label, recognized_columns
from bcdg_core.io.readers.tables.header import (
    LINES_SEARCHED,
    SEPARATORS,
    SPACES,
    Header,
    are_names,
    find_header,
    header_at,
    split,
)
from bcdg_core.io.readers.tables.numbers import MISSING_WORDS
from bcdg_core.io.readers.text import is_cut_short

_LINES_IN_A_CELL = 20
_ROWS_COMPARED = 200
_SHORT_ROWS_OF_A_HABIT = 3
_DECIMAL = re.compile(r"-?\d+\.\d+(?:e[-+]?\d+)?")
_COMMA = re.compile(rb",\d")
_QUOTED_COMMA = re.compile(rb'"[-+]?[\d.]+,\d')
_HAS_NUMBER = re.compile(r'[,;\t|][ "]*[-+.]?\d')
_HAS_SPACED_NUMBER = re.compile(r"\s[-+.]?\d")
_TITLE = re.compile(r'(?i)#|"?(?:TOA5|Plot Title|Serial Number)')


@dataclass
class _Section:
    """The lines under one header. Those that are no rows are made empty."""

    header: Header
    lines: list[str]
    first: int  # the number of the first


def read_tables(source: Source) -> list[tuple[Header, pd.DataFrame]]:
    """The rows under each distinct header, indexed by line number. A column is floats or text.

    Files that were joined have several headers. Rows under equal ones are parsed together.
    """
    alike: dict[tuple[object, ...], list[_Section]] = defaultdict(list)
    for part in source.parts:
        for section in _sections(part):
            header = section.header
            alike[header.separator, header.all_names, header.layout].append(section)
    return [(sections[0].header, _cells(sections)) for sections in alike.values()]


def read_cells(source: Source) -> pd.DataFrame:
    """The rows of a file that should hold one table, or of a workbook's first."""
    if source.head.startswith(PARQUET_MAGIC):
        return _read_parquet(source)
    if is_archive(source):
        sheet = next((each for each in members(source) if find_header(each.head_text)), None)
        if sheet is None:
            raise source.error("it holds no table")
        sheet.skipped, sheet.faults = source.skipped, source.faults
        return read_cells(sheet)
    first, *others = (cells for _, cells in read_tables(source))
    for line in [cells.index[0] for cells in others if len(cells)][:1]:
        source.faults.append(
            f"line {line - 1} starts a table of other columns; give it its own file"
        )
    return first


def _sections(source: Source) -> Iterator[_Section]:
    header = find_header(source.head_text)
    if header is None:
        empty = not source.head_text.strip()
        raise source.error("the file is empty" if empty else "no header line of column names")
    lines = source.text.replace("\0", "").split("\n")
    if header.line == source.head_text.count("\n") + 1 and not source.is_small:
        header = header_at(lines, header.line - 1, header.separator)  # it is longer than the head
    for position, separator in _later_headers(lines, header, source):
        if position >= header.line:  # and not a row of units
            start = _title_start(lines, position, header)
            yield _fitted(header, lines[header.line : start], source, at_end=False)
            header = header_at(lines, position, separator, start)
    yield _fitted(header, lines[header.line :], source, at_end=True)


def _later_headers(lines: list[str], header: Header, source: Source) -> Iterator[tuple[int, str]]:
    spaced = header.separator == SPACES
    has_number = (_HAS_SPACED_NUMBER if spaced else _HAS_NUMBER).search
    opening = header.names[0] + header.separator
    for position in range(header.line, len(lines)):
        line = lines[position]
        if not line or (has_number(line) and not line.startswith(opening)):
            continue
        for separator in (SPACES,) if spaced else SEPARATORS:
            cells = split(line, separator) if separator in line else []
            if are_names(cells) and _is_header(cells, header, source):
                yield position, separator
                break


def _is_header(cells: list[str], first: Header, source: Source) -> bool:
    """Whether a line of words names known columns, or starts as the first header does."""
    known = {column.position for column in recognized_columns(cells, source)}
    repeats = bool(cells[0]) and cells[0] == first.names[0]
    same_start = all(map(str.startswith, first.names[1:3], cells[1:3]))
    return len(known) >= min(3, len(cells)) or (repeats and (0 in known or same_start))


def _title_start(lines: list[str], position: int, above: Header) -> int:
    """Where the lines begin that belong to the header at `position`, not to the table above."""
    while position > above.line:
        line = lines[position - 1]
        has_number = (_HAS_SPACED_NUMBER if above.separator == SPACES else _HAS_NUMBER).search
        wide = len(split(line, above.separator)) >= min(3, len(above.names))
        if wide and has_number(line) and not _TITLE.match(line):
            break
        position -= 1
    return position


def _fitted(header: Header, lines: list[str], source: Source, at_end: bool) -> _Section:
    if header.separator == SPACES:
        lines = [" ".join(line.split()) for line in lines]
    if at_end and lines and _is_cut(lines, header):
        source.cut_off(header.line + len(lines), lines.pop())
    elif at_end and _may_be_cut(lines, header):
        source.notes.append(
            f"line {header.line + len(lines)} has no line end, and its last number is shorter than "
            "those above it; is the file cut off?"
        )
    if '"' in source.text:
        _mend_quotes(lines, header)
    _blank_misfits(lines, header, source)
    return _Section(header, lines, source.first_line + header.line + 1)


def _is_cut(lines: list[str], header: Header) -> bool:
    """Whether the last line, which has no line end, is the start of a row."""
    last, width = split(lines[-1], header.separator), len(header.names)
    if not any(last) or lines[-1].startswith("#") or len(last) > width:
        return False
    rows = [split(line, header.separator) for line in lines[-_ROWS_COMPARED:-1]]
    rows = [row for row in rows if len(row) > 1 and any(row)]
    if lines[-1].count('"') % 2:
        return True
    if len(last) == width:
        return is_cut_short(last[-1], [row[-1] for row in rows if len(row) == width])
    if any(len(row) == len(last) for row in rows):
        return False
    # A line of words below the table is no row.
    return (
        not rows
        or any(cell[:1].isdigit() for cell in last)
        or len(last[0]) <= max(len(row[0]) for row in rows)
    )


def _may_be_cut(lines: list[str], header: Header) -> bool:
    if len(lines) < 2 or not lines[-1][-1:].isdigit():
        return False
    *others, last = (split(line, header.separator)[-1] for line in lines[-_ROWS_COMPARED:] if line)
    return len(last) < min(map(len, others), default=0)


def _cells(sections: list[_Section]) -> pd.DataFrame:
    header = sections[0].header
    blank = f' "{header.separator}'
    kept = [[n for n, line in enumerate(each.lines) if line.strip(blank)] for each in sections]
    pairs = list(zip(sections, kept, strict=True))
    cells = _parsed([each.lines[n] for each, rows in pairs for n in rows], header)
    cells.index = pd.Index([each.first + n for each, rows in pairs for n in rows], dtype=int)
    for position in range(len(header.stated)):
        values = pd.Categorical([each.header.stated[position][1] for each in sections])
        cells[f"stated {position}"] = values.repeat(list(map(len, kept)))
    return cells.set_axis(pd.Index(header.all_names), axis=1)


def _parsed(lines: list[str], header: Header) -> pd.DataFrame:
    names = [str(position) for position in range(len(header.names))]
    # An empty last row keeps every column text: pandas would make 7 of a category 007.
    text = "\n".join([header.separator.join(names), *lines, "", ""]).encode()

    def parse(floats: set[str]) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(text),
            sep=header.separator,
            dtype={name: float if name in floats else "category" for name in names},
            keep_default_na=False,
            na_values=dict.fromkeys(floats, ("", "NA", "NaN", "nan", "M")),
            skip_blank_lines=False,
            skipinitialspace=True,
        ).iloc[:-1]

    # Decimals are many times faster to read as numbers than as text, but a point may group digits.
    may_have_commas = (_QUOTED_COMMA if header.separator == "," else _COMMA).search(text)
    decimals = [] if may_have_commas else _decimal_columns(lines, header)
    try:
        return parse({names[each] for each in decimals})
    except ValueError:
        return parse(set())


def _decimal_columns(lines: list[str], header: Header) -> list[int]:
    rows = [split(line, header.separator) for line in lines[:LINES_SEARCHED]]
    columns = zip(header.names, zip_longest(*rows, fillvalue=""), strict=False)
    return [
        position
        for position, (name, cells) in enumerate(columns)
        if any(map(_DECIMAL.fullmatch, cells)) and not is_label(name)
    ]


def _mend_quotes(lines: list[str], header: Header) -> None:
    """Put each row on one line, so that a stray quote cannot swallow the rows after it."""
    separator = re.escape(header.separator)
    cell = rf' *+(?:"(?:[^"]|"")*+"|(?!"))[^{separator}]*+'
    closed = re.compile(rf"{cell}(?:{separator}{cell})*+").fullmatch
    full = len(header.names) - 1
    for start, line in enumerate(lines):
        if '"' not in line or closed(line):
            continue
        lines[start] = line.replace('"', "")
        for end in range(start + 2, min(start + _LINES_IN_A_CELL, len(lines) + 1)):
            if min(each.count(header.separator) for each in (line, lines[end - 1])) >= full:
                break  # two whole rows, not the halves of one
            row = " ".join([line, *lines[start + 1 : end]])
            if closed(row) and len(split(row, header.separator)) == len(header.names):
                lines[start:end] = [row] + [""] * (end - start - 1)
                break


def _blank_misfits(lines: list[str], header: Header, source: Source) -> None:
    """Comments go, and rows whose cells may stand under the wrong names."""
    width, separator = len(header.names), header.separator
    short = {}
    for position, line in enumerate(lines):
        plain = line.count(separator) == width - 1 and '"' not in line and line[:1] != "#"
        if plain or not line:
            continue
        cells = split(line, separator)
        if line.startswith("#") and len(cells) != width:
            lines[position] = ""
        elif any(cells[width:]):
            _skip(lines, position, "more cells than the header has", header, source)
        elif len(cells) > width:
            lines[position] = separator.join(line.split(separator)[: width - len(cells)])
        elif len(cells) < width and any(cells):
            short[position] = len(cells)
    for position in _shifted(short, lines, header, source) if short else ():
        _skip(lines, position, "fewer cells than the header has", header, source)


def _shifted(short: dict[int, int], lines: list[str], header: Header, source: Source) -> list[int]:
    """Of the short rows, given with their widths, those that may lack a cell before their last."""
    columns = recognized_columns(header.names, source)
    values = [each.position for each in columns if each.field in QUANTITIES]
    if not values:  # a list of places, in which a shift gives an impossible position
        return []
    named = max(position for position, name in enumerate(header.names) if name)
    doubtful = [row for row, width in short.items() if min(values) < width <= named]
    rows = [line for line in lines if line.strip(f' "{header.separator}')]
    # Some programs write no separators for the empty cells that end a row. Then no row has any.
    if any(row.rstrip('" ').endswith(header.separator) for row in rows):
        return doubtful
    whole = next((row for line in rows if len(row := split(line, header.separator)) > named), [""])
    if _is_remark(whole[-1]):  # which shows whether a row has lost its end
        lacks_remark = {
            row for row in doubtful if not _is_remark(split(lines[row], header.separator)[-1])
        }
        doubtful = [row for row in doubtful if row not in lacks_remark or short[row] <= max(values)]
    if len(doubtful) >= _SHORT_ROWS_OF_A_HABIT or len(doubtful) > len(rows) / 2:
        source.notes.append("many rows are short, and are taken to lack the cells at their ends")
        return []
    return doubtful


def _is_remark(cell: str) -> bool:
    return len(cell) > 1 and cell[0].isalpha() and cell.lower() not in MISSING_WORDS


def _skip(lines: list[str], position: int, reason: str, header: Header, source: Source) -> None:
    number = source.first_line + header.line + position + 1
    source.skipped.one(reason, line=number, found=lines[position])
    lines[position] = ""


def _read_parquet(source: Source) -> pd.DataFrame:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise source.error('reading Parquet needs pyarrow: pip install ".[parquet]"') from None
    data = source.data
    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        source.check_rows(file.metadata.num_rows)
        table = file.read().to_pandas()
    except (pyarrow.ArrowException, OSError) as error:
        raise source.error(f"the Parquet data are damaged or cut off ({error})") from None
    table = table.reset_index(drop=not any(table.index.names))
    return table.rename(columns=str).set_axis(table.index + 1)
