"""A known truth, published in a random form, is read as that truth or refused with good advice.

For a longer search, set EPIARENA_DRAWS=2000.
"""

import os
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import epiarena as ea
from epiarena.errors import EpiarenaError

DRAWS = int(os.environ.get("EPIARENA_DRAWS", "32"))
PLACES = ["Avaria", "Borland", "Corvia", "Dunmark", "Estoria", "Fenwick", "Galdor"]
AGES = [
    (["<1", "1-4", "5-64", "65+"], "<5"),
    (["0 to 4", "5 to 17", "18 to 64", "65 and over"], "Under 18"),
    ([">=85", "65-84", "18-64", "0-17"], ">=65"),
    (["0-5 months", "6-11 months", "1-4 years", "5+ years"], "<1 year"),
    (["Y_LT15", "Y15-24", "Y25-64", "Y_GE65"], "Y_LT25"),
    (["A00-A04", "A05-A14", "A15-A59", "A60+"], "A00-A14"),
]
"""Four bands, and one that holds the first two."""


@dataclass
class Published:
    truth: np.ndarray
    rows: dict[str, np.ndarray]
    """By label, the counts."""
    people: dict[str, float]
    population: float
    whole: str | None = None
    spare: set[str] = field(default_factory=set)
    """Labels whose cases are in other rows too."""

    def add(self, label, parts):
        self.rows[label] = sum(self.rows[part] for part in parts)
        self.people[label] = sum(self.people[part] for part in parts)
        self.spare.add(label)


def draw_parts(rng, labels):
    dates, shares = rng.choice([12, 30, 60]), rng.dirichlet(np.full(len(labels), 3))
    if rng.random() < 0.4:  # One part is about as large as the rest.
        shares[0] = shares[1:].sum() * rng.choice([1, 1.03, 1.1])
    curve = 10 ** rng.uniform(1, 4.5) * np.exp(rng.uniform(0, 1.5) * np.sin(np.arange(dates) / 5))
    noise = np.exp(rng.normal(0, rng.choice([0, 0.1]), (len(labels), dates)))
    counts = rng.poisson(np.outer(shares, curve) * noise).astype(float)
    people = 1000.0 * rng.choice(np.arange(5000, 9000), len(labels), replace=False)
    rows = dict(zip(labels, counts, strict=True))
    return Published(counts.sum(0), rows, dict(zip(labels, people, strict=True)), people.sum())


def draw_strata(rng):
    column = rng.choice(["region", "age", "sex"], p=[0.6, 0.3, 0.1])
    bands, wide = AGES[rng.integers(len(AGES))]
    labels = {"region": PLACES[: rng.integers(2, 8)], "age": bands, "sex": ["female", "male"]}[
        column
    ]
    file = draw_parts(rng, labels)
    if rng.random() < 0.5:
        file.whole = str(rng.choice(["Total", "All", "XX", "00", "Wholeland"]))
        file.add(file.whole, labels)
        if rng.random() < 0.4:  # The total has cases of no known group.
            file.rows[file.whole] += rng.poisson(file.truth * rng.uniform(0.005, 0.15))
            file.truth = file.rows[file.whole].copy()
    if column == "region" and len(labels) > 3 and rng.random() < 0.4:
        prefix = rng.choice(["", "Total "])
        file.add(f"{prefix}East", labels[:2])
        if rng.random() < 0.6:
            file.add(f"{prefix}West", labels[2:])
    if column == "age" and rng.random() < 0.6:
        file.add(wide, bands[:2])
        if rng.random() < 0.6:
            del file.rows[bands[1]]
    return column, file


