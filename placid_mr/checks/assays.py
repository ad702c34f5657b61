"""The flag for an instrument that may fool a protein's assay.

Antibodies and aptamers bind a protein's surface, and mass spectrometry counts its peptides. So a change of an amino
acid can pass for a change in the protein's amount, which is called an epitope effect (Suhre et al. 2021).
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from placid_mr.data.knowledge import ProteinChanges
from placid_mr.data.layers import Layers
from placid_mr.instruments.clump import Clumper
from placid_mr.loci.markers import RIVAL_R2

_MAY_BE_IN_LD = 500_000  # Base pairs within which a change that was not genotyped is taken to be in LD.


def beside_protein_changes(
    variants_of: Mapping[int, NDArray], *, changes: ProteinChanges, layers: Layers, clumper: Clumper, with_ld: int
) -> set[int]:
    """Return those of some nodes that have an instrument in LD with a change of their own gene's protein.

    `variants_of` has each node's instruments. The clumper knows the LD of the first `with_ld` variants.
    """
    genome = clumper.genome
    typed = np.flatnonzero(np.isin(genome.variant_pos[:with_ld], changes.pos))
    nodes = set()
    for node, instruments in variants_of.items():
        gene = layers.gene_of_node[node]
        positions = changes.pos[slice(*changes.genes.searchsorted([gene, gene + 1]))]
        is_here = np.isin(genome.variant_pos[typed], positions) & (
            genome.variant_chrom[typed] == genome.gene_chrom[node]
        )
        own_typed = typed[is_here]
        untyped = np.setdiff1d(positions, genome.variant_pos[own_typed])
        if np.any(np.abs(untyped[:, None] - genome.variant_pos[instruments]) < _MAY_BE_IN_LD):
            nodes.add(node)
        elif len(own_typed):
            [r2] = clumper.r2_within([np.append(instruments, own_typed)])
            if np.any(r2[: len(instruments), len(instruments) :] > RIVAL_R2):
                nodes.add(node)
    return nodes
