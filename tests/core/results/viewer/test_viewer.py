"""The viewer in a browser. The archive's weather is described in conftest.py."""

import io
import re
import shutil
from dataclasses import asdict, replace
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

from bcdg_core import BcdgError, open_run
from bcdg_core.grids.catalog import save_grid
from bcdg_core.results import maps
from bcdg_core.results.viewer import summary_markdown, write_index, write_report
from flows.daily import daily
from tests.archives import printed
from tests.model_files import write_model
from tests.office import HOUR, NOON, Office
from tests.runs import GEOMETRIES, HOSTILE

REPORT = "runs/hourly/plain/2024011512/report.html"
RELEASE = Path(__file__).parents[3] / "release" / "ca37d1d"
PHONE = {"viewport": {"width": 390, "height": 780}, "has_touch": True, "is_mobile": True}


def stored(folder, name, column, row):
    return float(open_run(folder)[name][0, row, column])


def number(text, after=""):
    return float(re.search(rf"{after}(-?[\d.]+)", text.replace("\N{MINUS SIGN}", "-"))[1])


def address(page):
    return {key: value for key, (value,) in parse_qs(urlsplit(page.url).fragment).items()}


def test_back_and_reload_bring_back_what_was_shown(browse, archive):
    viewer = browse().showing("temp", "15T12")
    page = viewer.page
    page.select_option("#element", "dewpoint")
    viewer.showing("dewpoint", "15T12")
    dewpoint = stored(archive.folder(), "dewpoint", 25, 20)

    page.click("text=All runs")
    page.wait_for_selector(".state")
    for come_back in (page.go_back, page.reload):
        come_back()
        viewer.showing("dewpoint", "15T12")
        assert page.input_value("#element") == "dewpoint"
        assert number(viewer.tooltip(25, 20)) == pytest.approx(dewpoint, abs=0.051)

    page.go_back()
    viewer.showing("temp", "15T12")
    assert page.input_value("#element") == "temp"


def test_a_link_shares_element_time_view_and_station(browse, archive):
    page = browse().showing("temp", "15T12").page
    page.select_option("#element", "dewpoint")
    page.click("#earlier")
    page.check("#metric")
    page.wait_for_selector("#map[data-showing*=T11]")
    page.fill("#search", "hill city")  # the town of the airport KHLC
    page.click("#list button:has-text('KHLC')")

    other = browse(page.url.removeprefix(f"{archive.out.as_uri()}/")).showing("dewpoint", "15T11")

    assert other.text("#card").startswith("KHLC")
    assert "Hill City Municipal Airport" in other.tooltip()  # in the middle of the map
    assert number(other.text("#card"), "Report ") == pytest.approx((39 - 32) / 1.8, abs=0.051)
    assert "Changed to 3.3 °C by a consistency rule" in other.text("#card")


def test_stepping_and_playing_go_on_into_the_forecasts_and_keep_the_view(browse):
    viewer = browse("pages/plain/viewer.html#view=40,-100,100").showing("temp", "15T12")
    page = viewer.page
    assert viewer.tooltip().endswith("40.00°N 100.00°W")

    page.keyboard.press(".")
    viewer.showing("temp", "15T13")
    assert (
        viewer.text("#map .caption") == "Valid Mon 2024-01-15 13:00 UTC · LAMP of Mon 15 12Z + 1 h"
    )
    assert viewer.text("h1") == "Gridded LAMP"

    for _ in range(3):  # MOS's own 15Z is passed over
        page.keyboard.press(".")
    viewer.showing("temp", "16T00")
    # The resting tooltip follows, and a value past the scale's end is still itself.
    assert viewer.text("#tooltip") == "130 °F\n40.00°N 100.00°W"
    assert viewer.text("#map .legend").split("\n")[-2:] == ["≥ 120", "°F"]

    page.click("#play")
    for time in ("16T12", "15T10", "15T11"):  # round again, but not to the run without maps
        viewer.showing("temp", time)
    viewer.go_to("2024-01-15 09:00")
    page.click("text=Open its page")
    assert "bcdg report " in viewer.text("#no-maps")


def test_a_forecast_opens_on_its_own_projections(browse):
    viewer = browse("runs/mos/plain/2024011512/report.html").showing("temp", "15T15")
    assert "MOS of Mon 15 12Z + 3 h" in viewer.text("#map .caption")
    viewer.page.select_option("#element", "max_temp")
    viewer.showing("max_temp", "16T00").page.reload()
    assert (
        viewer.showing("max_temp", "16T00")
        .text("#map .caption")
        .startswith("Day of Mon 2024-01-15")
    )


