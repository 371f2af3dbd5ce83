"""Stage 1: from a file to named columns of text, and what a single cell can say."""
