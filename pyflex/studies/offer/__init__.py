"""An area and its cost in the linear terms that a transmission operator's OPF takes."""
