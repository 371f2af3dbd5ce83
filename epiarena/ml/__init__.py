"""Statistical and neural forecasters."""
