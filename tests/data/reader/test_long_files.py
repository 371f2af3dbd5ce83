"""The middle of a long file is cut up by Arrow. Nothing that a user sees may depend on that."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

from epiarena.data.reader.cells import files
from epiarena.data.reader.sheet import Limits, Log
from epiarena.data.tables import count_repeats

HEADER = "date,place,cases"
COUNTS = np.random.default_rng(0).poisson(30, (10, 70))
ROWS = [
    f"{dt.date(2031, 1, 1) + dt.timedelta(day)},Zone {place},{COUNTS[place, day]}"
    for day in range(70)
    for place in range(10)
]
AT = 350


@pytest.fixture(autouse=True)
def _short_is_long(monkeypatch):
    monkeypatch.setattr(files, "LIMITS", Limits(least_bulk=100))


def with_middle(*lines, end="\n"):
    return end.join(["A title", HEADER, *ROWS[:AT], *lines, *ROWS[AT + 1 :], "Source: ours"])


@pytest.mark.parametrize(
    ("lines", "end", "in_bulk"),
    [
        ([ROWS[AT]], "\n", True),
        ([ROWS[AT]], "\r\n", True),
        ([ROWS[AT], "", ",,", HEADER, ROWS[AT]], "\r", True),
        ([ROWS[AT].replace("Zone 0", '"Zone 0" ').replace("-05", "-05\t")], "\n", True),
        ([ROWS[AT].replace("Zone 0", ' "Zone 0"')], "\n", False),
        ([ROWS[AT].replace("Zone 0", '"Zone\n0"')], "\n", False),
        ([ROWS[AT], "# page 2"], "\n", False),
    ],
)
def test_the_same_counts_whatever_the_middle_holds(reads, lines, end, in_bulk):
    text = with_middle(*lines, end=end)
    assert (files.text_rows(text.encode(), "", None, Log()).bulk is not None) == in_bulk
    np.testing.assert_array_equal(reads(text).panel["cases"], COUNTS)


@pytest.mark.parametrize("bad", ["{},Zone 0,12*", "{},Zone 0,1,2", '{},"Zone 0,1'])
def test_a_fault_in_the_middle_has_its_line(refusal, bad):
    assert f"line {AT + 4}" in refusal(with_middle("", bad.format(ROWS[AT][:10])))


def test_a_fault_at_the_foot_has_its_line(refusal):
    text = with_middle("", ROWS[AT]).replace(ROWS[-1], ROWS[-1] + "*")
    assert f"line {len(ROWS) + 3}," in refusal(text)


def test_row_numbers_with_no_heading(reads):
    text = "\n".join([HEADER, *(f"{number},{row}" for number, row in enumerate(ROWS, 1))])
    np.testing.assert_array_equal(reads(text).panel["cases"], COUNTS)


def test_repeats_are_counted_over_many_columns():
    rows = pd.DataFrame(np.random.default_rng(0).integers(0, 10**6, (1024, 9)))
    rows = pd.concat([rows, rows[:7]])
    assert count_repeats(rows) == rows.duplicated().sum() == 7