def as_table(rng, column, file):
    dates = pd.date_range("2031-01-04", periods=len(file.truth), freq="7D")
    table = pd.concat(
        pd.DataFrame(
            {"date": dates, column: label, "new_cases": own, "population": file.people[label]}
        )
        for label, own in file.rows.items()
    ).reset_index(drop=True)
    fault = rng.choice(["none", "blank", "code", "absent", "small"])
    hit = rng.random(len(table)) < 0.03
    if fault == "absent":  # Before its first row, a part has not begun to report.
        table = table[~hit | (table["date"] == dates[0])]
    elif fault != "none":
        hit = table["new_cases"].between(1, 4) if fault == "small" else hit
        table.loc[hit, "new_cases"] = rng.choice([-9, -99, -999999]) if fault == "code" else np.nan
    if rng.random() < 0.2:
        later = table.assign(issue=table["date"] + pd.Timedelta(days=13))
        early = table.assign(issue=table["date"] + pd.Timedelta(days=6))
        early["new_cases"] = early["new_cases"].where(
            early["new_cases"] < 0, early["new_cases"] // 2
        )
        table = pd.concat([early, later])
    return table.sample(frac=1, random_state=rng), fault != "none"


def is_true_of(file, call):
    """Whether what a piece of advice assumes is so."""
    hints = eval(call.replace("ea.inspect(frame, ", "dict("))
    labels = {
        name: [one.split("=", 1)[1] for one in hints.get(name, ())]
        for name in ("total", "part", "where")
    }
    return (
        hints.get("sum_over")
        and set(labels["total"]) <= {file.whole}
        and not set(labels["part"]) & file.spare
        and set(labels["where"]) <= file.spare
    )


def read_as_advised(frame, column, file):
    """The panel, and how many questions came before it."""
    call = f"ea.inspect(frame, sum_over='{column}')"
    for questions in range(5):
        try:
            return eval(call, {"ea": ea, "frame": frame}).panel, questions
        except EpiarenaError as error:
            calls = [line.strip() for line in str(error).splitlines() if line.startswith("  ea.")]
            call = next((call for call in calls if is_true_of(file, call)), None)
            assert call, f"No true reading is offered: {error}"
    raise AssertionError("The advice goes round in circles.")


@pytest.mark.parametrize("seed", sorted({*range(DRAWS), 85, 154, 155}))
def test_a_sum_is_the_truth(seed, record_property):
    rng = np.random.default_rng(seed)
    column, file = draw_strata(rng)
    frame, has_gaps = as_table(rng, column, file)
    panel, questions = read_as_advised(frame, column, file)
    record_property("questions", questions)
    (read,) = panel["new_cases"]
    start = (panel.dates[0] - pd.Timestamp("2031-01-04")).days // 7
    known = ~np.isnan(read)
    assert read[known].tolist() == file.truth[start : start + len(read)][known].tolist()
    assert has_gaps or known.sum() == len(file.truth)
    assert panel.population.tolist() == [file.population]


@pytest.mark.parametrize("seed", range(DRAWS // 4))
def test_advice_for_two_strata_gives_what_it_says(seed):
    rng = np.random.default_rng(seed)
    dates = pd.date_range("2031-01-04", periods=20, freq="7D")
    cases = rng.poisson(
        10 ** rng.uniform(1, 4) * rng.uniform(0.9, 1.1, (2, 3, 2, 1)), (2, 3, 2, 20)
    )
    ages, sexes = ["0-17", "18-64", "65+"], ["1", "2"]
    grid = cases
    for axis, labels in ((1, ages), (2, sexes)):
        if rng.random() < 0.6:
            labels.append(str(rng.choice(["all", "0", "Z"])))
            grid = np.concatenate([grid, grid.sum(axis, keepdims=True)], axis)
    index = pd.MultiIndex.from_product([PLACES[:2], ages, sexes, dates])
    frame = pd.Series(grid.ravel(), index.set_names(["state", "age", "sex", "date"]))
    frame = frame.rename("new_cases").reset_index()
    with pytest.raises(EpiarenaError) as caught:
        ea.inspect(frame)
    lines = str(caught.value).splitlines()
    (call,) = (b for a, b in pairwise(lines) if a.startswith(("To add", "To keep only the total")))
    assert eval(call.strip()).panel["new_cases"].tolist() == cases.sum(axis=(1, 2)).tolist()
