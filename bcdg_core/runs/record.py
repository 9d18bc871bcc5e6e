"""What a run says about itself: run.json."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ValidationError, model_validator

from bcdg_core.base.errors import BcdgError, InputError
from bcdg_core.base.files import replacing
from bcdg_core.grids import Geometry
from bcdg_core.products import PRODUCTS
from bcdg_core.quality.calibration import ProviderRecord
from bcdg_core.runs.layout import RECORD, run_dir

MOST_NAMED = 5  # elements in one message

Status = Literal["ok", "degraded", "failed"]


class Fault(BaseModel, frozen=True):
    """Why a run is degraded or has failed. From run to run, `kind` and `subject` tell it again."""

    kind: Literal["source", "file", "lacking", "element", "shortfall", "run"]
    subject: str = ""  # the download, the file, what is lacking or the element
    detail: str = ""

    def __str__(self) -> str:
        if self.kind == "lacking":
            return f"made without {self.subject}"
        is_named = self.kind in ("source", "element")
        return f"{self.subject}: {self.detail}" if is_named else self.detail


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


class RunRecord(BaseModel):
    """The content of run.json."""

    format_version: Literal[1] = 1
    version: str  # of bcdg
    product: str
    grid: str
    area: str
    geometry: Geometry | None = None
    terrain_credit: str = ""  # to be given wherever the grids are shown
    time: datetime  # the hour or the cycle
    status: Status  # degraded: published, with `problems`; failed: nothing published
    complete: bool  # every element and projection of the product that the input carries
    started: datetime  # which also tells this version of the run from any other
    first_made: datetime | None = None  # when the first version was started, if this is not it
    finished: datetime | None  # None while the files are being put in place
    refused: datetime | None = None  # when a worse rerun was last kept from replacing it
    refusal: str = ""  # and why
    overwrite: bool = False  # it was to replace even a better version
    best: dict[str, tuple[int, int]] = {}  # the most `stations` and `used` of earlier versions
    faults: list[Fault] = []  # why it is degraded or failed
    problems: list[str] = []  # the same in English
    warnings: list[str] = []
    elements: dict[str, ElementRecord] = {}  # those that were asked for
    inputs: list[InputFile] = []
    reports_digest: str = ""  # of the reports that it took from them
    sources: dict[str, int] = {}  # reports read, by network
    guidance: dict[str, str] = {}  # each kind of forecast in gridded MOS, and as what it serves
    stand_ins: list[str] = []  # those of them that are in place of another kind
    early: dict[str, str] = {}  # what had yet to come when the run was made, by source
    failed_sources: list[str] = []  # the downloads among the `problems`
    networks: list[ProviderRecord] = []  # each provider's calibration, by element
    history_hours: int = 0  # the earlier hours that the station history held
    changes: dict[str, int] = {}  # station values and gridpoints, by the rule that changed them
    seconds: dict[str, float] = {}  # by step; the steps of different elements overlap
    settings: dict[str, Any] = {}

    @model_validator(mode="after")
    def _as_released(self) -> Self:
        """Release 0.2 named its stand-ins in English only."""
        if "stand_ins" not in self.model_fields_set:
            self.stand_ins = [k for k, role in self.guidance.items() if "in place of" in role]
        return self

    @classmethod
    def read(cls, folder: Path) -> "RunRecord":
        path = folder / RECORD
        try:
            return cls.model_validate_json(path.read_bytes())
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except ValidationError:
            raise InputError(f"{path}: not a run record that this version can read") from None

    @classmethod
    def find(cls, folder: Path) -> "RunRecord | None":
        """The folder's record, if it has one that can be read."""
        try:
            return cls.read(folder)
        except InputError:
            return None

    def folder(self, out: Path) -> Path:
        return run_dir(out, self.product, self.grid, self.time)

    def to_json(self) -> bytes:
        return self.model_dump_json(indent=2).encode() + b"\n"

    def write(self, folder: Path) -> None:
        with replacing(folder / RECORD) as partial:
            partial.write_bytes(self.to_json())

    @property
    def published(self) -> dict[str, ElementRecord]:
        return {name: entry for name, entry in self.elements.items() if entry.status == "published"}

    @property
    def files(self) -> list[str]:
        return [file for entry in self.published.values() for file in entry.files]

    @property
    def valid_times(self) -> set[datetime]:
        return {time for entry in self.published.values() for time in entry.valid_times}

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


def problems_of(faults: Iterable[Fault]) -> list[str]:
    return grouped((f.subject, f.detail) if f.kind == "element" else (None, str(f)) for f in faults)


def grouped(remarks: Iterable[tuple[str | None, str]]) -> list[str]:
    """Each remark once, with the elements that it is about."""

    def about(names: set[str], text: str) -> str:
        if len(names) > MOST_NAMED:
            return f"{text.removesuffix('.')} ({len(names)} elements)"
        return f"{', '.join(sorted(names))}: {text}" if names else text

    subjects: dict[str, set[str]] = {}
    for element, text in remarks:
        subjects.setdefault(text, set()).update([element] if element else [])
    return [about(names, text) for text, names in subjects.items()]


def describe(error: BaseException) -> str:
    """An exception as one line."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    text = " ".join(str(error).split())
    return text if isinstance(error, BcdgError) else f"{type(error).__name__}: {text}"
