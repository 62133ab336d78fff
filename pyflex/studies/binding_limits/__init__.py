"""Why does an area end where it does? ``docs/marginal-values.md`` describes it."""
