"""One pass over every file of summary statistics, into the store."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError
from placid_mr.core.journal import Journal
from placid_mr.core.limits import MAX_GENES, refuse_above
from placid_mr.core.scales import AS_GIVEN, EFFECTS_ARE, SD
from placid_mr.data.summaries.catalogue import POSITION_BITS, Catalogue, Described, id_keys
from placid_mr.data.summaries.effects import Effects
from placid_mr.data.summaries.harmonise import Harmoniser
from placid_mr.data.summaries.store import Store, StoreBuilder
from placid_mr.io.ids import without_version
from placid_mr.io.sumstats.rows import numbers_of
from placid_mr.io.sumstats.source import SumstatsFile

MEDIAN_NULL_Z = 0.674  # Half of all null variants have a smaller |z|.
_FEWEST_FOR_SELECTION, _MOST_SMALL = 8, 0.02  # Eight null rows all pass that by chance once in 256 times.
_SAME_SHIFT = 2_000_000  # Base pairs over which two genome builds mostly differ by one offset.
_MOST_DISPUTED = 0.1  # of a phenotype's rows. A few variants are listed twice in many a file.


def only_significant(rows: int, small: int) -> bool:
    """small: how many of some rows have |z| below MEDIAN_NULL_Z."""
    return rows >= _FEWEST_FOR_SELECTION and small <= _MOST_SMALL * rows


@dataclass
class Phenotype:
    gene_id: str
    kind: str
    label: str
    scale: str
    files: list[int] = field(default_factory=list)
    chrom: str = ""
    start: float = np.nan
    end: float = np.nan
    beside: bool = False  # whether a row of a nearby variant placed it, and so could show a change of build


@dataclass
class ReadFile:
    source: SumstatsFile
    harmoniser: Harmoniser
    rows: int = 0  # with an effect
    small: int = 0
    lost_to_zero_p: int = 0
    lost_to_large_p: int = 0
    z_over_p: float = np.nan

    @property
    def only_significant(self) -> bool:
        return only_significant(self.rows, self.small)


class Reader:
    def __init__(
        self, catalogue: Catalogue, passes: Callable[[NDArray], NDArray] | None, least_maf: float, listed: Sequence[str]
    ) -> None:
        """listed: variants that the user named. Without a reference, a trait's other rows count only at a gene's."""
        self.catalogue, self._passes, self._least_maf = catalogue, passes, least_maf
        self._listed, self.builder = id_keys(np.array(listed, object)), StoreBuilder()
        self.phenotypes: list[Phenotype] = []
        self.files: list[ReadFile] = []
        self._number_of: dict[str, int] = {}

    def _number(self, name: str, file: SumstatsFile, describe: Callable[[], Phenotype]) -> int:
        """A gene is the same with any version or none, and keeps the name that it was first given."""
        number = self._number_of.setdefault(without_version(name), len(self.phenotypes))
        if number == len(self.phenotypes):
            refuse_above(MAX_GENES, number + 1, "genes", file.where, "Check that its gene column holds genes.")
            self.phenotypes.append(describe())
        known = self.phenotypes[number]
        if not file.has_genes and known.kind == "gene":
            raise InputError(
                f"{file.where} has no gene column, so it is a trait called {name}, as a gene is. Rename it."
            )
        if len(self.files) - 1 not in known.files:
            known.files.append(len(self.files) - 1)
        return number

    def _phenotypes(self, chunk: pd.DataFrame, file: SumstatsFile, effects: Effects) -> NDArray:
        scale = SD if effects.standardised else file.beta_scale or AS_GIVEN
        scale = file.ratio_scale if effects.from_ratios else scale
        if not file.has_genes:
            return np.full(
                len(chunk), self._number(file.name, file, lambda: Phenotype(file.name, "trait", file.name, scale))
            )
        if (codes := chunk["gene"].cat.codes.to_numpy()).min() < 0:
            raise InputError(
                f"{file.where} has rows with an empty gene ID. Give each trait a file without that column."
            )
        present, first = np.unique(codes, return_index=True)
        found, names = np.zeros(codes.max() + 1, int), chunk["gene"].cat.categories.to_numpy(object)

        def describe(name: str, row: int) -> Phenotype:
            cells = {
                role: str(cell)
                for role in ("kind", "label", "scale")
                if role in chunk and pd.notna(cell := chunk[role].iat[row])
            }
            kind = "trait" if cells.get("kind") == "trait" else "gene"
            return Phenotype(
                name, kind, cells.get("label", name), cells["scale"] if cells.get("scale") in EFFECTS_ARE else scale
            )

        for code, row in zip(present.tolist(), first.tolist(), strict=True):
            name = names[code].strip()
            found[code] = self._number(name, file, partial(describe, name, row))
        return found[codes]

    def _place_genes(
        self, chunk: pd.DataFrame, genes: NDArray, rows: NDArray, variants: NDArray, sites: NDArray
    ) -> None:
        """From the genes' own columns, or from their distance to a variant; in the catalogue's genome build."""
        catalogue, known = self.catalogue, self.catalogue.site[variants]
        start, end = (numbers_of(chunk, role)[rows] for role in ("gene_start", "gene_end"))
        if "gene_chrom" in chunk and "gene_start" in chunk:
            chromosomes = catalogue.chromosomes(chunk["gene_chrom"])[rows]
            beside = (chromosomes == sites >> POSITION_BITS) & (np.abs(sites % 2**POSITION_BITS - start) < _SAME_SHIFT)
            shift = np.where(beside & (known != 0), known - sites, 0)
            start, end = start + shift, np.fmax(start, end) + shift
        else:
            chromosomes, beside = known >> POSITION_BITS, np.ones(len(rows), bool)
            start = end = known % 2**POSITION_BITS - numbers_of(chunk, "distance")[rows]
        placed = np.flatnonzero((chromosomes > 0) & (start > 0))
        placed = placed[np.argsort(~beside[placed], kind="stable")]
        placed = placed[np.unique(genes[placed], return_index=True)[1]]
        for row, name in zip(placed, catalogue.chromosome_names(chromosomes[placed]), strict=True):
            if not (gene := self.phenotypes[genes[row]]).chrom or (beside[row] and not gene.beside):
                gene.chrom, gene.start, gene.end, gene.beside = name, start[row], end[row], beside[row]

    def _read(self, file: SumstatsFile, journal: Journal) -> None:
        def adds(found: Described) -> NDArray:
            return file.has_genes | np.isin(found.id_key, self._listed) | np.isin(found.other_id_key, self._listed)

        harmoniser = Harmoniser(self.catalogue, len(self.files), adds, self._passes, self._least_maf)
        self.catalogue.chromosomes_of_file.clear()
        self.files.append(read := ReadFile(file, harmoniser))
        for chunk in journal.track(filter(len, file.chunks), f"Reading {Path(file.where).name}", None):
            effects = Effects.of(chunk)
            phenotypes = self._phenotypes(chunk, file, effects)
            rows, variants, signs, sites = harmoniser.harmonise(chunk, effects)
            se = -effects.se if effects.standardised else effects.se
            beta = signs * effects.beta[rows]
            self.builder.add(
                phenotypes[rows], variants, beta=beta, se=se[rows], n=effects.n[rows], maf=effects.maf[rows]
            )
            if file.has_genes and len(chunk.columns.intersection(["gene_start", "distance"])):
                self._place_genes(chunk, phenotypes[rows], rows, variants, sites)
            read.rows += int(effects.usable.sum())
            read.small += int(np.sum(np.abs(effects.beta) < MEDIAN_NULL_Z * effects.se))
            read.lost_to_zero_p += int(np.sum(np.isinf(numbers_of(chunk, "log10_p")) & ~effects.usable))
            if "p_above_one" in chunk:
                read.lost_to_large_p += int(np.sum(chunk["p_above_one"] & ~effects.usable))
            read.z_over_p = effects.z_over_p if np.isnan(read.z_over_p) else read.z_over_p
        harmoniser.finish()
        if not harmoniser.outcomes.total():
            raise InputError(f"{file.where} has a header but no rows. Expected summary statistics.")

    def read(self, files: Sequence[SumstatsFile], journal: Journal) -> Store:
        for file in sorted(files, key=lambda file: not file.has_genes):
            self._read(file, journal)
        store = self.builder.finish()
        for number, count in self.builder.conflicts.items():
            if count > _MOST_DISPUTED * sum(map(len, store.rows_of(number))):
                phenotype = self.phenotypes[number]
                raise InputError(
                    f"{' and '.join(self.files[file].source.where for file in phenotype.files[:3])}: "
                    f"{phenotype.gene_id} has "
                    f"rows that disagree at {count:,} of its variants. They seem to come from different tissues or "
                    "studies: give one of those, or name its genes or its file differently."
                )
        return store
