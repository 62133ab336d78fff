"""Power flows that share no code with pyflex's engines or its check."""

import numpy as np
from scipy.optimize import root


class Pandapower:
    """pandapower's view of a network of plain lines."""

    def __init__(self, net):
        import pandapower as pp

        self._run, self._net, self.grid = pp.runpp, net, pp.create_empty_network()
        buses, lines = net.buses, net.branches.query("closed")
        assert (lines["ratio"] == 1).all()
        assert not lines["b_pu"].any()
        pp.create_buses(self.grid, len(buses), vn_kv=1.0, index=buses.index)
        pp.create_loads(self.grid, buses.index, buses["p_load_mw"], buses["q_load_mvar"])
        for bus in buses.query("reference").itertuples():
            pp.create_ext_grid(self.grid, bus.Index, vm_pu=bus.v_set_pu)
        ends, impedance = lines[["from_bus", "to_bus"]].values.T, lines[["r_pu", "x_pu"]].values.T
        pp.create_lines_from_parameters(self.grid, *ends, 1.0, *impedance, 0.0, 1e9)
        pp.create_sgens(self.grid, [unit.bus for unit in net.units], 0.0)

    def confirm(self, row, *, exchange=True):
        """Assert that a table row's dispatch gives its interface power within every limit."""
        grid, net = self.grid, self._net
        for column in ("p_mw", "q_mvar"):
            grid.sgen[column] = [row[f"{unit.name}.{column}"] for unit in net.units]
            low, high = np.transpose([getattr(unit, column) for unit in net.units])
            assert grid.sgen[column].between(low - 1e-9, high + 1e-9).all()
        self._run(grid, numba=False, init="flat", tolerance_mva=1e-6)
        imported = complex(*grid.res_ext_grid[["p_mw", "q_mvar"]].sum())
        assert not exchange or abs(imported - complex(row["p_mw"], row["q_mvar"])) < 1e-5
        buses, flows = net.buses, grid.res_line
        assert grid.res_bus["vm_pu"].between(buses.v_min_pu - 1e-6, buses.v_max_pu + 1e-6).all()
        rating = net.branches.query("closed")["rating_mva"].replace(0.0, np.inf).to_numpy()
        for end in ("from", "to"):
            assert (np.hypot(flows[f"p_{end}_mw"], flows[f"q_{end}_mvar"]) <= rating + 1e-5).all()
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
