"""The data model: tables, devices, topology and validation."""

from pyflex.network.devices import CapacitorBank, Storage, TapChanger
from pyflex.network.network import Network
from pyflex.network.unit import Unit

__all__ = ["CapacitorBank", "Network", "Storage", "TapChanger", "Unit"]
