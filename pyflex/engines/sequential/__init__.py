"""Many coupled snapshots, by successive linear programs. ``docs/tracker.md`` gives the method."""
