"""A study's own summary statistics, in the plain form that --sumstats reads.

Every gene at every variant would be billions of rows. These are the ones that a network needs: each gene in its cis
window, at every gene's instruments and around each locus that moves it; and each trait everywhere.
"""

import gzip
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from placid_mr.core.rows import row_blocks
from placid_mr.core.spreadsheets import guarded
from placid_mr.data.genotypes import AdjustedGenotypes
from placid_mr.data.nearby import Neighbourhoods
from placid_mr.loci.weighing import Weighing
from placid_mr.pipeline.screen import Screening
from placid_mr.stats.phenotypes import NEGLIGIBLE, Phenotypes
from placid_mr.tables.spec import records

_HEADER = (
    "gene_id variant_id chrom pos effect_allele other_allele eaf beta se n "
    "gene_symbol gene_chrom gene_start gene_end kind scale"
)
_ABOUT_A_GENE = ("label", "chrom", "start", "end", "kind", "scale")


def _cell(value: object) -> str:
    if value is None or value == "" or value != value:
        return "NA"
    if not isinstance(value, str):
        return f"{value:.0f}"
    text = guarded(value)
    return '"' + text.replace('"', '""') + '"' if '"' in text or text[0] == "#" else text


def _cells(*values: object) -> str:
    return "\t".join(map(_cell, values))


def _wanted(
    screening: Screening, weighing: Weighing, parts: list[slice], ordered: NDArray
) -> Iterator[tuple[NDArray, NDArray]]:
    """For each block of variants: some genes, and (those genes, the variants) true for the rows to write."""
    genome, reach = screening.study.genome, screening.study.settings.cis_window
    around, cells = Neighbourhoods(genome).around, [np.empty((2, 0), int)]
    for each in weighing.loci:
        cells.append(np.reshape(np.meshgrid(each.evidence.locus.targets, around(each.span)), (2, -1)))
    targets, variants = np.hstack(cells)
    at_loci = sparse.csc_array(
        (np.ones(len(targets), bool), (targets, variants)), (len(genome.gene_chrom), len(genome.variant_pos))
    )
    for variants in (ordered[part] for part in parts):
        chrom, pos, moved = genome.variant_chrom[variants], genome.variant_pos[variants], at_loci[:, variants]
        near = (
            np.isin(genome.gene_chrom, chrom)
            & (genome.gene_start - reach <= pos.max())
            & (genome.gene_end + reach >= pos.min())
        )
        genes = np.union1d(np.flatnonzero(near), moved.indices)
        yield genes, genome.is_near(genes[:, None], variants, reach) | moved[genes].toarray()


class _Writer:
    def __init__(self, screening: Screening, stream: gzip.GzipFile) -> None:
        self._screening, self._study, self._stream = screening, screening.study, stream
        in_use = records(self._study.cohort.genes_in_use())
        self._names = [_cells(gene["gene_id"]) for gene in in_use]
        self._about = [_cells(*(gene[name] for name in _ABOUT_A_GENE)) for gene in in_use]

    def genotypes(self, phenotypes: Phenotypes, members: NDArray | slice = slice(None)) -> AdjustedGenotypes:
        return AdjustedGenotypes(self._study.source, self._screening.samples[members], phenotypes, self._study.settings)

    def write(self, genotypes: AdjustedGenotypes, variants: NDArray, genes: NDArray, wanted: NDArray) -> None:
        """wanted: (genes, variants), or one column for all variants."""
        phenotypes, block = genotypes.phenotypes, genotypes.block(variants)
        squares, usable = genotypes.squares(variants, block)
        rows = self._study.source.variants.iloc[variants, :5].to_numpy(object).tolist()
        frequencies = block.frequency.tolist()
        described = [f"{_cells(*row)}\t{frequency:.4g}" for row, frequency in zip(rows, frequencies, strict=True)]
        for part in row_blocks(len(genes), phenotypes.n):
            rows_here = phenotypes.rows[genes[part]]
            row, column = np.nonzero(wanted[part] & usable)
            gene, length = genes[part][row], np.sqrt(squares[column])
            r = (phenotypes.for_raw_rows(rows_here) @ block.centred.T)[row, column] / length
            # This is 1 / (df − 1) unless there are weights, under which each phenotype has its own effective size.
            null_variances = rows_here**2 @ phenotypes.shares * phenotypes.n / (phenotypes.residual_df - 1)
            unit = phenotypes.scale[gene] * phenotypes.n**0.5 / length
            beta, se = r * unit, np.sqrt(np.maximum(1 - r**2, NEGLIGIBLE) * null_variances[row]) * unit
            numbers = zip(gene.tolist(), column.tolist(), beta.tolist(), se.tolist(), strict=True)
            names, about = self._names, self._about
            lines = [
                f"{names[g]}\t{described[v]}\t{b:.6g}\t{s:.6g}\t{len(genotypes.samples)}\t{about[g]}\n"
                for g, v, b, s in numbers
            ]
            self._stream.write("".join(lines).encode())


def write_sumstats(screening: Screening, weighing: Weighing, path: Path) -> None:
    study, problem, journal = screening.study, screening.fitting.problem, screening.fitting.journal
    table = screening.chosen.instruments.selection.table
    selected = (study.cohort.genes_in_use()["reason"] == "").to_numpy()
    is_written = selected & ~np.isin(np.arange(len(selected)), problem.traits)
    instruments = np.unique(table["variant"].to_numpy()[selected[table["gene"].to_numpy()]])
    ordered = np.argsort(study.genome.along(np.arange(len(study.source.variants))), kind="stable")
    others = ordered[~np.isin(ordered, instruments)]
    with gzip.GzipFile(path, "wb", compresslevel=4, mtime=0) as stream:
        stream.write(_HEADER.replace(" ", "\t").encode() + b"\n")
        writer = _Writer(screening, stream)
        genotypes, everywhere = writer.genotypes(problem.phenotypes), np.ones((len(selected), 1), bool)
        for part in genotypes.parts(len(instruments)):
            writer.write(genotypes, instruments[part], np.flatnonzero(is_written), everywhere[is_written])
        parts = genotypes.parts(len(others))
        wanted = journal.track(_wanted(screening, weighing, parts, others), "Writing summary statistics", len(parts))
        for part, (genes, rows) in zip(parts, wanted, strict=True):
            if is_written[genes].any():
                writer.write(genotypes, others[part], genes[is_written[genes]], rows[is_written[genes]])
        for subset, traits in problem.trait_samples.for_estimates(problem.traits) if problem.trait_samples else ():
            genotypes = writer.genotypes(subset.phenotypes, subset.members)
            for part in genotypes.parts(len(ordered)):
                writer.write(genotypes, ordered[part], np.array(traits), everywhere[traits])
