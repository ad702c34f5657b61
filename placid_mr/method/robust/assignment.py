"""Find the gene that an instrument without an anchor acts on first."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import blocks, in_parallel
from placid_mr.method.peeling import DependentGenes, peel
from placid_mr.stats.dependence import genes_per_block
from placid_mr.stats.multiplicity import FAMILY_LEVEL, benjamini_hochberg
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE, covariate_basis, standardised
from placid_mr.stats.ranks import ROUNDING, normal_scores
from placid_mr.stats.screening import ScreeningTest

_RELEVANCE_FDR = 0.01  # A false instrument makes false edges, so this is stricter than the rate for those.
# A signal fades as it passes downstream. So peeling may move an instrument from its strongest gene only to one with
# this share of that gene's −log p. Otherwise one missed dependence would turn an edge round.
_NEARLY_AS_STRONG = 0.7
_PARABOLA_POWERS = np.array([1, 2])


def _parabola_bases(instruments: NDArray) -> NDArray:
    """Return a centred orthonormal basis of each instrument and its square, (instruments, 2, samples)."""
    count, samples = instruments.shape
    bases = np.zeros((count, len(_PARABOLA_POWERS), samples))
    for basis, values in zip(bases, instruments.astype(float), strict=True):
        with_intercept, _ = covariate_basis(standardised(values) ** _PARABOLA_POWERS[:, None])
        powers = with_intercept[1:]
        basis[: len(powers)] = powers
    return bases


def _parabola_log_p(bases: NDArray, genes: NDArray) -> NDArray:
    """Return log p, (genes, instruments), of the F test of each gene's normal scores on an instrument and its square.

    `genes` is (genes, samples). With n samples, a parabola that explains R² has p = (1 − R²)^((n − 3) / 2).
    """
    residual_df = genes.shape[1] - 3
    scores = standardised(normal_scores(genes, ROUNDING))
    r2 = np.sum((bases @ scores.T) ** 2, axis=1).T
    return residual_df / 2 * np.log(np.maximum(1 - r2, NEGLIGIBLE))


def _dependent_genes(
    phenotypes: Phenotypes,
    genes: NDArray,  # (genes,) the indices of the nodes to test
    instruments: NDArray,  # (instruments, samples)
    *,
    level: float,
    threads: int,
) -> DependentGenes:
    """Return, for each instrument, the −log p of the genes that depend on it with p below the level."""
    test = ScreeningTest(instruments, np.arange(len(instruments)), len(genes))
    parabolas = _parabola_bases(instruments[test.continuous])
    log_level = np.log(level)

    def test_block(block: slice) -> tuple[NDArray, NDArray, NDArray]:
        """Return the instrument, the gene and the −log p of each significant test."""
        nodes = genes[block]
        log_p = test.screened_log_p(phenotypes.rows[nodes], lambda least_log_p: least_log_p < log_level)
        if len(parabolas):
            # Distance covariance is slow to see a U shape, so the better of two tests counts, after Bonferroni's
            # correction for the two.
            better = np.minimum(log_p[:, test.continuous], _parabola_log_p(parabolas, phenotypes.rows[nodes]))
            log_p[:, test.continuous] = better + np.log(2)
        rows, columns = np.nonzero(log_p < log_level)
        return columns, nodes[rows], -log_p[rows, columns]

    dependent_genes: dict[int, dict[int, float]] = defaultdict(dict)
    gene_blocks = blocks(len(genes), genes_per_block(phenotypes.n))
    for indices, nodes, strengths in in_parallel(test_block, gene_blocks, threads):
        for instrument, gene, strength in zip(indices.tolist(), nodes.tolist(), strengths.tolist(), strict=True):
            dependent_genes[instrument][gene] = strength
    return dependent_genes


def _relevant_only(dependent_genes: DependentGenes, *, instrument_count: int, gene_count: int) -> DependentGenes:
    """Keep the instruments whose best p, after Bonferroni's correction for the genes, passes Benjamini–Hochberg."""
    best_log_p = [-max(genes.values()) for genes in dependent_genes.values()]
    q_values = benjamini_hochberg(np.exp(best_log_p) * gene_count, instrument_count)
    return {
        instrument: dependent_genes[instrument]
        for instrument, q_value in zip(dependent_genes, q_values, strict=True)
        if q_value <= _RELEVANCE_FDR
    }


def _significant_at(dependent_genes: DependentGenes, level: float) -> DependentGenes:
    least_strength = -np.log(level)
    significant = {}
    for instrument, genes in dependent_genes.items():
        significant[instrument] = {gene: strength for gene, strength in genes.items() if strength > least_strength}
    return significant


def assign_instruments(
    phenotypes: Phenotypes,
    instruments: NDArray,  # (instruments, samples)
    *,
    alpha: float | None,
    threads: int,
    traits: Collection[int] = (),
) -> dict[int, int]:
    """Return the gene of each instrument on which some gene depends. A trait is given no instrument.

    That is the gene that depends on it most, unless peeling finds one upstream whose dependence is nearly as strong.
    `alpha` is a level for every test, in place of the corrections for multiple testing.
    """
    genes = np.setdiff1d(np.arange(len(phenotypes.rows)), np.array(list(traits), int))
    level = alpha or _RELEVANCE_FDR / len(genes)
    dependent_genes = _dependent_genes(phenotypes, genes, instruments, level=level, threads=threads)
    if alpha is None and dependent_genes:
        dependent_genes = _relevant_only(dependent_genes, instrument_count=len(instruments), gene_count=len(genes))

    gene_of = {}
    for instrument, strengths in dependent_genes.items():
        gene_of[instrument] = max(strengths, key=strengths.__getitem__)

    bonferroni_level = alpha or FAMILY_LEVEL / (len(instruments) * len(genes))
    peeling = peel(_significant_at(dependent_genes, bonferroni_level))
    for leaf, leaf_instruments in peeling.leaf_instruments.items():
        for instrument in leaf_instruments:
            strongest = gene_of[instrument]
            strengths = dependent_genes[instrument]
            leaf_is_upstream = all(strongest in dependent_genes[other] for other in leaf_instruments)
            if leaf_is_upstream and strengths[leaf] >= _NEARLY_AS_STRONG * strengths[strongest]:
                gene_of[instrument] = leaf
    return gene_of
