"""The labelled tables and their columns."""
