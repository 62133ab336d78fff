"""A derived network shares what has not changed, and is what building it anew would give."""

import inspect
import math

import numpy as np
import pytest

import pyflex
from pyflex import CapacitorBank, Configuration, Network, NetworkError, Storage, TapChanger, Unit

PARTS = tuple(inspect.signature(Network).parameters)


def feeder():
    net = pyflex.read_network("case33bw").with_limits(current_a=300)
    net = net._replace(generators={"bus": [5, 9], "p_mw": [0.1, 0.2]})
    return net.add(
        Unit("pv", 18, (0, 1), p_set_mw=0.5),
        Storage("battery", 30, 1.0, 0.5),
        TapChanger("tap", (1, 2), (-2, 2), 0.01),
        CapacitorBank("bank", 12, 3, 0.1),
    )


def anew(net, **changes):
    return Network(**{part: getattr(net, f"_{part}") for part in PARTS} | changes)


def assert_same(one, other):
    assert one == other
    assert one.dispatchable == other.dispatchable
    for mine, theirs in zip(one.arrays, other.arrays, strict=True):
        for a, b in zip(mine, theirs, strict=True):
            np.testing.assert_array_equal(a, b, strict=True)
            assert not a.flags.writeable


@pytest.mark.parametrize(
    "derive",
    [
        lambda net: net.add(Unit("wind", 25, (0, 2))),
        lambda net: net.with_units([]),
        lambda net: net.with_hours(0.25),
        lambda net: net.with_interface(1),
        lambda net: net.with_positions({"tap": 1, "bank": 2}),
        lambda net: net.with_load_model(1, 2),
        lambda net: net.with_limits(v_pu=(0.8, 1.2), rating_mva=4),
        lambda net: net.switched(open=["7-8"], close=["21-8"]),
        lambda net: net.with_profiles([1, 2], {"pv": [1, 0.5]}, generators={"gen1": [1, 3]}).at(1),
        lambda net: Configuration(["7-8"], ["21-8"], failed=["pv"]).apply(net),
        lambda net: net._replace(buses=net.buses.assign(base_kv=20)),
        lambda net: net._replace(buses=net.buses.iloc[::-1]),
        lambda net: net._replace(branches=net.branches.iloc[::-1]),
    ],
)
def test_it_equals_one_built_anew_and_leaves_its_source_alone(derive):
    net = feeder()
    derived = derive(net)
    assert derived != net
    assert_same(derived, anew(derived))
    assert_same(net, feeder())


@pytest.mark.parametrize(
    ("part", "column", "value"),
    [
        ("buses", "p_load_mw", math.nan),
        ("buses", "p_load_mw", "much"),
        ("buses", "v_min_pu", 2.0),
        ("buses", "base_kv", 0.0),
        ("buses", "reference", False),
        ("branches", "closed", False),
        ("branches", "closed", 2),
        ("branches", "to_bus", 99),
        ("branches", "ratio", 0.0),
        ("generators", "bus", 99),
        ("generators", "p_mw", math.inf),
    ],
)
def test_a_bad_change_gets_the_error_of_one_built_anew(part, column, value):
    net = feeder()
    change = {part: getattr(net, part).assign(**{column: value})}
    with pytest.raises(NetworkError) as expected:
        anew(net, **change)
    with pytest.raises(NetworkError) as found:
        net._replace(**change)
    assert str(found.value) == str(expected.value)


def test_what_has_not_changed_is_shared():
    net = feeder().with_profiles([1, 2])
    assert net.at(1).arrays.branch is net.arrays.branch
    assert net.add(Unit("wind", 25, (0, 2))).arrays.bus is net.arrays.bus
    assert net.switched(close=["21-8"]).arrays.unit is net.arrays.unit
