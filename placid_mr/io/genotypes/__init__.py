"""Readers of every genotype format, behind the one interface `source.GenotypeSource`."""
