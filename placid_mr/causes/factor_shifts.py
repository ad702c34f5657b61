"""Loci that act by shifting a hidden factor, as one does that changes a cell type's share."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from placid_mr.causes.measures import Factor
from placid_mr.loci.hotspots import FACTOR_SHARE, FEWEST_TARGETS, is_broad, share_through
from placid_mr.loci.linear import FactorTests
from placid_mr.loci.problem import LocusProblem

_FEWEST_IF_BROAD = 15  # However few genes were measured, a factor with fewer followers is not broad.
# A locus only shifts the factors if its r² with them all is below this. The strongest QTLs of blood cell counts are.
_SHIFTED_SHARE = 0.2


def _is_broad(problem: LocusProblem) -> NDArray:
    """Return a mask of the hidden factors that run through the whole transcriptome."""
    hidden = problem.cis.factors
    correlations = hidden.weights * np.linalg.norm(hidden.scores, axis=1, keepdims=True)  # (factors, nodes)
    genes = np.flatnonzero(problem.is_gene)
    of_layers = [
        is_broad(correlations[:, genes[own]], genes=len(own), df=problem.markers.df, fewest=_FEWEST_IF_BROAD)
        for own in problem.cis.phenotypes.by_layer(genes)
    ]
    return np.any(of_layers, axis=0)


class FactorShifts:
    """Tells whether a variant moves its targets by shifting a hidden factor a little."""

    def __init__(self, problem: LocusProblem) -> None:
        self._problem = problem
        self._basis = problem.cis.factors.basis
        self._is_broad = _is_broad(problem)

    def at(self, variant: int, targets: Sequence[int]) -> Factor:
        problem = self._problem
        genes = [target for target in targets if problem.is_gene[target]]
        [genotype] = problem.genotypes.read(np.array([variant]))
        with_factors = self._basis @ genotype
        is_moved = ~FactorTests.unmoved(with_factors, problem.markers.df)
        if not genes or not 0 < np.sum(with_factors[is_moved] ** 2) < _SHIFTED_SHARE:
            return Factor.NONE

        residuals = problem.cis.factors.residuals[genes]
        if share_through(self._basis[is_moved & self._is_broad], genotype, residuals) > FACTOR_SHARE:
            return Factor.BROAD
        # A few targets make a factor of their own, which says nothing more about them.
        if len(genes) >= FEWEST_TARGETS and share_through(self._basis[is_moved], genotype, residuals) > FACTOR_SHARE:
            return Factor.NARROW
        return Factor.NONE
