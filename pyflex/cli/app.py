"""The commands and their options. Every error is one message and a non-zero exit."""

from __future__ import annotations

import sys
import warnings
from pathlib import Path
from typing import Annotated

import typer

import pyflex
from pyflex.cli.jobs import configuration_options, demo_network, network_from_options, run_sweep

app = typer.Typer(
    help="What a distribution network can offer the transmission system.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a different result.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"pyflex {pyflex.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Holds the options that come before a command."""


@app.command()
def demo(
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The folder for the result and its pictures.")
    ] = Path("pyflex-demo"),
    overwrite: Overwrite = False,
) -> None:
    """Map 25,000 operating points of a built-in 33-bus feeder with four units."""
    print("The first run after an install also compiles, for about half a minute.", flush=True)
    run_sweep(
        demo_network(), output / "feeder33.h5", plots=True, step_mva=0.025, overwrite=overwrite
    )


@app.command()
def sweep(
    network: Annotated[str, typer.Argument(help="A MATPOWER file (.m or .mat), or a case name.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="The HDF5 file to write.")],
    units: Annotated[Path | None, typer.Option(help="A CSV file with a row for each unit.")] = None,
    flexible_generators: Annotated[
        bool, typer.Option("--flexible-generators", help="Make the file's generators units.")
    ] = False,
    step: Annotated[
        float, typer.Option("--step", "--step-mva", help="Grid spacing in MVA.")
    ] = 0.05,
    opened: Annotated[
        list[str] | None,
        typer.Option("--open", help="A branch to open, such as 28-10. Repeatable."),
    ] = None,
    closed: Annotated[
        list[str] | None, typer.Option("--close", help="A branch to close. Repeatable.")
    ] = None,
    switches: Annotated[
        list[str] | None,
        typer.Option("--switch", help="A branch to sweep both open and closed. Repeatable."),
    ] = None,
    radial: Annotated[bool, typer.Option("--radial", help="Only radial configurations.")] = False,
    switch_cost: Annotated[float, typer.Option(help="For each switch operation.")] = 0.0,
    v_pu: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="MIN MAX", help="Voltage limits for all buses."),
    ] = None,
    encoding: Annotated[
        str | None, typer.Option(help="The files' code page, if asked for.")
    ] = None,
    decimal: Annotated[
        str | None, typer.Option(help="The units file's decimal mark, if asked for.")
    ] = None,
    engine: Annotated[str, typer.Option(help="auto, native or jump.")] = "auto",
    formulation: Annotated[str, typer.Option(help="acr, distflow, soc or lindistflow.")] = "acr",
    solver: Annotated[str | None, typer.Option(help="ipopt, scip, gurobi or juniper.")] = None,
    time_limit_s: Annotated[
        float | None, typer.Option(help="For each solve of a general solver.")
    ] = None,
    workers: Annotated[int | None, typer.Option(help="Cores to use; all by default.")] = None,
    plots: Annotated[bool, typer.Option(help="Save pictures beside the result.")] = True,
    overwrite: Overwrite = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Show the solver's output.")] = False,
) -> None:
    """Find a network's P-Q area, and the least-cost dispatch at each point of a grid over it."""
    net = network_from_options(
        network, units, encoding, decimal, flexible_generators, opened or [], closed or [], v_pu
    )
    options: dict[str, object] = {
        "engine": engine,
        "workers": workers,
        "overwrite": overwrite,
        "verbose": verbose,
    }
    options |= {"formulation": formulation, "solver": solver, "time_limit_s": time_limit_s}
    options |= configuration_options(net, switches or [], radial, switch_cost)
    run_sweep(net, output, plots=plots, step_mva=step, **options)


@app.command()
def doctor() -> None:
    """List the engines and solvers that work here. Nothing is downloaded."""
    from pyflex.cli.doctor import diagnose

    for line in diagnose():
        print(line, flush=True)


def main() -> None:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda text, *_, **__: print(f"warning: {text}", file=sys.stderr)
            app(prog_name="pyflex")
    except pyflex.PyflexError as error:
        sys.exit(f"error: {error}")
