"""From the evidence at all loci to the probability that each candidate's level acts on each target."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placid_mr.data.layers import Layers, strata_of
from placid_mr.loci.edges import LocusEdges
from placid_mr.loci.evidence import Basis, Evidence, ReadOnly, summed_by_gene
from placid_mr.loci.explanations import Explanation, add_up, over_candidates
from placid_mr.loci.layer_priors import Relevance, kinds_of, priors_at, start_of, updated_relevance
from placid_mr.loci.pairs import NO_PAIRS, Pair, PairValues
from placid_mr.loci.posterior import Posterior, WithoutResiduals, full_posterior
from placid_mr.loci.priors import Priors, learn_priors, priors_if_asked

_RELEVANCE_STEPS = 6  # Each takes a pass over all the loci, and the relevance need only be roughly right.


@dataclass(frozen=True, kw_only=True)
class ScreenedLocus(ReadOnly):
    """All that can be said of one locus without seeing the others."""

    evidence: Evidence
    log_support: dict[Explanation, NDArray]  # the evidence, added up and summed `over_candidates`
    tested: NDArray  # (targets, candidates) mask of the pairs that are tested
    log_p: NDArray  # (targets,) of each locus edge, from the best of its tested pairs


@dataclass(frozen=True, kw_only=True)
class WeighedLocus(ScreenedLocus):
    """A locus with its probabilities, which depend on all the loci."""

    posterior: Posterior
    genetic_posterior: Posterior  # without the residual evidence
    other_log_bf: NDArray  # (targets,) the genetic evidence for any cause but a candidate
    residual_log_bf: NDArray | None  # (targets, candidates) the residual evidence for each, over all reliabilities
    weighed: bool  # false if individuals gave neither a second candidate nor residual evidence


@dataclass(frozen=True, kw_only=True)
class Weighing:
    """The weighed loci, and what they say of each pair of a candidate and a target."""

    edges: list[LocusEdges] = field(default_factory=list)  # of every locus
    loci: list[WeighedLocus | None] = field(default_factory=list)  # the same loci; None if no gene has an eQTL there
    locus_of: PairValues = field(default_factory=lambda: NO_PAIRS)  # an index into `edges`
    probability: PairValues = field(default_factory=lambda: NO_PAIRS)  # that the source is the cause
    rival: PairValues = field(default_factory=lambda: NO_PAIRS)  # the probability of the likeliest other gene
    of_gene: PairValues = field(default_factory=lambda: NO_PAIRS)  # that of the source's gene, in all its layers
    relevance: Relevance = field(default_factory=dict)  # of each layer, if they are named
    # For each trait, the expected number of its genes that act in each layer, (layers,), and are no candidate there.
    in_weak_layers: dict[int, NDArray] = field(default_factory=dict)
    trait_models: dict[int, dict[str, float]] = field(default_factory=dict)  # what was learned of each trait
    selected: NDArray | None = None  # (nodes,) mask, if some genes were weighed only to compete with the others

    @classmethod
    def join(cls, parts: Sequence["Weighing"]) -> "Weighing":
        """Return one or more weighings of different targets as one."""
        offsets = np.cumsum([0, *(len(part.edges) for part in parts)]).tolist()
        return cls(
            edges=[edges for part in parts for edges in part.edges],
            loci=[locus for part in parts for locus in part.loci],
            locus_of=PairValues.join(
                [part.locus_of.plus(offset) for part, offset in zip(parts, offsets, strict=False)]
            ),
            probability=PairValues.join([part.probability for part in parts]),
            rival=PairValues.join([part.rival for part in parts]),
            of_gene=PairValues.join([part.of_gene for part in parts]),
            relevance={kind: values for part in parts for kind, values in part.relevance.items()},
            in_weak_layers={trait: counts for part in parts for trait, counts in part.in_weak_layers.items()},
            trait_models={trait: model for part in parts for trait, model in part.trait_models.items()},
        )

    def of_selected(self, selected: NDArray) -> "Weighing":
        """Return the same loci and probabilities, for the pairs within a mask of the nodes."""
        return replace(
            self,
            locus_of=self.locus_of.among(selected),
            probability=self.probability.among(selected),
            rival=self.rival.among(selected),
            selected=selected,
        )

    def of_targets(self, targets: Collection[int]) -> "Weighing":
        """Return only the loci that move any of some nodes. All the probabilities stay."""
        kept = [index for index, edges in enumerate(self.edges) if any(own in targets for own in edges.locus.targets)]
        return replace(
            self,
            edges=[self.edges[index] for index in kept],
            loci=[self.loci[index] for index in kept],
            locus_of=self.locus_of.renumbered(kept),
        )

    def weighed_at(self, index: int) -> WeighedLocus | None:
        """Return the weighing of one locus, or None if no gene has an eQTL there."""
        return self.loci[index]

    def is_selected(self, gene: int) -> bool:
        return self.selected is None or bool(self.selected[gene])


def weigh_loci(
    loci: Sequence[ScreenedLocus],
    edges: list[LocusEdges],
    *,
    ruled_out: Mapping[Pair, int],
    pairs_tested: int,
    basis: Basis,
    asked: Collection[Pair] = (),
    layers: Layers | None = None,
) -> Weighing:
    """Learn the priors from all the loci, and weigh each with them.

    `ruled_out` holds the pairs whose probability is zero without being weighed, each with the index of its locus.
    `asked` holds any that the user asked about.
    """
    targets = [target for locus in loci for target in locus.evidence.locus.targets]
    complete = ~np.isin(targets, basis.with_selected_rows)
    strata = strata_of(np.array(targets), layers) if layers is not None and loci else []

    def weigh(screened: Sequence[ScreenedLocus]) -> list[WeighedLocus]:
        log_supports = [locus.log_support for locus in screened]
        priors = learn_priors(log_supports, complete=complete, pairs_tested=pairs_tested, basis=basis, strata=strata)
        of_loci = [priors] * len(loci)
        if strata:
            stops = np.cumsum([len(locus.evidence.locus.targets) for locus in loci])
            of_loci = [replace(priors, rate=rates) for rates in np.split(np.asarray(priors.rate), stops[:-1])]
        if asked:
            asked_shares = [_asked_shares(locus, asked) for locus in loci]
            of_loci = priors_if_asked(of_loci, log_supports, asked_shares, len(asked))
        return [_weigh_locus(locus, own_priors, basis) for locus, own_priors in zip(screened, of_loci, strict=True)]

    relevance: Relevance = {}
    weighed = weigh(loci if layers is None else [_in_layers(locus, layers, relevance) for locus in loci])
    if layers is not None:
        for _ in range(_RELEVANCE_STEPS):
            relevance = _next_relevance(weighed, layers, relevance)
            weighed = weigh([_in_layers(locus, layers, relevance) for locus in loci])
    without_candidates = [None] * (len(edges) - len(loci))
    return replace(weighing_of(edges, [*weighed, *without_candidates], ruled_out=ruled_out), relevance=relevance)


def _in_layers(locus: ScreenedLocus, layers: Layers, relevance: Relevance) -> ScreenedLocus:
    evidence = replace(locus.evidence, layer_priors=priors_at(locus.evidence.locus, layers, relevance))
    return replace(locus, evidence=evidence, log_support=over_candidates(add_up(evidence)))


def _next_relevance(loci: Sequence[WeighedLocus], layers: Layers, relevance: Relevance) -> Relevance:
    """Set the layers in which levels were found to act against those that the priors expected. A locus counts once."""
    counts: dict[int, NDArray] = {}  # (2, layers) found and expected, for each kind of target
    for locus in loci:
        priors = locus.evidence.layer_priors
        assert priors is not None
        in_layer = layers.of_node[list(locus.evidence.locus.genes), None] == np.arange(len(layers))
        kinds = kinds_of(locus.evidence.locus.targets, layers)
        for kind in np.unique(kinds).tolist():
            rows = kinds == kind
            found = locus.posterior.genes[rows].sum(axis=0) / max(np.sum(1 - locus.posterior.chance[rows]), 1)
            of_level = priors.of_level[np.argmax(rows)]
            expected = found.sum() * of_level / of_level.sum()
            counts[kind] = counts.get(kind, 0) + np.array([found, expected]) @ in_layer

    updated = {}
    for kind, (found, expected) in counts.items():
        start = start_of(kind, layers)
        updated[kind] = updated_relevance(relevance.get(kind, start), start=start, found=found, expected=expected)
    return updated


def _asked_shares(locus: ScreenedLocus, asked: Collection[Pair]) -> NDArray:
    """Return the share of a locus's candidates whose pair with each target was asked for, (targets,)."""
    genes = locus.evidence.locus.genes
    is_asked = np.array([[(gene, target) in asked for gene in genes] for target in locus.evidence.locus.targets])
    return np.mean(is_asked & locus.tested, axis=1)


