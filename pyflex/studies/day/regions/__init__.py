"""Regions through which any path can be delivered."""
