"""The data model: tables, devices, topology and validation."""

from pyflex.network.configuration import Configuration
from pyflex.network.devices import CapacitorBank, Storage, TapChanger
from pyflex.network.network import Network
from pyflex.network.unit import Unit

__all__ = ["CapacitorBank", "Configuration", "Network", "Storage", "TapChanger", "Unit"]
