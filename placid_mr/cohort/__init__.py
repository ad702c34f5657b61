"""The people and genes of a run: matched, filtered, transformed and given their covariates."""
