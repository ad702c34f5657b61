"""One locus: its likeliest genes and its targets, or its link to one target."""

from typing import Any

import pandas as pd

from placid_mr.core.errors import counted, some
from placid_mr.results.show import words
from placid_mr.tables.cause_columns import LEAST_LISTED, NAMED
from placid_mr.tables.locus_columns import REASONS
from placid_mr.tables.result import NetworkTables

_MOST_SETS = 3


def _association(edge: Any) -> str:
    size = "" if pd.isna(edge.effect) else f"{edge.effect:+.2g} for each {edge.effect_allele} "
    return f"{size}at {edge.lead_variant}, p = {edge.p_value:.2g}"


def _candidates(network: NetworkTables, locus: Any) -> list[str]:
    if network.candidates.empty:  # A result of format 2 knows only the genes with an eQTL.
        return [f"Genes with an eQTL here: {words.with_spaces(locus.gene_labels) or 'none'}"]
    candidates = network.candidates[network.candidates["locus"] == locus.locus]
    likely = candidates[candidates["probability"] >= LEAST_LISTED]
    lines = [
        f"{row.label}: {words.probability(row.probability)}, of which {row.probability_level:.2f} is by its level."
        + " It was not measured." * (not row.measured)
        for row in likely.head(words.MOST_LISTED).itertuples()
    ]
    verdict = "" if locus.first_candidate_probability > NAMED else " is undetermined"
    heading = f"Its main cause{verdict}. The probability of each gene, by any route:"
    return words.listed(heading, lines, len(likely), "candidates.tsv") or ["No gene is likely to be its cause."]


def describe_locus(network: NetworkTables, name: str) -> list[str]:
    [locus] = network.loci[network.loci["locus"] == name].itertuples()
    edges = network.locus_edges[(network.locus_edges["locus"] == name) & network.locus_edges["significant"]]
    lines = [
        f"{edge.target_label}: {_association(edge)}." + f" An edge from {edge.source_label}." * bool(edge.source)
        for edge in edges.head(words.MOST_LISTED).itertuples()
    ]
    targets = words.listed(f"It moves {counted(len(edges), 'target')}:", lines, len(edges), "locus_edges.tsv")
    reasons = edges.loc[edges["source"] == "", "reason"].value_counts()
    enrichment = network.enrichment
    sets = enrichment.loc[(enrichment["locus"] == name) & enrichment["significant"], "set"]
    return [
        f"The locus {name}",
        *words.indented(
            [
                *_candidates(network, locus),
                *(targets or ["It has no significant target."]),
                *(f"For {count:,} there is no edge, as {REASONS[reason]}." for reason, count in reasons.items()),
                *([f"The targets are enriched in {some(sets, most=_MOST_SETS)}."] if len(sets) else []),
            ]
        ),
    ]


def describe_locus_edge(network: NetworkTables, locus: str, target_id: str) -> list[str]:
    def of_pair(table: pd.DataFrame) -> pd.DataFrame:
        return table[(table["locus"] == locus) & (table["target"] == target_id)]

    title = f"{locus} → {words.gene_row(network, target_id).label}"
    edge = next(of_pair(network.locus_edges).itertuples(), None)
    if edge is None:
        return [
            title,
            "  No locus edge: the association did not pass the screen, or the two are too near to be tested.",
        ]
    causes = of_pair(network.causes)
    named = [
        f"{cause.source_label}: {words.probability(cause.probability)}.{words.flag_names(cause.flags)}"
        for cause in causes.head(words.MOST_LISTED).itertuples()
    ]
    lines = [
        f"{'Significant' if edge.significant else 'Not significant'}: {_association(edge)}, q = {edge.q_value:.2g}.",
        f"An edge from {edge.source_label} carries it." if edge.source else f"No edge, as {REASONS[edge.reason]}.",
        *words.listed(
            "The probability that it acts through each gene, by any route:", named, len(causes), "causes.tsv"
        ),
    ]
    return [title, *words.indented(lines)]
