"""Reading networks from MAT-files."""

import struct

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from pyflex.errors import ReadError
from pyflex.readers import read_network
from pyflex.readers.matpower import mat_layout
from tests.cases import DATA
from tests.readers.matpower.test_m_files import village_warns

FILES = DATA / "readers"
CASE = {
    "version": "2",
    "baseMVA": np.uint8(100),  # MATLAB stores whole numbers in the smallest type that fits
    "bus": [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
        [2, 1, 3, 1, 0, 0, 1, 1, 0, 20, 1, 1.1, 0.9],
    ],
    "gen": [[1, 0, 0, 9, -9, 1.03, 100, 1, 9, -9]],
    "branch": [[1, 2, 0.5, 0.25, 0.001, 8, 0, 0, 0, 0, 1, -30, 30]],
}


@pytest.fixture
def save(tmp_path):
    def saved(variables, **options):
        savemat(tmp_path / "pair.mat", variables, **options)
        return tmp_path / "pair.mat"

    return saved


@pytest.mark.parametrize("compressed", [False, True])
@pytest.mark.parametrize(
    "variables", [{"mpc": CASE, "old": CASE | {"baseMVA": 1}}, {"grid": CASE, "x": 1}, CASE]
)
def test_a_struct_or_loose_matrices(save, variables, compressed):
    net = read_network(save(variables, do_compression=compressed))
    assert net.name == "pair"
    assert net.buses.loc[1, "v_set_pu"] == 1.03
    assert net.branches.loc["1-2", ["r_pu", "b_pu", "angle_max_deg"]].tolist() == [0.005, 0.1, 30]


@village_warns
def test_a_file_that_octave_saved_from_the_m_file():
    assert read_network(FILES / "village.mat") == read_network(FILES / "village.m")


@pytest.mark.parametrize("dtype", [object, str])
def test_bus_names_as_cells_or_padded_characters(save, dtype):
    names = np.array(["Križevci", "Sud"], dtype=dtype)
    net = read_network(save({"mpc": CASE | {"bus_name": names}}))
    assert net.buses["name"].tolist() == ["Križevci", "Sud"]


def test_other_fields_are_listed(save):
    others = {"B": sparse.eye(2), "z": 1j, "cube": np.ones((2, 2, 2)), "more": {"x": []}, "s": ""}
    net = read_network(save({"mpc": CASE | others}))
    assert net.notes[-1] == "Ignored tables: B, z, cube, more, s."


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        ({"a": CASE, "b": CASE}, "several cases: a, b"),
        ({"x": 1}, "no MATPOWER case.*It defines x"),
        ({"mpc": CASE | {"branch": np.array(CASE["branch"]) * 1j}}, "real numbers"),
        ({"mpc": CASE | {"gen": [[7, *CASE["gen"][0][1:]]]}}, "row 1 of gen: .*unknown bus 7"),
    ],
)
def test_unusable_content(save, variables, message):
    with pytest.raises(ReadError, match=rf"pair\.mat: .*{message}"):
        read_network(save(variables))


@pytest.mark.parametrize(
    ("start", "message"),
    [
        (b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM", "version 7.3"),
        (b"# Created by Octave\n# name: mpc\n", "not a MAT-file"),
    ],
)
def test_other_formats_say_how_to_save(tmp_path, start, message):
    (tmp_path / "new.mat").write_bytes(start)
    with pytest.raises(ReadError, match=rf"{message}.*save\('-v7'"):
        read_network(tmp_path / "new.mat")


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ((9, 26 * 8), (200, 26 * 8)),  # the type of the bus data, which SciPy does not check
        ((6, 8, 6), (6, 8, 0x806)),  # an imaginary part that is not there
        ((5, 8, 1, 1), (5, 8, 40_000, 40_000)),  # the size of the struct
    ],
)
def test_damage_that_scipy_would_not_survive(save, old, new):
    path = save({"mpc": CASE})
    old, new = (struct.pack(f"={len(words)}I", *words) for words in (old, new))
    path.write_bytes(path.read_bytes().replace(old, new, 1))
    with pytest.raises(ReadError, match="damaged"):
        read_network(path)


def test_unpacking_is_bounded(save, monkeypatch):
    monkeypatch.setattr(mat_layout, "MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(ReadError, match="unpacks to over the limit"):
        read_network(save({"mpc": CASE, "x": np.zeros(10_000)}, do_compression=True))
