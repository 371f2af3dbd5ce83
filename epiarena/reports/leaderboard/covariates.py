"""One sentence that says whether the other series helped."""

import pandas as pd

from epiarena.evaluation.backtest import Backtest
from epiarena.evaluation.covariate_tests import HELPED, HURT, SAME, UNCLEAR, covariate_tests
from epiarena.reports.common.text import listed


def covariate_sentences(result: Backtest) -> dict[str, str]:
    """By target. There are none unless the models were fitted without the other series too."""
    if not result.covariates:
        return {}
    names, sentences = listed(result.covariates), {}
    for target, rows in covariate_tests(result).groupby("target", sort=False):
        answer = _answer(rows.sort_values("ratio"))
        sentences[str(target)] = f"Did {names} help to forecast {target}? {answer}"
    return sentences


def _answer(rows: pd.DataFrame) -> str:
    helped, hurt = (rows[rows["verdict"] == verdict] for verdict in (HELPED, HURT))
    changed = rows[rows["verdict"] != SAME]
    if changed.empty:
        return "No: every model scored the same either way."
    if len(helped) or len(hurt):
        start = "No" if helped.empty else "Yes" if len(helped) == len(changed) else "In part"
        parts = [f"clearly {word} for {_sized(own)}" for word, own in _sides(helped, hurt)]
        rest = ", with no clear change for the rest" * (len(helped) + len(hurt) < len(rows))
        return f"{start}: WIS was {' and '.join(parts)}{rest} (covariate_tests.csv)."
    if len(changed) == 1:
        found = f"WIS changed by {_change(changed['ratio'].iloc[0])} for {changed['model'].iloc[0]}"
    else:
        ends = (
            f"{_change(own.ratio)} for {own.model}" for own in changed.iloc[[0, -1]].itertuples()
        )
        found = f"the change in WIS ran from {' to '.join(ends)}"
    if (changed["verdict"] == UNCLEAR).any():
        return f"Not clearly: {found}, which could be chance (covariate_tests.csv)."
    return f"There are too few origins to tell: {found} (covariate_tests.csv)."


def _sides(helped: pd.DataFrame, hurt: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    return [(word, own) for word, own in (("lower", helped), ("higher", hurt)) if len(own)]


def _sized(rows: pd.DataFrame) -> str:
    return listed([f"{own.model} ({_change(own.ratio)})" for own in rows.itertuples()])


def _change(ratio: float) -> str:
    return f"{ratio - 1:+.1%}"
