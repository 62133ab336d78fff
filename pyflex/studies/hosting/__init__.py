"""Hosting capacity and reconfiguration: Sou et al. ``docs/hosting.md`` gives the method."""
