"""What a row of the table of elements, or of units, must get right."""

import pytest

from bcdg_core.base.derived import FORMULAS
from bcdg_core.base.elements import ELEMENTS
from bcdg_core.base.units import UNITS, convertible
from bcdg_core.products import PRODUCTS
from bcdg_core.results.palettes import PALETTES


@pytest.mark.parametrize("element", ELEMENTS.values(), ids=ELEMENTS)
def test_a_row_names_only_what_exists(element):
    assert element.palette in [*PALETTES, "plain"]
    assert set(element.products) <= set(PRODUCTS)
    assert (element.analysis is None) == (element.name in FORMULAS)
    assert convertible(element.unit, element.grib.unit) if element.grib else not element.products


def test_no_file_name_or_spelling_of_a_unit_is_taken_twice():
    files = [element.grib.file for element in ELEMENTS.values() if element.grib]
    spellings = [word for unit in UNITS.values() for word in unit.spellings.split()]
    assert len(set(files)) == len(files)
    assert len(set(spellings)) == len(spellings)
