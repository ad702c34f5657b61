"""The rows of explanations.tsv for one locus: each locus edge's likeliest genes, then another cause, then chance."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.edges import LocusEdges
from placid_mr.loci.finemap import ranked
from placid_mr.loci.posterior import Posterior
from placid_mr.loci.weighing import WeighedLocus, Weighing

LOG_10 = np.log(10)
_SHOWN_COVERAGE = 0.99  # A locus edge shows the likeliest genes that hold this share of the genes' probability.
_MOST_SHOWN = 5  # It shows no more than this many of those, and then the best gene by the genetic evidence alone.
_DIGITS = 4  # More digits would only triple the size of the file.
_OTHER_EXPLANATIONS = ("other", "chance")  # In a table of (targets, explanations), these follow the candidates.


def _rounded(values: NDArray) -> NDArray:
    return np.round(values, _DIGITS) + 0.0  # Adding zero turns −0.0 into 0.0.


def _shown_cells(locus: WeighedLocus, rows: list[int]) -> tuple[NDArray, NDArray]:
    """Return the target's row and the explanation's column for each line of the table, in the table's order."""
    targets, candidates = locus.posterior.genes.shape
    likeliest_first, counts = ranked(locus.posterior.given_a_gene, _SHOWN_COVERAGE)
    is_likely = np.arange(candidates) < np.minimum(counts, _MOST_SHOWN)[:, None]
    is_best_by_genetics = likeliest_first == np.argmax(locus.genetic_posterior.given_a_gene, axis=1)[:, None]

    other_columns = np.tile(candidates + np.arange(len(_OTHER_EXPLANATIONS)), (targets, 1))
    columns_by_rank = np.hstack([likeliest_first, other_columns])
    is_shown = np.hstack([is_likely | is_best_by_genetics, np.ones(other_columns.shape, bool)])

    indices, ranks = np.nonzero(is_shown[rows])
    shown_rows = np.array(rows, int)[indices]
    return shown_rows, columns_by_rank[shown_rows, ranks]


def _without_candidates(edges: LocusEdges, rows: list[int], *, name: str, ids: Sequence[str]) -> dict[str, NDArray]:
    """Where no gene has an eQTL, only another cause and chance are left."""
    lines = len(rows) * len(_OTHER_EXPLANATIONS)
    real = edges.probability_real[rows]
    probabilities = _rounded(np.column_stack([real, 1 - real]).ravel())
    target_ids = np.array([ids[edges.locus.targets[row]] for row in rows], object)
    return {
        "locus": np.full(lines, name, object),
        "target": target_ids.repeat(len(_OTHER_EXPLANATIONS)),
        "explanation": np.array(_OTHER_EXPLANATIONS * len(rows), object),
        "gene_id": np.full(lines, "", object),
        "probability": probabilities,
        "genetic_probability": probabilities,
        "genetic_log10_bf": np.full(lines, np.nan),
        "residual_log10_bf": np.full(lines, np.nan),
        "residual_correlation": np.full(lines, np.nan),
        "outranked": np.zeros(lines, bool),
    }


def explanation_columns(
    weighing: Weighing, index: int, rows: list[int], *, name: str, ids: Sequence[str]
) -> dict[str, NDArray]:
    """Return the table's columns for some of one locus's targets, which `rows` index. `ids` are those of all nodes."""
    locus = weighing.weighed_at(index)
    if locus is None:
        return _without_candidates(weighing.edges[index], rows, name=name, ids=ids)
    evidence = locus.evidence
    shown_rows, shown_columns = _shown_cells(locus, rows)
    missing = np.full(len(shown_rows), np.nan)

    def cells(genes: NDArray | None, other: NDArray | float = np.nan, chance: NDArray | float = np.nan) -> NDArray:
        """Return a value for each line, from those of (targets, candidates), of another cause and of chance."""
        if genes is None:
            return missing
        table = np.column_stack([genes, np.broadcast_to(other, len(genes)), np.broadcast_to(chance, len(genes))])
        return table[shown_rows, shown_columns]

    def probabilities(posterior: Posterior) -> NDArray:
        if not locus.weighed:
            return missing
        return cells(posterior.genes, other=posterior.other, chance=posterior.chance)

    target_ids = [ids[target] for target in evidence.locus.targets]
    candidate_ids = [ids[gene] for gene in evidence.locus.genes]
    explanations = ["gene" for _ in candidate_ids] + list(_OTHER_EXPLANATIONS)
    gene_ids = candidate_ids + ["" for _ in _OTHER_EXPLANATIONS]
    outranked = np.append(evidence.outranked, np.zeros(len(_OTHER_EXPLANATIONS), bool))
    genetic_log_bf = cells(evidence.genetic.gene_log_bf, other=locus.other_log_bf, chance=0.0)
    return {
        "locus": np.full(len(shown_rows), name, object),
        "target": np.array(target_ids, object)[shown_rows],
        "explanation": np.array(explanations, object)[shown_columns],
        "gene_id": np.array(gene_ids, object)[shown_columns],
        "probability": _rounded(probabilities(locus.posterior)),
        "genetic_probability": _rounded(probabilities(locus.genetic_posterior)),
        "genetic_log10_bf": _rounded(genetic_log_bf / LOG_10),
        "residual_log10_bf": _rounded(cells(locus.residual_log_bf) / LOG_10),
        "residual_correlation": _rounded(cells(evidence.residual_correlations)),
        "outranked": outranked[shown_columns],
    }
