"""The labelled results, and what they say in plain words."""

import html
from collections.abc import Callable
from dataclasses import dataclass, field
from math import isinf
from pathlib import Path
from typing import Any

import networkx as nx
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import counted, some
from placid_mr.core.scales import EFFECTS_ARE
from placid_mr.tables import locus_columns
from placid_mr.tables.sample_columns import SAMPLES
from placid_mr.tables.spec import TableSpec

INDIVIDUALS, SUMMARIES = "individuals", "summary statistics"
_SHOWN_EDGES, _LIKELY = 10, 0.5
_FILTER_STEPS = {
    "Samples": {
        "samples_genotyped": "genotyped",
        "samples_with_expression": "with expression",
        "samples_matched": "in both",
        "samples_used": "used",
        "samples_in_reference": "in the LD reference",
    },
    "Rows": {"rows_read": "of summary statistics", "rows_used": "harmonised"},
    "Variants": {
        "variants_input": "in the input",
        "variants_considered": "considered",
        "variants_passing": "pass the filters",
        "candidates": "candidate instruments",
        "instruments_after_clumping": "after clumping",
        "instruments": "used as instruments",
    },
    "Genes": {
        "genes_input": "in the input",
        "genes_used": "usable",
        "genes_with_candidates": "with a candidate instrument",
        "regulators": "can be regulators",
    },
    "Traits": {"traits": "in use"},
    "Pairs": {"pairs_tested": "tested", "pairs_estimated": "estimated", "pairs_compared": "compared"},
}


@dataclass(frozen=True)
class Individuals:
    """The data behind a network. It stays in memory for plots, and is never written."""

    expression: dict[str, NDArray]
    instruments: dict[str, NDArray]
    covariates: NDArray
    members: NDArray | None = None  # A group shares the cohort's expression, and has these columns of it.

    def gene(self, name: str) -> NDArray:
        return self.expression[name][slice(None) if self.members is None else self.members].astype(float)


class Result:
    """What networks and comparisons have in common."""

    genes: pd.DataFrame
    provenance: dict[str, Any]

    def _pairs(self) -> pd.DataFrame:
        raise NotImplementedError

    def _findings(self) -> list[str]:
        raise NotImplementedError

    @property
    def warnings(self) -> list[str]:
        """The run's reasons to doubt its result."""
        return list(self.provenance["warnings"])

    def _significant(self) -> pd.DataFrame:
        return self._pairs()[self._pairs()["significant"]]

    def _joined_genes(self) -> pd.DataFrame:
        pairs = self._significant()
        return self.genes[self.genes["gene_id"].isin({*pairs["source"], *pairs["target"]})]

    def _filter_steps(self) -> dict[str, list[tuple[str, int]]]:
        counts = self.provenance["counts"]
        steps = {
            subject: [(words, counts[name]) for name, words in stages.items() if name in counts]
            for subject, stages in _FILTER_STEPS.items()
        }
        return {subject: stages for subject, stages in steps.items() if stages}

    def summary(self) -> str:
        """What was kept at each step, and what was found.

        Returns
        -------
        str
        """
        lines = [
            f"{subject + ':':<10}" + ", ".join(f"{count:,} {words}" for words, count in stages) + "."
            for subject, stages in self._filter_steps().items()
        ]
        return "\n".join([*lines, "", *self._findings()])

    def to_networkx(self) -> nx.DiGraph:
        """The significant pairs with all their columns, and the genes that they join.

        Returns
        -------
        networkx.DiGraph
        """
        graph: nx.DiGraph = nx.DiGraph()
        pairs, joined = self._significant(), self._joined_genes()
        graph.add_nodes_from((gene.pop("gene_id"), gene) for gene in joined.to_dict("records"))
        graph.add_edges_from((pair.pop("source"), pair.pop("target"), pair) for pair in pairs.to_dict("records"))
        return graph

    def _strongest(self) -> pd.DataFrame:
        shown = [
            "source_label",
            "target_label",
            "effect",
            "difference",
            "ci_low",
            "ci_high",
            "q_value",
            "probability",
            "flags",
        ]
        table = self._significant().head(_SHOWN_EDGES).filter(shown)
        return table.rename(columns={"source_label": "source", "target_label": "target"})

    def _text(self) -> str:
        return "\n".join([self.summary(), *(f"Warning: {warning}" for warning in self.warnings)])

    def __repr__(self) -> str:
        table = self._strongest()
        return self._text() + (
            "\n\n" + table.to_string(index=False, float_format="{:.3g}".format) if len(table) else ""
        )

    def _repr_html_(self) -> str:
        table = self._strongest()
        rows = table.to_html(index=False, float_format="{:.3g}".format) if len(table) else ""
        found = "".join(f"<p>{html.escape(line.strip())}</p>" for line in self._findings())
        doubts = "".join(f"<li>{html.escape(warning)}</li>" for warning in self.warnings)
        kept = html.escape(self.summary().partition("\n\n")[0])
        more = len(self._significant()) - len(table)
        return (
            found
            + (f"<p><strong>Warnings</strong></p><ul>{doubts}</ul>" if doubts else "")
            + rows
            + (f"<p>and {more:,} more.</p>" if more else "")
            + f'<details><summary>What was kept</summary><pre style="white-space: pre-wrap">{kept}</pre></details>'
        )


