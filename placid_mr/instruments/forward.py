"""Forward selection of variants, for many genes at once.

Each step finds every gene's strongest variant given those already picked for it. A step streams blocks of variants, so
its memory does not grow with their number.
"""

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import blocks, in_parallel
from placid_mr.core.journal import Journal
from placid_mr.data.genotypes import AdjustedGenotypes, Block
from placid_mr.method.strength import LEAST_NEW_VARIANCE
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE, unit_length
from placid_mr.stats.tails import log_t_tail

_TIE = 1 - 1e-9  # Variants in perfect LD tie up to rounding. The earlier one wins.
_GENES_IN_PRODUCT = 512  # This is enough for a matrix product to run at full speed.
_VALUES_IN_BATCH = 2**21  # genes × samples. Each gene is held with its picked variants, in a few copies.
_LEAST_BATCH_SIZE = 128  # A full batch has at least this many genes, however many samples there are.
_DF_PER_PICK = 4  # A gene gets at most one variant for this many degrees of freedom.

# A variant's gain is the sum of squares that it would add to the fit of a gene, so a real one is never negative.
_GAIN_IF_BARRED = -1.0
_GAIN_TO_BEAT = -0.5  # Every real gain beats this, and that of a barred variant does not.
_NO_VARIANT = -1


@dataclass(frozen=True)
class Associations:
    """The regressions of some genes on one variant each. Here a pair is a gene with its variant."""

    effect: NDArray  # (pairs,) in the gene's own units, for each copy of the counted allele
    log_p: NDArray  # (pairs,)
    f_statistic: NDArray  # (pairs,)

    @classmethod
    def fit(
        cls,
        phenotypes: Phenotypes,
        *,
        genes: NDArray,  # (pairs,)
        residuals: NDArray,  # (pairs, samples)
        genotypes: NDArray,  # (pairs, samples)
        n_picked: int,
    ) -> "Associations":
        """Regress each residual on its genotype. The covariates and `n_picked` variants must be out of both."""
        df = phenotypes.df - n_picked - 1
        products = np.einsum("ij,ij->i", genotypes, residuals)
        genotype_squares = np.einsum("ij,ij->i", genotypes, genotypes)
        slopes = products / np.maximum(genotype_squares, NEGLIGIBLE)
        unexplained = np.einsum("ij,ij->i", residuals, residuals) - slopes * products
        f_statistics = df * slopes * products / np.maximum(unexplained, NEGLIGIBLE)
        return cls(
            # A gene's row has length 1, so `scale` times the root of n restores its units.
            effect=slopes * phenotypes.scale[genes] * phenotypes.n**0.5,
            log_p=log_t_tail(np.sqrt(f_statistics), df),
            f_statistic=f_statistics,
        )

    def candidate_rows(
        self, *, variants: NDArray, genes: NDArray, priority: NDArray, kept: NDArray
    ) -> list[tuple[float, ...]]:
        """Return a row of `Scan.candidates` for each pair that is marked in `kept`. All arguments are (pairs,)."""
        table = np.column_stack([variants, genes, self.effect, self.log_p, self.f_statistic, priority])
        return [tuple(row) for row in table[kept]]


@dataclass(frozen=True)
class SearchRanges:
    """The part of an ordered list of variants that is searched for each gene."""

    first: NDArray  # (genes,) the index of the first variant
    stop: NDArray  # (genes,) the index after the last

    def __getitem__(self, genes: NDArray) -> "SearchRanges":
        return SearchRanges(first=self.first[genes], stop=self.stop[genes])

    def overlap(self, part: slice) -> NDArray:
        """Return whether each gene's range overlaps a part of the list, (genes,)."""
        return (self.first < part.stop) & (self.stop > part.start)

    def contain(self, indices: NDArray) -> NDArray:
        """Return whether each gene's range holds each of some indices, (genes, indices)."""
        return (indices >= self.first[:, None]) & (indices < self.stop[:, None])

    def covered(self, n_variants: int) -> NDArray:
        """Return whether each variant of the list is in the range of any gene, (variants,)."""
        opening = np.bincount(self.first, minlength=n_variants + 1)
        closing = np.bincount(self.stop, minlength=n_variants + 1)
        n_open = np.cumsum(opening - closing)
        return n_open[:n_variants] > 0


