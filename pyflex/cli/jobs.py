"""What the commands do."""

from __future__ import annotations

import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyflex
from pyflex import Network, Unit
from pyflex.errors import ArgumentError
from pyflex.network.values import BranchName


def demo_network() -> Network:
    """Baran and Wu's feeder with a unit at each of its four ends, priced as in Churkin et al."""
    offers = {"A": (18, 375.0), "B": (22, 350.0), "C": (25, 325.0), "D": (33, 300.0)}
    return pyflex.read_network("case33bw").add(
        Unit(name, bus, (-0.5, 0.5), (-0.5, 0.5), p_cost=price, q_cost=price / 2.0)
        for name, (bus, price) in offers.items()
    )


def network_from_options(
    source: str,
    units: Path | None,
    encoding: str | None,
    decimal: Any,
    flexible_generators: bool,
    opened: Sequence[str],
    closed: Sequence[str],
    v_pu: tuple[float, float] | None,
) -> Network:
    net = pyflex.read_network(source, flexible_generators=flexible_generators, encoding=encoding)
    for note in net.notes:
        print(f"note: {note}", file=sys.stderr)
    if units is not None:
        added = pyflex.read_units(units, encoding=encoding, decimal=decimal)
        try:
            net = net.add(added)
        except pyflex.NetworkError as error:
            raise pyflex.ReadError(f"{units}: {error}") from None
    if not net.dispatchable:
        raise ArgumentError(f"{net.name} has no flexible units. Give some with --units FILE.")
    net = net.switched([_branch(net, b) for b in opened], [_branch(net, b) for b in closed])
    return net.with_limits(v_pu=v_pu)


def configuration_options(
    net: Network, switches: Sequence[str], radial: bool, switch_cost: float
) -> dict[str, object]:
    if not switches:
        if radial or switch_cost:
            raise ArgumentError("--radial and --switch-cost need branches named with --switch.")
        return {}
    found = pyflex.configurations(net, [_branch(net, text) for text in switches], radial)
    if len(found) == 1:
        print(
            f"note: these switches allow one configuration only, {next(iter(found))!r}.",
            file=sys.stderr,
        )
    return {"configurations": found, "switch_cost": switch_cost}


def _branch(net: Network, text: str) -> BranchName:
    """A label, or two buses in either order."""
    ends = text.split("-")
    return text if text in net.branches.index or len(ends) != 2 else (ends[0], ends[1])


def run_sweep(net: Network, output: Path, *, plots: bool, **options: Any) -> None:
    try:
        result = pyflex.sweep(net, store=output, **options)
    except pyflex.StoreError as error:
        if error.result is None:
            raise
        spare = error.result.save(Path(tempfile.mkdtemp(prefix="pyflex-")) / output.name)
        raise pyflex.StoreError(f"{error} The new result is kept in {spare}.") from None
    area, points = result.union_area, result.points
    lines = {
        "Network": f"{net.name}, {len(net.buses)} buses, {len(net.dispatchable)} units",
        "Area": f"{area.area_mva2:.5g} MVA^2" + " in some configuration" * (len(result.areas) > 1),
        "P": "{:.5g} to {:.5g} MW".format(*area.p_range_mw),
        "Q": "{:.5g} to {:.5g} MVAr".format(*area.q_range_mvar),
        **_configuration_lines(result),
        "Points": ", ".join(
            f"{n:,} {status}" for status, n in points["status"].value_counts().items()
        ),
        "Time": f"{result.seconds:.2f} s, {result.fallback_share:.2%} on a general solver",
        "Result": str(output),
    }
    for label, text in lines.items():
        print(f"{label:<9}{text}", flush=True)
    if plots:
        for path in _save_pictures(result, output):
            print(f"{'Picture':<9}{path}")


def _configuration_lines(result: pyflex.Sweep) -> dict[str, str]:
    if len(result.areas) == 1:
        return {}
    size = f"{result.secure_area.area_mva2:.5g} MVA^2"
    return {"Secure": f"{size} in all of {len(result.areas):,} configurations"}


def _save_pictures(result: pyflex.Sweep, output: Path) -> list[Path]:
    import matplotlib

    matplotlib.use("agg")
    from pyflex.plots.maps import MOST_UNITS

    def path(suffix: str) -> Path:
        paths.append(output.with_name(f"{output.stem}-{suffix}.png"))
        return paths[-1]

    paths: list[Path] = []
    if len(result.areas) > 1:
        result.plot_areas(path("area"))
        result.plot_cheapest(path("cheapest"))
        return paths
    result.union_area.plot(path("area"))
    result.plot(path("cost"))
    names = [unit.name for unit in result.network.dispatchable]
    for page, first in enumerate(range(0, len(names), MOST_UNITS)):
        suffix = f"units-{page + 1}" if page else "units"
        result.plot_units(path(suffix), units=names[first : first + MOST_UNITS])
    return paths
