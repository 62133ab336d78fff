"""Tables of profiles, with a row for each period and a column for whatever changes."""

from pyflex.readers.profiles.reading import read_profiles, with_profiles_from

__all__ = ["read_profiles", "with_profiles_from"]
