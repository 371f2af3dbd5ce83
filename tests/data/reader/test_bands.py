import pytest

from epiarena.data.reader.columns.bands import overlapping, read_bands


@pytest.mark.parametrize(
    "labels",
    [
        *("<1|<5", ">=65|≥85", "65 and over|85+", "Under 18|5 to 17", "0-17|15-64", ">64|80-89"),
        *(
            "0-5 months|<1 year",
            "Y_GE65|Y65-74",
            "00_04|00_14",
            "2|1-4",
            "Children 0-14|Infants <1",
        ),
    ],
)
def test_bands_that_overlap(labels):
    assert overlapping(read_bands(labels.split("|")))


@pytest.mark.parametrize(
    "labels",
    [
        *("<1|1-4|5+", "0-5|5-10|10-15|15+", "≤4|5-64|>64", "0|1|2", "Ward 1|Ward 12"),
        *("0-5 months|6-23 months|2-4 years", "0-4 M|0-4 F|5+ M|5+ F", "2030-31|2031-32"),
        *("0-27 days|1-11 months|1-4 years", "5 to <10|10 to <15"),
    ],
)
def test_bands_that_do_not(labels):
    assert not overlapping(read_bands(labels.split("|")))
