"""Hosting capacity, on one core."""

import time

import pytest

import pyflex
from bench import grids
from bench.baseline import sampled_ipopt_seconds
from bench.fresh import peak_megabytes
from pyflex.studies.hosting.sites.search import site_buses
from tests.cases import generators, hosting33, hosting_large, sweden


def test_four_operations_against_scip(benchmark, report):
    options = {"max_switch_changes": 4, "workers": 1}
    fast = benchmark.pedantic(pyflex.hosting_capacity, (hosting33(),), options, rounds=3)
    began = time.perf_counter()
    plain = pyflex.hosting_capacity(hosting33(), 4, solver="scip")
    scip, seconds = time.perf_counter() - began, benchmark.stats["min"]
    assert fast.total_mw == pytest.approx(plain.total_mw, abs=0.002)
    detail = f"{seconds:.2f} s, SCIP {scip:.0f} s"
    report("case33bw, K = 4: times faster than SCIP", scip / seconds, ">= 30", detail)


def test_all_sites_of_533_buses(benchmark, report, tmp_path):
    path = tmp_path / "sites.h5"
    code = (
        "import pyflex, tests.cases as c; pyflex.site_analysis(c.sweden(), workers=1, "
        f"store={str(path)!r})"
    )
    megabytes = benchmark.pedantic(peak_megabytes, (code,), rounds=1)
    found, one = pyflex.load(path), sampled_ipopt_seconds(sweden().add(generators([40], 1)))
    detail = f"{found.seconds:.0f} s, Ipopt {1e3 * one:.0f} ms"
    report("532 sites, K = 0, 2, 4: in Ipopt solves", found.seconds / one, "<= 20000", detail)
    report("  their peak MB", megabytes, "<= 2000")
    gain = found.gain_percent[4]
    report("  median gain in %", gain.median(), "", "the paper has about 11")
    report("  largest gain in %", gain.max(), "", f"at bus {gain.idxmax()}; the paper has 212")


@pytest.mark.parametrize(
    ("name", "every"),
    [
        pytest.param("oberrhein", 1, marks=pytest.mark.quick),
        pytest.param("mv", 1, marks=pytest.mark.quick),
        ("mv_urban", 1),
        ("district", 10),
        ("district_commercial", 20),  # beyond its limits, so each site gets a verdict
    ],
)
def test_sites_without_switching(report, name, every):
    net = grids.fixed(name)
    buses, rounds = site_buses(net)[::every], 3 if every == 1 else 1
    grids.cpu_seconds(pyflex.site_analysis, grids.fixed("oberrhein"), 1, 0)  # compiles
    seconds, found = grids.cpu_seconds(
        pyflex.site_analysis, net, buses, 0, workers=1, rounds=rounds
    )
    assert "failed" not in set(found.sites["status"])
    flows = seconds / len(buses) / grids.flow_seconds(net)
    detail = f"{len(buses)} sites in {seconds:.2f} s"
    report(f"{name}: flows a site, without switching", flows, "<= 50", detail)


def test_pruning_against_all_108_141_configurations(benchmark, report):
    buses, options = (
        sweden().buses.index[60::130],
        {"max_switch_changes": 4, "search": "exhaustive"},
    )
    whole = benchmark.pedantic(pyflex.site_analysis, (sweden(), buses), options, rounds=1)
    lost = 100 * (1 - pyflex.site_analysis(sweden(), buses, 4).capacity_mw / whole.capacity_mw)[4]
    report(
        f"  most lost by pruning at {len(buses)} sites, in %",
        lost.max(),
        "",
        str(lost.round(3).tolist()),
    )


@pytest.mark.filterwarnings("ignore::pyflex.PyflexWarning")
@pytest.mark.parametrize("name", ["case118zh", "case136ma"])
def test_eight_operations(benchmark, report, name):
    options = {"max_switch_changes": 8, "workers": 1}
    found = benchmark.pedantic(pyflex.hosting_capacity, (hosting_large(name),), options, rounds=1)
    detail = f"{benchmark.stats['min']:.0f} s, {found.proof}"
    report(f"{name}, K = 8: MW", found.total_mw, "", detail)
