"""The native engine: formulations written in Python and handed to a general solver."""
