"""The study of Churkin et al., section III, and the N-1 and marginal analyses beyond it.

    python examples/reconfiguration.py [Distribution_Network_Semi_Urban_UK.m] [-o FOLDER]

Without the UK file, it runs on the built-in 33-bus feeder.
"""

import argparse
from pathlib import Path

import pyflex
from pyflex import Configuration

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("uk_file", nargs="?", help="the ATTEST project's semi-urban UK network")
parser.add_argument("-o", "--output", type=Path, default=Path("reconfiguration"))
parser.add_argument("--step", type=float, default=0.05, help="grid spacing in MVA")
options = parser.parse_args()

if options.uk_file:
    net = pyflex.read_network(options.uk_file).switched(open=[(28, 10)])
    tie, first, second = (28, 10), (8, 7), (1, 5)
    buses, size = (24, 17, 12, 36), 1.0
else:
    net = pyflex.read_network("case33bw")
    tie, first, second = (25, 29), (6, 26), (3, 23)
    buses, size = (18, 22, 25, 33), 0.5
net = net.add(
    pyflex.Unit(name, bus, (-size, size), (-size, size), p_cost=price, q_cost=price / 2)
    for name, bus, price in zip("ABCD", buses, (375, 350, 325, 300), strict=True)
)

# pyflex.configurations(net, switches=[tie, first, second]) finds the same four.
configurations = {
    "NOP open": Configuration(),
    "NOP closed": Configuration(close=[tie]),
    "Feeder 1 only": Configuration(open=[second], close=[tie]),
    "Feeder 2 only": Configuration(open=[first], close=[tie]),
}
out = options.output
result = pyflex.sweep(net, options.step, configurations=configurations, switch_cost=5)
result.save(out / "sweep.h5", overwrite=True)
print(result)
for name, area in result.areas.items():
    print(f"  {name:<14}{area.area_mva2:7.3f} MVA^2")

pyflex.power_flow(net).plot_network(out / "1-network.png", switches=[tie, first, second])
result.plot_areas(out / "2-areas.png")
result.plot_units(out / "3-units-nop-open.png", configuration="NOP open")
result.plot_units(out / "4-units-nop-closed.png", configuration="NOP closed")
result.plot_surfaces(out / "5-costs.png", configurations=["NOP open", "NOP closed"])
result.plot_saving("NOP open", "NOP closed", out / "saving.png")
result.plot_cheapest(out / "cheapest.png")
result.plot_prices(out / "prices.png", configuration="NOP open")

limits = pyflex.binding_limits(result.secure_area)
limits.plot(out / "binding.png")
shown = ["element", "name", "limit", "gain_mva2", "unit", "binds_in"]
print(f"\nWhat easing each limit adds to the secure area:\n{limits.limits[shown].head(6)}")

secure = pyflex.security(net)
secure.plot(out / "security.png")
print(f"\n{secure}\n{secure.ranking[['switching', 'lost_mva2', 'alone_mva2']].head()}")
print(f"\nThe figures are in {out}.")
