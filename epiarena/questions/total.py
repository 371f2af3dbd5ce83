"""How many, over all the dates forecast?"""

from dataclasses import dataclass

from epiarena.errors import EpiarenaError
from epiarena.questions.base import Known, Posed, Question


@dataclass(frozen=True)
class Total(Question):
    def pose(self, known: Known) -> tuple[Posed, ...]:
        if not known.history.is_additive(known.target):
            raise EpiarenaError(
                f"'{known.target}' is a level or a share, so its dates do not add up to a total. "
                "Ask for peak, trend or above=NUMBER."
            )
        return (Posed("total", "amount", lambda _, paths: paths.sum(axis=1)),)
