"""The manual agrees with the code."""

import re
import runpy
import shlex
import tomllib
from pathlib import Path
from typing import get_args

import pytest

import bcdg_core
from bcdg_cli.app import app
from bcdg_core.analysis import analysis_settings
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings import Settings, load_settings
from bcdg_core.base.settings.download import SourceName
from bcdg_core.products import PRODUCTS
from bcdg_core.quality import listing
from bcdg_core.runs.record import ElementRecord, RunRecord
from bcdg_core.runs.stations_csv import STATION_COLUMNS

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


def section(page, title):
    text = (ROOT / "docs" / page).read_text(encoding="utf-8")
    return text.split(f"\n## {title}\n")[1].split("\n## ")[0]


def rows(text):
    """The cells of the first table's rows, below its header."""
    table = re.search(r"(^\|.*\n)+", text, re.MULTILINE)[0]
    return [line.strip("| ").split(" | ") for line in table.splitlines()[2:]]


def names(text):
    return re.findall(r"`([^`\n]+)`", text)


def commands(parent=app, path=()):
    for name in (name for name in parent if not name.startswith("-")):
        below = list(commands(parent[name], (*path, name)))
        yield from below or [((*path, name), parent[name])]


def test_the_settings_page_is_up_to_date():
    script = runpy.run_path(ROOT / "docs" / "update_settings.py")
    assert script["PAGE"].read_text(encoding="utf-8") == script["page"]()


def test_the_examples_of_settings_load(tmp_path):
    settings_file, preset_file = tmp_path / "bcdg.toml", tmp_path / "mine.toml"
    settings_text, preset_text = blocks(ROOT / "docs" / "settings.md", "toml")
    settings_file.write_text(settings_text)
    preset_file.write_text(preset_text)
    overrides = load_settings(settings_file).analysis["temp"]
    settings = analysis_settings(ELEMENTS["temp"], preset_file, overrides)
    assert (settings.lattice.limit, settings.cressman.radii) == (20, "density")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_settings_file_that_a_page_shows_loads(page, tmp_path):
    for text in blocks(page, "toml"):
        if "extends" not in tomllib.loads(text):  # which is a preset
            (tmp_path / "bcdg.toml").write_text(text)
            assert load_settings(tmp_path / "bcdg.toml") != load_settings()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_settings_that_a_page_names_exist(page):
    named = re.findall(r"`([a-z]+)\.([a-z_]+)[` ]", page.read_text(encoding="utf-8"))
    for table, name in named:
        fields = getattr(
            getattr(Settings.model_fields.get(table), "annotation", None), "model_fields", None
        )
        assert fields is None or name in fields or (table, name) == ("run", "json")


def test_the_commands_parse_and_every_one_is_described():
    text = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
    for page in PAGES:
        for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
            if line.startswith("bcdg "):
                words = shlex.split(line.partition(" > ")[0], comments=True)
                app.parse_args(words[1:], exit_on_error=False)
    flags = {"--slow"}  # of the tests
    for path, command in commands():
        assert f"bcdg {' '.join(path)}" in text
        flags.update(name for each in command.assemble_argument_collection() for name in each.names)
    assert set(re.findall(r"`(--[a-z-]+)", text)) <= flags


def test_the_table_of_elements_says_which_products_make_each():
    listed = {
        name: set(products.split(", "))
        for elements, *_, products in rows(section("products.md", "Elements"))
        for name in names(elements)
    }
    made = {name: {p for p in PRODUCTS if name in PRODUCTS[p].elements} for name in ELEMENTS}
    assert listed == {name: products for name, products in made.items() if products}


def test_the_table_of_grib2_has_each_file_with_its_parameter():
    listed = {
        file: re.findall(r"\d+/\d+/\d+", parameters)
        for elements, files, parameters, *_ in rows(section("files.md", "GRIB2"))
        for file in (names(elements) if files == "the same" else files.split(", "))
    }
    gribs = [element.grib for element in ELEMENTS.values() if element.grib]
    assert listed.keys() == {grib.file for grib in gribs}
    for grib in gribs:
        assert "/".join(map(str, grib.parameter)) in listed[grib.file]


@pytest.mark.parametrize(
    ("page", "title", "expected"),
    [
        ("files.md", "stations.csv", STATION_COLUMNS),
        ("files.md", "run.json", RunRecord.model_fields),
        ("archive.md", "Station records", listing.COLUMNS),
        ("operations.md", "Schedules", PRODUCTS),
        ("operations.md", "Downloads", get_args(SourceName)),
        ("python.md", "The Python package", bcdg_core.__all__),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_table_lists_just_what_there_is(page, title, expected):
    listed = {name for first, *_ in rows(section(page, title)) for name in names(first)}
    assert listed == set(expected)


def test_the_keys_of_an_element_in_run_json_are_described():
    assert set(ElementRecord.model_fields) <= set(
        names(rows(section("files.md", "run.json"))[-1][1])
    )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
