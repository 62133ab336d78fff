import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyflex
from pyflex import Network, NetworkError, Unit
from tests.cases import study, two_buses

BUSES = {"bus": [1, 2, 3], "reference": [1, 0, 0], "base_kv": [10, 10, 0]}
LINES = {"from_bus": [1, 2], "to_bus": [2, 3], "r_pu": 0.01, "x_pu": 0.01}


@pytest.mark.parametrize(
    ("buses", "lines", "message"),
    [
        ({"bus": [1, 2, 2]}, {}, "Bus 2 is defined more than once"),
        ({"p_load_mw": [0, math.nan, 0]}, {}, "Bus 2: p_load_mw is NaN"),
        ({"p_load_mw": [0, "much", 0]}, {}, "Bus 2: p_load_mw must be a number, not 'much'"),
        ({"q_load_mvar": [0, 0, math.inf]}, {}, "Bus 3: q_load_mvar must be finite"),
        ({"v_min_pu": [0.9, 1.1, 0.9], "v_max_pu": 1.0}, {}, "Bus 2: reversed voltage limits"),
        ({"reference": 0}, {}, "no reference bus"),
        ({"p_lod_mw": 0}, {}, "Did you mean 'p_load_mw'"),
        ({}, {"to_bus": [2, 9]}, "Branch 2-9: unknown bus 9"),
        ({}, {"to_bus": [2, 2]}, "Branch 2-2: both ends"),
        ({}, {"closed": [True, False]}, "Bus 3 is cut off.*2-3"),
        ({}, {"x_pu": [0.1, math.nan]}, "Branch 2-3: x_pu is NaN"),
        ({}, {"ratio": [0, 1]}, "Branch 1-2: ratio"),
        ({}, {"rating_mva": [1, -1]}, "Branch 2-3: rating_mva is negative"),
        ({}, {"rating_a": 100}, "Branch 2-3: .*base voltage of bus 3"),
        ({}, {"label": ["a", "a"]}, "Branch a is defined more than once"),
        ({"reference": [1, 0, 1]}, {"r_pu": 0, "x_pu": 0}, "2-3 closes a loop without"),
    ],
)
def test_faulty_tables_are_named(buses, lines, message):
    with pytest.raises(NetworkError, match=message):
        Network(BUSES | buses, LINES | lines)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"p_mw": (1, -1)}, "p_mw has reversed limits"),
        ({"p_mw": 1}, "p_mw must be a pair"),
        ({"q_mvar": (0, math.nan)}, "q_mvar is NaN"),
        ({"p_cost": "cheap"}, "p_cost must be a number"),
        ({"p_cost": -1}, "would pay"),
        ({"s_mva": -1}, "s_mva must not be negative"),
        ({"min_power_factor": 90}, "between 0 and 1"),
        ({"p_mw": (2, 3), "s_mva": 1}, "no output meets"),
        ({"q_mvar": (0.9, 1), "min_power_factor": 0.9}, "no output meets"),
        ({"bus": 1.5}, "bus must be a whole number"),
        ({"bus": 99}, "There is no bus 99"),
        ({"name": "A"}, "duplicate name"),
    ],
)
def test_faulty_units_are_named(changes, message):
    arguments = {"name": "wind", "bus": 2, "p_mw": (0, 1)} | changes
    with pytest.raises(NetworkError, match=f"Unit '{arguments['name']}'.*{message}"):
        study("feeder33").add(Unit(**arguments))


ANYTHING = st.none() | st.floats() | st.text(max_size=2) | st.tuples(st.floats(), st.floats())


@given(st.dictionaries(st.sampled_from(sorted(Unit.__annotations__)), ANYTHING, max_size=3))
def test_any_unit_is_valid_or_refused(changes):
    try:
        unit = Unit(**{"name": "u", "bus": 2, "p_mw": (0, 1)} | changes)
    except NetworkError:
        return
    assert unit.p_mw[0] <= unit.p_mw[1]
    assert unit.p_ranges()


def test_a_network_never_changes():
    net = pyflex.read_network("case33bw")
    buses = net.buses
    buses.loc[2, "p_load_mw"] = 99.0
    changed = net.add(Unit("A", 18, (0, 1))).switched(open=[(8, 7)], close=["21-8"])
    assert net == pyflex.read_network("case33bw") != changed
    assert changed.branches["closed"][["7-8", "21-8"]].tolist() == [False, True]
    assert pickle.loads(pickle.dumps(changed)) == changed
    with pytest.raises(ValueError, match="read-only"):
        net.arrays.bus.injection[0] = 1.0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"open": [(7, 8)]}, "Buses 8, 9, .* are cut off"),
        ({"open": [(7, 9)]}, "No branch joins buses 7 and 9"),
        ({"open": (7, 8)}, r"such as \[\(7, 8\)"),
        ({"open": [(21, 8)], "close": [(8, 21)]}, "both to open and to close"),
    ],
)
def test_faulty_switching(arguments, message):
    with pytest.raises(NetworkError, match=message):
        pyflex.read_network("case33bw").switched(**arguments)


def test_parallel_branches_need_a_label():
    net = Network(BUSES, LINES | {"from_bus": [1, 2, 3], "to_bus": [2, 3, 2]})
    with pytest.raises(NetworkError, match="2-3#1, 3-2#2"):
        net.switched(open=[(2, 3)])
    assert net.switched(open=["3-2#2"]).branches["closed"].tolist() == [True, True, False]


def test_buses_answer_to_their_names():
    net = Network(BUSES | {"name": ["Grid", "Östra", "Mill"]}, LINES)
    assert net.add(Unit("u", "Östra", (0, 1))).units[0].bus == 2
    assert net.find_branch(("Mill", "Östra")) == "2-3"
    with pytest.raises(NetworkError, match="Did you mean 'Mill'"):
        net.find_bus("Mil")


def test_limits_replace_the_old_ones():
    net = two_buses(rating_mva=5.0).with_limits(v_pu={2: (0.9, 1.1)}, current_a=100)
    assert net.buses["v_min_pu"].tolist() == [0.0, 0.9]
    assert net.arrays.branch.s_max[0] == math.inf
    np.testing.assert_allclose(net.arrays.branch.i_max, math.sqrt(3) * 10 * 0.1)
    as_current = two_buses(rating_mva=5.0).with_limits(ratings="current").arrays.branch
    assert (as_current.s_max[0], as_current.i_max[0, 0]) == (math.inf, 5.0)
    with pytest.raises(NetworkError, match="v_pu has reversed"):
        net.with_limits(v_pu=(1.1, 0.9))
