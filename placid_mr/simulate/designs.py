"""The designs that accuracy is measured on, as arrays with the samples in rows. docs/accuracy.md describes them."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

Effects = dict[tuple[int, int], float]  # from (source, target) to the direct effect

# A pair of numbers is the range of a uniform draw. A variance is a share of a gene's variance before regulation.
EDGE_EFFECTS = (0.4, 0.9)
PLEIOTROPIC_VARIANCES = (0.02, 0.08)
_FIRST_EQTL_VARIANCES = (0.10, 0.30)
_LATER_EQTL_VARIANCES = (0.04, 0.12)
_ALLELE_FREQUENCIES = (0.1, 0.5)
_HIDDEN_FACTORS = 3
_FACTOR_VARIANCE = 0.25  # from all the hidden factors together
_MIN_NOISE_VARIANCE = 0.2  # A gene has this much noise however strong its eQTLs are.
_EDGES_PER_GENE = 0.8  # the mean in `eqtl_design`
_CONNECTED_EFFECTS = (0.3, 0.5)  # of the edges in `connected_design`
_CONNECTED_PARENTS = 2

# These are from section 5 of Zou, Li and Lin.
_PAPER_EDGE_EFFECTS = (0.8, 1.2)
_PAPER_FACTOR_LOADINGS = (0.3, 0.4)
_PAPER_NOISE_SDS = (0.3, 0.4)
_PAPER_INSTRUMENT_WEIGHTS = (2.8, 3.2)


@dataclass(frozen=True)
class Simulation:
    """Simulated data, and the truth about them."""

    instruments: NDArray  # (samples, instruments)
    expression: NDArray  # (samples, genes)
    effects: Effects
    anchors: dict[int, int]  # from each instrument to its gene
    shared: tuple[int, ...] = ()  # the anchored instruments that the design itself makes act on a second gene


def signed_uniform(rng: Generator, low: float, high: float, size: int | tuple[int, ...]) -> NDArray:
    """Return values with a uniform size from `low` to `high`, and a random sign."""
    sizes = rng.uniform(low, high, size)
    signs = rng.choice([-1, 1], size)
    return sizes * signs


def _draw_effects(rng: Generator, edges: list[tuple[int, int]], low: float, high: float) -> Effects:
    effects = signed_uniform(rng, low, high, size=len(edges))
    return dict(zip(edges, effects.tolist(), strict=True))


def random_effects(rng: Generator, genes: int, chance: float, low: float, high: float) -> Effects:
    """Return a random network, in which each gene acts on each later gene with the given chance.

    The size of an effect is uniform from `low` to `high`.
    """
    edges = []
    for source in range(genes - 1):
        later_genes = genes - 1 - source
        target_count = rng.binomial(later_genes, min(chance, 1))
        for offset in rng.choice(later_genes, target_count, replace=False):
            edges.append((source, source + 1 + int(offset)))
    return _draw_effects(rng, edges, low, high)


def regulate(expression: NDArray, effects: Effects) -> None:
    """Pass the effects downstream in `expression`, (samples, genes), in place.

    Every edge must run from an earlier gene to a later one.
    """
    for (source, target), effect in sorted(effects.items()):
        expression[:, target] += effect * expression[:, source]


def background(rng: Generator, samples: int, genetic_variance: NDArray) -> NDArray:
    """Return hidden factors plus noise, (samples, genes), which bring each gene's variance to 1.

    `genetic_variance` is (genes,), and is what the eQTLs will add.
    """
    genes = len(genetic_variance)
    loadings = rng.normal(size=(_HIDDEN_FACTORS, genes))
    loadings *= _FACTOR_VARIANCE**0.5 / np.linalg.norm(loadings, axis=0)
    noise_sd = np.sqrt(np.maximum(1 - _FACTOR_VARIANCE - genetic_variance, _MIN_NOISE_VARIANCE))
    factors = rng.normal(size=(samples, _HIDDEN_FACTORS))
    return factors @ loadings + rng.normal(size=(samples, genes)) * noise_sd


def eqtl_variances(rng: Generator, genes: int, snps: int) -> NDArray:
    """Return the variance that each eQTL explains, (genes, snps). A gene's first tends to be its strongest."""
    first = rng.uniform(*_FIRST_EQTL_VARIANCES, size=genes)
    later = rng.uniform(*_LATER_EQTL_VARIANCES, size=(genes, snps - 1))
    return np.column_stack([first, later])


def _independent_genotypes(rng: Generator, samples: int, variants: int) -> tuple[NDArray, NDArray]:
    """Return allele counts, (samples, variants), and the alleles' frequencies, (variants,)."""
    frequencies = rng.uniform(*_ALLELE_FREQUENCIES, size=variants)
    return rng.binomial(2, frequencies, (samples, variants)).astype(float), frequencies


def _standardised(genotypes: NDArray, frequencies: NDArray) -> NDArray:
    return (genotypes - 2 * frequencies) / np.sqrt(2 * frequencies * (1 - frequencies))


