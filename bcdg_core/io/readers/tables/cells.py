"""A table's rows cut into cells. Those that may stand under the wrong names are left out."""

import io
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.io.readers.containers import is_archive, members
from bcdg_core.io.readers.quantities import QUANTITIES
from bcdg_core.io.readers.source import PARQUET_MAGIC, Source
from bcdg_core.io.readers.tables.columns import is_label, recognized_columns
from bcdg_core.io.readers.tables.header import (
    ROWS_SAMPLED,
    SEPARATORS,
    SPACES,
    Header,
    are_names,
    find_header,
    header_at,
    split,
)
from bcdg_core.io.readers.tables.values import (
    MISSING_WORDS,
    decimal_mark,
    parse_numbers,
    parse_texts,
)

Rows = dict[int, str]  # by the number of their line

_MOST_COLUMNS = 30_000
_ROWS_WORTH_CATEGORIES = 10_000
_LINES_IN_A_CELL = 20
_SHORT_ROWS_OF_A_HABIT = 3
_DECIMAL = re.compile(r"-?\d+\.\d+(?:e[-+]?\d+)?")
_COMMA = re.compile(rb",\d")
_QUOTED_COMMA = re.compile(rb'"[-+]?[\d.]+,\d')
_HAS_NUMBER = re.compile(r'[,;\t|][ "]*[-+.]?\d')
_HAS_SPACED_NUMBER = re.compile(r"\s[-+.]?\d")
_TITLE = re.compile(r'(?i)#|"?(?:TOA5|Plot Title|Serial Number)')


def read_tables(source: Source) -> list[tuple[Header, pd.DataFrame]]:
    """The rows under each distinct header, indexed by line number. A column is floats or text.

    Files that were joined have several headers. Rows under equal ones are parsed together.
    """
    alike: dict[object, list[tuple[Header, Rows]]] = defaultdict(list)
    for header, lines in sections(source):
        key = header.separator, header.all_names, header.layout
        alike[key].append((header, _rows(header, lines, source)))
    return [(parts[0][0], _cells(parts)) for parts in alike.values()]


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
        source.faults.append(f"line {line - 1} starts another table; give it its own file")
    return first


def read_delimited(path: str | Path, settings: ReadingSettings | None = None) -> pd.DataFrame:
    """The table, indexed by line number, with its columns named as in the file.

    A column whose cells are all numbers or missing holds floats. Any other holds text, and so do
    station ids and times. Nothing is skipped: a row that cannot be read raises InputError.
    """
    source = Source(Path(path), settings or ReadingSettings())
    cells = read_cells(source).drop(columns="", errors="ignore")
    if problem := source.first_problem():
        raise source.error(problem)
    for name in cells.columns[cells.columns.duplicated()]:
        raise source.error(f"two columns are named {name!r}")
    mark = decimal_mark(cells)
    with source.named_in_errors():
        return pd.DataFrame({name: _typed(cells[name], mark) for name in cells}, copy=False)


def _typed(cells: pd.Series, mark: str | None) -> pd.Series:
    if pd.api.types.is_datetime64_any_dtype(cells):
        return cells
    if not is_label(str(cells.name)):
        values, garbled = parse_numbers(cells, mark=mark)
        if not garbled.any():
            return values
    return parse_texts(cells)


def sections(source: Source) -> Iterator[tuple[Header, list[str]]]:
    """Each header, and the lines below it."""
    first = find_header(source.head_text)
    if first is None:
        empty = not source.head_text.strip()
        raise source.error("the file is empty" if empty else "no header line of column names")
    source.drop_cut_line(lambda line: split(line, first.separator))
    header, lines = first, source.text.replace("\0", "").split("\n")
    if header.line == source.head_text.count("\n") + 1 and not source.is_small:
        header = header_at(lines, header.line - 1, header.separator)  # it is longer than the head
    for position, separator in _later_headers(lines, header, source):
        if position >= header.line:  # and not a row of units
            start = _title_start(lines, position, header)
            yield header, lines[header.line : start]
            header = header_at(lines, position, separator, start)
    yield header, lines[header.line :]


def _later_headers(lines: list[str], header: Header, source: Source) -> Iterator[tuple[int, str]]:
    spaced = header.separator == SPACES
    has_number = (_HAS_SPACED_NUMBER if spaced else _HAS_NUMBER).search
    opening = header.names[0] + header.separator
    for position in range(header.line, len(lines)):
        line = lines[position]
        if not line or (has_number(line) and not line.startswith(opening)):
            continue
        for separator in (SPACES,) if spaced else SEPARATORS:
            cells = split(line, separator) if spaced or separator in line else []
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


