"""A table of text in each of its forms, and users' words made safe for each."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rich import box
from rich.table import Table
from rich.text import Text

ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "†": r"\textsuperscript{\dag}",
        "`": r"\textasciigrave{}",
        "²": r"\textsuperscript{2}",
        # Bare at the start of a row, these would be read as options of the line break before it.
        "*": "{*}",
        "[": "{[}",
        "]": "{]}",
    }
)


def plain(text: str, style: str = "") -> Text:
    """Users' text for the terminal: no markup, and no control characters."""
    return Text(re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]", "?", text), style)


def markdown(text: str) -> str:
    return re.sub(r"([\\`*\[\]<>|&~$]|\b_|_\b)", r"\\\1", " ".join(text.split()))


def latex(text: str) -> str:
    printable = "".join(sign if sign.isprintable() else " " for sign in text)
    # Two hyphens would be set as one dash.
    return re.sub("-(?=-)", "-{}", " ".join(printable.split()).translate(ESCAPES))


@dataclass(frozen=True)
class TextTable:
    """Cells that are ready to show. Its HTML form is the macro in templates/table.html."""

    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    words: Sequence[int] = (0,)
    """The positions of the columns of words, set to the left. The others hold numbers."""

    def terminal(self) -> Table:
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, padding=0)
        for at, text in enumerate(self.headings):
            if at in self.words:
                table.add_column(plain(text), overflow="fold")
            else:
                table.add_column(plain(text.replace(" ", "\n", 1)), justify="right", no_wrap=True)
        for row in self.rows:
            table.add_row(*map(plain, row))
        return table

    def markdown(self) -> list[str]:
        lines = [self.headings, self._by_column("---", "--:"), *self.rows]
        return [f"| {' | '.join(map(markdown, line))} |" for line in lines]

    def latex(self, number: Callable[[str], str] = latex) -> list[str]:
        """The lines of a booktabs `tabular`. `number` typesets the cells that hold numbers."""
        body = (
            [(latex if at in self.words else number)(text) for at, text in enumerate(row)]
            for row in self.rows
        )
        head, *rows = (" & ".join(row) + r" \\" for row in (map(latex, self.headings), *body))
        begin = rf"\begin{{tabular}}{{{''.join(self._by_column('l', 'r'))}}}"
        return [begin, r"\toprule", head, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}"]

    def _by_column(self, words: str, numbers: str) -> list[str]:
        return [words if at in self.words else numbers for at in range(len(self.headings))]
