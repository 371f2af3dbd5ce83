"""What the reader took from a file's later rows, which an earlier origin could not have known.

A share's bound is guessed again at each origin. A series' kind cannot be, since a forecast of new
counts cannot be scored against a running total. Such an origin gets no forecast.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from epiarena.data.reader.series.kinds import KIND_NAMES, Meaning, infer_kind, infer_rate_kind
from epiarena.data.reader.sheet import Sheet
from epiarena.data.roles import NOT_COUNTED, Guessed


def guessed(
    sheet: Sheet, table: pd.DataFrame, meanings: Mapping[str, Meaning], roles: Mapping[str, str]
) -> Guessed:
    series = {name: one for name, one in meanings.items() if one.kind in KIND_NAMES}
    measures = {
        name: f"{name} %" if name in sheet.percents else name
        for name, one in series.items()
        if one.given in (None, "level")
    }
    inferred = {name: one for name, one in series.items() if one.given in (None, *NOT_COUNTED)}
    if sheet.is_line_list or not inferred:
        return Guessed(measures)
    return Guessed(measures, _KindsAt(table, inferred, roles))


@dataclass(frozen=True, eq=False)
class _KindsAt:
    table: pd.DataFrame
    meanings: Mapping[str, Meaning]
    roles: Mapping[str, str]

    def __call__(self, last_day: pd.Timestamp, unseen: pd.Timestamp) -> dict[str, str]:
        if last_day >= self.table.index.get_level_values("date").max():
            return {}
        table, reasons = self._until(last_day, unseen), {}
        for name, whole in self.meanings.items():
            if table[name].isna().all():
                continue
            if whole.measure in NOT_COUNTED:
                then = infer_rate_kind(name, whole.measure, table)
            else:
                then = infer_kind(name, self.roles.get(name), table)[0]
            if then != whole.kind:
                reasons[name] = (
                    f"Up to this origin '{name}' reads as {KIND_NAMES[then]}, and only later rows "
                    f"make it {KIND_NAMES[whole.kind]}. Give --kind {whole.kind} or --kind {then}."
                )
        return reasons

    def _until(self, last_day: pd.Timestamp, unseen: pd.Timestamp) -> pd.DataFrame:
        index = self.table.index
        known = index.get_level_values("date") <= last_day
        if "as_of" not in index.names:
            return self.table[known]
        known &= index.get_level_values("as_of") < unseen
        return self.table[known].groupby(level=["location", "date"]).last()
