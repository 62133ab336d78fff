"""Results in HDF5 files. ``docs/result-files.md`` describes the format."""

from pyflex.store.files import load, require_room, save

__all__ = ["load", "require_room", "save"]
