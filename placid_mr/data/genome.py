"""Where variants and genes lie, on one numbering of the chromosomes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.errors import InputError, some
from placid_mr.io.chromosomes import chromosome_keys

UNKNOWN = -1
CHROMOSOME_LENGTH = 10**12  # at most


@dataclass(frozen=True)
class Genome:
    names: list[str]
    gene_spellings: list[str]  # how the genes' file writes each of those; empty if it has no gene there
    variant_chrom: NDArray
    variant_pos: NDArray
    gene_chrom: NDArray
    gene_start: NDArray
    gene_end: NDArray

    @classmethod
    def of(cls, variants: pd.DataFrame, genes: pd.DataFrame | None = None) -> "Genome":
        genes = pd.DataFrame({"chrom": [], "start": [], "end": []}) if genes is None else genes
        categories = list(variants["chrom"].cat.categories)
        variant_keys, gene_keys = chromosome_keys(categories, set(genes["chrom"]))
        names = sorted({*variant_keys.values(), *gene_keys.values()} - {""}, key=lambda name: (len(name), name))
        number = {name: place for place, name in enumerate(names)} | {"": UNKNOWN}
        of_category = np.array([number[variant_keys[name]] for name in categories], np.int32)
        positions = variants["pos"].to_numpy()
        spelling = {key: name for name, key in sorted(gene_keys.items())}
        return cls(
            names,
            [spelling.get(name, "") for name in names],
            np.where(positions > 0, of_category[variants["chrom"].cat.codes], UNKNOWN),
            positions,
            np.array([number[gene_keys[name]] for name in genes["chrom"]], int),
            genes["start"].to_numpy(float),
            genes["end"].to_numpy(float),
        )

    def of_genes(self, rows: NDArray) -> "Genome":
        return replace(
            self, gene_chrom=self.gene_chrom[rows], gene_start=self.gene_start[rows], gene_end=self.gene_end[rows]
        )

    @property
    def places_genes(self) -> bool:
        return bool((self.gene_chrom != UNKNOWN).any())

    def chromosome_names(self, variants: NDArray, as_given: Iterable[str]) -> list[str]:
        """As the genes' file writes them where it does, so that the tables can be joined. Empty for no position."""
        numbers = self.variant_chrom[variants].tolist()
        pairs = zip(numbers, as_given, strict=True)
        return ["" if number == UNKNOWN else self.gene_spellings[number] or name for number, name in pairs]

    def along(self, variants: NDArray) -> NDArray:
        """Positions with the chromosomes laid end to end."""
        return self.variant_chrom[variants].astype(np.int64) * CHROMOSOME_LENGTH + self.variant_pos[variants]

    def is_near(self, gene: int | NDArray, variants: NDArray, reach: int) -> NDArray:
        chrom, positions = self.gene_chrom[gene], self.variant_pos[variants]
        inside = (positions >= self.gene_start[gene] - reach) & (positions <= self.gene_end[gene] + reach)
        return inside & (self.variant_chrom[variants] == chrom) & (chrom != UNKNOWN)

    def shared_chromosomes(self) -> list[int]:
        return [int(chrom) for chrom in np.intersect1d(self.variant_chrom, self.gene_chrom) if chrom != UNKNOWN]

    def require_overlap(self, variants: pd.DataFrame, genes: pd.DataFrame, genotypes: str, annotation: str) -> None:
        if (self.variant_chrom == UNKNOWN).all():
            raise InputError(
                f"{genotypes} gives no variant positions, so there can be no cis scan. Give --variant-positions, "
                "or name the instruments with --instruments."
            )
        if not self.shared_chromosomes():
            raise InputError(
                f"No chromosome name matches. {genotypes} has [{some(variants['chrom'].unique(), 30)}]; {annotation} "
                f"has [{some(filter(None, genes['chrom'].unique()), 30)}]. Name them alike in both."
            )

    def nearby_pairs(self, variants: NDArray, owners: NDArray, distance: int) -> sparse.coo_array:
        """(genes, genes), true where an instrument of the first gene is nearer than `distance` to the second.

        An instrument with no position takes its gene's.
        """
        sources, targets = [np.empty(0, int)], [np.empty(0, int)]
        on = {chrom: np.flatnonzero(self.gene_chrom == chrom) for chrom in np.unique(self.gene_chrom)}
        for variant, owner in zip(variants, owners, strict=True):
            chrom, start, end = (self.variant_chrom[variant], self.variant_pos[variant], self.variant_pos[variant])
            if chrom == UNKNOWN:
                chrom, start, end = self.gene_chrom[owner], self.gene_start[owner], self.gene_end[owner]
            if chrom != UNKNOWN and chrom in on:
                gap = np.maximum(self.gene_start[on[chrom]] - end, start - self.gene_end[on[chrom]])
                targets.append(on[chrom][np.maximum(gap, 0) < distance])
                sources.append(np.full(len(targets[-1]), owner))
        pairs = (np.concatenate(sources), np.concatenate(targets))
        return sparse.coo_array((np.ones(len(pairs[0]), bool), pairs), shape=(len(self.gene_chrom),) * 2)
