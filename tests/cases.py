"""Networks that the tests and benchmarks share."""

import dataclasses
import math
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyflex

ROOT = Path(__file__).resolve().parents[1]
DATA, SHARED = ROOT / "tests" / "data", ROOT.parent / "shared"
STORED = DATA / "stored"
UK_FILE = "networks/Distribution_Network_Semi_Urban_UK.m"
LOSSLESS = 1e-6j
UK_OPEN = {
    "uk_nop_closed": [],
    "uk_nop_open": [(28, 10)],
    "uk_feeder_1": [(1, 5)],
    "uk_feeder_2": [(8, 7)],
}


def shared_file(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which is not part of the project")
    return path


def box_units(buses, size, costs=(375, 350, 325, 300)):
    """Units A, B, C... of ±size, whose Q costs half as much as their P."""
    return [
        pyflex.Unit(chr(65 + k), bus, (-size, size), (-size, size), p_cost=cost, q_cost=cost / 2)
        for k, (bus, cost) in enumerate(zip(buses, costs, strict=True))
    ]


@cache
def study(name):
    """A named study. The suffix `_equal` gives all of its units the same costs."""
    equal = name.endswith("_equal")
    name = name.removesuffix("_equal")
    if name == "feeder141":
        buses = (32, 52, 59, 68, 80, 87, 95, 111, 130, 141)
        costs = [300] * 10 if equal else (300, 300, 310, 325, 325, 340, 350, 350, 375, 400)
        return pyflex.read_network("case141").add(box_units(buses, 0.6, costs))
    if name == "feeder533":
        net = pyflex.read_network("case533mt_hi")
        ends = np.setdiff1d(net.buses.index, net.branches.query("closed")["from_bus"])
        buses = ends[np.linspace(0, len(ends) - 1, 20).astype(int)].tolist()
        return net.add(box_units(buses, 0.3, [300 + 5 * k * (not equal) for k in range(20)]))
    if name.startswith("simbench"):  # a code may follow
        from tests.pandapower_cases import converted, simbench_grid

        net = converted(simbench_grid(*name.split()[1:]), flexible_generators=True)
        prices = [
            {"p_cost": 40 + 7 * k % 50 * (not equal), "q_cost": 4 + k % 5 * (not equal)}
            for k in range(len(net.units))
        ]
        return net.with_units(
            dataclasses.replace(u, **own) for u, own in zip(net.units, prices, strict=True)
        )
    costs = [300] * 4 if equal else (375, 350, 325, 300)
    if name == "feeder33":
        return pyflex.read_network("case33bw").add(box_units((18, 22, 25, 33), 0.5, costs))
    net = pyflex.read_network(shared_file(UK_FILE)).switched(open=UK_OPEN[name])
    return net.add(box_units((24, 17, 12, 36), 1.0, costs))


def reference(name):
    """The rows of a table of reference results, as test parameters."""
    table = pd.read_csv(DATA / "reference" / f"{name}.csv")
    return [pytest.param(row, id=f"{row[1]}-{row[0]}") for row in table.itertuples()]


def two_buses(*units, z=0.02 + 0.04j, load=0j, v_pu=(0.0, math.inf), **branch):
    """The grid at bus 1, and a load and the units at bus 2."""
    buses = {
        "bus": [1, 2],
        "reference": [True, False],
        "base_kv": 10.0,
        "p_load_mw": [0.0, load.real],
        "q_load_mvar": [0.0, load.imag],
    }
    line = {"from_bus": [1], "to_bus": [2], "r_pu": z.real, "x_pu": z.imag} | branch
    return pyflex.Network(buses, line, units=units).with_limits(v_pu=v_pu)


def random_points(area, count, seed=0):
    """Rows of (P, Q) over the area's bounding box and a little beyond."""
    low, high = np.reshape(area.polygon.bounds, (2, 2))
    margin = 0.02 * (high - low)
    return np.random.default_rng(seed).uniform(low - margin, high + margin, (count, 2))


def ring(size=0.4, rating=1.5):
    """Two feeders from bus 1, with the tie 3-5 open. Bus 6 is empty, and bus 7 is a spur."""
    buses = {
        "bus": range(1, 8),
        "reference": [True] + [False] * 6,
        "p_load_mw": [0, 0.2, 0.4, 0.1, 0.3, 0, 0.05],
        "q_load_mvar": [0, 0.1, 0.1, 0.05, 0.1, 0, 0],
    }
    length = np.array([2.0, 3.0, 1.0, 2.0, 2.0, 2.0, 1.0])
    lines = {
        "from_bus": [1, 2, 1, 6, 4, 3, 4],
        "to_bus": [2, 3, 6, 4, 5, 5, 7],
        "r_pu": 0.005 * length,
        "x_pu": 0.006 * length,
        "closed": [True] * 5 + [False, True],
        "rating_mva": rating,
    }
    net = pyflex.Network(buses, lines, units=box_units((3, 5), size, (30, 20)), name="ring")
    return net.with_limits(v_pu=(0.96, 1.04))


def stepped_feeder():
    """The network of the reference extremes."""
    devices = (
        pyflex.TapChanger("oltc", (1, 2), (-10, 10), 0.015),
        pyflex.CapacitorBank("bank", 30, 6, 0.15),
    )
    return study("feeder33").with_load_model(1.1, 3).add(devices)


@cache
def croatian(name):
    """`bjel` with its own generators, or `kpc` with two like those of Bolfek and Capuder."""
    file = {"bjel": "A_BJ_35", "kpc": "A_KPC_35_2_2020"}[name]
    net = pyflex.read_network(shared_file(f"networks/{file}.m"), flexible_generators=True)
    if name == "kpc":
        net = net.add(
            pyflex.Unit(f"g{b}", b, (0, 1), (-0.7, 0.7), p_cost=b, q_cost=5) for b in (20, 30)
        )
    return net.with_load_model(1.1, 3).with_tap_changers((-10, 10), 0.015)


@cache
def stepped533():
    """Nine tap changers, eight banks and six generators, as on the paper's largest network."""
    net = pyflex.read_network("case533mt_hi").with_load_model(1.1, 3)
    lines = [
        (1, 2),
        (1, 3),
        (5, 2),
        (266, 267),
        (83, 84),
        (29, 30),
        (230, 231),
        (240, 241),
        (133, 134),
    ]
    taps = [pyflex.TapChanger(f"t{k}", ends, (-10, 10), 0.015) for k, ends in enumerate(lines)]
    banks = [
        pyflex.CapacitorBank(f"c{b}", b, 6, 0.05) for b in (12, 32, 105, 135, 213, 235, 252, 511)
    ]
    units = [
        pyflex.Unit(f"g{b}", b, (0, 1), (-0.75, 0.75), p_cost=40 + k, q_cost=10)
        for k, b in enumerate((15, 33, 103, 227, 245, 510))
    ]
    return net.add(units, taps, banks)


def daily_shapes(periods):
    """The factors on load and on sunshine through one day."""
    hour = (np.arange(periods) + 0.5) * 24 / periods
    load = 0.6 + 0.25 * np.exp(-(((hour - 9) / 3) ** 2)) + 0.4 * np.exp(-(((hour - 19) / 3) ** 2))
    return load, np.sin((hour - 6) * np.pi / 12).clip(0) ** 1.5


@cache
def day141(periods=24):
    """`case141` with three batteries, four ramped generators and three solar inverters."""
    net = pyflex.read_network("case141").with_limits(v_pu=(0.94, 1.03))
    load, sun = daily_shapes(periods)
    ramp = 0.3 * 24 / periods
    generators = [
        pyflex.Unit(
            f"g{bus}", bus, (0, 1.2), (-0.6, 0.6), p_set_mw=0.6, p_cost=bus, q_cost=10, ramp_mw=ramp
        )
        for bus in (32, 52, 80, 130)
    ]
    solar = [
        pyflex.Unit(f"pv{bus}", bus, (0, 1.5), s_mva=1.5, p_set_mw=1.5, p_cost=40)
        for bus in (59, 95, 141)
    ]
    stores = [
        pyflex.Storage(f"b{bus}", bus, 0.6, 2.4, efficiency=0.95, soc=(0.1, 0.9))
        for bus in (68, 87, 111)
    ]
    shapes = {unit.name: sun for unit in solar}
    return net.add(generators, solar, stores).with_profiles(load, shapes, hours=24 / periods)


@cache
def day33(periods=6):
    """A congested day: the evening needs the units to hold the voltage, and noon a rating."""
    load, sun = daily_shapes(periods)
    net = pyflex.read_network("case33bw").with_limits(v_pu=(0.94, 1.02), rating_mva={(24, 25): 0.7})
    net = net.add(
        pyflex.Unit(
            "gas",
            33,
            (0, 1.2),
            (-0.5, 0.5),
            p_set_mw=0.4,
            p_cost=60,
            q_cost=5,
            ramp_mw=(0.25, 0.35),
        ),
        pyflex.Unit(
            "diesel", 14, (0, 0.8), (-0.4, 0.4), p_set_mw=0.2, p_cost=90, q_cost=5, ramp_mw=0.2
        ),
        pyflex.Unit("pv", 25, (0, 1.0), s_mva=1.0, p_set_mw=1.0, p_cost=20),
        pyflex.Storage("east", 18, 0.4, 3.0, efficiency=0.9, soc=(0.1, 0.9)),
        pyflex.Storage("west", 22, 0.5, 2.0, efficiency=0.95, soc_start=0.3),
    )
    return net.with_profiles(load, {"pv": sun}, hours=24 / periods)


def small_day(*more):
    units = pyflex.Unit("gas", 2, (0, 1), (-0.5, 0.5), p_set_mw=0.5, p_cost=50, ramp_mw=(0.2, 0.3))
    net = two_buses(units, load=1 + 0.3j, v_pu=(0.955, 1.02))
    return net.add(pyflex.Storage("b", 2, 0.4, 1.0, efficiency=0.9), *more).with_profiles(
        [0.6, 1, 0.8]
    )


def generators(buses, s_mva):
    return [pyflex.Unit(f"g{b}", b, (0, s_mva), s_mva=s_mva, min_power_factor=0.9) for b in buses]


@cache
def hosting33():
    """The variant of Sou et al. with 600 A."""
    net = pyflex.read_network("case33bw").with_limits(v_pu=(0.95, 1.05), current_a=346.41)
    return net.add(generators((25, 33), 8))


@cache
def hosting_large(name):
    """As many generators as Sou et al. have, spread evenly, since they give no places."""
    buses, amperes = {
        "case118zh": (range(9, 118, 12), 600),
        "case136ma": (range(15, 136, 19), 300),
    }[name]
    net = pyflex.read_network(name).with_limits(v_pu=(0.95, 1.05), current_a=amperes)
    return net.add(generators(buses, 10))


@cache
def sweden():
    return pyflex.read_network("case533mt_lo").with_limits(ratings="current")


def three_buses():
    """Sou et al., Table V, with 1 p.u. as 1 MVA."""
    buses = {
        "bus": [1, 2, 3],
        "reference": [1, 0, 0],
        "p_load_mw": [0, 2, 0.5],
        "q_load_mvar": [0, 0.5, -0.2],
    }
    lines = {
        "from_bus": [1, 2],
        "to_bus": [2, 3],
        "r_pu": 0.01,
        "x_pu": [0.0075, 0.01],
        "rating_mva": 5,
    }
    net = pyflex.Network(
        buses, lines, units=[pyflex.Unit("dg", 2, (0, 10), s_mva=10, min_power_factor=0.9)]
    )
    return net.with_limits(v_pu=(0.95, 1.05), ratings="current")


def quick_and_slow(quick, slow):
    """Test parameters, of which the `slow` ones run only with `make test-slow`."""
    return [*quick, *(pytest.param(each, marks=pytest.mark.slow) for each in slow)]
