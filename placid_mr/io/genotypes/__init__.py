"""Every genotype format behind one interface, `source.GenotypeSource`."""
