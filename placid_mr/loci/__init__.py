"""Which gene at a locus acts on a distant target. This part works on arrays only, and `attribution` is its entry point.

1. `linear` screens each gene's markers against the distant targets, and `peaks` groups what passes into loci.
2. `examiner`, or `summary_examiner`, gathers the `evidence` at each locus.
3. `explanations` adds that evidence up for each explanation of each locus edge.
4. `priors` learns from all the loci how common each explanation is, and `posterior` gives the probabilities.
5. `weighing` collects them by pair of genes.

A marker is the lead variant of one of a gene's signals. A locus edge joins a locus to one of its targets.
"""
