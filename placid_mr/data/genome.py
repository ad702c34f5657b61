"""Where variants and genes lie, on one numbering of the chromosomes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.errors import InputError, some
from placid_mr.io.chromosomes import chromosome_keys

UNKNOWN = -1  # the chromosome number of a variant or gene that has no position
CHROMOSOME_LENGTH = 10**12  # No chromosome has more base pairs than this.
_CHROMOSOMES_SHOWN = 30  # A message lists up to this many names.


@dataclass(frozen=True)
class Genome:
    """The positions of variants and genes. A chromosome's number is its index in `names`, or else UNKNOWN."""

    names: list[str]
    gene_spellings: list[str]  # how the genes' file writes each name; empty if it has no gene on that chromosome
    variant_chrom: NDArray  # (variants,) chromosome numbers
    variant_pos: NDArray  # (variants,) base pairs
    gene_chrom: NDArray  # (genes,) chromosome numbers
    gene_start: NDArray  # (genes,) base pairs
    gene_end: NDArray  # (genes,) base pairs

    @classmethod
    def of(cls, variants: pd.DataFrame, genes: pd.DataFrame | None = None) -> "Genome":
        """Number the chromosomes of a table of variants and a table of genes, which may spell them differently."""
        if genes is None:
            genes = pd.DataFrame({"chrom": [], "start": [], "end": []})
        variant_spellings = list(variants["chrom"].cat.categories)
        variant_keys, gene_keys = chromosome_keys(variant_spellings, set(genes["chrom"]))

        distinct_names = {*variant_keys.values(), *gene_keys.values()} - {""}
        names = sorted(distinct_names, key=lambda name: (len(name), name))  # This puts 2 before 10.
        number_of = {name: number for number, name in enumerate(names)}
        number_of[""] = UNKNOWN

        category_numbers = np.array([number_of[variant_keys[spelling]] for spelling in variant_spellings], np.int32)
        positions = variants["pos"].to_numpy()
        gene_spelling_of = {name: spelling for spelling, name in sorted(gene_keys.items())}
        return cls(
            names=names,
            gene_spellings=[gene_spelling_of.get(name, "") for name in names],
            variant_chrom=np.where(positions > 0, category_numbers[variants["chrom"].cat.codes], UNKNOWN),
            variant_pos=positions,
            gene_chrom=np.array([number_of[gene_keys[spelling]] for spelling in genes["chrom"]], int),
            gene_start=genes["start"].to_numpy(float),
            gene_end=genes["end"].to_numpy(float),
        )

    def of_genes(self, rows: NDArray) -> "Genome":
        """Return the genome with all its variants, and only the given genes."""
        return replace(
            self, gene_chrom=self.gene_chrom[rows], gene_start=self.gene_start[rows], gene_end=self.gene_end[rows]
        )

    @property
    def gene_places(self) -> NDArray:
        """Each gene's chromosome, start and end, (3, genes), with −1 for what is unknown."""
        return np.nan_to_num([self.gene_chrom, self.gene_start, self.gene_end], nan=-1)

    @property
    def places_genes(self) -> bool:
        """Whether any gene has a position."""
        return bool((self.gene_chrom != UNKNOWN).any())

    def chromosome_names(self, variants: NDArray, as_given: Iterable[str]) -> list[str]:
        """Return the name of each variant's chromosome, or an empty one if the variant has no position.

        The spelling is that of the genes' file, so that the result tables can be joined. A chromosome that has no gene
        is spelled `as_given`.
        """
        names = []
        for number, given_name in zip(self.variant_chrom[variants].tolist(), as_given, strict=True):
            if number == UNKNOWN:
                names.append("")
            else:
                names.append(self.gene_spellings[number] or given_name)
        return names

    def along(self, variants: NDArray) -> NDArray:
        """Return the positions of some variants, with the chromosomes laid end to end, CHROMOSOME_LENGTH apart."""
        return self.variant_chrom[variants].astype(np.int64) * CHROMOSOME_LENGTH + self.variant_pos[variants]

    def is_near(self, gene: int | NDArray, variants: NDArray, reach: int) -> NDArray:
        """Return whether each variant is in a gene or within `reach` base pairs of it.

        An array of genes is broadcast against the variants.
        """
        chrom = self.gene_chrom[gene]
        positions = self.variant_pos.take(variants)
        in_range = (positions >= self.gene_start[gene] - reach) & (positions <= self.gene_end[gene] + reach)
        return in_range & (self.variant_chrom.take(variants) == chrom) & (chrom != UNKNOWN)

    def shared_chromosomes(self) -> list[int]:
        """Return the numbers of the chromosomes that have both a variant and a gene."""
        return [int(chrom) for chrom in np.intersect1d(self.variant_chrom, self.gene_chrom) if chrom != UNKNOWN]

    def require_overlap(self, variants: pd.DataFrame, genes: pd.DataFrame, genotypes: str, annotation: str) -> None:
        """Raise an InputError unless some chromosome has both a variant and a gene.

        `genotypes` and `annotation` say, for the message, where the two tables came from.
        """
        if (self.variant_chrom == UNKNOWN).all():
            raise InputError(
                f"{genotypes} gives no variant positions, so there can be no cis scan. Give --variant-positions, "
                "or name the instruments with --instruments."
            )
        if not self.shared_chromosomes():
            of_variants = some(variants["chrom"].unique(), _CHROMOSOMES_SHOWN)
            of_genes = some(filter(None, genes["chrom"].unique()), _CHROMOSOMES_SHOWN)
            raise InputError(
                f"No chromosome name matches. {genotypes} has [{of_variants}]; {annotation} has [{of_genes}]. "
                "Name them alike in both."
            )

    def _instrument_span(self, variant: int, owner: int) -> tuple[int, float, float]:
        """Return the chromosome, start and end of an instrument. One with no position takes those of its gene."""
        chrom = self.variant_chrom[variant]
        if chrom == UNKNOWN:
            return self.gene_chrom[owner], self.gene_start[owner], self.gene_end[owner]
        position = self.variant_pos[variant]
        return chrom, position, position

    def nearby_pairs(
        self, variants: NDArray, owners: NDArray, distance: int, among: NDArray | None = None
    ) -> sparse.coo_array:
        """Return (genes, genes), true where an instrument of the first gene is nearer than `distance` to the second.

        `variants` and `owners` are both (instruments,), and give each instrument's variant and gene. `among` is a mask
        of the genes that may be the second, if not all.
        """
        gene_chrom = self.gene_chrom if among is None else np.where(among, self.gene_chrom, UNKNOWN)
        genes_on = {chrom: np.flatnonzero(gene_chrom == chrom) for chrom in np.unique(gene_chrom)}
        sources = [np.empty(0, int)]
        targets = [np.empty(0, int)]
        for variant, owner in zip(variants, owners, strict=True):
            chrom, start, end = self._instrument_span(variant, owner)
            if chrom == UNKNOWN or chrom not in genes_on:
                continue
            genes = genes_on[chrom]
            gaps = np.maximum(self.gene_start[genes] - end, start - self.gene_end[genes])  # An overlap is negative.
            near_genes = genes[np.maximum(gaps, 0) < distance]
            sources.append(np.full(len(near_genes), owner))
            targets.append(near_genes)

        rows = np.concatenate(sources)
        columns = np.concatenate(targets)
        n_genes = len(self.gene_chrom)
        return sparse.coo_array((np.ones(len(rows), bool), (rows, columns)), shape=(n_genes, n_genes))
