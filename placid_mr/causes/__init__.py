"""Which gene a locus acts through, by any route. This part works on arrays, and `naming` is its entry point.

`loci` has already said whether a gene's level carries each locus edge. What is left is shared out here, among all the
annotated genes nearby, as any of them may act by its function or without being measured.

1. `individuals`, or `summaries`, takes the `measures` of a locus.
2. `place` finds where its cause lies, and `nearness` says how likely that is to act through each of the `genes`.
3. `evidence` gives each gene a Bayes factor of each kind. `annotation` has those that come from the user's files.
4. `weights` learns from all the loci how much each kind counts, and `posterior` gives the probabilities.
5. `direct` asks whether another of a target's causes carries the effect.

Here a gene is an index into `GeneMap`, and not a node.
"""
