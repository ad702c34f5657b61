"""What the residuals say of a cause that acts by function: its level matters too, so it varies with its targets."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from placid_mr.causes.measures import Coexpression
from placid_mr.loci.hotspots import CLEAR_LEAD
from placid_mr.loci.problem import LocusProblem
from placid_mr.loci.residual import reference_genes
from placid_mr.stats.projections import NEGLIGIBLE, unit_length, without
from placid_mr.stats.subsets import Subset

# Among all genes ranked by their correlation with a target, a cause that leaves a trace is typically within one of
# these top shares.
_TOP_SHARES = np.array([0.001, 0.003, 0.01])
_FEWEST_GENES = 5  # A rank among fewer says nothing.
_FEWEST_TO_OUTRANK = 3  # Two targets cannot show what they share better than one of them does.
_MOVED_Z = 2  # A local gene that the locus moves by this much, in step with the targets, may be one more of them.


@dataclass(frozen=True, kw_only=True)
class TargetResiduals:
    """Some of a locus's targets, in the same samples, apart from all their loci."""

    rows: list[int]  # among the locus's targets
    nodes: NDArray  # (targets,)
    residuals: NDArray  # (targets, samples) at unit length
    z: NDArray  # (targets,) of their association with the locus
    subset: Subset | None  # It is None for genes.

    def only(self, places: NDArray) -> "TargetResiduals":
        rows = [self.rows[place] for place in places.tolist()]
        return replace(self, rows=rows, nodes=self.nodes[places], residuals=self.residuals[places], z=self.z[places])

    @property
    def shared(self) -> NDArray:
        """What the targets share, (samples,): their sum, each weighted by its z-score."""
        return self.z @ self.residuals

    @staticmethod
    def independent_share(sets: Sequence["TargetResiduals"]) -> float:
        """Return zᵀz / zᵀRz, where R holds the residuals' correlations."""
        as_independent = sum(each.z @ each.z for each in sets)
        as_they_are = sum(each.shared @ each.shared for each in sets)
        return float(min((as_independent + NEGLIGIBLE) / (as_they_are + NEGLIGIBLE), 1))

    def tracking(self) -> NDArray:
        """Return each target's correlation with what the others share, (targets,)."""
        of_others = unit_length(self.shared - self.z[:, None] * self.residuals)
        return np.einsum("ij,ij->i", of_others, self.residuals) * np.sign(self.z)


@dataclass(frozen=True, kw_only=True)
class LocalGenes:
    """The genes at a locus, and the nodes of those that are measured."""

    count: int
    nodes: NDArray  # (nodes,)
    places: NDArray  # (nodes,) of each one's gene among the genes
    eqtl_z: NDArray  # (nodes,) at the locus


@lru_cache(maxsize=64)
def _bayes_factor_of_each_rank(ranks: int) -> NDArray:
    beyond = np.exp(-np.arange(ranks + 1)[:, None] / ranks / _TOP_SHARES).mean(axis=1)
    return -np.diff(beyond) / (1 - beyond[-1]) * ranks


def rank_bayes_factors(sizes: NDArray, null_sizes: NDArray) -> NDArray:
    """Return the Bayes factor of each size, from its rank among some null ones. Under the null its mean is exactly 1.

    Under the alternative, the share of the null sizes that are larger is a mixture of exponentials.
    """
    larger = len(null_sizes) - np.sort(null_sizes).searchsorted(sizes, side="left")
    return _bayes_factor_of_each_rank(len(null_sizes) + 1)[larger]


