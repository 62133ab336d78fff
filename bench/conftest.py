"""Collects each benchmark's ratios, prints them beside their targets, and compares two runs.

Ratios are what is compared, since times differ from one machine or hour to the next.
"""

import json
import operator
from pathlib import Path

import pytest

ROWS = {}
_HOLDS = {">=": operator.ge, "<=": operator.le, "<": operator.lt}


def pytest_addoption(parser):
    parser.addoption("--save-ratios", type=Path, metavar="FILE", help="write this run's ratios")
    parser.addoption(
        "--compare-ratios", type=Path, metavar="FILE", help="fail on ratios worse than these"
    )
    parser.addoption(
        "--allowed", type=float, default=0.25, help="the share by which one may be worse"
    )


def regressed(value, before, target, allowed):
    """Only a ratio with a target has a direction. One far inside an upper bound is only noise."""
    if not target or before is None:
        return False
    sign, bound = target.split()
    if sign == ">=":
        return value < before * (1 - allowed)
    return value > max(before * (1 + allowed), 0.5 * float(bound))


@pytest.fixture
def report(benchmark, pytestconfig):
    saved = pytestconfig.getoption("compare_ratios")
    before = json.loads(saved.read_text("utf-8")) if saved else {}

    def add(what, value, target="", detail=""):
        benchmark._mode = benchmark._mode or "report"  # or it warns where a test times itself
        benchmark.extra_info[what] = value = float(value)
        worse = regressed(value, before.get(what), target, pytestconfig.getoption("allowed"))
        missed = target and not _HOLDS[target.split()[0]](value, float(target.split()[1]))
        verdict = f"WORSE than {before[what]:.3g}" if worse else "missed" if missed else ""
        ROWS[what] = value, target, verdict, detail

    return add


def pytest_sessionfinish(session):
    if path := session.config.getoption("save_ratios"):
        path.write_text(json.dumps({what: row[0] for what, row in ROWS.items()}, indent=1), "utf-8")
    if any(verdict.startswith("WORSE") for _, _, verdict, _ in ROWS.values()):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter):
    if ROWS:
        terminalreporter.section("ratios within this run")
        terminalreporter.line(f"{'':<62}{'measured':>9}  target")
        for what, (value, target, verdict, detail) in ROWS.items():
            shown = f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
            terminalreporter.line(f"{what:<62}{shown:>9}  {target:<9}{verdict:<7} {detail}")
