"""A study's own summary statistics, in the plain form that --sumstats reads.

Every gene at every variant would be billions of rows. These are the ones that a network needs: each gene in its cis
window, at every gene's instruments and around each locus that moves it; and each trait everywhere.
"""

import gzip
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.journal import Journal
from placid_mr.core.rows import row_blocks
from placid_mr.core.spreadsheets import guarded
from placid_mr.data.genotypes import AdjustedGenotypes
from placid_mr.data.nearby import Neighbourhoods
from placid_mr.datasets.instruments import Instruments
from placid_mr.loci.weighing import Weighing
from placid_mr.method.results import Problem
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE
from placid_mr.tables.spec import records

if TYPE_CHECKING:
    from placid_mr.datasets.individuals.dataset import IndividualDataset

_HEADER = (
    "gene_id variant_id chrom pos effect_allele other_allele eaf beta se n "
    "gene_symbol gene_chrom gene_start gene_end kind scale"
)
_ABOUT_A_VARIANT = ["variant_id", "chrom", "pos", "counted_allele", "other_allele"]
_ABOUT_A_NODE = ["label", "chrom", "start", "end", "kind", "scale"]


def _cell(value: object) -> str:
    is_nan = value != value
    if value is None or value == "" or is_nan:
        return "NA"
    if not isinstance(value, str):
        return f"{value:.0f}"
    text = guarded(value)
    if '"' in text or text.startswith("#"):
        return '"' + text.replace('"', '""') + '"'
    return text


def _cells(*values: object) -> str:
    return "\t".join(map(_cell, values))


@dataclass(frozen=True)
class _Rows:
    """Some rows to write."""

    variants: NDArray
    nodes: NDArray
    wanted: NDArray  # (nodes, variants) true for the rows; or (nodes, 1), for all of the variants

    @classmethod
    def all_of(cls, variants: NDArray, nodes: NDArray) -> "_Rows":
        return cls(variants=variants, nodes=nodes, wanted=np.ones((len(nodes), 1), bool))


