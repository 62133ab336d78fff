"""The base class of what studies return."""
