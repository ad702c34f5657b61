"""The genes and traits of a run, each with its kind, layer and position.

They are resolved once, as the inputs are read. From then on a node is a number: its index among the nodes in use.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal

GENE = "gene"
TRAIT = "trait"
UNNAMED_LAYER = ""  # the layer of a node whose input was given no name
NOT_IN_USE = -1
NOT_SELECTED = "not in --select"

# Ensembl, GENCODE and NCBI write these. The second kind are the segments of antibodies and of T-cell receptors.
_CODING_BIOTYPE = r"protein[-_ ]coding(_gene)?|(ig|tr)_[cdjv]_gene"

_COLUMNS = ["gene_id", "label", "kind", "layer", "scale", "chrom", "start", "end", "biotype", "alias", "reason"]
_ANNOTATION_COLUMNS = ["gene_id", "label", "chrom", "start", "end", "biotype", "alias"]


@dataclass(frozen=True)
class Nodes:
    """Every gene and trait of the inputs, and the genes that only the annotation has.

    `table` has these columns:

    - `gene_id` and `label`: the node's ID, and its symbol where it has one.
    - `kind`: GENE or TRAIT.
    - `layer`: the tissue, condition or assay that it was measured in.
    - `scale`: the unit of effects on it, from `core.scales`.
    - `chrom`, `start` and `end`: its position. `chrom` is empty if it has none.
    - `biotype` and `alias`: its biotype and its ID in the annotation, or empty.
    - `reason`: why it cannot be in the network, or empty. A gene that is NOT_SELECTED may still be in use, as a
      candidate at a locus.
    """

    table: pd.DataFrame
    used: NDArray  # (nodes in use,) each one's row of `table`
    unmeasured: pd.DataFrame | None  # the annotation's other genes, with their names, positions and biotypes
    selected_unmeasured: tuple[int, ...] = ()  # those of its rows that --select lists

    @classmethod
    def of(
        cls, table: pd.DataFrame, used: NDArray, *, layer: str = UNNAMED_LAYER, unmeasured: pd.DataFrame | None = None
    ) -> "Nodes":
        """Return the nodes of one layer, from a table with all the other columns, or all but biotype and alias."""
        table = table.assign(layer=layer, biotype=table.get("biotype", ""), alias=table.get("alias", ""))
        return cls(table=table[_COLUMNS], used=used, unmeasured=unmeasured)

    def with_traits(self, names: Sequence[str], scales: Sequence[str]) -> "Nodes":
        """Return these nodes with some traits added, all of them in use."""
        traits = pd.DataFrame({"gene_id": names, "label": names, "scale": scales})
        traits = traits.assign(kind=TRAIT, layer=UNNAMED_LAYER, chrom="", biotype="", alias="", reason="")
        rows = len(self.table) + np.arange(len(traits))
        table = pd.concat([self.table, traits], ignore_index=True)
        return replace(self, table=table, used=np.append(self.used, rows))

    def with_selection(self, rows: NDArray) -> "Nodes":
        """Return these nodes with the unmeasured genes among some rows of `with_unmeasured()` marked as selected."""
        of_unmeasured = rows[rows >= len(self.table)] - len(self.table)
        return replace(self, selected_unmeasured=tuple(of_unmeasured.tolist()))

    def __len__(self) -> int:
        """Return the number of nodes in use."""
        return len(self.used)

    @cached_property
    def in_use(self) -> pd.DataFrame:
        """The rows of `table` that are in use, indexed by node."""
        return self.table.iloc[self.used].reset_index(drop=True)

    @cached_property
    def ids(self) -> list[str]:
        return self.in_use["gene_id"].tolist()

    @cached_property
    def labels(self) -> list[str]:
        return self.in_use["label"].tolist()

    @cached_property
    def is_trait(self) -> NDArray:
        return (self.in_use["kind"] == TRAIT).to_numpy()

    @cached_property
    def traits(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.is_trait).tolist())

    @property
    def genes(self) -> NDArray:
        return np.flatnonzero(~self.is_trait)

    @cached_property
    def is_selected(self) -> NDArray:
        """A mask of the nodes that may be sources and targets."""
        return (self.in_use["reason"] == "").to_numpy()

    @property
    def selected(self) -> NDArray | None:
        """The same mask, or None if it leaves no node out."""
        return None if self.is_selected.all() else self.is_selected

    def at_rows(self, rows: NDArray) -> NDArray:
        """Return the node of each of some rows of `with_unmeasured()`, or NOT_IN_USE."""
        node_of_row = np.full(len(self.table) + (0 if self.unmeasured is None else len(self.unmeasured)), NOT_IN_USE)
        node_of_row[self.used] = np.arange(len(self))
        return node_of_row[rows]

    def with_unmeasured(self) -> pd.DataFrame:
        """Return the names and positions of all rows of `table`, followed by those of the unmeasured genes."""
        return among_all_genes(self.table, self.unmeasured)


def among_all_genes(measured: pd.DataFrame, unmeasured: pd.DataFrame | None) -> pd.DataFrame:
    """Return the names and positions of some nodes and then of the other genes, with the mask `measured`."""
    genes = pd.concat([measured, unmeasured], ignore_index=True).reindex(columns=_ANNOTATION_COLUMNS)
    is_measured = genes.index < len(measured)
    # A trait may be named after a gene, as CRP is, and the two must not be one node of a graph.
    has_taken_id = genes["gene_id"].duplicated() & ~is_measured
    gene_ids = genes["gene_id"].mask(has_taken_id, genes["gene_id"] + "#gene")
    return genes.assign(gene_id=gene_ids, alias=genes["alias"].astype(object).fillna(""), measured=is_measured)


def codes_for_protein(biotypes: pd.Series) -> NDArray | None:
    """Return a mask of the genes that code for a protein or have no biotype, or None if none is said to code."""
    words = biotypes.fillna("").astype(str).str.lower()
    is_coding = words.str.fullmatch(_CODING_BIOTYPE).to_numpy(bool)
    return is_coding | (words == "").to_numpy(bool) if is_coding.any() else None


def note_unselected(count: int, journal: Journal) -> None:
    if count:
        journal.note(f"{counted(count, 'gene')} {NOT_SELECTED}: rivals at a locus, but never sources or targets.")
