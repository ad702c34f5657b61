"""Whether two variables are correlated beyond both chance and a given size."""

import numpy as np
from numpy.typing import NDArray

# This z has a two-sided p of 0.1%. A variable that an instrument moves by more may carry the instrument's effect,
# and so is never held fixed.
BEYOND_CHANCE_Z = 3.3

# Two tags of one untyped variant correlate by the product of their correlations with it. Below this r², neither
# could tag much more than a tenth of it.
TAG_R2 = 0.01

PROXY_R2 = 0.8  # This is the usual bar for letting one variant stand for another.
FARTHEST_LD = 10_000_000  # LD over more base pairs is rare outside crosses, and there it is unmistakable.
USUAL_LD = 50_000  # Where LD is unknown, a variant is taken to tag others about so many base pairs away, as in people.

GENOME_WIDE_CHI2 = 29.7  # This is p = 5e-8.


def linked(correlations: NDArray, df: float, r2: float | None = None) -> NDArray:
    """Return whether each correlation is beyond chance, and has a square above `r2`, which by default is TAG_R2."""
    least_r2 = r2 or TAG_R2
    chance_r2 = BEYOND_CHANCE_Z**2 / df
    return np.square(correlations) > max(least_r2, chance_r2)
