"""The columns of locus_edges.tsv that say which gene's level carries an edge, or why none was found to."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from placid_mr.data.asked import Asked
from placid_mr.loci.evidence import summed_by_gene
from placid_mr.loci.finemap import COVERAGE, ranked
from placid_mr.loci.weighing import WeighedLocus, Weighing
from placid_mr.method.results import LISTED_PROBABILITY, PairResult
from placid_mr.results.explanation_table import LOG_10
from placid_mr.tables.cause_columns import NAMED

_CLEAR_SHARE = 0.8  # A gene with less of all the genes' probability has a competitor that is worth naming.
_WITHOUT_EQTL = {"source": "", "probability_other": 1.0, "candidates": "", "reason": "other_cause"}


def _why_no_gene(
    weighing: Weighing, locus: WeighedLocus, row: int, estimated: Mapping[int, PairResult], asked: Asked | None
) -> str:
    """Return the key of `locus_columns.REASONS` for a locus edge that has no source.

    `row` is the index of its target at the locus, and `estimated` holds the pairs into that target, by their source.
    """
    probabilities = locus.posterior.genes[row]
    best_column = int(np.argmax(probabilities))
    best_gene = locus.evidence.locus.genes[best_column]
    of_best_gene = probabilities[best_column]
    of_any_gene = probabilities.sum()

    if of_best_gene > NAMED and not weighing.is_selected(best_gene):
        return "not_selected"
    if of_best_gene > NAMED and asked and (best_gene, locus.evidence.locus.targets[row]) not in asked.node_pairs:
        return "not_asked"
    if of_best_gene > NAMED or not locus.weighed:
        pair = estimated.get(best_gene)
        if pair is not None and (pair.mediators or "indirect" in pair.flags):
            return "indirect"
        if of_best_gene >= COVERAGE or not locus.weighed:
            return "unconfirmed"
    of_whole_genes = summed_by_gene(probabilities, locus.evidence.gene_numbers)
    if of_whole_genes.max() > max(NAMED, _CLEAR_SHARE * of_any_gene) and of_best_gene < _CLEAR_SHARE * of_any_gene:
        return "layers"
    if of_any_gene > NAMED and of_best_gene < _CLEAR_SHARE * of_any_gene:
        return "rivals"
    if of_any_gene > LISTED_PROBABILITY:
        return "uncertain"
    # A gene fits the genotypes if its Bayes factor is over a tenth of that of the other causes.
    fits_genotypes = locus.evidence.genetic.gene_log_bf[row] > locus.other_log_bf[row] - LOG_10
    if (fits_genotypes & locus.evidence.outranked).any():
        return "hotspot"
    return "other_cause"


def level_columns(
    weighing: Weighing,
    index: int,
    pairs_into: Mapping[int, Mapping[int, PairResult]],
    *,
    ids: Sequence[str],
    fdr: float,
    asked: Asked | None,
) -> dict[int, dict[str, Any]]:
    """Return the columns of each edge of one locus that is to be listed, by the index of its target at the locus.

    `pairs_into` holds the estimated pairs, by target and then by source. `ids` are those of all the nodes.
    """
    edges = weighing.edges[index]
    rows = [row for row, target in enumerate(edges.locus.targets) if weighing.is_selected(target)]
    if asked is not None:
        rows = [row for row in rows if edges.locus.targets[row] in asked.genes]
    locus = weighing.weighed_at(index)
    if locus is None:
        return {row: dict(_WITHOUT_EQTL) for row in rows if edges.distinct[row]}

    genes = edges.locus.genes
    likeliest_first, credible_counts = ranked(locus.posterior.given_a_gene, COVERAGE)
    columns = {}
    for row in rows:
        target = edges.locus.targets[row]
        estimated = {
            source: pair
            for source, pair in pairs_into.get(target, {}).items()
            if weighing.locus_of.get((source, target)) == index
        }
        probabilities = locus.posterior.genes[row]
        with_edge = [
            column for column, gene in enumerate(genes) if gene in estimated and estimated[gene].q_value <= fdr
        ]
        # A trans-eQTL that another locus found more strongly is repeated only if a gene here may be its cause.
        if not edges.distinct[row] and not with_edge and probabilities.max() <= LISTED_PROBABILITY:
            continue

        credible_columns = likeliest_first[row, : credible_counts[row]].tolist()
        columns[row] = {
            "source": ids[genes[max(with_edge, key=probabilities.__getitem__)]] if with_edge else "",
            "probability_other": max(1 - probabilities.sum(), 0.0) if locus.weighed else math.nan,
            "candidates": ",".join(ids[genes[column]] for column in credible_columns),
            "reason": "" if with_edge else _why_no_gene(weighing, locus, row, estimated, asked),
        }
    return columns