def _power(detectable: pd.Series) -> str:
    if isinf(least := detectable.min()):
        return "no regulator's instruments are strong enough for 80% power, whatever the effect."
    if isinf(median := detectable.quantile(0.5, interpolation="lower")):
        needs = f"most regulators lack 80% power for any effect, and the strongest needed one of {least:.2g}."
    else:
        needs = (
            f"the median regulator needed an effect of {median:.2g} to be found with 80% power, and the strongest "
            f"{least:.2g}."
        )
    return f"{needs} A missing edge does not rule out a smaller effect."


def _empty(spec: TableSpec) -> Any:
    return field(default_factory=lambda: spec.frame([]))


@dataclass(frozen=True, repr=False, eq=False)
class NetworkTables(Result):
    edges: pd.DataFrame
    genes: pd.DataFrame
    instruments: pd.DataFrame
    evidence: pd.DataFrame
    provenance: dict[str, Any]
    groups: dict[str, Any] = field(default_factory=dict)  # name → a network of the same class
    comparable: pd.DataFrame | None = None
    _individuals: Individuals | None = None
    loci: pd.DataFrame = _empty(locus_columns.LOCI)
    locus_edges: pd.DataFrame = _empty(locus_columns.LOCUS_EDGES)
    signals: pd.DataFrame = _empty(locus_columns.SIGNALS)
    explanations: pd.DataFrame = _empty(locus_columns.EXPLANATIONS)
    locus_variants: pd.DataFrame = _empty(locus_columns.LOCUS_VARIANTS)
    locus_profiles: pd.DataFrame = _empty(locus_columns.LOCUS_PROFILES)
    samples: pd.DataFrame = _empty(SAMPLES)
    suggested_sample_map: pd.DataFrame | None = None
    _write_sumstats: Callable[[Path], object] | None = None  # They are too many to hold.

    def _pairs(self) -> pd.DataFrame:
        return self.edges

    def _why_no_regulator(self) -> str:
        reasons = self.genes["reason"].str.replace(r"(:| \S+ (is|fails) ).*", "", regex=True).value_counts().head(3)
        commonest = "; ".join(f"{reason} ({counted(count, 'gene')})" for reason, count in reasons.items())
        return f"No gene has an instrument, so no edge could be tested. Commonest reasons: {commonest}."

    def _locus_findings(self) -> list[str]:
        found = self.locus_edges[self.locus_edges["significant"]]
        if found.empty:
            return ["No locus is significantly associated with a distant gene."] * ("loci" in self.provenance["counts"])
        reasons, loci = found.loc[found["source"] == "", "reason"].value_counts(), found["locus"].nunique()
        unresolved, because = reasons.sum(), locus_columns.REASONS
        return [
            f"{counted(len(found), 'locus edge')} (trans-eQTLs) at {loci:,} {'locus' if loci == 1 else 'loci'}: "
            f"{len(found) - unresolved:,} got a gene, and {unresolved:,} did not.",
            *(f"  For {reasons[name]:,}, {words}." for name, words in because.items() if name in reasons),
        ]

    def _trait_findings(self) -> list[str]:
        traits, lines = self.genes[(self.genes["kind"] == "trait") & (self.genes["role"] != "dropped")], []
        for scale, own in traits.groupby("scale"):
            has_odds = self.edges["odds_ratio"][self.edges["target"].isin(own["gene_id"])].count()
            odds = " edges.tsv gives them as odds ratios too." if has_odds else ""
            lines.append(
                f"{counted(int(own['in_degree'].sum()), 'edge')} into {some(own['label'])}. Effects there are "
                f"{EFFECTS_ARE[scale]}, for one unit of the regulator.{odds}"
            )
        return lines

    def _limits_of_summaries(self) -> list[str]:
        if self.provenance.get("analysed") != SUMMARIES:
            return []
        lines = [
            "Summary statistics give no surrogates, no nonlinear tests and no residual evidence. So a gene with one "
            "signal cannot be told from a variant that acts by another route, and its probability stays below 0.95."
        ]
        likely = self.edges[
            ~self.edges["significant"] & (self.edges["probability"] > _LIKELY) & (self.edges["p_value"] < 0.001)
        ]
        if len(likely := likely.sort_values("probability", ascending=False, kind="stable")):
            named = some(likely["source_label"] + " → " + likely["target_label"], 3)
            lines.append(
                f"Likelier than not, but not significant: {counted(len(likely), 'pair')} ({named}). See edges.tsv."
            )
        return lines

    def _findings(self) -> list[str]:
        return self._edge_findings() + self._limits_of_summaries()

    def _edge_findings(self) -> list[str]:
        edges, fdr = self._significant(), self.provenance["settings"]["fdr"]
        if not (self.genes["role"] == "regulator").any():
            return [self._why_no_regulator()]
        if not self.provenance["counts"]["pairs_tested"] and self.provenance.get("analysed") == SUMMARIES:
            return ["No pair was tested: no trait or distant gene has a row at an instrument."]
        if not self.provenance["counts"]["pairs_tested"]:
            return ["No pair was tested: there is no other gene, or all are excluded or within --min-distance."]
        if edges.empty:
            lines = [f"No edge is significant at a false discovery rate of {fdr:g}."]
        else:
            single = int(edges["flags"].str.contains("single_instrument").sum())
            lines = [
                f"{counted(len(edges), 'edge')} at a false discovery rate of {fdr:g}, from "
                f"{counted(edges['source'].nunique(), 'regulator')}.",
                f"{single:,} of them {'rests' if single == 1 else 'rest'} on one instrument"
                + (", where the genotypes cannot rule out pleiotropy." if single else "."),
            ]
            if shared := int(edges["flags"].str.contains("shared_locus").sum()):
                lines.append(f"For {shared:,} of them, another gene at the same locus could be the true regulator.")
        lines += self._trait_findings() + self._locus_findings()
        if (detectable := self.genes["min_detectable_effect"].dropna()).size:
            lines.append(f"With {self.provenance['counts']['samples_used']:,} samples, {_power(detectable)}")
        for name, group in self.groups.items():
            samples, found = group.provenance["counts"]["samples_used"], len(group._significant())
            lines.append(f"Group {name}: {counted(samples, 'sample')}, {counted(found, 'edge')}.")
        return lines


@dataclass(frozen=True, repr=False, eq=False)
class ComparisonTables(Result):
    differences: pd.DataFrame
    genes: pd.DataFrame
    provenance: dict[str, Any]

    def _pairs(self) -> pd.DataFrame:
        return self.differences

    def _findings(self) -> list[str]:
        first, second = self.provenance["compared"]
        if self.differences.empty:
            return [f"Neither {first} nor {second} has a significant edge, so there is nothing to compare."]
        table = self.differences
        lines = [
            f"{len(self._significant()):,} of {counted(len(table), 'effect')} differ between {first} (a) and {second} "
            f"(b) at a false discovery rate of {self.provenance['settings']['fdr']:g}."
        ]
        if one_sided := int(((table["found_in"] != "both") & ~table["significant"]).sum()):
            verb = "is" if one_sided == 1 else "are"
            lines.append(
                f"{one_sided:,} more {verb} significant in one group only, which is not evidence of a difference."
            )
        return lines
