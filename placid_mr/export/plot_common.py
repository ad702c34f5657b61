"""What the Matplotlib pictures of a network share.

Each of them draws the names of genes and variants with `parse_math=False`, so that none is read as mathematics.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

NEUTRAL_COLOUR = "#39424C"
BASES_PER_MB = 1e6
HEADROOM = 1.15  # An axis ends at this multiple of its largest value.


def given_or_new_axes(ax: Axes | None, *, width: float, height: float) -> Axes:
    """Return the given axes, or else those of a new figure with this size in inches."""
    if ax is None:
        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
    return ax


def listed_numbers(cell: str) -> NDArray:
    return np.array(cell.split(","), dtype=float)
