"""Stage 4: the numbers of each series, what they mean, and when they became known."""
