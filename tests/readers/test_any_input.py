"""Whatever is done to an input, reading it gives a result or a PyflexError."""

import contextlib
import io
import json
import shutil
import zipfile
from functools import cache

import pandapower as pp
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import pyflex
from pyflex.studyfile.starter import write_starter
from tests.pandapower_cases import substation
from tests.study_files import KINDS

pytestmark = pytest.mark.filterwarnings("ignore::pyflex.PyflexWarning")
often = settings(max_examples=150, suppress_health_check=list(HealthCheck))

WORDS = [
    b"",
    b",",
    b";",
    b"\n",
    b'"',
    b"-",
    b"0",
    b"1e308",
    b"1e-320",
    b"inf",
    b"nan",
    b"%",
    b"#",
    b"\xff",
    b"\0",
    b"[",
    b"=",
    b"99:99",
    b"Mill",
    b"+25:00",
]
VALUES = [
    None,
    True,
    -1,
    0,
    1,
    2,
    0.5,
    1e308,
    -1e308,
    1e-320,
    10**30,
    "",
    "x",
    "hv",
    "L3",
    [],
    [1],
    [[1, 2]],
    ["a", 1],
    {},
    {"a": 1},
    {"a": {"b": []}},
]
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(WORDS)), min_size=1, max_size=3
)


def damaged(content, edits):
    for share, length, word in edits:
        at = int(share * len(content))
        content = content[:at] + word + content[at + length :]
    return content


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    write_starter(folder := tmp_path_factory.mktemp("clean"))
    write_starter(folder / "excel", excel=True)
    (folder / "outputs.csv").write_text("name,p_mw,q_mvar\nWind,1,0\n")
    (folder / "requests.csv").write_text("p_mw;q_mvar\n1;1\n0;1\n")
    return folder


def assert_read_or_refused(read, path, kind, **options):
    with contextlib.suppress(pyflex.PyflexError):
        assert isinstance(read(path, **options), kind)


@often
@given(
    name=st.sampled_from(["buses", "branches", "transformers", "storage", "profiles"]), edits=EDITS
)
def test_tables(clean, tmp_path, name, edits):
    shutil.copytree(clean / "network", tmp_path, dirs_exist_ok=True)
    path = tmp_path / f"{name}.csv"
    path.write_bytes(damaged(path.read_bytes().partition(b"\n")[2], edits))
    assert_read_or_refused(pyflex.read_network, tmp_path, pyflex.Network, profiles=True)


@settings(often, max_examples=40)
@given(part=st.integers(-1, 12), edits=EDITS)
def test_workbooks(clean, tmp_path, part, edits):
    with (
        zipfile.ZipFile(clean / "excel" / "network.xlsx") as old,
        zipfile.ZipFile(image := io.BytesIO(), "w") as new,
    ):
        for k, name in enumerate(old.namelist()):
            new.writestr(name, damaged(old.read(name), edits * (k == part)))
    (path := tmp_path / "n.xlsx").write_bytes(damaged(image.getvalue(), edits * (part < 0)))
    assert_read_or_refused(pyflex.read_network, path, pyflex.Network, profiles=True)


@cache
def grid_text():
    return pp.to_json(substation())


@often
@given(
    table=st.sampled_from(
        [
            "bus",
            "line",
            "trafo",
            "trafo3w",
            "switch",
            "load",
            "sgen",
            "storage",
            "shunt",
            "ext_grid",
        ]
    ),
    cells=st.lists(
        st.tuples(st.integers(0, 99), st.integers(-1, 40), st.sampled_from(VALUES)),
        min_size=1,
        max_size=3,
    ),
    edits=st.one_of(st.just([]), st.just([]), EDITS),
    flexible=st.booleans(),
)
def test_pandapower_files(tmp_path, table, cells, edits, flexible):
    content = json.loads(grid_text())
    frame = json.loads(content["_object"][table]["_object"])
    for row, column, value in cells:
        line = frame["index"] if column < 0 else frame["data"][row % len(frame["data"])]
        line[(row if column < 0 else column) % len(line)] = value
    content["_object"][table]["_object"] = json.dumps(frame)
    (path := tmp_path / "grid.json").write_bytes(damaged(json.dumps(content).encode(), edits))
    options = dict.fromkeys(("flexible_generators", "flexible_storage", "flexible_taps"), flexible)
    assert_read_or_refused(pyflex.read_network, path, pyflex.Network, **options)


def toml_value(value):
    return json.dumps("" if value is None else value).replace(":", " =")


KEYS = [
    "points",
    "configurations",
    "switches",
    "withstand",
    "weights",
    "pattern",
    "origin",
    "buses",
    "units",
    "start_mw",
    "scenarios",
    "p_mw",
]
PLACES = (
    [f"[limits]\n{key}" for key in ("v_pu", "current_a")]
    + [f"[units]\n{key}" for key in ("file", "p_cost")]
    + ["[files]\ntimezone", "[[unit]]\nname = 'U'\nbus = 'Mill'\np_mw"]
)


@often
@given(
    kind=st.sampled_from(sorted(KINDS)),
    key=st.sampled_from(KEYS + PLACES),
    value=st.sampled_from(VALUES),
    edits=st.one_of(st.just([]), EDITS),
)
def test_study_files(clean, kind, key, value, edits):
    inputs, arguments = KINDS[kind]
    kept = [line for line in arguments.splitlines() if not line.startswith(key)]
    text = "\n".join(
        [
            f'{inputs}[study]\nkind = "{kind}"',
            *kept,
            *[f"{key} = {toml_value(value)}"] * (not edits),
        ]
    )
    (path := clean / "damaged.toml").write_bytes(damaged(text.encode(), edits))
    assert_read_or_refused(pyflex.read_study, path, pyflex.Study)


@pytest.mark.parametrize(
    "text", ["[" * 100_000, '{"bus": ' + "9" * 10_000 + "}", "null"], ids=range(3)
)
def test_absurd_json_is_refused(tmp_path, text):
    (tmp_path / "grid.json").write_text(text)
    with pytest.raises(pyflex.ReadError, match=r"grid\.json"):
        pyflex.read_network(tmp_path / "grid.json")


def test_a_workbook_that_unpacks_to_too_much_is_refused(clean, monkeypatch):
    monkeypatch.setattr("pyflex.readers.spreadsheets.workbook.MAX_UNPACKED", 1000)
    with pytest.raises(pyflex.ReadError, match="unpacks to more"):
        pyflex.read_network(clean / "excel" / "network.xlsx")
