"""A cross of inbred lines whose genes follow the equations of SysGenSIM (Pinna et al. 2011), with any seed.

Each gene lies on a marker. Its variant changes either its transcription or the activity of its protein. Responses
follow Hill curves, and the network has loops.
"""

import networkx as nx
import numpy as np
import pandas as pd

_GENES_ON_CHROMOSOME = 50
_MARKER_GAP = 5_200_000  # in base pairs
_RECOMBINATION = 0.09  # between neighbouring markers of inbred lines that are 5 cM apart
_GENOTYPING_ERROR = 0.05
_CIS_SHARE = 0.25  # of the variants that change transcription
_WEAK_ALLELE = 0.75  # its transcription or its activity, where the other allele has 1
_NOISE_SD = 0.1  # of the rates of transcription and of decay, and of the assay
_HILL_CHANCES = {1: 0.6, 2: 0.3, 4: 0.1}
_OUT_DEGREE_TAIL = 1.3  # the shape of the Pareto distribution of a gene's chance to be a regulator
_STEPS = 60  # This many damped updates reach the steady state.


def _genotypes(rng, lines, genes):
    """Return the alleles, 0 or 1, as (lines, genes)."""
    switch_chances = np.where(np.arange(genes) % _GENES_ON_CHROMOSOME == 0, 0.5, _RECOMBINATION)
    return np.cumsum(rng.random((lines, genes)) < switch_chances, axis=1) % 2


def _network(rng, genes, edges_per_gene):
    """Return the sources and the targets of the edges."""
    weights = 1 + rng.pareto(_OUT_DEGREE_TAIL, genes).clip(max=genes / 5)
    sources = rng.choice(genes, round(edges_per_gene * genes), p=weights / weights.sum())
    pairs = np.unique(np.column_stack([sources, rng.integers(genes, size=len(sources))]), axis=0)
    return pairs[pairs[:, 0] != pairs[:, 1]].T


def _steady_state(rng, alleles, sources, targets):
    """Return the levels, (lines, genes)."""
    strengths = np.where(alleles == rng.integers(2, size=alleles.shape[1]), 1, _WEAK_ALLELE)
    is_cis = rng.random(alleles.shape[1]) < _CIS_SHARE
    activity = np.where(is_cis, 1, strengths)
    transcription, decay = rng.normal(1, _NOISE_SD, (2, *alleles.shape))
    basal = np.where(is_cis, strengths, 1) * transcription / decay
    signs = rng.choice([-1, 1], len(sources))
    hill = rng.choice(list(_HILL_CHANCES), len(sources), p=list(_HILL_CHANCES.values()))

    levels = basal
    for _ in range(_STEPS):
        bound = (levels * activity)[:, sources] ** hill
        regulated = basal.T.copy()
        np.multiply.at(regulated, targets, (1 + signs * bound / (1 + bound)).T)
        levels = (levels + regulated.T) / 2
    return levels


def cross(seed, lines=1000, genes=1000, edges_per_gene=2):
    """Return the inputs of `placid_mr.run`, and the true network of gene IDs."""
    rng = np.random.default_rng(seed)
    alleles = _genotypes(rng, lines, genes)
    sources, targets = _network(rng, genes, edges_per_gene)
    levels = _steady_state(rng, alleles, sources, targets) * rng.normal(1, _NOISE_SD, alleles.shape)
    calls = 2 * (alleles ^ (rng.random(alleles.shape) < _GENOTYPING_ERROR))

    ids = np.array([f"G{number}" for number in range(genes)])
    markers = [f"M{number}" for number in range(genes)]
    samples = [f"line{number}" for number in range(lines)]
    chrom, number_on_chromosome = np.divmod(np.arange(genes), _GENES_ON_CHROMOSOME)
    places = pd.DataFrame({"chrom": chrom + 1, "pos": (1 + number_on_chromosome) * _MARKER_GAP})
    inputs = {
        "genotypes": pd.DataFrame(calls, samples, markers),
        "variant_positions": places.assign(variant_id=markers),
        "expression": pd.DataFrame(levels, samples, ids),
        "genes": places.assign(gene_id=ids),
    }
    return inputs, nx.DiGraph(list(zip(ids[sources], ids[targets], strict=True)))
