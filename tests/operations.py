"""What the tests of unattended running share: records, a webhook and patience."""

import json
import socket
import threading
import time
from contextlib import contextmanager
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

from bcdg_core.base.times import utc
from bcdg_core.runs import layout
from bcdg_core.runs.record import RunRecord

HOUR = timedelta(hours=1)
SIX = utc("2024-01-15T06:00Z")


def hours(first, count):
    return [first + step * HOUR for step in range(count)]


def write_record(out, when, product="hourly", grid="conus", **changes):
    """A run's folder with nothing in it but its record."""
    fields = {"version": "0", "area": grid, "status": "ok", "complete": True, "finished": when}
    folder = layout.run_dir(out, product, grid, when)
    RunRecord(product=product, grid=grid, time=when, started=when, **fields | changes).write(folder)
    return folder


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def eventually(condition, seconds=300):
    """The first true value of `condition()`. The limit is only there to end a hang."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s: {condition}"
        time.sleep(0.2)
    return value


@contextmanager
def webhook(*statuses):
    """A loopback webhook's address and the messages it gets. It answers `statuses`, then 200."""
    messages, answers = [], list(statuses)

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            messages.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(answers.pop(0) if answers else 200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/secret-token", messages
        finally:
            server.shutdown()
