"""Readers of summary statistics as their makers write them. Each gives chunks of rows with one set of column names."""
