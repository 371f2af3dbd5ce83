"""Forecast hubs: their configuration, rounds, teams and submissions."""
