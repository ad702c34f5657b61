"""The stages, each in a file of its name, and their shards."""
