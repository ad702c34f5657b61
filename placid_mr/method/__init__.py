"""PLACID on arrays. Inside this folder a matrix holds one variable per row, samples in columns."""
