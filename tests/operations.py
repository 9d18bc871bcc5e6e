"""What the tests of unattended running share: a tiny site, records, a webhook and patience."""

import json
import socket
import threading
import time
from contextlib import contextmanager
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np

from bcdg_core.grids.storage import save_grid
from bcdg_core.output import layout
from bcdg_core.output.record import RunRecord
from bcdg_core.settings import Settings
from bcdg_core.times import utc
from tests.grids import make_grid, reports_at

HOUR = timedelta(hours=1)
SIX = utc("2024-01-15T06:00Z")


class Site:
    """A folder with a small grid file, a folder of observations and one for the output."""

    def __init__(self, folder):
        self.folder, self.input, self.out = folder, folder / "input", folder / "out"
        self.grid = folder / "valley.nc"
        self.input.mkdir(parents=True)
        self._grid = make_grid(terrain=np.add.outer(np.arange(30) * 20.0, np.arange(40) * 5.0))
        save_grid(self._grid, self.grid)

    def observe(self, *times, stations=30):
        """Write one file for each time. The temperature tells the hour: 40 F plus the hour."""
        columns, rows = np.random.default_rng(0).uniform((0, 0), (39, 29), (stations, 2)).T
        for when in times:
            temp_f = 40 + when.hour + np.sin(columns).round(1)
            reports = reports_at(self._grid, columns, rows, time=when, temp_f=temp_f)
            reports.to_csv(self.input / f"{when:%Y%m%d%H}.csv", index=False)
        return self

    def settings(self, **changes):
        own = {"grid": str(self.grid), "input": [self.input], "out": self.out, "elements": ["temp"]}
        return Settings(**own | {"run": {"report": False}, "backfill": {"nice": 0}} | changes)

    def variables(self):
        """The same settings, for a flow that loads its own."""
        return {
            "BCDG_GRID": str(self.grid),
            "BCDG_INPUT": str(self.input),
            "BCDG_OUT": str(self.out),
            "BCDG_ELEMENTS": "temp",
            "BCDG_RUN__REPORT": "false",
            "BCDG_BACKFILL__NICE": "0",
        }

    def run_dir(self, when, grid="valley"):
        return layout.run_dir(self.out, "hourly", grid, when)

    def record(self, when, grid="valley"):
        return RunRecord.find(self.run_dir(when, grid))

    def published(self, when):
        record = self.record(when)
        return record and record.finished and record.status != "failed"

    def grib(self, when):
        return (self.run_dir(when) / "ds.temp.bin").read_bytes()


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
