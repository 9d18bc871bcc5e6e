from bcdg_core.output.record import RunRecord
from tests.office import NOON, fahrenheit, names_in


def test_a_run_of_some_elements_or_hours_is_not_complete(office):
    office.forecast(temp_f=50, sky_cover_pct=50)
    record = office.mos(elements="temp", max_hours=24)

    assert not record.complete
    assert record.covers(["temp"], 24)
    assert not record.covers(["temp"], 48)
    assert not record.covers(["temp", "sky_cover"], 24)
    assert not office.mos(max_hours=24).complete
    assert office.mos().complete


def test_a_rerun_of_one_element_keeps_the_others(office):
    office.observe(temp_f=50, sky_cover_pct=88)
    office.hourly()
    sky = (office.folder() / "ds.sky.bin").read_bytes()
    office.observe(temp_f=60, sky_cover_pct=75)
    record = office.hourly(elements="temp")

    assert record.complete
    for folder in (office.folder(), office.newest("RT.12")):
        assert fahrenheit(folder / "ds.temp.bin") == {(NOON, 0): 60}
        assert (folder / "ds.sky.bin").read_bytes() == sky
    rows = office.station_rows().value_counts(["element", "value"])
    assert rows.to_dict() == {("temp", 60): 40, ("sky_cover", 88): 40}


def test_a_rerun_of_the_first_hours_keeps_the_later_ones(office):
    office.forecast(hours=(24, 48, 96), temp_f=50)
    office.mos()
    office.forecast(hours=(24, 48, 96), temp_f=60)
    record = office.mos(max_hours=24)

    assert record.complete
    assert len(record.elements["temp"].valid_times) == 3
    days_1_to_3 = {(NOON, 24): 60, (NOON, 48): 50}
    assert fahrenheit(office.newest("VP.001-003") / "ds.temp.bin") == days_1_to_3
    assert fahrenheit(office.folder("mos") / "ds.temp.bin") == days_1_to_3 | {(NOON, 96): 50}
    assert office.station_rows("mos")["value"].value_counts().to_dict() == {60: 40, 50: 80}


def test_a_rerun_withdraws_what_its_input_lacks_and_all_that_was_made_from_it(office):
    office.observe(temp_f=50, sky_cover_pct=88)
    office.hourly()
    for name in ("temp.nc", "temp.png", "report.html"):
        (office.folder() / name).touch()
    office.observe(sky_cover_pct=88)
    office.hourly()

    assert names_in(office.folder()) == ["ds.sky.bin", "run.json", "stations.csv"]
    assert names_in(office.newest("RT.12")) == ["ds.sky.bin"]


def test_a_file_that_was_deleted_is_not_claimed(office):
    office.observe(temp_f=50, sky_cover_pct=88)
    office.hourly()
    (office.folder() / "ds.sky.bin").unlink()
    office.hourly(elements="temp")

    record = RunRecord.read(office.folder())
    assert "sky_cover" not in record.elements
    assert not record.complete


def test_an_element_has_the_same_bytes_alone_as_among_the_others(office):
    temp = office.stations["lat"] * 10 - 350
    office.observe(temp_f=temp, dewpoint_f=temp.clip(upper=temp.median()))
    office.hourly(elements="dewpoint")
    assert "ds.temp.bin" not in names_in(office.folder())
    alone = (office.folder() / "ds.td.bin").read_bytes()
    office.hourly()

    assert (office.folder() / "ds.td.bin").read_bytes() == alone
