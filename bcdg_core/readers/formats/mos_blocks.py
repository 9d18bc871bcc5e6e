"""A MOS, LAMP or National Blend bulletin cut into its stations' blocks."""

import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from bcdg_core.readers.formats.mos_rows import NETWORKS
from bcdg_core.readers.source import Source
from bcdg_core.reports import Network

# Led by a literal, which makes the search through a month of bulletins many times faster.
HEADER_END = re.compile(r"GUIDANCE +(\d\d?)/ ?(\d\d?)/(\d{4}|\d\d) +(\d\d)\d\d UTC")
# Control bytes around a WMO bulletin, which some archives spell as ^A, ^C and ^^.
_FRAMING = re.compile(r"[\x01\x03\x1e]|\^[AC^]")
_LABEL = re.compile(r"\s*(WS10|[A-Z][A-Z0-9/]{1,2})")
_MARINE_STEP = timedelta(hours=6)  # at most
_TIME_LABELS = ("FHR", "HR", "UTC")
_TIME_ROW = re.compile(r" *(?:FHR|HR|UTC)([ |]*\d[\d |]{0,200})(?:CLIMO *)?")
# Three-digit projections touch, and the cells are counted from the right.
_TIME_CELL = re.compile(r"\d{1,3}(?=(?:\d{3})*(?!\d))")
_PERIOD_ROW = re.compile(r" *(?:[A-Z]\d\d|X/N|N/X|TXN|SNW)")


class Layout(NamedTuple):
    """What blocks must share to be decoded together."""

    network: Network
    cycle: datetime
    ends: tuple[int, ...]  # where each column's cells end in a line
    times: tuple[datetime, ...]


class Block(NamedTuple):
    station: str
    layout: Layout
    rows: dict[str, str]  # by label; the label itself is blanked out of the line


def cycle_of(header: re.Match[str]) -> datetime | None:
    """The hour alone: LAMP's header says half past, but its projections count from the hour."""
    month, day, year, hour = map(int, header.groups())
    try:
        return datetime(year if year > 99 else 2000 + year, month, day, hour, tzinfo=UTC)
    except ValueError:
        return None


def blocks(source: Source) -> Iterator[Block]:
    """The blocks whose cycle is in the source's window."""
    text = source.text
    headers = list(HEADER_END.finditer(text))
    starts = [text.rfind("\n", 0, header.start()) + 1 for header in headers]
    last: Block | None = None
    for header, start, end in zip(headers, starts, [*starts[1:], len(text)], strict=False):
        cycle = cycle_of(header)
        if cycle and source.window and not source.window[0] <= cycle <= source.window[1]:
            continue
        station, *words = _FRAMING.sub("", text[start : header.start()]).split() or [""]
        network = next((NETWORKS[word] for word in NETWORKS if word in words), None)
        if cycle is None or network is None:
            reason = "an unknown kind of guidance" if cycle else "a block's date is garbled"
            source.skipped.one(reason, station=station, found=text[start : header.end()].strip())
            continue
        lines = text[header.end() : end].split("\n")[1:]
        if text.find("  ", start, end) < 0:
            reason = "a block has lost the spaces that align its columns"
            source.skipped.one(reason, station=station, time=cycle)
            continue
        if words[:2] == ["NBM", "NBS"]:
            # Before its header named a version, the Blend gave visibility in some other unit.
            lines = [line for line in lines if not line.lstrip().startswith("VIS")]
        if end == len(text) and lines and _cut_off(lines):
            source.faults.append(f"the bulletin is cut off in the block of {station}")
            lines.pop()
        for block in _sections(station, network, cycle, lines, source):
            last = _continued(block, last)
            yield last


def _continued(block: Block, last: Block | None) -> Block:
    """Marine MOS has its last hours in a second block, whose clock runs on from the first's."""
    layout = block.layout
    if layout.network != Network.MARINE_MOS or last is None or "FHR" in block.rows:
        return block
    same_forecast = (block.station, *layout[:2]) == (last.station, *last.layout[:2])
    times = tuple(_next_occurrences([time.hour for time in layout.times], last.layout.times[-1]))
    # A bulletin that is merely sent again does not take up where it left off.
    follows = times[0] - last.layout.times[-1] <= _MARINE_STEP
    if not (same_forecast and follows) or layout.times == last.layout.times:
        return block
    return block._replace(layout=layout._replace(times=times))


def _cut_off(lines: list[str]) -> bool:
    """Whether a last line that has no line end stops early. A row of periods may, between cells."""
    last = _FRAMING.sub("", lines[-1])
    if not last.strip() or len(lines) < 2:
        return False
    hours = next(filter(None, map(_TIME_ROW.fullmatch, reversed(lines[:-1]))), None)
    ends = _columns(hours)[0] if hours else (len(lines[-2].rstrip()),)
    return len(last) < ends[-1] and not (_PERIOD_ROW.match(last) and len(last) in ends[-4:])


def _columns(row: re.Match[str]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Where the cells of a time row end, and their numbers."""
    cells = list(_TIME_CELL.finditer(row.string, *row.span(1)))
    return tuple(cell.end() for cell in cells), tuple(int(cell[0]) for cell in cells)


def _sections(
    station: str, network: Network, cycle: datetime, lines: list[str], source: Source
) -> Iterator[Block]:
    """One for each set of time rows. Only marine MOS continues a station in a second."""
    sections: list[dict[str, str]] = [{}]
    for line in lines:
        label = match[1] if (match := _LABEL.match(line)) else ""
        if label in _TIME_LABELS and label in sections[-1]:
            sections.append({})
        if label:
            sections[-1].setdefault(label, line)
    if "WD" in sections[0] or "WS10" in sections[0]:
        network = Network.MARINE_MOS
    for number, rows in enumerate(sections):
        layout = _layout(network, cycle, *map(rows.get, _TIME_LABELS))
        if number and (network != Network.MARINE_MOS or rows.get("HR") == sections[0].get("HR")):
            source.skipped.one("a block's header is garbled", found=f"after {station}")
            return
        if layout is None:
            source.skipped.one("a block's row of hours is garbled", station=station, time=cycle)
            return
        yield Block(station, layout, rows)


@lru_cache(maxsize=256)
def _layout(
    network: Network, cycle: datetime, fhr: str | None, hr: str | None, utc: str | None
) -> Layout | None:
    # Extended LAMP has both HR and UTC, and only there does HR count projections.
    projections = fhr or (hr if utc else None)
    row = _TIME_ROW.fullmatch(projections or hr or utc or "")
    if row is None:
        return None
    ends, numbers = _columns(row)
    if projections:
        times = [cycle + timedelta(hours=number) for number in numbers]
    elif max(numbers) < 24:
        times = list(_next_occurrences(numbers, cycle))
    else:
        return None
    return Layout(network, cycle, ends, tuple(times)) if _steady(times) else None


def _next_occurrences(hours: Iterable[int], time: datetime) -> Iterator[datetime]:
    for hour in hours:
        time += timedelta(hours=(hour - time.hour - 1) % 24 + 1)
        yield time


def _steady(times: list[datetime]) -> bool:
    """Steps stay the same or lengthen. One wrong digit would otherwise shift days."""
    steps = [later - earlier for earlier, later in pairwise(times)]
    if not steps:
        return True
    return steps == sorted(steps) and timedelta(0) < steps[-1] <= 2 * steps[0]
