"""The tables of genes and edges, and the flags that an edge can carry.

The writers, the reader and data_schemas/ all follow these declarations.
"""

from dataclasses import replace

from placid_mr.core.scales import EFFECTS_ARE
from placid_mr.tables.cause_columns import CAUSE_TABLES
from placid_mr.tables.locus_columns import LOCUS_TABLES
from placid_mr.tables.sample_columns import SAMPLES, SUGGESTED_SAMPLE_MAP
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
    flags_column,
    symbols_column,
)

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
    "shared_instrument": "The clumping gave one of the regulator's eQTLs to a neighbour. The regulator keeps it "
    "because the pair was asked for, so the estimate may be the neighbour's effect. Read probability.",
    "unchecked_mediators": "There were too many ways to choose the mediators' valid instruments, and only the "
    "likeliest were tried. The p-value may be too small.",
    "cross_mapping": "The target resembles a gene at the locus, so reads or probes of that gene may have been counted "
    "for it. The edge may be the local gene's eQTL, seen twice.",
    "not_colocalised": "The trait peaks at another variant than the gene's eQTLs, so the effect may be LD with another "
    "cause.",
    "missing_rows": "The summary statistics lack rows for some instruments or mediators, which were left out. The "
    "effect is less well checked, and may include an indirect part.",
    "cycle": "This pair lies on a loop, so the genes may feed back on each other, which the model does not allow. It "
    "is not significant: either it would close the loop and its q-value is set to 1, or the feedback blurs its "
    "evidence.",
    "distant_instrument": "With --method paper, peeling gave the regulator an instrument that is another gene's eQTL, "
    "away from the regulator. The edge may well run the other way.",
    "indirect": "Another of the target's causes carries the effect, though it has no instrument here: the association "
    "goes when its level is held fixed. So the q-value is set to 1, and the pair stays in causes.tsv.",
}

_SOURCE = Column("source", "id", "The regulator.")
_TARGET = Column("target", "id", "The gene or trait that it acts on.")
_SOURCE_LABEL = Column("source_label", "id", "The regulator's symbol, or its ID where there is none.")
_EFFECT = Column("effect", "number", "Change in the target for one unit of the regulator, with mediators held fixed.")
_SE = Column("se", "number", "Heteroskedasticity-robust standard error.", constraints=NOT_NEGATIVE)
_CI_LOW = Column("ci_low", "number", "Lower end of the 95% interval; -Inf if unbounded.")
_CI_HIGH = Column("ci_high", "number", "Upper end of the 95% interval; Inf if unbounded.")
_F_STATISTIC = Column("f_statistic", "number", "First-stage F statistic.", constraints=NOT_NEGATIVE)
_MEDIATORS = Column("mediators", "string", "Comma-separated genes held fixed, as they may carry an indirect effect.")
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
        _SOURCE,
        _TARGET,
        _EFFECT,
        replace(
            _SE,
            description="Robust standard error of effect, from the instruments that agree. The interval and p_value "
            "come from one test, which is more cautious: they are not effect ± 1.96 se and effect / se.",
        ),
        replace(
            _CI_LOW,
            description="Lower end of the 95% interval: the effects that the test does not reject. -Inf if unbounded.",
        ),
        _CI_HIGH,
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
        _MEDIATORS,
        _FLAGS,
        _SOURCE_LABEL,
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
            "For a gene and a trait's summary statistics, coloc's posterior probability of one shared causal variant "
            "(H4) in the cis window; otherwise NA.",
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
        _SOURCE,
        _TARGET,
        _VARIANT,
        _EFFECT,
        _SE,
        _CI_LOW,
        _CI_HIGH,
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
        _SOURCE,
        _TARGET,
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
        _SOURCE,
        _TARGET,
        _SOURCE_LABEL,
        TARGET_LABEL,
        _EFFECT,
        _SE,
        _CI_LOW,
        _CI_HIGH,
        _F_STATISTIC,
        _MEDIATORS,
        _FLAGS,
        replace(P_VALUE, **ADDED_IN_3),
        _MEDIATOR_LABELS,
    ),
)

DIFFERENCES = TableSpec(
    name="differences",
    description="One row for each pair found in either of two groups, best first.",
    key=("source", "target"),
    columns=(
        _SOURCE,
        _TARGET,
        Column("effect_a", "number", "Effect in the first group."),
        Column("se_a", "number", "Its standard error."),
        Column("effect_b", "number", "Effect in the second group."),
        Column("se_b", "number", "Its standard error."),
        Column("difference", "number", "effect_a minus effect_b."),
        _SE,
        _CI_LOW,
        _CI_HIGH,
        P_VALUE,
        Q_VALUE,
        SIGNIFICANT,
        Column("found_in", "string", "Where the edge itself is significant.", constraints={"enum": ["a", "b", "both"]}),
        _MEDIATORS,
        _FLAGS,
        _SOURCE_LABEL,
        TARGET_LABEL,
    ),
)

# The tables that the folder of every network has.
NETWORK_TABLES = (EDGES, GENES, INSTRUMENTS, EVIDENCE, PAIR_PROFILES, *CAUSE_TABLES, *LOCUS_TABLES, SAMPLES)
# Every table that a folder can have.
TABLES = (*NETWORK_TABLES, SUGGESTED_SAMPLE_MAP, COMPARABLE, DIFFERENCES)
