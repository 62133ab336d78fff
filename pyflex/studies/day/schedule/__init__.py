"""The dispatches that meet a profile known in advance."""
