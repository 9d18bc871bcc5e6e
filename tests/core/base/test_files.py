import bz2
import gzip
import io
import lzma

import ncompress
import pytest

from bcdg_core.base.files import CutOff, TooLarge, unpack

CONTENT = bytes(range(256)) * 5000


@pytest.mark.parametrize(
    "pack",
    [bytes, gzip.compress, bz2.compress, lzma.compress, lambda data: ncompress.compress(data)],
)
def test_unpacking_stops_at_the_limit(pack):
    packed, whole, start = pack(CONTENT), io.BytesIO(), io.BytesIO()
    unpack(io.BytesIO(packed), whole.write, len(CONTENT))
    with pytest.raises(TooLarge):
        unpack(io.BytesIO(packed), start.write, 1000)
    assert (whole.getvalue(), start.getvalue()) == (CONTENT, CONTENT[:1000])


def test_what_precedes_a_cut_is_given():
    start = io.BytesIO()
    with pytest.raises(CutOff):
        unpack(io.BytesIO(gzip.compress(CONTENT)[:2000]), start.write, len(CONTENT))
    assert start.tell() and CONTENT.startswith(start.getvalue())
