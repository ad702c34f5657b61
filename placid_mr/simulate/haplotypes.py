"""Genotypes with the LD of a population, from nothing but a seed.

Founders follow Li and Stephens (2003): each is a mosaic of the earlier ones, plus mutations of its own. A person is
two mosaics of the founders.
"""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from placid_mr.core.compute import blocks

_FOUNDERS = 60
# A founder's mean segment has this many base pairs for each earlier founder. Then r² fades within about 100 kb, as in
# Europeans.
_FOUNDER_SEGMENT = 12_000
_PERSON_SEGMENT = 400_000  # the mean length, in base pairs, that a person copies from one founder
_COMMON_FREQUENCY = 0.08  # A mutation is common from this minor allele frequency among the founders.
_MUTATIONS_PER_SITE = 6  # The first common one of these is kept, or else the least rare.
_CALLS_PER_BLOCK = 2**21  # This many genotypes are drawn at once.


def _mosaics(rng: Generator, templates: NDArray, positions: NDArray, *, count: int, mean_segment: float) -> NDArray:
    """Return haplotypes, (count, sites), that copy one random template after another.

    `templates` is (templates, sites), and `mean_segment` is in base pairs.
    """
    distances = np.diff(positions, prepend=0)
    switch_chances = -np.expm1(-distances / mean_segment)
    switches = rng.random((count, len(positions)), np.float32) < switch_chances
    segment_of_site = np.cumsum(switches.astype(np.int32), axis=1)
    template_of_segment = rng.integers(len(templates), size=(count, segment_of_site.max() + 1))
    template_of_site = np.take_along_axis(template_of_segment, segment_of_site, axis=1)
    return templates[template_of_site, np.arange(len(positions))]


def _founders(rng: Generator, positions: NDArray) -> NDArray:
    """Return the founders' haplotypes, (founders, sites)."""
    mutation_positions = np.repeat(positions, _MUTATIONS_PER_SITE)
    # Founder 0 has no mutation, and a mutation arises in founder k with a chance in proportion to 1 / k.
    origin_weights = 1 / np.arange(1, _FOUNDERS)
    origin_chances = origin_weights / origin_weights.sum()
    first_carrier = 1 + rng.choice(len(origin_chances), size=len(mutation_positions), p=origin_chances)

    haplotypes = np.zeros((_FOUNDERS, len(mutation_positions)), np.uint8)
    for founder in range(1, _FOUNDERS):
        [copied] = _mosaics(
            rng, haplotypes[:founder], mutation_positions, count=1, mean_segment=_FOUNDER_SEGMENT * founder
        )
        haplotypes[founder] = copied | (first_carrier == founder)

    frequencies = haplotypes.mean(axis=0).reshape(-1, _MUTATIONS_PER_SITE)
    minor_frequencies = np.minimum(frequencies, 1 - frequencies)
    # All common mutations tie under this cap, and argmax takes the first of a tie.
    kept = np.argmax(np.minimum(minor_frequencies, _COMMON_FREQUENCY), axis=1)
    return haplotypes[:, np.arange(len(positions)) * _MUTATIONS_PER_SITE + kept]


def genotypes_with_ld(rng: Generator, positions: NDArray, samples: int) -> NDArray:
    """Return allele counts, (variants, samples), at ascending positions along one chromosome."""
    founders = _founders(rng, positions)
    genotypes = np.empty((len(positions), samples), np.uint8)
    samples_per_block = max(_CALLS_PER_BLOCK // len(positions), 1)
    for block in blocks(samples, samples_per_block):
        people = block.stop - block.start
        haplotypes = _mosaics(rng, founders, positions, count=2 * people, mean_segment=_PERSON_SEGMENT)
        genotypes[:, block] = (haplotypes[:people] + haplotypes[people:]).T
    return genotypes
