"""The only tables with a row for each person. Both came with format version 2."""

from placid_mr.tables.spec import Column, TableSpec, layer_column

SAMPLES = TableSpec(
    name="samples",
    description="One row for each sample of the genotypes, the expression or the covariates.",
    key=("sample_id", "layer"),
    columns=(
        Column("sample_id", "id", "The sample, as named in the genotypes if it is there."),
        Column("used", "boolean", "Whether the run used it."),
        Column("reason", "string", "Why not."),
        Column(
            "identity",
            "string",
            "Whether its expression fits its genotypes; empty if not checked, or unclear.",
            constraints={"enum": ["", "match", "mismatch"]},
        ),
        Column("best_match", "string", "The genotypes that its expression fits; empty if there are none."),
        Column("expression_id", "string", "The expression sample that was paired with it."),
        Column("same_genotypes", "string", "Comma-separated samples that are the same person, or an identical twin."),
        layer_column("layer", "With named layers, each has its own rows."),
    ),
)

SUGGESTED_SAMPLE_MAP = TableSpec(
    name="suggested_sample_map",
    description="Only where mix-ups were found: a --sample-map that mends them, with its changes first.",
    key=("expression_id",),
    columns=(
        Column("expression_id", "id", "The sample in the expression."),
        Column("genotype_id", "id", "Its owner in the genotypes; NA leaves it out."),
        Column("change", "string", "What differs from this run.", constraints={"enum": ["", "relabelled", "left out"]}),
    ),
)