def weighing_of(
    edges: list[LocusEdges],
    loci: list[WeighedLocus | None],
    *,
    ruled_out: Mapping[Pair, int] = NO_PAIRS,
    without_locus: PairValues = NO_PAIRS,
) -> Weighing:
    """Collect the probabilities by pair. Those `without_locus` stand for any pair that is a candidate at none."""
    pairs = _all_pairs(loci, ruled_out)
    return Weighing(
        edges=edges,
        loci=loci,
        locus_of=PairValues(pairs.sources, pairs.targets, pairs.loci),
        probability=PairValues.join([without_locus, pairs.where_known(pairs.probabilities)]),
        rival=pairs.where_known(pairs.best_others),
        of_gene=pairs.where_known(pairs.of_genes),
    )


def _weigh_locus(locus: ScreenedLocus, priors: Priors, basis: Basis) -> WeighedLocus:
    evidence = locus.evidence
    genetic = WithoutResiduals(evidence, priors)
    genetic_posterior = genetic.pooled_posterior() if basis.summaries else genetic.posterior()
    if evidence.residual is None:
        posterior = genetic_posterior
        residual_log_bf = None
    else:
        posterior = full_posterior(evidence, locus.log_support, priors)
        residual_log_bf = priors.over_reliability(evidence.residual.gene_log_bf)
    return WeighedLocus(
        **vars(locus),
        posterior=posterior,
        genetic_posterior=genetic_posterior,
        other_log_bf=genetic.other_log_bf(),
        residual_log_bf=residual_log_bf,
        weighed=basis.residuals or basis.summaries or len(evidence.locus.genes) > 1,
    )


