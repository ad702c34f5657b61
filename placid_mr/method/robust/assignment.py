"""Which gene an instrument without an anchor acts on first."""

from collections import defaultdict
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import blocks, in_parallel
from placid_mr.method.peeling import peel
from placid_mr.stats.dependence import genes_per_block
from placid_mr.stats.multiplicity import FAMILY_LEVEL, benjamini_hochberg
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE, covariate_basis, standardised
from placid_mr.stats.ranks import ROUNDING, normal_scores
from placid_mr.stats.screening import ScreeningTest

_RELEVANCE_FDR = 0.01  # A false instrument makes false edges, so this is stricter than the rate for those.
# A signal fades as it passes downstream. So peeling may overrule an instrument's strongest gene only
# for one nearly as strong, in −log p, whose instruments all reach that gene; otherwise one missed
# dependence would turn an edge round.
_NEARLY_AS_STRONG = 0.7


def _parabola_log_p(bases: NDArray, genes: NDArray) -> NDArray:
    """(genes, instruments) F tests of each gene's normal scores on an instrument and its square."""
    n = genes.shape[1]
    scores = standardised(normal_scores(genes, ROUNDING))
    explained = np.sum((bases @ scores.T) ** 2, axis=1).T
    return (n - 3) / 2 * np.log(np.maximum(1 - explained, NEGLIGIBLE))


def _dependent_genes(
    phenotypes: Phenotypes, among: NDArray, instruments: NDArray, level: float, threads: int
) -> dict[int, dict[int, float]]:
    """For each instrument, −log p of the genes that depend on it at the level."""
    test = ScreeningTest(instruments, np.arange(len(instruments)), len(among))
    bases = np.zeros((len(test.continuous), 2, phenotypes.n))
    for basis, values in zip(bases, instruments[test.continuous].astype(float), strict=True):
        powers = covariate_basis(standardised(values) ** [[1], [2]])[0][1:]
        basis[: len(powers)] = powers

    def search(part: slice) -> tuple[NDArray, NDArray, NDArray]:
        log_p = test.screened_log_p(phenotypes.rows[among[part]], lambda least: least < np.log(level))
        if len(bases):  # Distance covariance is slow to see a U shape. The better of two tests pays for both.
            better = np.minimum(log_p[:, test.continuous], _parabola_log_p(bases, phenotypes.rows[among[part]]))
            log_p[:, test.continuous] = better + np.log(2)
        genes, columns = np.nonzero(log_p < np.log(level))
        return columns, among[part][genes], -log_p[genes, columns]

    hits: dict[int, dict[int, float]] = defaultdict(dict)
    for found in in_parallel(search, blocks(len(among), genes_per_block(phenotypes.n)), threads):
        for instrument, gene, strength in zip(*(column.tolist() for column in found), strict=True):
            hits[instrument][gene] = strength
    return hits


def assign_instruments(
    phenotypes: Phenotypes, instruments: NDArray, alpha: float | None, threads: int, traits: Collection[int] = ()
) -> NDArray:
    """The gene of each instrument, or −1 where no gene depends on it. A trait gets none."""
    all_genes = np.setdiff1d(np.arange(len(phenotypes.rows)), np.array(list(traits), int))
    q, p = len(instruments), len(all_genes)
    hits = _dependent_genes(phenotypes, all_genes, instruments, alpha or _RELEVANCE_FDR / p, threads)
    if alpha is None and hits:
        best = np.exp([-max(genes.values()) for genes in hits.values()]) * p
        relevant = benjamini_hochberg(best, q) <= _RELEVANCE_FDR
        hits = {instrument: hits[instrument] for instrument, kept in zip(hits, relevant, strict=True) if kept}
    owners = np.full(q, -1)
    for instrument, genes in hits.items():
        owners[instrument] = max(genes, key=genes.__getitem__)
    certain = -np.log(alpha or FAMILY_LEVEL / (q * p))
    peeling = peel({i: {g: s for g, s in genes.items() if s > certain} for i, genes in hits.items()})
    for leaf, own in peeling.leaf_instruments.items():
        for instrument in own:
            strongest = owners[instrument]
            leaf_is_upstream = all(strongest in hits[other] for other in own)
            if leaf_is_upstream and hits[instrument][leaf] >= _NEARLY_AS_STRONG * hits[instrument][strongest]:
                owners[instrument] = leaf
    return owners
