"""The capacity of each bus alone."""

import math

import numpy as np
import pytest

import pyflex
from pyflex import Unit
from pyflex.engines.engine import Engine
from pyflex.studies.hosting.sites import search
from tests.cases import quick_and_slow, ring, sweden
from tests.pandapower_cases import converted
from tests.random_networks import random_network, switchable_network
from tests.real_grids import DAY, grid_of


def with_site(net, bus, power_factor=0.9):
    return net.with_units([Unit("new", bus, (0, math.inf), min_power_factor=power_factor)])


def test_the_reference_sites():
    found = pyflex.site_analysis(sweden(), [40, 205, 377])
    expected = [[1.8309, 3.2621], [0.9967, 1.0793], [0.6114, 0.6445]]
    assert found.capacity_mw[[0, 2]].to_numpy() == pytest.approx(np.array(expected), abs=0.001)
    assert (found.capacity_mw[4] > found.capacity_mw[2]).all()
    assert found.sites["exhaustive"].tolist() == [True, False, False] * 3
    assert found.gain_percent.loc[40, 2] == pytest.approx(100 * (3.2621 / 1.8309 - 1), abs=0.01)


@pytest.mark.parametrize("every", quick_and_slow([265], [53]))
def test_pruning_agrees_with_every_single_exchange(every):
    buses = sweden().buses.index[3::every]
    pruned, whole = (
        pyflex.site_analysis(sweden(), buses, 2, search=s) for s in ("auto", "exhaustive")
    )
    assert whole.sites["solved"].tolist() == [478] * len(buses)
    assert pruned.capacity_mw.to_numpy() == pytest.approx(whole.capacity_mw.to_numpy(), rel=1e-4)


@pytest.mark.parametrize("seed", quick_and_slow([0], (1, 2, 3)))
def test_each_site_is_a_hosting_problem(seed):
    net = switchable_network(seed).with_units([])
    net = net.with_limits(rating_mva=3 * net.buses["p_load_mw"].abs().sum())
    found = pyflex.site_analysis(net, max_switch_changes=(0, 2), min_power_factor=0.95, workers=2)
    assert found == pyflex.site_analysis(
        net, max_switch_changes=[2, 0], min_power_factor=0.95, workers=1
    )
    for bus in net.buses.index[1::2]:
        proven = pyflex.hosting_capacity(with_site(net, bus, 0.95), 2, certify=True, gap=1e-3)
        assert found.capacity_mw.loc[bus, 2] == pytest.approx(proven.total_mw, rel=1e-3)


def real_grid(name):
    if name == "mv":
        return converted(grid_of(name), profiles=DAY).at(76)
    return converted(grid_of(name)).with_limits(v_pu=(0.9, 1.08))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mv", "oberrhein_generation"])
def test_real_grids_agree_with_ipopt_and_do_not_need_it(name, monkeypatch):
    net = real_grid(name)
    buses = net.own_buses[net.buses.loc[net.own_buses, "p_load_mw"] > 0][5::30]
    expected = [
        pyflex.hosting_capacity(with_site(net, bus), 0, solver="ipopt").total_mw for bus in buses
    ]
    monkeypatch.delattr(Engine, "_general")
    found = pyflex.site_analysis(net, buses, 0, workers=2).sites
    assert found["capacity_mw"].tolist() == pytest.approx(expected, rel=1e-5)
    alone = pyflex.site_analysis(net, buses[-1], 0, workers=1).sites
    assert alone.iloc[0].equals(found.iloc[-1])
    switched = pyflex.site_analysis(net, buses[-1], (0, 2)).capacity_mw
    assert switched[0].item() == pytest.approx(expected[-1], rel=1e-5)


@pytest.mark.filterwarnings("ignore::pyflex.PyflexWarning")
@pytest.mark.parametrize("seed", quick_and_slow([0], range(1, 12)))
@pytest.mark.parametrize(("make", "budgets"), [(random_network, 0), (switchable_network, (0, 2))])
def test_sites_within_their_ratings_lose_nothing_to_a_search_for_rivals(
    make, budgets, seed, monkeypatch
):
    net = make(seed)
    net = net.with_limits(rating_mva=(1 + seed % 3) * net.buses["p_load_mw"].abs().sum())
    found = pyflex.site_analysis(net, None, budgets).capacity_mw.to_numpy()
    monkeypatch.setattr(search, "_SHORT_PU", 0.0)
    searched = pyflex.site_analysis(net, None, budgets).capacity_mw.to_numpy()
    assert np.isfinite(found).any()
    assert found == pytest.approx(searched, rel=1e-5, nan_ok=True)


