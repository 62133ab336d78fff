"""Windows' rules, imposed on another system."""

import ntpath
import os
import tomllib
from pathlib import Path

import psutil
import pytest

import pyflex
from tests.cases import two_buses

NET = two_buses(pyflex.Unit("u", 2, (-1, 1), (-1, 1), p_cost=1))


def is_open(path):
    return str(Path(path).resolve()) in [file.path for file in psutil.Process().open_files()]


@pytest.fixture
def no_replacing_of_open_files(monkeypatch):
    replace = os.replace

    def strictly(source, target):
        if is_open(source) or is_open(target):
            raise PermissionError(13, "Access is denied", source, None, target)
        replace(source, target)

    monkeypatch.setattr(os, "replace", strictly)
    monkeypatch.setattr("pyflex.store.atomic._PAUSES_S", (0.0,))
    monkeypatch.setattr("pyflex.store.lazy._LARGE", 10)


def sweep(points, **options):
    return pyflex.sweep(NET, points=points, tolerance=0.2, workers=1, **options)


@pytest.mark.usefixtures("no_replacing_of_open_files")
@pytest.mark.parametrize("kept_open", [False, True], ids=["Windows", "a Windows share on Linux"])
def test_a_lazy_result_lets_its_file_be_replaced(tmp_path, monkeypatch, kept_open):
    monkeypatch.setattr("pyflex.store.sources.KEEP_OPEN", kept_open)
    first = sweep([(0.1, 0), (0.2, 0)], store=(path := tmp_path / "out.h5"))
    assert (first.is_large, is_open(path)) == (True, kept_open)
    second = sweep([(0.3, 0), (0.4, 0)], store=path, overwrite=True)
    assert first.read_points(columns=["p_mw"])["p_mw"].tolist() == [0.1, 0.2]
    second.save(path, overwrite=True)
    assert second.points["p_mw"].tolist() == pyflex.load(path).points["p_mw"].tolist() == [0.3, 0.4]


@pytest.mark.usefixtures("no_replacing_of_open_files")
def test_a_file_that_another_program_holds_or_changes(tmp_path, monkeypatch):
    monkeypatch.setattr("pyflex.store.sources.KEEP_OPEN", False)
    sweep([(0.1, 0), (0.2, 0)], store=(path := tmp_path / "out.h5"))
    with path.open("rb"), pytest.raises(pyflex.StoreError, match="close it and try again"):
        sweep([(0.3, 0), (0.4, 0)], store=path, overwrite=True)
    result = sweep([(0.3, 0), (0.4, 0)], store=path, overwrite=True)
    path.write_bytes(b"something else")
    with pytest.raises(pyflex.StoreError, match="Load it again"):
        result.read_points()
    path.unlink()
    with pytest.raises(pyflex.StoreError, match="cannot read the file"):
        result.read_points()


def test_a_study_of_a_network_on_another_drive(run, monkeypatch):
    assert run("init first") == 0
    with monkeypatch.context() as patch:
        patch.setattr(os.path, "relpath", lambda *_: ntpath.relpath("D:/grids", "C:/studies"))
        assert run("init second --network first/network") == 0
    source = tomllib.loads(Path("second/study.toml").read_text("utf-8"))["network"]["source"]
    assert Path(source) == Path("first/network").absolute()
    assert run("check second/study.toml") == 0
