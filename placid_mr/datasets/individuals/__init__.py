"""The dataset of genotypes and expression."""
