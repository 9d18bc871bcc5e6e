"""Telling the operator's webhook about a failed or degraded run."""

import html
import logging
from collections.abc import Sequence
from datetime import datetime

import httpx
from pydantic import SecretStr

from bcdg_core.base.errors import BcdgError
from bcdg_core.base.settings.serve import ServeSettings
from bcdg_core.base.times import iso
from tasks.runtime.engine import step

log = logging.getLogger("bcdg")


class _Undelivered(BcdgError):
    """Its text is the cause alone: the address is a secret, which httpx's messages repeat."""


class _Busy(_Undelivered):
    """A second try may succeed."""


def alert(
    serve: ServeSettings,
    status: str,
    product: str,
    grid: str | None,
    time: datetime,
    problems: Sequence[str],
) -> bool:
    """POST one message, and say whether it was taken. A webhook that is down costs a warning."""
    if serve.webhook_url is None:
        return False
    run = f"{product} {iso(time)}" + (f" on {grid}" if grid else "")
    # Slack and its kin show `text`, and would take <!channel> in a file's name for a command.
    text = html.escape(f"bcdg: {run} {status}: {'; '.join(problems)}", quote=False)
    message = {
        "format_version": 1,
        "text": text,
        "status": status,
        "product": product,
        "grid": grid,
        "time": iso(time),
        "problems": list(problems),
    }
    try:
        post(serve.webhook_url, message)
    except _Undelivered as cause:
        log.warning("The webhook did not take the message about %s (%s).", run, cause)
        return False
    return True


@step(
    name="call the webhook",
    retries=2,
    retry_delay_seconds=[1, 5],
    retry_condition_fn=lambda _task, _run, state: isinstance(state.data, _Busy),
)
def post(url: SecretStr, message: dict[str, object]) -> None:
    try:
        response = httpx.post(url.get_secret_value(), json=message, timeout=10)
    except (httpx.HTTPError, httpx.InvalidURL) as error:
        raise _Busy(type(error).__name__) from None
    if not response.is_success:
        is_busy = response.is_server_error or response.status_code == httpx.codes.TOO_MANY_REQUESTS
        raise (_Busy if is_busy else _Undelivered)(f"HTTP {response.status_code}")
