"""The verdict that no dispatch is feasible, beside the area of the same grid."""

import pytest

import pyflex
from bench import grids


def impossible(net):
    """Limits of several kinds that no dispatch meets."""
    flow, free = pyflex.power_flow(net), net.buses.index[~net.buses["reference"]]
    return {
        "every v_min": net.with_limits(v_pu=dict.fromkeys(free, (1.1, 1.2))),
        "every v_max": net.with_limits(v_pu=(0.9, 0.99)),
        "one v_min": net.with_limits(v_pu={flow.buses["v_pu"][free].idxmin(): (1.3, 1.4)}),
        "every current": net.with_limits(current_a=10),
        "one rating": net.with_limits(rating_mva={flow.branches["loading_percent"].idxmax(): 1e-3}),
    }


def verdict(net):
    with pytest.raises(pyflex.InfeasibleError) as caught:
        pyflex.area(net)
    assert len(caught.value.violations)


def slowest(net, rounds):
    cases = impossible(net).items()
    return max((grids.cpu_seconds(verdict, own, rounds=rounds)[0], kind) for kind, own in cases)


@pytest.mark.parametrize(
    ("units", "name"),
    [
        pytest.param("flexible", "mv", marks=pytest.mark.quick),
        pytest.param("six_units", "mv", marks=pytest.mark.quick),
        ("flexible", "mv_semiurban"),
        ("flexible", "mv_commercial"),
    ],
)
def test_beside_a_feasible_area(report, units, name):
    net = getattr(grids, units)(name)
    area, _ = grids.cpu_seconds(pyflex.area, net, rounds=3)
    seconds, kind = slowest(net, 2)
    what = f"{name}, {len(net.units)} units: the slowest verdict, in areas"
    report(what, seconds / area, "<= 3", f"{kind}: {seconds:.2f} s, area {area:.2f} s")


def test_district(report):
    net = grids.flexible("district")
    verdict(impossible(grids.flexible("mv"))["one v_min"])  # compiles
    seconds, kind = slowest(net, 1)
    flows = seconds / grids.flow_seconds(net)
    report("district: the slowest verdict, in flows", flows, "<= 3000", f"{kind}: {seconds:.1f} s")
