"""From "tuned:NAME" and a search space to the candidates that are tried."""

import math
import random
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import reduce
from itertools import chain, product
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, StrictInt

from epiarena.data.toml import Table, read_toml, validate
from epiarena.errors import EpiarenaError
from epiarena.forecasters.base import Forecaster
from epiarena.forecasters.reporting.layer import unwrapped
from epiarena.forecasters.tuning import TUNING, Candidate, Tuned
from epiarena.ml.pooled.forecasters import Regressor

TUNED = "tuned:"
SPACES = Path(__file__).with_name("spaces.toml")
# A larger grid is sampled before its candidates are spread out.
MOST_LISTED = 2000

Grid = Mapping[str, Sequence[Any]]
"""Values by option. One within a table is named as in "calibration.damping"."""


class Search(Table):
    """The options that belong to the tuning. Any other is the model's."""

    space: Any = None
    """A grid, or a list of grids."""
    budget: Annotated[StrictInt, Field(ge=2, le=200)] = TUNING.candidates
    validation_origins: Annotated[StrictInt, Field(ge=TUNING.fewest_origins, le=100)] = (
        TUNING.validation_origins
    )


def is_tuned(name: Any) -> bool:
    return isinstance(name, str) and name.startswith(TUNED)


def tuned(
    name: str, options: Mapping[str, Any], make: Callable[[Mapping[str, Any]], Forecaster]
) -> Tuned:
    """`make` gives the model that is tuned, from its options."""
    inner = name.removeprefix(TUNED)
    if not inner or is_tuned(inner):
        raise EpiarenaError(f"'{name}' does not name a model to tune. Write it as in tuned:arima.")
    ours = {key: value for key, value in options.items() if key in Search.model_fields}
    fixed = {key: value for key, value in options.items() if key not in ours}
    search = validate(Search, ours, f"Options of {name}")
    default = make(fixed)
    if search.space is None:
        grids = _built_in(inner, default, fixed)
    else:
        grids = _checked(search.space, name)

    usual = {option: _value_in(default, fixed, option) for grid in grids for option in grid}
    candidates = [Candidate(usual, default)]
    for settings in chain.from_iterable(map(spread_out, grids)):
        if len(candidates) == search.budget:
            break
        try:
            new = Candidate(usual | settings, make(reduce(_with, settings.items(), fixed)))
        except EpiarenaError as error:
            if search.space is None:  # A built-in candidate may not suit the fixed options.
                continue
            raise EpiarenaError(f"{name} cannot try {settings}. {error}") from None
        if not any(_is_same(new, own) for own in candidates):
            candidates.append(new)
    if len(candidates) == 1:
        raise EpiarenaError(
            f"{name} has nothing to choose between: its options are fixed, or its space holds "
            f"only the default. Give other values under 'space', or run {inner}."
        )
    return Tuned(tuple(candidates), search.validation_origins)


def spread_out(grid: Grid) -> Iterator[dict[str, Any]]:
    """A grid's points, each with the values that the points before it have used least."""
    rng, sizes = random.Random(0), [len(values) for values in grid.values()]
    if math.prod(sizes) <= MOST_LISTED:
        points = list(product(*map(range, sizes)))
    else:
        points = sorted({tuple(map(rng.randrange, sizes)) for _ in range(MOST_LISTED)})
    rng.shuffle(points)
    used = Counter[tuple[int, int]]()
    while points:
        point = min(points, key=lambda own: sum(used[pair] for pair in enumerate(own)))
        points.remove(point)
        used.update(enumerate(point))
        yield {option: grid[option][at] for option, at in zip(grid, point, strict=True)}


def _built_in(name: str, model: Forecaster, fixed: Mapping[str, Any]) -> list[Grid]:
    """Less the options that the user has fixed."""
    kinds = [f"<{kind.__name__}>" for kind in type(unwrapped(model)).__mro__]
    if calibration := getattr(unwrapped(model), "calibration", None):
        kinds.insert(0, f"<{type(calibration).__name__}>")
    remedy = f'Give values to try under [options."{TUNED}{name}".space], or run {name}.'
    for entry in read_toml(SPACES)["models"]:
        if any(fnmatchcase(own, known) for own in (name, *kinds) for known in entry["names"]):
            if "nothing" in entry:
                raise EpiarenaError(f"{name} has no search space: {entry['nothing']}. {remedy}")
            given = dict(_flat(fixed))
            grids = [{k: v for k, v in _flat(grid) if k not in given} for grid in entry["space"]]
            return [grid for grid in grids if grid]
    raise EpiarenaError(f"{name} has no search space: its options are not known. {remedy}")


def _checked(space: Any, name: str) -> list[Grid]:
    tables = space if isinstance(space, list | tuple) else [space]
    if not all(isinstance(table, Mapping) for table in tables):
        raise EpiarenaError(
            f"The space of {name} is {space!r:.60}. Give a table of options and the values to "
            "try, as in space = {window = [52, 140]}."
        )
    grids: list[Grid] = [dict(_flat(table)) for table in tables]
    for option, values in chain.from_iterable(grid.items() for grid in grids):
        if not isinstance(values, list | tuple | range) or not values:
            raise EpiarenaError(
                f"The space of {name} gives {values!r} for '{option}'. List the values to try, "
                "as in window = [52, 140]."
            )
    return [grid for grid in grids if grid]


def _flat(table: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flat(value, f"{within}{key}.")
        else:
            yield within + key, value


def _with(options: Mapping[str, Any], setting: tuple[str, Any]) -> dict[str, Any]:
    option, value = setting
    key, _, rest = option.partition(".")
    if not rest:
        return {**options, key: value}
    table = options.get(key, {})
    # A calibration may be given by its name alone.
    table = table if isinstance(table, Mapping) else {"method": table}
    return {**options, key: _with(table, (rest, value))}


def _value_in(model: Forecaster, fixed: Mapping[str, Any], option: str) -> Any:
    """The default's value of an option, or None if it does not show one."""
    found: Any = unwrapped(model)
    if isinstance(found, Regressor):
        found = found.estimator
    for key in option.split("."):
        found = found.get(key) if isinstance(found, Mapping) else getattr(found, key, None)
    is_plain = isinstance(found, int | float | str | tuple)
    return dict(_flat(fixed)).get(option, found if is_plain else None)


def _is_same(one: Candidate, other: Candidate) -> bool:
    return one.settings == other.settings or one.model == other.model
