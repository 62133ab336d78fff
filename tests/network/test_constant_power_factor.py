"""Units whose Q is a constant multiple of their P."""

import dataclasses
import math

import numpy as np
import pytest
import shapely

import pyflex
from pyflex import Unit
from tests.cases import LOSSLESS, quick_and_slow, ring, two_buses
from tests.random_networks import crowded_network, random_network
from tests.studies.test_binding_limits import assert_gains_are_slopes, fine

LOAD = Unit("load", 2, (-2, 0), q_per_p=0.5, p_set_mw=-1, p_cost=10, q_cost=4)


def assert_on_lines(net, p, q):
    """The last axis of the outputs runs over the units."""
    tied = [unit.q_per_p is not None for unit in net.units]
    ratios = [unit.q_per_p for unit in net.units if unit.q_per_p is not None]
    p, q = (np.asarray(output)[..., : len(tied)][..., tied] for output in (p, q))
    assert p.size
    np.testing.assert_allclose(q, p * ratios, atol=1e-6 * max(1, np.abs(p).max()))


def assert_table_on_lines(net, table):
    assert_on_lines(
        net, *(table[[f"{u.name}.{part}" for u in net.units]] for part in ("p_mw", "q_mvar"))
    )


def tied(net, seed):
    """About half of the units get a constant power factor, at which they can still idle."""
    rng = np.random.default_rng(seed)

    def changed(unit):
        ratio, q_mvar = rng.uniform(-1, 1), unit.q_mvar if any(unit.q_mvar) else None
        return dataclasses.replace(unit, q_per_p=ratio, q_mvar=q_mvar, min_power_factor=None)

    units = [changed(unit) if k % 2 == 0 else unit for k, unit in enumerate(net.units)]
    return net.with_units(units)


@pytest.mark.parametrize(
    ("limits", "ends"),
    [
        ({"q_per_p": 0.5}, [(-2, -1), (1, 0.5)]),
        ({"q_per_p": -0.5, "q_mvar": (-0.25, 0.5)}, [(-1, 0.5), (0.5, -0.25)]),
        ({"q_per_p": 0.75, "s_mva": 1, "min_power_factor": 0.8}, [(-0.8, -0.6), (0.8, 0.6)]),
        ({"q_per_p": 0, "s_mva": 1.5}, [(-1.5, 0), (1, 0)]),
    ],
)
def test_the_area_on_a_lossless_line_is_the_segment(limits, ends):
    area = pyflex.area(two_buses(Unit("u", 2, (-2, 1), **limits), z=LOSSLESS))
    segment = shapely.LineString(-np.array(ends))
    found = shapely.MultiPoint(area.boundary[["p_mw", "q_mvar"]].to_numpy()).convex_hull
    assert shapely.hausdorff_distance(found, segment) < 1e-4
    assert area.area_mva2 < 1e-4


@pytest.mark.parametrize("count", [1, 15])
def test_two_power_factors_span_a_parallelogram(count):
    """Thirty units take the tracker's step for many units."""
    units = [
        Unit(f"{name}{k}", 2, np.array(p_mw) / count, q_per_p=ratio, p_cost=cost)
        for name, p_mw, ratio, cost in (("load", (-2, 0), 0.5, 10), ("pv", (-1, 2), -0.25, 30))
        for k in range(count)
    ]
    net = two_buses(*units, z=LOSSLESS)
    assert pyflex.area(net).area_mva2 == pytest.approx(2 * 3 * 0.75, rel=1e-3)
    # Only a load of 1.5 MW with an output of 1 MW gives this exchange.
    assert pyflex.dispatch(net, 0.5, 1.0).cost == pytest.approx(45, rel=1e-4)


def test_requests_on_and_off_the_line():
    net = two_buses(LOAD, z=0j)
    assert pyflex.power_flow(net).q_mvar == pytest.approx(0.5)
    assert pyflex.dispatch(net, 1.5, 0.75).cost == pytest.approx(10 * 0.5 + 4 * 0.25)
    off = pyflex.dispatch(net, 1.0, 0.0)
    assert (off.status, off.p_mw, off.q_mvar) == ("infeasible", *map(pytest.approx, (0.8, 0.4)))


def test_the_check_names_an_output_off_the_line():
    net = two_buses(LOAD)
    assert pyflex.power_flow(net, {"load": (-2, -1)}).violations.empty
    for q in (-0.9, -1.1):
        (row,) = pyflex.power_flow(net, {"load": (-2, q)}).violations.itertuples()
        assert (row.limit, row.excess) == ("q_per_p", pytest.approx(0.1 / math.hypot(1, 0.5)))


def test_a_profile_moves_the_set_point_along_the_line():
    net = two_buses(LOAD).with_profiles(units={"load": [1.5, 0.0]})
    assert [net.at(k).units[0].q_set_mvar for k in (0, 1)] == [-0.75, 0.0]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"q_per_p": math.inf}, "q_per_p must be"),
        ({"q_per_p": 0.5, "q_mvar": (-1, 0)}, "no output meets .* and q_per_p"),
        ({"q_per_p": 0.5, "s_mva": 1.1}, "no output meets"),
        ({"q_per_p": 0, "q_mvar": (0.5, 1)}, "no output meets"),
        ({"q_per_p": -0.75, "min_power_factor": 0.9}, "power factor of 0.8, below"),
    ],
)
def test_limits_that_exclude_the_line(given, message):
    with pytest.raises(pyflex.NetworkError, match=message):
        Unit("u", 2, (1, 2), **given)


