"""The models that learn from data. Each family's settings are in its package's `__init__.py`."""
