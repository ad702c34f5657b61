"""From the evidence at all loci to a q-value for each locus edge, and a probability for each pair of genes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import nan

import numpy as np
from numpy.typing import NDArray

from placid_mr.loci.evidence import Basis, Evidence
from placid_mr.loci.pairs import NO_PAIRS, Pair, PairValues
from placid_mr.loci.posterior import Posterior, genetic_posterior, learn_priors, pooled_posterior, posterior
from placid_mr.stats.multiplicity import benjamini_hochberg


@dataclass(frozen=True)
class ScreenedLocus:
    evidence: Evidence
    terms: NDArray  # from terms_of
    span: NDArray  # variants: the locus's index, then the signals in LD with its peaks
    tested: NDArray  # (targets, candidates)
    log_p: NDArray  # (targets,)


@dataclass(frozen=True)
class WeighedLocus(ScreenedLocus):
    """Arrays have one row for each target."""

    posterior: Posterior
    genetic_posterior: Posterior  # without the residual evidence
    other_log_bf: NDArray  # of the genotypes, for any cause but a measured gene
    weighed: bool  # false if individuals gave neither a rival gene nor residual evidence
    q_values: NDArray
    distinct: NDArray  # false where another locus found the same trans-eQTL


@dataclass(frozen=True)
class Weighing:
    loci: list[WeighedLocus] = field(default_factory=list)
    locus_of: PairValues = field(default_factory=lambda: NO_PAIRS)
    probability: PairValues = field(default_factory=lambda: NO_PAIRS)
    rival: PairValues = field(default_factory=lambda: NO_PAIRS)  # the probability of the likeliest other gene
    pairs_tested: int = 0
    used_residuals: bool = False
    selected: NDArray | None = None  # a mask of the genes, if some were only rivals

    def of_selected(self, selected: NDArray) -> "Weighing":
        """The same loci and probabilities, for the pairs among some genes."""
        return replace(
            self,
            locus_of=self.locus_of.among(selected),
            probability=self.probability.among(selected),
            rival=self.rival.among(selected),
            selected=selected,
        )

    def is_selected(self, gene: int) -> bool:
        return self.selected is None or bool(self.selected[gene])


def _distinct(loci: Sequence[ScreenedLocus], log_p: NDArray) -> NDArray:
    """Signals on either side of a trans-eQTL can each make a locus edge of it. The stronger stands."""
    keys = [key for each in loci for key in zip(each.evidence.locus.targets, each.evidence.lead_variants, strict=True)]
    order = np.argsort(log_p, kind="stable")
    first = np.unique(np.array(keys, int).reshape(-1, 2)[order], axis=0, return_index=True)[1]
    return np.isin(np.arange(len(keys)), order[first])


def _by_pair(loci: Sequence[WeighedLocus], ruled_out: Mapping[Pair, int]) -> tuple[PairValues, PairValues, PairValues]:
    """Locus, probability and rival. A gene that is a candidate for one target at two loci keeps its likelier one."""
    entries = [np.array([(*pair, place, 0, nan) for pair, place in ruled_out.items()]).reshape(-1, 5)]
    for place, each in enumerate(loci):
        genes = each.posterior.genes
        top = np.sort(np.column_stack([genes, np.zeros(len(genes))]), axis=1)[:, -2:]
        rivals = np.where(genes == top[:, 1:], top[:, :1], top[:, 1:])
        pairs, known = np.meshgrid(each.evidence.locus.genes, each.evidence.locus.targets), 1 if each.weighed else nan
        entries.append(np.stack([*pairs, np.full(genes.shape, place), genes * known, rivals * known], -1)[each.tested])
    table = np.vstack(entries)
    sources, targets, places, *chances = table[np.argsort(np.nan_to_num(table[:, 3], nan=-1), kind="stable")].T
    probability, rival = (PairValues(*(each[~np.isnan(v)] for each in (sources, targets, v))) for v in chances)
    return PairValues(sources, targets, places.astype(int)), probability, rival


def weigh_loci(
    loci: Sequence[ScreenedLocus], ruled_out: Mapping[Pair, int], pairs_tested: int, basis: Basis
) -> Weighing:
    """ruled_out: pairs whose probability is zero without being weighed, each with its locus."""
    targets = [target for each in loci for target in each.evidence.locus.targets]
    complete = ~np.isin(targets, basis.with_selected_rows)
    priors = learn_priors([each.terms for each in loci], complete, pairs_tested, basis)
    log_p = np.concatenate([np.empty(0), *(each.log_p for each in loci)])
    distinct = _distinct(loci, log_p)
    # Each trans-eQTL counts once as a discovery, against all pairs as tests (Brzyski et al. 2017).
    q_values, start = benjamini_hochberg(np.where(distinct, np.exp(log_p), 1.0), pairs_tested), 0
    weighed = []
    for each in loci:
        rows = slice(start, start := start + len(each.log_p))
        genetic, other_log_bf = genetic_posterior(each.evidence, priors)
        genetic = pooled_posterior(each.evidence, priors) if basis.summaries else genetic
        weighed.append(
            WeighedLocus(
                **vars(each),
                posterior=posterior(each.evidence, each.terms, priors) if basis.residuals else genetic,
                genetic_posterior=genetic,
                other_log_bf=other_log_bf,
                weighed=basis.residuals or basis.summaries or len(each.evidence.locus.genes) > 1,
                q_values=q_values[rows],
                distinct=distinct[rows],
            )
        )
    return Weighing(weighed, *_by_pair(weighed, ruled_out), pairs_tested, basis.residuals)
