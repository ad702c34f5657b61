"""The default method. `fit` is the entry point."""
