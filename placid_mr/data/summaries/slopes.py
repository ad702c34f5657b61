"""What summary statistics give: slopes of phenotypes on variants, and how their errors correlate."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Slopes:
    """Of phenotypes, in rows, on variants. NaN where there is no row."""

    beta: NDArray
    se: NDArray
    n: NDArray

    @property
    def z(self) -> NDArray:
        return self.beta / self.se

    @property
    def correlations(self) -> NDArray:
        return self.z / np.sqrt(self.z**2 + self.n - 2)

    def __getitem__(self, index: object) -> "Slopes":
        return Slopes(*(values[index] for values in vars(self).values()))


@dataclass(frozen=True)
class Overlap:
    """How the errors of some phenotypes' slopes correlate, as they do where the studies share people."""

    correlations: NDArray
    margins: NDArray  # how far off each could be; 1 where nothing is known

    @classmethod
    def none(cls, phenotypes: int) -> "Overlap":
        return cls(np.eye(phenotypes), np.zeros((phenotypes, phenotypes)))
