"""Questions that decisions hang on. Each is a function of a path."""
