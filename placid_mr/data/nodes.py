"""The genes and traits of a run, each with its kind, layer and position.

They are resolved once, as the inputs are read. From then on a node is a number: its index among the nodes in use.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.core.settings import UNNAMED_LAYER
from placid_mr.data.layers import OF_NO_LAYER, Layers

GENE = "gene"
TRAIT = "trait"
NOT_IN_USE = -1
NOT_SELECTED = "not in --select"

# Ensembl, GENCODE and NCBI write these. The second kind are the segments of antibodies and of T-cell receptors.
_CODING_BIOTYPE = r"protein[-_ ]coding(_gene)?|(ig|tr)_[cdjv]_gene"

ANNOTATION_COLUMNS = ["gene_id", "label", "chrom", "start", "end", "biotype", "alias"]
NODE_COLUMNS = [*ANNOTATION_COLUMNS, "kind", "layer", "gene", "scale", "reason"]


@dataclass(frozen=True)
class Nodes:
    """Every gene and trait of the inputs, and the genes that only the annotation has.

    `table` has these columns:

    - `gene_id` and `label`: the node's ID, and its symbol where it has one.
    - `kind`: GENE or TRAIT.
    - `layer`: the tissue, condition or assay that it was measured in. A named one is in the ID and the label too, as
      GENE@NAME.
    - `gene`: the ID of the gene as a whole, which its nodes in all the layers share.
    - `scale`: the unit of effects on it, from `core.scales`.
    - `chrom`, `start` and `end`: its position. `chrom` is empty if it has none.
    - `biotype` and `alias`: its biotype and its ID in the annotation, or empty.
    - `reason`: why it cannot be in the network, or empty. A gene that is NOT_SELECTED may still be in use, as a
      candidate at a locus.
    """

    table: pd.DataFrame
    used: NDArray  # (nodes in use,) each one's row of `table`
    # The genes that are no node, with their names, positions and biotypes. They are the annotation's other genes. With
    # named layers, each measured gene as a whole comes before those, since only its layers are nodes.
    unmeasured: pd.DataFrame | None
    selected_unmeasured: tuple[int, ...] = ()  # those of its rows that --select lists
    # With named layers, (rows of `table`,) the row of `unmeasured` that is the gene as a whole, or −1 for a trait.
    whole_gene_of_row: NDArray | None = None

    @classmethod
    def of(cls, table: pd.DataFrame, used: NDArray, *, unmeasured: pd.DataFrame | None = None) -> "Nodes":
        """Return nodes with no layer, from a table with all the other columns, or all but biotype and alias."""
        table = table.assign(
            layer=UNNAMED_LAYER, gene=table["gene_id"], biotype=table.get("biotype", ""), alias=table.get("alias", "")
        )
        return cls(table=table[NODE_COLUMNS], used=used, unmeasured=unmeasured)

    def with_traits(self, names: Sequence[str], scales: Sequence[str]) -> "Nodes":
        """Return these nodes with some traits added, all of them in use."""
        traits = pd.DataFrame({"gene_id": names, "label": names, "gene": names, "scale": scales})
        traits = traits.assign(kind=TRAIT, layer=UNNAMED_LAYER, chrom="", biotype="", alias="", reason="")
        rows = len(self.table) + np.arange(len(traits))
        table = pd.concat([self.table, traits], ignore_index=True)
        whole_genes = self.whole_gene_of_row
        if whole_genes is not None:
            whole_genes = np.append(whole_genes, np.full(len(traits), -1))
        return replace(self, table=table, used=np.append(self.used, rows), whole_gene_of_row=whole_genes)

    def with_selection(self, rows: NDArray) -> "Nodes":
        """Return these nodes with the unmeasured genes among some rows of `with_unmeasured()` marked as selected."""
        of_unmeasured = rows[rows >= len(self.table)] - len(self.table)
        return replace(self, selected_unmeasured=tuple(of_unmeasured.tolist()))

    def with_only_selected(self, rows: NDArray, journal: Journal) -> "Nodes":
        """Do as `with_selection` does, and mark every other gene in use as NOT_SELECTED."""
        meant = [row for named in rows.tolist() for row in self.rows_meant(named)]
        unselected = np.setdiff1d(self.used[~self.is_trait], meant)
        note_unselected(len(unselected), journal)
        reasons = self.table["reason"].mask(np.isin(np.arange(len(self.table)), unselected), NOT_SELECTED)
        return replace(self, table=self.table.assign(reason=reasons)).with_selection(rows)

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

    @cached_property
    def gene_of_row(self) -> NDArray:
        """For each row of `table`, the row of `with_unmeasured()` that is its gene as a whole. It may be its own."""
        rows = np.arange(len(self.table))
        if self.whole_gene_of_row is None:
            return rows
        return np.where(self.whole_gene_of_row >= 0, len(rows) + self.whole_gene_of_row, rows)

    @cached_property
    def layers(self) -> Layers | None:
        """None if no layer is named."""
        if self.whole_gene_of_row is None:
            return None
        names = [name for name in self.table["layer"].unique().tolist() if name != UNNAMED_LAYER]
        of_node = np.where(self.is_trait, OF_NO_LAYER, pd.Index(names).get_indexer(self.in_use["layer"]))
        return Layers(names=names, of_node=of_node, gene_of_node=self.gene_of_row[self.used])

    @cached_property
    def _rows_of_whole_gene(self) -> dict[Any, NDArray]:
        return {} if self.layers is None else pd.Series(self.gene_of_row).groupby(self.gene_of_row).indices

    def rows_meant(self, row: int) -> list[int]:
        """Return the rows that a user means by one of `with_unmeasured()`. A gene stands for all its layers."""
        return self._rows_of_whole_gene[row].tolist() if row in self._rows_of_whole_gene else [row]

    def pairs_meant(self, pairs: NDArray) -> NDArray:
        """Do the same for both sides of some pairs, (pairs, 2)."""
        if self.layers is None:
            return pairs
        meant = [pair for row in pairs.tolist() for pair in product(*map(self.rows_meant, row))]
        return np.array(sorted({(first, second) for first, second in meant if first != second}), int).reshape(-1, 2)

    def at_rows(self, rows: NDArray) -> NDArray:
        """Return the node of each of some rows of `with_unmeasured()`, or NOT_IN_USE."""
        node_of_row = np.full(len(self.table) + (0 if self.unmeasured is None else len(self.unmeasured)), NOT_IN_USE)
        node_of_row[self.used] = np.arange(len(self))
        return node_of_row[rows]

    def with_unmeasured(self) -> pd.DataFrame:
        """Return the names and positions of all rows of `table`, followed by those of the unmeasured genes."""
        genes = among_all_genes(self.table, self.unmeasured)
        return genes.assign(measured=genes["measured"] | genes.index.isin(self.gene_of_row))

    def whole_genes(self) -> pd.DataFrame:
        """Return the same rows, with neither a name nor a position for a node that is one layer of a gene.

        What is known of genes, and where they lie, is then said of each gene once.
        """
        genes = self.with_unmeasured()
        in_layers = np.flatnonzero(self.gene_of_row != np.arange(len(self.table)))
        genes.loc[in_layers, ["label", "chrom", "alias"]] = ""
        return genes


def among_all_genes(measured: pd.DataFrame, unmeasured: pd.DataFrame | None) -> pd.DataFrame:
    """Return the names and positions of some nodes and then of the other genes, with the mask `measured`."""
    genes = pd.concat([measured, unmeasured], ignore_index=True).reindex(columns=ANNOTATION_COLUMNS)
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