def test_nothing_old_stands_while_a_frame_is_slow_or_after_it_fails(browse, served):
    viewer = browse(root=served).showing("temp", "15T12")
    page, held = viewer.page, []
    page.route("**/2024011512/report/relative_humidity-*", lambda route: held.append(route))

    def shows_nothing():
        parts = ("#map figcaption", "#map .legend", "#list")
        texts = [viewer.text(part).strip() for part in parts]
        return viewer.is_blank() and viewer.tooltip(14, 4) is None and not any(texts)

    assert not shows_nothing()
    with page.expect_request("**/relative_humidity-*"):
        page.select_option("#element", "relative_humidity")
    assert viewer.text("#map .notice") == "Loading…" and shows_nothing()

    held.pop().abort()
    page.wait_for_selector("text=Try again")
    assert "relative_humidity-202401151200.js is missing" in viewer.text("#map .notice")
    assert shows_nothing()

    with page.expect_request("**/relative_humidity-*"):
        page.click("text=Try again")
    page.select_option("#element", "dewpoint")
    viewer.showing("dewpoint", "15T12")
    with page.expect_response("**/relative_humidity-*") as late:
        held.pop().continue_()
    late.value.finished()
    assert "°F" in viewer.tooltip(14, 4) and viewer.text("#map .title") == "Dew point"


def test_the_meteogram_has_the_values_of_bcdg_point(browse, archive):
    viewer = browse().showing("temp", "15T12")
    page = viewer.page
    page.mouse.click(*viewer.pixel(23, 7))
    page.click("#meteogram summary")
    table = pd.read_csv(io.StringIO(viewer.text("#meteogram table")), sep="\t", index_col=0)
    lat, lon = map(float, address(page)["at"].split(","))
    assert archive.grid.geometry.position(lat, lon) == pytest.approx((23, 7), abs=0.01)

    rows = []
    for folder in ("hourly/*/202401151?", "lamp/*/*", "mos/*/*"):
        for run in sorted(archive.out.glob(f"runs/{folder}")):
            rows.append(printed("point", run, lat, lon))
    expected = pd.concat(rows).groupby("time").first()
    table.index = table.index.str.replace(r" (\S+) UTC", r"T\1Z", regex=True)
    for shown, column in {
        "Temperature, °F": "temp_f",
        "Dew point, °F": "dewpoint_f",
        "Wind speed, kt": "wind_speed_kt",
    }.items():
        assert table[shown].dropna().to_dict() == pytest.approx(
            expected[column].dropna().to_dict(), abs=0.051
        )
    assert table["Temperature, °F"].count() == 8
    assert "1 run had no data" in viewer.text("#meteogram")


def test_a_rejection_is_explained_and_names_stay_text(browse):
    viewer = browse().showing("temp", "15T12")
    told = viewer.tooltip(20, 15)
    assert HOSTILE in told and "Report 102 °F" in told and "Rejected: " in told

    viewer.page.click("#list button")
    viewer.page.wait_for_selector("#meteogram .rejected")
    viewer.page.reload()
    viewer.page.wait_for_selector("#meteogram .rejected")
    assert viewer.text("#card strong") == HOSTILE
    assert viewer.page.locator("#meteogram .chart").first.locator(".report").count() == 4
    viewer.page.click("#later")
    viewer.showing("temp", "15T13")
    assert viewer.page.locator("img").count() == 0


def test_search_tells_what_became_of_a_station_and_finds_towns(browse):
    viewer = browse().showing("temp", "15T12")
    for query, answer in {
        "s0039": "Set aside: on the reject list",
        "afar": "Off the grid",
        "constructor": "Report 34.5 °F",
        "kearney ne": "Kearney, NE",
        "40.5N 99W": "40.50°N 99.00°W",
        "40.5, 99": "is off the grid",
        "nowhere": "No station",
    }.items():
        viewer.page.fill("#search", query)
        assert answer in viewer.text("#list"), query


def test_the_map_the_table_and_the_summary_count_alike(browse, archive):
    viewer = browse().showing("temp", "15T12")
    rows = archive.station_rows().query("element == 'temp'")
    used, rejected = rows["used"].sum(), (~rows["used"] & (rows["station"] != "AFAR")).sum()
    assert rejected == 1
    assert viewer.text(".counts h2") == f"{used} values used, 1 rejected"
    assert f"Temperature\t1\t{used}\t{used}\t1\t" in viewer.text("#elements")
    assert f"| Temperature | published | 1 | {used} | {used} | 1 |" in summary_markdown(
        archive.folder()
    )


