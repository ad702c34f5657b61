"""The tables that make up a network or a comparison, and how a result shows itself."""

import html
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.tables import cause_columns, columns, comparison_columns, layer_columns, locus_columns
from placid_mr.tables.comparison_findings import comparison_findings
from placid_mr.tables.findings import network_findings
from placid_mr.tables.sample_columns import SAMPLES
from placid_mr.tables.spec import TableSpec

# The two values of "analysed" in a network's provenance.
INDIVIDUALS = "individuals"
SUMMARIES = "summary statistics"

# A printed result previews this many of its best pairs, in those of these columns that it has.
_PREVIEW_ROWS = 10
_PREVIEW_COLUMNS = [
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

# For each line of the summary: the counts of the provenance that it reports, and the words that follow each count.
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
    "Pairs": {
        "pairs_asked": "asked for",
        "pairs_tested": "tested",
        "pairs_estimated": "estimated",
        "pairs_compared": "compared",
    },
}


@dataclass(frozen=True)
class Individuals:
    """The data behind a network. It stays in memory for plots, and is never written.

    A group shares the expression of the whole cohort, and `members` picks its samples from that.
    """

    expression: dict[str, NDArray]  # by gene ID, each (samples of the cohort,)
    instruments: dict[str, NDArray]  # by variant ID, each (samples,)
    covariates: NDArray  # (covariates, samples)
    members: NDArray | None = None  # (samples,), or None for the whole cohort
    # For a gene in a layer: the layer's samples of the cohort, and the weight that its values carry.
    layer_of: dict[str, tuple[NDArray, float]] = field(default_factory=dict)

    def gene(self, name: str) -> NDArray:
        """Return one gene's expression in this network's samples, (samples,), with NaN for those not in its layer."""
        values = self.expression[name]
        if name in self.layer_of:
            measured, weight = self.layer_of[name]
            values = np.where(np.isin(np.arange(len(values)), measured), values / weight, np.nan)
        if self.members is not None:
            values = values[self.members]
        return values.astype(float)


