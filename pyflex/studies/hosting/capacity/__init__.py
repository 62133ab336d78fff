"""The best configuration and dispatch for a network's own units."""
