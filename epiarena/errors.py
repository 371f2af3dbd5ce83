"""The errors epiarena raises on purpose. Each message names the cause, then the remedy."""

import difflib
from collections.abc import Collection, Iterable


class EpiarenaError(Exception):
    """Something the user can put right. The command line prints it without a traceback."""


class CannotForecast(EpiarenaError):
    """A model declines this history. A backtest records it as a failure and goes on."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest valid one, or else the valid ones."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    names = list(by_lower.values())
    if not names:
        return "There are none to choose from; remove it."
    more = f" and {len(names) - 20} more" if len(names) > 20 else ""
    return f"Choose from: {', '.join(names[:20])}{more}."


def check_among(name: str, choices: Collection[str], complaint: str) -> None:
    """Refuse an unknown name. `complaint` is what goes before it, as in "Unknown option"."""
    if name not in choices:
        raise EpiarenaError(f"{complaint} '{name}'. {suggest(str(name), choices)}")


def describe(error: BaseException) -> str:
    """One line for a table of failures."""
    text = " ".join(str(error).split())
    return text if isinstance(error, EpiarenaError) else f"{type(error).__name__}: {text}"
