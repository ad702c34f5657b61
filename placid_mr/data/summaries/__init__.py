"""Summary statistics, harmonised and stored, and the LD that goes with them."""
