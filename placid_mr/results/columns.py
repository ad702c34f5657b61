"""Every output column and flag, declared once. The writers, the reader and data_schemas/ follow these."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

FLAGS = {
    "single_instrument": "The regulator has one instrument, so the data cannot tell regulation from a variant "
    "that acts on both genes.",
    "weak_instrument": "An instrument of the regulator or of a mediator is weak (F below 10), so the interval is "
    "wide and may be unbounded.",
    "heterogeneous": "The instruments disagree about the effect (p below 0.01): at least one probably acts on the "
    "target by another route.",
    "shared_locus": "Other genes have an eQTL at the same locus, and any of them could be the true regulator.",
    "cycle": "This pair would close a loop with stronger edges, so it is held out of the network and its q-value "
    "is set to 1. The genes may feed back on each other.",
}
_DTYPES = {"id": str, "string": str, "number": "float64", "integer": "int64", "position": "Int64", "boolean": bool}


@dataclass(frozen=True)
class Column:
    name: str
    kind: str  # id, string, number, integer, position or boolean
    description: str
    constraints: Mapping[str, Any] | None = None


@dataclass(frozen=True)
class TableSpec:
    name: str
    description: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]

    @property
    def file(self) -> str:
        return f"{self.name}.tsv"

    def frame(self, rows: Iterable[Mapping[str, Any]] | pd.DataFrame) -> pd.DataFrame:
        """The declared columns, in order and with their types."""
        names = [column.name for column in self.columns]
        table = rows[names] if isinstance(rows, pd.DataFrame) else pd.DataFrame(list(rows), columns=names)
        return table.astype({column.name: _DTYPES[column.kind] for column in self.columns}).reset_index(drop=True)


_UNIT = {"minimum": 0, "maximum": 1}
_SOURCE = Column("source", "id", "The regulator.")
_TARGET = Column("target", "id", "The gene that it acts on.")
_PAIR = (
    _SOURCE,
    _TARGET,
    Column("source_label", "id", "The regulator's symbol, or its ID where there is none."),
    Column("target_label", "id", "The target's symbol, or its ID where there is none."),
)
_EFFECT = Column("effect", "number", "Change in the target for one unit of the regulator, with mediators held fixed.")
_SE = Column("se", "number", "Heteroskedasticity-robust standard error.", {"minimum": 0})
_INTERVAL = (
    Column("ci_low", "number", "Lower end of the 95% interval; -Inf if unbounded."),
    Column("ci_high", "number", "Upper end of the 95% interval; Inf if unbounded."),
)
_P = Column("p_value", "number", "p-value, never written below 1e-300.", _UNIT)
_VERDICT = (
    _P,
    Column("q_value", "number", "Least false discovery rate at which the pair is significant.", _UNIT),
    Column("significant", "boolean", "Whether q_value is at most the chosen rate."),
)
_F = Column("f_statistic", "number", "First-stage F statistic.", {"minimum": 0})
_MEDIATORS = Column("mediators", "string", "Comma-separated genes held fixed, as they may carry an indirect effect.")
_ANY_FLAG = f"({'|'.join(FLAGS)})"
_FLAGS = Column("flags", "string", "Comma-separated cautions.", {"pattern": f"({_ANY_FLAG}(,{_ANY_FLAG})*)?"})
_VARIANT = Column("variant_id", "id", "The instrument.")
_CHROM = Column("chrom", "string", "Chromosome, as named in the input; empty if unknown.")

EDGES = TableSpec(
    "edges",
    "One row for each pair that reached estimation, best first.",
    ("source", "target"),
    (
        *_PAIR[:2],
        _EFFECT,
        _SE,
        *_INTERVAL,
        *_VERDICT,
        Column("test", "string", "The test behind p_value and the interval.", {"enum": ["surrogate", "union"]}),
        Column("n_instruments", "integer", "Instruments of the regulator.", {"minimum": 1}),
        Column("f_statistic", "number", "First-stage F; for the union test, of the weakest subset.", {"minimum": 0}),
        Column("heterogeneity_p", "number", "Cochran's test that the instruments agree; NA with one.", _UNIT),
        _MEDIATORS,
        _FLAGS,
        *_PAIR[2:],
    ),
)
GENES = TableSpec(
    "genes",
    "One row for each input gene.",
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
        Column("min_detectable_effect", "number", "Smallest effect on a typical target seen with 80% power."),
        _CHROM,
        Column("start", "position", "First base, counted from 1."),
        Column("end", "position", "Last base."),
    ),
)
INSTRUMENTS = TableSpec(
    "instruments",
    "One row for each instrument in use.",
    ("variant_id", "gene_id"),
    (
        _VARIANT,
        Column("gene_id", "id", "The gene that it acts on first."),
        _CHROM,
        Column("pos", "position", "Position in base pairs."),
        Column("effect_allele", "string", "The minor allele; the word minor if the input names no alleles."),
        Column("other_allele", "string", "The major allele."),
        Column("maf", "number", "Minor allele frequency in the samples used.", {"minimum": 0, "maximum": 0.5}),
        Column("effect", "number", "Change in the gene for one copy of effect_allele."),
        Column("p_value", "number", "p-value; from a scan, given the gene's stronger variants.", _UNIT),
        _F,
        Column("anchored", "boolean", "True if position or the user gave the gene, false if the data did."),
    ),
)
EVIDENCE = TableSpec(
    "evidence",
    "Each instrument's own estimate for each pair, with the regulator's other instruments as controls.",
    ("source", "target", "variant_id"),
    (_SOURCE, _TARGET, _VARIANT, _EFFECT, _SE, *_INTERVAL, _P, _F),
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
        *_VERDICT,
        Column("found_in", "string", "Where the edge itself is significant.", {"enum": ["a", "b", "both"]}),
        _MEDIATORS,
        _FLAGS,
        *_PAIR[2:],
    ),
)
TABLES = (EDGES, GENES, INSTRUMENTS, EVIDENCE, COMPARABLE, DIFFERENCES)
