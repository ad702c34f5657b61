"""The tables of a run with named layers. Both came with format version 3, and are empty where no layer is named."""

from placid_mr.tables.flags import COMPARISON_FLAGS
from placid_mr.tables.spec import CHROM, MEDIATORS, NOT_NEGATIVE, POS, ZERO_TO_ONE, Column, TableSpec, flags_column

LAYERS = TableSpec(
    name="layers",
    description="One row for each layer and trait, with the layers that matter most first.",
    key=("layer", "trait"),
    columns=(
        Column("layer", "id", "The layer."),
        Column("trait", "id", "The trait."),
        Column(
            "weight",
            "number",
            "The layer's share of the genes that act on the trait by their level. A trait's weights add to 1.",
            constraints=ZERO_TO_ONE,
        ),
        Column(
            "causal_genes",
            "number",
            "The expected number of those genes at the trait's loci. With only a few, weight is a rough guide.",
            constraints=NOT_NEGATIVE,
        ),
        Column(
            "relevance",
            "number",
            "How often a gene with an eQTL in this layer acts, against the layer where that is commonest. Unlike "
            "weight, it allows for how many eQTLs a layer has.",
            constraints=ZERO_TO_ONE,
        ),
        Column("regulators", "integer", "The layer's genes that have an instrument.", constraints=NOT_NEGATIVE),
    ),
)


def _of_both(name: str, description: str) -> tuple[Column, Column]:
    return Column(f"{name}_a", "number", f"{description}, in layer_a."), Column(
        f"{name}_b", "number", "The same in layer_b."
    )


PAIRED_EFFECTS = TableSpec(
    name="paired_effects",
    description="From individuals, one row for each two layers and each edge or locus edge that either of them has.",
    key=("source", "target", "layer_a", "layer_b"),
    columns=(
        Column("source", "id", "The regulator, as a gene in any layer; or the locus."),
        Column("target", "id", "The gene that it acts on, likewise."),
        Column("layer_a", "id", "One layer."),
        Column("layer_b", "id", "Another, which was named later."),
        Column("finding", "string", "What is estimated.", constraints={"enum": ["edge", "locus edge"]}),
        *_of_both("effect", "The effect"),
        *_of_both("se", "Its standard error"),
        *_of_both("p_value", "Its p-value"),
        Column(
            "correlation",
            "number",
            "Of the errors of the two effects. It is about 0 if the layers share nobody.",
            constraints={"minimum": -1, "maximum": 1},
        ),
        Column("df", "integer", "The degrees of freedom of the smaller layer.", constraints=NOT_NEGATIVE),
        Column("reason", "string", "Why the two cannot be compared; empty if they can."),
        MEDIATORS,
        flags_column(COMPARISON_FLAGS),
        Column("effect_allele", "string", "For a locus edge, the allele of its lead variant that the effects are for."),
        CHROM,
        POS,
    ),
)

LAYER_TABLES = (LAYERS, PAIRED_EFFECTS)
