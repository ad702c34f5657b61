"""The questions that a stored result can answer, from its tables alone."""
