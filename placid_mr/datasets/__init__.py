"""The one interface through which the stages ask the data. Start at `dataset`."""
