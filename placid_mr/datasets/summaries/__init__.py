"""The dataset of summary statistics."""
