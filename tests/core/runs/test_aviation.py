"""LAMP's and MOS's rows for aviation, from made-up bulletins to the files."""

import pytest

from tests.office import NOON, names_in, read_grib

HEADER = "{station}   GFS LAMP GUIDANCE   1/15/2024  1230 UTC\n"


def bulletin(office, name, leads, **rows):
    def line(label, cells):
        return f" {label:<3}" + " " + "".join(f"{cell:>3}" for cell in cells) + "\n"

    clock = [f"{(12 + lead) % 24:02}" for lead in leads]
    body = (line("HR", leads) if leads[0] > 1 else "") + line("UTC", clock)
    body += "".join(line(label, [value] * len(leads)) for label, value in rows.items())
    blocks = (" " + HEADER.format(station=name) + body for name in office.stations["station"])
    (office.input / name).write_text("\n".join(blocks))


@pytest.fixture
def office(office):
    office.stations["station"] = [f"KA{number:02}" for number in range(40)]
    office.stations.drop(columns="time", errors="ignore").to_csv(office.root / "s.csv", index=False)
    return office


def test_lamp_is_published_to_25_hours_and_completed_by_its_extended_bulletin(office):
    def leads(file):
        return [lead for _, lead in read_grib(office.folder("lamp") / f"ds.{file}.bin")]

    rows = {"TMP": 50, "P01": 20}
    bulletin(office, "lav.txt", range(1, 26), PPO=30, CP1=5, LP1=9, **rows)
    office.lamp(stations=[office.root / "s.csv"])
    assert leads("temp") == list(range(1, 26))
    bulletin(office, "lev.txt", range(26, 39), **rows)
    record = office.lamp(stations=[office.root / "s.csv"])

    assert {fault.subject for fault in record.faults} == {"MOS", "observations"}
    assert leads("temp") == leads("pop01") == list(range(1, 39))
    assert leads("ppo") == list(range(1, 26))
    newest = office.out / "DC.ndgd/GT.glmp/AR.plain/VP.001-003"
    for file, percent in {"ppo": 30, "pop01": 20, "plt01": 9, "pcv01": 9}.items():
        assert read_grib(newest / f"ds.{file}.bin")[NOON, 3] == pytest.approx(percent)


def test_mos_has_its_ceiling_and_visibility(office):
    office.forecast(hours=(6,), network="mav", ceiling_ft=700, visibility_mi=2, sky_cover_pct=20)
    office.mos()

    folder = office.newest("VP.001-003")
    assert names_in(folder) == ["ds.cigh.bin", "ds.sky.bin", "ds.vis.bin"]
    assert read_grib(folder / "ds.cigh.bin")[NOON, 6] == pytest.approx(700 * 0.3048, abs=1)
    assert read_grib(folder / "ds.sky.bin")[NOON, 6].min() > 50
