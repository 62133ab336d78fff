"""N-1 security of real grids with six units."""

import time

import pytest

import pyflex
from bench.fresh import peak_megabytes
from bench.grids import cpu_seconds, flow_seconds, six_units
from pyflex.system.cores import available_cores


@pytest.mark.parametrize(
    "name",
    [
        pytest.param("mv", marks=pytest.mark.quick),
        pytest.param("oberrhein", marks=pytest.mark.quick),
        "mv_semiurban",
        "mv_commercial",
        "mv_urban",
    ],
)
def test_flows_an_outage(benchmark, report, name):
    net = six_units(name)
    pyflex.area(net)
    seconds, found = benchmark.pedantic(cpu_seconds, (pyflex.security, net), {"workers": 1})
    assert "no verdict" not in found.unrestorable["reason"].tolist()
    outages = len(found.ranking) + len(found.unrestorable)
    flows, detail = seconds / outages / flow_seconds(net), f"{outages} outages in {seconds:.1f} s"
    report(f"security of {name}: flows an outage", flows, "<= 1000", detail)


@pytest.mark.parametrize("name", ["mv", "oberrhein"])
def test_memory(benchmark, report, name):
    code = f"import pyflex, bench.grids as g; pyflex.security(g.six_units({name!r}), workers=1)"
    megabytes = benchmark.pedantic(peak_megabytes, (code,))
    report(f"security of {name}: peak MB", megabytes, "<= 1000", "with reading the grid")


@pytest.mark.skipif(available_cores() < 2, reason="needs two cores")
def test_two_workers(benchmark, report):
    def seconds(workers):
        began = time.perf_counter()
        pyflex.security(net, workers=workers)
        return time.perf_counter() - began

    net = six_units("oberrhein")
    pyflex.area(net)
    first, two, one = seconds(2), benchmark.pedantic(seconds, (2,)), seconds(1)
    detail = f"{one:.1f} s over {two:.1f} s"
    report("security of oberrhein: two workers, times faster", one / two, ">= 1.7", detail)
    report("  if their processes must first start", one / first)
