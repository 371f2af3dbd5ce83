import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from epiarena import EpiarenaError
from epiarena.data.datasets import definition_of
from epiarena.data.datasets.definition import read_definition
from epiarena.data.datasets.loading import load

DAYS = pd.date_range("2031-01-06", periods=21)  # Three weeks, from a Monday.
FILE = '[files.a]\naddress = "a.csv"\nseries = { cases = "n" }\n'


@pytest.fixture
def loads(tmp_path):
    def loads(toml, **tables):
        for name, table in tables.items():
            table.to_csv(tmp_path / f"{name}.csv", index=False)
        path = tmp_path / "made-up.toml"
        path.write_text(f'about = "Made up"\ncredit = "Us."\n{toml}')
        return load(read_definition(path))

    return loads


def places(**counts):
    return pd.concat(
        pd.DataFrame({"date": DAYS, "town": town, "n": n}) for town, n in counts.items()
    )


def test_the_example_in_the_docs_is_a_dataset(tmp_path):
    docs = (Path(__file__).parents[3] / "docs" / "datasets.md").read_text(encoding="utf-8")
    (example,) = re.findall(r"```toml\n(.*?)```", docs, re.DOTALL)
    (tmp_path / "example.toml").write_text(example)
    assert (
        read_definition(tmp_path / "example.toml").files == definition_of("dengue-thailand").files
    )


def test_rows_locations_and_dates_are_chosen(loads):
    rows = places(A=np.arange(21), B=2, C=3)
    panel = loads(
        'start = 2031-01-08\nend = 2031-01-10\nrename = { A = "Alton" }\n'
        f'locations = ["Alton", "C"]\npopulation = {{ Alton = 500 }}\n{FILE}'
        'where = { disease = "flu" }',
        a=pd.concat([rows.assign(disease="flu"), rows.assign(disease="mumps", n=99)]),
    )
    assert (panel.name, panel.locations, panel.notes) == (
        "made-up",
        ("Alton", "C"),
        ("Source: Us.",),
    )
    assert panel["cases"].tolist() == [[2, 3, 4], [3, 3, 3]]
    np.testing.assert_array_equal(panel.population, [500, np.nan])


def test_kinds_are_as_declared_and_never_guessed(loads):
    rows = places(A=10 * np.arange(21)).assign(population=70)
    assert loads(FILE, a=rows)["cases"][0, -1] == 200
    assert np.isnan(loads(FILE, a=rows).population).all()
    assert loads(f'{FILE}population = "population"', a=rows).population.tolist() == [70]
    assert loads(f'kinds = {{ cases = "cumulative" }}\n{FILE}', a=rows)["cases"][0, -1] == 10


def test_columns_can_be_places(loads):
    wide = pd.DataFrame({"date": DAYS, "EC": 1, "WC": 2, "other": 4, "all": 7})
    for choice in ('columns = ["date", "EC", "WC"]', 'leave_out = ["other", "all"]'):
        panel = loads(f'{FILE}location = "columns"\n{choice}', a=wide)
        assert (panel.locations, panel["cases"][:, 0].tolist()) == (("EC", "WC"), [1, 2])


def test_columns_can_be_renamed_and_weeks_dated_by_their_end(loads):
    wide = pd.DataFrame({"from": DAYS[::7], "BX_CASES": [1, 2, 3], "SI_CASES": 4})
    columns = 'columns = { date = "from", Bronx = "BX_CASES", "Staten Island" = "SI_CASES" }'
    panel = loads(f'{FILE}location = "columns"\nshift_days = 6\n{columns}', a=wide)
    assert panel.locations == ("Bronx", "Staten Island")
    assert panel.dates[0] == pd.Timestamp("2031-01-12")
    assert panel["cases"].tolist() == [[1, 2, 3], [4, 4, 4]]


def test_files_add_places_and_series(loads):
    panel = loads(
        f'kinds = {{ rainfall = "covariate" }}\n{FILE}place = "A"\n'
        '[files.b]\naddress = "b.csv"\nplace = "B"\nseries = { cases = "n" }\n'
        '[files.c]\naddress = "c.csv"\nseries = { rainfall = "n" }',
        a=places(A=1).drop(columns="town"),
        b=places(B=2).drop(columns="town"),
        c=places(A=0.5, B=0.25),
    )
    assert (panel["cases"][:, 0].tolist(), panel["rainfall"][:, 0].tolist()) == (
        [1, 2],
        [0.5, 0.25],
    )
    assert panel.kinds == {"rainfall": "covariate"}


def test_populations_come_from_a_file_of_their_own(loads):
    people = pd.DataFrame({"town": ["A", "A"], "year": [2030, 2031], "pop": [40, 50]})
    toml = f'{FILE}[populations]\naddress = "p.csv"\nlocation = "town"\npopulation = "pop"\n'
    panel = loads(f"{toml}where = {{ year = 2030 }}", a=places(A=1), p=people)
    assert panel.population.tolist() == [40]
    with pytest.raises(EpiarenaError, match="several populations for A"):
        loads(toml)


def test_a_week_with_a_missing_day_is_missing(loads):
    panel = loads(f'sum_by = "week"\n{FILE}', a=places(A=np.where(np.arange(21) == 9, np.nan, 2)))
    assert panel.dates[0] == pd.Timestamp("2031-01-12")
    np.testing.assert_array_equal(panel["cases"], [[14, np.nan, 14]])


@pytest.mark.parametrize(
    ("toml", "message"),
    [
        (f'{FILE}locaton = "town"', "unknown key 'files.a.locaton'.*location"),
        (FILE.replace("a.csv", "https://publisher.invalid/a.csv"), "needs its 'sha256'"),
        (f'{FILE}kind = "rate"', "'kinds' for the whole dataset"),
        ('[files.a]\naddress = "a.csv"', "each with its 'series'"),
        (f'locations = ["Z"]\n{FILE}', "no location 'Z'"),
        (f'sum_by = "week"\nkinds = {{ cases = "rate" }}\n{FILE}', "only new counts"),
        (FILE + FILE.replace("a]", "b]").replace("a.csv", "b.csv"), "two files differ on 'cases'"),
    ],
)
def test_a_faulty_definition_is_refused(loads, toml, message):
    with pytest.raises(EpiarenaError, match=message):
        loads(toml, a=places(A=1), b=places(A=2))
