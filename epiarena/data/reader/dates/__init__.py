"""Stage 2: a row for each date, whatever the file's layout, and the date of each row."""
