import shutil
from datetime import timedelta

import pytest

from bcdg_core.base.errors import BcdgError
from bcdg_core.results import maps
from tests.archives import bcdg
from tests.runs import CYCLE, write_record, write_run


@pytest.fixture(autouse=True)
def _no_pictures(monkeypatch):
    monkeypatch.setattr(maps, "draw_map", lambda *_, **__: None)


def test_an_archive_gets_the_reports_that_it_lacks(tmp_path, capsys):
    folder = write_run(tmp_path)
    damaged = shutil.copytree(folder, folder.with_name("2024011500"))
    (damaged / "ds.temp.bin").write_text("?")
    write_record(tmp_path, CYCLE + timedelta(days=1), status="failed")

    with pytest.raises(BcdgError, match="1 of 2 reports could not be made"):
        bcdg("report", folder.parent)

    printed = capsys.readouterr()
    assert printed.out.split() == [str(folder / "report.html"), str(tmp_path / "index.html")]
    assert "2024011500/ds.temp.bin: holds no GRIB2" in printed.err
    assert "2024011512/report.html" in (tmp_path / "index.html").read_text("utf-8")

    bcdg("report", tmp_path, "--start", "2024-01-15T06:00")
    assert "report.html" not in capsys.readouterr().out
    bcdg("report", folder)
    assert "report.html" in capsys.readouterr().out


def test_a_folder_or_a_time_without_runs_is_refused(tmp_path):
    with pytest.raises(BcdgError, match="holds no run"):
        bcdg("report", tmp_path)
    assert not list(tmp_path.iterdir())
    write_record(tmp_path)
    with pytest.raises(BcdgError, match="only from 2024-01-15T12:00Z"):
        bcdg("report", tmp_path, "--end", "2023-01-01")
