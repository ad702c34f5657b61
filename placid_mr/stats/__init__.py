"""Statistics that know no genetics. A matrix holds one variable in each row, and the samples in its columns."""
