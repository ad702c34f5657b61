"""A run on summary statistics: `prepare` reads and checks them, and `network` does the rest."""
