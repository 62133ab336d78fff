"""Many coupled snapshots, by decomposition or successive linear programs."""
