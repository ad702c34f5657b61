"""The designs that accuracy is measured on. docs/accuracy.md describes them."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray


@dataclass(frozen=True)
class Simulation:
    instruments: NDArray  # (n, q)
    expression: NDArray  # (n, p)
    effects: dict[tuple[int, int], float]  # (regulator, target) → direct effect
    anchors: dict[int, int]  # instrument → gene
    shared: tuple[int, ...] = ()  # anchors that the design itself makes act on a second gene


def signed_uniform(rng: Generator, low: float, high: float, size: int | tuple[int, ...]) -> NDArray:
    return rng.uniform(low, high, size) * rng.choice([-1, 1], size)


def random_effects(rng: Generator, genes: int, chance: float, low: float, high: float) -> dict[tuple[int, int], float]:
    """Each pair i < j is an edge with the given chance."""
    pairs = [
        (source, source + 1 + int(offset))
        for source, later in enumerate(range(genes - 1, 0, -1))
        for offset in rng.choice(later, rng.binomial(later, min(chance, 1)), replace=False)
    ]
    return dict(zip(pairs, signed_uniform(rng, low, high, len(pairs)).tolist(), strict=True))


def regulate(expression: NDArray, effects: dict[tuple[int, int], float]) -> None:
    """Pass the effects downstream, in place. Every edge runs from a lower gene to a higher one."""
    for (source, target), effect in sorted(effects.items()):
        expression[:, target] += effect * expression[:, source]


def background(rng: Generator, n: int, genetic_variance: NDArray) -> NDArray:
    """Three hidden factors that add 0.25 to every gene, and noise that brings its variance to 1."""
    loadings = rng.normal(size=(3, len(genetic_variance)))
    loadings *= 0.5 / np.linalg.norm(loadings, axis=0)
    noise = np.sqrt(np.maximum(0.75 - genetic_variance, 0.2))
    return rng.normal(size=(n, 3)) @ loadings + rng.normal(size=(n, len(noise))) * noise


def eqtl_variances(rng: Generator, genes: int, snps: int) -> NDArray:
    return np.column_stack([rng.uniform(0.10, 0.30, genes), rng.uniform(0.04, 0.12, (genes, snps - 1))])


def eqtl_design(seed: int, *, n: int = 1000, genes: int = 40, snps: int = 2, pleiotropy: float = 0.25) -> Simulation:
    """Additive eQTLs of realistic strength, hidden factors, and some pleiotropic SNPs."""
    rng = np.random.default_rng(seed)
    frequency = rng.uniform(0.1, 0.5, genes * snps)
    genotypes = rng.binomial(2, frequency, (n, genes * snps)).astype(float)
    owner = np.repeat(np.arange(genes), snps)
    weights = np.zeros((genes * snps, genes))
    weights[np.arange(genes * snps), owner] = np.sqrt(eqtl_variances(rng, genes, snps)).ravel()
    for gene in np.flatnonzero(rng.random(genes) < pleiotropy):
        other = (gene + rng.integers(1, genes)) % genes
        weights[gene * snps + rng.integers(snps), other] = np.sqrt(rng.uniform(0.02, 0.08))
    weights *= rng.choice([-1, 1], weights.shape)
    expression = (genotypes - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency)) @ weights
    expression += background(rng, n, (weights**2).sum(axis=0))
    effects = random_effects(rng, genes, 1.6 / genes, 0.4, 0.9)
    regulate(expression, effects)
    place = rng.permutation(genes).tolist()
    return Simulation(
        genotypes,
        expression[:, np.argsort(place)],
        {(place[source], place[target]): effect for (source, target), effect in effects.items()},
        {snp: place[gene] for snp, gene in enumerate(owner)},
    )


def connected_design(seed: int, *, n: int = 4000, genes: int = 50) -> Simulation:
    """Every gene has two eQTLs and two earlier genes as parents, so most pairs are joined by some path."""
    rng = np.random.default_rng(seed)
    frequency = rng.uniform(0.1, 0.5, 2 * genes)
    genotypes = rng.binomial(2, frequency, (n, 2 * genes)).astype(float)
    variances = eqtl_variances(rng, genes, 2)
    standard = (genotypes - 2 * frequency) / np.sqrt(2 * frequency * (1 - frequency))
    expression = np.einsum("ngs,gs->ng", standard.reshape(n, genes, 2), np.sqrt(variances))
    expression += background(rng, n, variances.sum(axis=1))
    pairs = [(int(parent), gene) for gene in range(1, genes) for parent in rng.choice(gene, min(gene, 2), False)]
    effects = dict(zip(pairs, signed_uniform(rng, 0.3, 0.5, len(pairs)).tolist(), strict=True))
    regulate(expression, effects)
    return Simulation(genotypes, expression, effects, {snp: snp // 2 for snp in range(2 * genes)})


def paper_design(seed: int, *, continuous: bool, hub: bool, genes: int, n: int = 1000) -> Simulation:
    """Section 5 of Zou, Li and Lin: two valid instruments a gene, and one shared with a neighbour."""
    rng = np.random.default_rng(seed)
    effects: dict[tuple[int, int], float] = {}
    if hub:
        effects = {(0, j): b for j, b in enumerate(signed_uniform(rng, 0.8, 1.2, genes - 1).tolist(), start=1)}
    while not effects:
        effects = random_effects(rng, genes, 1 / (2 * genes), 0.8, 1.2)
    shape = (n, 2 * genes + genes // 2)
    instruments = rng.normal(size=shape) if continuous else rng.binomial(1, 0.5, shape).astype(float)
    loadings = np.zeros((genes // 2, genes))
    loadings[np.arange(genes) // 2, np.arange(genes)] = signed_uniform(rng, 0.3, 0.4, genes)
    expression = rng.normal(size=(n, genes // 2)) @ loadings
    expression += rng.normal(size=(n, genes)) * rng.uniform(0.3, 0.4, genes)
    for gene, weight in enumerate(signed_uniform(rng, 2.8, 3.2, genes)):
        own = instruments[:, [gene, genes + gene, 2 * genes + (gene + 1) // 2 - 1]]
        ordered_pairs = own.sum(axis=1) ** 2 - (own**2).sum(axis=1)
        if continuous:
            expression[:, gene] += weight * ((own**2 + (own > 0)).sum(axis=1) + ordered_pairs / 2)
        else:
            expression[:, gene] += ordered_pairs
    regulate(expression, effects)
    # The first gene has no neighbour to share with, and by the paper's indices takes the last gene's second instrument.
    return Simulation(
        instruments, expression, effects, {snp: snp % genes for snp in range(2 * genes)}, (2 * genes - 1,)
    )
