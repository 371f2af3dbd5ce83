"""Forecast hubs in the hubverse format.

`folder` reads one, from its `config`, `target_data`, `rounds` and `teams`. `submissions` makes the
files that we would send it.
"""
