"""One HTTP client for all services, and the ways in which a request fails."""

import logging
import re
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import cache, partial
from ssl import SSLContext
from typing import Any, Self

import httpx

from bcdg_core.base.errors import BcdgError
from bcdg_core.base.files import bcdg_version
from bcdg_core.base.settings.download import DownloadSettings
from bcdg_core.base.times import utc

_LONGEST_WAIT_S = 120  # a service that asks for more counts as down
_LONGEST_TRANSFER_S = 600
_MOST_REDIRECTS = 5
_STRIKES = 3  # files given up in a row, after which a service is left alone
_MOST_BYTES = 500_000_000  # the largest file, an hour of MADIS's mesonets, has about 30 MB


class DownloadError(BcdgError):
    """Stop and report. The message holds no query, which is where a token would be."""


class Absent(DownloadError):
    """The service works but does not have the file: wait, or look elsewhere."""


class Stale(Absent):
    """The file is there, but it is for another time."""


class Unreachable(DownloadError):
    """The service failed each try."""


class Forbidden(DownloadError):
    """HTTP 403, which some services also say of a folder that they have not made yet."""


class Transient(DownloadError):
    """Asking again may help."""

    def __init__(self, cause: str, retry_after_s: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after_s = retry_after_s


Check = Callable[[bytes], object]


@dataclass(frozen=True)
class Place:
    """Where a kind of file lies: `download.<service>_url`, then `download.paths.<files>`."""

    service: str
    files: str

    def base(self, settings: DownloadSettings) -> str:
        return str(getattr(settings, f"{self.service}_url"))

    def paths(self, settings: DownloadSettings, time: datetime | None, **fields: Any) -> list[str]:
        patterns = getattr(settings.paths, self.files)
        return [(time.strftime(each) if time else each).format(**fields) for each in patterns]


def _hide_tokens(record: logging.LogRecord) -> bool:
    record.msg, record.args = re.sub(r"(token=)[^&\s\"']+", r"\1***", record.getMessage()), ()
    return True


# httpx logs every URL in full, and httpcore the headers of a redirect.
for _logger in ("httpx", "httpcore.http11"):
    logging.getLogger(_logger).addFilter(_hide_tokens)

# By base URL, for all threads: several sources and several runs share a service's allowance.
_turns: defaultdict[str, threading.Lock] = defaultdict(threading.Lock)
_last_request: dict[str, float] = {}


def _wait_for_turn(base: str, interval_s: float) -> None:
    if interval_s:
        with _turns[base]:
            time.sleep(max(0, _last_request.get(base, -interval_s) + interval_s - time.monotonic()))
            _last_request[base] = time.monotonic()


@cache
def _certificates() -> SSLContext:
    return httpx.create_ssl_context()


class Client:
    """One source's connections.

    After a file is given up, the next ones get one try each, until the service answers again. A
    `wary` client begins in that state, for a service that has lately failed.
    """

    def __init__(self, settings: DownloadSettings, *, wary: bool = False) -> None:
        self.settings = settings
        self.asked: list[tuple[Place, str]] = []  # with the address, which has no query
        self._strikes: defaultdict[str, int] = defaultdict(lambda: int(wary))
        agent = f"bcdg/{bcdg_version()}" + (f" ({settings.contact})" if settings.contact else "")
        self._http = httpx.Client(
            headers={"User-Agent": agent},
            timeout=settings.timeout_s,
            verify=_certificates(),
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def fetch(
        self,
        place: Place,
        check: Check,
        time: datetime | None = None,
        query: Mapping[str, Any] | None = None,
        **fields: Any,
    ) -> bytes:
        """The whole file that lies at a place for this time."""
        interval_s = getattr(self.settings, f"{place.service}_interval_s", 0.0)
        get = partial(self.get, check=check, query=query, interval_s=interval_s)
        return self.first_found(place, get, time, **fields)

    def first_found(
        self,
        place: Place,
        get: Callable[[str, str], bytes],
        time: datetime | None = None,
        **fields: Any,
    ) -> bytes:
        """What `get` makes of the base URL and the first of the place's paths that is there."""
        base, absences = place.base(self.settings), []
        for path in place.paths(self.settings, time, **fields):
            self.asked.append((place, f"{base}/{path}"))
            try:
                return get(base, path)
            except (Absent, Forbidden) as absence:
                absences.append(absence)
        first, *others = absences
        raise type(first)(f"{first}, and its other paths fail too") if others else first

    def get(
        self,
        base: str,
        path: str,
        check: Check,
        *,
        query: Mapping[str, Any] | None = None,
        byte_range: str | None = None,
        interval_s: float = 0.0,
    ) -> bytes:
        """A body that has passed `check`, which raises the `DownloadError` that fits."""
        url, tries = f"{base}/{path}", 0
        if (strikes := self._strikes[base]) >= _STRIKES:
            raise Unreachable(f"{url}: not asked, since the service is down")
        while True:
            tries += 1
            try:
                _wait_for_turn(base, interval_s)
                body = self._request(url, query, byte_range)
                check(body)
                self._strikes[base] = 0
                return body
            except Transient as error:
                wait_s = max(error.retry_after_s, self.settings.backoff_s * 2 ** (tries - 1))
                too_long = error.retry_after_s > _LONGEST_WAIT_S
                if too_long or strikes or tries > self.settings.retries:
                    self._strikes[base] = _STRIKES if too_long else self._strikes[base] + 1
                    raise Unreachable(f"{url}: {error}") from None
            except DownloadError as error:
                self._strikes[base] = 0  # it has answered
                raise type(error)(f"{url}: {error}") from None
            time.sleep(wait_s)

    def _request(self, url: str, query: Mapping[str, Any] | None, byte_range: str | None) -> bytes:
        headers = {"Range": f"bytes={byte_range}"} if byte_range else {}
        request = self._http.build_request("GET", url, params=query, headers=headers)
        try:
            for _ in range(_MOST_REDIRECTS):
                with closing(self._http.send(request, stream=True)) as response:
                    moved = response.next_request if response.status_code in (301, 308) else None
                    if not moved or moved.url.scheme not in ("https", request.url.scheme):
                        _check_status(response, expected=206 if byte_range else 200)
                        return self._read(response)
                request = moved
        except httpx.TimeoutException:
            raise Transient(f"no answer within {self.settings.timeout_s:g} s") from None
        except (httpx.ConnectError, httpx.ProxyError) as error:
            raise Transient(f"cannot connect: {error}") from None
        except httpx.HTTPError:
            raise Transient("the transfer broke off") from None
        raise DownloadError("it is redirected without end")

    def _read(self, response: httpx.Response) -> bytes:
        deadline = time.monotonic() + _LONGEST_TRANSFER_S
        too_large = DownloadError(f"larger than {_MOST_BYTES / 1e6:g} MB")
        if int(response.headers.get("Content-Length", 0)) > _MOST_BYTES:
            raise too_large
        body = bytearray()
        for chunk in response.iter_bytes():
            body += chunk
            if len(body) > _MOST_BYTES:
                raise too_large
            if time.monotonic() > deadline:
                raise DownloadError(f"not finished within {_LONGEST_TRANSFER_S:g} s")
        return bytes(body)


def _check_status(response: httpx.Response, expected: int) -> None:
    status = response.status_code
    if status == expected:
        return
    cause = f"HTTP {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if status in (204, 404, 410, 416):
        raise Absent(cause)
    # NOMADS answers 302 when it is asked too often, and that leads to no data.
    if status in (302, 408, 429) or status >= 500:
        wait_s = _retry_after_s(response.headers.get("Retry-After", ""))
        raise Transient(f"{cause}, retry after {wait_s:.0f} s" if wait_s else cause, wait_s)
    if status == 403:
        raise Forbidden(cause)
    raise DownloadError("the whole file came instead of a part" if status == 200 else cause)


def _retry_after_s(header: str) -> float:
    """The header holds either seconds or a date."""
    try:
        if header.isdecimal():
            return float(header)
        return max(0.0, (utc(parsedate_to_datetime(header)) - datetime.now(UTC)).total_seconds())
    except (ValueError, OverflowError):
        return 0.0
