"""From all variants to a few independent instruments: the scan and LD clumping."""
