"""Readers of the files that users bring."""

from pyflex.readers.networks import read_network
from pyflex.readers.units import read_units

__all__ = ["read_network", "read_units"]
