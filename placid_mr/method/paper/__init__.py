"""PLACID as published. `fit` is the entry point."""
