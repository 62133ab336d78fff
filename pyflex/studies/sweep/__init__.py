"""What does each reachable exchange cost? ``docs/studies.md`` describes it."""
