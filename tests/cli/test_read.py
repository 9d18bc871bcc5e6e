import io
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from bcdg_cli.app import app
from bcdg_core.base.errors import InputError
from tests.reports import assert_report

CASES = Path(__file__).parents[1] / "core/io/readers/cases"


def run(capsys, *arguments):
    app(["read", *map(str, arguments)], result_action="return_value")
    return capsys.readouterr()


@pytest.mark.parametrize("case", sorted(path.parent.name for path in CASES.glob("*/args")))
def test_case(case, capsys, monkeypatch):
    monkeypatch.chdir(CASES / case)
    printed = run(capsys, *Path("args").read_text().split()).out
    table = pd.read_csv(io.StringIO(printed), dtype={"station": str}, parse_dates=["time"])
    for row in pd.read_csv("expected.csv", dtype={"station": str}).to_dict("records"):
        assert_report(
            table, **{name: None if pd.isna(value) else value for name, value in row.items()}
        )


def test_a_row_that_lacks_a_cell_is_named_and_shifts_nothing(capsys):
    printed = run(capsys, CASES / "row-lacks-a-cell/table.csv")
    assert [line[0] for line in printed.out.splitlines()[1:]] == ["A", "C"]
    assert "line 3" in printed.err


def test_the_summary_says_what_was_read_and_skipped(capsys, tmp_path):
    (tmp_path / "a.csv").write_text(
        "station,time,temp_f,note\nKDEN,2024-03-15,50,\nKDEN,2024-03-15,50,\n"
        "KBOS,2024-03-15,500,\n=1+1,2024-03-15,50,\n"
    )
    (tmp_path / "b.txt").touch()
    printed = run(capsys, tmp_path)
    assert printed.out.splitlines()[-1] == "'=1+1,2024-03-15T00:00Z,,,,table,50.0"
    for part in (
        "read 1 report from 1 station",
        "merged 1 repeated report",
        "skipped 1 value: temp_f is outside -130 to 140 (KBOS; ",
        "a.csv, line 4: 500)",
        "skipped 1 report: no position",
        "a.csv: columns not used: note",
        "b.txt: the file is empty",
    ):
        assert part in printed.err


def test_nothing_to_print_is_an_error(capsys, tmp_path):
    with pytest.raises(InputError, match=r"absent\.csv: No such file"):
        run(capsys, tmp_path / "absent.csv")


def test_a_table_loads_no_library_that_it_does_not_need():
    script = (
        "import sys, bcdg_core; bcdg_core.read(sys.argv[1]);"
        "print({'metar', 'netCDF4', 'airportsdata', 'xarray', 'numba'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, CASES / "csv-longitude-0-360/table.csv"]
    assert subprocess.run(command, capture_output=True, text=True).stdout == "set()\n"
