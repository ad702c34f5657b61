"""The genes and traits that the files name, and the positions that the files give the genes."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.core.limits import MAX_GENES, refuse_above
from placid_mr.core.scales import EFFECTS_ARE
from placid_mr.core.settings import UNNAMED_LAYER
from placid_mr.data.nodes import GENE, TRAIT
from placid_mr.data.summaries.catalogue import Catalogue
from placid_mr.data.summaries.harmonise import HarmonisedRows
from placid_mr.data.summaries.keys import NO_KEY, chromosomes_of, first_of_each, positions_of
from placid_mr.io.ids import without_version
from placid_mr.io.sumstats.rows import numbers_of
from placid_mr.io.sumstats.source import SumstatsFile

_SAME_SHIFT = 2_000_000  # Base pairs over which two genome builds mostly differ by one offset.


@dataclass
class Phenotype:
    """A gene or a trait. Its fields become the columns of the table of nodes."""

    gene_id: str
    kind: str
    label: str
    scale: str
    files: list[int] = field(default_factory=list)  # the indexes of the files that have rows for it
    layer: str = ""
    chrom: str = ""
    start: float = np.nan
    end: float = np.nan
    placed_by_nearby_row: bool = False  # Only the row of a nearby variant can show a change of genome build.


@dataclass(frozen=True)
class _GenePositions:
    """Where each row of a chunk puts its gene, in the catalogue's genome build. Each array is (used rows,)."""

    chromosome: NDArray  # codes, with 0 for unknown
    start: NDArray
    end: NDArray
    is_nearby: NDArray  # whether the row's variant lies near the gene


def _phenotype_of_row(chunk: pd.DataFrame, row: int, name: str, scale: str, layer: str) -> Phenotype:
    """Return a phenotype of a gene column. The row may give its kind and label, and a scale in place of `scale`."""
    cells = {}
    for role in ("kind", "label", "scale"):
        if role in chunk and pd.notna(chunk[role].iat[row]):
            cells[role] = str(chunk[role].iat[row])
    return Phenotype(
        gene_id=name,
        kind=TRAIT if cells.get("kind") == TRAIT else GENE,
        label=cells.get("label", name),
        scale=cells["scale"] if cells.get("scale") in EFFECTS_ARE else scale,
        layer=layer,
    )


def _positions_from_columns(chunk: pd.DataFrame, used: HarmonisedRows, catalogue: Catalogue) -> _GenePositions:
    chromosome = catalogue.chromosomes.encode(chunk["gene_chrom"])[used.rows]
    start = numbers_of(chunk, "gene_start")[used.rows]
    end = np.fmax(start, numbers_of(chunk, "gene_end")[used.rows])
    is_nearby = (chromosome == chromosomes_of(used.sites)) & (np.abs(positions_of(used.sites) - start) < _SAME_SHIFT)
    # If the file is on another build, the gene moves as far as a nearby variant does.
    catalogue_sites = catalogue.site[used.variants]
    shift = np.where(is_nearby & (catalogue_sites != NO_KEY), catalogue_sites - used.sites, 0)
    return _GenePositions(chromosome=chromosome, start=start + shift, end=end + shift, is_nearby=is_nearby)


def _positions_from_distances(chunk: pd.DataFrame, used: HarmonisedRows, catalogue: Catalogue) -> _GenePositions:
    sites = catalogue.site[used.variants]
    start = positions_of(sites) - numbers_of(chunk, "distance")[used.rows]
    return _GenePositions(chromosome=chromosomes_of(sites), start=start, end=start, is_nearby=np.ones(len(sites), bool))


def _best_rows(positions: _GenePositions, genes: NDArray) -> NDArray:
    """Return one row for each gene that any row places: the first of a nearby variant, or else the first."""
    rows = np.flatnonzero((positions.chromosome > 0) & (positions.start > 0))
    nearby_first = rows[np.argsort(~positions.is_nearby[rows], kind="stable")]
    first_of_each_gene, _ = first_of_each(genes[nearby_first])
    return nearby_first[first_of_each_gene]


