"""The answers to one question from one origin, as plain data."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from epiarena.data.types import Array
from epiarena.forecasters.forecast import LEVELS
from epiarena.questions.base import Form

ANSWER_COLUMNS = [
    *("model", "location", "target", "origin", "question"),
    *("outcome", "probability", "quantile", "value"),
]


@dataclass(frozen=True, eq=False)
class Sheet:
    """Every array starts with the location. The fields shared with `Posed` mean the same."""

    question: str
    part: str
    target: str
    origin: pd.Timestamp
    form: Form
    outcomes: tuple[str, ...]
    answers: Mapping[str, Array]
    """By model, as `Posed.answer` gives them."""
    happened: Array
    references: Mapping[str, Array] = field(default_factory=dict)
    lines: Mapping[str, Array] = field(default_factory=dict)
    """Kept for the last origin only."""
    note: str = ""

    @property
    def label(self) -> str:
        return f"{self.question} {self.part}".strip()


def answers_table(sheets: Iterable[Sheet], locations: Sequence[str]) -> pd.DataFrame:
    """The table of answers.csv. A location that could not be answered has no rows."""
    tables = []
    for sheet in sheets:
        key, number = (
            ("quantile", "value") if sheet.form == "amount" else ("outcome", "probability")
        )
        keys = LEVELS if sheet.form == "amount" else np.array(sheet.outcomes or ["yes"])
        about = {"target": sheet.target, "origin": sheet.origin, "question": sheet.question}
        for model, given in sheet.answers.items():
            rows, columns = np.nonzero(~np.isnan(given))
            own = {"location": np.array(locations)[rows], key: keys[columns]}
            tables.append(
                pd.DataFrame({"model": model, **about, **own, number: given[rows, columns]})
            )
    whole = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
    return whole.reindex(columns=ANSWER_COLUMNS)
