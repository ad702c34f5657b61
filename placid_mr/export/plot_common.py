"""What the Matplotlib pictures of a network share.

Each of them draws the names of genes and variants with `parse_math=False`, so that none is read as mathematics.
"""

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

from placid_mr.core.errors import InputError
from placid_mr.tables.result import NetworkTables

NEUTRAL_COLOUR = "#39424C"


def given_or_new_axes(ax: Axes | None, *, width: float, height: float) -> Axes:
    """Return the given axes, or else those of a new figure with this size in inches."""
    if ax is None:
        _, ax = plt.subplots(figsize=(width, height), layout="constrained")
    return ax


def find_gene_id(network: NetworkTables, name: str) -> str:
    """Return the ID of the one gene that has this ID or, failing that, this label."""
    for column in ("gene_id", "label"):
        matches = network.genes.loc[network.genes[column] == str(name), "gene_id"]
        if len(matches) == 1:
            return str(matches.iloc[0])
    raise InputError(f"No one gene is called {name!r}. Use a gene_id of network.genes.")
