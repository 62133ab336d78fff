"""What a study asks of an engine, and what it gets back. Nothing here solves anything."""
