"""The tables of loci. All but the proxies came with format version 2."""

from dataclasses import replace

from placid_mr.tables.spec import (
    ADDED_IN_3,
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
    symbols_column,
)

# Each reason why a locus edge has no source, which is a gene whose level acts, and what it means.
REASONS = {
    "rivals": "several local genes fit by their levels, and which of them acts is undetermined",
    "layers": "one local gene fits by its level, and in which of its layers is undetermined",
    "uncertain": "a local gene's level may act, but the evidence falls short",
    "undetermined": "the cause is undetermined: no gene's level was shown to act, and no gene leads by another route",
    "hotspot": "the locus is a hotspot, at which no gene's level stands out from the targets'",
    "other_cause": "no measured gene's level fits, as with a change of protein or an unmeasured gene",
    "indirect": "a local gene probably acts, but by way of other genes in the network",
    "unconfirmed": "a local gene fits, but its instruments did not confirm an edge",
    "not_selected": "the likeliest gene is not in --select",
    "not_asked": "the likeliest gene's pair is not in --focus or --pairs",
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
        Column("genes", "string", "Comma-separated genes with a cis signal in LD with the locus. There may be none."),
        Column("n_targets", "integer", "Its significant locus edges.", constraints=NOT_NEGATIVE),
        Column("cause_start", "position", "Start of the 95% interval of its main causal variant.", **ADDED_IN_3),
        Column("cause_end", "position", "End of that interval.", **ADDED_IN_3),
        Column("first_candidate", "string", "Its likeliest main cause, by any route; empty if none.", **ADDED_IN_3),
        Column("first_candidate_label", "string", "That gene's symbol.", **ADDED_IN_3),
        Column(
            "first_candidate_probability",
            "number",
            "That gene's probability. Up to 0.5 the cause is undetermined.",
            constraints=ZERO_TO_ONE,
            **ADDED_IN_3,
        ),
        symbols_column("gene_labels", of="genes"),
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
        Column("source", "string", "The gene whose level carries it; empty unless a gene edge is significant."),
        Column(
            "probability_other",
            "number",
            "That no measured gene's level carries it; NA if not weighed. A gene may still act by another route.",
            constraints=ZERO_TO_ONE,
        ),
        Column(
            "candidates",
            "string",
            "Comma-separated, likeliest first: the fewest local genes that hold 95% of the probability, if the level "
            "of one of them carries it.",
        ),
        Column("reason", "string", "Why there is no source.", constraints={"enum": ["", *REASONS]}),
        TARGET_LABEL,
        Column(
            "flags", "string", "cross_mapping, or empty.", constraints={"enum": ["", "cross_mapping"]}, optional=True
        ),
        Column(
            "similar_genes", "string", "Comma-separated genes at the locus that the target resembles.", optional=True
        ),
        Column("effect_allele", "string", "The lead variant's allele that effect is for.", **ADDED_IN_3),
        Column("other_allele", "string", "Its other allele.", **ADDED_IN_3),
        Column(
            "effect",
            "number",
            "Change in the target for one copy. From individuals, the target's other loci are held fixed.",
            **ADDED_IN_3,
        ),
        Column("se", "number", "Its standard error.", constraints=NOT_NEGATIVE, **ADDED_IN_3),
        Column("cause", "string", "Its likeliest gene, by any route; empty if none.", **ADDED_IN_3),
        Column("cause_probability", "number", "That gene's probability.", constraints=ZERO_TO_ONE, **ADDED_IN_3),
        replace(CHROM, description="The lead variant's chromosome.", **ADDED_IN_3),
        replace(POS, description="Its position.", **ADDED_IN_3),
        symbols_column("source_label", of="source"),
        symbols_column("cause_label", of="cause"),
        symbols_column("candidate_labels", of="candidates"),
        symbols_column("similar_gene_labels", of="similar_genes"),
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
        symbols_column("label", of="gene_id"),
    ),
)

EXPLANATIONS = TableSpec(
    name="explanations",
    description="The likeliest explanations of each locus edge, as far as genes' levels go.",
    key=("locus", "target", "explanation", "gene_id"),
    columns=(
        _LOCUS,
        _TARGET,
        Column(
            "explanation",
            "string",
            "A local gene's level, any other route, or chance.",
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
        symbols_column("target_label", of="target"),
        symbols_column("label", of="gene_id"),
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

PROXIES = TableSpec(
    name="proxies",
    description="Each lead variant of locus_edges.tsv, and its best proxies, by which compare matches another study's.",
    key=("lead_variant", "variant_id"),
    columns=(
        Column("lead_variant", "id", "The lead variant."),
        Column("variant_id", "id", "The lead variant itself, or a variant in LD with it."),
        CHROM,
        POS,
        Column("effect_allele", "string", "One of that variant's alleles."),
        Column("other_allele", "string", "The other."),
        Column("r", "number", "Correlation of effect_allele with the lead variant's."),
    ),
)

LOCUS_TABLES = (LOCI, LOCUS_EDGES, SIGNALS, EXPLANATIONS, LOCUS_VARIANTS, LOCUS_PROFILES, PROXIES)
