import io
import sys
import threading

import pytest

from pyflex import catalogue
from pyflex.system import elapsed


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self.written = threading.Event()

    def isatty(self):
        return True

    def write(self, text):
        self.written.set()
        return super().write(text)


@pytest.fixture
def watch(monkeypatch):
    """Runs a study that waits for the terminal to show something, and returns what it showed."""
    monkeypatch.setattr(elapsed, "_QUIET_S", 0.0)
    monkeypatch.setattr(elapsed, "_TICK_S", 0.001)
    monkeypatch.setattr(catalogue, "STUDIES", {})

    def run(patience_s, **options):
        monkeypatch.setattr(sys, "stderr", terminal := Terminal())

        @catalogue.study()
        def long_study(progress=None):
            terminal.written.wait(patience_s)

        long_study(**options)
        return terminal.getvalue()

    return run


def test_a_long_study_shows_its_time_and_clears_the_line(watch):
    first, *_, last, rest = watch(60).split("\r")
    assert first.startswith("long_study: running for ")
    assert (last.strip(), rest) == ("", "")
    assert len(last) >= len(first)


def test_it_is_silent_on_request_and_beside_a_bar(watch):
    assert watch(0.05, progress=False) == ""
    with elapsed.own_progress():
        assert watch(0.05) == ""