def test_the_expected_error_stands_beside_its_element(browse, archive):
    viewer = browse(f"{REPORT}#beside=error&units=metric").showing("temp", "15T12", "error")
    error = stored(archive.folder(), "temp_error", 25, 20) / 1.8
    for pane in ("map", "beside-pane"):
        told = viewer.tooltip(25, 20, pane=pane)
        assert number(told, "Expected error ") == pytest.approx(error, abs=0.051)
    assert viewer.text("#beside-pane .title") == "Expected error of temperature"
    assert viewer.text("#beside-pane .legend").startswith("0\n")


def test_a_mesonet_station_shows_its_calibration_record_and_background(browse, office, monkeypatch):
    """The air is 50 °F. The model has 44, and a provider of twelve stations reads 54."""
    is_mesonet = office.stations.index < 12
    office.stations["network"] = np.where(is_mesonet, "mesonet", "metar")
    office.stations["provider"] = np.where(is_mesonet, HOSTILE, "")
    noise = np.random.default_rng(0).normal(0, 0.2, (3, 40)).round(1)
    write_model(office.input / "model.grib2", NOON - HOUR, 1, {("temp", "2m"): (44 + 459.67) / 1.8})
    for hours in (2, 1, 0):
        office.observe(NOON - hours * HOUR, temp_f=50 + 4 * is_mesonet + noise[hours])
        office.hourly(NOON - hours * HOUR, elements="temp")
    monkeypatch.setattr(maps, "draw_map", lambda *_, **__: None)
    write_report(office.folder())

    viewer = browse(f"{REPORT}#station=S0003&beside=increment", root=office.out.as_uri())
    viewer.showing("temp", "15T12", "increment").page.wait_for_selector(".record h3")

    card = viewer.text("#card")
    assert f"Provider {HOSTILE}\n12 stations" in card and "3 hours: " in card
    assert number(card, "Report ") == pytest.approx(54 + noise[0, 3])
    figures = [number(card, after) for after in ("Changed to ", "stations: ", r"usually \+")]
    assert figures == pytest.approx([50, -4, 4], abs=1)
    told = viewer.tooltip(25, 20)
    assert number(told, "Background ") == pytest.approx(44, abs=0.2)
    assert number(told, r"analysis \+") == pytest.approx(number(told) - 44, abs=0.2)
    assert "of Mon 15 11Z, trusted" in viewer.text("#background")


def test_an_element_of_ones_own_is_shown_from_its_netcdf(browse, office):
    office.observe(pm25=0.004 + office.stations["lat"] / 1e4)
    own = {"pm25": {"title": HOSTILE, "unit": "<b>g"}}
    office.hourly(elements="pm25", own_elements=own)
    write_report(office.folder())

    viewer = browse(root=office.out.as_uri()).showing("pm25", "15T12")

    told = viewer.tooltip(25, 20)
    assert number(told) == pytest.approx(stored(office.folder(), "pm25", 25, 20), abs=2e-8)
    assert " <b>g\n" in told and viewer.text("#map .title") == HOSTILE
    assert re.search(rf"{re.escape(HOSTILE)}\t1\t40\t.* <b>g\t", viewer.text("#elements"))


def test_winds_and_ceilings_read_as_forecasters_say_them(browse):
    viewer = browse(f"{REPORT}#element=wind_speed").showing("wind_speed", "15T12")
    assert re.match(r"2[45](\.\d)? kt from 20° \(NNE\)", viewer.tooltip(25, 20))

    viewer.page.select_option("#element", "wind_dir")
    viewer.showing("wind_dir", "15T12")
    assert viewer.text("#map .legend").split()[:4] == ["calm", "N", "NE", "E"]
    assert "rgb(59, 74, 168) 0%" in viewer.page.get_attribute(
        "#map .bar", "style"
    )  # not calm's white
    viewer.go_to("2024011510")
    assert viewer.showing("wind_dir", "15T10").tooltip(25, 20).startswith("calm\n")

    viewer.page.select_option("#element", "ceiling")
    told = viewer.showing("ceiling", "15T10").tooltip(14, 4)
    assert told.startswith("unlimited\n") and "Report unlimited" in told

    barb = viewer.page.evaluate("barbOutline(66, 40)")  # a pennant, a feather and a half
    assert (barb["pennants"].count("Z"), re.findall(r"l(\d)", barb["strokes"])) == (1, ["8", "4"])


