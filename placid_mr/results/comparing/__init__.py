"""Two groups of one run, or two separate runs, compared. Start at `comparison`."""
