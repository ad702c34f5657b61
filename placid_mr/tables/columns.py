"""The tables of genes and edges, and the list of all the tables.

The writers, the reader and data_schemas/ all follow these declarations.
"""

from dataclasses import replace

from placid_mr.core.scales import EFFECTS_ARE
from placid_mr.tables.cause_columns import CAUSE_TABLES
from placid_mr.tables.comparison_columns import COMPARISON_TABLES
from placid_mr.tables.flags import FLAGS
from placid_mr.tables.layer_columns import LAYER_TABLES
from placid_mr.tables.locus_columns import LOCUS_TABLES
from placid_mr.tables.sample_columns import SAMPLES, SUGGESTED_SAMPLE_MAP
from placid_mr.tables.spec import (
    ADDED_IN_3,
    CHROM,
    CI_HIGH,
    CI_LOW,
    MEDIATORS,
    NOT_NEGATIVE,
    P_VALUE,
    POS,
    Q_VALUE,
    SIGNIFICANT,
    SOURCE,
    SOURCE_LABEL,
    TARGET,
    TARGET_LABEL,
    ZERO_TO_ONE,
    Column,
    TableSpec,
    flags_column,
    layer_column,
    symbols_column,
)

_EFFECT = Column("effect", "number", "Change in the target for one unit of the regulator, with mediators held fixed.")
_SE = Column("se", "number", "Heteroskedasticity-robust standard error.", constraints=NOT_NEGATIVE)
_F_STATISTIC = Column("f_statistic", "number", "First-stage F statistic.", constraints=NOT_NEGATIVE)
_FLAGS = flags_column(FLAGS)
_VARIANT = Column("variant_id", "id", "The instrument.")
_MEDIATOR_LABELS = symbols_column("mediator_labels", of="mediators")


def _further_estimate(name: str, description: str) -> tuple[Column, ...]:
    """Return the columns of a check's estimate. Each is called `name`, with its own word in place of the braces."""
    return (
        Column(name.format("effect"), "number", description, **ADDED_IN_3),
        Column(name.format("ci_low"), "number", "Lower end of its 95% interval.", **ADDED_IN_3),
        Column(name.format("ci_high"), "number", "Upper end of its 95% interval.", **ADDED_IN_3),
        Column(name.format("p_value"), "number", "Its p-value.", constraints=ZERO_TO_ONE, **ADDED_IN_3),
    )


EDGES = TableSpec(
    name="edges",
    description="One row for each pair that reached estimation, has a probability above 0.2 or ends in a trait, "
    "best first. With --focus or --pairs, one for each pair asked for.",
    key=("source", "target"),
    columns=(
        SOURCE,
        TARGET,
        _EFFECT,
        replace(
            _SE,
            description="Robust standard error of effect, from the instruments that agree. The interval and p_value "
            "come from one test, which is more cautious: they are not effect ± 1.96 se and effect / se.",
        ),
        replace(
            CI_LOW,
            description="Lower end of the 95% interval: the effects that the test does not reject. -Inf if unbounded.",
        ),
        CI_HIGH,
        P_VALUE,
        Q_VALUE,
        SIGNIFICANT,
        Column(
            "test",
            "string",
            "The test behind p_value and the interval. It is joint where one fit of a target's many ancestors ruled "
            "the pair out, and none if it was not estimated.",
            constraints={"enum": ["surrogate", "union", "joint", "none"]},
        ),
        Column("n_instruments", "integer", "Instruments of the regulator.", constraints=NOT_NEGATIVE),
        Column(
            "f_statistic",
            "number",
            "First-stage F; for the union test, of the weakest subset.",
            constraints=NOT_NEGATIVE,
        ),
        Column(
            "heterogeneity_p",
            "number",
            "Cochran's test that the instruments agree; NA with one.",
            constraints=ZERO_TO_ONE,
        ),
        MEDIATORS,
        _FLAGS,
        SOURCE_LABEL,
        TARGET_LABEL,
        Column("locus", "string", "The locus at which the pair was weighed; empty if none.", since_version=2),
        Column(
            "probability",
            "number",
            "That the source's level acts on the target, directly or not, rather than a neighbour, another route or "
            "chance; NA if not weighed.",
            constraints=ZERO_TO_ONE,
            since_version=2,
        ),
        Column(
            "odds_ratio",
            "number",
            "For a disease, the effect as an odds ratio for one unit of the regulator; otherwise NA.",
            constraints=NOT_NEGATIVE,
            since_version=3,
        ),
        Column("odds_ratio_low", "number", "Lower end of its 95% interval.", constraints=NOT_NEGATIVE, since_version=3),
        Column(
            "odds_ratio_high", "number", "Upper end of its 95% interval.", constraints=NOT_NEGATIVE, since_version=3
        ),
        Column(
            "coloc_probability",
            "number",
            "From summary statistics, for a gene and a trait or its own protein, coloc's posterior probability of one "
            "shared causal variant (H4) in the cis window; otherwise NA.",
            constraints=ZERO_TO_ONE,
            **ADDED_IN_3,
        ),
        Column(
            "heidi_p",
            "number",
            "For the same pairs, HEIDI's test that the variants in LD with the eQTL give one effect. A small p is "
            "against one shared variant. NA without LD, or with under three such variants.",
            constraints=ZERO_TO_ONE,
            **ADDED_IN_3,
        ),
        Column("reason", "string", "Why there is no estimate; empty if there is one.", **ADDED_IN_3),
        *_further_estimate(
            "total_{}",
            "For a pair that was asked for, the effect over all paths, with no mediator held fixed; otherwise NA.",
        ),
        *_further_estimate(
            "reverse_{}", "The target's effect on the source, from the target's own instruments; NA if not estimated."
        ),
        Column(
            "pleiotropy_share",
            "number",
            "If this share of the instruments' association with the target came by another route, p_value would be "
            "0.05. It is 0 if p_value is above that already.",
            constraints=ZERO_TO_ONE,
            **ADDED_IN_3,
        ),
        Column(
            "pleiotropy_per_allele",
            "number",
            "That share as a direct effect on the target, for one allele of the strongest instrument.",
            constraints=NOT_NEGATIVE,
            **ADDED_IN_3,
        ),
        _MEDIATOR_LABELS,
    ),
)

