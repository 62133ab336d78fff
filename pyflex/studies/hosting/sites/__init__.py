"""The capacity of one new generator at each bus in turn."""
