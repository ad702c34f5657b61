"""How common each kind of cause is for one trait, learned by empirical Bayes as in cTWAS (Zhao et al. 2024)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from placid_mr.data.layers import Layers
from placid_mr.loci.layer_priors import updated_relevance

if TYPE_CHECKING:
    from placid_mr.loci.traits.evidence import RegionEvidence

# Only the genes with several eQTLs can tell a level from another route, and those may not be typical. So the rate of
# another route never falls below this share of the rate of genes.
_LEAST_ROUTE_SHARE = 1 / 19
_START_SIGNALS = 1  # Each starting rate counts as so many signals of its kind.
_EM_STEPS = 60


@dataclass(frozen=True, kw_only=True)
class Rates:
    """The prior odds of each kind of cause. The same fields also hold counts of each kind."""

    gene: float  # that a gene with an eQTL acts by its level
    route: float  # that an eQTL acts by another route
    variant: float  # that any other variant acts, for each base pair

    def real_log_odds(self, variant_log_bf: NDArray, route_log_bf: NDArray) -> NDArray:
        """Return the log odds against chance that signals have a cause which is no gene's level."""
        return np.logaddexp(np.log(self.variant) + variant_log_bf, np.log(self.route) + route_log_bf)


# coloc's defaults give a trait 1e-4 signals for each variant: about 0.3 a megabase, and so 0.7 within genes. They also
# have one eQTL in ten shared with it. Three in four of those are put down to the level, for a gene that is the nearest
# to its eQTL. With the lower odds of other genes that makes about a half, which is how often colocalisation finds the
# right gene at protein loci (Tambets et al. 2024).
START_RATES = Rates(gene=0.075, route=0.025, variant=7e-7)


def rates_from(causes: Rates, tested: Rates) -> Rates:
    """Return the rates, from how many causes of each kind were found among how many genes, eQTLs and base pairs."""

    def rate(found: float, among: float, start: float) -> float:
        return float((found + _START_SIGNALS) / (among + _START_SIGNALS / start))

    gene = rate(causes.gene, tested.gene, START_RATES.gene)
    route = max(rate(causes.route, tested.route, START_RATES.route), _LEAST_ROUTE_SHARE * gene)
    return Rates(gene=gene, route=route, variant=rate(causes.variant, tested.variant, START_RATES.variant))


@dataclass(frozen=True, kw_only=True)
class Probabilities:
    """Those of all a trait's regions, end to end."""

    choices: NDArray  # (choices,)
    genes: NDArray  # (genes,) that each acts
    # Each of these is (signals,).
    route: NDArray
    variant: NDArray
    chance: NDArray


def _side_by_side(masks: Sequence[NDArray]) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag([sparse.coo_array(mask * 1.0) for mask in masks], format="csr"))


def _end_to_end(indexes: Sequence[NDArray], counts: Sequence[int]) -> NDArray:
    """Return each region's indexes among its own items as indexes among those of all the regions."""
    return np.concatenate([own + first for own, first in zip(indexes, np.cumsum([0, *counts]), strict=False)])