def test_the_page_places_points_as_proj_does(browse):
    page = browse().page
    script = """([geometry, position, place]) => {
        const projection = new Projection(geometry);
        return [projection.place(position), projection.position(place), projection.north(position)];
    }"""
    for geometry in GEOMETRIES.values():
        lat, lon = map(float, geometry.place(27, 3))
        east, north = np.subtract(geometry.position(lat + 0.001, lon), (27, 3))
        found = page.evaluate(script, [asdict(geometry), [27, 3], [lat, lon]])
        bearing = np.degrees(np.arctan2(east, north))
        assert np.hstack(found) == pytest.approx([lat, lon, 27, 3, bearing], abs=1e-4)


def test_keys_and_the_mouse_zoom_and_pan(browse, archive):
    viewer = browse().showing("temp", "15T12")
    page = viewer.page

    def position_in_the_middle():
        lat, lon = re.search(r"([\d.]+)°N ([\d.]+)°W", viewer.tooltip()).groups()
        return archive.grid.geometry.position(float(lat), -float(lon))

    page.click("#zoom-in")
    page.mouse.move(*viewer.pixel(22.5, 5.5))
    page.mouse.down()
    page.mouse.move(*viewer.pixel())
    page.mouse.up()
    assert position_in_the_middle() == pytest.approx((18.5, 8.5), abs=0.2)  # half as far

    page.press("#map canvas", "ArrowUp")
    gridlength = viewer.pixel(1, 0)[0] - viewer.pixel(0, 0)[0]
    assert position_in_the_middle() == pytest.approx((18.5, 8.5 + 40 / gridlength), abs=0.2)
    page.wait_for_url(re.compile("view="))
    page.press("#map canvas", "0")
    assert position_in_the_middle() == pytest.approx((14.5, 11.5), abs=0.2)


def test_a_phone_can_pinch_tap_and_read_everything(browse):
    viewer = browse(**PHONE).showing("temp", "15T12")
    page = viewer.page

    def is_on_screen(selector):
        box = page.locator(selector).first.bounding_box()
        return (
            box["x"] >= 0
            and box["x"] + box["width"] <= 390
            and -1 <= box["y"] <= 780 - box["height"]
        )

    page.touchscreen.tap(*viewer.pixel(14, 4))
    assert "KHLC" in viewer.text("#tooltip") and is_on_screen("#tooltip")
    page.wait_for_selector("#meteogram svg")
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    left, top = viewer.pixel()
    touch = page.context.new_cdp_session(page)
    for kind, reach in (("touchStart", 30), ("touchMove", 60), ("touchMove", 90), ("touchEnd", 0)):
        fingers = [
            {"x": left + side * reach, "y": top, "id": side + 1} for side in (-1, 1) if reach
        ]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
        page.wait_for_timeout(150)  # fingers that lift at speed fling, which swallows the next tap
    page.wait_for_url(re.compile("view="))
    whole_km = 10 * 390 / min(390 / 30, page.locator("#map canvas").bounding_box()["height"] / 24)
    assert float(address(page)["view"].split(",")[2]) == pytest.approx(whole_km / 3, rel=0.01)

    page.tap("#close")
    page.tap("#zoom-all")
    page.wait_for_selector("#list button")
    page.evaluate("document.querySelector('#list button').scrollIntoView()")
    assert not is_on_screen("#map canvas")
    page.tap("#list button")
    page.wait_for_selector("#meteogram .rejected")
    assert is_on_screen("#map canvas")

    page.tap("text=All runs")
    reason = page.locator(".runs .reasons li").first
    reason.scroll_into_view_if_needed()
    assert is_on_screen(".runs .reasons li")
    assert page.evaluate("document.documentElement.scrollWidth") == 390


def test_a_run_copied_out_of_the_tree_still_shows(browse, archive, tmp_path):
    shutil.copytree(archive.folder(), tmp_path / "copy")
    viewer = browse("copy/report.html", root=tmp_path.as_uri()).showing("temp", "15T12")
    assert viewer.page.is_disabled("#earlier") and viewer.page.is_disabled("#later")


