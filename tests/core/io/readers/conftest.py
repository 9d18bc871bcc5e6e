import pytest

from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.io.readers import read_files


@pytest.fixture
def write(tmp_path):
    def write(content, name="input.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def reading(write):
    """Read a file that has this content. Other keywords are `[reading]` settings."""

    def reading(content, name="input.txt", time=None, stations=(), **settings):
        path = write(content, name)
        return read_files(path, time=time, stations=stations, settings=ReadingSettings(**settings))

    return reading
