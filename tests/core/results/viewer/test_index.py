import re
import shutil
from datetime import timedelta

from bcdg_core.results.viewer import write_index
from bcdg_core.runs.record import RunRecord
from tests.runs import CYCLE, HOSTILE, write_record, write_run

DAY = timedelta(days=1)


def text_of(path):
    return path.read_text(encoding="utf-8")


def pages_in(out):
    return sorted(path.name for path in out.glob("pages/test/mos-*.html"))


def test_the_index_leads_to_every_run_newest_first(tmp_path):
    assert "no runs yet" in text_of(write_index(tmp_path))
    folders = [write_record(tmp_path, CYCLE + day * DAY) for day in range(30)]
    (folders[0] / "run.json").write_text("{")
    problems = [HOSTILE, "a long story " * 50 + "and its end"]
    write_record(tmp_path, CYCLE + 29 * DAY, status="failed", problems=problems)

    index = text_of(write_index(tmp_path))

    table = index[index.index("<table") :]
    assert re.findall(r"mos-(\d{10})\.html", table) == [f.name for f in folders[:-25:-1]]
    for folder in folders:
        assert f"pages/test/mos-{folder.name[:8]}.html" in index
        assert f"mos-{folder.name}.html" in text_of(
            tmp_path / f"pages/test/mos-{folder.name[:8]}.html"
        )
    assert "is damaged" in text_of(tmp_path / f"pages/test/mos-{folders[0].name}.html")
    state = index[index.index("<main>") : index.index("<table")]
    assert "badge failed" in state and "and its end" in state and "and its end" in table
    assert "Mon 2024-02-12 12:00 UTC" in state  # the newest that published
    assert "<img" not in index


def test_a_run_without_a_report_has_a_page_and_a_map_and_its_folder_is_left_alone(tmp_path):
    folder = write_run(tmp_path)
    written = folder.stat().st_mtime_ns  # by which it is pruned
    assert "pages/test/mos.png" in text_of(write_index(tmp_path))
    page = text_of(tmp_path / "pages/test/mos-2024011512.html")
    assert f"bcdg report {folder}" in page and "no previous cycle" in page
    assert folder.stat().st_mtime_ns == written


def test_a_long_archive_is_not_read_again(tmp_path, monkeypatch):
    folders = [write_record(tmp_path, CYCLE + day * DAY) for day in range(40)]
    write_index(tmp_path)
    read, find = [], RunRecord.find
    monkeypatch.setattr(RunRecord, "find", lambda folder: read.append(folder) or find(folder))
    write_record(tmp_path, CYCLE + DAY, status="degraded", problems=["made again"])
    shutil.rmtree(folders[0])

    write_index(tmp_path)

    assert set(read) == {folders[1], *folders[-24:]}
    assert "made again" in text_of(tmp_path / "pages/test/mos-20240116.html")
    assert pages_in(tmp_path)[:2] == ["mos-20240116.html", "mos-2024011612.html"]


def test_a_damaged_catalog_is_made_again(tmp_path):
    write_record(tmp_path)
    write_index(tmp_path)
    catalog = tmp_path / "pages/test/catalog.js"
    whole = text_of(catalog)
    catalog.write_text(whole[:30])
    write_index(tmp_path)
    assert text_of(catalog) == whole