def test_an_open_viewer_moves_on_to_each_new_analysis(browse, served):
    viewer = browse("index.html", root=served)
    page = viewer.page

    def before_noon(route):
        route.fulfill(body=route.fetch().text().replace(',"12":"maps"', ""))

    page.route("**/catalog.js*", before_noon, times=1)
    page.clock.install()
    page.click("text=Latest on plain")
    viewer.showing("temp", "15T11")
    page.clock.fast_forward(61_000)
    viewer.showing("temp", "15T12")


def test_the_runs_of_a_release_open_and_can_be_given_maps(browse, tmp_path):
    out = shutil.copytree(RELEASE, tmp_path / "release") / "output"
    write_index(out)
    viewer = browse("index.html", root=out.as_uri())
    assert viewer.page.locator(".thumbnail img").count() == 2
    viewer.page.click("text=Thu 2017-01-05 06:00 UTC")
    assert "Temperature\t1\t74\t76\t0\t3.45 °F" in viewer.text("#elements")

    write_report(out / "runs/hourly/office/2017010506")
    write_index(out)
    viewer.page.goto((out / "index.html").as_uri())
    viewer.page.click("text=Thu 2017-01-05 06:00 UTC")
    viewer.page.wait_for_selector("#map[data-showing]")
    assert viewer.text(".counts h2") == "76 values used, 0 rejected"


