"""The stages of a run, each in the file of its name. Start at `stages`, which lists them."""
