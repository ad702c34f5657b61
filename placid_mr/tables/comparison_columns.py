"""The tables of a comparison, in which a is the first group or run, and b the second."""

from dataclasses import replace

from placid_mr.tables.flags import COMPARISON_FLAGS
from placid_mr.tables.spec import (
    ADDED_IN_3,
    CHROM,
    CI_HIGH,
    CI_LOW,
    MEDIATORS,
    NOT_NEGATIVE,
    P_VALUE,
    Q_VALUE,
    SIGNIFICANT,
    SOURCE,
    SOURCE_LABEL,
    TARGET,
    TARGET_LABEL,
    ZERO_TO_ONE,
    Column,
    ColumnKind,
    TableSpec,
    flags_column,
    symbols_column,
)


def _of_each(name: str, kind: ColumnKind, description: str) -> tuple[Column, Column]:
    return (
        Column(f"{name}_a", kind, f"{description}, in a.", **ADDED_IN_3),
        Column(f"{name}_b", kind, "The same in b.", **ADDED_IN_3),
    )


_TEST_OF_DIFFERENCE = (
    Column("effect_a", "number", "Effect in the first group or run."),
    Column("se_a", "number", "Its standard error."),
    Column("effect_b", "number", "Effect in the second."),
    Column("se_b", "number", "Its standard error."),
    Column("difference", "number", "effect_a minus effect_b."),
    Column("se", "number", "Its standard error.", constraints=NOT_NEGATIVE),
    CI_LOW,
    CI_HIGH,
    replace(P_VALUE, description="p-value of the difference; 1 if it was not tested."),
    replace(Q_VALUE, description="Least false discovery rate at which the difference is significant."),
    SIGNIFICANT,
    Column(
        "found_in", "string", "Where the finding itself is significant.", constraints={"enum": ["a", "b", "both", ""]}
    ),
)
_REPLICATED = Column("replicated", "boolean", "Whether one found it, and the other bears it out.", **ADDED_IN_3)
_POOLED = (
    Column("pooled_effect", "number", "The inverse-variance weighted mean of the two effects.", **ADDED_IN_3),
    Column("pooled_se", "number", "Its standard error.", constraints=NOT_NEGATIVE, **ADDED_IN_3),
    Column(
        "pooled_p_value",
        "number",
        "Its p-value, from the two studies' own tests.",
        constraints=ZERO_TO_ONE,
        **ADDED_IN_3,
    ),
    Column(
        "pooled_q_value",
        "number",
        "Its q-value, among all the tests from which the rows were chosen.",
        constraints=ZERO_TO_ONE,
        **ADDED_IN_3,
    ),
    Column("reason", "string", "Why the effects were neither pooled nor tested; empty if they were.", **ADDED_IN_3),
)

DIFFERENCES = TableSpec(
    name="differences",
    description="One row for each pair that was asked for, or is a significant edge, in either of two groups or runs.",
    key=("source", "target"),
    columns=(
        SOURCE,
        TARGET,
        *_TEST_OF_DIFFERENCE,
        MEDIATORS,
        flags_column(COMPARISON_FLAGS),
        SOURCE_LABEL,
        TARGET_LABEL,
        _REPLICATED,
        *_POOLED,
        *_of_each("p_value", "number", "The effect's own p-value"),
        *_of_each("probability", "number", "That the source's level acts, and not a neighbour's"),
        symbols_column("mediator_labels", of="mediators"),
    ),
)

LOCUS_DIFFERENCES = TableSpec(
    name="locus_differences",
    description="One row for each locus edge that is significant in either. Its effects are for a's effect allele.",
    key=("target", "locus_a", "locus_b"),
    columns=(
        TARGET,
        TARGET_LABEL,
        CHROM,
        *_of_each("locus", "string", "The locus"),
        *_of_each("pos", "position", "The position of the lead variant"),
        Column("effect_allele", "string", "The allele of a's lead variant, or of b's if a has none."),
        Column("r2", "number", "LD between the two lead variants; NA if weak or unknown.", constraints=ZERO_TO_ONE),
        _REPLICATED,
        *_TEST_OF_DIFFERENCE,
        *_POOLED,
        *_of_each("p_value", "number", "The locus edge's own p-value"),
    ),
)

CAUSE_DIFFERENCES = TableSpec(
    name="cause_differences",
    description="One row for each cause that is significant in either. Its effects are those of its locus edge.",
    key=("source", "target"),
    columns=(
        replace(SOURCE, description="The gene at the locus."),
        TARGET,
        SOURCE_LABEL,
        TARGET_LABEL,
        *_of_each("probability", "number", "That the locus acts on the target through the gene"),
        *_of_each("locus", "string", "The locus"),
        _REPLICATED,
        *_TEST_OF_DIFFERENCE,
        *_POOLED,
    ),
)

COMPARISON_TABLES = (DIFFERENCES, CAUSE_DIFFERENCES, LOCUS_DIFFERENCES)
