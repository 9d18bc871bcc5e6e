"""Where the bulletins of station forecasts are to be had.

NOMADS keeps MOS and LAMP for two days, and MDL's monthly archives have the older ones. The National
Blend stays where it is put.
"""

import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import partial

from bcdg_core.base.times import HOUR, iso
from tasks.services import bodies
from tasks.services.client import Absent, DownloadError, Forbidden, Place, Stale
from tasks.services.raw_files import RawFile, Store

_SURELY_ON_NOMADS = timedelta(days=1)
_MONTH_COMPLETE_AFTER = timedelta(days=45)  # from its first day
_HEADER = re.compile(rb"GUIDANCE +(\d+)/ ?(\d+)/(\d{4}) +(\d\d)\d\d UTC")


@dataclass(frozen=True)
class Bulletin:
    name: str
    place: Place
    complete_after: timedelta
    archive: Place | None = None  # a file for each month and cycle hour
    cycle_hours: int = 6

    def of(
        self, cycle: datetime, *, optional: bool = False, otherwise: RawFile | None = None
    ) -> RawFile:
        name = f"{self.name}/{self.name}.{cycle:%Y%m%d.t%Hz}.txt"
        fetch = partial(self._fetch, cycle)
        return RawFile(name, fetch, cycle + self.complete_after, optional, otherwise)

    def _fetch(self, cycle: datetime, store: Store) -> bytes:
        def check(body: bytes) -> None:
            if not _blocks_of(cycle, bodies.lines(body, b"GUIDANCE")):
                raise Stale("stale: it holds another cycle")

        try:
            return store.client.fetch(self.place, check, cycle)
        except DownloadError as error:
            if not self.archive or store.now - cycle < _SURELY_ON_NOMADS:
                raise (Absent(error) if isinstance(error, Forbidden) else error) from None
        return self._from_archive(self.archive, cycle, store)

    def _from_archive(self, archive: Place, cycle: datetime, store: Store) -> bytes:
        def fetch(store: Store) -> bytes:
            return store.client.fetch(archive, partial(bodies.text, holding=b"GUIDANCE"), cycle)

        name = f"{self.name}/month.{cycle:%Y%m.t%Hz}.packed"
        month = store.fetch(RawFile(name, fetch, cycle.replace(day=1) + _MONTH_COMPLETE_AFTER))
        if blocks := _blocks_of(cycle, bodies.text(month.read_bytes(), b"GUIDANCE")):
            return blocks
        raise Absent(f"the archive of {cycle:%Y-%m} lacks the cycle {iso(cycle)}")


def _blocks_of(cycle: datetime, text: bytes) -> bytes:
    """The stations' blocks whose headers name this cycle."""
    headers = list(_HEADER.finditer(text))
    edges = [text.rfind(b"\n", 0, header.start()) + 1 for header in headers] + [len(text)]
    wanted = cycle.month, cycle.day, cycle.year, cycle.hour
    return b"".join(
        text[start:end]
        for header, start, end in zip(headers, edges, edges[1:], strict=False)
        if tuple(map(int, header.groups())) == wanted
    )


MAV = Bulletin("mav", Place("nomads", "mav"), 6 * HOUR, Place("mos_archive", "mav_archive"))
MEX = Bulletin("mex", Place("nomads", "mex"), 7 * HOUR, Place("mos_archive", "mex_archive"), 12)
PACIFIC_MAV = Bulletin("pacmav", Place("nomads", "pacific_mav"), 6 * HOUR, cycle_hours=12)
MARINE_MOS = Bulletin("mmg", Place("nomads", "marine_mos"), 6 * HOUR)
NBS = Bulletin("nbs", Place("blend", "nbs"), 3 * HOUR)
NBE = Bulletin("nbe", Place("blend", "nbe"), 3 * HOUR, cycle_hours=12)
LAMP_EXTENDED = Bulletin("lampext", Place("nomads", "lamp_extended"), 2 * HOUR, cycle_hours=1)
LAMP = Bulletin(
    "lamp", Place("nomads", "lamp"), 1.5 * HOUR, Place("lamp_archive", "lamp_archive"), 1
)
