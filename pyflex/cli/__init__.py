"""The ``pyflex`` command."""

from pyflex.cli.app import main

__all__ = ["main"]
