"""What joins the layers of a run: the eQTLs that they share, and each gene's RNA and its own protein.

Instruments are clumped within each layer, so one eQTL may be an instrument in several. In any one fit it can serve
only one of them.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.data.layers import Layers
from placid_mr.loci.pairs import Pair


@dataclass(frozen=True, kw_only=True)
class LayerLinks:
    layers: Layers
    shared: sparse.csr_array  # (instruments, instruments) true for two of different layers that are in LD
    own_proteins: list[Pair]  # the pairs of a gene's RNA and its protein that are to be tested

    @classmethod
    def of(cls, layers: Layers, in_ld: sparse.csr_array, owners: NDArray, own_proteins: Iterable[Pair]) -> "LayerLinks":
        """`in_ld`, (instruments, instruments), is not zero for those in LD, and `owners` are their nodes."""
        first, second = in_ld.nonzero()
        is_across = layers.of_node[owners[first]] != layers.of_node[owners[second]]
        cells = (first[is_across], second[is_across])
        shared = sparse.csr_array((np.ones(is_across.sum(), bool), cells), shape=in_ld.shape)
        return cls(layers=layers, shared=shared, own_proteins=list(own_proteins))

    def shared_with(self, instruments: Iterable[int]) -> set[int]:
        """Return the instruments of other layers that are in LD with any of these."""
        starts = self.shared.indptr
        return {other for own in instruments for other in self.shared.indices[starts[own] : starts[own + 1]].tolist()}

    def transcripts_of(self, node: int) -> Collection[int]:
        return self.layers.transcripts_of.get(node, ())

    def share_out(
        self, pair: Pair, mediators: Sequence[int], instruments_of: Mapping[int, Sequence[int]]
    ) -> dict[int, list[int]]:
        """Return the instruments that are left to the source, the target and each mediator of one pair.

        The source keeps all its own. Then come the target's own RNA, the target, and the other mediators, with those
        of the target's layer first. The target's gene in any other layer gets none, as it is no step on the way.
        """
        source, target = pair
        layer_of = self.layers.of_node
        gene_of = self.layers.gene_of_node
        transcripts = [node for node in mediators if node in self.transcripts_of(target)]
        others = [node for node in mediators if gene_of[node] != gene_of[target]]
        others.sort(key=lambda node: (layer_of[node] != layer_of[target], len(instruments_of.get(node, ()))))

        left: dict[int, list[int]] = {node: [] for node in mediators}
        taken: set[int] = set()
        for node in (source, *transcripts, target, *others):
            left[node] = [instrument for instrument in instruments_of.get(node, ()) if instrument not in taken]
            taken |= self.shared_with(left[node])
        return left
