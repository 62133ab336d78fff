"""Power flows that share no code with pyflex's engines or its check."""

import numpy as np
from scipy.optimize import root

from pyflex.engines.contract import Settings
from pyflex.engines.engine import Engine
from pyflex.engines.native.ipopt import IpoptModel
from pyflex.studies.common.cases import Case, target_batch


class Pandapower:
    """pandapower's view of a network of lines, transformers, banks and exponential loads."""

    def __init__(self, net):
        import pandapower as pp

        self._run, self._net, self.grid = pp.runpp, net, pp.create_empty_network()
        grid, buses, lines = self.grid, net.buses, net.branches.query("closed")
        assert not lines["shift_deg"].any()
        pp.create_buses(grid, len(buses), vn_kv=1.0, index=buses.index)
        pp.create_loads(grid, buses.index, buses["p_load_mw"], buses["q_load_mvar"])
        for bus in buses.query("reference").itertuples():
            pp.create_ext_grid(grid, bus.Index, vm_pu=bus.v_set_pu)
        pp.create_sgens(grid, [unit.bus for unit in net.dispatchable], 0.0)
        pp.create_loads(grid, net.generators["bus"], *-net.generators[["p_mw", "q_mvar"]].values.T)
        self._taps = {device.branch: device for device in net.stepped if hasattr(device, "branch")}
        self._banks = [device for device in net.stepped if hasattr(device, "bus")]
        for bank in self._banks:
            pp.create_shunt(grid, bank.bus, -bank.step_mvar, max_step=bank.steps)
        wound = (lines["ratio"] != 1) | lines.index.isin(list(self._taps))
        self._lines, self._transformers = lines[~wound], lines[wound]
        assert not self._transformers["b_pu"].any()
        ends, (r, x, b) = (
            self._lines[c].values.T for c in (["from_bus", "to_bus"], ["r_pu", "x_pu", "b_pu"])
        )
        pp.create_lines_from_parameters(grid, *ends, 1.0, r, x, b * 1e9 / (100 * np.pi), 1e9)
        for t in self._transformers.itertuples():
            size = 100 * np.hypot(t.r_pu, t.x_pu)
            pp.create_transformer_from_parameters(
                grid, t.from_bus, t.to_bus, 1, 1, 1, 100 * t.r_pu, size, 0, 0
            )

    def _solve(self, row):
        grid, net = self.grid, self._net
        for device in net.stepped:
            position = row[f"{device.name}.position"]
            assert position in range(device.positions[0], device.positions[1] + 1)
        steps = {b: tap.step * row[f"{tap.name}.position"] for b, tap in self._taps.items()}
        grid.trafo["vn_hv_kv"] = [
            t.ratio * (1 + steps.get(t.Index, 0)) for t in self._transformers.itertuples()
        ]
        grid.shunt["step"] = [row[f"{bank.name}.position"] for bank in self._banks]
        # pandapower has no exponential loads, so they are updated until their voltages settle.
        loads, voltage = net.buses[["p_load_mw", "q_load_mvar"]].to_numpy(), 1.0
        for _ in range(30):
            shares = np.reshape(voltage, (-1, 1)) ** np.array(net.load_exponents)
            grid.load.loc[: len(loads) - 1, ["p_mw", "q_mvar"]] = loads * shares
            self._run(grid, numba=False, init="flat", tolerance_mva=1e-6, trafo_model="pi")
            voltage, before = grid.res_bus["vm_pu"][net.buses.index].to_numpy(), voltage
            if not any(net.load_exponents) or np.abs(voltage - before).max() < 1e-8:
                return
        raise AssertionError("the loads did not settle")

    def confirm(self, row, *, exchange=True):
        """Assert that a table row's dispatch gives its interface power within every limit."""
        grid, net = self.grid, self._net
        for column in ("p_mw", "q_mvar"):
            grid.sgen[column] = [row[f"{unit.name}.{column}"] for unit in net.dispatchable]
            low, high = np.reshape([getattr(unit, column) for unit in net.dispatchable], (-1, 2)).T
            assert grid.sgen[column].between(low - 1e-9, high + 1e-9).all()
        self._solve(row)
        imported = complex(*grid.res_ext_grid[["p_mw", "q_mvar"]].sum())
        assert not exchange or abs(imported - complex(row["p_mw"], row["q_mvar"])) < 1e-5
        buses, voltage = net.buses, grid.res_bus["vm_pu"][net.buses.index]
        assert voltage.between(buses.v_min_pu - 1e-6, buses.v_max_pu + 1e-6).all()
        for branches, flows, ends in (
            (self._lines, grid.res_line, ("from", "to")),
            (self._transformers, grid.res_trafo, ("hv", "lv")),
        ):
            rating = branches["rating_mva"].replace(0.0, np.inf).to_numpy()
            for end in ends:
                assert (
                    np.hypot(flows[f"p_{end}_mw"], flows[f"q_{end}_mvar"]) <= rating + 1e-5
                ).all()
        return imported


