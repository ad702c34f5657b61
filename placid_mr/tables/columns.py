"""The tables of genes and edges, and the flags. The writers, the reader and data_schemas/ follow these."""

from dataclasses import replace

from placid_mr.core.scales import EFFECTS_ARE
from placid_mr.tables.locus_columns import LOCUS_TABLES
from placid_mr.tables.sample_columns import SAMPLES, SUGGESTED_SAMPLE_MAP
from placid_mr.tables.spec import CHROM, P_VALUE, POS, TARGET_LABEL, UNIT, VERDICT, Column, TableSpec

LIVE_RIVAL = 0.05  # The probability from which a gene would be in a 95% set of candidates.

FLAGS = {
    "single_instrument": "The regulator has one instrument, or its others are too weak or too closely linked to "
    "check it. So the genotypes cannot tell regulation from a variant that acts on both genes.",
    "weak_instrument": "An instrument of the regulator or of a mediator is weak (F below 10), so the interval is "
    "wide and may be unbounded.",
    "heterogeneous": "The instruments disagree about the effect (p below 0.01): at least one probably acts on the "
    "target by another route.",
    "shared_locus": f"Another gene at the locus could be the true regulator: its probability is {LIVE_RIVAL} or more. "
    "Where the pair was not weighed: another gene lost an instrument to this one.",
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
}
_SOURCE = Column("source", "id", "The regulator.")
_TARGET = Column("target", "id", "The gene or trait that it acts on.")
_PAIR = (
    _SOURCE,
    _TARGET,
    Column("source_label", "id", "The regulator's symbol, or its ID where there is none."),
    TARGET_LABEL,
)
_EFFECT = Column("effect", "number", "Change in the target for one unit of the regulator, with mediators held fixed.")
_SE = Column("se", "number", "Heteroskedasticity-robust standard error.", {"minimum": 0})
_INTERVAL = (
    Column("ci_low", "number", "Lower end of the 95% interval; -Inf if unbounded."),
    Column("ci_high", "number", "Upper end of the 95% interval; Inf if unbounded."),
)
_F = Column("f_statistic", "number", "First-stage F statistic.", {"minimum": 0})
_MEDIATORS = Column("mediators", "string", "Comma-separated genes held fixed, as they may carry an indirect effect.")
_ANY_FLAG = f"({'|'.join(FLAGS)})"
_FLAGS = Column("flags", "string", "Comma-separated cautions.", {"pattern": f"({_ANY_FLAG}(,{_ANY_FLAG})*)?"})
_VARIANT = Column("variant_id", "id", "The instrument.")

