"""Statistics that know no genetics. A matrix holds one variable per row, samples in columns."""
