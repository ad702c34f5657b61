"""The steps from the traits' rows to their loci and probabilities. docs/method.md gives the reasons."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from scipy import sparse, special

from placid_mr.core.compute import in_parallel
from placid_mr.core.journal import Journal
from placid_mr.data.layers import Layers
from placid_mr.data.summaries.linkage import ONE_LOCUS, Linkage
from placid_mr.data.summaries.predictions import Predictions
from placid_mr.data.summaries.reading import MEDIAN_NULL_Z
from placid_mr.data.summaries.slopes import Slopes
from placid_mr.data.summaries.statistics import Statistics, is_comparable
from placid_mr.loci.finemap import Signal
from placid_mr.loci.traits.evidence import RegionData, RegionEvidence, examine_region
from placid_mr.loci.traits.rates import Exposure
from placid_mr.loci.traits.regions import Region, Seeds, Track, positions_apart, regions_by_distance, regions_with_ld
from placid_mr.loci.traits.signals import RegionLd, log_bf, noise_variance
from placid_mr.loci.traits.weak_layers import with_weak_layers
from placid_mr.loci.traits.weighing import TraitTests, weigh_trait
from placid_mr.loci.weighing import Weighing
from placid_mr.stats.linkage import BEYOND_CHANCE_Z, GENOME_WIDE_CHI2

# The background is read from the rows below this χ², if the trait has rows in so many megabases. In fewer, its signals
# would pass for a background.
_MOST_BACKGROUND_CHI2 = 16
_FEWEST_MEGABASES = 30
# The background grows with a variant's LD score, so chance peaks lie where it is so many times its median.
_EXCESS_AT_PEAKS = 1.5
_LEAST_TAGGED_SHARE = 0.5  # A variant with this share of a nearby one's χ² may stand for it.
_MOST_VARIANTS = 5000  # A region keeps so many of the trait's strongest, and those of its genes' eQTLs.
_WIDEST_GAP = 250_000  # A lone row may be LD with a cause anywhere in so many base pairs.
_DENSE_GAP = 1000  # Base pairs. Variants that lie nearer than this are each as likely a cause as the next.


def _widths(positions: NDArray) -> NDArray:
    """Return the base pairs that each of some ascending positions stands for: halfway to the next, within LD."""
    gaps = np.diff(positions)
    least_gap = np.clip(np.median(gaps), 1, _DENSE_GAP) if len(gaps) else 1
    gaps = np.concatenate([[_WIDEST_GAP], np.clip(gaps, least_gap, _WIDEST_GAP), [_WIDEST_GAP]])
    if len(gaps) > 2:  # Nothing is known beyond the ends, so the gap on the other side stands in.
        gaps[[0, -1]] = gaps[[1, -2]]
    return (gaps[1:] + gaps[:-1]) / 2


def _background(rows: Track) -> float:
    """Return the variance of a trait's z-scores away from its signals, from the share of them that is small."""
    megabases = np.count_nonzero(np.diff(rows.positions // ONE_LOCUS)) + 1
    weak_rows = np.count_nonzero(rows.chi2 < _MOST_BACKGROUND_CHI2)
    small_rows = np.count_nonzero(rows.chi2 < MEDIAN_NULL_Z**2)
    if megabases < _FEWEST_MEGABASES or not small_rows:
        return 1.0
    inflation = float(MEDIAN_NULL_Z / special.ndtri((1 + small_rows / weak_rows) / 2)) ** 2
    return 1 + _EXCESS_AT_PEAKS * max(inflation - 1, 0)


def _z_at_one_size(slopes: Slopes, correlations: NDArray) -> NDArray:
    """Return z-scores, (variants,), as if each row had the usual number of people, so that they follow LD."""
    has_row = np.isfinite(correlations)
    return correlations * np.median(slopes.n[has_row]) ** 0.5 if has_row.any() else correlations


class PositionPriors(Protocol):
    """Factors on the prior odds of acting on a trait, from position alone. Each is at most 1."""

    def of_variants(self, variants: NDArray) -> NDArray: ...

    def of_gene(self, node: int) -> float: ...


class TraitMapper:
    """Finds each trait's regions when first asked, and examines and weighs them.

    `untested`, (nodes, nodes), is true at [source, target] for the pairs that the user excluded.
    """

    def __init__(
        self,
        priors: PositionPriors,
        *,
        statistics: Statistics,
        linkage: Linkage,
        predictions: Predictions,
        signals: Mapping[int, Sequence[Signal]],
        untested: sparse.csc_array,
        layers: Layers | None,
        journal: Journal,
        threads: int,
    ) -> None:
        self._priors = priors
        self._statistics = statistics
        self._reference = linkage.reference
        self._predictions = predictions.of_rows(np.flatnonzero(~statistics.is_trait[predictions.genes]))
        self._signals = signals
        self._untested = untested
        self._layers = layers
        self._journal = journal
        self._threads = threads
        self._backgrounds: dict[int, float] = {}
        self._tests: list[TraitTests] = []

    @cached_property
    def _eqtl_shares(self) -> NDArray:
        """For each node that has an eQTL, 1 over the number of its gene's layers that have one, (nodes,)."""
        shares = np.ones(len(self._statistics.is_trait))
        if self._layers is not None:
            genes = np.unique(self._predictions.genes)
            shares[genes] = self._layers.even_shares(genes)
        return shares

    def _track(self, variants: NDArray, chi2: NDArray) -> Track:
        track = Track(variants=variants, positions=positions_apart(self._statistics.genome, variants), chi2=chi2)
        return track[np.argsort(track.positions, kind="stable")]

    def _weights(self, rows: Track) -> NDArray:
        """Return each row's prior weight as a causal variant, in base pairs within a gene."""
        return _widths(rows.positions) * self._priors.of_variants(rows.variants)

    def _leads_of(self, gene: int) -> NDArray:
        return np.array(list(dict.fromkeys(int(signal.variants[0]) for signal in self._signals[gene])))

    def _seeds(self, trait: int, rows: Track, genes: Iterable[int]) -> Seeds:
        leads_of = {gene: self._leads_of(gene) for gene in genes}
        # Where the trait has no row at a lead, an instrument is a proxy that it has.
        instruments = self._predictions.variants[np.isin(self._predictions.genes, list(leads_of))]
        significant = rows.variants[rows.chi2 > GENOME_WIDE_CHI2]
        variants = np.unique(np.concatenate([significant, instruments, *leads_of.values()]))
        track = self._track(variants, np.nan_to_num(self._statistics.slopes_of(trait, variants).z ** 2))
        index_of = np.argsort(track.variants)
        return Seeds(
            track=track, leads_of={gene: index_of[variants.searchsorted(leads)] for gene, leads in leads_of.items()}
        )

    def _noise_at(self, genes: NDArray, rows: Track, background: float) -> NDArray:
        """Return the variance of a null z-score at each gene's eQTL. A huge signal reaches it through the least LD."""
        leads = np.array([self._leads_of(gene)[0] for gene in genes.tolist()], int)
        significant = rows[rows.chi2 > GENOME_WIDE_CHI2]
        nearby_chi2 = significant.best_near(positions_apart(self._statistics.genome, leads))
        return np.array([noise_variance(chi2, np.inf, background) for chi2 in nearby_chi2.tolist()])

    def _regions_of(self, trait: int) -> list[Region]:
        """Return a trait's regions, and keep what else its rows say."""
        statistics = self._statistics
        variants, z = statistics.z_of(trait)
        rows = self._track(variants, z**2)
        is_shared = rows.variants < statistics.shared_variants
        shared = rows[is_shared]
        background = 1.0 if statistics.selected[trait] else _background(shared)
        self._backgrounds[trait] = background

        tests = self._predictions.tests(statistics, trait)
        self._tests.append(
            TraitTests(
                trait=trait,
                genes=tests.genes,
                log_p=tests.best_log_p,
                log_bf=log_bf(tests.prediction_z / self._noise_at(tests.genes, shared, background) ** 0.5),
                is_tested=~self._untested[:, [trait]].toarray()[tests.genes, 0],
                eqtls=sum(len(self._signals[gene]) * self._eqtl_shares[gene] for gene in tests.genes.tolist()),
                base_pairs=float(self._weights(rows).sum()),
                is_complete=not statistics.selected[trait],
            )
        )
        genes = tests.genes[tests.best_z**2 > min(BEYOND_CHANCE_Z**2 * background, GENOME_WIDE_CHI2)].tolist()

        # The variants that only the trait has would count against every gene, so they are used only where they must be.
        own = rows[~is_shared]
        enough_chi2 = np.maximum(_LEAST_TAGGED_SHARE * own.chi2, np.minimum(own.chi2, GENOME_WIDE_CHI2))
        own = own[shared.best_near(own.positions) < enough_chi2]
        if self._reference is None:
            usable = self._track(np.append(shared.variants, own.variants), np.append(shared.chi2, own.chi2))
            return regions_by_distance(trait, usable, self._seeds(trait, usable, genes))
        with_ld = regions_with_ld(trait, shared, self._seeds(trait, shared, genes), self._reference)
        return with_ld + regions_by_distance(trait, own, self._seeds(trait, own, genes=[]))

    @cached_property
    def _regions(self) -> list[Region]:
        traits = np.flatnonzero(self._statistics.is_trait).tolist()
        return [region for trait in traits for region in self._regions_of(trait)]

    def _region_data(self, region: Region) -> RegionData:
        statistics = self._statistics
        slopes = statistics.slopes_of(region.trait, region.variants)
        # A row of far fewer people would pass for a pattern of LD. But the peak and the instruments are always used.
        is_used = is_comparable(slopes) | np.isin(region.variants, self._predictions.variants)
        is_used[np.argmax(np.abs(slopes.z))] = True
        rows = self._track(region.variants[is_used], slopes.z[is_used] ** 2)
        weights = self._weights(rows)

        signals = [signal for gene in region.genes for signal in self._signals[gene]]
        strongest = rows.variants[np.argsort(-rows.chi2, kind="stable")[:_MOST_VARIANTS]]
        of_eqtls = np.concatenate([np.empty(0, int), *(signal.variants for signal in signals)])
        leads_of = {gene: self._leads_of(gene) for gene in region.genes}
        variants = np.unique(
            np.concatenate([strongest, of_eqtls[np.isin(of_eqtls, rows.variants)], *leads_of.values()])
        )

        is_kept = np.isin(rows.variants, variants)
        weight_of = np.full(len(variants), np.nan)
        weight_of[variants.searchsorted(rows.variants[is_kept])] = weights[is_kept]
        slopes = statistics.slopes(np.array([region.trait, *region.genes]), variants)
        correlations = slopes.correlations
        correlations[0, np.isnan(weight_of)] = np.nan
        [z, *gene_z] = [_z_at_one_size(slopes[row], correlations[row]) for row in range(len(correlations))]

        ld = None
        if region.has_ld and self._reference is not None:
            ld = RegionLd(self._reference.window(variants), self._reference.df)
        return RegionData(
            variants=variants,
            z=z,
            weights=weight_of,
            background=self._backgrounds[region.trait],
            is_significant=bool(rows.chi2.max() > GENOME_WIDE_CHI2),
            ld=ld,
            gene_z=dict(zip(region.genes, gene_z, strict=True)),
            gene_leads={gene: variants.searchsorted(leads).tolist() for gene, leads in leads_of.items()},
            whole_genes={gene: self._layers.gene_of_node[gene] if self._layers else gene for gene in region.genes},
            eqtl_shares={gene: self._eqtl_shares[gene] for gene in region.genes},
        )

    def examine(self, shard: slice = slice(None)) -> list[RegionEvidence]:
        """Return the evidence in all the regions of all the traits, or in a slice of them."""

        def examine_one(number: int) -> RegionEvidence:
            region = self._regions[number]
            return examine_region(self._region_data(region), number=number, trait=region.trait)

        numbers = range(len(self._regions))[shard]
        examined = in_parallel(examine_one, numbers, self._threads)
        return list(self._journal.track(examined, "Fine-mapping traits", len(numbers))) if numbers else []

    def _gene_weights(self) -> tuple[NDArray, NDArray]:
        """Return a factor on each gene's prior odds, (nodes,), from where its eQTL lies and how strong that is.

        A weak eQTL moves a trait little, and so seldom shows. A stronger one than usual adds nothing, since selection
        keeps large eQTLs away from the genes that matter most to traits (Mostafavi et al. 2023). That
        does not hold among the layers of one gene, so the second result has the rest of each one's strength.
        """
        weights = np.ones(len(self._statistics.is_trait))
        claims = weights.copy()
        genes, strengths = self._predictions.strengths()
        if len(genes):
            by_position = [self._priors.of_gene(gene) for gene in genes.tolist()]
            weights[genes] = by_position * np.minimum(strengths / np.median(strengths), 1)
            claims[genes] = np.maximum(strengths / np.median(strengths), 1)
        return weights, claims

    def weigh(self, examined: Sequence[RegionEvidence]) -> Weighing:
        """Weigh every trait. `examined` has the evidence in all the regions, or else it is gathered here."""
        if len(examined) < len(self._regions):
            examined = self.examine()
        in_order = sorted(examined, key=lambda region: region.number)
        gene_weights, claims = self._gene_weights()
        weighings = []
        for tests in self._tests:
            own_regions = [each for each in in_order if each.trait == tests.trait]
            exposure = Exposure(
                genes=tests.genes,
                gene_weights=gene_weights,
                claims=claims,
                eqtls=tests.eqtls,
                base_pairs=tests.base_pairs,
                layers=self._layers,
            )
            weighing, rates = weigh_trait(tests, own_regions, exposure)
            if self._layers is not None:
                weighing = with_weak_layers(
                    weighing, tests.trait, layers=self._layers, statistics=self._statistics, leads_of=self._leads_of
                )
            learned = {"background": self._backgrounds[tests.trait], **vars(rates)}
            weighings.append(replace(weighing, trait_models={tests.trait: learned}))
        return Weighing.join(weighings)
