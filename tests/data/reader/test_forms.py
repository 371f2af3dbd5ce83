"""A file as people save it gives the same panel as a clean one."""

import gzip
import io

import pandas as pd
import pytest

from epiarena.data.reader import Hints, read
from epiarena.storage.atomic import csv_text

ROWS = [
    "2021-03-12,Perú,987,3",
    "2021-03-13,Perú,1234567,1",
    "2021-03-14,Perú,12,2",
    "2021-03-12,NA,5,0",
    "2021-03-13,NA,4,1",
    "2021-03-14,NA,6,0",
]
HEADER = "date,location,cases,deaths"
CLEAN = "\n".join([HEADER, *ROWS]) + "\n"
FRAME = pd.read_csv(io.StringIO(CLEAN), keep_default_na=False, parse_dates=["date"])


def workbook(**sheets):
    file = io.BytesIO()
    with pd.ExcelWriter(file) as writer:
        for title, frame in sheets.items():
            frame.to_excel(writer, sheet_name=title, index=False, startrow=2)
    return file.getvalue()


FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("ú".encode(), b"\xfa", 1),
    "old mac": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "decimal commas": CLEAN.replace(",", ";").replace("1234567", "1.234.567,0"),
    "thousands": CLEAN.replace("1234567", '"1,234,567"'),
    "indian grouping": CLEAN.replace("1234567", '"12,34,567"'),
    "thin spaces": CLEAN.replace("1234567", "1\u202f234\u202f567"),
    "title": "Cases, deaths, by day, in two places\nUpdated,2021-04-01\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "notes": CLEAN + "\nSource: the ministry, 2021\n* provisional\n",
    "total": CLEAN + "Total,,1235581,7\n",
    "repeated header": "\n".join([HEADER, *ROWS[:3], HEADER, *ROWS[3:]]),
    "repeated row": CLEAN + ROWS[0],
    "unsorted": "\n".join([HEADER, *ROWS[1::2], *ROWS[::2]]),
    "index column": FRAME.to_csv(),
    "R's row numbers": "\n".join([HEADER, *(f"{n},{row}" for n, row in enumerate(ROWS, 1))]),
    "place spelt two ways": CLEAN.replace("14,Perú", "14, PERU\u0301 "),
    "gzip": gzip.compress(CLEAN.encode()),
    "parquet": FRAME.to_parquet(),
    "excel": workbook(About=pd.DataFrame({"Read me": ["Counts follow"]}), Data=FRAME),
}


def check(panel):
    assert panel.locations == ("NA", "Perú")
    assert list(panel.dates) == list(pd.date_range("2021-03-12", periods=3))
    assert {name: values.tolist() for name, values in panel.series.items()} == {
        "cases": [[5, 4, 6], [987, 1234567, 12]],
        "deaths": [[0, 1, 0], [3, 1, 2]],
    }


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_values(reads, form):
    check(reads(FORMS[form]).panel)


@pytest.mark.parametrize("frame", [FRAME, FRAME.set_index(["date", "location"])])
def test_a_dataframe_reads_like_a_file(frame):
    check(read(frame, (), Hints()).panel)


def test_our_own_long_table_reads_back(reads):
    check(reads(csv_text(reads(CLEAN).panel.to_frame())).panel)


def test_a_stored_fraction_is_never_taken_for_thousands():
    frame = pd.DataFrame({"date": ["2021-03-12", "2021-03-13"], "cases": [987, 1.234]})
    assert read(frame, (), Hints()).panel["cases"].tolist() == [[987, 1.234]]


def test_targets_match_whatever_the_case_and_spaces(reads):
    reading = reads(CLEAN.replace(HEADER, " DATE , Location, New  Cases ,DEATHS"), "new_cases")
    assert reading.targets == ("New Cases",)
    assert reading.panel.roles == {"New Cases": "cases", "DEATHS": "deaths"}


def test_codes_stay_text(reads):
    text = CLEAN.replace("Perú", "01").replace("NA", "1")
    assert reads(text).panel.locations == ("01", "1")


def test_a_guessed_code_page_is_stated_and_can_be_overridden(reads):
    content = CLEAN.replace("Perú", "Łódź").encode("cp1250")
    assert "guessed cp1252" in reads(content).inferred[0]
    assert reads(content, encoding="cp1250").panel.locations == ("NA", "Łódź")


def test_cyrillic_is_detected(reads):
    content = CLEAN.replace("Perú", "Московская область").encode("cp1251")
    assert reads(content).panel.locations == ("NA", "Московская область")


def test_a_sheet_can_be_chosen(reads, refusal):
    book = workbook(Old=FRAME.assign(cases=0), New=FRAME)
    assert "Sheet: 'Old' of 2 (--sheet chooses another)" in reads(book).inferred
    check(reads(book, sheet="new").panel)
    assert "Did you mean 'New'?" in refusal(book, sheet="Neww")


WIDE = """Province/State,Country/Region,Lat,Long,3/12/21,3/13/21,3/14/21,3/15/21
,"Korea, South",35.9,127.7,0,2,5,9
Ontario,Canada,51.2,-85.3,0,10,20,30
Quebec,Canada,52.9,-73.5,0,1,3,3
Total,,,,0,13,28,42
"""


def test_a_wide_file_has_its_provinces_summed(reads):
    panel = reads(WIDE, "deaths").panel
    assert panel.locations == ("Canada", "Korea, South")
    assert panel["deaths"].tolist() == [[0, 11, 12, 10], [0, 2, 3, 4]]
    assert reads(WIDE, name="confirmed.csv.gz").panel.roles == {"confirmed": "cases"}


def test_a_wide_file_names_the_date_of_a_bad_cell(refusal):
    assert "line 3, column '3/14/21': '20*'" in refusal(WIDE.replace(",20,", ",20*,"), "deaths")


def test_a_sum_with_a_missing_province_is_missing(reads):
    panel = reads(WIDE.replace(",20,", ",,"), "deaths", kind="new").panel
    assert pd.isna(panel["deaths"][0]).tolist() == [False, False, True, False]


@pytest.mark.parametrize("whole", ["", "Total"])
def test_a_countrys_own_total_is_not_added_to_its_provinces(reads, whole):
    text = WIDE.replace("Ontario", f"{whole},Canada,0,0,0,11,23,33\nOntario")
    assert reads(text, "deaths").panel["deaths"][0].tolist() == [0, 11, 12, 10]


def test_age_groups_are_not_taken_for_dates(reads):
    text = "date,1-4,5-9,10-14\n2021-03-12,1,2,3\n2021-03-13,4,5,6"
    assert reads(text, "5-9").panel["5-9"].tolist() == [[2, 5]]
