"""Configuration, model names, the runner, run folders and tracking."""
