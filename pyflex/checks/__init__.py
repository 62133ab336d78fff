"""The independent check. It imports nothing from the engines and shares no equations with them."""

from pyflex.checks.physics import Check

__all__ = ["Check"]
