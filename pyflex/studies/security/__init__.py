"""What holds through any single failure? ``docs/security.md`` describes it."""
