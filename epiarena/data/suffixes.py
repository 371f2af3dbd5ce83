"""What a name's ending says that it is. Windows and its programs write endings in either case."""

from pathlib import Path


def has_suffix(name: str | Path, *suffixes: str) -> bool:
    return str(name).lower().endswith(suffixes)


def file_of(model: str) -> str | None:
    """The user's file in a model's name, as in "mine.toml" and "mine.py:Model"."""
    if has_suffix(model, ".toml", ".py"):
        return model
    place = model.rpartition(":")[0]
    return place if has_suffix(place, ".py") else None
