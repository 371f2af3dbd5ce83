"""A table as a paper has it: numbered, with a caption, a label and notes."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from epiarena.errors import EpiarenaError, check_among
from epiarena.reports.common.table import TextTable, latex
from epiarena.reports.common.text import DASH

PREAMBLE = r"% Needs \usepackage{booktabs,graphicx}"


@dataclass(frozen=True)
class TableChoices:
    """What the user chose. Whatever is empty gets its default."""

    columns: Sequence[str] = ()
    caption: str = ""
    label: str = ""

    def __post_init__(self) -> None:
        if isinstance(self.columns, str):
            raise EpiarenaError(f"Give the columns as a list, such as {self.columns.split(',')}.")
        # A label is not typeset, so it cannot be escaped.
        if not re.fullmatch(r"[A-Za-z0-9:._-]*", self.label):
            raise EpiarenaError(
                f"LaTeX cannot use the label '{self.label}'. "
                "Write it with letters, digits and :._- alone, as in tab:scores."
            )

    def columns_from(self, known: Collection[str], default: Sequence[str]) -> list[str]:
        """After the rank and the model, which every table has."""
        for column in self.columns:
            check_among(column, known, "Unknown column")
        return list(dict.fromkeys(["rank", "model", *(self.columns or default)]))

    def label_or(self, name: str) -> str:
        return self.label or f"tab:{slug(name) or 'scores'}"


def slug(name: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", name.lower()).strip("-")


def floating(table: TextTable, caption: str, label: str, notes: Sequence[str]) -> str:
    """A `table` environment. It shrinks to the width of the text if it must."""
    *tabular, end = table.latex(_number)
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{latex(caption)}}}",
        rf"\label{{{label}}}",
        r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
        *tabular,
        end + "}",
        r"\par\smallskip\raggedright\footnotesize",
        *map(latex, notes),
        r"\end{table}",
    ]
    return "\n".join(lines)


def document(tables: Sequence[str]) -> str:
    """To `\\input` into a paper."""
    return "\n\n".join([PREAMBLE, *tables]) + "\n"


def _number(text: str) -> str:
    if text.removeprefix("*") == DASH:
        return "--"
    # Between two numbers a hyphen is a range; elsewhere it is a minus.
    return (
        re.sub(r"(?<=[\dkM])-", "\N{EN DASH}", latex(text))
        .replace("-", "$-$")
        .replace("\N{EN DASH}", "--")
    )
