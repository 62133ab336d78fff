"""Compiled continuation for long runs of similar problems. ``docs/tracker.md`` gives the method."""
