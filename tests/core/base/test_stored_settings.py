"""Settings files of earlier releases still load."""

import pytest

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings import load_settings

OLD = """
[equations]
harmonics = 1
[output]
packing = "complex-eccodes"
noaa_identifiers = true
"""


@pytest.mark.parametrize("version", ["", "format_version = 1"])
def test_a_retired_setting_is_named_and_the_rest_is_kept(tmp_path, version):
    (file := tmp_path / "bcdg.toml").write_text(version + OLD)
    with pytest.warns(match="equations.harmonics is retired"):
        output = load_settings(file).output
    assert (output.packing, output.noaa_identifiers) == ("complex", True)


def test_todays_format_has_no_such_setting(tmp_path):
    (file := tmp_path / "bcdg.toml").write_text("format_version = 2" + OLD)
    with pytest.raises(InputError, match="harmonics: no such setting"):
        load_settings(file)