@dataclass(frozen=True)
class _Batch:
    """Genes whose selection is still going on. They have all picked the same number of variants."""

    genes: NDArray  # (genes,)
    ranges: SearchRanges
    # (genes, 1 + picks, samples): each gene's residual, and then an orthonormal basis of its picked variants. They
    # share an array so that one matrix product with a block of genotypes serves for all of them.
    rows: NDArray
    # (genes,) the largest log p of the picks so far. Clumping goes by it, so no pick comes before an earlier one.
    priority: NDArray

    @property
    def residuals(self) -> NDArray:
        """What the picks leave of each gene, (genes, samples)."""
        return self.rows[:, 0]

    @property
    def picks(self) -> NDArray:
        """The basis of each gene's picked variants, (genes, picks, samples)."""
        return self.rows[:, 1:]

    def __getitem__(self, kept: NDArray) -> "_Batch":
        return _Batch(
            genes=self.genes[kept], ranges=self.ranges[kept], rows=self.rows[kept], priority=self.priority[kept]
        )

    def with_picks(self, kept: NDArray, new_picks: NDArray) -> "_Batch":
        """Return the genes that are marked in `kept`, each with one more pick.

        `new_picks` is (kept genes, samples). Each has length 1, and is orthogonal to its gene's earlier picks.
        """
        batch = self[kept]
        residuals = batch.residuals  # This is a view of the new batch's own copy of the rows.
        slopes = np.einsum("gn,gn->g", residuals, new_picks)
        residuals -= slopes[:, None] * new_picks
        return replace(batch, rows=np.concatenate([batch.rows, new_picks[:, None]], axis=1))


@dataclass(frozen=True)
class _BestInBlock:
    """The best variant of one block, for each gene whose range overlaps the block."""

    members: NDArray  # (genes,) indices into the batch
    gains: NDArray  # (genes,)
    indices: NDArray  # (genes,) into the list of variants
    counts: Counter[str]  # of the block's variants


def _squared_products(rows: NDArray, block: Block) -> NDArray:
    """Return the squared products, (genes, rows, variants), of (genes, rows, samples) with a block's genotypes."""
    n_genes, n_rows, n_samples = rows.shape
    products = rows.reshape(-1, n_samples) @ block.centred.T
    return np.square(products, out=products).reshape(n_genes, n_rows, -1)


