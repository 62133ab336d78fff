"""The cache of compiled code, tried on a function that compiles at once."""

import errno

import numpy as np
import pytest
from numba.core.caching import IndexDataCacheFile

from pyflex.engines.tracker.kernels import cache
from pyflex.engines.tracker.kernels.jit import entry_point

FACTOR = 2  # stands for what Numba copies in from another file, and does not watch


def _scaled(x):
    return FACTOR * x


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path


def in_a_new_run(x=1):
    """The answer, and whether its code came from the cache."""
    function = entry_point(_scaled)
    return function(x), bool(function.stats.cache_hits)


def full_disk(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damaged",
    [lambda data: b"", lambda data: data[:-40], lambda data: data[:-99] + bytes(9) + data[-90:]],
    ids=["empty", "cut short", "changed"],
)
def test_it_repairs_itself(folder, suffix, damaged):
    assert in_a_new_run() == (2, False)
    (path,) = folder.rglob(f"*.{suffix}")
    path.write_bytes(damaged(path.read_bytes()))
    assert [in_a_new_run(), in_a_new_run()] == [(2, False), (2, True)]


def test_a_folder_that_cannot_be_written(folder, monkeypatch, capsys):
    in_a_new_run()
    (index,) = folder.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    function = entry_point(_scaled)
    assert (function(1), function.stats.cache_path) == (2, None)
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err
    monkeypatch.setattr("numba.core.config.CACHE_DIR", str(folder / "other"))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(folder / "other"))
    assert [in_a_new_run(), in_a_new_run()] == [(2, False), (2, True)]


def test_a_failed_write_in_an_upgrade_leaves_no_old_code_running(monkeypatch):
    assert in_a_new_run() == (2, False)
    monkeypatch.setitem(globals(), "FACTOR", 3)
    monkeypatch.setattr(cache, "_SOURCES", b"those of the next release")
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", full_disk)
        assert in_a_new_run() == (3, False)
    assert [in_a_new_run(), in_a_new_run()] == [(3, False), (3, True)]


def test_two_jobs_that_wrote_different_code_under_one_name(folder):
    assert [in_a_new_run(1), in_a_new_run(np.float64(0.25))] == [(2, False), (0.5, False)]
    first, second = sorted(folder.rglob("*.nbc"))
    second.write_bytes(first.read_bytes())
    assert in_a_new_run(0.25) == (0.5, False)
