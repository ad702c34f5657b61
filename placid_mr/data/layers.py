"""Which layer each node lies in, and which nodes are one gene. A layer is a tissue, a condition or an assay."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

OF_NO_LAYER = -1  # the layer of a trait. It indexes the last row of a table that has one more row than layers.

_PROTEIN_NAME = re.compile(r"protein|proteom|pqtl|olink|somascan|(?<![a-z])(prot|soma|npx|ppp)(?![a-z])", re.IGNORECASE)
_DIET_NAME = re.compile(r"(?<![a-z])(low|high|no).?protein|protein.?(diet|free|rich|restrict)", re.IGNORECASE)
# Before the data are seen, a gene's level in another tissue or condition is this much as likely to move a target as
# its level in the target's own. RNA and protein lie in the same cells, so neither is put behind the other.
_ACROSS_LAYERS = 0.25


def holds_protein(name: str) -> bool:
    return bool(_PROTEIN_NAME.search(_DIET_NAME.sub("", name)))


@dataclass(frozen=True, kw_only=True)
class Layers:
    names: list[str]
    of_node: NDArray  # (nodes,) an index into `names`, or OF_NO_LAYER
    gene_of_node: NDArray  # (nodes,) the same number for all the nodes of one gene

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def is_protein(self) -> NDArray:
        """A mask, (layers,). Any other layer is taken to hold RNA."""
        return np.array([holds_protein(name) for name in self.names])

    @cached_property
    def transcripts_of(self) -> dict[int, list[int]]:
        """For each protein whose gene is measured in another layer too, the nodes of that RNA."""
        if not self.is_protein.any():
            return {}
        transcripts = defaultdict(list)
        for node in np.flatnonzero(np.isin(self.of_node, np.flatnonzero(~self.is_protein))).tolist():
            transcripts[self.gene_of_node[node]].append(node)
        proteins = np.flatnonzero(np.isin(self.of_node, np.flatnonzero(self.is_protein))).tolist()
        return {node: transcripts[self.gene_of_node[node]] for node in proteins if transcripts[self.gene_of_node[node]]}

    @property
    def own_proteins(self) -> list[tuple[int, int]]:
        """Each pair of a gene's RNA and its protein."""
        return [(rna, protein) for protein, transcripts in self.transcripts_of.items() for rna in transcripts]

    @cached_property
    def start_relevance(self) -> NDArray:
        """How likely a level is to act, against the likeliest, (layers of targets + 1, layers of sources)."""
        is_alike = np.eye(len(self), dtype=bool) | (self.is_protein[:, None] != self.is_protein)
        return np.vstack([np.where(is_alike, 1, _ACROSS_LAYERS), np.ones(len(self))])

    def totals(self, nodes: Sequence[int] | NDArray, values: NDArray) -> NDArray:
        """Return the sum in each layer, (layers,), of a value for each of some nodes."""
        return np.bincount(self.of_node[np.asarray(nodes, int)], values, minlength=len(self)).astype(float)

    def gene_numbers(self, nodes: Sequence[int] | NDArray) -> NDArray:
        """Return a number for the gene of each of some nodes, counted from 0 among them."""
        _, numbers = np.unique(self.gene_of_node[np.asarray(nodes, int)], return_inverse=True)
        return numbers

    def even_shares(self, nodes: Sequence[int] | NDArray) -> NDArray:
        """Return 1 over the number of some nodes that are of the same gene, (nodes,)."""
        genes = self.gene_numbers(nodes)
        return 1 / np.bincount(genes)[genes]

    def shared_out(self, nodes: Sequence[int] | NDArray, odds: NDArray, claims: NDArray | float = 1) -> NDArray:
        """Return the prior odds of some nodes, (nodes,), from the `odds` that each would have as its gene's only one.

        A gene is as likely to act as it would be in its likeliest layer alone, and its nodes share that in proportion
        to their odds times their `claims`. So neither a copy of a layer nor an irrelevant one makes any gene likelier.
        """
        genes = self.gene_numbers(nodes)
        of_best_layer = np.zeros(len(genes))
        np.maximum.at(of_best_layer, genes, odds)
        shares = odds * claims
        return of_best_layer[genes] * shares / np.bincount(genes, shares)[genes]


def strata_of(targets: NDArray, layers: Layers | None) -> list[tuple[NDArray, float]]:
    """Return the places of each set of targets whose errors are counted together, and its share of the tests.

    Error rates are counted in each layer apart, so that a layer with nothing in it costs the others nothing. The traits
    go with the first.
    """
    if layers is None:
        return [(np.arange(len(targets)), 1)]
    stratum_of = np.maximum(layers.of_node, 0)
    shares = np.bincount(stratum_of, minlength=len(layers)) / len(stratum_of)
    return [(np.flatnonzero(stratum_of[targets] == stratum), share) for stratum, share in enumerate(shares.tolist())]
