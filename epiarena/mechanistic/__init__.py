"""Compartment models: definitions, the solver, calibration and analysis."""