class CoexpressionRanks:
    """Ranks a local gene among genes from the whole genome, which are confounded with the targets as much as it is."""

    def __init__(self, problem: LocusProblem) -> None:
        self._phenotypes = problem.cis.phenotypes
        self._layers = problem.layers
        self._residuals = problem.cis.factors.residuals
        self._genes = reference_genes(
            np.flatnonzero(problem.is_gene & (problem.cis.phenotypes.scale > 0)), problem.layers
        )
        self._reference = self._residuals.single(self._genes)

    @staticmethod
    def _correlations(genes: NDArray, targets: TargetResiduals, factors: NDArray) -> NDArray:
        """Return the correlations, (1 + targets, genes), with what the targets share and then with each of them."""
        rows = np.vstack([unit_length(targets.shared), targets.residuals])
        if targets.subset is not None:
            return rows @ targets.subset.carried(without(genes.astype(float), factors)).T
        # The targets are free of the factors, so taking those out of a gene would change only its length.
        products = np.vstack([factors, rows], dtype=np.float32) @ genes.T
        with_factors, with_rows = np.split(products, [len(factors)])
        return with_rows / np.sqrt(np.maximum(1 - np.sum(with_factors**2, axis=0), NEGLIGIBLE))

    def _of_set(
        self, targets: TargetResiduals, *, local: NDArray, is_reference: NDArray, eqtl_z: NDArray, factors: NDArray
    ) -> Coexpression:
        """Return the evidence from one set of targets, for the residuals of the `local` genes, (genes, samples)."""
        null_sizes = np.abs(self._correlations(self._reference, targets, factors))[:, is_reference]
        correlations = self._correlations(local, targets, factors)
        sizes = np.abs(correlations)
        bayes_factors = np.array(list(map(rank_bayes_factors, sizes, null_sizes)))
        moves_in_step = eqtl_z * np.sign(correlations[0]) > _MOVED_Z
        best_other = null_sizes[0].max()

        # One more target of the true cause varies with the others too, but no better than the best of them.
        if len(targets.rows) >= _FEWEST_TO_OUTRANK:
            tracking = targets.tracking()
            best_other = max(best_other, tracking.max())
            null_with_targets = np.append(null_sizes[0], tracking[np.isin(targets.nodes, self._genes)])
            bayes_factors[0] = rank_bayes_factors(sizes[0], null_with_targets)
            may_be_target = moves_in_step & (sizes[0] < tracking.max())
            bayes_factors[:, may_be_target] = np.minimum(bayes_factors[:, may_be_target], 1)
        leads = sizes[0] > np.where(moves_in_step, CLEAR_LEAD, 1) * best_other
        return Coexpression(with_all=bayes_factors[0], with_each=bayes_factors[1:], has_leader=bool(leads.any()))

    def _weights(self, targets: TargetResiduals, nodes: NDArray) -> NDArray:
        """Return how much each of some nodes counts among its gene's layers, by the people that it shares.

        Another tissue counts only for a gene that the targets' own lacks, as it would mostly add noise.
        """
        if self._layers is None:
            return np.ones(len(nodes))
        layer_of = self._layers.of_node
        of_targets = self._phenotypes.layer_of(targets.nodes[0])
        people: NDArray | slice = slice(None) if of_targets is None else of_targets.is_member
        if targets.subset is not None:
            people = targets.subset.members
        shared = np.array([layer.is_member[people].mean() for layer in self._phenotypes.layers])
        is_likeliest = self._layers.start_relevance[layer_of[targets.nodes[0]]] == 1
        return (shared * np.where(is_likeliest, 1, NEGLIGIBLE))[layer_of[nodes]]

    def _of_genes(
        self, targets: TargetResiduals, local: LocalGenes, *, is_reference: NDArray, factors: NDArray
    ) -> Coexpression:
        """Return the evidence from targets of one layer. A gene has the mean of its layers' Bayes factors."""
        weights = self._weights(targets, local.nodes)
        sums = np.zeros((local.count, 1 + len(targets.rows)))
        totals = np.zeros(local.count)
        has_leader = False
        for own in self._phenotypes.by_layer(local.nodes):
            is_alike = is_reference.copy()
            if self._layers is not None:
                is_alike &= self._layers.of_node[self._genes] == self._layers.of_node[local.nodes[own[0]]]
            if is_alike.sum() < _FEWEST_GENES or weights[own[0]] == 0:
                continue
            residuals = self._residuals.single(local.nodes[own])
            of_nodes = self._of_set(
                targets, local=residuals, is_reference=is_alike, eqtl_z=local.eqtl_z[own], factors=factors
            )
            bayes_factors = np.vstack([of_nodes.with_all, of_nodes.with_each]).T
            np.add.at(sums, local.places[own], weights[own, None] * bayes_factors)
            np.add.at(totals, local.places[own], weights[own])
            has_leader |= of_nodes.has_leader
        with_all, *with_each = (sums / np.where(totals > 0, totals, np.nan)[:, None]).T
        return Coexpression(with_all=with_all, with_each=np.array(with_each), has_leader=has_leader)

    def at_locus(self, sets: Sequence[TargetResiduals], local: LocalGenes, *, factors: NDArray) -> Coexpression | None:
        """Return the evidence for the genes at a locus. The main cause is judged by the strongest set of targets."""
        targets = np.concatenate([each.nodes for each in sets])
        is_reference = ~np.isin(self._genes, np.append(targets, local.nodes))
        if is_reference.sum() < _FEWEST_GENES:
            return None

        with_each = np.full((len(targets), local.count), np.nan, np.float32)
        strongest = max(sets, key=lambda each: each.z @ each.z)
        of_layers = []  # for each layer of the strongest set, its summed χ² and its evidence
        for target_set in sets:
            for own in self._phenotypes.by_layer(target_set.nodes):
                of_layer = target_set.only(own)
                evidence = self._of_genes(of_layer, local, is_reference=is_reference, factors=factors)
                with_each[of_layer.rows] = evidence.with_each
                if target_set is strongest:
                    of_layers.append((of_layer.z @ of_layer.z + NEGLIGIBLE, evidence))

        bayes_factors = np.array([evidence.with_all for _, evidence in of_layers])
        weights = np.array([chi2 for chi2, _ in of_layers])[:, None] * np.isfinite(bayes_factors)
        shares = weights / np.where(weights.any(axis=0), weights.sum(axis=0), np.nan)
        return Coexpression(
            with_all=np.sum(shares * np.nan_to_num(bayes_factors), axis=0),
            with_each=with_each,
            has_leader=any(evidence.has_leader for _, evidence in of_layers),
        )