class Result:
    """What networks and comparisons have in common."""

    genes: pd.DataFrame
    provenance: dict[str, Any]

    def _pairs(self) -> pd.DataFrame:
        """Return the table that has a row for each pair, best first."""
        raise NotImplementedError

    def _findings(self) -> list[str]:
        """Return the lines of the summary that say what was found."""
        raise NotImplementedError

    @property
    def warnings(self) -> list[str]:
        """The run's reasons to doubt its result."""
        return list(self.provenance["warnings"])

    def _significant(self) -> pd.DataFrame:
        pairs = self._pairs()
        return pairs[pairs["significant"]]

    def _layer_names(self) -> list[str]:
        return [name for name in self.genes["layer"].unique().tolist() if name]

    def _connected_genes(self) -> pd.DataFrame:
        """Return the rows of `genes` that are at either end of a significant pair."""
        pairs = self._significant()
        connected = {*pairs["source"], *pairs["target"]}
        return self.genes[self.genes["gene_id"].isin(connected)]

    def _filter_steps(self) -> dict[str, list[tuple[str, int]]]:
        """Return the words and the count of each step that this run took, by what was counted."""
        counts = self.provenance["counts"]
        steps_taken = {}
        for subject, steps in _FILTER_STEPS.items():
            taken = [(words, counts[name]) for name, words in steps.items() if name in counts]
            if taken:
                steps_taken[subject] = taken
        return steps_taken

    def _what_was_kept(self) -> str:
        lines = []
        for subject, steps in self._filter_steps().items():
            heading = f"{subject}:"
            counts = ", ".join(f"{count:,} {words}" for words, count in steps)
            lines.append(f"{heading:<10}{counts}.")
        return "\n".join(lines)

    def summary(self) -> str:
        """What was found, and what was kept at each step.

        Returns
        -------
        str
        """
        return "\n".join([*self._findings(), "", self._what_was_kept()])

    def to_networkx(self) -> nx.DiGraph:
        """The significant pairs with all their columns, and the genes that they join.

        Returns
        -------
        networkx.DiGraph
        """
        genes = self._connected_genes().to_dict("records")
        pairs = self._significant().to_dict("records")
        graph: nx.DiGraph = nx.DiGraph()
        # What is left of each row, once its IDs are taken out, becomes the attributes.
        graph.add_nodes_from((gene.pop("gene_id"), gene) for gene in genes)
        graph.add_edges_from((pair.pop("source"), pair.pop("target"), pair) for pair in pairs)
        return graph

    def _preview(self) -> pd.DataFrame:
        best = self._significant().head(_PREVIEW_ROWS).filter(_PREVIEW_COLUMNS)
        return best.rename(columns={"source_label": "source", "target_label": "target"})

    def __repr__(self) -> str:
        lines = [self.summary()]
        lines += [f"Warning: {warning}" for warning in self.warnings]
        preview = self._preview()
        if len(preview):
            lines += ["", preview.to_string(index=False, float_format="{:.3g}".format)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        parts = [f"<p>{html.escape(line.strip())}</p>" for line in self._findings()]
        if self.warnings:
            items = "".join(f"<li>{html.escape(warning)}</li>" for warning in self.warnings)
            parts.append(f"<p><strong>Warnings</strong></p><ul>{items}</ul>")

        preview = self._preview()
        if len(preview):
            parts.append(preview.to_html(index=False, float_format="{:.3g}".format))
        n_not_shown = len(self._significant()) - len(preview)
        if n_not_shown:
            parts.append(f"<p>and {n_not_shown:,} more.</p>")

        kept = html.escape(self._what_was_kept())
        parts.append(
            f'<details><summary>What was kept</summary><pre style="white-space: pre-wrap">{kept}</pre></details>'
        )
        return "".join(parts)


def _empty_by_default(spec: TableSpec) -> Any:
    return field(default_factory=lambda: spec.frame([]))


@dataclass(frozen=True, repr=False, eq=False)
class NetworkTables(Result):
    """The contents of a network. `Network` adds writing and drawing, and documents the attributes."""

    edges: pd.DataFrame
    genes: pd.DataFrame
    instruments: pd.DataFrame
    evidence: pd.DataFrame
    provenance: dict[str, Any]
    groups: dict[str, Any] = field(default_factory=dict)  # by name, each a network of the same class
    comparable: pd.DataFrame | None = None
    _individuals: Individuals | None = None
    loci: pd.DataFrame = _empty_by_default(locus_columns.LOCI)
    locus_edges: pd.DataFrame = _empty_by_default(locus_columns.LOCUS_EDGES)
    signals: pd.DataFrame = _empty_by_default(locus_columns.SIGNALS)
    explanations: pd.DataFrame = _empty_by_default(locus_columns.EXPLANATIONS)
    locus_variants: pd.DataFrame = _empty_by_default(locus_columns.LOCUS_VARIANTS)
    locus_profiles: pd.DataFrame = _empty_by_default(locus_columns.LOCUS_PROFILES)
    samples: pd.DataFrame = _empty_by_default(SAMPLES)
    suggested_sample_map: pd.DataFrame | None = None
    # The summary statistics are too many to hold, so a network keeps a function that writes them to a path.
    _write_sumstats: Callable[[Path], object] | None = None
    causes: pd.DataFrame = _empty_by_default(cause_columns.CAUSES)
    candidates: pd.DataFrame = _empty_by_default(cause_columns.CANDIDATES)
    enrichment: pd.DataFrame = _empty_by_default(cause_columns.ENRICHMENT)
    pair_profiles: pd.DataFrame = _empty_by_default(columns.PAIR_PROFILES)
    proxies: pd.DataFrame = _empty_by_default(locus_columns.PROXIES)
    layers: pd.DataFrame = _empty_by_default(layer_columns.LAYERS)
    paired_effects: pd.DataFrame = _empty_by_default(layer_columns.PAIRED_EFFECTS)

    @property
    def _is_focused(self) -> bool:
        """Whether the run had --focus or --pairs."""
        return "pairs_asked" in self.provenance["counts"]

    def _genes_that_are_no_node(self) -> pd.DataFrame:
        """Return the candidates that `genes` lacks: the unmeasured, and each gene with layers as a whole."""
        candidates = self.candidates[~self.candidates["gene_id"].isin(self.genes["gene_id"])].drop_duplicates("gene_id")
        roles = candidates["measured"].map({True: "any_layer", False: "unmeasured"})
        return candidates[["gene_id", "label", "chrom", "start", "end"]].assign(role=roles, kind="gene")

    def _pairs(self) -> pd.DataFrame:
        return self.edges

    def _findings(self) -> list[str]:
        from_summaries = self.provenance.get("analysed") == SUMMARIES
        return network_findings(self, from_summaries=from_summaries)


@dataclass(frozen=True, repr=False, eq=False)
class ComparisonTables(Result):
    """The contents of a comparison. `Comparison` adds writing, and documents the attributes."""

    differences: pd.DataFrame
    genes: pd.DataFrame
    provenance: dict[str, Any]
    cause_differences: pd.DataFrame = _empty_by_default(comparison_columns.CAUSE_DIFFERENCES)
    locus_differences: pd.DataFrame = _empty_by_default(comparison_columns.LOCUS_DIFFERENCES)

    def _pairs(self) -> pd.DataFrame:
        return self.differences

    def _findings(self) -> list[str]:
        return comparison_findings(self)
