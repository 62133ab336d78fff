"""What happens under a given dispatch? ``docs/studies.md`` describes it."""