class TraitModel:
    """All the regions of one trait."""

    def __init__(self, regions: Sequence["RegionEvidence"]) -> None:
        configurations = [region.configurations for region in regions]
        choices = [region.choices for region in regions]
        self.genes = np.concatenate([region.genes for region in regions])
        self._uses = _side_by_side([each.uses for each in choices])
        self._takes = _side_by_side([each.gene_of_signal >= 0 for each in configurations])
        counts = [len(each.log_bf) for each in configurations]
        self._starts = np.cumsum([0, *counts[:-1]])
        self._region_of = np.repeat(np.arange(len(regions)), counts)
        self._log_bf = np.concatenate([each.log_bf for each in configurations])

        self._option = _end_to_end([each.option for each in choices], [len(each.takes) for each in choices])
        self._gene = _end_to_end([each.node for each in choices], [len(region.genes) for region in regions])
        self._ratio = np.exp(np.concatenate([each.log_ratio for each in choices]))
        signals = [signal for region in regions for signal in region.signals]
        self._variant_log_bf = np.array([signal.variant_log_bf for signal in signals])
        self._route_log_bf = np.array([signal.route_log_bf for signal in signals])

    def probabilities(self, rates: Rates, gene_weights: NDArray) -> Probabilities:
        """`gene_weights`, (nodes,), multiply each gene's prior odds."""
        of_choices = rates.gene * gene_weights[self.genes[self._gene]] * self._ratio
        of_options = np.bincount(self._option, of_choices, minlength=self._uses.shape[1])
        other_log_odds = np.logaddexp(rates.real_log_odds(self._variant_log_bf, self._route_log_bf), 0)
        log_odds = self._log_bf + self._uses @ np.log(of_options) - self._takes @ other_log_odds
        odds = np.exp(log_odds - np.maximum.reduceat(log_odds, self._starts)[self._region_of])
        configurations = odds / np.add.reduceat(odds, self._starts)[self._region_of]

        choices = (configurations @ self._uses / of_options)[self._option] * of_choices
        left_by_genes = np.clip(1 - configurations @ self._takes, 0, 1)
        return Probabilities(
            choices=choices,
            genes=np.minimum(np.bincount(self._gene, choices, minlength=len(self.genes)), 1),
            route=left_by_genes * np.exp(np.log(rates.route) + self._route_log_bf - other_log_odds),
            variant=left_by_genes * np.exp(np.log(rates.variant) + self._variant_log_bf - other_log_odds),
            chance=left_by_genes * np.exp(-other_log_odds),
        )


@dataclass(frozen=True, kw_only=True)
class Exposure:
    """All that could have acted on a trait."""

    genes: NDArray  # the nodes that it has rows for
    gene_weights: NDArray  # (nodes,) a factor on each one's prior odds, before its layer counts
    claims: NDArray  # (nodes,) a further factor, which counts only among the layers of one gene
    eqtls: float  # how many those genes have
    base_pairs: float  # that the trait's rows cover
    layers: Layers | None

    def weights(self, relevance: NDArray) -> NDArray:
        """Return the factors, (nodes,), at some relevance of each layer."""
        weights = self.gene_weights.copy()
        if self.layers is not None:
            odds = weights[self.genes] * relevance[self.layers.of_node[self.genes]]
            weights[self.genes] = self.layers.shared_out(self.genes, odds, self.claims[self.genes])
        return weights

    def counts(self, weights: NDArray) -> Rates:
        return Rates(gene=weights[self.genes].sum(), route=self.eqtls, variant=self.base_pairs)


def learn(model: TraitModel | None, exposure: Exposure, *, is_complete: bool) -> tuple[Rates, NDArray]:
    """Return the rates that fit, by EM, and each layer's relevance. `model` is None if the trait has no region.

    Only the significant rows cannot show how common causes are, and so keep the starting rates. They do show in which
    layers the causes lie.
    """
    layers = exposure.layers
    start = np.ones(1 if layers is None else len(layers))
    rates = START_RATES
    relevance = start
    if model is None:
        none = Rates(gene=0, route=0, variant=0)
        return rates_from(none, exposure.counts(exposure.weights(start))) if is_complete else rates, relevance

    for _ in range(_EM_STEPS if is_complete or layers is not None else 0):
        weights = exposure.weights(relevance)
        found = model.probabilities(rates, weights)
        if is_complete:
            causes = Rates(gene=found.genes.sum(), route=found.route.sum(), variant=found.variant.sum())
            rates = rates_from(causes, exposure.counts(weights))
        if layers is not None:
            relevance = updated_relevance(
                relevance,
                start=start,
                found=layers.totals(model.genes, found.genes),
                expected=layers.totals(exposure.genes, weights[exposure.genes]),
            )
    return rates, relevance


def lone_probabilities(log_bf: NDArray, gene_weights: NDArray, rates: Rates, tagged_base_pairs: float) -> NDArray:
    """Return the probability of each of some genes, (genes,), that are in no region, from its prediction's evidence.

    Its only rivals are another route and the variants that its eQTL tags, which would fit as well.
    """
    rival_log_odds = np.log(rates.route + rates.variant * tagged_base_pairs) + log_bf
    return special.expit(np.log(rates.gene * gene_weights) + log_bf - np.logaddexp(rival_log_odds, 0))
