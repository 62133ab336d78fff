"""Whatever happens to a file, reading it gives a result or a PyflexError."""

import contextlib
import re
from functools import partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pyflex.errors import PyflexError
from pyflex.readers import read_network, read_units
from tests.cases import DATA

FILES = DATA / "readers"
READERS = {
    "village.m": partial(read_network, flexible_generators=True),
    "village.mat": read_network,
    "units.csv": read_units,
}
NUMBERS = [b"0", b"-1", b"3", b"4", b"0.5", b"NaN", b"Inf", b"-Inf", b"1e308", b"1e-320", b""]
PIECES = [bytes([byte]) for byte in b"[](){}'\",;:=%#\n\0\xff\xe8"] + [b"...", b"end", b"\n%{\n"]

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*these columns are ignored", "ignore:.*village:pyflex.PyflexWarning"
)
seeded = settings(max_examples=80, derandomize=True, deadline=None, database=None)


@pytest.fixture(scope="module")
def attempt(tmp_path_factory):
    folder = tmp_path_factory.mktemp("damaged")

    def read(name, content):
        (folder / name).write_bytes(content)
        with contextlib.suppress(PyflexError):
            READERS[name](folder / name)

    return read


@pytest.mark.parametrize("name", READERS)
def test_the_undamaged_files_are_read(name):
    assert READERS[name](FILES / name)


@pytest.mark.parametrize("name", READERS)
@seeded
@given(data=st.data())
def test_bytes_changed(attempt, name, data):
    content = bytearray((FILES / name).read_bytes())
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(content)))
        piece = data.draw(st.sampled_from(PIECES) | st.binary(max_size=4))
        lost = data.draw(st.sampled_from([len(piece), 0, 8, 100, len(content)]))
        content[at : at + lost] = piece
    attempt(name, content)


@pytest.mark.parametrize("name", ["village.m", "units.csv"])
@seeded
@given(data=st.data())
def test_numbers_changed(attempt, name, data):
    parts = re.split(rb"(-?\d[\d.]*)", (FILES / name).read_bytes())
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.sampled_from(range(1, len(parts), 2)))
        parts[at] = data.draw(st.sampled_from(NUMBERS))
    attempt(name, b"".join(parts))
