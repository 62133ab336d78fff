"""What a distribution network can offer the transmission system, with exact AC physics."""

from pyflex._version import __version__
from pyflex.errors import (
    ArgumentError,
    EngineError,
    InfeasibleError,
    NetworkError,
    PyflexError,
    PyflexWarning,
    ReadError,
    SolverError,
    StoreError,
)
from pyflex.network import CapacitorBank, Configuration, Network, Storage, TapChanger, Unit
from pyflex.readers import read_network, read_units
from pyflex.results import (
    Area,
    AreaSeries,
    BindingLimits,
    CapabilityArea,
    Dispatch,
    MethodComparison,
    PowerFlow,
    Result,
    Security,
    SetpointDistance,
    Sweep,
    load,
)
from pyflex.studies.area import area
from pyflex.studies.binding_limits import binding_limits
from pyflex.studies.capability.area import capability_area
from pyflex.studies.capability.comparison import compare_methods
from pyflex.studies.capability.penalty import PenaltySearch
from pyflex.studies.capability.setpoints import setpoint_distance
from pyflex.studies.configurations import configurations
from pyflex.studies.dispatch import dispatch
from pyflex.studies.power_flow import power_flow
from pyflex.studies.security import security
from pyflex.studies.sweep import sweep

__all__ = [
    "Area",
    "AreaSeries",
    "ArgumentError",
    "BindingLimits",
    "CapabilityArea",
    "CapacitorBank",
    "Configuration",
    "Dispatch",
    "EngineError",
    "InfeasibleError",
    "MethodComparison",
    "Network",
    "NetworkError",
    "PenaltySearch",
    "PowerFlow",
    "PyflexError",
    "PyflexWarning",
    "ReadError",
    "Result",
    "Security",
    "SetpointDistance",
    "SolverError",
    "Storage",
    "StoreError",
    "Sweep",
    "TapChanger",
    "Unit",
    "__version__",
    "area",
    "binding_limits",
    "capability_area",
    "compare_methods",
    "configurations",
    "dispatch",
    "load",
    "power_flow",
    "read_network",
    "read_units",
    "security",
    "setpoint_distance",
    "sweep",
]
