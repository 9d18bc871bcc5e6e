"""An archive made by the real flows, and a browser that looks at it as a forecaster does."""

from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import numpy as np
import pytest

from bcdg_core.results import maps
from bcdg_core.results.viewer import write_index, write_report
from tests.grids import reports_at
from tests.office import HOUR, NOON, Office
from tests.runs import HOSTILE

# Where the stations stand that the tests look for, as (column, row).
SPOTS = {"KHLC": (14, 4), HOSTILE: (20, 15), "constructor": (5, 18), "AFAR": (-9, 10)}


def _observe(office, hour):
    """Temperature is 20 plus the hour plus half the column. At 12Z one station is 60 too warm."""
    stations = office.stations
    east = office.grid.geometry.position(stations["lat"], stations["lon"])[0]
    temp = 20 + hour + east.round() / 2 + 60 * (stations["station"] == HOSTILE) * (hour == 12)
    foggy = stations["station"] == "KHLC"
    office.observe(
        NOON + (hour - 12) * HOUR,
        temp_f=temp,
        dewpoint_f=np.where(foggy, temp + 1, temp - 2),
        wind_speed_kt=0 if hour == 10 else 25,
        wind_dir_deg=0 if hour == 10 else 20,
        ceiling_ft=45_000,
    )


@pytest.fixture(scope="package")
def archive(tmp_path_factory):
    """Analyses of 09Z to 12Z, the first without a report; LAMP to 15Z; MOS for a day."""
    office = Office(tmp_path_factory.mktemp("viewer"))
    named = reports_at(office.grid, *np.transpose(list(SPOTS.values()))).drop(columns="network")
    office.stations.iloc[: len(SPOTS)] = named.assign(station=list(SPOTS))
    for hour in (9, 10, 11, 12):
        _observe(office, hour)
        office.hourly(NOON + (hour - 12) * HOUR, prepare={"reject": ["S0039"]})
    office.forecast(hours=(1, 2, 3), network="lamp", temp_f=50 + office.stations["lat"].round(1))
    office.lamp(elements="temp", max_hours=3)
    (office.input / "lamp-2024011512.csv").unlink()
    office.forecast(hours=(3, 12, 24), temp_f=130, dewpoint_f=40, max_temp_f=131)
    office.mos(elements="temp,dewpoint,max_temp")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(maps, "draw_map", lambda *_, **__: None)  # slow, and tested on its own
        for folder in office.out.glob("runs/*/*/??????????"):
            if folder.name != "2024011509":
                write_report(folder)
    write_index(office.out)
    return office


@pytest.fixture(scope="module")
def served(archive):
    """The archive's address on a plain web server."""

    class Quiet(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), partial(Quiet, directory=archive.out)) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


class Viewer:
    def __init__(self, page):
        self.page = page

    def showing(self, element, time, kind="value"):
        """Wait for a map. `time` is the day of January 2024 and the hour, such as 15T12."""
        self.page.wait_for_selector(f".pane[data-showing='{element} 2024-01-{time}:00 {kind}']")
        return self

    def go_to(self, time):
        self.page.fill("#clock", time)
        self.page.press("#clock", "Enter")

    def text(self, selector):
        return self.page.inner_text(selector).replace("\N{NO-BREAK SPACE}", " ")

    def pixel(self, column=14.5, row=11.5, pane="map"):
        """Where a gridpoint of the 30 x 24 grid lies while the whole of it is shown."""
        box = self.page.locator(f"#{pane} canvas").bounding_box()
        scale = min(box["width"] / 30, box["height"] / 24)
        left, top = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        return left + (column - 14.5) * scale, top - (row - 11.5) * scale

    def tooltip(self, *position, pane="map"):
        left, top = self.pixel(*position, pane=pane)
        self.page.mouse.move(left + 1, top)
        self.page.mouse.move(left, top)
        return self.text("#tooltip") if self.page.is_visible("#tooltip") else None

    def is_blank(self):
        return self.page.evaluate("""() => {
            const canvas = document.querySelector("#map canvas");
            const image = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
            return !image.data.some(Boolean);
        }""")


@pytest.fixture
def browse(chromium, archive):
    """Open a page. It must raise no error, run no input and ask for nothing outside."""
    contexts, faults = [], []

    def browse(path="runs/hourly/plain/2024011512/report.html", root=None, **device):
        root = root or archive.out.as_uri()
        contexts.append(
            chromium.new_context(**{"viewport": {"width": 1280, "height": 800}} | device)
        )
        page = contexts[-1].new_page()
        page.set_default_timeout(20_000)
        page.on("pageerror", lambda error: faults.append(error.message))
        own = ("file:", "data:", root)
        page.on("request", lambda sent: sent.url.startswith(own) or faults.append(sent.url))
        page.goto(f"{root}/{path}")
        return Viewer(page)

    yield browse
    for context in contexts:
        faults += [page.url for page in context.pages if page.evaluate("window.ran")]
        context.close()
    assert faults == []
