"""Real processes that are killed, run out of disk, or meet each other."""

import json
import os
import random
import signal
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import pytest

import pyflex
from tests.cases import ROOT, quick_and_slow, two_buses

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

UNITS = ROOT / "examples" / "units.csv"
STUDY = """
output = "out.h5"
network.source = "case33bw"
units.file = '{units}'
study = {{ kind = "sweep", step_mva = {step} }}
"""
STEP, OTHER_STEP, CHUNK = 0.1, 0.15, 256
# A fresh interpreter needs seconds to load everything. So each job is a fork of one that has.
FORKING = f"""
import json, os, signal, sys, h5py, loky, rich.progress, pyflex, pyflex.cli, pyflex.studyfile.kinds
from pyflex.studies.sweep import job
from tests.cases import study
job.chunk_size = lambda *_: {CHUNK}
signal.signal(signal.SIGINT, signal.default_int_handler)
pyflex.dispatch(study("feeder33"), 4.0, 2.0)
print("ready", flush=True)
for line in sys.stdin:
    if isinstance(asked := json.loads(line), int):
        print(os.waitstatus_to_exitcode(os.waitpid(asked, 0)[1]), flush=True)
    elif child := os.fork():
        print(child, flush=True)
    else:
        folder, log, code = asked
        os.chdir(folder)
        for stream in (1, 2):
            os.dup2(os.open(f"{{log}}.{{stream}}", os.O_WRONLY | os.O_CREAT), stream)
        exec(code)
        break
"""


@cache
def reference(step=STEP):
    return pyflex.sweep(pyflex.read_network("case33bw").add(pyflex.read_units(UNITS)), step)


@pytest.fixture(scope="module")
def ask():
    pyflex.dispatch(two_buses(pyflex.Unit("u", 2, (0, 1), (0, 1))), 0.0, 0.0)  # compiles
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", FORKING], cwd=ROOT, **pipes) as parent:

        def ask(question):
            print(json.dumps(question), file=parent.stdin, flush=True)
            return int(parent.stdout.readline())

        assert parent.stdout.readline() == "ready\n"
        yield ask


class Job:
    def __init__(self, ask, folder, log, code):
        self._ask, self._log, self.code = ask, log, None
        self.pid = ask([str(folder), str(log), code])

    def wait(self):
        if self.code is None:
            self.code = self._ask(self.pid)
        return self.code

    def kill(self):
        if self.code is None:
            os.kill(self.pid, signal.SIGKILL)
        return self.wait()

    def output(self, stream=2):
        self.wait()
        return Path(f"{self._log}.{stream}").read_text()


@pytest.fixture
def start(ask, tmp_path, tmp_path_factory, monkeypatch):
    """Starts some code beside two study files that have one output."""
    started, logs = [], tmp_path_factory.mktemp("logs")
    monkeypatch.setattr("pyflex.studies.sweep.job.chunk_size", lambda *_: CHUNK)
    for name, step in (("s", STEP), ("other", OTHER_STEP)):
        (tmp_path / f"{name}.toml").write_text(STUDY.format(units=UNITS, step=step))

    def start(*lines):
        started.append(Job(ask, tmp_path, logs / str(len(started)), "\n".join(lines)))
        return started[-1]

    yield start
    for job in started:
        job.kill()


def run(line):
    return f"sys.argv = 'pyflex run {line}'.split(); pyflex.cli.main()"


def chunks(folder, kind=""):
    return {path: path.stat().st_mtime_ns for path in folder.glob(f"*.parts/*/{kind}*.h5")}


def wait_until(holds):
    for _ in range(3000):
        if holds():
            return
        time.sleep(0.04)
    pytest.fail("it never happened")


@pytest.mark.parametrize("kills", quick_and_slow([3], [20]))
def test_kill_9_at_random_moments(start, tmp_path, kills):
    path, moments, earlier = tmp_path / "out.h5", random.Random(0), pyflex.power_flow(two_buses())
    code = "pyflex.read_study('s.toml').run(overwrite=True); os._exit(0)"
    began = time.perf_counter()
    assert start(code).wait() == 0
    whole = time.perf_counter() - began
    before = earlier.save(path, overwrite=True).read_bytes()
    while kills:
        kept, job = chunks(tmp_path), start(code)
        time.sleep(moments.uniform(0.0, 0.8 * whole))
        assert job.kill() in (0, -signal.SIGKILL)
        kills -= job.code != 0
        whole *= 1.0 if job.code else 0.8  # it was over too soon
        if path.read_bytes() == before:
            assert job.code != 0
            assert kept.items() <= chunks(tmp_path).items()
        else:
            assert pyflex.load(path) == reference()
            path.write_bytes(before)
    assert pyflex.read_study(tmp_path / "s.toml").run(overwrite=True) == reference()
    assert sorted(each.name for each in tmp_path.iterdir()) == ["other.toml", "out.h5", "s.toml"]


