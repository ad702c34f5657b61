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

from placid_mr.instruments.calls import AdjustedGenotypes
from placid_mr.instruments.nearby import Neighbourhoods
from placid_mr.loci.weighing import Weighing
from placid_mr.results.spec import records
from placid_mr.rows import row_blocks
from placid_mr.stats.panel import NEGLIGIBLE
from placid_mr.workflow.screen import Screening

_HEADER = (
    "gene_id variant_id chrom pos effect_allele other_allele eaf beta se n "
    "gene_symbol gene_chrom gene_start gene_end kind scale"
)


def _cells(*values: object) -> str:
    texts = ["NA" if v is None or v == "" or v != v else f"{v:.0f}" if isinstance(v, float) else str(v) for v in values]
    return "\t".join('"' + text.replace('"', '""') + '"' if '"' in text or text[0] == "#" else text for text in texts)


def _wanted(
    screening: Screening, weighing: Weighing, parts: list[slice], ordered: NDArray
) -> Iterator[tuple[NDArray, NDArray]]:
    """For each block of variants: some genes, and (those genes, the variants) true for the rows to write."""
    genome, reach, traits = screening.study.genome, screening.study.settings.cis_window, screening.study.cohort.traits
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
        genes = np.unique(np.concatenate([np.flatnonzero(near), moved.indices, np.array(traits, int)]))
        yield (
            genes,
            genome.is_near(genes[:, None], variants, reach) | moved[genes].toarray() | np.isin(genes, traits)[:, None],
        )


def write_sumstats(screening: Screening, weighing: Weighing, path: Path) -> None:
    study, panel = screening.study, screening.fitting.problem.panel
    genotypes = AdjustedGenotypes(study.source, screening.samples, panel, study.settings)
    in_use = records(study.cohort.genes_in_use())
    names = [_cells(gene["gene_id"]) for gene in in_use]
    about = [
        _cells(
            np.fmin(gene.get("known", np.nan), panel.n),
            *(gene[name] for name in ("label", "chrom", "start", "end", "kind", "scale")),
        )
        for gene in in_use
    ]

    def lines(variants: NDArray, genes: NDArray, wanted: NDArray) -> Iterator[str]:
        block = genotypes.block(variants)
        squares, usable = genotypes.squares(variants, block)
        rows = study.source.variants.iloc[variants, :5].to_numpy(object).tolist()
        described = [
            f"{_cells(*row)}\t{frequency:.4g}" for row, frequency in zip(rows, block.frequency.tolist(), strict=True)
        ]
        for part in row_blocks(len(genes), panel.n):
            row, column = np.nonzero(wanted[part] & usable)
            gene, length = genes[part][row], np.sqrt(squares[column])
            r = (panel.whitened(panel.genes[genes[part]]) @ block.centred.T)[row, column] / length
            unit = panel.scale[gene] * panel.n**0.5 / length
            beta, se = r * unit, np.sqrt(np.maximum(1 - r**2, NEGLIGIBLE) / (panel.df - 1)) * unit
            numbers = zip(gene.tolist(), column.tolist(), beta.tolist(), se.tolist(), strict=True)
            yield "".join([f"{names[g]}\t{described[v]}\t{b:.6g}\t{s:.6g}\t{about[g]}\n" for g, v, b, s in numbers])

    instruments = np.unique(screening.chosen.instruments.selection.table["variant"].to_numpy())
    others = np.setdiff1d(np.arange(len(study.source.variants)), instruments)
    others, everyone = others[np.argsort(study.genome.along(others), kind="stable")], np.arange(len(in_use))
    parts, journal = genotypes.parts(len(others)), screening.fitting.journal
    with gzip.GzipFile(path, "wb", compresslevel=4, mtime=0) as stream:
        stream.write(_HEADER.replace(" ", "\t").encode() + b"\n")
        for part in genotypes.parts(len(instruments)):
            stream.writelines(map(str.encode, lines(instruments[part], everyone, np.ones((len(everyone), 1), bool))))
        wanted = journal.track(_wanted(screening, weighing, parts, others), "Writing summary statistics", len(parts))
        for part, (genes, rows) in zip(parts, wanted, strict=True):
            if len(genes):
                stream.writelines(map(str.encode, lines(others[part], genes, rows)))
