"""One gene or trait: what it acts on, what acts on it, and why nothing may have been found."""

from typing import Any

import pandas as pd

from placid_mr.core.errors import counted, some
from placid_mr.results.queries.links import CAUSE, EDGE, LOCUS_EDGE, links
from placid_mr.results.show import words
from placid_mr.tables.cause_columns import LEAST_LISTED
from placid_mr.tables.findings import describe_power
from placid_mr.tables.result import NetworkTables

_MOST_NEAR_MISSES = 3


def _title(gene: Any) -> str:
    name = gene.label if gene.label == gene.gene_id else f"{gene.label} ({gene.gene_id})"
    if gene.kind == "trait":
        return f"{name}, a trait"
    return name if pd.isna(gene.start) else f"{name}, chromosome {gene.chrom}, {gene.start:,} to {gene.end:,}"


def _role(network: NetworkTables, gene: Any) -> list[str]:
    if gene.role != "regulator":
        return [] if gene.kind == "trait" and gene.role != "dropped" else [words.why_no_source(gene)]
    instruments = network.instruments[network.instruments["gene_id"] == gene.gene_id]
    named = some(f"{row.variant_id} (F = {row.f_statistic:.0f})" for row in instruments.itertuples())
    lines = [f"It has {counted(len(instruments), 'instrument')}: {named}."]
    if gene.locus_genes:
        lines.append(f"It shares an eQTL with {words.with_spaces(gene.locus_gene_labels)}.")
    return lines


def _at_loci(network: NetworkTables, gene: Any) -> list[str]:
    candidates = network.candidates[network.candidates["gene_id"] == gene.gene_id]
    at_loci = candidates.merge(network.loci.loc[network.loci["n_targets"] > 0, ["locus", "n_targets"]], on="locus")
    return [
        f"At {row.locus}, which has {counted(row.n_targets, 'target')}, it ranks {row.rank} as the main cause, with "
        f"probability {words.probability(row.probability)}."
        for row in at_loci.nlargest(_MOST_NEAR_MISSES, "probability").itertuples()
    ]


def _findings(table: pd.DataFrame, other_side: str) -> list[str]:
    """List the rows of `links` that are significant, and the likeliest of the other causes."""

    def listed(heading: str, rows: pd.DataFrame, describe: Any, file: str) -> list[str]:
        lines = [f"{getattr(row, other_side)}: {describe(row)}" for row in rows.head(words.MOST_LISTED).itertuples()]
        return words.listed(heading, lines, len(rows), file)

    def as_edge(row: Any) -> str:
        return f"{words.estimate(row)}.{words.flag_names(row.flags)}"

    def as_cause(row: Any) -> str:
        return f"probability {words.probability(row.probability)}, at {row.locus}.{words.flag_names(row.flags)}"

    def as_locus_edge(row: Any) -> str:
        return f"p = {row.locus_p_value:.2g}."

    edges, causes, locus_edges, others = (table[table["finding"] == kind] for kind in (EDGE, CAUSE, LOCUS_EDGE, ""))
    possible = others[others["probability"] >= LEAST_LISTED]
    return [
        *listed(f"{counted(len(edges), 'edge')}, by level:", edges, as_edge, "edges.tsv"),
        *listed(f"{counted(len(causes), 'cause')} by any route, with no edge:", causes, as_cause, "causes.tsv"),
        *listed("Loci with no significant gene:", locus_edges, as_locus_edge, "locus_edges.tsv"),
        *listed("Possible causes, not significant:", possible, as_cause, "causes.tsv"),
    ]


def _near_misses(network: NetworkTables, side: str, gene_id: str) -> list[str]:
    """Say what held back the best of a gene's estimated pairs."""
    edges = network.edges
    estimated = edges[(edges[side] == gene_id) & edges["effect"].notna()]
    lines = [
        f"{edge.source_label} → {edge.target_label}: {words.estimate(edge)}, but "
        f"{words.why_not_significant(network, edge)}."
        for edge in estimated.nsmallest(_MOST_NEAR_MISSES, "p_value").itertuples()
    ]
    return words.listed("The pairs that came nearest:", lines, len(estimated), "edges.tsv")


def _why_no_edge_out(network: NetworkTables, gene: Any) -> list[str]:
    if gene.role != "regulator":
        return ["No edge, for want of an instrument."]
    lines = _near_misses(network, "source", gene.gene_id)
    if lines:
        lines.insert(0, "No edge.")
    elif network._is_focused:
        reasons = network.edges.loc[network.edges["source"] == gene.gene_id, "reason"]
        return [f"No edge: {some(reasons.unique(), most=1) or 'no pair from it was in --focus or --pairs'}."]
    else:
        lines = ["No edge: no distant gene or trait is associated with its instruments enough to pass the screen."]
    return lines + words.what_could_be_seen(gene)


def _why_no_edge_in(network: NetworkTables, gene: Any) -> list[str]:
    if gene.role == "dropped":
        return ["No edge, as it is not in the network."]
    lines = _near_misses(network, "target", gene.gene_id)
    if lines:
        lines.insert(0, "No edge.")
    elif network._is_focused:
        return ["No edge: no pair into it was both asked for and estimated."]
    else:
        lines = ["No edge: no regulator's instruments are associated with it enough to pass the screen."]
    n_regulators = int((network.genes["role"] == "regulator").sum())
    lines.append(f"Only the {counted(n_regulators, 'gene')} with an instrument could have had one.")
    return lines + describe_power(network)


def describe_gene(network: NetworkTables, gene_id: str) -> list[str]:
    gene = words.gene_row(network, gene_id)
    lines = [_title(gene), *words.indented(_role(network, gene) + _at_loci(network, gene))]
    sections = [
        (f"What {gene.label} acts on", "source", "target_label", _why_no_edge_out),
        (f"What acts on {gene.label}", "target", "source_label", _why_no_edge_in),
    ]
    for heading, side, other_side, why_no_edge in sections:
        table = links(network, side, gene_id)
        if side == "source" and gene.kind == "trait" and table.empty:
            continue
        no_edge = [] if (table["finding"] == EDGE).any() else why_no_edge(network, gene)
        lines += [heading, *words.indented(no_edge + _findings(table, other_side))]

    for name, group in network.groups.items():
        edges = group.edges[group.edges["significant"]]
        n_out, n_in = (int((edges[side] == gene_id).sum()) for side in ("source", "target"))
        lines.append(f"In group {name} it has {counted(n_out, 'edge')} out, and {n_in:,} in.")
    return lines
