"""Results in HDF5 files. ``docs/result-files.md`` describes the format."""

from pyflex.store.files import keep, load, require_room, save

__all__ = ["keep", "load", "require_room", "save"]
