"""Genotypes with the LD of a population, from nothing but a seed.

Founders follow Li and Stephens (2003): each is a mosaic of the earlier ones, plus mutations of its own. A person is
two mosaics of the founders.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from placid_mr.core.compute import blocks

_FOUNDERS = 60
_FOUNDER_SEGMENT = 12_000  # base pairs, times the founders so far; r² then fades within about 100 kb, as in Europeans
_PERSON_SEGMENT = 400_000
_LEAST_FREQUENCY = 0.08
_TRIES = 6  # mutations at each site, of which the first common one is kept


def _mosaics(rng: Generator, templates: NDArray, positions: NDArray, count: int, segment: float) -> NDArray:
    """Each copies one template after another, in stretches of a mean length."""
    switches = rng.random((count, len(positions)), np.float32) < -np.expm1(-np.diff(positions, prepend=0) / segment)
    stretch = np.cumsum(switches.astype(np.int32), axis=1)
    copied = np.take_along_axis(rng.integers(len(templates), size=(count, stretch.max() + 1)), stretch, axis=1)
    return templates[copied, np.arange(len(positions))]


def _founders(rng: Generator, positions: NDArray) -> NDArray:
    sites, age = np.repeat(positions, _TRIES), 1 / np.arange(1, _FOUNDERS)
    first_carrier = 1 + rng.choice(len(age), len(sites), p=age / age.sum())
    founders = np.zeros((_FOUNDERS, len(sites)), np.uint8)
    for k in range(1, _FOUNDERS):
        founders[k] = _mosaics(rng, founders[:k], sites, 1, _FOUNDER_SEGMENT * k)[0] | (first_carrier == k)
    frequency = founders.mean(axis=0).reshape(-1, _TRIES)
    common = np.minimum(np.minimum(frequency, 1 - frequency), _LEAST_FREQUENCY)
    return founders[:, np.arange(len(positions)) * _TRIES + np.argmax(common, axis=1)]


def genotypes_with_ld(rng: Generator, positions: NDArray, samples: int) -> NDArray:
    """(variants, samples) allele counts along one chromosome, whose positions ascend."""
    founders, genotypes = _founders(rng, positions), np.empty((len(positions), samples), np.uint8)
    for part in blocks(samples, max(2**21 // len(positions), 1)):
        size = part.stop - part.start
        haplotypes = _mosaics(rng, founders, positions, 2 * size, _PERSON_SEGMENT)
        genotypes[:, part] = (haplotypes[:size] + haplotypes[size:]).T
    return genotypes
