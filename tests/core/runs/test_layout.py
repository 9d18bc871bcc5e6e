import csv
import errno
import io

import numpy as np
import pandas as pd
import pytest

from bcdg_core.base.errors import InputError
from bcdg_core.base.files import replacing
from bcdg_core.io.csv_output import csv_text, original_text, write_csv


def test_the_old_file_stays_whole_until_the_new_one_is(tmp_path):
    path = tmp_path / "ds.temp.bin"
    path.write_text("old")
    with replacing(path) as partial:
        partial.write_text("new")
        assert path.read_text() == "old"
        assert list(tmp_path.glob("ds.*")) == [path]
    assert path.read_text() == "new"


def test_a_full_disk_keeps_the_old_file_and_names_it(tmp_path):
    path = tmp_path / "ds.temp.bin"
    path.write_text("old")
    with pytest.raises(OSError) as raised, replacing(path) as partial:
        partial.write_text("ha")
        raise OSError(errno.ENOSPC, "No space left on device")
    assert raised.value.filename == str(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_a_folder_is_not_replaced(tmp_path):
    with pytest.raises(InputError, match="is a folder"), replacing(tmp_path):
        pass


@pytest.mark.parametrize("text", ["=1+1", "+1", "-A1", "@SUM(A1)", " =1", "\t1", "\n=1"])
def test_formulas_become_text_in_cells_and_headers(text):
    header, row = csv.reader(io.StringIO(csv_text(pd.DataFrame({text: [text]}))))
    assert header == row == [f"'{text}"]
    assert original_text(row[0]) == text


def test_a_carriage_return_starts_no_row():
    assert csv_text(pd.DataFrame({"a": ["x\r=1"]}), header=False) == '"x\n=1"\n'


def test_numbers_and_times_are_plain(tmp_path):
    table = pd.DataFrame(
        {
            "time": pd.to_datetime(["2024-01-15T07:00-05:00", None]),
            "value": np.float32([-1.1, np.nan]),
            "mixed": pd.Series([-3.5, None], dtype=object),
            "station": ["O'Hare", None],
        }
    )
    write_csv(table, tmp_path / "new" / "table.csv")
    lines = (tmp_path / "new" / "table.csv").read_text().splitlines()
    assert lines == ["time,value,mixed,station", "2024-01-15T12:00Z,-1.1,-3.5,O'Hare", ",,,"]
