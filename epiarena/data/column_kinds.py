"""What a column can be said to hold. It needs no pandas, so listing the datasets stays quick."""

COLUMN_KINDS = (
    "new",
    "cumulative",
    "level",
    "rate",
    "percent",
    "proportion",
    "covariate",
    "known-ahead",
)