class _Pairs(NamedTuple):
    """Some pairs of a source and a target. Each array is (pairs,), and a probability is NaN if it was not weighed."""

    sources: NDArray
    targets: NDArray
    loci: NDArray
    probabilities: NDArray
    best_others: NDArray  # the probability of the likeliest other gene
    of_genes: NDArray  # that of the source's gene, in all its layers

    def where_known(self, values: NDArray) -> PairValues:
        known = ~np.isnan(values)
        return PairValues(self.sources[known], self.targets[known], values[known])


def _all_pairs(loci: Sequence[WeighedLocus | None], ruled_out: Mapping[Pair, int]) -> _Pairs:
    """Return the pairs of all loci, the likeliest last.

    `PairValues` keeps the last value of a pair. So a gene that is a candidate for one target at two loci keeps its
    likelier one.
    """
    parts = [_ruled_out_pairs(ruled_out)]
    parts += [_tested_pairs(locus, index) for index, locus in enumerate(loci) if locus is not None]
    pairs = _Pairs._make(np.concatenate(column) for column in zip(*parts, strict=True))
    order = np.argsort(np.nan_to_num(pairs.probabilities, nan=-1), kind="stable")
    return _Pairs._make(column[order] for column in pairs)


def _ruled_out_pairs(ruled_out: Mapping[Pair, int]) -> _Pairs:
    sources, targets = np.array(list(ruled_out), int).reshape(-1, 2).T
    return _Pairs(
        sources=sources,
        targets=targets,
        loci=np.array(list(ruled_out.values()), int),
        probabilities=np.zeros(len(ruled_out)),
        best_others=np.full(len(ruled_out), np.nan),
        of_genes=np.full(len(ruled_out), np.nan),
    )


def _tested_pairs(locus: WeighedLocus, index: int) -> _Pairs:
    rows, columns = np.nonzero(locus.tested)
    if locus.weighed:
        probabilities = locus.posterior.genes[rows, columns]
        genes = locus.evidence.gene_numbers
        by_gene = summed_by_gene(locus.posterior.genes, genes)
        of_genes = by_gene[rows, genes[columns]]
        best_others = _best_of_the_others(by_gene)[rows, genes[columns]]
    else:
        probabilities = np.full(len(rows), np.nan)
        of_genes = probabilities
        best_others = probabilities
    return _Pairs(
        sources=np.array(locus.evidence.locus.genes)[columns],
        targets=np.array(locus.evidence.locus.targets)[rows],
        loci=np.full(len(rows), index),
        probabilities=probabilities,
        best_others=best_others,
        of_genes=of_genes,
    )


def _best_of_the_others(probabilities: NDArray) -> NDArray:
    """Return the largest of the other probabilities in each one's row, (targets, candidates), or 0 if there is none."""
    padded = np.column_stack([probabilities, np.zeros(len(probabilities))])
    ascending = np.sort(padded, axis=1)
    best = ascending[:, -1, None]
    second_best = ascending[:, -2, None]
    return np.where(probabilities == best, second_best, best)
