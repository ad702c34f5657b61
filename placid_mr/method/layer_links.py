"""What joins the layers of a run: the eQTLs that they share, and each gene's RNA and its own protein.

Instruments are clumped within each layer, so one eQTL may be an instrument in several. In any one fit it can serve
only one of them.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from numpy.typing import NDArray
from scipy import sparse

from placid_mr.data.layers import Layers
from placid_mr.loci.pairs import Pair
from placid_mr.stats.linkage import PROXY_R2


@dataclass(frozen=True, kw_only=True)
class LayerLinks:
    layers: Layers
    shared: sparse.csr_array  # (instruments, instruments) r², for two of different layers that are in LD
    own_proteins: list[Pair]  # the pairs of a gene's RNA and its protein that are to be tested

    @classmethod
    def of(cls, layers: Layers, r2: sparse.csr_array, owners: NDArray, own_proteins: Iterable[Pair]) -> "LayerLinks":
        """`r2`, (instruments, instruments), is zero for those that are not in LD, and `owners` are their nodes."""
        cells = sparse.coo_array(r2)
        is_kept = (layers.of_node[owners[cells.row]] != layers.of_node[owners[cells.col]]) & (cells.data > 0)
        shared = sparse.csr_array((cells.data[is_kept], (cells.row[is_kept], cells.col[is_kept])), shape=r2.shape)
        return cls(layers=layers, shared=shared, own_proteins=list(own_proteins))

    def shared_with(self, instruments: Iterable[int], least_r2: float = 0) -> set[int]:
        """Return the instruments of other layers that are in LD with any of these."""
        others: set[int] = set()
        for own in instruments:
            row = slice(*self.shared.indptr[own : own + 2])
            others.update(self.shared.indices[row][self.shared.data[row] > least_r2].tolist())
        return others

    def transcripts_of(self, node: int) -> Collection[int]:
        return self.layers.transcripts_of.get(node, ())

    def share_out(
        self, pair: Pair, mediators: Sequence[int], instruments_of: Mapping[int, Sequence[int]]
    ) -> dict[int, list[int]]:
        """Return the instruments that are left to the source, the target and each mediator of one pair.

        The source keeps all its own. Then come the target's own RNA, the target, and the other mediators, with those
        of the target's layer first. The target's gene in any other layer gets none, as it is no step on the way.
        A protein loses to its RNA only the very same eQTLs, or a pQTL in LD with one would pass for the RNA's effect.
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
            lost = taken
            if node == target and source in self.transcripts_of(target):
                lost = self.shared_with((each for own in left.values() for each in own), PROXY_R2)
            left[node] = [instrument for instrument in instruments_of.get(node, ()) if instrument not in lost]
            taken |= self.shared_with(left[node])
        return left
