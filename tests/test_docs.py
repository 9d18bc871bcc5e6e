"""The manual agrees with the code."""

import re
import runpy
from pathlib import Path

import pytest

from bcdg_core.analysis import analysis_settings
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.settings import load_settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def anchors(page):
    titles = re.findall(r"^#+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles}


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
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text(encoding="utf-8")):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
