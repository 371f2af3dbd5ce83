"""From a file's quantiles, intervals, samples or points, in rows or columns, to one value a row.

Each row has a `kind`: a "quantile" with its `level`, a "sample" with its `sample` id, a "median",
or a "point", which is a mean or does not say what it is. It keeps the index of the file's row.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from epiarena.data.tables import numbers_in
from epiarena.data.types import Array
from epiarena.entrants.external.columns import Columns, is_given, words_of
from epiarena.errors import EpiarenaError, suggest

VALUES = ("value", "predicted", "prediction", "predictions", "forecast", "yhat", "estimate")
POINTS = ("point", "point_forecast", "mean")
LEVEL_COLUMNS = ("quantile", "quantile_level")
SAMPLE_IDS = ("path", "sample", "sample_id", "draw", "trajectory")
WIDTHS = ("level", "interval", "interval_range", "width")
KINDS = {"quantile": "quantile", "sample": "sample", "median": "median", "mean": "point"}

LOWER = {"lower", "low", "lo", "lwr", "lb", "lcl", "lci", "l"}
UPPER = {"upper", "high", "hi", "upr", "up", "ub", "ucl", "uci", "u"}
BESIDE_A_BOUND = {"ci", "pi", "cri", "bound", "limit", "interval", "pct", "pred", *VALUES}
UNCERTAIN = {
    *("lower", "upper", "lo", "hi", "lwr", "upr", "lcl", "ucl", "lci", "uci", "ci", "pi", "cri"),
    *("sd", "se", "std", "stdev", "stderr", "sigma", "variance", "dispersion", "iqr"),
    *("bound", "quantile", "percentile", "uncertainty"),
}
"""A point forecast with such a word in another column's name would be scored too harshly."""
NO_MODELS = ("y", "actual", "observed", "truth", "unique_id", "index")
SAMPLE = re.compile(r"(?:sample|draw|path|sim)[ _.-]?(\d+)", re.IGNORECASE)
QUANTILE = re.compile(r"(?:q|p|x|quantile|percentile)?[ _-]?(\d*\.?\d+)(%|\.)?", re.IGNORECASE)
NIXTLA_BOUND = re.compile(r"(.+)-((?:lo|hi)-[\d.]+)")


def values_in(columns: Columns) -> pd.DataFrame:
    """Call this last: it takes what is left of the columns to be values."""
    rows = _in_rows(columns)
    if rows is None:
        rows = _of_named_models(columns) if _is_nixtla(columns) else _in_columns(columns)
    if not rows["kind"].isin(["quantile", "sample"]).any():
        for name in columns.unread:
            if UNCERTAIN & set(words_of(name)):
                raise EpiarenaError(
                    f"'{name}' may hold its uncertainty, in a form that cannot be read. Give "
                    "intervals such as lower_95 and upper_95, quantiles such as q0.025, or "
                    "samples. If it holds none, remove the column."
                )
    return rows.reindex(columns=list(dict.fromkeys([*rows, "level", "sample"])))


def _rows(values: pd.Series, kind: str | pd.Series, **more: object) -> pd.DataFrame:
    return pd.DataFrame({"value": numbers_in(values), "kind": kind, **more}, index=values.index)


def _in_rows(columns: Columns) -> pd.DataFrame | None:
    """A long table: a hub's model output, or a column of quantile levels or of sample ids."""
    if (types := columns.take("output_type")) is not None:
        ids, values = _required(columns, "output_type_id"), _required(columns, *VALUES)
        kinds = types.map(KINDS)
        levels = _levels(ids.where(kinds == "quantile"))
        return _rows(values, kinds, level=levels, sample=ids.astype(str))
    if (ids := columns.take(*LEVEL_COLUMNS)) is not None:
        # The hubs before the hubverse gave a point forecast a row with no level.
        kinds = is_given(ids).map({True: "quantile", False: "point"})
        return _rows(_required(columns, *VALUES), kinds, level=_levels(ids))
    name = columns.find(*SAMPLE_IDS)
    if name and columns.find(*VALUES) and columns.table[name].nunique() > 1:
        return _rows(_required(columns, *VALUES), "sample", sample=columns.read(name).astype(str))
    return None


def _required(columns: Columns, *names: str) -> pd.Series:
    if (column := columns.take(*names)) is None:
        raise EpiarenaError(f"It has no column '{names[0]}'. {suggest(names[0], columns.unread)}")
    return column


def _levels(column: pd.Series) -> Array:
    levels = numbers_in(column)
    if (levels > 1).sum() > (levels <= 1).sum():
        levels = levels / 100
    if (is_bad := (levels < 0) | (levels > 1)).any():
        raise EpiarenaError(
            f"'{column[is_bad].iloc[0]}' in column '{column.name}' is no quantile level. "
            "Give levels from 0 to 1."
        )
    return levels.round(6)


def _in_columns(columns: Columns) -> pd.DataFrame:
    """A wide table, with a column for each bound, quantile or sample."""
    names = list(columns.unread)
    levels = _quantile_levels(names) | _bound_levels(names)
    parts = [_rows(columns.read(name), "quantile", level=level) for name, level in levels.items()]
    parts += _bare_bounds(columns)
    for name in names:
        if found := SAMPLE.fullmatch(name):
            parts.append(_rows(columns.read(name), "sample", sample=found[1]))
    # Beside a median and its intervals, 'value' may be what was observed.
    centres = ("median", *POINTS, *VALUES[::-1]) if parts else ("value", "median", *POINTS, *VALUES)
    if not parts or columns.find(*centres):
        centre = _required(columns, *centres)
        parts.append(_rows(centre, "median" if str(centre.name).lower() == "median" else "point"))
    return pd.concat(parts)


