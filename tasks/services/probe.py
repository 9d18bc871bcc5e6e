"""Asking every configured source for its newest file, for `bcdg check`.

The files come from the plans of the runs that are due, so what is tried here is what they will ask.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from pathlib import Path

from bcdg_core.base.settings import Settings
from bcdg_core.base.settings.download import DownloadSettings
from bcdg_core.products import PRODUCTS, Product
from bcdg_core.runs.operations import as_scheduled, products_on, run_times, with_elements_of
from tasks.services.client import (
    Absent,
    Client,
    DownloadError,
    Forbidden,
    Place,
    Stale,
    Unreachable,
)
from tasks.services.plan import Needs
from tasks.services.raw_files import RawFile, Store, Supply

_OLDER_RUNS = 3  # whose files are tried too, to tell a source that has stopped from one that moved


@dataclass(frozen=True)
class Answer:
    name: str
    is_needed: bool  # a run without it is degraded
    address: str
    file: Path | None  # the newest that could be had
    fault: str
    remedy: str  # for that fault, or else for one in the file's content


@dataclass
class _Feed:
    """One kind of file from one source. `RawFile.final` puts its files in order of time."""

    name: str
    source: str
    files: dict[datetime, RawFile] = field(default_factory=dict)
    expected: list[datetime] = field(default_factory=list)  # each run needs one at least this new
    is_needed: bool = False


def ask_sources(grids: list[Settings], folder: Path, now: datetime) -> list[Answer]:
    """Download each feed's newest file into an empty folder, side by side and with no retries."""
    feeds: dict[str, _Feed] = {}
    for settings in grids:
        for name in products_on(settings):
            product = as_scheduled(name, settings)
            _add_runs(feeds, product, with_elements_of(product, settings), folder, now)
    once = grids[0].download.model_copy(update={"retries": 0})
    with ThreadPoolExecutor(len(feeds) or 1) as threads:
        return list(threads.map(lambda feed: _ask(feed, once, folder, now), feeds.values()))


def _add_runs(
    feeds: dict[str, _Feed], product: Product, settings: Settings, folder: Path, now: datetime
) -> None:
    overdue = product.latest(now - timedelta(minutes=settings.run.wait_minutes))
    for time in reversed(run_times(product, overdue - _OLDER_RUNS * product.cadence, now)):
        # A run's choice of files follows the usual delay, whatever its schedule's is.
        for source in Needs(PRODUCTS[product.name], time, settings, folder, now).sources():
            is_expected = time <= overdue and not source.not_due
            _add_source(feeds, source, is_expected=is_expected, is_needed=True)
            if source.stand_in:
                _add_source(feeds, source.stand_in, is_expected=is_expected, is_needed=False)


def _add_source(
    feeds: dict[str, _Feed], source: Supply, *, is_expected: bool, is_needed: bool
) -> None:
    for wanted in source.wanted:
        oldest = {}
        for raw in _choices(wanted):
            # One model may take the place of another.
            origin = source.name if _folder(raw) == _folder(wanted) else _folder(raw)
            name = raw.title or origin
            feed = feeds.setdefault(name, _Feed(name, origin))
            feed.files.setdefault(raw.final, raw)
            feed.is_needed |= is_needed and not wanted.optional
            oldest[name] = raw.final
        if is_expected:
            for name, final in oldest.items():
                feeds[name].expected.append(final)


def _choices(raw: RawFile | None) -> Iterator[RawFile]:
    while raw:
        yield raw
        raw = raw.otherwise


def _folder(raw: RawFile) -> str:
    return raw.name.partition("/")[0]


def _ask(feed: _Feed, settings: DownloadSettings, folder: Path, now: datetime) -> Answer:
    """Go back from the newest file that there could be. One that is not due yet may be missing."""
    expected = max(feed.expected, default=min(feed.files))
    times = sorted(feed.files, reverse=True)
    failed: Answer | None = None
    with Client(settings) as client:
        for time in times[: times.index(expected) + 1 + _OLDER_RUNS]:
            client.asked.clear()
            try:
                file = Store(folder, client, now).fetch(feed.files[time])
            except DownloadError as error:
                is_missing = isinstance(error, Absent | Forbidden)
                if not failed and (time <= expected or not is_missing):
                    failed = _failure(feed, error, *client.asked[0])
                if is_missing:
                    continue
                break
            place, address = client.asked[-1]
            found = Answer(feed.name, feed.is_needed, address, file, "", _remedy(feed, None, place))
            if failed is None:
                return found
            fault = f"stale: a newer file is overdue ({failed.address}: {failed.fault})"
            return replace(found, fault=fault, remedy=failed.remedy)
    assert failed is not None
    return failed


def _failure(feed: _Feed, error: DownloadError, place: Place, address: str) -> Answer:
    fault = str(error).removeprefix(address).removeprefix(".idx").removeprefix(": ")
    return Answer(feed.name, feed.is_needed, address, None, fault, _remedy(feed, error, place))


def _remedy(feed: _Feed, error: DownloadError | None, place: Place) -> str:
    base, path = f"download.{place.service}_url", f"download.paths.{place.files}"
    do_without = f'or take "{feed.source}" out of download.sources'
    if isinstance(error, Stale):
        return f"if it stays so, set {base} to a mirror, {do_without}"
    if isinstance(error, Absent):
        return f"if the files have been renamed, set {path}; if they have moved, {base}"
    if place.service == "synoptic":
        return "check download.synoptic_token or SYNOPTIC_TOKEN, and what your plan covers"
    if isinstance(error, Unreachable):
        return f"check the network and HTTPS_PROXY, set {base}, {do_without}"
    if isinstance(error, Forbidden):
        return f"name yourself in download.contact, or set {base} or {path}"
    return f"set {base} or {path}, {do_without}"
