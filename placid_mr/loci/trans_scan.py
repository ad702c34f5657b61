"""The trans scan: variants against every target, to find the loci that act by no known eQTL.

It uses the genotypes alone. If other genes' levels helped to choose a target's loci, so would those of its own targets.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from placid_mr.core.compute import blocks, in_parallel, threads_for_rows
from placid_mr.core.journal import Journal
from placid_mr.core.rows import product_blocks
from placid_mr.loci.leads import Leads
from placid_mr.loci.linear import FactorTests
from placid_mr.loci.problem import Genotypes, LocusProblem
from placid_mr.loci.stepwise import LeadSelection
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import NEGLIGIBLE, orthonormal, unit_length, without
from placid_mr.stats.score import score_log_p
from placid_mr.stats.tails import log_t_tail

# A variant takes part in a target's stepwise regression if it reaches this p-value alone, or a smaller one where that
# would let in more than _CHANCE_HITS by chance. It is lenient, as holding a strong locus fixed lifts the weak ones.
_LENIENT_P = 0.005
_CHANCE_HITS = 40
_MOST_HITS_ON_CHROMOSOME = 50  # The variants beyond these are weaker copies of them.
# A lead must reach the level of Benjamini–Hochberg for this many loci for each target. No cohort has many more.
_LOCI_PER_TARGET = 2
_LEAST_ECHO = 0.5  # A lead is secondary if stronger associations add this much to the variance of its z-score.
_VALUES_IN_BLOCK = 2**20  # of genotypes, which take 4 MiB in single precision
_FEWEST_IN_BLOCK = 256  # This many variants are enough for a matrix product to run near full speed.
_MOST_IN_BLOCK = 1024


@dataclass(frozen=True)
class _Hits:
    """The pairs of a target and a variant that reach the lenient level. Each array is (hits,)."""

    targets: NDArray
    variants: NDArray
    r2: NDArray

    @classmethod
    def join(cls, parts: list["_Hits"]) -> "_Hits":
        parts = [cls(targets=np.empty(0, np.int32), variants=np.empty(0, np.int32), r2=np.empty(0, np.float32)), *parts]
        return cls(
            targets=np.concatenate([part.targets for part in parts]),
            variants=np.concatenate([part.variants for part in parts]),
            r2=np.concatenate([part.r2 for part in parts]),
        )

    def __getitem__(self, kept: NDArray) -> "_Hits":
        return _Hits(targets=self.targets[kept], variants=self.variants[kept], r2=self.r2[kept])

    def by_target(self, wanted: NDArray) -> Iterator["_Hits"]:
        """Yield the hits of each of some targets."""
        kept = np.flatnonzero(np.isin(self.targets, wanted))
        kept = kept[np.argsort(self.targets[kept], kind="stable")]
        for own in np.split(kept, np.flatnonzero(np.diff(self.targets[kept])) + 1):
            if len(own):
                yield self[own]


class _Found(NamedTuple):
    """One lead of one target."""

    target: int
    variant: int
    chi2: float
    df: int
    least_log_p: float  # from the score test, where the t-test alone would not keep its level
    echo: float


@cache
def _chi2_at(p: float, df: int) -> float:
    """Return the t² that has a two-sided p-value."""
    return float(special.stdtrit(df, p / 2) ** 2)


def _r2_at(p: float, df: int) -> float:
    chi2 = _chi2_at(p, df - 1)
    return chi2 / (chi2 + df - 1)


class TransScan:
    """Scans some `variants`, (variants,), ascending. `level` is the false discovery rate that a lead could pass."""

    def __init__(self, problem: LocusProblem, variants: NDArray, level: float, threads: int) -> None:
        self._problem = problem
        self._factors = problem.cis.factors
        self._variants = variants
        self._threads = threads
        self._hit_p = min(_LENIENT_P, _CHANCE_HITS / max(len(variants), 1))
        self._lead_p = min(level * _LOCI_PER_TARGET / max(len(variants), 1), self._hit_p)

    def leads(self, targets: slice, journal: Journal) -> Leads:
        """Return the leads of one shard of the targets, which is split as for `linear_screen`."""
        if not len(self._variants):
            return Leads.empty()
        gene_blocks = [block for block in product_blocks(len(self._problem.is_gene)) if _starts_in(block, targets)]
        parts = list(self._of_genes(gene_blocks, journal))
        if self._problem.traits is not None:
            traits = [trait for trait in self._problem.traits.rows if targets.start <= trait < targets.stop]
            parts += self._of_traits(traits)
        return Leads.join(parts)

    def _variant_blocks(self, samples: int) -> list[NDArray]:
        size = int(np.clip(_VALUES_IN_BLOCK // samples, _FEWEST_IN_BLOCK, _MOST_IN_BLOCK))
        return [self._variants[block] for block in blocks(len(self._variants), size)]

    def _of_genes(self, gene_blocks: list[slice], journal: Journal) -> Iterator[Leads]:
        """A gene with no position is left out, as its own eQTL would pass for a distant one."""
        problem = self._problem
        in_shard = np.zeros(len(problem.is_gene), bool)
        for block in gene_blocks:
            in_shard[block] = True
        is_scanned = in_shard & problem.is_gene & (problem.gene_chrom >= 0) & (problem.cis.phenotypes.scale > 0)
        if not is_scanned.any():
            return

        variant_blocks = self._variant_blocks(problem.cis.phenotypes.n)
        of_blocks = in_parallel(partial(self._gene_hits, gene_blocks), variant_blocks, self._threads)
        hits_and_counts = list(journal.track(of_blocks, "Scanning for trans-eQTLs", len(variant_blocks)))
        usable_variants = sum(count for _, count in hits_and_counts)
        yield Leads.empty(tests=usable_variants * int(is_scanned.sum()))

        hits = _Hits.join([hits for hits, _ in hits_and_counts])
        del hits_and_counts
        promising = self._promising(hits, df=problem.markers.df - len(self._factors.scores))
        threads = threads_for_rows(problem.cis.phenotypes.n, self._threads)
        yield self._as_leads(in_parallel(self._gene_leads, hits.by_target(promising[is_scanned[promising]]), threads))

    def _gene_hits(self, gene_blocks: list[slice], variants: NDArray) -> tuple[_Hits, int]:
        """Return the hits of one block of variants, and how many of them pass the filters."""
        genotypes = self._problem.genotypes.read_passing(variants)
        df = self._problem.cis.markers.df
        tests = FactorTests(self._factors, with_factors=genotypes @ self._factors.basis.T.astype(np.float32), df=df)
        least_r2 = _r2_at(self._hit_p, df - len(self._factors.scores))
        parts = []
        for block in gene_blocks:
            residuals = self._factors.residuals.single(block)
            rows, columns, r2 = tests.strong(genotypes @ residuals.T, residuals, block, least_r2=least_r2)
            targets = (columns + block.start).astype(np.int32)
            parts.append(_Hits(targets=targets, variants=variants[rows].astype(np.int32), r2=r2))
        return _Hits.join(parts), int(genotypes.any(axis=1).sum())

    def _promising(self, hits: _Hits, df: float) -> NDArray:
        """Return the targets that have a distant variant strong enough to be a lead."""
        strong = np.flatnonzero(hits.r2 > _r2_at(self._lead_p, int(df)))
        is_distant = self._problem.is_distant(hits.targets[strong], hits.variants[strong])
        return np.unique(hits.targets[strong[is_distant]])

    def _strongest(self, hits: _Hits) -> _Hits:
        """Return one target's hits, less the weakest on any chromosome that has too many."""
        if len(hits.variants) <= _MOST_HITS_ON_CHROMOSOME:
            return hits
        chrom = self._problem.variant_chrom[hits.variants]
        order = np.lexsort([-hits.r2, chrom])
        rank_on_chromosome = np.arange(len(order)) - np.searchsorted(chrom[order], chrom[order])
        return hits[np.sort(order[rank_on_chromosome < _MOST_HITS_ON_CHROMOSOME])]

    def _gene_leads(self, all_hits: _Hits) -> list[_Found]:
        cis = self._problem.cis
        df = cis.markers.df
        hits = self._strongest(all_hits)
        target = int(hits.targets[0])
        genotypes = self._problem.genotypes.read(hits.variants)

        # A factor is held fixed unless the target may drive it, or a variant that could be a lead moves it.
        could_lead = genotypes[hits.r2 > _r2_at(self._lead_p, df)]
        is_unmoved = FactorTests.unmoved(could_lead @ self._factors.basis.T, df).all(axis=0)
        factors = self._factors.basis[is_unmoved & ~self._factors.driven[:, target]]

        own_chi2 = np.empty(0)
        if target in cis.markers.of_gene:
            own = cis.markers.genotypes[cis.markers.of_gene[target]]
            own_r2 = np.minimum((own @ cis.phenotypes.rows[target]) ** 2, 1 - NEGLIGIBLE)
            own_chi2 = df * own_r2 / (1 - own_r2)
            genotypes = np.vstack([own, genotypes])
        target_row = self._factors.residuals[target]
        return self._select(hits, genotypes, target_row, factors=factors, own_chi2=own_chi2, phenotypes=cis.phenotypes)

    def _of_traits(self, traits: list[int]) -> Iterator[Leads]:
        """Each trait is scanned in its own samples, with no factor held fixed."""
        trait_data = self._problem.traits
        assert trait_data is not None
        for subset, own_traits in trait_data.samples.for_tests(traits):
            genotypes = trait_data.genotypes_in(subset)
            phenotypes = subset.phenotypes
            nodes = np.array(own_traits)
            rows = phenotypes.normal_scores(nodes)
            scan_block = partial(self._trait_hits, genotypes, nodes, rows, _r2_at(self._hit_p, phenotypes.df))
            hits_and_counts = list(in_parallel(scan_block, self._variant_blocks(phenotypes.n), self._threads))
            yield Leads.empty(tests=sum(count for _, count in hits_and_counts) * len(nodes))

            all_hits = _Hits.join([hits for hits, _ in hits_and_counts])
            no_factors = np.empty((0, phenotypes.n))
            select = partial(self._select, factors=no_factors, own_chi2=np.empty(0), phenotypes=phenotypes)
            promising = map(self._strongest, all_hits.by_target(self._promising(all_hits, phenotypes.df)))
            yield self._as_leads(
                select(hits, genotypes.read(hits.variants), rows[own_traits.index(hits.targets[0])])
                for hits in promising
            )

    @staticmethod
    def _trait_hits(
        genotypes: Genotypes, traits: NDArray, rows: NDArray, least_r2: float, variants: NDArray
    ) -> tuple[_Hits, int]:
        r2 = genotypes.correlations(variants, rows) ** 2  # (variants, traits)
        at_variant, at_trait = np.nonzero(r2 > least_r2)
        hits = _Hits(targets=traits[at_trait], variants=variants[at_variant], r2=r2[at_variant, at_trait])
        return hits, int(np.isfinite(r2[:, 0]).sum())

    def _select(
        self,
        hits: _Hits,
        rows: NDArray,
        target_row: NDArray,
        *,
        factors: NDArray,
        own_chi2: NDArray,
        phenotypes: Phenotypes,
    ) -> list[_Found]:
        """Return one target's leads. `rows` holds its own eQTLs, and then the variants of its hits."""
        target = int(hits.targets[0])
        own = list(range(len(own_chi2)))
        selection = LeadSelection(rows, target_row, factors=factors, own_chi2=own_chi2, df=phenotypes.df)
        leads = selection.select(_chi2_at(self._lead_p, phenotypes.df - len(factors) - 1))
        df = phenotypes.df - len(factors) - len(own) - len(leads)
        # The t-test needs one variance for all samples, which ties, weights and traits do not promise.
        is_uneven = phenotypes.weights is not None or phenotypes.split_ties[target] or not self._problem.is_gene[target]

        found = []
        for lead in leads:
            least_log_p = -np.inf
            if is_uneven:
                others = own + [other.row for other in leads if other is not lead]
                held = orthonormal(np.vstack([factors, rows[others]]))
                tested = unit_length(without(np.array([target_row, rows[lead.row]]), held))
                least_log_p = score_log_p(phenotypes, tested[:1], tested[1:], len(held)).item()
            variant = int(hits.variants[lead.row - len(own)])
            found.append(_Found(target, variant, chi2=lead.chi2, df=df, least_log_p=least_log_p, echo=lead.echo))
        return found

    def _as_leads(self, of_targets: Iterable[list[_Found]]) -> Leads:
        found = [lead for of_target in of_targets for lead in of_target]
        if not found:
            return Leads.empty()
        targets, variants, chi2, df, least_log_p, echoes = map(np.array, zip(*found, strict=True))
        return Leads(
            targets=targets,
            variants=variants,
            log_p=np.maximum(log_t_tail(np.sqrt(chi2), df), least_log_p),
            is_distant=self._problem.is_distant(targets, variants),
            is_secondary=echoes > _LEAST_ECHO,
            tests=0,
        )


def _starts_in(block: slice, shard: slice) -> bool:
    return bool(shard.start <= block.start < shard.stop)
