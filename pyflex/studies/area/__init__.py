"""Which exchanges of P and Q can the network reach? ``docs/studies.md`` describes it."""
