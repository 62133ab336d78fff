"""Power flows on SciPy alone, which need no compilation."""
