"""Our bugs are not the user's, and their mistakes and machines are not our bugs."""

import errno
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import pyflex
from tests.cases import two_buses

STUDY = '[network]\nsource = "case33bw"\n[study]\nkind = "power_flow"\n'


def raising(error):
    def broken(*_, **__):
        raise error

    return broken


@pytest.fixture
def study_raises(tmp_path, monkeypatch):
    (tmp_path / "s.toml").write_text(STUDY)
    return lambda error: monkeypatch.setattr(
        "pyflex.studies.power_flow.study.read_dispatch", raising(error)
    )


@pytest.mark.parametrize("kind", [IndexError, TypeError, ValueError, AttributeError, EOFError])
def test_a_bug_says_so_and_how_to_see_its_traceback(run, study_raises, capsys, kind):
    study_raises(kind("two\nlines"))
    assert run("check s.toml") == 70
    (message,) = capsys.readouterr().err.splitlines()
    assert "a bug in pyflex" in message
    assert f"{kind.__name__}: two lines" in message
    assert "s.toml" not in message
    option = re.search(r"--\w+", message)[0]
    for line in (f"check s.toml {option}", f"{option} run s.toml --quiet"):
        assert run(line) == 70
        assert re.search(r"Traceback.*in power_flow.*in broken", capsys.readouterr().err, re.S)


def test_a_script_can_tell_a_bug_from_a_mistake(run, study_raises, capsys):
    study_raises(KeyError(3))
    assert run("run s.toml --json") == 70
    found = json.loads(capsys.readouterr().out)
    assert (found["type"], found["bug"]) == ("KeyError", True)
    assert "--traceback" in found["error"]
    assert "no such file" in run("run other.toml --json")
    assert json.loads(capsys.readouterr().out)["bug"] is False
    with pytest.raises(KeyError):
        pyflex.read_study("s.toml")


@pytest.mark.parametrize(
    ("error", "end"),
    [
        (KeyboardInterrupt(), 130),
        (MemoryError(), "error: There is not enough memory for this."),
        (OSError(errno.ENOSPC, "No space left", "out.h5"), "error: out.h5: No space left."),
    ],
)
def test_what_is_no_bug(run, study_raises, capsys, error, end):
    study_raises(error)
    assert run("check s.toml") == end
    assert "bug" not in capsys.readouterr().err


def test_a_broken_pipe_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    line = [sys.executable, "-m", "pyflex", "check", "case33bw", "--json"]
    done = subprocess.run(line, stdout=writing, stderr=subprocess.PIPE, timeout=300)
    os.close(writing)
    assert (done.returncode, done.stderr) == (1, b"")


@pytest.mark.parametrize("command", ["show", "run", "export", "sweep", "check"])
def test_a_missing_argument_is_a_mistake_in_the_command_line(run, capsys, command):
    assert run(command) == 2
    assert "Missing argument" in capsys.readouterr().err


def test_a_bug_in_loading_is_not_called_damage(tmp_path, monkeypatch):
    path = pyflex.power_flow(two_buses()).save(tmp_path / "out.h5")
    monkeypatch.setattr("pyflex.store.tree.network_from_parts", raising(IndexError()))
    with pytest.raises(IndexError):
        pyflex.load(path)


def test_a_bug_in_reading_a_workbook_is_not_called_damage(run, monkeypatch):
    assert run("init --excel") == 0
    monkeypatch.setattr("pyflex.readers.spreadsheets.workbook._text", raising(IndexError()))
    assert run("check network.xlsx") == 70


def test_damage_is_not_called_a_bug(tmp_path):
    path = pyflex.power_flow(two_buses()).save(tmp_path / "out.h5")
    whole, refused = path.read_bytes(), 0
    names = [m.start() for m in re.finditer(b"power_flow|table|v_pu|bus|keys|network", whole)]
    for place in np.random.default_rng(0).choice(names, 15, replace=False):
        path.write_bytes(whole[:place] + b"?" + whole[place + 1 :])
        try:
            pyflex.load(path)
        except pyflex.StoreError:
            refused += 1
    assert refused > 10
