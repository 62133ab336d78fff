"""What a distribution network can offer the transmission system, with exact AC physics."""

from pyflex._version import __version__
from pyflex.errors import PyflexError
from pyflex.network import Network, Unit

__all__ = ["Network", "PyflexError", "Unit", "__version__"]