def _eqtl_effects(rng: Generator, genes: int, snps: int, pleiotropy: float) -> NDArray:
    """Return the effect of each standardised variant on each gene, (genes · snps, genes)."""
    variants = np.arange(genes * snps)
    effects = np.zeros((len(variants), genes))
    effects[variants, variants // snps] = np.sqrt(eqtl_variances(rng, genes, snps)).ravel()
    for gene in np.flatnonzero(rng.random(genes) < pleiotropy):
        other_gene = (gene + rng.integers(1, genes)) % genes
        variance = rng.uniform(*PLEIOTROPIC_VARIANCES)
        variant = gene * snps + rng.integers(snps)
        effects[variant, other_gene] = np.sqrt(variance)
    effects *= rng.choice([-1, 1], effects.shape)
    return effects


def eqtl_design(
    seed: int, *, samples: int = 1000, genes: int = 40, snps: int = 2, pleiotropy: float = 0.25
) -> Simulation:
    """Simulate additive eQTLs of realistic strength, hidden factors, and a sparse network.

    Each gene has `snps` eQTLs. `pleiotropy` is the chance that one of them also acts on another gene.
    """
    rng = np.random.default_rng(seed)
    genotypes, frequencies = _independent_genotypes(rng, samples, variants=genes * snps)
    eqtl_effects = _eqtl_effects(rng, genes, snps, pleiotropy)
    expression = _standardised(genotypes, frequencies) @ eqtl_effects
    expression += background(rng, samples, genetic_variance=(eqtl_effects**2).sum(axis=0))
    edge_chance = 2 * _EDGES_PER_GENE / genes
    effects = random_effects(rng, genes, edge_chance, *EDGE_EFFECTS)
    regulate(expression, effects)

    # The genes are shuffled, so that their order says nothing of the edges' direction.
    new_index = rng.permutation(genes).tolist()
    return Simulation(
        instruments=genotypes,
        expression=expression[:, np.argsort(new_index)],
        effects={(new_index[source], new_index[target]): effect for (source, target), effect in effects.items()},
        anchors={variant: new_index[variant // snps] for variant in range(genes * snps)},
    )


def connected_design(seed: int, *, samples: int = 4000, genes: int = 50) -> Simulation:
    """Simulate genes that each have two eQTLs and two earlier genes as parents, so that a path joins most pairs."""
    snps = 2
    rng = np.random.default_rng(seed)
    genotypes, frequencies = _independent_genotypes(rng, samples, variants=genes * snps)
    variances = eqtl_variances(rng, genes, snps)
    by_gene = _standardised(genotypes, frequencies).reshape(samples, genes, snps)
    expression = np.einsum("ngs,gs->ng", by_gene, np.sqrt(variances))
    expression += background(rng, samples, genetic_variance=variances.sum(axis=1))

    edges = []
    for gene in range(1, genes):
        for parent in rng.choice(gene, size=min(gene, _CONNECTED_PARENTS), replace=False):
            edges.append((int(parent), gene))
    effects = _draw_effects(rng, edges, *_CONNECTED_EFFECTS)
    regulate(expression, effects)
    return Simulation(
        instruments=genotypes,
        expression=expression,
        effects=effects,
        anchors={variant: variant // snps for variant in range(genes * snps)},
    )


def _paper_network(rng: Generator, genes: int, *, hub: bool) -> Effects:
    """Return a hub whose first gene acts on all the others, or a random network with at least one edge."""
    effects: Effects = {}
    if hub:
        edges = [(0, target) for target in range(1, genes)]
        effects = _draw_effects(rng, edges, *_PAPER_EDGE_EFFECTS)
    edge_chance = 1 / (2 * genes)
    while not effects:
        effects = random_effects(rng, genes, edge_chance, *_PAPER_EDGE_EFFECTS)
    return effects


def _paper_background(rng: Generator, samples: int, genes: int) -> NDArray:
    """Return noise plus one hidden factor for each two genes, (samples, genes)."""
    factors = genes // 2
    loadings = np.zeros((factors, genes))
    loadings[np.arange(genes) // 2, np.arange(genes)] = signed_uniform(rng, *_PAPER_FACTOR_LOADINGS, size=genes)
    expression = rng.normal(size=(samples, factors)) @ loadings
    noise = rng.normal(size=(samples, genes))
    expression += noise * rng.uniform(*_PAPER_NOISE_SDS, size=genes)
    return expression


def paper_design(seed: int, *, continuous: bool, hub: bool, genes: int, samples: int = 1000) -> Simulation:
    """Simulate section 5 of Zou, Li and Lin: each gene has two valid instruments, and shares one with a neighbour.

    The instruments are each gene's first, then each gene's second, and then the shared ones.
    """
    rng = np.random.default_rng(seed)
    effects = _paper_network(rng, genes, hub=hub)
    unshared = 2 * genes
    shape = (samples, unshared + genes // 2)
    instruments = rng.normal(size=shape) if continuous else rng.binomial(1, 0.5, shape).astype(float)
    expression = _paper_background(rng, samples, genes)

    weights = signed_uniform(rng, *_PAPER_INSTRUMENT_WEIGHTS, size=genes)
    for gene, weight in enumerate(weights):
        shared_instrument = unshared + (gene + 1) // 2 - 1
        own = instruments[:, [gene, genes + gene, shared_instrument]]
        interactions = own.sum(axis=1) ** 2 - (own**2).sum(axis=1)  # Σ x_i x_j over the ordered pairs i ≠ j
        if continuous:
            main_effects = (own**2 + (own > 0)).sum(axis=1)
            expression[:, gene] += weight * (main_effects + interactions / 2)
        else:
            expression[:, gene] += interactions
    regulate(expression, effects)
    return Simulation(
        instruments=instruments,
        expression=expression,
        effects=effects,
        anchors={instrument: instrument % genes for instrument in range(unshared)},
        # The first gene has no neighbour to share with. By the paper's indices it takes the last gene's second
        # instrument.
        shared=(unshared - 1,),
    )
