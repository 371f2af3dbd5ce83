"""Stage 3: whose each row is, and one row for each location and date."""
