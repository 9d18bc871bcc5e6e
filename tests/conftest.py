import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def samples():
    """The folder of real files from other projects, which bcdg may not ship."""
    folder = os.environ.get("BCDG_SAMPLES")
    if not folder or not Path(folder).is_dir():
        pytest.skip("BCDG_SAMPLES does not name the folder of real sample files")
    return Path(folder)
