"""Regressions trained across locations."""
