"""PLACID on arrays. In this folder a matrix has one variable in each row, and one sample in each column."""
