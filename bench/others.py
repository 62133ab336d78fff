"""The same networks in other programs, set up as their own manuals advise."""

import itertools
import time
import warnings

import numpy as np
import scipy

from tests.oracles import Pandapower


def pgm_seconds(net, points, rounds=5):
    """The best time for one Newton power flow in a power-grid-model batch, on one thread.

    The batch holds the dispatches of `points`, and only the buses' results are asked for.
    """
    from power_grid_model import CalculationMethod, PowerGridModel

    names = [unit.name for unit in net.dispatchable]
    outputs = {
        f"{axis}_specified": 1e6
        * np.ascontiguousarray(points[[f"{name}.{column}" for name in names]])
        for axis, column in (("p", "p_mw"), ("q", "q_mvar"))
    }
    model, times = PowerGridModel(_pgm_tables(net)), []
    for _ in range(rounds):
        began = time.process_time()
        found = model.calculate_power_flow(
            update_data={"sym_gen": outputs},
            calculation_method=CalculationMethod.newton_raphson,
            threading=-1,
            output_component_types={"node": ["u_pu", "u_angle"], "source": ["p"]},
        )
        times.append(time.process_time() - began)
    imported = found["source"]["p"].sum(axis=1) / 1e6
    np.testing.assert_allclose(imported, points["p_mw"], atol=1e-4, rtol=1e-4)
    return min(times) / len(points)


def _pgm_tables(net):
    """Buses that switches join become one node, which spares power-grid-model their links."""
    from power_grid_model import LoadGenType, initialize_array

    (bus, branch, unit, device), ids = net.arrays, itertools.count()
    switch = branch.closed & (branch.impedance == 0)
    joined = scipy.sparse.coo_array(
        (switch[switch], (branch.from_bus[switch], branch.to_bus[switch])), (len(bus.shunt),) * 2
    )
    nodes, node = scipy.sparse.csgraph.connected_components(joined, directed=False)
    kept, ratio = branch.closed & ~switch, device.ratio(branch.ratio, device.position)
    plain = {"status": 1, "type": LoadGenType.const_power}

    def table(component, where, **columns):
        rows = initialize_array("input", component, np.count_nonzero(where))
        rows["id"] = list(itertools.islice(ids, len(rows)))
        for name, values in columns.items():
            rows[name] = np.broadcast_to(values, len(where))[where]
        return component, rows

    # At 1 kV, an impedance in ohms is one in per unit on 1 MVA.
    tables = [
        table("node", np.ones(nodes, dtype=bool), u_rated=1e3),
        table(
            "generic_branch",
            kept,
            from_node=node[branch.from_bus],
            to_node=node[branch.to_bus],
            from_status=1,
            to_status=1,
            r1=branch.impedance.real,
            x1=branch.impedance.imag,
            g1=branch.charging.real,
            b1=branch.charging.imag,
            k=np.abs(ratio),
            theta=np.angle(ratio),
        ),
        table(
            "source",
            bus.reference,
            node=node,
            status=1,
            u_ref=bus.v_set,
            u_ref_angle=bus.angle,
            sk=1e16,
        ),
        table("shunt", bus.shunt != 0, node=node, status=1, g1=bus.shunt.real, b1=bus.shunt.imag),
        table(
            "sym_load",
            bus.injection != 0,
            node=node,
            p_specified=-1e6 * bus.injection.real,
            q_specified=-1e6 * bus.injection.imag,
            **plain,
        ),
        table("sym_gen", unit.bus >= 0, node=node[unit.bus], p_specified=0, q_specified=0, **plain),
    ]
    return dict(tables)


def runopp_seconds(net, directions):
    """The time of pandapower's OPF for all these directions, and the farthest reach in each."""
    import pandapower as pp

    grid, buses = Pandapower(net).grid, net.buses
    grid.bus[["min_vm_pu", "max_vm_pu"]] = buses[["v_min_pu", "v_max_pu"]]
    grid.sgen["controllable"] = True
    grid.sgen[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = [
        u.p_mw + u.q_mvar for u in net.units
    ]
    pp.create_poly_cost(grid, 0, "ext_grid", 0.0)
    pp.runpp(grid)  # compiles
    began, reached = time.perf_counter(), []
    for direction in directions:
        grid.poly_cost[["cp1_eur_per_mw", "cq1_eur_per_mvar"]] = -direction.real, -direction.imag
        try:
            with warnings.catch_warnings(action="ignore"):
                pp.runopp(grid)
            reached.append(-grid.res_cost)
        except pp.OPFNotConverged:
            reached.append(np.nan)
    return time.perf_counter() - began, np.array(reached)
