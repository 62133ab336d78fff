"""Studies that couple the periods of a day. ``docs/over-time.md`` describes them."""
