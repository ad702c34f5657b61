"""The reference panel whose genotypes give summary statistics their LD."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.settings import Settings
from placid_mr.data.genotypes import Block, variant_blocks
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.stats.projections import unit_length


@dataclass(frozen=True)
class LdReference:
    source: GenotypeSource
    samples: NDArray  # indexes in the source
    settings: Settings  # for --maf and --geno

    @property
    def df(self) -> int:
        """The degrees of freedom of a correlation, as each variant's mean takes one."""
        return len(self.samples) - 1

    def block(self, variants: NDArray) -> Block:
        return Block.read(self.source, variants, self.samples, self.settings)

    def parts(self, variants: int) -> list[slice]:
        return variant_blocks(variants, len(self.samples))

    def read(self, variants: NDArray) -> NDArray:
        """Return (variants, samples) centred rows of length 1. A variant that does not vary is a row of zeros."""
        return unit_length(self.block(variants).centred)

    def correlations(self, variants: NDArray, rows: NDArray) -> NDArray:
        """Return (variants, rows) correlations with rows from `read`. A variant that fails the filters gets NaN."""
        correlations = np.empty((len(variants), len(rows)))
        for part in self.parts(len(variants)):
            block = self.block(variants[part])
            lengths = np.sqrt(np.where(block.passes, block.squares, np.nan))
            correlations[part] = block.centred @ rows.T / lengths[:, None]
        return correlations
