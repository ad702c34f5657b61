"""What a stored result says of a gene, a locus or a pair, in plain words."""
