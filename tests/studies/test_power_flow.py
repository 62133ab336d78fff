import math

import numpy as np
import pytest

import pyflex
from tests.cases import reference, shared_file, study, two_buses
from tests.oracles import textbook_flow
from tests.random_networks import random_network


@pytest.mark.parametrize("row", reference("power_flow"))
def test_matches_matpower(row):
    named = row.case.startswith("case")
    net = pyflex.read_network(row.case if named else shared_file(f"networks/{row.case}.m"))
    flow = pyflex.power_flow(net)
    assert (len(flow.buses), len(flow.branches)) == (row.buses, row.branches)
    found = (flow.p_mw, flow.q_mvar, flow.buses["v_pu"].min(), flow.buses["v_pu"].max())
    assert found == pytest.approx(row[4:], abs=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_matches_a_dense_admittance_matrix(seed):
    net = random_network(seed)
    flow = pyflex.power_flow(net)
    phasors = flow.buses["v_pu"] * np.exp(1j * np.radians(flow.buses["angle_deg"]))
    voltage, interface = textbook_flow(net, net.arrays.unit.set_power, 1.01 * phasors)
    np.testing.assert_allclose(phasors, voltage, atol=1e-7)
    assert complex(flow.p_mw, flow.q_mvar) == pytest.approx(interface, rel=1e-5)


def test_two_buses_by_hand():
    flow = pyflex.power_flow(two_buses(z=0.09 + 0j, load=1 + 0j, v_pu=(0.95, 1.05), rating_a=50))
    # V (1 - V) = 0.09 gives V = 0.9, and so a current of 1 / 0.9.
    amperes = 1000 / 0.9 / (10 * math.sqrt(3))
    assert (flow.p_mw, flow.losses_mw) == pytest.approx((1 / 0.9, 1 / 9))
    assert flow.branches.loc["1-2", "i_to_a"] == pytest.approx(amperes)
    assert flow.buses["p_mw"].tolist() == pytest.approx([1 / 0.9, -1])
    broken = flow.violations.set_index("limit")
    assert broken.loc["current", ["name", "unit"]].tolist() == ["1-2", "A"]
    assert broken["excess"].to_dict() == pytest.approx({"current": amperes - 50, "v_min": 0.05})


@pytest.mark.parametrize("tiny", [0.0, 1e-14, 1e-9, 1e-6])
def test_tiny_impedances_keep_their_flows(tiny):
    buses = {"bus": [1, 2, 3, 4], "reference": [1, 0, 0, 0], "p_load_mw": [0, 0, 0, 1.0]}
    lines = {"from_bus": [1, 2, 4], "to_bus": [2, 3, 3], "r_pu": [tiny, 0.09, tiny], "x_pu": 0}
    flows = pyflex.power_flow(pyflex.Network(buses, lines)).branches["p_from_mw"]
    assert flows.tolist() == pytest.approx([1 / 0.9, 1 / 0.9, -1], abs=1e-9 + 10 * tiny)


def test_tiny_parallel_branches_share_by_impedance():
    buses = {"bus": [1, 2], "reference": [1, 0], "p_load_mw": [0, 4.0]}
    lines = {"from_bus": [1, 1], "to_bus": [2, 2], "r_pu": 0, "x_pu": [1e-8, 3e-8]}
    flows = pyflex.power_flow(pyflex.Network(buses, lines)).branches["p_from_mw"]
    assert flows.tolist() == pytest.approx([3, 1], abs=1e-6)


def test_the_interface_can_be_one_reference_bus():
    net = pyflex.read_network("case16ci")
    parts = [pyflex.power_flow(net.with_interface(bus)).p_mw for bus in (1, 2, 3)]
    assert min(parts) > 1
    assert sum(parts) == pytest.approx(pyflex.power_flow(net).p_mw)
    with pytest.raises(pyflex.NetworkError, match="Reference buses: 1, 2, 3"):
        net.with_interface(4)


def test_every_form_of_dispatch():
    net = study("feeder33")
    chosen = pyflex.dispatch(net, 3.0, 2.0)
    row = pyflex.sweep(net, points=[(3.0, 2.0)]).points.iloc[0]
    mapping = {name: (unit.p_mw, unit.q_mvar) for name, unit in chosen.units.iterrows()}
    for dispatch in (chosen, chosen.units, row, mapping):
        flow = pyflex.power_flow(net, dispatch)
        assert (flow.p_mw, flow.q_mvar) == pytest.approx((3.0, 2.0), abs=1e-6)
        assert flow.violations.empty
    assert pyflex.power_flow(net, {"A": (0.7, 0)}).violations["limit"].tolist() == ["p_max"]


@pytest.mark.parametrize(
    ("dispatch", "message"),
    [
        ({"a": (0, 0)}, "Did you mean 'A'"),
        ({"A": 1}, "p_mw, q_mvar"),
        ({"A": (math.nan, 0)}, "finite"),
        (3, "mapping"),
    ],
)
def test_faulty_dispatch(dispatch, message):
    with pytest.raises(pyflex.ArgumentError, match=message):
        pyflex.power_flow(study("feeder33"), dispatch)


def test_collapse_is_an_error():
    with pytest.raises(pyflex.SolverError, match="does not converge"):
        pyflex.power_flow(two_buses(z=0.1 + 0j, load=2.6 + 0j))
