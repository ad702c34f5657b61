"""LD for summary statistics: from a reference panel or, with none, by distance alone."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.compute import blocks
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.summaries.reference import LdReference
from placid_mr.stats.linkage import FARTHEST_LD, linked

ONE_LOCUS = 1_000_000  # Base pairs within which variants may well be in LD, as in most clumping for MR and GWAS.
# A reference of m people gets a correlation r wrong by a variance of (1 − r²)/m, or up to twice that for genotypes.
# So holding fixed some variants that explain a χ² of z² adds this many times z²/m to the variance of any other z-score.
LD_NOISE = 1.0

# A matrix of pairs of variants is worked out in blocks of this shape.
_BLOCK_ROWS = 128
_BLOCK_COLUMNS = 512

# Given (first,) variants, (second,) variants and their (first, second) distances, this returns a value for each pair.
_PairValues = Callable[[NDArray, NDArray, NDArray], NDArray]


def effective_df(n: NDArray | float, explained: NDArray | float, reference_size: float) -> NDArray:
    """Return the degrees of freedom at which a study's noise would equal its own and that of the LD together.

    That is 1 / (1 / (n − 2) + h² / m), where the locus explains h² and the reference has m people.
    """
    study_noise = 1 / (np.asarray(n) - 2)
    ld_noise = LD_NOISE * explained / reference_size
    return 1 / (study_noise + ld_noise)


def _pairs_within(genome: Genome, variants: NDArray, *, reach: int, values_of: _PairValues) -> sparse.csr_array:
    """Return a (variants, variants) matrix with 1 on its diagonal, and values for the pairs within `reach`.

    The variants that have no position are all put at 0, and so are within reach of each other.
    """
    positions = np.where(genome.variant_chrom[variants] != UNKNOWN, genome.along(variants), 0)
    order = np.argsort(positions, kind="stable")
    sorted_positions = positions[order]

    rows = [np.empty(0, int)]
    columns = [np.empty(0, int)]
    entries = [np.empty(0)]
    for row_block in blocks(len(order), _BLOCK_ROWS):
        first = order[row_block]
        start = sorted_positions.searchsorted(positions[first].min() - reach, "left")
        stop = sorted_positions.searchsorted(positions[first].max() + reach, "right")
        for column_block in blocks(int(stop), _BLOCK_COLUMNS, start=int(start)):
            second = order[column_block]
            distances = np.abs(positions[first, None] - positions[second])
            values = np.where(distances <= reach, values_of(variants[first], variants[second], distances), 0.0)
            values[first[:, None] == second] = 1
            in_first, in_second = np.nonzero(values)
            rows.append(first[in_first])
            columns.append(second[in_second])
            entries.append(values[in_first, in_second])
    pairs = (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array((np.concatenate(entries), pairs), shape=(len(variants), len(variants)))


@dataclass(frozen=True)
class Linkage:
    genome: Genome
    reference: LdReference | None
    # (nodes,) If this is given, the LD among instruments is worked out only within each of these groups of nodes.
    group_of_node: NDArray | None = None

    def _within_groups(
        self, variants: NDArray, owners: NDArray | None, *, reach: int, values_of: _PairValues
    ) -> sparse.csr_array:
        if self.group_of_node is None or owners is None or not len(variants):
            return _pairs_within(self.genome, variants, reach=reach, values_of=values_of)
        groups = self.group_of_node[owners]
        members = [np.flatnonzero(groups == group) for group in np.unique(groups)]
        parts = [_pairs_within(self.genome, variants[own], reach=reach, values_of=values_of) for own in members]
        place = np.argsort(np.concatenate(members))
        return sparse.csr_array(sparse.block_diag(parts, format="csr"))[place][:, place]

    @property
    def size(self) -> float:
        """The reference's degrees of freedom.

        Without a reference nothing is held fixed, so there is no noise from LD, and the size is infinite.
        """
        return self.reference.df if self.reference else inf

    def among(self, variants: NDArray, owners: NDArray | None = None) -> sparse.csr_array:
        """Return the (variants, variants) correlations of variants that may lie anywhere.

        Without a reference, the variants must be of different loci. `owners` are the nodes whose instruments they are.
        """
        reference = self.reference
        if reference is None:
            return sparse.csr_array(sparse.identity(len(variants)))

        def correlations(first: NDArray, second: NDArray, distances: NDArray) -> NDArray:
            ld = reference.between(first, second)
            return np.where((distances <= ONE_LOCUS) | linked(ld, self.size), ld, 0)

        return self._within_groups(variants, owners, reach=FARTHEST_LD, values_of=correlations)

    def one_locus(self, variants: NDArray, owners: NDArray) -> sparse.csr_array:
        """Return a (variants, variants) matrix with 1 for those that lie so near that they must be taken as linked."""
        is_placed = self.genome.variant_chrom != UNKNOWN

        def placed_or_same(first: NDArray, second: NDArray, distances: NDArray) -> NDArray:
            return is_placed[first, None] | (first[:, None] == second)

        return self._within_groups(variants, owners, reach=ONE_LOCUS, values_of=placed_or_same)
