"""The tables of loci. All came with format version 2."""

from placid_mr.tables.spec import (
    CHROM,
    NOT_NEGATIVE,
    P_VALUE,
    POS,
    Q_VALUE,
    SIGNIFICANT,
    TARGET_LABEL,
    ZERO_TO_ONE,
    Column,
    TableSpec,
)

# Each reason why a locus edge has no source, and what it means.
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
    name="loci",
    description="One row for each locus with a distant gene that passed the screen, most targets first.",
    key=("locus",),
    columns=(
        _LOCUS,
        CHROM,
        Column("start", "position", "The first of its candidates' signals and its targets' lead variants."),
        Column("end", "position", "The last of them."),
        Column("genes", "string", "Comma-separated genes with a cis signal in LD with the locus."),
        Column("n_targets", "integer", "Its significant locus edges.", constraints=NOT_NEGATIVE),
    ),
)

LOCUS_EDGES = TableSpec(
    name="locus_edges",
    description="One row for each locus and distant gene that passed the screen, best first: a trans-eQTL, whatever "
    "its cause.",
    key=("locus", "target"),
    columns=(
        _LOCUS,
        _TARGET,
        Column("lead_variant", "id", "The locus's variant that is most associated with the target."),
        P_VALUE,
        Q_VALUE,
        SIGNIFICANT,
        Column("source", "string", "The gene behind it; empty unless a gene edge is significant."),
        Column(
            "probability_other",
            "number",
            "That no measured gene is the cause; NA if not weighed.",
            constraints=ZERO_TO_ONE,
        ),
        Column(
            "candidates",
            "string",
            "Comma-separated, likeliest first: the fewest local genes that hold 95% of the probability, if one of "
            "them is the cause.",
        ),
        Column("reason", "string", "Why there is no source.", constraints={"enum": ["", *REASONS]}),
        TARGET_LABEL,
        Column(
            "flags", "string", "cross_mapping, or empty.", constraints={"enum": ["", "cross_mapping"]}, optional=True
        ),
        Column(
            "similar_genes", "string", "Comma-separated genes at the locus that the target resembles.", optional=True
        ),
    ),
)

SIGNALS = TableSpec(
    name="signals",
    description="One row for each variant in a 95% credible set of a gene's cis signals.",
    key=("gene_id", "signal", "variant_id"),
    columns=(
        Column("gene_id", "id", "The gene."),
        Column("signal", "integer", "Which of the gene's signals, counted from 1.", constraints={"minimum": 1}),
        _VARIANT,
        Column(
            "pip",
            "number",
            "Posterior probability that this variant is the one behind the signal.",
            constraints=ZERO_TO_ONE,
        ),
        CHROM,
        POS,
    ),
)

EXPLANATIONS = TableSpec(
    name="explanations",
    description="The likeliest explanations of each locus edge.",
    key=("locus", "target", "explanation", "gene_id"),
    columns=(
        _LOCUS,
        _TARGET,
        Column(
            "explanation",
            "string",
            "A local gene, any other cause, or chance.",
            constraints={"enum": ["gene", "other", "chance"]},
        ),
        Column("gene_id", "string", "The local gene, if that is the explanation."),
        Column("probability", "number", "From all the evidence; NA if not weighed.", constraints=ZERO_TO_ONE),
        Column("genetic_probability", "number", "From the genetic evidence alone.", constraints=ZERO_TO_ONE),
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
    name="locus_variants",
    description="The variants at which each locus is drawn, in order.",
    key=("locus", "variant_id"),
    columns=(_LOCUS, _VARIANT, POS),
)

LOCUS_PROFILES = TableSpec(
    name="locus_profiles",
    description="The association of each target and likely candidate along its locus.",
    key=("locus", "gene_id"),
    columns=(
        _LOCUS,
        Column("gene_id", "id", "The target or candidate."),
        Column("z", "string", "Comma-separated absolute z-scores, at the locus's rows of locus_variants.tsv."),
    ),
)

LOCUS_TABLES = (LOCI, LOCUS_EDGES, SIGNALS, EXPLANATIONS, LOCUS_VARIANTS, LOCUS_PROFILES)