@dataclass(frozen=True, kw_only=True)
class SumstatsWriter:
    dataset: "IndividualDataset"
    problem: Problem
    screened: Instruments  # before any gene lost one to another
    weighing: Weighing
    journal: Journal

    def write(self, path: Path) -> None:
        all_variants = np.arange(len(self.dataset.variants))
        along_genome = np.argsort(self.dataset.genome.along(all_variants), kind="stable")
        with gzip.GzipFile(path, "wb", compresslevel=4, mtime=0) as stream:
            stream.write(_HEADER.replace(" ", "\t").encode() + b"\n")
            for text in self._lines_of_genes(along_genome):
                stream.write(text.encode())
            for text in self._lines_of_traits(along_genome):
                stream.write(text.encode())

    def _genotypes(self, phenotypes: Phenotypes, samples: NDArray) -> AdjustedGenotypes:
        return AdjustedGenotypes(self.dataset.source, samples, phenotypes, self.dataset.settings)

    def _lines_of_genes(self, variants: NDArray) -> Iterator[str]:
        nodes = self.dataset.nodes
        is_written = nodes.is_selected & ~nodes.is_trait
        genotypes = self._genotypes(self.problem.phenotypes, self.dataset.cohort.samples)

        of_selected = nodes.is_selected[self.screened.selection.table["gene"].to_numpy()]
        instruments = np.unique(self.screened.variants[of_selected])
        for part in genotypes.parts(len(instruments)):
            yield from self._lines(genotypes, _Rows.all_of(instruments[part], np.flatnonzero(is_written)))

        others = variants[~np.isin(variants, instruments)]
        at_loci = self._at_loci()
        parts = genotypes.parts(len(others))
        for part in self.journal.track(parts, "Writing summary statistics", len(parts)):
            rows = self._in_cis_or_at_loci(others[part], at_loci, is_written)
            if len(rows.nodes):
                yield from self._lines(genotypes, rows)

    def _lines_of_traits(self, variants: NDArray) -> Iterator[str]:
        """Each trait is written from the samples that have it."""
        if self.problem.trait_samples is None:
            return
        for subset, traits in self.problem.trait_samples.for_estimates(self.problem.traits):
            genotypes = self._genotypes(subset.phenotypes, self.dataset.cohort.samples[subset.members])
            for part in genotypes.parts(len(variants)):
                yield from self._lines(genotypes, _Rows.all_of(variants[part], np.array(traits)))

    def _at_loci(self) -> sparse.csc_array:
        """Return (nodes, variants), true for each locus's targets at the variants around it."""
        neighbourhoods = Neighbourhoods(self.dataset.genome)
        cells = [np.empty((2, 0), int)]
        for edges in self.weighing.edges:
            grid = np.meshgrid(edges.locus.targets, neighbourhoods.around(edges.span))
            cells.append(np.reshape(grid, (2, -1)))
        targets, variants = np.hstack(cells)
        shape = (len(self.dataset.nodes), len(self.dataset.variants))
        return sparse.csc_array((np.ones(len(targets), bool), (targets, variants)), shape)

    def _in_cis_or_at_loci(self, variants: NDArray, at_loci: sparse.csc_array, is_written: NDArray) -> _Rows:
        genome = self.dataset.genome
        reach = self.dataset.settings.cis_window
        positions = genome.variant_pos[variants]
        may_be_near = (
            np.isin(genome.gene_chrom, genome.variant_chrom[variants])
            & (genome.gene_start - reach <= positions.max())
            & (genome.gene_end + reach >= positions.min())
        )
        moved = at_loci[:, variants]
        genes = np.union1d(np.flatnonzero(may_be_near), moved.indices)
        genes = genes[is_written[genes]]
        wanted = genome.is_near(genes[:, None], variants, reach) | moved[genes].toarray()
        return _Rows(variants=variants, nodes=genes, wanted=wanted)

    @cached_property
    def _node_ids(self) -> list[str]:
        return [_cell(name) for name in self.dataset.nodes.ids]

    @cached_property
    def _about_nodes(self) -> list[str]:
        return [_cells(*row.values()) for row in records(self.dataset.nodes.in_use[_ABOUT_A_NODE])]

    def _about_variants(self, variants: NDArray, frequencies: NDArray) -> list[str]:
        rows = self.dataset.variants.iloc[variants][_ABOUT_A_VARIANT].to_numpy(object).tolist()
        return [f"{_cells(*row)}\t{frequency:.4g}" for row, frequency in zip(rows, frequencies.tolist(), strict=True)]

    def _lines(self, genotypes: AdjustedGenotypes, rows: _Rows) -> Iterator[str]:
        """Yield the text of some rows, for a block of nodes at a time."""
        phenotypes = genotypes.phenotypes
        block = genotypes.block(rows.variants)
        squares, usable = genotypes.squares(rows.variants, block)
        ids = self._node_ids
        about_nodes = self._about_nodes
        about_variants = self._about_variants(rows.variants, block.frequency)
        samples = len(genotypes.samples)

        for part in row_blocks(len(rows.nodes), phenotypes.n):
            values = phenotypes.rows[rows.nodes[part]]  # (nodes, samples)
            row, column = np.nonzero(rows.wanted[part] & usable)
            nodes = rows.nodes[part][row]
            lengths = np.sqrt(squares[column])
            correlations = (phenotypes.for_raw_rows(values) @ block.centred.T)[row, column] / lengths
            # This is 1 / (df − 1) unless there are weights, under which each phenotype has its own effective size.
            null_variances = values**2 @ phenotypes.shares * phenotypes.n / (phenotypes.residual_df - 1)
            per_allele = phenotypes.scale[nodes] * phenotypes.n**0.5 / lengths
            betas = correlations * per_allele
            errors = np.sqrt(np.maximum(1 - correlations**2, NEGLIGIBLE) * null_variances[row]) * per_allele

            numbers = zip(nodes.tolist(), column.tolist(), betas.tolist(), errors.tolist(), strict=True)
            lines = [
                f"{ids[node]}\t{about_variants[variant]}\t{beta:.6g}\t{se:.6g}\t{samples}\t{about_nodes[node]}\n"
                for node, variant, beta, se in numbers
            ]
            yield "".join(lines)
