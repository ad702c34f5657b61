"""Whether a locus acts on a target through no other named gene. Loops are allowed here."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.causes.evidence import CauseEvidence
from placid_mr.causes.genes import GeneMap
from placid_mr.causes.measures import Measuring, Mediation
from placid_mr.data.layers import Layers
from placid_mr.loci.edges import LocusEdges

_NAMED = 0.2  # A gene with this probability of being one of a target's causes may be a mediator for the others.
# The prior probability of a direct effect beside a path through another cause, as in a feed-forward loop.
_DIRECT_BESIDE_A_PATH = 0.15
# Holding a mediator fixed leaves about this share of what it takes away, with as large a standard deviation, because
# it is measured with noise.
_LEFT_BY_NOISE = 0.2
_PROBABLY_INDIRECT = 0.5  # An edge is less likely direct than not below this.
_OWN_RNA = -1  # This stands for the locus of a protein's own RNA, which is among its causes without any.


@dataclass(frozen=True, kw_only=True)
class Directness:
    shares: NDArray  # (targets,) the probability that an edge passes through no other named gene, if it is real
    # For each target whose edge went away when its other causes were held fixed, those of them that the locus moves.
    carriers: dict[int, set[int]]


def _log_bf_for_direct(mediation: Mediation) -> float:
    """Return the log Bayes factor that what is left of an association is an effect of its own."""
    taken = mediation.z_before - mediation.z_left
    deviation = mediation.z_left - _LEFT_BY_NOISE * taken
    indirect_variance = 1 + (_LEFT_BY_NOISE * taken) ** 2
    direct_variance = indirect_variance + mediation.z_before**2
    log_ratio = np.log(indirect_variance / direct_variance)
    return float(0.5 * (log_ratio + deviation**2 * (1 / indirect_variance - 1 / direct_variance)))


class _Named(NamedTuple):
    """A measured gene that may be one of a target's causes."""

    locus: int  # its index
    node: int
    probability: float


def _acting_node(locus: CauseEvidence, row: int, nodes: list[int], layers: Layers | None) -> int:
    """Return the node through which a gene likeliest moves one target: by its level, or else in the likeliest layer."""
    if layers is None:
        return nodes[0]
    level_of = dict(zip(locus.edges.locus.genes, np.nan_to_num(locus.level_of_nodes[row]).tolist(), strict=True))
    by_level = max(nodes, key=lambda node: level_of.get(node, 0))
    if level_of.get(by_level, 0) > _NAMED:
        return by_level
    target_layer = layers.of_node[locus.edges.locus.targets[row]]
    return max(nodes, key=lambda node: layers.of_node[node] == target_layer)


def _named_causes(
    loci: Sequence[CauseEvidence], probabilities: Sequence[NDArray], gene_map: GeneMap
) -> dict[int, list[_Named]]:
    """Return the named causes of each target, less those that are more probably its own targets.

    Holding a consequence of the target fixed could cancel a direct effect, as it is a collider.
    """
    causes_of = defaultdict(list)
    for index, (locus, of_targets) in enumerate(zip(loci, probabilities, strict=True)):
        nodes, places = gene_map.nodes_of(locus.genes)
        for row, column in np.argwhere((of_targets > _NAMED) & gene_map.has_node[locus.genes]).tolist():
            node = _acting_node(locus, row, nodes[places == column].tolist(), gene_map.layers)
            cause = _Named(locus=index, node=node, probability=of_targets[row, column])
            causes_of[locus.edges.locus.targets[row]].append(cause)
    transcripts_of = gene_map.layers.transcripts_of if gene_map.layers else {}
    for protein, transcripts in transcripts_of.items():
        causes_of[protein] += [_Named(locus=_OWN_RNA, node=node, probability=1) for node in transcripts]

    of_pair = {(cause.node, target): cause.probability for target, causes in causes_of.items() for cause in causes}
    return {
        target: [cause for cause in causes if cause.probability > of_pair.get((target, cause.node), 0)]
        for target, causes in causes_of.items()
    }


def _moved_by(edges: LocusEdges, of_genes: Mapping[int, list[LocusEdges]]) -> dict[int, float]:
    """Return the probability that a locus moves each of its targets.

    A trait's signal is a locus by itself. It is taken to move the targets of the loci that have its genes' eQTLs.
    """
    same_place = [edges]
    if edges.fine_mapped is not None:
        same_place += [other for gene in edges.locus.genes for other in of_genes.get(gene, [])]
    is_moved: dict[int, float] = {}
    for each in same_place:
        is_moved.update(zip(each.locus.targets, each.probability_real.tolist(), strict=True))
    return is_moved


def _directness_at(
    edges: LocusEdges, others: Mapping[int, list[_Named]], is_moved: Mapping[int, float], measurer: Measuring
) -> Directness:
    """`others` holds the causes at other loci of each target that has any, by its row."""
    # Only a cause that the locus moves can carry its effect. A protein's own RNA may be moved too little to have shown.
    if_testable = {cause.node: 1.0 for own in others.values() for cause in own if cause.locus == _OWN_RNA}
    may_be_moved = {**is_moved, **if_testable}
    others = {row: own for row, own in others.items() if any(cause.node in may_be_moved for cause in own)}
    mediations = measurer.mediation(edges, {row: sorted({cause.node for cause in own}) for row, own in others.items()})
    shares = np.ones(len(edges.locus.targets))
    carriers = {}
    for row, causes in others.items():
        moved = may_be_moved if row in mediations else is_moved
        has_path = max(cause.probability * moved.get(cause.node, 0) for cause in causes)
        shares[row] = 1 - has_path * (1 - _DIRECT_BESIDE_A_PATH)
        if row in mediations:
            shares[row] = special.expit(special.logit(shares[row]) + _log_bf_for_direct(mediations[row]))
        else:  # Where no level can be held fixed, only a protein's own RNA is sure enough to carry the effect.
            causes = [cause for cause in causes if cause.locus == _OWN_RNA]
        if shares[row] < _PROBABLY_INDIRECT and causes:
            carriers[edges.locus.targets[row]] = {cause.node for cause in causes if cause.node in moved}
    return Directness(shares=shares, carriers=carriers)


def directness(
    loci: Sequence[CauseEvidence], probabilities: Sequence[NDArray], gene_map: GeneMap, measurer: Measuring
) -> list[Directness]:
    """Return how direct the edges of each locus are. Its `probabilities`, (targets, genes), name the causes."""
    causes_of = _named_causes(loci, probabilities, gene_map)
    loci_of_gene = defaultdict(list)
    for locus in loci:
        if locus.edges.fine_mapped is None:
            for gene in locus.edges.locus.genes:
                loci_of_gene[gene].append(locus.edges)
    of_loci = []
    for index, locus in enumerate(loci):
        others = defaultdict(list)
        for row, target in enumerate(locus.edges.locus.targets):
            for cause in causes_of.get(target, []):
                if cause.locus != index:
                    others[row].append(cause)
        of_loci.append(_directness_at(locus.edges, others, _moved_by(locus.edges, loci_of_gene), measurer))
    return of_loci
