"""Summary statistics as their makers write them, read in chunks with one set of column names."""