def textbook_flow(net, outputs, start):
    """Bus voltages and interface power from MATPOWER's dense admittance matrix."""
    buses = net.buses
    at = {bus: k for k, bus in enumerate(buses.index)}
    y = np.diag(buses["g_shunt_mw"] + 1j * buses["b_shunt_mvar"])
    taps = {d.branch: 1 + d.position * d.step for d in net.stepped if hasattr(d, "branch")}
    for bank in (device for device in net.stepped if hasattr(device, "bus")):
        y[at[bank.bus], at[bank.bus]] += 1j * bank.position * bank.step_mvar
    for b in net.branches.query("closed").itertuples():
        series, half = 1 / complex(b.r_pu, b.x_pu), complex(b.g_pu, b.b_pu) / 2
        tap = b.ratio * taps.get(b.Index, 1) * np.exp(1j * np.radians(b.shift_deg))
        ends = np.ix_(*[[at[b.from_bus], at[b.to_bus]]] * 2)
        y[ends] += [
            [(series + half) / abs(tap) ** 2, -series / tap.conj()],
            [-series / tap, series + half],
        ]
    power = np.zeros(len(buses), dtype=complex)
    p_load, q_load = buses[["p_load_mw", "q_load_mvar"]].to_numpy().T
    for unit, output in zip(net.units, outputs, strict=True):
        power[at[unit.bus]] += output
    free, size = ~buses["reference"].to_numpy(), np.abs(np.diag(y))
    voltage = np.where(free, start, buses["v_set_pu"].fillna(1.0)).astype(complex)

    def needed(x):
        voltage[free] = np.ascontiguousarray(x).view(complex)
        p_share, q_share = (abs(voltage) ** n for n in net.load_exponents)
        return voltage * (y @ voltage).conj() - power + p_load * p_share + 1j * q_load * q_share

    found = root(
        lambda x: (needed(x) / size)[free].view(float), voltage[free].view(float), tol=1e-14
    )
    return voltage, needed(found.x)[~free].sum()


class DenseFlows:
    """Many dispatches at once by a fixed-point iteration, for lines and constant loads."""

    def __init__(self, net):
        self._net, self._lines = net, net.branches.query("closed")
        assert not (net.stepped)
        assert not (any(net.load_exponents))
        assert not (self._lines["b_pu"].any())
        at = net.buses.index.get_indexer
        self._ends = [at(self._lines[end]) for end in ("from_bus", "to_bus")]
        eye = np.eye(len(net.buses))
        self._incidence = eye[self._ends[0]] - eye[self._ends[1]]
        self._series = 1 / (self._lines["r_pu"] + 1j * self._lines["x_pu"]).to_numpy()
        self._places = eye[at([unit.bus for unit in net.dispatchable])]

    def confirm(self, outputs):
        """Assert every limit for rows of unit outputs, and return their interface powers."""
        buses, fed = self._net.buses, self._net.buses["reference"].to_numpy()
        for unit, own in zip(self._net.dispatchable, outputs.T, strict=True):
            for values, (low, high) in ((own.real, unit.p_mw), (own.imag, unit.q_mvar)):
                assert low - 1e-6 <= values.min()
                assert values.max() <= high + 1e-6
            assert np.abs(own).max() <= (unit.s_mva or np.inf) + 1e-5
        power = outputs @ self._places - (buses["p_load_mw"] + 1j * buses["q_load_mvar"]).to_numpy()
        y = self._incidence.T * self._series @ self._incidence
        z, source = np.linalg.inv(y[~fed][:, ~fed]), buses["v_set_pu"][fed].item()
        voltage = np.full(power.shape, source, dtype=complex)
        for _ in range(60):
            voltage[:, ~fed] = source + (power / voltage).conj()[:, ~fed] @ z
        assert (abs(voltage) >= buses["v_min_pu"].to_numpy() - 2e-6).all()
        assert (abs(voltage) <= buses["v_max_pu"].to_numpy() + 2e-6).all()
        current = abs(voltage @ self._incidence.T * self._series)
        rating = self._lines["rating_mva"].replace(0.0, np.inf).to_numpy()
        assert all((current * abs(voltage[:, end]) <= rating + 1e-5).all() for end in self._ends)
        return (voltage * (voltage @ y).conj() - power)[:, fed].sum(axis=1)


def ipopt_solutions(net, targets):
    """The cheapest dispatch for each P + jQ, from a flat start."""
    model = IpoptModel(Case(net, Engine(Settings())).cost_problem, Settings(), warm=False)
    return model.solve(target_batch(targets))


def ipopt_costs(net, points):
    """For the rows of a table of points. NaN where Ipopt finds no dispatch."""
    found = ipopt_solutions(net, (points["p_mw"] + 1j * points["q_mvar"]).to_numpy())
    return np.where(found.solved, found.objective, np.nan)
