"""What summary statistics give: slopes of phenotypes on variants, and how their errors correlate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Slopes:
    """Slopes of phenotypes on variants. Each array is (phenotypes, variants), until indexing takes an axis away.

    `beta` and `se` are NaN where there is no row.
    """

    beta: NDArray
    se: NDArray
    n: NDArray

    @property
    def z(self) -> NDArray:
        return self.beta / self.se

    @property
    def correlations(self) -> NDArray:
        """The correlations of phenotype and genotype, with z taken as a t statistic of n − 2 degrees of freedom."""
        z = self.z
        return z / np.sqrt(z**2 + self.n - 2)

    def __getitem__(self, index: Any) -> "Slopes":
        return Slopes(beta=self.beta[index], se=self.se[index], n=self.n[index])


@dataclass(frozen=True)
class Overlap:
    """How the errors of some phenotypes' slopes correlate, as they do where the studies share people."""

    correlations: NDArray  # (phenotypes, phenotypes)
    margins: NDArray  # (phenotypes, phenotypes) how far off each correlation could be; 1 where nothing is known

    @classmethod
    def none(cls, phenotypes: int) -> "Overlap":
        """Return the overlap of studies that are known to share no one."""
        return cls(correlations=np.eye(phenotypes), margins=np.zeros((phenotypes, phenotypes)))
