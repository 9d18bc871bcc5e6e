"""A stand-in for every data service, on a loopback port. It can fail as the real ones do.

A service's paths start with its name: `services.files["ndbc/data/latest_obs/latest_obs.txt"]`.
"""

import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from bcdg_core.base.settings.download import DownloadSettings


@dataclass
class Reply:
    status: int = 200
    body: bytes = b""
    headers: dict = field(default_factory=dict)
    hang: bool = False
    drip_s: float = 0  # the pause before each byte


@dataclass
class Request:
    path: str
    query: dict
    headers: dict
    time: float


class Loopback(ThreadingHTTPServer):
    """`files` maps a path to bytes, or to a function of the request that gives bytes or None.

    A path that ends in a slash stands for every file under it.
    """

    request_queue_size = 64

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.files, self.requests, self._faults = {}, [], {}

    def __enter__(self):
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()
        return self

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def environment(self):
        """Variables that send every download here, with no waits."""
        urls = [name for name in DownloadSettings.model_fields if name.endswith("_url")]
        settings = {name: f"{self.url}/{name.removesuffix('_url')}" for name in urls}
        settings |= dict.fromkeys(("backoff_s", "nomads_interval_s", "iem_interval_s"), "0")
        variables = {f"BCDG_DOWNLOAD__{name.upper()}": value for name, value in settings.items()}
        return variables | {"no_proxy": "127.0.0.1,localhost"}

    def clear(self):
        self.files, self.requests, self._faults = {}, [], {}

    def fail(self, prefix, reply, times=1_000_000):
        """Give this reply to the next requests whose path starts with the prefix."""
        self._faults[prefix] = [reply, times]

    def asked(self, prefix=""):
        return [request.path for request in self.requests if request.path.startswith(prefix)]

    def reply_to(self, request):
        self.requests.append(request)
        for prefix, fault in self._faults.items():
            if request.path.startswith(prefix) and fault[1] > 0:
                fault[1] -= 1
                return fault[0]
        folders = (p for p in self.files if p.endswith("/") and request.path.startswith(p))
        body = self.files.get(next(folders, request.path))
        body = body(request) if callable(body) else body
        if body is None:
            return Reply(404, b"<html>Not Found</html>")
        if "Range" in request.headers:
            first, last = request.headers["Range"].removeprefix("bytes=").split("-")
            return Reply(206, body[int(first) : int(last) + 1 if last else None])
        return Reply(200, body)


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url = urlsplit(self.path)
        request = Request(url.path[1:], parse_qs(url.query), dict(self.headers), time.monotonic())
        reply = self.server.reply_to(request)
        with suppress(ConnectionError):
            if reply.hang:
                self.rfile.read(1)  # until the client gives up
            else:
                self._send(reply)

    def _send(self, reply):
        self.send_response(reply.status)
        for name, value in ({"Content-Length": len(reply.body)} | reply.headers).items():
            if value is not None:
                self.send_header(name, str(value))
        self.end_headers()
        parts = [bytes([byte]) for byte in reply.body] if reply.drip_s else [reply.body]
        for part in parts:
            time.sleep(reply.drip_s)
            self.wfile.write(part)

    def log_message(self, *_):
        pass
