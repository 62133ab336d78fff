"""Collects each benchmark's ratio, and prints them as one table beside their targets."""

import pytest

ROWS = []


@pytest.fixture
def report(benchmark):
    def add(what, value, target="", detail=""):
        benchmark.extra_info[what] = value
        ROWS.append((what, f"{value:,.0f}" if value >= 100 else f"{value:.3g}", target, detail))

    return add


def pytest_terminal_summary(terminalreporter):
    if ROWS:
        terminalreporter.section("ratios within this run")
        for what, value, target, detail in [("", "measured", "target", ""), *ROWS]:
            terminalreporter.line(f"{what:<52}{value:>9}  {target:<9}{detail}")
