"""Read each input format into one genotype source and labelled tables."""
