import pytest

from bcdg_core.readers import read_files
from bcdg_core.settings.reading import ReadingSettings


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
