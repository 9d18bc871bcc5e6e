import base64
import io
import re
from urllib.parse import unquote

import pytest
from markdown_it import MarkdownIt
from PIL import Image

from bcdg_core.base.errors import InputError
from bcdg_core.results import maps
from bcdg_core.results.open_run import RunStations
from bcdg_core.results.viewer import summary_markdown, write_index, write_report
from tests.runs import write_record, write_run


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = write_run(tmp_path_factory.mktemp("out"))
    write_report(folder)
    return folder


def test_stations_may_all_have_numbers_for_names(tmp_path):
    (tmp_path / "stations.csv").write_text(
        "element,time,station,network,origin,reason,lat,lon,elevation_m,value,analysis,used,"
        "surface\ntemp,2024-01-15T12:00Z,007,5,reported,,40,-100,800,50,50,True,land\n"
    )
    places = RunStations(tmp_path).places
    assert places[["station", "network", "provider"]].values.tolist() == [["007", "5", ""]]


def test_the_summary_has_a_small_map_and_input_stays_text(run):
    markdown = summary_markdown(run)
    rendered = MarkdownIt("commonmark").enable("table").render(markdown)

    (picture,) = re.findall(r'<img src="data:image/png;base64,([^"]+)"', rendered)
    assert max(Image.open(io.BytesIO(base64.b64decode(picture))).size) == 720
    assert len(markdown) < 175_000
    assert [rendered.count(tag) for tag in ("<img", "<a ", "<h1", "</script")] == [1, 0, 1, 0]
    assert rendered.count("window.ran=1&quot;&gt;|[a](http://b.test)") == 3
    assert "2.25 °F" in rendered


def test_every_link_leads_to_a_file(run):
    write_index(run.parents[3])
    for path in run.parents[3].rglob("*.html"):
        links = re.findall(r'<(?:a|img) [^>]*(?:href|src)="([^"?]+)', path.read_text("utf-8"))
        assert links
        assert [link for link in links if not (path.parent / unquote(link)).is_file()] == []
    assert {path.stem for path in run.glob("*.png")} == {"temp", "max_temp", "wind_dir"}


def test_rules_are_told_in_words(tmp_path):
    changes = {"gridpoints.dewpoint_at_most_temp": 1234, "stations.gust_at_least_speed": 0}
    page = write_report(write_record(tmp_path, changes=changes)).read_text("utf-8")
    assert re.search(r"Dew point at most temperature\s[^\n]*>0<[^\n]*>1,234", page)
    assert "_at_" not in page and "Gust raised" not in page


def test_a_failed_rerun_has_a_page_with_its_cause_and_no_old_frames(tmp_path):
    folder = write_record(tmp_path, status="failed", problems=["no bulletin for this cycle"])
    (folder / "report").mkdir()
    (folder / "report" / "temp-202401151800.js").touch()
    assert "no bulletin for this cycle" in write_report(folder).read_text(encoding="utf-8")
    assert not list(folder.glob("report/*"))
    assert "**failed**" in summary_markdown(folder)


def test_a_report_that_fails_on_the_way_leaves_the_last_one_whole(run):
    before = {path: path.read_bytes() for path in run.glob("report/*")}
    grib = run / "ds.wdir.bin"
    whole = grib.read_bytes()
    grib.write_bytes(whole[:-20])
    with pytest.raises(InputError, match=r"ds\.wdir\.bin: .*cut off"):
        write_report(run)
    grib.write_bytes(whole)
    assert {path: path.read_bytes() for path in run.glob("*report*/*")} == before


def test_a_forecast_keeps_its_maps_but_its_meteograms_for_a_day_only(tmp_path, monkeypatch):
    monkeypatch.setattr(maps, "draw_map", lambda *_, **__: None)
    folder = write_run(tmp_path)  # of the 15th at 12Z
    for stamp in ("2024011412", "2024011400"):
        (folder.with_name(stamp) / "report").mkdir(parents=True)
        for name in ("band.0.js", "temp-202401151800.js"):
            (folder.with_name(stamp) / "report" / name).touch()
    write_report(folder)
    assert len(list(folder.parent.glob("*/report/temp-202401151800.js"))) == 3
    kept = {path.parents[1].name for path in folder.parent.glob("*/report/band.0.js")}
    assert kept == {"2024011512", "2024011412"}