@pytest.mark.slowest
@pytest.mark.parametrize("make", quick_and_slow([random_network], [crowded_network]))
@pytest.mark.parametrize("seed", quick_and_slow([1], range(2, 10)))
def test_the_tracker_agrees_with_ipopt(make, seed):
    net = tied(make(seed), seed)
    edge = pyflex.area(net, tolerance=0.01).boundary[["p_mw", "q_mvar"]].to_numpy()
    inward = 0.1 if len(net.units) > 1 else 0.0  # one unit reaches only a curve
    points = (edge + inward * (edge.mean(axis=0) - edge))[:: len(edge) // 4 + 1]
    ours, theirs = (
        pyflex.sweep(net, points=points, tolerance=0.05, engine=engine, workers=1).points
        for engine in ("auto", "native")
    )
    solved = theirs["feasible"]
    assert ours["feasible"][solved].all()
    assert (ours["cost"] <= theirs["cost"] * (1 + 1e-3) + 1e-6)[solved].all()
    assert_table_on_lines(net, ours[ours["feasible"]])


def ring_with_lines():
    net = ring()
    return net.with_units(
        [
            net.units[0],
            Unit("B", 5, (-0.5, 0.1), q_per_p=0.4, p_set_mw=-0.1, p_cost=20, ramp_mw=0.3),
            Unit("C", 7, (0, 1), (-0.1, 0), q_per_p=-0.5, p_cost=5),
            Unit("D", 2, (0, 1), s_mva=0.2, q_per_p=0.75, p_cost=8),
        ]
    )


@pytest.mark.parametrize("name", ["B", "C", "D"])
def test_the_gain_of_the_limit_that_ends_a_line(name):
    """A square of side 0.8 that is moved along (1, r) sweeps 0.8 (1 + |r|) for each MW."""
    square, *others = (dataclasses.replace(unit, bus=2) for unit in ring_with_lines().units)
    net = two_buses(square, *(unit for unit in others if unit.name == name), z=LOSSLESS)
    limits = pyflex.binding_limits(net).limits.query("name == @name")
    expected = {
        "B": {"p_min": 1.12, "p_max": 1.12},
        "C": {"p_min": 1.2, "q_min": 1.2 / 0.5},
        "D": {"p_min": 1.4, "s_max": 1.4 / 1.25},
    }[name]
    gains = limits.set_index("limit")["gain_mva2"]
    assert gains[list(expected)].to_dict() == pytest.approx(expected, rel=2e-3)
    # Q is at most 0, which holds P to at least 0 as well.
    assert set(limits["together_with"]) == ({"", "unit C q_max"} if name == "C" else {""})


@pytest.mark.slow
def test_gains_are_slopes():
    assert_gains_are_slopes(ring_with_lines(), fine)


@pytest.mark.parametrize(
    "engine", ["auto", "native", pytest.param("jump", marks=pytest.mark.julia)]
)
def test_one_dispatch_for_several_contingencies(engine):
    net, faults = ring_with_lines(), {"long": {"open": [(1, 2)], "close": [(3, 5)]}}
    found = pyflex.dispatch(net, 0.8, 0.3, withstand=faults, engine=engine)
    assert found.feasible
    assert_on_lines(net, found.units["p_mw"], found.units["q_mvar"])


def test_studies_over_time():
    net = ring_with_lines().with_profiles([1.0, 0.7]).add(pyflex.Storage("s", 3, 0.1, 0.2))
    regions = pyflex.guaranteed_regions(net, 4)
    middles = np.array([area.polygon.centroid.coords[0] for area in regions])
    for plan in (regions.follow(*middles.T), pyflex.schedule(net, [0.7, 0.9], objective="cost")):
        assert plan.feasible
        assert_on_lines(net, plan.p_mw, plan.q_mvar)


@pytest.mark.parametrize("ratio", [-0.3, 0.3])
def test_hosting_ends_where_the_line_meets_a_limit(ratio):
    net = ring(rating=0).with_units([Unit("pv", 3, (0, 20), q_per_p=ratio)])
    most = pyflex.hosting_capacity(net, 0).total_mw
    for p, broken in ((0.999 * most, []), (1.001 * most, ["v_max"])):
        assert pyflex.power_flow(net, {"pv": (p, ratio * p)}).violations["limit"].tolist() == broken


def test_tables_and_stored_results(tmp_path):
    (tmp_path / "units.csv").write_text(
        "name,bus,p_min_mw,p_max_mw,q_per_p,p_set_mw,p_cost,q_cost\n"
        "load,2,-2,0,0.5,-1,10,4\nplain,2,0,1,,,,\n"
    )
    units = pyflex.read_units(tmp_path / "units.csv")
    assert units == [LOAD, Unit("plain", 2, (0, 1))]
    result = pyflex.dispatch(two_buses(*units), 1.0, 0.6)
    assert pyflex.load(result.save(tmp_path / "out.h5")).network.units == tuple(units)
