import gzip
import io

import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from epiarena.data.reader.cells import files
from epiarena.data.reader.sheet import Limits
from epiarena.errors import EpiarenaError


def table(*cells, header="date;cases"):
    return header + "".join(f"\n2021-03-{day};{cell}" for day, cell in enumerate(cells, 12))


@pytest.mark.parametrize("cell", ["12*", "<5", "12²", "12 (3)", "1,2,3", "inf", "1e999", "5%"])
def test_a_marked_count_is_refused(refusal, cell):
    message = refusal(table(1, cell, 3), "cases")
    assert message.startswith(f"counts.csv, line 3, column 'cases': '{cell}' is not a number.")


def test_a_bad_cell_elsewhere_does_not_matter(reads):
    reading = reads(table("1;<5;2", "2;x;<5", "0;3;1", header="date;deaths;tests;cases"), "deaths")
    assert list(reading.panel.series) == ["deaths"]
    assert reading.panel.notes[0].startswith("'cases' is left out. counts.csv, line 3")


@pytest.mark.parametrize(
    ("cells", "hints", "expected"),
    [
        (["1.234", "2.5"], {}, [1.234, 2.5]),
        (["1,234", "2,5"], {}, [1.234, 2.5]),
        (["1.234", "987"], {}, [1234, 987]),
        (["1.234", "1.234.567"], {}, [1234, 1234567]),
        (["1.234", "2.345"], {"decimal": ","}, [1234, 2345]),
        (["1.234", "2.345"], {"decimal": "."}, [1.234, 2.345]),
    ],
)
def test_the_decimal_mark_follows_the_evidence(reads, cells, hints, expected):
    assert reads(table(*cells), **hints).panel["cases"].tolist() == [expected]


@pytest.mark.parametrize("cells", [["1.234", "2.345"], ["1,234", "2,345", "3,456", "4,56"]])
def test_an_unsettled_decimal_mark_is_refused(refusal, cells):
    message = refusal(table(*cells))
    assert f"line 2, column 'cases': '{cells[0]}' could be" in message
    assert "--decimal" in message


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            table(1, 2) + "\n2021-03-12;7",
            "line 4, column 'cases': '7' conflicts with '1' on line 2",
        ),
        ("date,cases\n2021-03-12,9\n2021-03-13,1,234", "line 3 has 3 cells"),
        (table("1;a", '2;"b', "3;c", header="date;cases;note"), "line 3: a quotation mark"),
        (table("A;1", ";2", header="date;state;cases"), "line 3, column 'state': an empty cell"),
        ("2021-03-12,1\n2021-03-13,2", "no header"),
        ("a,cases\n1,2\n3,4", "--date"),
        ("", "no rows"),
        (gzip.compress(table(1, 2).encode())[:-9], "damaged gzip"),
        (b"PK\x03\x04 cut short", "cannot be opened as an Excel workbook"),
        (b"PAR1 cut short", "cannot be opened as Parquet"),
    ],
    ids=range(10),
)
def test_a_broken_file_is_refused(refusal, content, expected):
    message = refusal(content)
    assert message.startswith("counts.csv")
    assert expected in message


def test_an_unknown_column_gets_a_suggestion(refusal):
    assert refusal(table(1, 2), "csaes").endswith("no column 'csaes'. Did you mean 'cases'?")


def test_neither_of_two_columns_with_one_name_is_chosen(refusal):
    assert "cases (column" in refusal(table("1;2", "3;4", header="date;cases;cases"), "cases")


def workbook(cell, value):
    book, file = openpyxl.Workbook(), io.BytesIO()
    book.active[cell] = value
    book.save(file)
    return file.getvalue()


def test_size_limits_hold_after_unpacking(refusal, monkeypatch):
    monkeypatch.setattr(files, "LIMITS", Limits(size=10_000))
    assert "limit of 10,000 bytes." in refusal("0" * 10_001)
    assert "limit of 10,000 bytes unpacked" in refusal(gzip.compress(b"0" * 10_001))
    assert "limit of 10,000 bytes unpacked" in refusal(workbook("A1", "0" * 10_001))


def test_a_far_cell_is_refused_before_the_sheet_is_loaded(refusal):
    assert "limit of 30,000,000 cells" in refusal(workbook("XFD1048576", 1))


ODD = st.sampled_from(
    [
        *(
            "",
            "NA",
            "-",
            "0",
            "7",
            "-3",
            "1.234",
            "1,5",
            "<5",
            "1e400",
            "²",
            '"',
            "Total",
            "A",
            "B",
        ),
        *("2021-03-12", "2021-03-13", "3/4/21", "31 Dec", "2021-W53", "44267", "0001-01-01"),
        *("9999-12-31", "cases", "date", "location", "9999-W52", "\0", "é"),
    ]
) | st.text(max_size=4)
NAMES = st.sampled_from(
    [
        *("date", "location", "cases", "deaths", "series", "value", "as_of", "population", "week"),
        *("year", "province", "country", "", "3/12/21", "3/13/21", "3/14/21"),
    ]
)
SOUND = [
    "date,country,province,cases,population\n2021-03-12,A,x,1,9\n2021-03-13,A,x,2,9\n2021-03-13,A,y,2,9",
    "province,country,3/12/21,3/13/21,3/14/21\nx,A,1,2,3\ny,A,1,2,3",
    "date,as_of,series,value\n2021-03-12,2021-03-13,cases,1\n2021-03-13,2021-03-14,cases,2",
]


@st.composite
def damaged_tables(draw):
    rows = [line.split(",") for line in draw(st.sampled_from(SOUND)).split("\n")]
    for _ in range(draw(st.integers(1, 5))):
        row = draw(st.sampled_from(rows))
        row[draw(st.integers(0, len(row) - 1))] = draw(NAMES if row is rows[0] else ODD)
    return rows


TABLES = damaged_tables() | st.lists(st.lists(ODD | NAMES, max_size=5), max_size=6)
STARTS = st.sampled_from([b"", b"\xff\xfe", b"\x1f\x8b", b"PAR1", b"PK\x03\x04", b"date,cases\n"])
FILES = st.builds(bytes.__add__, STARTS, st.binary()) | TABLES.map(
    lambda rows: "\n".join(map(",".join, rows))
)


@settings(
    derandomize=True, max_examples=300, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(FILES, st.sampled_from([(), ("cases",)]), st.sampled_from([None, 2020, -1]))
def test_any_file_gives_a_panel_or_our_own_error(reads, content, targets, year):
    try:
        reading = reads(content, *targets, year=year)
    except EpiarenaError as error:
        assert "counts.csv" in str(error)
    else:
        assert set(reading.targets) <= set(reading.panel.series)
