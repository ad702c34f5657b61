"""The stages in order. `api.run` is the place to start reading."""
