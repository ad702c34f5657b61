"""One file for each public function. `run` is the place to start reading."""
