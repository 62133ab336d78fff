"""The data model: tables, devices, topology and validation."""

from pyflex.network.network import Network
from pyflex.network.unit import Unit

__all__ = ["Network", "Unit"]
