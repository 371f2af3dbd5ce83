"""A file's columns, with a record of those that were read, so that none is dropped in silence."""

import re
from dataclasses import dataclass, field

import pandas as pd

BLANK = ("", "NA", "NaN")


def words_of(name: str) -> list[str]:
    """The words and numbers in a name, so that "Lo 95", "lo-95" and "Lo.95" are alike."""
    return re.findall(r"[^\W\d_]+|\d+(?:\.\d+)?", name.lower())


def is_given(column: pd.Series) -> pd.Series:
    return column.notna() & ~column.isin(BLANK)


@dataclass
class Columns:
    table: pd.DataFrame
    unread: list[str]
    notes: list[str] = field(default_factory=list)
    """Sentences for the run's notes, on what was assumed or set aside."""

    def find(self, *names: str) -> str | None:
        """The file's own name for the first of these that is still unread."""
        found = (own for name in names for own in self.unread if words_of(own) == words_of(name))
        return next(found, None)

    def take(self, *names: str) -> pd.Series | None:
        name = self.find(*names)
        return None if name is None else self.read(name)

    def read(self, name: str) -> pd.Series:
        self.unread.remove(name)
        return self.table[name]
