"""The bridge to the JuMP core in ``julia/``. Importing it does not start Julia."""
