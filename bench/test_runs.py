"""Workers, and sweeps too large for memory."""

import math
import os
import subprocess
import sys
import time

import pytest

import pyflex
from bench.fresh import PRINT_PEAK, python
from pyflex.runs import runner
from pyflex.store import chunk_folder
from pyflex.system.cores import available_cores
from tests.cases import study

STORED = """
import time, pyflex, tests.cases
net = tests.cases.study("feeder33")
pyflex.area(net)
print(flush=True)
began = time.perf_counter()
pyflex.sweep(net, {step}, store={path!r}, workers={workers}, overwrite=True)
print(time.perf_counter() - began)"""


def step_for_rows(count):
    return math.sqrt(pyflex.area(study("feeder33")).polygon.envelope.area / count)


@pytest.mark.skipif(available_cores() < 2, reason="needs two cores")
def test_two_workers(benchmark, report, tmp_path):
    net, step = study("feeder33"), step_for_rows(400_000)

    def seconds(workers):
        began = time.perf_counter()
        pyflex.sweep(net, step, workers=workers)
        return time.perf_counter() - began

    times = [(seconds(1), seconds(2)) for _ in range(2)] + [
        (seconds(1), benchmark.pedantic(seconds, (2,)))
    ]
    one, two = map(min, zip(*times, strict=True))
    report(
        "two workers, times faster than one", one / two, ">= 1.7", f"{one:.1f} s over {two:.1f} s"
    )

    def side_by_side(count):
        codes = (
            STORED.format(step=step, path=str(tmp_path / f"{k}.h5"), workers=1)
            for k in range(count)
        )
        jobs = [
            subprocess.Popen(
                [sys.executable, "-c", code],
                stdout=subprocess.PIPE,
                env=os.environ | {"PYTHONPATH": os.curdir},
            )
            for code in codes
        ]
        return max(float(job.communicate()[0]) for job in jobs)

    report(
        "the same for two separate programs, the machine's ceiling",
        2 * side_by_side(1) / side_by_side(2),
    )


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_ten_million_points(benchmark, report, tmp_path):
    def run(count):
        code = STORED.format(step=step_for_rows(count), path=str(tmp_path / "out.h5"), workers=None)
        seconds, peak = map(float, python(code + PRINT_PEAK)[1].split())
        assert pyflex.load(tmp_path / "out.h5", lazy=True).point_count == pytest.approx(
            count, rel=0.01
        )
        return seconds, peak / 1000

    small, large = run(1_000_000), benchmark.pedantic(run, (10_000_000,))
    report(
        "time of ten million points over one million",
        large[0] / small[0],
        "<= 11",
        f"{large[0]:.0f} s over {small[0]:.1f} s",
    )
    report(
        "peak memory of ten million points over one million",
        large[1] / small[1],
        "<= 1.3",
        f"{large[1]:.0f} MB over {small[1]:.0f} MB",
    )


def test_the_share_of_storage(benchmark, report, tmp_path, monkeypatch):
    """Timed from within, since the difference of two runs would be mostly noise."""
    pyflex.sweep(study("feeder33"), store=tmp_path / "first.h5")  # imports h5py
    spent = []

    def timed(function):
        def call(*given, **named):
            began = time.perf_counter()
            try:
                return function(*given, **named)
            finally:
                spent.append(time.perf_counter() - began)

        return call

    for owner, name in (
        (chunk_folder.ChunkFolder, "put"),
        (chunk_folder.ChunkFolder, "holds"),
        (chunk_folder.ChunkFolder, "remove"),
        (runner, "write"),
    ):
        monkeypatch.setattr(owner, name, timed(getattr(owner, name)))
    benchmark.pedantic(
        pyflex.sweep,
        (study("feeder33"), step_for_rows(1_000_000)),
        {"store": tmp_path / "out.h5", "workers": 1},
    )
    detail = (
        f"of {benchmark.stats['min']:.1f} s; {(tmp_path / 'out.h5').stat().st_size / 1e6:.0f} MB"
    )
    report(
        "% of a million-point sweep spent on storage",
        100 * sum(spent) / benchmark.stats["min"],
        "< 10",
        detail,
    )
