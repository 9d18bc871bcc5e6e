"""The examples of docs/python.md run as they stand."""

import re
from pathlib import Path

import pytest

PAGE = Path(__file__).parents[2] / "docs" / "python.md"
ONE_FIELD, OWN_TABLE, WHOLE_RUN = re.findall(
    r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL
)


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run an example in an empty folder, and give its variables."""
    monkeypatch.chdir(tmp_path)

    def run(example):
        variables = {}
        exec(example, variables)
        return variables

    return run


@pytest.mark.filterwarnings("ignore:skipped")
def test_one_field(run):
    assert run(ONE_FIELD)["result"].stations["used"].sum() > 2000


def test_a_table_in_celsius_comes_back_in_celsius(run, capsys):
    run(OWN_TABLE)
    assert float(capsys.readouterr().out) == pytest.approx(4.5, abs=1)  # what that station reported


def test_a_whole_run(run):
    assert 75 < run(WHOLE_RUN)["run"]["temp"].max() < 95  # a January day in the far south
