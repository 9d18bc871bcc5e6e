from bcdg_core.io.readers.tables.values import MISSING_WORDS as MISSING_WORDS  # moved
from bcdg_core.io.readers.tables.values import decimal_mark as decimal_mark  # moved
from bcdg_core.io.readers.tables.values import parse_numbers as parse_numbers  # moved
