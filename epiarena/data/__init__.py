"""Panels of counts, and where they come from."""
