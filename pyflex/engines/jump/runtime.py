"""Finds and starts Julia. Only `start` and `core` start it, or can cause a download."""

from __future__ import annotations

import importlib.util
import os
import shutil
import sys
import threading
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from functools import cache
from pathlib import Path
from typing import Any

from pyflex.errors import EngineError, SolverError, listing

_PACKAGES = ("PythonCall", "JuMP", "Ipopt", "Juniper", "PrecompileTools")
_INSTALL = (
    'Run pip install "pyflex-grid[julia]". The first use of engine="jump" then downloads Julia '
    "and JuMP. engine='native' needs neither."
)
_RESOLVE = (
    "To download and install what is missing, go online and run "
    "python -c \"import juliapkg; juliapkg.resolve(force=True)\". engine='native' needs no Julia."
)


def sources() -> Path:
    """The Julia package, which lies beside pyflex both in a clone and when installed."""
    beside = Path(__file__).resolve().parents[3]
    installed = beside / "pyflex_julia"
    return installed if installed.is_dir() else beside / "julia"


def probe() -> str | None:
    """Why Julia cannot be used here as things stand, and how to get it. None if it can."""
    try:
        _require_packages(_project())
    except EngineError as error:
        return str(error)
    return None


def available_solvers() -> list[str]:
    """The solvers that are installed for engine="jump". Gurobi's licence is not checked."""
    if probe() is not None:
        return []
    return ["ipopt", "juniper", *(["gurobi"] if "Gurobi" in _installed(_project()) else [])]


def start() -> Any:
    """The module PyflexCore. The first call starts Julia, after installing it if need be."""
    # Julia's garbage collector would wait for ever on a thread that has gone back to Python.
    if threading.current_thread() is not threading.main_thread():
        raise EngineError(
            "engine='jump' runs only in the main thread of a process. "
            "Use processes, or engine='native'."
        )
    module = _load()
    if isinstance(module, str):
        raise EngineError(module)
    return module


@contextmanager
def core() -> Iterator[Any]:
    """The module PyflexCore, for calls whose errors must leave as pyflex's own."""
    module = start()
    import juliacall

    try:
        yield module
    except juliacall.JuliaError as error:
        if juliacall.Main.isa(error.exception, module.Refusal):
            raise EngineError(_summary(error)) from None
        raise SolverError(f"The JuMP core failed: {_summary(error)}") from _detached(error)


def gurobi_optimizer() -> Any:
    """Gurobi.jl's optimizer, or None where it is not installed. Call it within `core`."""
    import juliacall

    if juliacall.Base.find_package("Gurobi") is None:
        return None
    try:
        return juliacall.Main.seval("import Gurobi; Gurobi.Optimizer")
    except juliacall.JuliaError as error:
        raise EngineError(
            f"Gurobi.jl did not load: {_summary(error)} solver='juniper' takes the same problems."
        ) from None


@cache
def _load() -> Any:
    """PyflexCore, or why it failed to load. Julia cannot be started twice in one process."""
    if sys.modules.get("juliacall") is None:  # else the caller has chosen a project already
        _require_packages(_project(resolve=True))
    try:
        import juliacall

        # No project lists the package itself, only what it depends on.
        juliacall.Base.push_b(juliacall.Base.LOAD_PATH, str(sources()))
        return juliacall.Main.seval("import PyflexCore; PyflexCore")
    except Exception as error:
        return f"Julia did not start: {_summary(error)} {_RESOLVE}"


def _project(*, resolve: bool = False) -> Path:
    """The Julia project that juliacall will use. With `resolve`, juliapkg may install it first."""
    if importlib.util.find_spec("juliacall") is None:
        raise EngineError(f"engine='jump' needs juliacall, which is not installed. {_INSTALL}")
    executable, project = _option("exe"), _option("project")
    if executable is None and project is None:
        return _managed_project(resolve=resolve)
    if executable is None or project is None or shutil.which(executable) is None:
        raise EngineError(
            "Julia was not found. Set PYTHON_JULIACALL_EXE to a Julia executable and "
            "PYTHON_JULIACALL_PROJECT to its project, or unset both to let pyflex install Julia."
        )
    return Path(project)


def _option(name: str) -> str | None:
    """A setting of juliacall, read as it would. Importing juliacall to ask would start Julia."""
    given = getattr(sys, "_xoptions", {}).get(f"juliacall-{name}")
    return os.environ.get(f"PYTHON_JULIACALL_{name.upper()}") if given is None else str(given)


def _managed_project(*, resolve: bool) -> Path:
    try:
        import juliapkg

        with redirect_stdout(sys.stderr):
            ready = juliapkg.resolve(dry_run=True)
            if resolve and not ready:
                print(
                    'pyflex: setting up Julia for engine="jump". This happens once, takes some '
                    "minutes, and downloads Julia and JuMP unless PYTHON_JULIAPKG_OFFLINE=yes."
                )
                ready = juliapkg.resolve()
        if ready:
            return Path(juliapkg.project())
    except Exception as error:  # juliapkg has no class of its own
        raise EngineError(f"Julia could not be set up: {_summary(error)} {_RESOLVE}") from error
    raise EngineError(f"Julia is not set up yet. {_RESOLVE}")


def _installed(project: Path) -> set[str]:
    """The packages in the project's manifest, whose name may hold a Julia version."""
    folder = project.parent if project.is_file() else project
    try:
        texts = [path.read_text("utf-8") for path in folder.glob("*Manifest*.toml")]
        return {name for text in texts for name in tomllib.loads(text).get("deps", {})}
    except (OSError, ValueError) as error:
        raise EngineError(f"The Julia project {project} cannot be read: {error}") from None


def _require_packages(project: Path) -> None:
    installed = _installed(project)
    if missing := [name for name in _PACKAGES if name not in installed]:
        advice = "Add them with Julia's Pkg.add." if _option("project") else _RESOLVE
        raise EngineError(f"The Julia project {project} lacks {listing(missing)}. {advice}")


def _summary(error: Exception) -> str:
    """An error's message as a sentence, without Julia's stack trace."""
    return str(error).partition("\nStacktrace:")[0].strip().rstrip(".") + "."


def _detached(error: Exception) -> Exception:
    """The error's whole text without its Julia objects, which cannot leave a worker process."""
    return RuntimeError(str(error))
