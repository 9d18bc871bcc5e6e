"""Whatever is done to a file, reading it gives neither a traceback nor an impossible value."""

import csv
import gzip
import io
import lzma
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bcdg_core.io.readers import read_files
from bcdg_core.io.readers.formats.metar_groups import decode
from bcdg_core.io.readers.intake import UNFORESEEN
from bcdg_core.io.readers.quantities import QUANTITIES
from tests.core.io.readers.layout_files import FILES as LAYOUT_FILES

CASES = Path(__file__).parent / "cases"
FILES = {
    name: (CASES / name).read_bytes()
    for name in (
        "csv-longitude-0-360/table.csv",
        "duplicate-reports/metars.cache.csv",
        "excel-workbook/stations.xlsx",
        "lamp-missing-codes/lav.txt",
        "metar-cor-replaces-original/collective.wmo",
        "ndbc-missing-codes/44013h2021.txt",
        "second-header-other-unit/joined.csv",
        "tables-in-a-zip/download.zip",
    )
} | {f"{name}_temp_c.csv": text.encode() for name, text in LAYOUT_FILES.items()}
PIECES = [b"", b"\n", b" ", b",", b'"', b"-", b"/", b"=", b"9", b"99999", b"1e999", b"\0", b"\xff"]
EDITS = st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(PIECES) | st.binary())


@pytest.mark.parametrize("name", FILES)
@settings(max_examples=4)
@given(edits=st.lists(EDITS, min_size=1, max_size=6))
def test_an_edited_file(tmp_path_factory, name, edits):
    content = FILES[name]
    for place, length, piece in edits:
        start = int(place * len(content))
        content = content[:start] + piece + content[start + length :]
    path = tmp_path_factory.mktemp("edited") / Path(name).name
    path.write_bytes(content)

    result = read_files(path, time="2024-05-14T18:00Z")
    table = result.with_unplaced()
    assert not any(UNFORESEEN in error for error in result.errors)
    assert len(table) or result.why_empty()
    assert table["time"].notna().all()
    assert result.reports["lat"].between(-90, 90).all()
    assert result.reports["lon"].between(-180, 180).all()
    for each in QUANTITIES.values():
        assert each.column not in table or each.is_possible(table[each.column].dropna()).all()


@pytest.mark.parametrize("name", LAYOUT_FILES)
@settings(max_examples=2)
@given(
    separator=st.sampled_from(",;\t"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8-sig", "utf-16", "cp1252"]),
    pack=st.sampled_from([bytes, gzip.compress, lzma.compress]),
)
def test_a_layout_reads_the_same_when_it_is_saved_again(
    tmp_path_factory, name, separator, quoting, end, encoding, pack
):
    path, text = tmp_path_factory.mktemp("saved") / "town_temp_c.csv", LAYOUT_FILES[name]
    path.write_text(text, "utf-8")
    original = read_files(path).with_unplaced()
    rows = csv.reader(text.splitlines(), delimiter={"ghcnh": "|", "dwd": ";"}.get(name, ","))
    saved = io.StringIO()
    csv.writer(saved, delimiter=separator, quoting=quoting, lineterminator=end).writerows(rows)
    path.write_bytes(pack(saved.getvalue().encode(encoding)))
    assert len(original)
    pd.testing.assert_frame_equal(read_files(path).with_unplaced(), original)


@settings(max_examples=100)
@given(
    st.sampled_from(["", "VRB", "BKN", "VV", "M", "P"]),
    st.text("0123456789/OMG", max_size=8),
    st.sampled_from(["", "KT", "MPS", "SM", "KM"]),
)
def test_any_group_after_the_temperature_leaves_what_came_before(start, middle, end):
    group = start + middle + end
    values = decode("KDEN", f"15012KT 10SM 14/M03 {group} A3005").values
    expected = {"wind_dir_deg": 150, "wind_speed_kt": 12, "visibility_mi": 10}
    assert values == pytest.approx(expected | {"temp_f": 57.2, "dewpoint_f": 26.6})
