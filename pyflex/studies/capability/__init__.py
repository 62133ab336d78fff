"""The methods of Bolfek and Capuder. ``docs/discrete-devices.md`` describes them."""