def _quantile_levels(names: Sequence[str]) -> dict[str, float]:
    """Names such as q0.025, q025, p2.5 and 2.5%. The whole set shows what the numbers mean."""
    found = {name: match for name in names if (match := QUANTILE.fullmatch(name))}
    digits = {name: match[1] for name, match in found.items()}
    levels = {name: float(text) for name, text in digits.items()}
    if all(map(str.isdigit, digits.values())) and any(
        len(text) == 3 and text != "100" for text in digits.values()
    ):
        levels = {name: float(f"0.{text}") for name, text in digits.items()}
    elif max(levels.values(), default=0) > 1 or any(match[2] for match in found.values()):
        levels = {name: level / 100 for name, level in levels.items()}
    # q1 and q3 are not the first and third percentiles, and x1 is no quantile at all.
    if levels and not min(levels.values()) <= 0.5 <= max(levels.values()) <= 1:
        if all(name.lower().startswith("x") for name in levels):
            return {}
        raise EpiarenaError(
            f"Which quantiles are {', '.join(list(levels)[:4])}? Name them by their levels, on "
            "both sides of the median, as in q0.25 and q0.75. If they are none, remove them."
        )
    return {name: round(level, 6) for name, level in levels.items()}


def _bound(name: str) -> tuple[int, float | None] | None:
    """The side of an interval that a name stands for, as -1 or 1, and the share that it gives."""
    words = [word for word in words_of(name) if word not in BESIDE_A_BOUND]
    numbers = [float(word) for word in words if word[0].isdigit()]
    sides = [word for word in words if not word[0].isdigit()]
    if len(sides) != 1 or sides[0] not in LOWER | UPPER or len(numbers) > 1:
        return None
    return -1 if sides[0] in LOWER else 1, float(_share(numbers[0])) if numbers else None


def _share(number: float | Array) -> Array:
    return np.where(number < 1, number, number / 100).round(6)


def _bound_levels(names: Sequence[str]) -> dict[str, float]:
    bounds = {name: (own[0], own[1]) for name in names if (own := _bound(name)) and own[1]}
    lower, upper = ({share for side, share in bounds.values() if side == end} for end in (-1, 1))
    if lower == upper and max(upper, default=0) <= 1:
        return {name: round(0.5 + side * share / 2, 6) for name, (side, share) in bounds.items()}
    if lower == {round(1 - share, 6) for share in upper} and max(lower) < 0.5:
        return {name: share for name, (_, share) in bounds.items()}  # lower_2.5 and upper_97.5
    raise EpiarenaError(
        f"Its bounds do not pair up: {', '.join(bounds)}. Give both ends of each interval, as in "
        "lower_95 and upper_95."
    )


def _bare_bounds(columns: Columns) -> list[pd.DataFrame]:
    """`lower` and `upper`, which need a column that says how wide each row's interval is."""
    sides = {name: own[0] for name in columns.unread if (own := _bound(name))}
    if not sides:
        return []
    if sorted(sides.values()) != [-1, 1] or (widths := columns.take(*WIDTHS)) is None:
        raise EpiarenaError(
            f"Which interval is given by {' and '.join(map(repr, sides))}? Put its level in the "
            "names, as in lower_95 and upper_95."
        )
    shares = _share(numbers_in(widths))
    if not ((shares >= 0) & (shares <= 1)).all():
        raise EpiarenaError(f"'{widths.name}' must give each interval's level, such as 95.")
    return [
        _rows(columns.read(name), "quantile", level=(0.5 + side * shares / 2).round(6))
        for name, side in sides.items()
    ]


def _is_nixtla(columns: Columns) -> bool:
    """statsforecast and its kin name a column after each model, beside `ds`."""
    is_named = "ds" in columns.table and not columns.find("median", *POINTS, *VALUES)
    is_plain = any(
        _bound(n) or SAMPLE.fullmatch(n) or QUANTILE.fullmatch(n) for n in columns.unread
    )
    return any(map(NIXTLA_BOUND.fullmatch, columns.unread)) or (is_named and not is_plain)


def _of_named_models(columns: Columns) -> pd.DataFrame:
    """Columns such as AutoETS, AutoETS-lo-80 and AutoETS-hi-80. `y` is what was observed."""
    models: dict[str, dict[str, str]] = {}
    for name in columns.unread:
        if found := NIXTLA_BOUND.fullmatch(name):
            models.setdefault(found[1], {})[found[2]] = name
        elif name.endswith("-median"):
            models.setdefault(name.removesuffix("-median"), {})["median"] = name
        elif _may_be_a_model(name, columns.table[name]):
            models.setdefault(name, {})["point"] = name
    if not models:
        return _in_columns(columns)
    return pd.concat(_of_model(columns, model, names) for model, names in models.items())


def _may_be_a_model(name: str, column: pd.Series) -> bool:
    is_other = name.lower() in NO_MODELS or UNCERTAIN & set(words_of(name))
    return not is_other and pd.to_numeric(column, errors="coerce").notna().any()


def _of_model(columns: Columns, model: str, names: Mapping[str, str]) -> pd.DataFrame:
    table = pd.DataFrame({plain: columns.read(own) for plain, own in names.items()})
    return _in_columns(Columns(table, list(table))).assign(model=model)
