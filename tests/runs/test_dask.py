"""A real scheduler and real worker processes, on loopback."""

import os
import signal
from pathlib import Path

import pytest

import pyflex
from pyflex.store.chunk_folder import ChunkFolder
from tests.runs.test_chunks import STUDIES, expected, slow
from tests.runs.test_faults import STUDY, UNITS

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    expected("areas")  # compiles
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=2, silence_logs=50, **local
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.mark.parametrize("name", ["points", "areas", slow("sites")])
def test_dask_gives_the_same_results(client, monkeypatch, name):
    wanted = expected(name)
    monkeypatch.setattr("pyflex.engines.tracker.model.track", lambda *_: pytest.fail("solved here"))
    assert STUDIES[name](client=client) == wanted


def test_the_command_line_reaches_a_scheduler(client, run):
    Path("study.toml").write_text(STUDY.format(units=UNITS, step=0.3))
    assert run(f"run study.toml --scheduler {client.scheduler.address}") == 0
    assert pyflex.load("out.h5") == pyflex.read_study("study.toml").run(Path("local.h5"))


def test_a_killed_workers_chunks_are_solved_again(client, tmp_path, monkeypatch):
    wanted = expected("grid")
    victim, put, made = next(iter(client.run(os.getpid).values())), ChunkFolder.put, []

    def put_and_kill(self, key, *more, **named):
        put(self, key, *more, **named)
        made.append(key)
        if len(made) == 6:
            os.kill(victim, signal.SIGKILL)

    monkeypatch.setattr(ChunkFolder, "put", put_and_kill)
    assert STUDIES["grid"](client=client, store=tmp_path / "out.h5") == wanted
    assert len(made) > 10


def test_what_dask_cannot_do_is_refused(client):
    with pytest.raises(pyflex.EngineError, match="Use shards"):
        STUDIES["areas"](client=client, engine="jump")
    with pytest.raises(pyflex.ArgumentError, match="Client"):
        STUDIES["areas"](client="tcp://127.0.0.1:1")
