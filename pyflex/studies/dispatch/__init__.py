"""What is the cheapest way to deliver one request? ``docs/studies.md`` describes it."""
