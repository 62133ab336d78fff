"""Readers of the files that users bring."""

from pyflex.readers.networks import read_network

__all__ = ["read_network"]
