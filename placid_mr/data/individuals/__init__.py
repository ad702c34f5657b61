"""Genotypes, expression and traits of the same people."""