GENES = TableSpec(
    name="genes",
    description="One row for each input gene and trait, and for any other that was asked about.",
    key=("gene_id",),
    columns=(
        Column("gene_id", "id", "The gene, as named in the expression."),
        Column("label", "id", "Its symbol, or its ID where there is none."),
        Column(
            "role", "string", "What the gene can be.", constraints={"enum": ["regulator", "target_only", "dropped"]}
        ),
        Column("reason", "string", "Why it is not a regulator."),
        Column("n_instruments", "integer", "Its instruments.", constraints=NOT_NEGATIVE),
        Column("locus_genes", "string", "Comma-separated genes that lost an instrument to this one in clumping."),
        Column("in_degree", "integer", "Significant edges into it.", constraints=NOT_NEGATIVE),
        Column("out_degree", "integer", "Significant edges out of it.", constraints=NOT_NEGATIVE),
        Column(
            "min_detectable_effect",
            "number",
            "Smallest effect on a typical target seen with 80% power; Inf if its instruments are too weak for any.",
        ),
        CHROM,
        Column("start", "position", "First base, counted from 1."),
        Column("end", "position", "Last base."),
        Column(
            "kind",
            "string",
            "A gene or a trait.",
            constraints={"enum": ["gene", "trait"]},
            since_version=2,
            optional=True,
            text_if_absent="gene",
        ),
        Column(
            "scale",
            "string",
            "Its unit, as a source and as a target; empty if not recorded.",
            constraints={"enum": ["", *EFFECTS_ARE]},
            since_version=2,
            optional=True,
        ),
        Column(
            "sd",
            "number",
            "Its standard deviation in that unit, after the covariates. From summaries it is a rough estimate, or NA.",
            constraints=NOT_NEGATIVE,
            **ADDED_IN_3,
        ),
        symbols_column("locus_gene_labels", of="locus_genes"),
        layer_column("layer", "Its layer, if that is named. Then gene_id and label end in @ and this name."),
        layer_column("gene", "With a named layer, the ID of the gene as a whole, which all its layers share."),
    ),
)

INSTRUMENTS = TableSpec(
    name="instruments",
    description="One row for each instrument in use.",
    key=("variant_id", "gene_id"),
    columns=(
        _VARIANT,
        Column("gene_id", "id", "The gene that it acts on first."),
        CHROM,
        POS,
        Column("effect_allele", "string", "The minor allele; the word minor if the input names no alleles."),
        Column("other_allele", "string", "The major allele."),
        Column(
            "maf", "number", "Minor allele frequency in the samples used.", constraints={"minimum": 0, "maximum": 0.5}
        ),
        Column("effect", "number", "Change in the gene for one copy of effect_allele."),
        Column(
            "p_value", "number", "p-value; from a scan, given the gene's stronger variants.", constraints=ZERO_TO_ONE
        ),
        _F_STATISTIC,
        Column("anchored", "boolean", "True if position or the user gave the gene, false if the data did."),
        symbols_column("label", of="gene_id"),
    ),
)

EVIDENCE = TableSpec(
    name="evidence",
    description="Each instrument's own estimate for each pair, with the regulator's other instruments as controls.",
    key=("source", "target", "variant_id"),
    columns=(
        SOURCE,
        TARGET,
        _VARIANT,
        _EFFECT,
        _SE,
        CI_LOW,
        CI_HIGH,
        P_VALUE,
        _F_STATISTIC,
        *_further_estimate(
            "{}_without", "The effect from the other instruments together, with this one left out; NA if it is alone."
        ),
        symbols_column("source_label", of="source"),
        symbols_column("target_label", of="target"),
    ),
)

PAIR_PROFILES = TableSpec(
    name="pair_profiles",
    description="The associations of each pair that was asked for, around the source's instruments.",
    key=("source", "target"),
    columns=(
        SOURCE,
        TARGET,
        Column("pos", "string", "Comma-separated positions, on the chromosome of the strongest instrument."),
        Column("source_z", "string", "The source's absolute z-score at each."),
        Column("target_z", "string", "The target's."),
    ),
)

COMPARABLE = TableSpec(
    name="comparable",
    description="One group's estimate of each pair asked for, or found in any group, from all instruments and "
    "with the same mediators.",
    key=("source", "target"),
    columns=(
        SOURCE,
        TARGET,
        SOURCE_LABEL,
        TARGET_LABEL,
        _EFFECT,
        _SE,
        CI_LOW,
        CI_HIGH,
        _F_STATISTIC,
        MEDIATORS,
        _FLAGS,
        replace(P_VALUE, description="p-value of the test of edges.tsv, which is more cautious.", **ADDED_IN_3),
        _MEDIATOR_LABELS,
    ),
)

# The tables that the folder of every network has.
NETWORK_TABLES = (
    EDGES,
    GENES,
    INSTRUMENTS,
    EVIDENCE,
    PAIR_PROFILES,
    *CAUSE_TABLES,
    *LOCUS_TABLES,
    *LAYER_TABLES,
    SAMPLES,
)
# Every table that a folder can have.
TABLES = (*NETWORK_TABLES, SUGGESTED_SAMPLE_MAP, COMPARABLE, *COMPARISON_TABLES)
