"""From a fit to a result with names: `Network`, `Comparison` and `load`."""