def _rows(header: Header, lines: list[str], source: Source) -> Rows:
    """Without comments, and rows whose cells may stand under the wrong names."""
    width, separator = len(header.names), header.separator
    if width > _MOST_COLUMNS:
        raise source.error(f"over the limit of {_MOST_COLUMNS:,} columns", header.line)
    if separator == SPACES:
        lines = [" ".join(line.split()) for line in lines]
    _mend_quotes(lines, header)
    rows, short, blank = {}, {}, f' "{separator}'
    for number, line in enumerate(lines, header.line + 1):
        if not line.strip(blank):
            continue
        if line.count(separator) != width - 1 or '"' in line or line[0] == "#":
            cells = split(line, separator)
            if line[0] == "#" and len(cells) != width:
                continue
            if any(cells[width:]):
                source.skipped.one("more cells than the header has", line=number, found=line)
                continue
            if len(cells) < width:
                short[number] = cells
        rows[number] = line
    for number in _shifted(short, rows, header, source) if short else ():
        source.skipped.one("fewer cells than the header has", line=number, found=rows.pop(number))
    return rows


def _mend_quotes(lines: list[str], header: Header) -> None:
    """Put each row on one line, so that a stray quote cannot swallow the rows after it."""
    separator, width = header.separator, len(header.names)
    cell = rf' *+(?:"(?:[^"]|"")*+"|(?!"))[^{separator}]*+'
    closed = re.compile(rf"{cell}(?:[{separator}]{cell})*+").fullmatch
    for start, line in enumerate(lines):
        if '"' not in line or closed(line):
            continue
        lines[start] = line.replace('"', "")
        for end in range(start + 2, min(start + _LINES_IN_A_CELL, len(lines) + 1)):
            if min(line.count(separator), lines[end - 1].count(separator)) >= width - 1:
                break  # two whole rows, not the halves of one
            row = " ".join([line, *lines[start + 1 : end]])
            if closed(row) and len(split(row, separator)) == width:
                lines[start:end] = [row] + [""] * (end - start - 1)
                break


def _shifted(short: dict[int, list[str]], rows: Rows, header: Header, source: Source) -> list[int]:
    """The lines of those short rows that may lack a cell before their last."""
    columns = recognized_columns(header.names, source)
    values = [each.position for each in columns if each.field in QUANTITIES]
    if not values:  # a list of places, in which a shift gives an impossible position
        return []
    named = max(position for position, name in enumerate(header.names) if name)
    doubtful = [row for row, cells in short.items() if min(values) < len(cells) <= named]
    # Some programs write no separators for the empty cells that end a row. Then no row has any.
    if any(row.rstrip('" ').endswith(header.separator) for row in rows.values()):
        return doubtful
    whole = next((line for number, line in rows.items() if number not in short), "")
    if _is_remark(split(whole, header.separator)[-1]):  # which shows whether a row lost its end
        doubtful = [n for n in doubtful if _is_remark(short[n][-1]) or len(short[n]) <= max(values)]
    if len(doubtful) >= _SHORT_ROWS_OF_A_HABIT or len(doubtful) > len(rows) / 2:
        source.notes.append("many rows are short, and are taken to lack the cells at their ends")
        return []
    return doubtful


def _is_remark(cell: str) -> bool:
    return len(cell) > 1 and cell[0].isalpha() and cell.lower() not in MISSING_WORDS


def _cells(parts: list[tuple[Header, Rows]]) -> pd.DataFrame:
    header = parts[0][0]
    cells = _parsed([line for _, rows in parts for line in rows.values()], header)
    cells.index = pd.Index([number for _, rows in parts for number in rows], dtype=int)
    for position in range(len(header.stated)):
        values = pd.Categorical([each.stated[position][1] for each, _ in parts])
        cells[f"stated {position}"] = values.repeat([len(rows) for _, rows in parts])
    return cells.set_axis(pd.Index(header.all_names), axis=1)


def _parsed(lines: list[str], header: Header) -> pd.DataFrame:
    names = [str(position) for position in range(len(header.names))]
    # An empty last row keeps every column text: pandas would make 7 of a category 007.
    text = "\n".join([header.separator.join(names), *lines, "", ""]).encode()
    texts = "category" if len(lines) > _ROWS_WORTH_CATEGORIES else object

    def parse(floats: set[str]) -> pd.DataFrame:
        return pd.read_csv(
            io.BytesIO(text),
            sep=header.separator,
            dtype={name: float if name in floats else texts for name in names},
            usecols=names,
            index_col=False,
            keep_default_na=False,
            na_values=dict.fromkeys(floats, ("", "NA", "NaN", "nan", "M", "MM")),
            skip_blank_lines=False,
            skipinitialspace=True,
        ).iloc[:-1]

    # Decimals are many times faster to read as numbers than as text, but a point may group digits.
    may_have_commas = (_QUOTED_COMMA if header.separator == "," else _COMMA).search(text)
    first = zip_longest(
        *(split(line, header.separator) for line in lines[:ROWS_SAMPLED]), fillvalue=""
    )
    decimals = {str(n) for n, cells in enumerate(first) if any(map(_DECIMAL.fullmatch, cells))}
    labels = {str(n) for n, name in enumerate(header.names) if is_label(name)}
    try:
        return parse(set() if may_have_commas else decimals - labels)
    except ValueError:
        return parse(set())


def _read_parquet(source: Source) -> pd.DataFrame:
    try:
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
