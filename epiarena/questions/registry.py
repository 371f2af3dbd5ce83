"""From the words after `--ask` to a question."""

import datetime as dt
import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeAlias

from epiarena.errors import EpiarenaError, suggest
from epiarena.questions.above import Above, Column, Number
from epiarena.questions.base import Question
from epiarena.questions.channel import AboveChannel, Channel, Zone
from epiarena.questions.peak import Peak
from epiarena.questions.rt import Generation, Rt
from epiarena.questions.total import Total
from epiarena.questions.trend import Trend

Disease: TypeAlias = Mapping[str, Any]
"""What the experiment says of the disease."""


def _plain(question: Question) -> Callable[[str, Disease], Question]:
    def make(argument: str, _: Disease) -> Question:
        if argument:
            raise EpiarenaError(f"It takes no value. Remove '={argument}'.")
        return question

    return make


def _peak(argument: str, _: Disease) -> Question:
    if not argument:
        return Peak()
    try:
        first, last = map(dt.date.fromisoformat, argument.split(".."))
    except ValueError:
        raise EpiarenaError(
            "Give the season's first and last date, as in peak=2024-10-01..2025-05-31."
        ) from None
    return Peak(first, last)


def _above(argument: str, _: Disease) -> Question:
    name = f"above={argument}"
    if not argument:
        raise EpiarenaError("Give a limit, as in above=400, above=beds or above=channel.")
    word, _colon, variant = argument.partition(":")
    if word == "channel":
        return AboveChannel(name, Channel.parse(variant))
    try:
        number = float(argument)
    except ValueError:
        return Above(name, Column(argument))
    if not 0 <= number < math.inf:
        raise EpiarenaError("Give a limit of 0 or more.")
    return Above(name, Number(number))


def _channel(argument: str, _: Disease) -> Question:
    return Zone(f"channel:{argument}" if argument else "channel", Channel.parse(argument))


def _rt(argument: str, disease: Disease) -> Question:
    if argument:
        return Rt(f"rt={argument}", Generation.parse(argument))
    return Rt("rt", Generation.of_disease(disease))


QUESTIONS: dict[str, Callable[[str, Disease], Question]] = {
    "total": _plain(Total()),
    "peak": _peak,
    "trend": _plain(Trend()),
    "above": _above,
    "channel": _channel,
    "rt": _rt,
}
"""By the word before any "=": how to make the question from what follows it."""


def question_for(text: str, disease: Disease | None = None) -> Question:
    # A variant follows a colon, as in channel:quartiles, just as in above=channel:quartiles.
    word, argument = (part.strip() for part in [*re.split("[=:]", text, maxsplit=1), ""][:2])
    if word not in QUESTIONS:
        raise EpiarenaError(f"There is no question '{word}'. {suggest(word, QUESTIONS)}")
    try:
        return QUESTIONS[word](argument, disease or {})
    except EpiarenaError as error:
        raise EpiarenaError(f"Cannot answer '{text}'. {error}") from None


def questions_for(texts: Iterable[str], disease: Disease) -> dict[str, Question]:
    """By their words. Only those whose answers are named by a value can be asked in two ways."""
    found = dict.fromkeys("=".join(map(str.strip, text.split("=", 1))) for text in texts)
    words = [re.split("[=:]", text)[0] for text in found]
    if twice := [
        word for word in words if word not in ("above", "channel", "rt") and words.count(word) > 1
    ]:
        raise EpiarenaError(f"'{twice[0]}' is asked in two ways. Keep one of them.")
    return {text: question_for(text, disease) for text in found}
