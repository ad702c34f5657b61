"""The eQTL scan, which gives each gene its candidate instruments: in cis, anywhere, or from the user's list."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.journal import Journal
from placid_mr.data.genome import Genome
from placid_mr.data.genotypes import AdjustedGenotypes, Block
from placid_mr.instruments.forward import Associations, ForwardSelection, SearchRanges
from placid_mr.instruments.signals import fine_map
from placid_mr.loci.finemap import Signal

_CANDIDATE_COLUMNS = {
    "variant": int,
    "gene": int,
    "effect": float,  # of the counted allele, given the gene's earlier variants, as are the next two
    "log_p": float,
    "f_statistic": float,
    "priority": float,  # log p, but never lower than that of the gene's earlier variants
}

# How a note words each of `Block.failures`.
_FAILURE_WORDING = {"failed_geno": "fails --geno", "monomorphic": "is monomorphic", "failed_maf": "fails --maf"}


def _total(all_counts: Iterable[Counter[str]]) -> Counter[str]:
    """Add up some counts. Unlike a sum of Counters, this keeps the zeros."""
    total: Counter[str] = Counter()
    for counts in all_counts:
        total.update(counts)
    return total


@dataclass(frozen=True)
class Scan:
    """What a scan found for some genes."""

    candidates: pd.DataFrame  # a row for each candidate instrument of each gene, with the _CANDIDATE_COLUMNS
    notes: dict[int, str]  # for a gene, the reason to give if it has no candidate
    counts: Counter[str]
    signals: dict[int, list[Signal]] = field(default_factory=dict)  # of the genes that were fine-mapped
    unlike_reference: list[int] = field(default_factory=list)  # the genes whose summaries do not follow its LD

    @classmethod
    def of(cls, rows: Sequence[tuple[float, ...]], notes: dict[int, str], counts: Counter[str]) -> "Scan":
        """Return a scan without signals, from rows whose values are in the order of the _CANDIDATE_COLUMNS."""
        candidates = pd.DataFrame(rows, columns=list(_CANDIDATE_COLUMNS)).astype(_CANDIDATE_COLUMNS)
        return cls(candidates=candidates, notes=notes, counts=counts)

    def of_genes(self, wanted: NDArray | None) -> "Scan":
        """Return the scan with the candidates of some genes only. `wanted` is a (genes,) mask, or None for all."""
        if wanted is None:
            return self
        is_wanted = wanted[self.candidates["gene"].to_numpy()]
        return replace(self, candidates=self.candidates[is_wanted])

    def only(self, genes: list[int]) -> "Scan":
        """Return all that was found for some genes."""
        return Scan(
            candidates=self.candidates[self.candidates["gene"].isin(genes)],
            notes={gene: self.notes[gene] for gene in genes},
            counts=Counter(),
            signals={gene: self.signals[gene] for gene in genes if gene in self.signals},
            unlike_reference=sorted(set(self.unlike_reference).intersection(genes)),
        )

    def renumbered(self, offset: int) -> "Scan":
        """Return the scan with a number added to each gene's."""
        return Scan(
            candidates=self.candidates.assign(gene=self.candidates["gene"] + offset),
            notes={gene + offset: note for gene, note in self.notes.items()},
            counts=self.counts,
            signals={gene + offset: signals for gene, signals in self.signals.items()},
            unlike_reference=[gene + offset for gene in self.unlike_reference],
        )

    @classmethod
    def join(cls, scans: Sequence["Scan"]) -> "Scan":
        """Return several scans as one. If two have a note or signals for the same gene, the later one's are kept."""
        rows: list[tuple[float, ...]] = []
        notes: dict[int, str] = {}
        signals: dict[int, list[Signal]] = {}
        for scan in scans:
            rows.extend(scan.candidates.itertuples(index=False))
            notes.update(scan.notes)
            signals.update(scan.signals)
        counts = _total(scan.counts for scan in scans)
        unlike_reference = [gene for scan in scans for gene in scan.unlike_reference]
        return replace(cls.of(rows, notes, counts), signals=signals, unlike_reference=unlike_reference)


