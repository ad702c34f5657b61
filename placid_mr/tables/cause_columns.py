"""The tables of causes by any route. All came with format version 3."""

from dataclasses import replace

from placid_mr.tables.spec import (
    CHROM,
    NOT_NEGATIVE,
    P_VALUE,
    SIGNIFICANT,
    TARGET_LABEL,
    ZERO_TO_ONE,
    Column,
    TableSpec,
    flags_column,
    layer_column,
    symbols_column,
)

LEAST_LISTED = 0.01  # causes.tsv goes down to this probability.
NAMED = 0.5  # Above this probability a gene is likelier the cause than not. If none is, the cause is undetermined.

# Each flag of a cause, and what it means. They are written in this order.
CAUSE_FLAGS = {
    "unmeasured": "The gene's level was not measured, so only its position and any annotation speak for it.",
    "annotation": "The gene owes over half of its probability at this locus to the files of annotation.",
    "hidden_factor": "The locus acts by shifting a hidden factor a little, as it would by changing a cell type's "
    "share. That may involve no gene in these cells, so the probabilities are held down.",
    "unplaced_target": "The target has no position, so the locus may be its own eQTL. Only a gene's level is credited.",
    "cross_mapping": "The target resembles a gene at the locus, so reads or probes of that gene may have been counted "
    "for it.",
}

_LOCUS = Column("locus", "id", "The locus.")


def _probability(name: str, description: str) -> Column:
    return Column(name, "number", description, constraints=ZERO_TO_ONE)


def _evidence(kind: str, description: str) -> Column:
    return Column(f"{kind}_log10_bf", "number", description)


CAUSES = TableSpec(
    name="causes",
    description="One row for each gene and target of a locus edge, likeliest first, down to a probability of "
    f"{LEAST_LISTED}.",
    key=("source", "target"),
    columns=(
        Column("source", "id", "The gene at the locus, measured or not. It is GENE@NAME where its layer is known."),
        Column("target", "id", "The distant gene or the trait."),
        Column("source_label", "id", "The source's symbol, or its ID where there is none."),
        TARGET_LABEL,
        Column("locus", "id", "The locus. If the gene is near several of the target's, it is the likeliest."),
        _probability(
            "probability", "That the locus acts on the target through this gene, by any route, directly or not."
        ),
        _probability("probability_direct", "That it does so through no other named gene."),
        _probability(
            "probability_level",
            "That it does so by the gene's level, as in edges.tsv, in any layer; NA if not weighed.",
        ),
        Column("p_value", "number", "Of the locus edge.", constraints=ZERO_TO_ONE),
        _probability("q_value", "Least false discovery rate at which the row is significant. It rests on probability."),
        SIGNIFICANT,
        flags_column(CAUSE_FLAGS),
        layer_column("gene", "With named layers, the source as a gene, which the probabilities above are for."),
        layer_column(
            "layer", "The layer in which it acts, where the evidence tells its layers apart; otherwise empty."
        ),
        replace(
            _probability("probability_layer", "That it acts by its level in that layer; NA if none is named."),
            optional=True,
        ),
    ),
)

CANDIDATES = TableSpec(
    name="candidates",
    description="One row for each annotated gene near a locus, with its evidence by kind.",
    key=("locus", "gene_id"),
    columns=(
        _LOCUS,
        Column("gene_id", "id", "The gene, measured or not."),
        Column("label", "id", "Its symbol, or its ID where there is none."),
        Column("rank", "integer", "At this locus, from 1.", constraints={"minimum": 1}),
        _probability("probability", "That it is the locus's main cause. What the rows lack of 1 is for none of them."),
        Column("in_credible_set", "boolean", "Whether the genes ranked above it hold under 95% of the probability."),
        _probability("probability_own_data", "The same probability without the four options of annotation."),
        _probability("probability_level", "The part of both in which the gene acts by its level."),
        _probability("probability_position", "From the genes' positions alone, if one of them is the cause."),
        _evidence("eqtl", "log₁₀ Bayes factor of its eQTL at the locus; NA if it was not measured."),
        _evidence("coexpression", "The same for its varying with the targets; NA also for summaries."),
        _evidence("protein_coding", "The same for its biotype; NA unless --genes has biotypes."),
        replace(_evidence("other_signals", "The same for its being behind a trait's other signals."), optional=True),
        _evidence("protein_change", "The same for changes of its protein; NA without --variant-effects."),
        _evidence("gene_sets", "The same for sharing a pathway with the targets; NA without --gene-sets."),
        _evidence("known_edges", "The same for its known targets; NA without --known-edges."),
        _evidence("likely_regulator", "The same for being listed; NA without --likely-regulators."),
        Column("measured", "boolean", "Whether its level is in the run."),
        Column("distance", "position", "Base pairs from the locus's likeliest variant."),
        CHROM,
        Column("start", "position", "The gene's first base."),
        Column("end", "position", "Its last base."),
    ),
)

ENRICHMENT = TableSpec(
    name="enrichment",
    description="One row for each gene set that the targets of a locus, or of a regulator, are enriched in at "
    "p ≤ 0.05, best first.",
    key=("locus", "gene_id", "set"),
    columns=(
        Column("locus", "string", "The locus whose significant targets these are, or empty."),
        Column("gene_id", "string", "Or else the source of significant edges or causes to them."),
        Column("set", "id", "The set's name in --gene-sets."),
        Column("n_overlap", "integer", "The targets that are in the set.", constraints=NOT_NEGATIVE),
        Column("n_targets", "integer", "All the targets that are genes.", constraints=NOT_NEGATIVE),
        Column("n_set", "integer", "The set's genes that could have been targets.", constraints=NOT_NEGATIVE),
        Column("n_genes", "integer", "All the genes that could have been.", constraints=NOT_NEGATIVE),
        Column("fold_enrichment", "number", "n_overlap over what chance would give.", constraints=NOT_NEGATIVE),
        P_VALUE,
        _probability("q_value", "Benjamini–Hochberg, over all sets for all the loci and regulators."),
        SIGNIFICANT,
        Column("targets", "string", "Comma-separated symbols of the targets that are in the set."),
        symbols_column("label", of="gene_id"),
    ),
)

CAUSE_TABLES = (CAUSES, CANDIDATES, ENRICHMENT)
