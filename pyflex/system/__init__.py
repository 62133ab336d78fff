"""This process: its cores, its signals, and how its work is stopped."""