SIGNALLED = """
from pyflex.store import chunk_folder
write, made = chunk_folder.write_tree, []
def signalled(*given):
    made.append(write(*given))
    if len(made) == 4:
        os.kill(os.getpid(), {})
chunk_folder.write_tree = signalled
"""


@pytest.mark.parametrize(("sent", "code"), [(signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_a_signal_leaves_a_run_that_can_go_on(start, tmp_path, sent, code):
    job = start(SIGNALLED.format(int(sent)), run("s.toml --workers 1"))
    assert job.output().endswith("Run the same command to continue.\n")
    assert job.code == code
    assert len(chunks(tmp_path)) == 4  # with the one that was being written
    assert pyflex.read_study(tmp_path / "s.toml").run() == reference()


INTERRUPTED = """
try:
    pyflex.sweep(study("feeder33"), 0.01, engine="{}", workers={}, tolerance=0.5, store="out.h5")
except KeyboardInterrupt:
    print("stopped")
"""


@pytest.mark.parametrize(
    ("engine", "workers"),
    [
        ("auto", 1),
        ("auto", 2),
        *(pytest.param("native", workers, marks=pytest.mark.slow) for workers in (1, 2)),
    ],
)
def test_ctrl_c_stops_a_sweep(start, tmp_path, engine, workers):
    """Left alone, each of these sweeps would run for minutes."""
    job = start("job.chunk_size = lambda *_: 16", INTERRUPTED.format(engine, workers))
    wait_until(lambda: chunks(tmp_path, "points"))
    os.kill(job.pid, signal.SIGINT)
    began = time.monotonic()
    assert (job.output(1), job.output(2)) == ("stopped\n", "")
    assert time.monotonic() < began + 30
    assert [path.name for path in tmp_path.glob("out*")] == ["out.h5.parts"]
    assert pyflex.status(tmp_path / "out.h5").unfinished[0].done > 1


def test_a_disk_that_fills_while_the_result_is_written(start, tmp_path):
    """A limit on file size makes the system itself refuse the writes."""
    most = reference().save(tmp_path / "whole.h5").stat().st_size * 3 // 4
    before = pyflex.power_flow(two_buses()).save(tmp_path / "out.h5").read_bytes()
    job = start(
        f"import resource; resource.setrlimit(resource.RLIMIT_FSIZE, ({most}, {most}))",
        run("s.toml --overwrite"),
    )
    assert "error: out.h5: cannot write the result: File too large." in job.output()
    assert (job.code, (tmp_path / "out.h5").read_bytes()) == (1, before)
    assert pyflex.merge(tmp_path / "out.h5", overwrite=True) == reference()


@pytest.mark.slow
def test_two_jobs_on_one_study_both_get_its_result(start, tmp_path):
    jobs = [start(run(f"s.toml --quiet --workers {k}")) for k in (1, 2)]
    assert [(job.output(), job.code) for job in jobs] == [("", 0)] * 2
    assert pyflex.load(tmp_path / "out.h5") == reference()


def test_of_two_studies_on_one_output_one_is_refused(start, tmp_path):
    jobs = {STEP: start(run("s.toml")), OTHER_STEP: start(run("other.toml"))}
    winner, loser = sorted(jobs, key=lambda step: jobs[step].wait())
    assert "holds something else" in jobs[loser].output()
    assert pyflex.load(tmp_path / "out.h5") == reference(winner)


SCRIPT = """
import pyflex
print("once")
net = pyflex.read_study("s.toml").network
points = [(3 + k / 200, 2) for k in range(20)]
print(pyflex.sweep(net, points=points, engine="native", tolerance=0.5, workers=2).status_counts())
"""


@pytest.mark.slow
def test_a_script_needs_no_main_guard(start, tmp_path):
    """Its 20 points are two chunks, for two worker processes."""
    (tmp_path / "script.py").write_text(SCRIPT)
    job = start(
        "job.chunk_size = lambda *_: 16",
        "import runpy; runpy.run_path('script.py', run_name='__main__')",
    )
    assert (job.output(1), job.output(2)) == ("once\n{'optimal': 20}\n", "")
