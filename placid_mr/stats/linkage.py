"""Whether two variables are correlated beyond both chance and a given size."""

import numpy as np
from numpy.typing import NDArray

# Two-sided 0.1%. A variable that an instrument moves by more may carry its effect, and so is never held fixed.
BEYOND_CHANCE_Z = 3.3
# Two tags of one untyped variant correlate by the product of their correlations with it. Below this r², neither
# could tag much more than a tenth of it.
TAG_R2 = 0.01
FARTHEST_LD = 10_000_000  # Base pairs. Farther LD is rare outside crosses, and there it is unmistakable.


def linked(correlations: NDArray, df: float, r2: float | None = None) -> NDArray:
    """r² above both a bar, by default TAG_R2, and z² / df."""
    return np.square(correlations) > max(r2 or TAG_R2, BEYOND_CHANCE_Z**2 / df)
