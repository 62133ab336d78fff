"""The problem contract, and what solves it."""