class ForwardSelection:
    """One search of an ordered list of variants. `run` fills in `candidates`, `notes` and `block_counts`."""

    def __init__(
        self, genotypes: AdjustedGenotypes, variants: NDArray, *, level: float, in_cis: bool, threads: int
    ) -> None:
        self.genotypes = genotypes
        self.phenotypes = genotypes.phenotypes
        self.variants = variants  # (variants,) indices into the genotypes
        self.level = level  # the largest p-value of a candidate
        self.prefix = "cis-" if in_cis else ""  # of the words "variant" and "eQTL" in the notes
        self.threads = threads

        self.candidates: list[tuple[float, ...]] = []  # rows of `Scan.candidates`
        self.notes: dict[int, str] = {}  # for each gene, the reason to give if it has no candidate
        # Many steps and batches read the same block. Keeping its counts under its first index counts it once.
        self.block_counts: dict[int, Counter[str]] = {}

    def run(self, genes: NDArray, ranges: SearchRanges, journal: Journal) -> None:
        """Select variants for some genes, (genes,), in batches of neighbours."""
        order = np.argsort(ranges.first, kind="stable")
        batch_size = max(_VALUES_IN_BATCH // self.phenotypes.n, _LEAST_BATCH_SIZE)
        batches = [order[part] for part in blocks(len(genes), batch_size)]
        for members in journal.track(batches, "Scanning for eQTLs", len(batches)):
            self._run_batch(genes[members], ranges[members])

    def _run_batch(self, genes: NDArray, ranges: SearchRanges) -> None:
        self.notes.update(dict.fromkeys(genes.tolist(), f"no {self.prefix}variant passes the filters"))
        batch = _Batch(
            genes=genes,
            ranges=ranges,
            rows=self.phenotypes.rows[genes][:, None, :],
            priority=np.full(len(genes), -np.inf),
        )
        most_picks = min(self.genotypes.settings.max_instruments, self.phenotypes.df // _DF_PER_PICK)
        for n_picked in range(most_picks):
            best = self._best_variants(batch)
            found = best != _NO_VARIANT
            if not found.any():
                break
            batch = batch[found]
            batch = self._pick_if_significant(batch, self.variants[best[found]], n_picked)

    def _best_variants(self, batch: _Batch) -> NDArray:
        """Return the index in the list of each gene's best further variant, (genes,), or _NO_VARIANT."""
        search = partial(self._best_in_block, batch.ranges, self.phenotypes.for_raw_rows(batch.rows))
        parts = [part for part in self.genotypes.parts(len(self.variants)) if batch.ranges.overlap(part).any()]

        best_gains = np.full(len(batch.genes), _GAIN_TO_BEAT)
        best = np.full(len(batch.genes), _NO_VARIANT)
        for part, in_block in zip(parts, in_parallel(search, parts, self.threads), strict=True):
            is_better = in_block.gains * _TIE > best_gains[in_block.members]
            improved = in_block.members[is_better]
            best_gains[improved] = in_block.gains[is_better]
            best[improved] = in_block.indices[is_better]
            self.block_counts[part.start] = in_block.counts
        return best

    def _best_in_block(self, ranges: SearchRanges, rows: NDArray, part: slice) -> _BestInBlock:
        """Search one block of the list. `rows` are those of a batch, in the form that multiplies raw genotypes."""
        block = self.genotypes.block(self.variants[part])
        squares, usable = self.genotypes.squares(self.variants[part], block)
        indices = np.arange(part.start, part.stop)

        members = np.flatnonzero(ranges.overlap(part))
        best_gains = np.empty(len(members))
        best = np.empty(len(members), int)
        for some in blocks(len(members), _GENES_IN_PRODUCT):
            squared = _squared_products(rows[members[some]], block)
            squared_with_residual = squared[:, 0]  # (genes, variants)
            squared_with_picks = squared[:, 1:]  # (genes, picks, variants)
            new_squares = squares - squared_with_picks.sum(axis=1)  # what each gene's picks leave of each variant

            allowed = usable & (new_squares > LEAST_NEW_VARIANCE * squares)
            allowed &= ranges[members[some]].contain(indices)
            gains = np.full(new_squares.shape, _GAIN_IF_BARRED)
            np.divide(squared_with_residual, new_squares, out=gains, where=allowed)

            best_gains[some] = gains.max(axis=1)
            ties_with_best = gains >= best_gains[some, None] * _TIE
            best[some] = indices[np.argmax(ties_with_best, axis=1)]
        return _BestInBlock(members=members, gains=best_gains, indices=best, counts=block.counts())

    def _genotypes_given_picks(self, batch: _Batch, leads: NDArray) -> NDArray:
        """Return each gene's lead variant, (genes, samples), with the covariates and the gene's picks taken out."""
        genotypes = self.phenotypes.adjusted(self.genotypes.block(leads).centred)
        on_picks = np.einsum("gpn,gn->gp", batch.picks, genotypes)
        genotypes -= np.einsum("gp,gpn->gn", on_picks, batch.picks)
        return genotypes

    def _pick_if_significant(self, batch: _Batch, leads: NDArray, n_picked: int) -> _Batch:
        """Test each gene's lead variant, (genes,). Record those that reach the level, and return their genes."""
        genotypes = self._genotypes_given_picks(batch, leads)
        associations = Associations.fit(
            self.phenotypes, genes=batch.genes, residuals=batch.residuals, genotypes=genotypes, n_picked=n_picked
        )
        if n_picked == 0:
            self._note_best_p(batch.genes, associations.log_p)

        significant = self._reaches_level(associations.log_p)
        batch = replace(batch, priority=np.maximum(batch.priority, associations.log_p))
        self.candidates += associations.candidate_rows(
            variants=leads, genes=batch.genes, priority=batch.priority, kept=significant
        )
        genotypes = unit_length(genotypes)[significant]
        return batch.with_picks(significant, genotypes)

    def _reaches_level(self, log_p: NDArray) -> NDArray:
        if self.level == 0:  # It has no logarithm, and nothing reaches it.
            return np.zeros(len(log_p), bool)
        return log_p <= np.log(self.level)

    def _note_best_p(self, genes: NDArray, log_p: NDArray) -> None:
        for gene, p in zip(genes.tolist(), np.exp(log_p), strict=True):
            self.notes[gene] = f"no {self.prefix}eQTL: the best variant has p = {p:.2g}, above {self.level:.2g}"
