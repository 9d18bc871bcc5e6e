import numpy as np
import pandas as pd
import pytest

from bcdg_core.base.errors import InputError
from bcdg_core.base.settings.reading import ReadingSettings
from bcdg_core.verification.equations.case_files import read_tables, without_repeats

HEADER = "station,time,cycle,wind_speed_kt,model_u_kt\n"
ROW = "007,2024-01-15T06:00Z,2024-01-15T00:00Z,10,-2.5\n"


def read(tmp_path, text, encoding="utf-8"):
    path, warnings = tmp_path / "table.csv", []
    path.write_text(text, encoding)
    table = read_tables([path], ReadingSettings(), warnings.append)
    return table, [warning.removeprefix(f"{path}, ") for warning in warnings]


def test_a_spreadsheets_table_reads_as_a_clean_one(tmp_path):
    saved = "Mast data\n\nStation;Time;Cycle;Wind speed (km/h);Model U (kt);Remark\n"
    saved += "007;15.01.2024 06:00;15.01.2024 00:00;18,52;-2,5;iced\n;;;;;\n"

    table, warnings = read(tmp_path, saved, "utf-16")

    pd.testing.assert_frame_equal(table, read(tmp_path, HEADER + ROW)[0])
    assert (table["station"][0], warnings) == ("007", [])


@pytest.mark.parametrize(
    ("old", "new", "column", "warning"),
    [
        (",10,", ",999,", "wind_speed_kt", "wind_speed_kt cannot be '999.0'; taken as missing"),
        ("-2.5", "-9999", "model_u_kt", "model_u_kt cannot be '-9999.0'; taken as missing"),
        ("-2.5", "#REF!", "model_u_kt", "model_u_kt cannot be '#REF!'; taken as missing"),
        ("2024-01-15T06:00Z", "soon", "time", "time cannot be 'soon'; the row is not used"),
        ("2024-01-15T00:00Z", "old", "time", "cycle cannot be 'old'; the row is not used"),
    ],
)
def test_a_bad_cell_is_named_and_costs_no_other_row(tmp_path, old, new, column, warning):
    table, warnings = read(tmp_path, HEADER + ROW + ROW.replace(old, new))

    assert table[column].isna().tolist() == [False, True]
    assert warnings == [f"line 3: {warning}"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER, "a header but no rows"),
        (HEADER.replace("station", "mast") + ROW, "no column station"),
        (HEADER.replace("time", "when") + ROW, "no column time"),
        (HEADER.replace("wind_speed_kt", "Model U kt") + ROW, "are one name"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_the_early_observation_may_be_in_other_units(tmp_path):
    text = HEADER[:-1] + ",Obs Wind Speed (km/h),obs_temp_c,obs_dewpoint\n" + ROW[:-1]

    table, warnings = read(tmp_path, text + ",18.52,10,3\n")

    np.testing.assert_allclose(table[["obs_wind_speed_kt", "obs_temp_f"]], [[10, 50]])
    assert "after obs_, column 'dewpoint' has no unit" in warnings[0]


def test_a_station_is_one_station_in_any_letter_case(tmp_path):
    rows = [ROW.replace("007", name) for name in ("kden", "KDEN", "KDEN")]

    assert read(tmp_path, HEADER + "".join(rows))[0]["station"].tolist() == ["KDEN"] * 3


def test_overlapping_tables_count_each_case_once(tmp_path):
    table, warnings = read(tmp_path, HEADER + ROW + ROW.replace(",10,", ",12,"))

    np.testing.assert_array_equal(without_repeats(table, warnings.append)["wind_speed_kt"], [12])
    assert len(warnings) == 1
