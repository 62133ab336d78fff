"""Costs that show only in a fresh interpreter."""

import sys

import pytest

import pyflex
from bench.baseline import ipopt_seconds
from bench.fresh import PRINT_PEAK, python
from tests.cases import study

SWEEP = (
    "import pyflex, tests.cases; "
    "pyflex.sweep(tests.cases.study({!r}), {}, store={!r}, overwrite=True)"
)


def test_import(benchmark, report):
    benchmark.pedantic(python, ("import pyflex",), rounds=7, warmup_rounds=1)
    pandas = min(python("import pandas")[0] for _ in range(7))
    ours = benchmark.stats["min"]
    report("import pyflex / import pandas", ours / pandas, "<= 2", f"{ours:.2f} s / {pandas:.2f} s")


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
def test_first_and_later_runs(benchmark, report, tmp_path):
    net = study("feeder33")
    code = SWEEP.format("feeder33", 0.025, str(tmp_path / "out.h5"))
    code += PRINT_PEAK
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, first_peak = python(code, **cache)
    later, peak = benchmark.pedantic(python, (code,), cache, rounds=2)
    solve = ipopt_seconds(net, pyflex.load(tmp_path / "out.h5").points.query("feasible")[::250])
    report(
        "first run / later run", first / later, "", f"{first:.1f} s / {later:.1f} s, with start-up"
    )
    report("compilation, in Ipopt solves of feeder33", (first - later) / solve, "<= 3400")
    report("peak MB of a sweep", int(peak) / 1000, "< 600")
    report("peak MB of a sweep that also compiles", int(first_peak) / 1000, "< 600")