EDGES = TableSpec(
    "edges",
    "One row for each pair that reached estimation, has a probability above 0.2 or ends in a trait, best first.",
    ("source", "target"),
    (
        *_PAIR[:2],
        _EFFECT,
        replace(
            _SE,
            description="Robust standard error of effect, from the instruments that agree. The interval and p_value "
            "come from one test, which is more cautious: they are not effect ± 1.96 se and effect / se.",
        ),
        replace(
            _INTERVAL[0],
            description="Lower end of the 95% interval: the effects that the test does not reject. -Inf if unbounded.",
        ),
        _INTERVAL[1],
        *VERDICT,
        Column(
            "test",
            "string",
            "The test behind p_value and the interval. It is joint where one fit of a target's many ancestors ruled "
            "the pair out, and none if the regulator lost its instruments in clumping.",
            {"enum": ["surrogate", "union", "joint", "none"]},
        ),
        Column("n_instruments", "integer", "Instruments of the regulator.", {"minimum": 0}),
        Column("f_statistic", "number", "First-stage F; for the union test, of the weakest subset.", {"minimum": 0}),
        Column("heterogeneity_p", "number", "Cochran's test that the instruments agree; NA with one.", UNIT),
        _MEDIATORS,
        _FLAGS,
        *_PAIR[2:],
        Column("locus", "string", "The locus at which the pair was weighed; empty if none.", since=2),
        Column(
            "probability",
            "number",
            "That the source acts on the target, directly or not, rather than a neighbour, another route or "
            "chance; NA if not weighed.",
            UNIT,
            since=2,
        ),
        Column(
            "odds_ratio",
            "number",
            "For a disease, the effect as an odds ratio for one unit of the regulator; otherwise NA.",
            {"minimum": 0},
            since=3,
        ),
        Column("odds_ratio_low", "number", "Lower end of its 95% interval.", {"minimum": 0}, since=3),
        Column("odds_ratio_high", "number", "Upper end of its 95% interval.", {"minimum": 0}, since=3),
    ),
)
GENES = TableSpec(
    "genes",
    "One row for each input gene and trait.",
    ("gene_id",),
    (
        Column("gene_id", "id", "The gene, as named in the expression."),
        Column("label", "id", "Its symbol, or its ID where there is none."),
        Column("role", "string", "What the gene can be.", {"enum": ["regulator", "target_only", "dropped"]}),
        Column("reason", "string", "Why it is not a regulator."),
        Column("n_instruments", "integer", "Its instruments.", {"minimum": 0}),
        Column("locus_genes", "string", "Comma-separated genes that lost an instrument to this one in clumping."),
        Column("in_degree", "integer", "Significant edges into it.", {"minimum": 0}),
        Column("out_degree", "integer", "Significant edges out of it.", {"minimum": 0}),
        Column(
            "min_detectable_effect",
            "number",
            "Smallest effect on a typical target seen with 80% power; Inf if its instruments are too weak for any.",
        ),
        CHROM,
        Column("start", "position", "First base, counted from 1."),
        Column("end", "position", "Last base."),
        Column("kind", "string", "A gene or a trait.", {"enum": ["gene", "trait"]}, 2, optional=True, before="gene"),
        Column(
            "scale",
            "string",
            "Its unit, as a source and as a target; empty if not recorded.",
            {"enum": ["", *EFFECTS_ARE]},
            2,
            optional=True,
        ),
    ),
)
INSTRUMENTS = TableSpec(
    "instruments",
    "One row for each instrument in use.",
    ("variant_id", "gene_id"),
    (
        _VARIANT,
        Column("gene_id", "id", "The gene that it acts on first."),
        CHROM,
        POS,
        Column("effect_allele", "string", "The minor allele; the word minor if the input names no alleles."),
        Column("other_allele", "string", "The major allele."),
        Column("maf", "number", "Minor allele frequency in the samples used.", {"minimum": 0, "maximum": 0.5}),
        Column("effect", "number", "Change in the gene for one copy of effect_allele."),
        Column("p_value", "number", "p-value; from a scan, given the gene's stronger variants.", UNIT),
        _F,
        Column("anchored", "boolean", "True if position or the user gave the gene, false if the data did."),
    ),
)
EVIDENCE = TableSpec(
    "evidence",
    "Each instrument's own estimate for each pair, with the regulator's other instruments as controls.",
    ("source", "target", "variant_id"),
    (_SOURCE, _TARGET, _VARIANT, _EFFECT, _SE, *_INTERVAL, P_VALUE, _F),
)
COMPARABLE = TableSpec(
    "comparable",
    "One group's estimate of each pair found in any group, from all instruments and with the same mediators.",
    ("source", "target"),
    (*_PAIR, _EFFECT, _SE, *_INTERVAL, _F, _MEDIATORS, _FLAGS),
)
DIFFERENCES = TableSpec(
    "differences",
    "One row for each pair found in either of two groups, best first.",
    ("source", "target"),
    (
        *_PAIR[:2],
        Column("effect_a", "number", "Effect in the first group."),
        Column("se_a", "number", "Its standard error."),
        Column("effect_b", "number", "Effect in the second group."),
        Column("se_b", "number", "Its standard error."),
        Column("difference", "number", "effect_a minus effect_b."),
        _SE,
        *_INTERVAL,
        *VERDICT,
        Column("found_in", "string", "Where the edge itself is significant.", {"enum": ["a", "b", "both"]}),
        _MEDIATORS,
        _FLAGS,
        *_PAIR[2:],
    ),
)
NETWORK_TABLES = (EDGES, GENES, INSTRUMENTS, EVIDENCE, *LOCUS_TABLES, SAMPLES)
TABLES = (*NETWORK_TABLES, SUGGESTED_SAMPLE_MAP, COMPARABLE, DIFFERENCES)