@dataclass(frozen=True)
class Scanner:
    """Scans the genotypes of individuals."""

    genotypes: AdjustedGenotypes
    genome: Genome
    journal: Journal
    threads: int

    @property
    def _variant_ids(self) -> pd.Series:
        return self.genotypes.source.variants["variant_id"]

    def _in_order(self, variants: NDArray) -> NDArray:
        """Sort variants by position, and by ID at one position, so that their order in the file changes nothing."""
        chrom = self.genome.variant_chrom[variants]
        positions = self.genome.variant_pos[variants]
        order = np.lexsort([positions, chrom])

        # Sorting text is slow, so only the IDs of variants that share a position are ranked.
        same_as_next = (np.diff(positions[order]) == 0) & (np.diff(chrom[order]) == 0)
        shares_position = np.append(same_as_next, False) | np.insert(same_as_next, 0, False)
        tied = order[shares_position]
        tied_ids = self._variant_ids.iloc[variants[tied]].to_numpy(object)
        id_ranks = np.zeros(len(variants), int)
        id_ranks[tied] = tied_ids.argsort().argsort()
        return variants[np.lexsort([id_ranks, positions, chrom])]

    def _select(self, variants: NDArray, genes: NDArray, ranges: SearchRanges, *, level: float, in_cis: bool) -> Scan:
        selection = ForwardSelection(self.genotypes, variants, level=level, in_cis=in_cis, threads=self.threads)
        selection.run(genes, ranges, self.journal)
        return Scan.of(selection.candidates, selection.notes, _total(selection.block_counts.values()))

    def _cis_ranges(self, variants: NDArray, genes: NDArray) -> SearchRanges:
        """Return each gene's cis window, as a range among some ordered variants of its chromosome."""
        positions = self.genome.variant_pos[variants]
        reach = self.genotypes.settings.cis_window
        return SearchRanges(
            first=np.searchsorted(positions, self.genome.gene_start[genes] - reach, side="left"),
            stop=np.searchsorted(positions, self.genome.gene_end[genes] + reach, side="right"),
        )

    def cis(self, chrom: int, genes: NDArray, *, fine_mapped: bool) -> Scan:
        """Scan the cis windows of some of the genes of a chromosome, (genes,)."""
        on_chromosome = self._in_order(np.flatnonzero(self.genome.variant_chrom == chrom))
        in_any_window = self._cis_ranges(on_chromosome, genes).covered(len(on_chromosome))
        variants = on_chromosome[in_any_window]
        ranges = self._cis_ranges(variants, genes)
        scan = self._select(variants, genes, ranges, level=self.genotypes.settings.eqtl_p, in_cis=True)
        if not fine_mapped:
            return scan

        leads = scan.candidates["variant"].to_numpy()
        picked = {gene: leads[rows] for gene, rows in scan.candidates.groupby("gene").indices.items()}
        windows = {}
        for index in np.argsort(ranges.first, kind="stable"):
            windows[int(genes[index])] = variants[ranges.first[index] : ranges.stop[index]]
        signals = fine_map(self.genotypes, windows=windows, picked=picked, journal=self.journal, threads=self.threads)
        return replace(scan, signals=signals)

    def anywhere(self, genes: NDArray, level: float) -> Scan:
        """Scan all the variants for each of some genes, (genes,). A candidate's p-value is at most `level`."""
        variants = self._in_order(np.arange(len(self.genotypes.source.variants)))
        whole_list = SearchRanges(first=np.full(len(genes), 0), stop=np.full(len(genes), len(variants)))
        return self._select(variants, genes, whole_list, level=level, in_cis=False)

    def listed(self, variants: NDArray, genes: NDArray) -> Scan:
        """Test the user's instruments, each a variant and a gene, (pairs,). They need only pass the filters."""
        rows: list[tuple[float, ...]] = []
        notes: dict[int, str] = {}
        counts: Counter[str] = Counter()
        distinct = np.unique(variants)
        for part in self.genotypes.parts(len(distinct)):
            block = self.genotypes.block(distinct[part])
            counts.update(block.counts())
            pairs = np.flatnonzero(np.isin(variants, distinct[part]))
            block_rows = np.searchsorted(distinct[part], variants[pairs])
            rows += self._listed_candidates(block, block_rows, variants=variants[pairs], genes=genes[pairs])
            notes.update(self._failure_notes(block, block_rows, variants=variants[pairs], genes=genes[pairs]))
        return Scan.of(rows, notes, counts)

    def _listed_candidates(
        self, block: Block, block_rows: NDArray, *, variants: NDArray, genes: NDArray
    ) -> list[tuple[float, ...]]:
        """Return a row for each pair whose variant passes the filters. The three arrays are (pairs,)."""
        phenotypes = self.genotypes.phenotypes
        genotypes = phenotypes.adjusted(block.centred[block_rows])
        associations = Associations.fit(
            phenotypes, genes=genes, residuals=phenotypes.rows[genes], genotypes=genotypes, n_picked=0
        )
        return associations.candidate_rows(
            variants=variants, genes=genes, priority=associations.log_p, kept=block.passes[block_rows]
        )

    def _failure_notes(self, block: Block, block_rows: NDArray, *, variants: NDArray, genes: NDArray) -> dict[int, str]:
        """Return a note for the gene of each pair whose variant fails a filter. The three arrays are (pairs,)."""
        notes = {}
        for name, failed in block.failures.items():
            for pair in np.flatnonzero(failed[block_rows]):
                variant_id = self._variant_ids.iat[variants[pair]]
                notes[int(genes[pair])] = f"its instrument {variant_id} {_FAILURE_WORDING[name]}"
        return notes
