"""Bayes factors from what is known of the genes elsewhere.

Each has a mean of 1 over the genome, so a file that says nothing of the causes favours no gene on average.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from placid_mr.causes.genes import GeneMap
from placid_mr.causes.measures import Region
from placid_mr.data.knowledge import Knowledge
from placid_mr.stats.logs import log_mean

# A stop or a frameshift counts as this many changes of an amino acid, since about a third of those are harmful.
_DISRUPTING_WEIGHT = 3
_LEAST_MEAN_CHANGES = 0.2  # A file with fewer for each gene has only some of the variants.

_ODDS_RATIOS = np.array([2, 4, 8, 16])  # by which a locus's targets may be enriched in a set
_MOST_TARGETS = 100  # A locus with more targets counts as one of this many, as they are far from independent.
_MOST_LOG_BF = 12  # Beyond this an enrichment is certain, and no stronger one outweighs it.
_UNLISTED_REGULATORS = 50  # Known edges are never whole, so so many more regulators compete that have none.
_LEAST_SHARE = 0.01  # A list or a set counts as holding at least this share of all genes.


@dataclass(frozen=True)
class _Sets:
    """Sets of genes, as far as they could be targets."""

    members: sparse.csc_array  # (sets, genes)
    shares: NDArray  # (sets,) of all the possible targets

    @classmethod
    def of(cls, members: sparse.csr_array, possible_targets: NDArray) -> "_Sets":
        by_gene = sparse.csc_array(members.astype(float))
        counts = by_gene[:, possible_targets].sum(axis=1)
        return cls(members=by_gene, shares=counts / len(possible_targets))

    def enrichment_log_bfs(self, targets: NDArray, weights: NDArray) -> NDArray:
        """Return the log Bayes factor, (sets,), that some targets, each with a weight, are drawn more from a set."""
        weights = weights * min(1, _MOST_TARGETS / max(weights.sum(), 1))
        inside = self.members[:, targets] @ weights
        raised = 1 + (_ODDS_RATIOS[:, None] - 1) * self.shares  # (odds ratios, sets)
        log_bfs = log_mean(inside * np.log(_ODDS_RATIOS)[:, None] - weights.sum() * np.log(raised), axis=0)
        return np.minimum(log_bfs, _MOST_LOG_BF)


class AnnotationEvidence:
    """Each method returns (genes,) Bayes factors for the genes of a region, or None if its file was not given."""

    def __init__(self, knowledge: Knowledge, gene_map: GeneMap) -> None:
        self._knowledge = knowledge
        self._gene_map = gene_map

    def _of_list(self, is_listed: NDArray | None, genes: NDArray) -> NDArray | None:
        if is_listed is None:
            return None
        nearness = self._gene_map.total_nearness
        share = nearness @ is_listed / max(nearness.sum(), 1)
        raised = 1 / max(share, _LEAST_SHARE)
        return np.where(is_listed[genes], raised, (1 - share * raised) / max(1 - share, _LEAST_SHARE))

    def protein_coding(self, genes: NDArray) -> NDArray | None:
        return self._of_list(self._gene_map.is_coding, genes)

    def likely_regulator(self, genes: NDArray) -> NDArray | None:
        return self._of_list(self._knowledge.likely_regulators, genes)

    @cached_property
    def _change_weights(self) -> NDArray:
        """Each change's prior weight, (changes,), on the scale of `GeneMap.nearness`."""
        changes = self._knowledge.protein_changes
        assert changes is not None
        gene_map = self._gene_map
        weights = np.where(changes.disrupts, _DISRUPTING_WEIGHT, 1.0)
        chrom = gene_map.genome.gene_chrom
        is_covered = np.isin(chrom, chrom[changes.genes])
        return (
            weights
            * gene_map.total_nearness[is_covered].sum()
            / max(weights.sum(), _LEAST_MEAN_CHANGES * is_covered.sum(), 1)
        )

    def protein_change(self, region: Region, likelihood: NDArray, by_nearness: NDArray) -> NDArray | None:
        """Return the support if the cause is a change of the gene's protein, over that `by_nearness`, (genes,).

        `likelihood`, (variants,), is that of the causal variant. A change takes that of the stretch in which it lies.
        """
        changes = self._knowledge.protein_changes
        if changes is None or region.stretches is None:
            return None
        here = np.flatnonzero(np.isin(changes.genes, region.genes))
        pos = changes.pos[here, None]
        is_within = (pos >= region.stretches.start) & (pos <= region.stretches.end)  # (changes, variants)
        at_change = is_within @ likelihood / np.maximum(is_within.sum(axis=1), 1)
        columns = region.genes.searchsorted(changes.genes[here])
        support = np.bincount(columns, self._change_weights[here] * at_change, minlength=len(region.genes))
        return np.divide(support, by_nearness, out=np.zeros(len(support)), where=by_nearness > 0)

    @cached_property
    def _pathways(self) -> tuple[_Sets, NDArray]:
        """The gene sets, and the prior probability that a cause is in each."""
        members = self._knowledge.gene_sets
        nearness = self._gene_map.total_nearness
        return _Sets.of(members, np.flatnonzero(self._gene_map.has_node)), members @ nearness / max(nearness.sum(), 1)

    def gene_sets(self, genes: NDArray, targets: NDArray, weights: NDArray) -> NDArray | None:
        """A cause may belong to a set in which its targets are enriched."""
        if self._knowledge.gene_sets is None:
            return None
        sets, shares = self._pathways
        # About one of the sets is expected to be enriched, and none that has no target.
        is_enriched = special.expit(sets.enrichment_log_bfs(targets, weights) - np.log(len(shares) + 1))
        is_enriched *= sets.members[:, targets].sum(axis=1) > 0
        raised = is_enriched / max(is_enriched.sum(), 1) / np.maximum(shares, _LEAST_SHARE)
        return 1 - raised @ shares + raised @ sets.members[:, genes]

    @cached_property
    def _regulons(self) -> tuple[NDArray, _Sets]:
        """The genes that have known targets, and those targets."""
        edges = self._knowledge.known_edges
        assert edges is not None
        regulators = np.flatnonzero(np.diff(edges.indptr))
        return regulators, _Sets.of(edges[regulators], np.flatnonzero(self._gene_map.has_node))

    def known_edges(self, genes: NDArray, targets: NDArray, weights: NDArray) -> NDArray | None:
        """A cause's known targets may be enriched among the locus's.

        At a hotspot so are those of many regulators. So each is measured against all the others.
        """
        if self._knowledge.known_edges is None:
            return None
        regulators, sets = self._regulons
        bayes_factors = np.exp(sets.enrichment_log_bfs(targets, weights))
        mean = (bayes_factors.sum() + _UNLISTED_REGULATORS) / (len(regulators) + _UNLISTED_REGULATORS)
        of_gene = np.ones(len(self._gene_map))
        of_gene[regulators] = bayes_factors / mean
        return of_gene[genes]
