"""The eQTL scan. It streams blocks of variants, so its memory does not grow with their number.

Each pass finds every gene's strongest variant given those already chosen for it.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.compute import blocks, in_parallel
from placid_mr.core.journal import Journal
from placid_mr.core.settings import Settings
from placid_mr.data.genome import Genome
from placid_mr.data.genotypes import AdjustedGenotypes
from placid_mr.instruments.signals import fine_map
from placid_mr.loci.finemap import Signal
from placid_mr.method.strength import LEAST_NEW_VARIANCE
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE, unit_length
from placid_mr.stats.tails import log_t_tail

_COLUMNS = {"variant": int, "gene": int, "effect": float, "log_p": float, "f_statistic": float, "priority": float}
_TIE = 1 - 1e-9  # Variants in perfect LD tie up to rounding; the earlier one wins.
_GENES_AT_ONCE = 512  # enough for a matrix product at full speed
_VALUES_IN_BATCH = 2**21  # genes × samples. Each gene is held with its chosen variants, in a few copies.


def _total(tallies: Iterable[Counter[str]]) -> Counter[str]:
    """Unlike a sum of Counters, this keeps the zeros."""
    counts: Counter[str] = Counter()
    for tally in tallies:
        counts.update(tally)
    return counts


@dataclass(frozen=True)
class Scan:
    candidates: pd.DataFrame  # `priority` is log p, but never ahead of the gene's earlier variants
    notes: dict[int, str]  # gene → why it has no candidate
    counts: Counter[str]
    signals: dict[int, list[Signal]] = field(default_factory=dict)  # of the genes that were fine-mapped

    @classmethod
    def of(cls, rows: Sequence[tuple[float, ...]], notes: dict[int, str], counts: Counter[str]) -> "Scan":
        return cls(pd.DataFrame(rows, columns=list(_COLUMNS)).astype(_COLUMNS), notes, counts)

    def of_genes(self, wanted: NDArray | None) -> "Scan":
        """With the candidates of some genes only. wanted: a mask of all genes, or None to keep them all."""
        if wanted is None:
            return self
        return replace(self, candidates=self.candidates[wanted[self.candidates["gene"].to_numpy()]])

    @classmethod
    def join(cls, scans: Sequence["Scan"]) -> "Scan":
        rows = [row for scan in scans for row in scan.candidates.itertuples(index=False)]
        counts = _total(scan.counts for scan in scans)
        joined = cls.of(rows, {gene: note for scan in scans for gene, note in scan.notes.items()}, counts)
        return replace(joined, signals={gene: own for scan in scans for gene, own in scan.signals.items()})


@dataclass(frozen=True)
class Scanner:
    genotypes: AdjustedGenotypes
    genome: Genome
    journal: Journal
    threads: int

    @property
    def phenotypes(self) -> Phenotypes:
        return self.genotypes.phenotypes

    @property
    def settings(self) -> Settings:
        return self.genotypes.settings

    def _association(self, genotypes: NDArray, genes: NDArray, residuals: NDArray, chosen: int) -> NDArray:
        """Effect, log p and F of each adjusted genotype on its gene's residual."""
        df = self.phenotypes.df - chosen - 1
        products = np.einsum("ij,ij->i", genotypes, residuals)
        slopes = products / np.maximum(np.einsum("ij,ij->i", genotypes, genotypes), NEGLIGIBLE)
        unexplained = np.einsum("ij,ij->i", residuals, residuals) - slopes * products
        f_statistics = df * slopes * products / np.maximum(unexplained, NEGLIGIBLE)
        effects = slopes * self.phenotypes.scale[genes] * self.phenotypes.n**0.5
        return np.column_stack([effects, log_t_tail(np.sqrt(f_statistics), df), f_statistics])

    def _best_in_block(
        self, variants: NDArray, windows: NDArray, known: NDArray, part: slice
    ) -> tuple[NDArray, NDArray, NDArray, Counter[str]]:
        """known: (genes, 1 + chosen, n), each gene's residual and then its chosen variants, orthonormal."""
        genes = np.flatnonzero((windows[:, 0] < part.stop) & (windows[:, 1] > part.start))
        gains, places = np.empty(len(genes)), np.empty(len(genes), int)
        block, rows = self.genotypes.block(variants[part]), np.arange(part.start, part.stop)
        squares, usable = self.genotypes.squares(variants[part], block)
        for chunk in blocks(len(genes), _GENES_AT_ONCE):
            some = genes[chunk]
            products = (known[some].reshape(-1, self.phenotypes.n) @ block.centred.T).reshape(
                len(some), -1, len(rows)
            ) ** 2
            left = squares - products[:, 1:].sum(axis=1)
            allowed = usable & (left > LEAST_NEW_VARIANCE * squares)
            allowed &= (rows >= windows[some, :1]) & (rows < windows[some, 1:])
            gain = np.divide(products[:, 0], left, out=np.full(left.shape, -1.0), where=allowed)
            gains[chunk] = gain.max(axis=1)
            places[chunk] = rows[np.argmax(gain >= gains[chunk, None] * _TIE, axis=1)]
        return genes, gains, places, block.counts()

    def _forward_selection(self, variants: NDArray, genes: NDArray, windows: NDArray, level: float, kind: str) -> Scan:
        """windows: each gene's first and past-the-end place in `variants`."""
        order, tallies = np.argsort(windows[:, 0], kind="stable"), dict[int, Counter[str]]()
        batches = [order[part] for part in blocks(len(genes), max(_VALUES_IN_BATCH // self.phenotypes.n, 128))]
        scans = [
            self._select_for(variants, genes[batch], windows[batch], level, kind, tallies)
            for batch in self.journal.track(batches, "Scanning for eQTLs", len(batches))
        ]
        return replace(Scan.join(scans), counts=_total(tallies.values()))

    def _select_for(
        self,
        variants: NDArray,
        genes: NDArray,
        windows: NDArray,
        level: float,
        kind: str,
        tallies: dict[int, Counter[str]],
    ) -> Scan:
        """tallies: the counts of each block of variants. Batches of genes fill it in, and can share a block."""
        rows: list[tuple[float, ...]] = []
        notes = dict.fromkeys(genes.tolist(), f"no {kind}variant passes the filters")
        known, priority = self.phenotypes.rows[genes][:, None, :], np.full(len(genes), -np.inf)
        for chosen in range(min(self.settings.max_instruments, self.phenotypes.df // 4)):
            best, place = np.full(len(genes), -0.5), np.full(len(genes), -1)
            search = partial(self._best_in_block, variants, windows, self.phenotypes.for_raw_rows(known))
            parts = [
                part
                for part in self.genotypes.parts(len(variants))
                if ((windows[:, 0] < part.stop) & (windows[:, 1] > part.start)).any()
            ]
            for part, (found, gains, places, tally) in zip(
                parts, in_parallel(search, parts, self.threads), strict=True
            ):
                better = gains * _TIE > best[found]
                best[found[better]], place[found[better]] = gains[better], places[better]
                tallies[part.start] = tally
            if not (found := place >= 0).any():
                break
            genes, windows, known, priority, leads = (
                a[found] for a in (genes, windows, known, priority, variants[place])
            )
            new = self.phenotypes.adjusted(self.genotypes.block(leads).centred)
            new -= np.einsum("gc,gcn->gn", np.einsum("gcn,gn->gc", known[:, 1:], new), known[:, 1:])
            statistics = self._association(new, genes, known[:, 0], chosen)
            if not chosen:
                best_p = zip(genes.tolist(), np.exp(statistics[:, 1]), strict=True)
                notes |= {
                    gene: f"no {kind}eQTL: the best variant has p = {p:.2g}, above {level:.2g}" for gene, p in best_p
                }
            priority = np.maximum(priority, statistics[:, 1])
            passed = statistics[:, 1] <= np.log(level) if level else np.zeros(len(genes), bool)
            rows += map(tuple, np.column_stack([leads, genes, statistics, priority])[passed])
            genes, windows, known, priority, new = (
                a[passed] for a in (genes, windows, known, priority, unit_length(new))
            )
            known[:, 0] -= np.einsum("gn,gn->g", known[:, 0], new)[:, None] * new
            known = np.concatenate([known, new[:, None]], axis=1)
        return Scan.of(rows, notes, Counter())

    def _in_order(self, variants: NDArray) -> NDArray:
        """By position, and by ID within one, so that the order in the file changes nothing."""
        keys = [self.genome.variant_pos[variants], self.genome.variant_chrom[variants]]
        order = np.lexsort(keys)
        same_as_next = np.all([np.diff(key[order]) == 0 for key in keys], axis=0)
        tied = order[np.append(same_as_next, False) | np.insert(same_as_next, 0, False)]
        by_id = np.zeros(len(variants), int)
        by_id[tied] = (
            self.genotypes.source.variants["variant_id"].iloc[variants[tied]].to_numpy(object).argsort().argsort()
        )
        return variants[np.lexsort([by_id, *keys])]

    def cis(self, chrom: int, genes: NDArray, *, fine_mapped: bool) -> Scan:
        """Scan some of the genes of a chromosome."""
        genome, reach = self.genome, self.settings.cis_window
        variants = self._in_order(np.flatnonzero(genome.variant_chrom == chrom))

        def windows(among: NDArray) -> NDArray:
            first = np.searchsorted(genome.variant_pos[among], genome.gene_start[genes] - reach, "left")
            return np.column_stack(
                [first, np.searchsorted(genome.variant_pos[among], genome.gene_end[genes] + reach, "right")]
            )

        opened, closed = (np.bincount(edge, minlength=len(variants) + 1) for edge in windows(variants).T)
        near = variants[np.cumsum(opened - closed)[:-1] > 0]
        ends = windows(near)
        found = self._forward_selection(near, genes, ends, self.settings.eqtl_p, "cis-")
        if not fine_mapped:
            return found
        leads = found.candidates["variant"].to_numpy()
        picked = {gene: leads[rows] for gene, rows in found.candidates.groupby("gene").indices.items()}
        in_order = {int(genes[row]): near[slice(*ends[row])] for row in np.argsort(ends[:, 0], kind="stable")}
        return replace(found, signals=fine_map(self.genotypes, in_order, picked, self.journal, self.threads))

    def anywhere(self, genes: NDArray, level: float) -> Scan:
        variants = self._in_order(np.arange(len(self.genotypes.source.variants)))
        return self._forward_selection(variants, genes, np.tile([0, len(variants)], (len(genes), 1)), level, "")

    def listed(self, variants: NDArray, genes: NDArray) -> Scan:
        """The user's instruments need only pass the filters."""
        rows: list[tuple[float, ...]] = []
        notes, counts = {}, Counter[str]()
        distinct = np.unique(variants)
        for part in self.genotypes.parts(len(distinct)):
            block = self.genotypes.block(distinct[part])
            counts.update(block.counts())
            pairs = np.flatnonzero(np.isin(variants, distinct[part]))
            at, owners = np.searchsorted(distinct[part], variants[pairs]), genes[pairs]
            adjusted = self.phenotypes.adjusted(block.centred[at])
            statistics = self._association(adjusted, owners, self.phenotypes.rows[owners], 0)
            rows += map(
                tuple, np.column_stack([variants[pairs], owners, statistics, statistics[:, 1]])[block.passes[at]]
            )
            for name, failed in block.failures.items():
                cause = name.replace("failed_", "fails --").replace("monomorphic", "is monomorphic")
                for pair in pairs[failed[at]]:
                    notes[int(genes[pair])] = (
                        f"its instrument {self.genotypes.source.variants['variant_id'].iat[variants[pair]]} {cause}"
                    )
        return Scan.of(rows, notes, counts)
