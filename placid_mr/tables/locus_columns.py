"""The tables of loci. All came with format version 2."""

from placid_mr.tables.spec import CHROM, POS, TARGET_LABEL, UNIT, VERDICT, Column, TableSpec

REASONS = {
    "rivals": "several local genes fit, and the data cannot choose",
    "uncertain": "a local gene may be the cause, but the evidence falls short",
    "hotspot": "the locus is a hotspot, and no local gene stands out from its targets, though one may be the cause",
    "other_cause": "no measured gene's level fits, as with a change of protein or an unmeasured gene",
    "indirect": "a local gene probably acts, but by way of other genes in the network",
    "unconfirmed": "a local gene fits, but its instruments did not confirm an edge",
    "not_selected": "the likeliest gene is not in --select",
}

_LOCUS = Column("locus", "id", "The locus, named after the position of its index variant.")
_TARGET = Column("target", "id", "The distant gene.")
_VARIANT = Column("variant_id", "id", "The variant.")

LOCI = TableSpec(
    "loci",
    "One row for each locus with a distant gene that passed the screen, most targets first.",
    ("locus",),
    (
        _LOCUS,
        CHROM,
        Column("start", "position", "The first of its candidates' signals and its targets' lead variants."),
        Column("end", "position", "The last of them."),
        Column("genes", "string", "Comma-separated genes with a cis signal in LD with the locus."),
        Column("n_targets", "integer", "Its significant locus edges.", {"minimum": 0}),
    ),
)
LOCUS_EDGES = TableSpec(
    "locus_edges",
    "One row for each locus and distant gene that passed the screen, best first: a trans-eQTL, whatever its cause.",
    ("locus", "target"),
    (
        _LOCUS,
        _TARGET,
        Column("lead_variant", "id", "The locus's variant that is most associated with the target."),
        *VERDICT,
        Column("source", "string", "The gene behind it; empty unless a gene edge is significant."),
        Column("probability_other", "number", "That no measured gene is the cause; NA if not weighed.", UNIT),
        Column(
            "candidates",
            "string",
            "Comma-separated, likeliest first: the fewest local genes that hold 95% of the probability, if one of "
            "them is the cause.",
        ),
        Column("reason", "string", "Why there is no source.", {"enum": ["", *REASONS]}),
        TARGET_LABEL,
        Column("flags", "string", "cross_mapping, or empty.", {"enum": ["", "cross_mapping"]}, optional=True),
        Column(
            "similar_genes", "string", "Comma-separated genes at the locus that the target resembles.", optional=True
        ),
    ),
)
SIGNALS = TableSpec(
    "signals",
    "One row for each variant in a 95% credible set of a gene's cis signals.",
    ("gene_id", "signal", "variant_id"),
    (
        Column("gene_id", "id", "The gene."),
        Column("signal", "integer", "Which of the gene's signals, counted from 1.", {"minimum": 1}),
        _VARIANT,
        Column("pip", "number", "Posterior probability that this variant is the one behind the signal.", UNIT),
        CHROM,
        POS,
    ),
)
EXPLANATIONS = TableSpec(
    "explanations",
    "The likeliest explanations of each locus edge.",
    ("locus", "target", "explanation", "gene_id"),
    (
        _LOCUS,
        _TARGET,
        Column(
            "explanation", "string", "A local gene, any other cause, or chance.", {"enum": ["gene", "other", "chance"]}
        ),
        Column("gene_id", "string", "The local gene, if that is the explanation."),
        Column("probability", "number", "From all the evidence; NA if not weighed.", UNIT),
        Column("genetic_probability", "number", "From the genetic evidence alone.", UNIT),
        Column("genetic_log10_bf", "number", "log₁₀ Bayes factor of the genotypes, against chance."),
        Column("residual_log10_bf", "number", "log₁₀ Bayes factor of the residuals, for the gene against not."),
        Column(
            "residual_correlation", "number", "Of the gene and the target, apart from genotypes and hidden factors."
        ),
        Column(
            "outranked", "boolean", "At a hotspot: the gene follows its activity no better than the distant targets."
        ),
    ),
)
LOCUS_VARIANTS = TableSpec(
    "locus_variants",
    "The variants at which each locus is drawn, in order.",
    ("locus", "variant_id"),
    (_LOCUS, _VARIANT, POS),
)
LOCUS_PROFILES = TableSpec(
    "locus_profiles",
    "The association of each target and likely candidate along its locus.",
    ("locus", "gene_id"),
    (
        _LOCUS,
        Column("gene_id", "id", "The target or candidate."),
        Column("z", "string", "Comma-separated absolute z-scores, at the locus's rows of locus_variants.tsv."),
    ),
)
LOCUS_TABLES = (LOCI, LOCUS_EDGES, SIGNALS, EXPLANATIONS, LOCUS_VARIANTS, LOCUS_PROFILES)
