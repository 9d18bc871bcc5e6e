"""Telling the operator's webhook about a failed or degraded run."""

import html
import logging
from collections.abc import Sequence
from datetime import datetime
from time import sleep

import httpx

from bcdg_core.base.settings.serve import ServeSettings
from bcdg_core.base.times import iso

log = logging.getLogger("bcdg")

_PAUSES_SECONDS = (0, 1, 5)  # before each try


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
    for pause in _PAUSES_SECONDS:
        sleep(pause)
        try:
            reply = httpx.post(serve.webhook_url.get_secret_value(), json=message, timeout=10)
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            cause = type(error).__name__  # its message repeats the address, which is a secret
            continue
        if reply.is_success:
            return True
        cause = f"HTTP {reply.status_code}"
        if not (reply.is_server_error or reply.status_code == httpx.codes.TOO_MANY_REQUESTS):
            break
    log.warning("The webhook did not take the message about %s (%s).", run, cause)
    return False
