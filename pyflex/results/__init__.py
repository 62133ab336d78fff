"""What studies return. Every result can be printed, compared, plotted and saved."""

from pyflex.results.area import Area
from pyflex.results.area_series import AreaSeries
from pyflex.results.base import Result, load
from pyflex.results.binding_limits import BindingLimits
from pyflex.results.capability import CapabilityArea, MethodComparison, SetpointDistance
from pyflex.results.dispatch import Dispatch
from pyflex.results.power_flow import PowerFlow
from pyflex.results.security import Security
from pyflex.results.sweep import Sweep

__all__ = [
    "Area",
    "AreaSeries",
    "BindingLimits",
    "CapabilityArea",
    "Dispatch",
    "MethodComparison",
    "PowerFlow",
    "Result",
    "Security",
    "SetpointDistance",
    "Sweep",
    "load",
]
