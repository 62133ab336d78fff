"""Finding the boundary of the reachable area. ``docs/studies.md`` describes the method."""