def reported(office):
    """Give every run its report, without the pictures, and the address of the output."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(maps, "draw_map", lambda *_, **__: None)
        for folder in office.out.glob("runs/*/*/??????????"):
            write_report(folder)
    write_index(office.out)
    return office.out.as_uri()


def test_the_viewers_data_of_a_release_joins_the_timeline(browse, tmp_path):
    out = shutil.copytree(RELEASE.with_name("aa8e135"), tmp_path / "release") / "output"
    write_index(out)
    viewer = browse("pages/office/viewer.html#at=39.74,-104.99", root=out.as_uri())
    viewer.page.wait_for_selector("#meteogram svg")
    assert number(viewer.text("#card"), "Temperature ") == pytest.approx(6.8, abs=0.3)


def test_lamp_stands_in_for_an_hour_that_failed(browse, office):
    office.observe(temp_f=40)
    office.hourly()
    office.forecast(hours=(1, 2, 3), network="lamp", temp_f=50)
    office.lamp(elements="temp", max_hours=3)
    with pytest.raises(BcdgError):
        office.hourly(NOON + 2 * HOUR)
    assert (office.folder(time=NOON + 2 * HOUR) / "run.json").exists()

    viewer = browse("pages/plain/viewer.html#at=40,-100", root=reported(office))
    viewer.showing("temp", "15T12").page.wait_for_selector("#meteogram svg")
    assert "bcdg report" not in viewer.text("#meteogram")
    for hour in ("15T13", "15T14", "15T15"):
        viewer.page.keyboard.press(".")
        assert "LAMP of Mon 15 12Z" in viewer.showing("temp", hour).text("#map .caption")


def test_the_rejections_can_be_finished_filtered_and_follow_the_view(browse, office):
    office.observe(temp_f=40)
    office.hourly(elements="temp")
    rows = office.station_rows()
    lat, lon = office.grid.geometry.place(np.arange(130) / 13, 3)
    copies = rows.iloc[[0] * 130].assign(lat=lat, lon=lon, used=False)
    copies["station"] = [f"C{n}" for n in range(130)]
    copies["reason"] = "the same sensor as " + copies["station"].str.replace("C", "K")
    lat, lon = office.grid.geometry.place(25, 20)
    bad = rows[:1].assign(station="BAD", lat=lat, lon=lon, value=90, used=False, reason="too warm")
    pd.concat([rows, copies, bad]).to_csv(office.folder() / "stations.csv", index=False)

    viewer = browse(root=reported(office)).showing("temp", "15T12")
    page, listed = viewer.page, viewer.page.locator("#list button strong")
    assert listed.first.inner_text() == "BAD" and listed.count() == 100
    page.click("text=Show the other 31")
    assert listed.count() == 131
    page.select_option("#list select", label="1: too warm")
    page.wait_for_url(re.compile("reason="))
    expect(listed).to_have_text(["BAD"])
    page.select_option("#list select", index=0)
    expect(listed).to_have_count(100)
    page.mouse.dblclick(*viewer.pixel(27, 22))
    page.click("#close")
    page.press("#map canvas", "+")
    expect(listed).to_have_text(["BAD"])


def test_a_link_to_this_map_names_its_time_and_its_cycle(browse):
    viewer = browse("pages/plain/viewer.html").showing("temp", "15T12")
    page = viewer.page
    assert address(page)["time"] == "latest"
    assert "time=2024-01-15T12:00Z" in page.get_attribute("#link", "href")
    viewer.go_to("2024-01-16 00:00")
    viewer.showing("temp", "16T00").page.click("#link")
    page.wait_for_url(re.compile("forecast=mos/2024011512"))
    assert address(page)["time"] == "2024-01-16T00:00Z"

    gone = browse("pages/plain/viewer.html#time=2024-01-16T00:00Z&forecast=mos/2024011500")
    assert "mos/2024011500 is not here" in gone.showing("temp", "16T00").text("#remark")


def test_the_time_box_takes_an_hour_and_says_what_it_cannot_take(browse):
    viewer = browse().showing("temp", "15T12")
    for typed in ("2024-02-31 12:00", "25Z", "teatime"):
        viewer.go_to(typed)
        assert f"“{typed}” is no time" in viewer.text("#remark")
    viewer.go_to("15Z")
    assert not viewer.showing("temp", "15T15").page.is_visible("#remark")
    viewer.go_to("2024-01-15 23:00")
    assert "this is the nearest" in viewer.showing("temp", "16T00").text("#remark")


def test_towns_are_found_by_their_state_and_named_with_their_country(browse, tmp_path):
    office = Office(tmp_path)
    geometry = replace(office.grid.geometry, first_lat=36, first_lon=-108, spacing_m=90_000.0)
    save_grid(replace(office.grid, geometry=geometry), office.grid_file)
    office.stations["lat"], office.stations["lon"] = geometry.place(*np.divmod(np.arange(40), 8))
    office.stations.loc[0, ["station", "lat", "lon"]] = "KCFO", 39.78, -104.54  # "Colorado Air..."
    office.observe(temp_f=40)
    office.hourly(elements="temp")
    viewer = browse(root=reported(office)).showing("temp", "15T12")
    for query, town in {"Denver, Colorado": "Denver, CO", "toronto": "Toronto, Canada"}.items():
        viewer.page.fill("#search", query)
        assert viewer.text("#list button") == town


def test_nothing_stays_in_fahrenheit_in_metric(browse):
    viewer = browse(f"{REPORT}#units=metric").showing("temp", "15T12")
    assert number(viewer.text("#list"), "Rejected: ") == pytest.approx(60 / 1.8, abs=1)
    assert "°C" in viewer.text("#elements")
    assert "°F" not in viewer.text("body")
    viewer.page.click("#list button")
    viewer.page.wait_for_selector("#meteogram .rejected")
    assert "°F" not in viewer.text("body")


def test_days_have_a_timeline_of_their_own_beside_the_hours(browse, office):
    days = [office.stations.assign(time=f"2024-01-{n}", max_temp_f=30 + n) for n in (13, 14)]
    pd.concat(days).to_csv(office.input / "days.csv", index=False)
    for day in (13, 14):
        office.run(daily, f"2024-01-{day}")
    office.observe_hours(NOON - HOUR, NOON).hourly(NOON - HOUR)
    office.hourly()
    viewer = browse("pages/plain/viewer.html#at=40,-100", root=reported(office))
    viewer.showing("temp", "15T12").page.keyboard.press(",")
    assert viewer.showing("temp", "15T11").page.is_disabled("#earlier")

    viewer.page.select_option("#element", "max_temp")
    assert viewer.showing("max_temp", "14T00").text("#map .caption").startswith("Sun 2024-01-14, ")
    assert number(viewer.tooltip(25, 20)) == pytest.approx(44, abs=0.1)
    expect(viewer.page.locator("#meteogram .period")).to_have_count(2)


def test_the_flight_category_stands_beside_its_chances(browse, office):
    is_west = office.stations["lon"] < office.stations["lon"].median()
    office.observe(ceiling_ft=np.where(is_west, 700, 9000), visibility_mi=10)
    office.hourly()
    link = f"{REPORT}#element=flight_category&beside=prob_ceiling_1000"
    viewer = browse(link, root=reported(office))
    viewer.showing("flight_category", "15T12", "prob_ceiling_1000")
    assert viewer.text("#map .legend").split() == ["LIFR", "IFR", "MVFR", "VFR"]
    for column, category in (2, "IFR"), (27, "VFR"):
        told = viewer.tooltip(column, 12, pane="beside-pane")
        chance = stored(office.folder(), "prob_ceiling_1000", column, 12)
        assert told.startswith(category) and number(told, "1,000 ft: ") == chance
