import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from tasks.environment import set_defaults
from tests.loopback import Loopback

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """Keep the tests away from the user's own grids, Prefect database and Prefect server."""
    home = tempfile.TemporaryDirectory(prefix="bcdg-home-", ignore_cleanup_errors=True)
    config.add_cleanup(home.cleanup)
    os.environ["BCDG_HOME"] = home.name
    for name in ("PREFECT_HOME", "PREFECT_API_URL", "BCDG_CONFIG"):
        os.environ.pop(name, None)
    os.environ["PREFECT_SERVER_REGISTER_BLOCKS_ON_START"] = "false"  # seconds for each server
    set_defaults()  # before any test imports Prefect


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="Fail the run if a test is skipped.")
    parser.addoption("--slow", action="store_true", help="Run the slow tests too.")


def pytest_collection_modifyitems(config, items):
    def is_slow(item):
        return item.get_closest_marker("slow") or {"prefect_api", "chromium"} & {*item.fixturenames}

    if not config.getoption("--slow"):
        config.hook.pytest_deselected(items=[item for item in items if is_slow(item)])
        items[:] = [item for item in items if not is_slow(item)]


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    if session.config.getoption("--no-skips") and reporter.stats.get("skipped"):
        reporter.write_line("\nTests were skipped, which --no-skips forbids.", red=True)
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture(scope="session")
def samples():
    """The folder of real files from other projects, which bcdg may not ship."""
    folder = os.environ.get("BCDG_SAMPLES")
    if not folder or not Path(folder).is_dir():
        pytest.skip("BCDG_SAMPLES does not name the folder of real sample files")
    return Path(folder)


@pytest.fixture(scope="module")
def chromium():
    """A Playwright browser. Open pages with `chromium.new_page(...)`.

    Playwright keeps an event loop running in this thread, so it ends with its module.
    """
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("chromium is not on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program)
        yield browser
        browser.close()


@pytest.fixture(scope="session")
def prefect_api():
    """The URL of the one Prefect server that flows called in this process use."""
    from prefect.settings import get_current_settings
    from prefect.testing.utilities import prefect_test_harness

    with prefect_test_harness(server_startup_timeout=180):
        yield get_current_settings().api.url


@pytest.fixture(scope="session", autouse=True)
def _loopback():
    """Every base URL leads here for the whole session, in child processes too."""
    with Loopback() as server, pytest.MonkeyPatch.context() as patch:
        patch.delenv("SYNOPTIC_TOKEN", raising=False)
        for name, value in server.environment().items():
            patch.setenv(name, value)
        yield server


@pytest.fixture
def services(_loopback):
    """The stand-in for the data services, with no file on it yet."""
    _loopback.clear()
    yield _loopback
    _loopback.clear()


@pytest.fixture
def office(tmp_path):
    """A tiny grid with forty stations, and folders for input and output."""
    from tests.office import Office

    return Office(tmp_path)


@pytest.fixture
def unattended(office, monkeypatch):
    """The office's settings as variables, for the flows that load their own."""
    for name, value in office.variables().items():
        monkeypatch.setenv(name, value)