def test_a_bus_behind_a_bare_coupler_is_unlimited():
    buses = {"bus": [1, 2, 3], "reference": [1, 0, 0], "v_max_pu": 1.05}
    lines = {"from_bus": [1, 2], "to_bus": [2, 3], "r_pu": [0, 0.1], "x_pu": 0.0}
    with pytest.warns(pyflex.PyflexWarning, match="Nothing limits generation at bus 2 of"):
        found = pyflex.site_analysis(pyflex.Network(buses, lines), None, 0, 1.0).sites
    assert found["status"].tolist() == ["unlimited", "optimal"]
    assert found["capacity_mw"].tolist() == pytest.approx([math.nan, 0.525], nan_ok=True)


def test_one_configuration_serves_all_periods():
    """The second period has the more load in all, but on the other feeder."""
    net = ring(rating=1.0).with_units([]).with_profiles({2: [1, 0], 3: [1, 0.5], 5: [0, 2.2]})
    assert net.at(1).buses["p_load_mw"].sum() > net.at(0).buses["p_load_mw"].sum()
    found, best = pyflex.site_analysis(net, [3], (0, 2)), []
    for each in pyflex.configurations(net, radial=True).values():
        try:
            nets = [with_site(each.apply(net.at(t)), 3) for t in range(2)]
            best.append([pyflex.hosting_capacity(own, solver="ipopt").total_mw for own in nets])
        except pyflex.InfeasibleError:
            continue
    best = np.array(best)
    assert found.capacity_mw.loc[3].tolist() == pytest.approx(
        [best[0].min(), best.min(axis=1).max()], abs=1e-4
    )
    assert found.sites["period"][0] == best[0].argmin() == 1
    assert best.min(axis=1).max() < best.max(axis=0).min() - 0.01


@pytest.mark.slow
def test_a_feeder_without_ratings_has_an_answer_at_every_bus():
    net = pyflex.read_network("case33bw")
    with pytest.warns(pyflex.PyflexWarning, match="Voltage collapse"):
        sites = pyflex.site_analysis(net, max_switch_changes=0).sites.set_index("bus")
    assert sites["capacity_mw"].notna().all()
    assert sites["capacity_mw"][8] > 30
    for bus, row in sites.iterrows():
        flow = pyflex.power_flow(with_site(net, bus), {"new": (row["capacity_mw"], row["q_mvar"])})
        assert flow.violations.empty


def test_existing_units_stay_at_their_set_points():
    net = ring(rating=1.0).with_units([])
    running = net.add(Unit("site", 3, (-1, 1), (-1, 1), p_set_mw=0.3))
    free, taken = (
        pyflex.site_analysis(each, [3], 0).capacity_mw.loc[3, 0] for each in (net, running)
    )
    assert free - taken == pytest.approx(0.3, abs=0.01)


def test_a_network_that_breaks_its_limits_warns():
    net = ring().with_units([]).with_limits(v_pu={2: (0.999, 1.04)})
    with pytest.warns(pyflex.PyflexWarning, match="bus 7"):
        found = pyflex.site_analysis(net, [3, 7], (0, 2))
    assert found.sites["status"].tolist() == ["optimal", "optimal", "infeasible", "optimal"]
    found.plot().canvas.draw()
    found.plot_gains().canvas.draw()


def test_it_is_stored_like_a_sweep(tmp_path):
    found = pyflex.site_analysis(ring(), store=tmp_path / "sites.h5")
    assert pyflex.load(tmp_path / "sites.h5") == found
    assert pyflex.load(tmp_path / "sites.h5").capacity_mw.equals(found.capacity_mw)
    with pytest.raises(pyflex.StoreError, match="overwrite=True"):
        pyflex.site_analysis(ring(), [3], store=tmp_path / "sites.h5")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"buses": [1]}, "reference bus"),
        ({"buses": [99]}, "no bus 99"),
        ({"buses": []}, "empty"),
        ({"max_switch_changes": [0, 1.5]}, "whole number"),
        ({"min_power_factor": 0}, "above 0"),
        ({"search": "all"}, "exhaustive"),
    ],
)
def test_bad_requests_are_explained(options, message):
    with pytest.raises(pyflex.PyflexError, match=message):
        pyflex.site_analysis(ring(), **options)
