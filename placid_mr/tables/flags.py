"""The flags that a pair can carry."""

# Another candidate with at least this probability would be in a 95% set, so it raises the flag shared_locus.
LIVE_RIVAL = 0.05

# Each flag, and what it means. A pair's flags are written in this order.
FLAGS = {
    "single_instrument": "The regulator has one instrument, or its others are too weak or too closely linked to "
    "check it. So the genotypes cannot tell regulation from a variant that acts on both genes.",
    "weak_instrument": "An instrument of the regulator or of a mediator is weak (F below 10), so the interval is "
    "wide and may be unbounded.",
    "heterogeneous": "The instruments disagree about the effect (p below 0.01): at least one probably acts on the "
    "target by another route.",
    "shared_locus": f"Another gene at the locus could be the true regulator: its probability is {LIVE_RIVAL} or more. "
    "Where the pair was not weighed: the regulator shares an eQTL with another gene.",
    "other_layer": f"The source's gene could be acting in another of its layers, with a probability of {LIVE_RIVAL} or "
    "more. Or it is an RNA that may act through its protein, which could not be held fixed. For an RNA and "
    "its own protein: the RNA has the same eQTLs in another layer, which may be the one that makes it, so the "
    "q-value is set to 1.",
    "protein_altering": "An instrument is in LD, or may be, with a variant that changes this gene's protein. That can "
    "fool the protein's assay, so what looks like a change in its amount may be none.",
    "shared_instrument": "The clumping gave one of the regulator's eQTLs to a neighbour. The regulator keeps it "
    "because the pair was asked for, so the estimate may be the neighbour's effect. Read probability.",
    "unchecked_mediators": "There were too many ways to choose the mediators' valid instruments, and only the "
    "likeliest were tried. The p-value may be too small.",
    "cross_mapping": "The target resembles a gene at the locus, so reads or probes of that gene may have been counted "
    "for it. The edge may be the local gene's eQTL, seen twice.",
    "not_colocalised": "The trait, or the gene's own protein, peaks at another variant than the gene's eQTLs. So the "
    "effect may be LD with another cause.",
    "missing_rows": "The summary statistics lack rows for some instruments or mediators, which were left out. The "
    "effect is less well checked, and may include an indirect part.",
    "cycle": "This pair lies on a loop, so the genes may feed back on each other, which the model does not allow. It "
    "is not significant: either it would close the loop and its q-value is set to 1, or the feedback blurs its "
    "evidence.",
    "distant_instrument": "With --method paper, peeling gave the regulator an instrument that is another gene's eQTL, "
    "away from the regulator. The edge may well run the other way.",
    "indirect": "Another of the target's causes carries the effect, and is not among the mediators: the association "
    "goes when its level is held fixed. So the q-value is set to 1, and the pair stays in causes.tsv.",
}

COMPARISON_FLAGS = FLAGS | {
    "other_mediators": "In a comparison, the two held different mediators fixed. So one effect may include a path that "
    "the other leaves out."
}