class PhenotypeList:
    """The phenotypes in the order in which they are met, which gives them their indexes in the store.

    A gene is the same with any version or none, and keeps the name that it was first given. In another layer it is
    another phenotype.
    """

    def __init__(self, phenotypes: list[Phenotype]) -> None:
        """It starts with some phenotypes, and adds to that very list."""
        self.phenotypes = phenotypes
        self._counts = Counter(each.layer for each in phenotypes)
        self._index_of = {(each.layer, without_version(each.gene_id)): at for at, each in enumerate(phenotypes)}

    def index_rows(self, chunk: pd.DataFrame, file: SumstatsFile, *, file_index: int, scale: str) -> NDArray:
        """Return the (rows,) index of each row's phenotype. A new phenotype is added, with effects on `scale`."""
        if file.has_genes:
            return self._index_genes(chunk, file, file_index=file_index, scale=scale)
        return np.full(len(chunk), self._index_trait(file, file_index=file_index, scale=scale), np.int32)

    def _index_trait(self, file: SumstatsFile, *, file_index: int, scale: str) -> int:
        index = self._index_of.get((UNNAMED_LAYER, without_version(file.name)))
        if index is None:
            index = self._add(Phenotype(gene_id=file.name, kind=TRAIT, label=file.name, scale=scale), file)
        if self.phenotypes[index].kind == GENE:
            raise InputError(
                f"{file.where} has no gene column, so it is a trait called {file.name}, as a gene is. Rename it."
            )
        self._note_file(index, file_index)
        return index

    def _index_genes(self, chunk: pd.DataFrame, file: SumstatsFile, *, file_index: int, scale: str) -> NDArray:
        category_of_row = chunk["gene"].cat.codes.to_numpy()
        if category_of_row.min() < 0:
            raise InputError(
                f"{file.where} has rows with an empty gene ID. Give each trait a file without that column."
            )
        names = chunk["gene"].cat.categories.to_numpy(object)
        first_rows, _ = first_of_each(category_of_row)
        categories = category_of_row[first_rows]
        index_of_category = np.zeros(len(names), np.int32)
        for category, row in zip(categories.tolist(), first_rows.tolist(), strict=True):
            name = names[category].strip()
            index = self._index_of.get((file.layer, without_version(name)))
            if index is None:
                index = self._add(_phenotype_of_row(chunk, row, name=name, scale=scale, layer=file.layer), file)
            self._note_file(index, file_index)
            index_of_category[category] = index
        return index_of_category.take(category_of_row)

    def _add(self, phenotype: Phenotype, file: SumstatsFile) -> int:
        index = len(self.phenotypes)
        self._counts[phenotype.layer] += 1
        fix = "Check that its gene column holds genes."
        refuse_above(MAX_GENES, self._counts[phenotype.layer], "genes", file.where, fix)
        if phenotype.kind == TRAIT and phenotype.layer:
            raise InputError(
                f"{file.where} is layer {file.layer}, but holds the trait {phenotype.gene_id} too. Give that trait a "
                "file of its own."
            )
        self._index_of[phenotype.layer, without_version(phenotype.gene_id)] = index
        self.phenotypes.append(phenotype)
        return index

    def _note_file(self, index: int, file_index: int) -> None:
        files = self.phenotypes[index].files
        if file_index not in files:
            files.append(file_index)

    def place_genes(self, chunk: pd.DataFrame, used: HarmonisedRows, genes: NDArray, catalogue: Catalogue) -> None:
        """Place the genes by their own columns, or by their distance to a variant. `genes` is (used rows,)."""
        if "gene_chrom" in chunk and "gene_start" in chunk:
            positions = _positions_from_columns(chunk, used, catalogue)
        elif "distance" in chunk:
            positions = _positions_from_distances(chunk, used, catalogue)
        else:
            return
        for row in _best_rows(positions, genes):
            gene = self.phenotypes[genes[row]]
            is_nearby = bool(positions.is_nearby[row])
            if not gene.chrom or (is_nearby and not gene.placed_by_nearby_row):
                gene.chrom = catalogue.chromosomes.names[positions.chromosome[row]]
                gene.start = positions.start[row]
                gene.end = positions.end[row]
                gene.placed_by_nearby_row = is_nearby
