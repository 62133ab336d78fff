import json
from functools import cache

import numpy as np
import openpyxl
import pandas as pd
import pytest

import pyflex
from tests.cases import STORED, ring, study, two_buses
from tests.pandapower_cases import (
    assert_same_flow,
    assert_within_limits,
    converted,
    simbench_grid,
    substation,
)
from tests.store.test_store import awkward_network

FORMULA = '=HYPERLINK("x")'


@cache
def named_like_formulas():
    units = [pyflex.Unit(name, 2, (-1, 1), (-1, 1), p_cost=1) for name in (FORMULA, "-Süd", "007")]
    return pyflex.dispatch(two_buses(*units), 0.5, 0.5)


def test_names_stay_text_in_a_workbook(tmp_path):
    result = named_like_formulas()
    book = openpyxl.load_workbook(result.to_excel(tmp_path / "out.xlsx"))
    assert [(cell.value, cell.data_type) for cell in book["units"]["A"][1:]] == [
        (name, "s") for name in result.units.index
    ]
    assert [cell.value for cell in book["units"]["C"][1:]] == pytest.approx(
        result.units["p_mw"].tolist()
    )
    assert dict(book["summary"].values)["cost"] == pytest.approx(result.cost)


@pytest.mark.filterwarnings("ignore:.*columns are ignored")
def test_names_stay_text_in_csv_and_come_back(tmp_path):
    result = named_like_formulas()
    (path,) = result.to_csv(tmp_path / "out.csv")
    assert pd.read_csv(path, dtype=str)["name"].tolist() == [f"'{FORMULA}", "'-Süd", "007"]
    assert pyflex.read_dispatch(path) == {
        row.Index: (row.p_mw, row.q_mvar) for row in result.units.itertuples()
    }
    with pytest.raises(pyflex.StoreError, match="exists"):
        result.to_csv(path, "buses")


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/*.h5")), ids=lambda p: f"{p.parent.name}-{p.stem}"
)
def test_every_stored_result_exports(tmp_path, path):
    result = pyflex.load(path)
    assert json.loads(json.dumps(result.summary(), allow_nan=False))["kind"] == result.kind
    assert len(pd.read_csv(result.to_csv(tmp_path)[0]))
    assert result.to_xarray().data_vars


def test_a_sweep_in_xarray():
    net = ring().with_profiles(
        [1, 0.8], times=pd.date_range("2026-01-01", periods=2, tz="Europe/Berlin")
    )
    result = pyflex.sweep(
        net, 0.3, configurations={"a/b": {}, "ring": {"close": [(3, 5)]}}, voltages=True
    )
    data, row = result.to_xarray(), result.points.query("feasible").iloc[-3]
    assert data["cost"].dims == ("configuration", "period", "p_mw", "q_mvar")
    at = data.sel(row[["configuration", "period", "p_mw", "q_mvar"]].to_dict())
    assert (at["cost"], at["unit_q_mvar"].sel(unit="B"), at["v_pu"].sel(bus="5")) == tuple(
        row[["cost", "B.q_mvar", "5.v_pu"]]
    )
    assert row["5.v_pu"] == pytest.approx(
        pyflex.power_flow(net, row).buses.loc[5, "v_pu"], abs=1e-7
    )


def test_given_points_in_xarray():
    result = pyflex.sweep(awkward_network(), points=[(0.5, 0), (9, 9)], voltages=True)
    data = result.to_xarray()
    assert data["feasible"].to_numpy().ravel().tolist() == [True, False]
    assert data["bus"].to_numpy().tolist() == ["Grid/1", "7", "'7'", "Öst"]


def test_a_dispatch_goes_back_into_pandapower():
    grid = substation()
    grid.bus["max_vm_pu"] = 1.08
    net = pyflex.from_pandapower(
        grid, flexible_generators=True, flexible_storage=True, flexible_taps=True
    )
    net = net.add(
        pyflex.Unit("new", 4, (-3, 3), (-3, 3), p_cost=9), pyflex.CapacitorBank("bank", 3, 2, 0.2)
    )
    net = net.with_profiles(load=[1.1]).at(0)
    switches = {"switches": ["switch 7", "line 2"], "radial": True, "switch_cost": 1.0}
    for p, q in ((-9, 0), (20, 9)):
        found = pyflex.dispatch(net, p, q, **switches)
        assert_within_limits(assert_same_flow(found, pyflex.to_pandapower(found, grid)))
    moved = pyflex.power_flow(net.switched(open=["line 2"], close=["switch 7"]))
    assert (
        assert_same_flow(moved, pyflex.to_pandapower(moved, grid))
        .switch["closed"]
        .tolist()
        .count(False)
        == 2
    )
    assert grid.sgen["p_mw"].tolist() == [2.0]


def test_what_pandapower_cannot_repeat_is_refused():
    grid = substation()
    with pytest.raises(pyflex.ArgumentError, match="load model"):
        pyflex.to_pandapower(
            pyflex.power_flow(pyflex.from_pandapower(grid).with_load_model(2, 2)), grid
        )
    with pytest.raises(pyflex.ArgumentError, match="lacks"):
        pyflex.to_pandapower(pyflex.power_flow(study("feeder33")), grid)


def confirm_in_pandapower(net, dispatch, grid):
    flow = pyflex.power_flow(net, dispatch)
    assert_within_limits(assert_same_flow(flow, pyflex.to_pandapower(flow, grid)))
    return flow


@pytest.mark.slow
def test_the_area_of_a_simbench_grid():
    grid = simbench_grid()
    net = converted(grid, flexible_generators=True)
    boundary = pyflex.area(net).boundary
    assert len(net.units) > 100
    assert boundary["binding"].str.contains("v_max").any()
    for _, row in boundary.iloc[:: len(boundary) // 5].iterrows():
        flow = confirm_in_pandapower(net, row, grid)
        assert (flow.p_mw, flow.q_mvar) == pytest.approx((row["p_mw"], row["q_mvar"]), abs=1e-4)


def test_a_new_unit_leaves_empty_flags_off():
    grid, flags = substation(), ["controllable", "reactive_capability_curve"]
    grid.sgen[flags] = np.full((1, 2), np.nan, dtype=object)  # as in SimBench
    net = converted(grid).add(pyflex.Unit("new", 3, (0, 1)))
    assert not pyflex.to_pandapower(pyflex.power_flow(net), grid).sgen[flags].any(axis=None)


def test_buses_at_one_spot_share_a_label():
    import matplotlib.pyplot as plt

    flow = pyflex.power_flow(pyflex.from_pandapower(substation()))
    places = {bus: (k * (k > 1), k % 2 * (k > 1)) for k, bus in enumerate(flow.buses.index)}
    figure = flow.plot_network(coordinates=places)
    plt.close(figure)
    assert [text.get_text() for text in figure.axes[0].texts] == ["0, 1", *"234567"]


@pytest.mark.slowest
@pytest.mark.slow
def test_a_day_of_regions_on_a_simbench_grid():
    grid, random = simbench_grid(), np.random.default_rng(0)
    net = converted(grid, flexible_generators=True, profiles="2016-05-15").during(hours=1)
    net = net.add(pyflex.Storage("battery", 40, 1.0, 4.0, efficiency=0.95))
    regions = pyflex.guaranteed_regions(net)
    path = np.array(
        [random.choice(area.boundary[["p_mw", "q_mvar"]].to_numpy()) for area in regions]
    )
    plan = regions.follow(*path.T)
    assert plan.feasible
    for period, (p, q) in enumerate(path):
        flow = confirm_in_pandapower(net.at(period), plan.dispatch(period), grid)
        assert (flow.p_mw, flow.q_mvar) == pytest.approx((p, q), abs=1e-4)
