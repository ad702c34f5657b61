"""The instruments of a run, with the nodes that they serve and what each kind of data knows of them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.instruments.selection import Selection
from placid_mr.stats.tails import p_from_log


@dataclass(frozen=True)
class Instruments:
    """An instrument is known by its index in `selection.table`."""

    selection: Selection
    of_node: dict[int, list[int]]  # Empty if the method gives instruments their genes by itself.
    # The genes that the user asked about and that lost an eQTL to a neighbour, each with the instruments it had before.
    restored: dict[int, list[int]] = field(default_factory=dict, kw_only=True)

    @property
    def variants(self) -> NDArray:
        return self.selection.table["variant"].to_numpy()

    def variants_and_owners(self) -> tuple[NDArray, NDArray]:
        """Return each instrument's variant and node. Until they are assigned, that is the gene it was found for."""
        if not self.of_node:
            return self.variants, self.selection.table["gene"].to_numpy()
        indexes, owners = indexes_and_owners(self.of_node)
        return self.variants[indexes], owners


@dataclass(frozen=True)
class GenotypedInstruments(Instruments):
    genotypes: NDArray  # (instruments, samples) copies of the minor allele, without gaps


@dataclass(frozen=True)
class SummaryInstruments(Instruments):
    ld: sparse.csr_array  # (instruments, instruments) correlations in the reference
    # So many of the first instruments outlived the clumping across genes. The rest serve only to test their own gene.
    independent: int


def indexes_and_owners(instruments_of: Mapping[int, list[int]]) -> tuple[NDArray, NDArray]:
    """Return the instruments of all nodes, in order of node, and the node of each."""
    indexes: list[int] = []
    owners: list[int] = []
    for node, own in sorted(instruments_of.items()):
        indexes += own
        owners += [node] * len(own)
    return np.array(indexes, int), np.array(owners, int)


def instruments_in_use(table: pd.DataFrame, instruments_of: Mapping[int, list[int]]) -> pd.DataFrame:
    """Return a row of the table for each node and instrument, with the columns `node` and `instrument` added.

    Where the table has a scan's `log_p`, `p_value` is added too.
    """
    indexes, owners = indexes_and_owners(instruments_of)
    rows = table.iloc[indexes].reset_index(drop=True).assign(node=owners, instrument=indexes)
    if "log_p" not in rows:
        return rows
    return rows.assign(p_value=p_from_log(rows["log_p"].to_numpy()))
