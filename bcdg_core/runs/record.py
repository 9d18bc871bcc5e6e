"""What a run says about itself: run.json, and the columns of stations.csv.

stations.csv has one row for each element, valid time and report:

- `element`: empty for a report that was set aside before any analysis. `wind_u` and `wind_v` are
  the reports behind `wind_dir`; `relative_humidity` has no rows.
- `time`: the valid time. `report_time`: the observation's own time, where that is known.
- `station`, `network`, `lat`, `lon`, `elevation_m`, `origin`, `weight`: as in the reports table.
- `surface`: land, ocean, inland_water or shore.
- `value`, `analysis`: the report and the grid's value there, in the element's unit.
- `used`: True or False. `reason`: why not.
- `provider`: who runs the station. `adjustment`: what calibration added to the report in `value`.
- `rule_change`: what a consistency rule added. `local`: True for an extreme that shapes only its
  surroundings.
"""

from collections.abc import Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ValidationError

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import replacing
from bcdg_core.products import PRODUCTS
from bcdg_core.products.bulletins import IN_PLACE_OF
from bcdg_core.quality.providers import ProviderRecord
from bcdg_core.runs.layout import RECORD

STATION_COLUMNS = (
    *("element", "time", "station", "network", "lat", "lon", "elevation_m", "report_time"),
    *("origin", "weight", "surface", "value", "analysis", "used", "reason"),
    *("provider", "adjustment", "rule_change", "local"),
)

Status = Literal["ok", "degraded", "failed"]


class InputFile(BaseModel):
    path: str
    format: str | None
    sha256: str | None
    size: int
    rows: int
    error: str | None = None


class BackgroundRecord(BaseModel):
    model: str  # several, if the later hours have another
    cycle: datetime | None = None  # of the first
    trust: float  # from 0 to 1 over the whole domain, as a mean over the valid times
    times: int = 1  # the valid times that had a background
    file: str | None = None  # in an hourly run's folder: the model on the grid's terrain, in GRIB2


class ElementRecord(BaseModel):
    # absent: the input does not carry it. later: it does, but only after `max_hours`.
    status: Literal["published", "absent", "later", "failed"]
    reason: str = ""  # why it is not published
    max_hours: int = 0  # the last projection that was asked for
    files: list[str] = []  # in the run's folder: the GRIB2, then any error grid
    valid_times: list[datetime] = []  # one for each GRIB2 message, in order
    stations: int = 0  # the most that reported for any one valid time and were used
    used: int = 0  # rows of stations.csv; a derived element has those of its scarcest source
    rejected: int = 0  # not counting stations off the grid
    score: dict[str, Any] = {}  # at withheld stations, for the first valid time
    problems: list[str] = []  # those of the run that made it, as far as they concern it
    background: BackgroundRecord | None = None

    @property
    def is_netcdf(self) -> bool:
        """Whether it is a user's own element that has no GRIB2 parameter."""
        return any(file.endswith(".nc") for file in self.files)

    def supersedes(self, hour: int) -> bool:
        """Whether it takes the place of older files whose projections start at this hour."""
        # Only whole input shows that an element is absent, rather than lost.
        is_absent = self.status == "absent" and not self.problems
        return (self.status == "published" or is_absent) and self.max_hours >= hour


class RunRecord(BaseModel):
    """The content of run.json."""

    format_version: Literal[1] = 1
    version: str  # of bcdg
    product: str
    grid: str
    area: str
    terrain_credit: str = ""  # to be given wherever the grids are shown
    time: datetime  # the hour or the cycle
    status: Status  # degraded: published, with `problems`; failed: nothing published
    complete: bool  # every element and projection of the product that the input carries
    started: datetime
    finished: datetime | None  # None while the files are being put in place
    refused: datetime | None = None  # when a worse rerun was last kept from replacing it
    problems: list[str] = []  # why it is degraded or failed
    warnings: list[str] = []
    elements: dict[str, ElementRecord] = {}  # those that were asked for
    inputs: list[InputFile] = []
    sources: dict[str, int] = {}  # reports read, by network
    guidance: dict[str, str] = {}  # each kind of forecast in gridded MOS, and as what it serves
    early: dict[str, str] = {}  # what had yet to come when the run was made, by source
    failed_sources: list[str] = []  # the downloads among the `problems`
    networks: list[ProviderRecord] = []  # each provider's calibration, by element
    history_hours: int = 0  # the earlier hours that the station history held
    changes: dict[str, int] = {}  # station values and gridpoints, by the rule that changed them
    seconds: dict[str, float] = {}  # by step; the steps of different elements overlap
    settings: dict[str, Any] = {}

    @classmethod
    def read(cls, run_dir: Path) -> "RunRecord":
        path = run_dir / RECORD
        try:
            return cls.model_validate_json(path.read_bytes())
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except ValidationError:
            raise InputError(f"{path}: not a run record that this version can read") from None

    @classmethod
    def find(cls, run_dir: Path) -> "RunRecord | None":
        """The folder's record, if it has one that can be read."""
        try:
            return cls.read(run_dir)
        except InputError:
            return None

    def write(self, run_dir: Path) -> None:
        with replacing(run_dir / RECORD) as partial:
            partial.write_text(self.model_dump_json(indent=2) + "\n", encoding="utf-8")

    @property
    def has_stand_in(self) -> bool:
        return any(role.startswith(IN_PLACE_OF) for role in self.guidance.values())

    @property
    def published(self) -> dict[str, ElementRecord]:
        return {name: entry for name, entry in self.elements.items() if entry.status == "published"}

    @property
    def background(self) -> dict[str, BackgroundRecord]:
        return {name: e.background for name, e in self.published.items() if e.background}

    def covers(self, elements: Sequence[str] = (), max_hours: int | None = None) -> bool:
        """Whether a run with these settings has nothing left to make. No elements means all."""
        product = PRODUCTS[self.product]
        if self.status == "failed" or self.finished is None:
            return False
        if self.complete and not elements:  # even if the product has gained elements since
            return True
        hour = product.hours(max_hours)
        recorded = {name.lower(): entry for name, entry in self.elements.items()}
        names = elements or [*product.elements, *recorded]
        entries = (recorded.get(name.strip().lower()) for name in names)
        return all(e is not None and e.status != "failed" and e.max_hours >= hour for e in entries)
