"""Which gene an instrument without an anchor acts on first."""

from collections import defaultdict

import numpy as np
from numpy.typing import NDArray

from placid_mr.compute import blocks, in_parallel
from placid_mr.method.dependence import DistanceTest, for_screening, genes_per_block
from placid_mr.method.multiplicity import benjamini_hochberg
from placid_mr.method.panel import Panel
from placid_mr.method.peeling import peel

_FAMILY_LEVEL = 0.05
_RELEVANCE_FDR = 0.01
# A signal fades as it passes downstream. So peeling may overrule an instrument's strongest gene only
# for one nearly as strong, in −log p; otherwise one missed dependence would turn an edge round.
_NEARLY_AS_STRONG = 0.7


def _dependent_genes(panel: Panel, instruments: NDArray, level: float, threads: int) -> dict[int, dict[int, float]]:
    """For each instrument, −log p of the genes that depend on it at the level."""
    test = DistanceTest(for_screening(instruments, len(panel.genes)))

    def search(part: slice) -> tuple[NDArray, NDArray, NDArray]:
        log_p = test.log_p(panel.genes[part])
        genes, columns = np.nonzero(log_p < np.log(level))
        return columns, genes + part.start, -log_p[genes, columns]

    hits: dict[int, dict[int, float]] = defaultdict(dict)
    for found in in_parallel(search, blocks(len(panel.genes), genes_per_block(panel.n)), threads):
        for instrument, gene, strength in zip(*(column.tolist() for column in found), strict=True):
            hits[instrument][gene] = strength
    return hits


def assign_instruments(panel: Panel, instruments: NDArray, alpha: float | None, threads: int) -> NDArray:
    """The gene of each instrument, or −1 where no gene depends on it."""
    q, p = len(instruments), len(panel.genes)
    hits = _dependent_genes(panel, instruments, alpha or _RELEVANCE_FDR / p, threads)
    if alpha is None and hits:
        best = np.exp([-max(genes.values()) for genes in hits.values()]) * p
        relevant = benjamini_hochberg(best, q) <= _RELEVANCE_FDR
        hits = {instrument: hits[instrument] for instrument, kept in zip(hits, relevant, strict=True) if kept}
    owners = np.full(q, -1)
    for instrument, genes in hits.items():
        owners[instrument] = max(genes, key=genes.__getitem__)
    certain = -np.log(alpha or _FAMILY_LEVEL / (q * p))
    peeling = peel({i: {g: s for g, s in genes.items() if s > certain} for i, genes in hits.items()})
    for leaf, own in peeling.leaf_instruments.items():
        for instrument in own:
            if hits[instrument][leaf] >= _NEARLY_AS_STRONG * max(hits[instrument].values()):
                owners[instrument] = leaf
    return owners
