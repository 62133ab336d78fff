"""Draws the README's picture: python examples/overview.py docs/images/overview.png"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import pyflex

units = pyflex.read_units(Path(__file__).with_name("units.csv"))
result = pyflex.sweep(pyflex.read_network("case33bw").add(units), step_mva=0.025)

figure, (left, right) = plt.subplots(1, 2, figsize=(9.0, 4.1), layout="compressed")
result.union_area.plot(ax=left)
result.plot(ax=right)
left.set_title("What the feeder can reach")
right.set_title(f"What it costs, at {result.points['feasible'].sum():,} checked points")
right.get_legend().remove()
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "overview.png", dpi=110)
