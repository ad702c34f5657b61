"""A quick look for cis-eQTLs in a few hundred genes. It shows shifted labels or positions before a long run."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import special

from placid_mr.core.compute import blocks, evenly, in_parallel
from placid_mr.core.settings import Settings
from placid_mr.data.genome import Genome
from placid_mr.data.genotypes import Block
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.stats.projections import standardised, unit_length

_LABELS_AS_GIVEN = ""  # the name of the labelling that the inputs have
_REACH = 3_500_000  # An eQTL is sought within this many base pairs. Few human genes moved farther between builds.
_LEVEL = 0.01  # This is the level for each gene's window, by Bonferroni.

# These are enough to see eQTLs in a few seconds.
_MAX_GENES = 600
_MAX_VARIANTS = 150_000
_MAX_SAMPLES = 2000

_MIN_GENES_PER_CHROMOSOME = 5  # Each chromosome may give this many genes, however many chromosomes there are.
_MIN_WINDOWS_PER_CHROMOSOME = 1.5  # It may give this many times the variants of its first gene's window.
_CALLS_PER_BLOCK = 2**18  # A block of variants holds about this many calls.
_MIN_VARIANTS_PER_BLOCK = 256  # It holds at least this many variants.

_BETTER_FOLD = 3  # A better labelling must find this many times the eQTLs of the labels as given.
_BETTER_P = 1e-4  # Chance must find so many with a smaller probability than this.

_NEAR = 100_000  # Most lead eQTLs lie within this many base pairs of their gene.
_DISPLACED_SHARE = 0.4  # Another build puts this share of the eQTLs farther off. The right one puts about a quarter.
_UNLINKED_R2 = 0.1  # This is the usual bar for independent variants.
_ALIKE_DIVISOR = 3  # Two offsets are alike if they differ by less than the smaller one divided by this.
_ALIKE_P = 0.002  # Neighbours with like offsets must outnumber those with mirrored ones at this level.


class _Stretch(NamedTuple):
    """Neighbouring genes of one chromosome, and the variants within reach of them, each in order of position."""

    genes: NDArray  # (genes,) indices
    variants: NDArray  # (variants,) indices


class _Lead(NamedTuple):
    """The lead variant of a gene's eQTL."""

    labelling: str
    gene: int
    variant: int
    r2: float


def _middle_stretch(genome: Genome, chrom: int, *, max_genes: int, max_variants: float) -> _Stretch | None:
    """Return a stretch from the middle of a chromosome, or None if no gene there has a variant within reach."""
    variants = np.flatnonzero(genome.variant_chrom == chrom)
    variants = variants[np.argsort(genome.variant_pos[variants], kind="stable")]
    genes = np.flatnonzero(genome.gene_chrom == chrom)
    genes = genes[np.argsort(genome.gene_start[genes], kind="stable")]

    # Each gene's window is a slice of `variants`.
    positions = genome.variant_pos[variants]
    window_starts = np.searchsorted(positions, genome.gene_start[genes] - _REACH)
    window_stops = np.searchsorted(positions, genome.gene_start[genes] + _REACH)
    with_variants = np.flatnonzero(window_stops > window_starts)
    if len(with_variants) == 0:
        return None

    skipped = max(len(with_variants) - max_genes, 0) // 2
    chosen = with_variants[skipped : skipped + max_genes]
    start = window_starts[chosen[0]]
    variants_so_far = window_stops[chosen] - start
    allowed = max(max_variants, _MIN_WINDOWS_PER_CHROMOSOME * variants_so_far[0])
    chosen = chosen[variants_so_far <= allowed]
    stop = window_stops[chosen[-1]]
    return _Stretch(genes=genes[chosen], variants=variants[start:stop])


def _stretches(genome: Genome) -> Iterator[_Stretch]:
    """Yield a stretch from each chromosome in turn, until they hold enough variants."""
    chromosomes = genome.shared_chromosomes()
    variants = 0
    for chrom in chromosomes:
        stretch = _middle_stretch(
            genome,
            chrom,
            max_genes=max(_MAX_GENES // len(chromosomes), _MIN_GENES_PER_CHROMOSOME),
            max_variants=_MAX_VARIANTS / len(chromosomes),
        )
        if stretch is None:
            continue
        yield stretch
        variants += len(stretch.variants)
        if variants >= _MAX_VARIANTS:
            return


@dataclass(frozen=True)
class _Scanner:
    """Finds the lead eQTLs of a stretch under several labellings at once."""

    source: GenotypeSource
    genome: Genome
    settings: Settings
    expression: NDArray  # (nodes, samples)
    covariates: NDArray  # (covariates, samples)
    genotyped: NDArray  # (surveyed samples,) indices among the samples of the genotype source
    labellings: dict[str, NDArray]  # each (surveyed samples,): the column of `expression` that goes with each

    def read(self, variants: NDArray) -> Block:
        return Block.read(self.source, variants, samples=self.genotyped, settings=self.settings)

    def _relabelled_expression(self, genes: NDArray) -> NDArray:
        """Return the genes' adjusted values under each labelling in turn, (labellings × genes, surveyed samples)."""
        adjusted = Phenotypes.adjust(self.expression[genes], self.covariates).rows[:]
        stacked = np.vstack([adjusted[:, columns] for columns in self.labellings.values()])
        return standardised(stacked).astype(np.float32)

    def _r2(self, expression: NDArray, genes: NDArray, variants: NDArray) -> tuple[NDArray, NDArray]:
        """Return the r² of each test, (labellings, genes, variants), and a mask of the tests, (genes, variants).

        A variant is tested for a gene if it passes the filters and is within reach. Any other has an r² of zero.
        """
        genotypes = self.read(variants)
        is_tested = np.abs(self.genome.variant_pos[variants] - self.genome.gene_start[genes, None]) <= _REACH
        is_tested &= genotypes.passes
        squares = np.where(genotypes.passes, genotypes.squares, 1)
        inverse_squares = np.where(is_tested, 1 / squares, 0).astype(np.float32)
        products = expression @ genotypes.centred.astype(np.float32).T
        products = products.reshape(len(self.labellings), len(genes), len(variants))
        return products**2 * inverse_squares, is_tested

    def leads_in(self, stretch: _Stretch) -> list[_Lead]:
        """Return the significant lead variants of a stretch's genes, labelling by labelling."""
        genes = stretch.genes
        samples = len(self.genotyped)
        expression = self._relabelled_expression(genes)
        lead_r2 = np.zeros((len(self.labellings), len(genes)))
        lead_variants = np.zeros(lead_r2.shape, int)
        tests = np.zeros(len(genes))
        for block in blocks(len(stretch.variants), max(_CALLS_PER_BLOCK // samples, _MIN_VARIANTS_PER_BLOCK)):
            variants = stretch.variants[block]
            r2, is_tested = self._r2(expression, genes, variants)
            best_r2 = r2.max(axis=2)
            lead_variants = np.where(best_r2 > lead_r2, variants[r2.argmax(axis=2)], lead_variants)
            lead_r2 = np.maximum(lead_r2, best_r2)
            tests += is_tested.sum(axis=1)

        p_values = special.betainc((samples - 2) / 2, 0.5, 1 - np.minimum(lead_r2, 1))
        is_significant = p_values * np.maximum(tests, 1) < _LEVEL
        names = list(self.labellings)
        return [
            _Lead(labelling=names[row], gene=genes[column], variant=lead_variants[row, column], r2=lead_r2[row, column])
            for row, column in np.argwhere(is_significant)
        ]


def _offsets(genome: Genome, genes: NDArray, variants: NDArray) -> NDArray:
    """Return the signed distance from the nearer end of each gene to its variant, (eQTLs,). It is zero in the gene."""
    positions = genome.variant_pos[variants]
    return positions - np.clip(positions, genome.gene_start[genes], genome.gene_end[genes])


def _displaced_neighbours(scanner: _Scanner, *, genes: NDArray, variants: NDArray, offsets: NDArray) -> NDArray:
    """Return the pairs of eQTLs, (pairs, 2), that lie far from their genes and follow each other on a chromosome.

    Each array is (eQTLs,), in order along the genome. A pair is left out if its lead variants are in LD.
    """
    far = np.flatnonzero(np.abs(offsets) > _NEAR)
    consecutive = np.column_stack([far[:-1], far[1:]])
    on_one_chromosome = np.diff(scanner.genome.gene_chrom[genes[far]]) == 0
    pairs = consecutive[on_one_chromosome]
    if len(pairs) == 0:
        return pairs
    genotypes = unit_length(scanner.read(variants).centred)
    first, second = pairs.T
    correlations = np.sum(genotypes[first] * genotypes[second], axis=1)
    return pairs[correlations**2 < _UNLINKED_R2]


@dataclass(frozen=True)
class Survey:
    """The eQTLs that a quick look found, under the labels as given and under any other labellings."""

    genes: int  # how many were looked at
    leads: pd.DataFrame  # the labelling, gene, variant and r2 of each eQTL found, along the genome
    offsets: NDArray  # (eQTLs under the labels as given,) from each gene to its lead variant, in base pairs
    displaced_neighbours: NDArray  # (pairs, 2) indices into `offsets`, of neighbours whose lead variants are not in LD

    @classmethod
    def of(
        cls,
        source: GenotypeSource,
        genome: Genome,
        samples: NDArray,  # (samples,) indices among the samples of the genotype source
        expression: NDArray,  # (nodes, samples)
        covariates: NDArray,  # (covariates, samples)
        labellings: Mapping[str, NDArray],
        settings: Settings,
        threads: int = 1,
        members: NDArray | None = None,
    ) -> "Survey":
        """Look for eQTLs in the middle of each chromosome.

        `labellings` holds other ways to pair the samples. Each is (samples,), and gives the column of `expression` that
        goes with each sample's genotypes. `members` lists the indices of the samples to look at, if not all.
        """
        everyone = np.arange(len(samples))
        if members is None:
            members = everyone
        surveyed = members[evenly(len(members), _MAX_SAMPLES)]
        all_labellings = {_LABELS_AS_GIVEN: everyone, **labellings}
        scanner = _Scanner(
            source=source,
            genome=genome,
            settings=settings,
            expression=expression,
            covariates=covariates,
            genotyped=samples[surveyed],
            labellings={name: columns[surveyed] for name, columns in all_labellings.items()},
        )

        stretches = list(_stretches(genome))
        rows = []
        for leads_of_stretch in in_parallel(scanner.leads_in, stretches, threads):
            rows += leads_of_stretch
        types = {"labelling": object, "gene": int, "variant": int, "r2": float}
        leads = pd.DataFrame(rows, columns=list(_Lead._fields)).astype(types)

        as_given = leads[leads["labelling"] == _LABELS_AS_GIVEN]
        genes, variants = as_given[["gene", "variant"]].to_numpy().T
        offsets = _offsets(genome, genes, variants)
        return cls(
            genes=sum(len(stretch.genes) for stretch in stretches),
            leads=leads,
            offsets=offsets,
            displaced_neighbours=_displaced_neighbours(scanner, genes=genes, variants=variants, offsets=offsets),
        )

    def found(self, labelling: str = _LABELS_AS_GIVEN) -> pd.DataFrame:
        """Return the rows of `leads` for one labelling."""
        return self.leads[self.leads["labelling"] == labelling]

    def better_labelling(self) -> str | None:
        """Return the labelling that finds the most eQTLs, if that is far more than the given one or chance finds."""
        eqtls_of_labelling = self.leads["labelling"].value_counts()  # The largest count comes first.
        if eqtls_of_labelling.empty:
            return None
        most = eqtls_of_labelling.iloc[0]
        if most < _BETTER_FOLD * len(self.found()):
            return None
        p_value = special.bdtrc(most - 1, self.genes, _LEVEL)
        return str(eqtls_of_labelling.index[0]) if p_value < _BETTER_P else None

    def _neighbours_are_displaced_alike(self) -> bool:
        """Return whether most displaced neighbours lie off by like distances, and on one side beyond chance.

        By chance, a neighbour would lie the same distance off on the other side just as often.
        """
        first, second = self.offsets[self.displaced_neighbours].T
        margin = np.minimum(np.abs(first), np.abs(second)) / _ALIKE_DIVISOR
        alike = int(np.sum(np.abs(first - second) < margin))
        mirrored = int(np.sum(np.abs(first + second) < margin))
        if alike <= len(first) / 2:
            return False
        return bool(special.bdtr(mirrored, alike + mirrored, 0.5) <= _ALIKE_P)

    def displacement(self, window: int) -> float | None:
        """Return the typical distance from a gene to its eQTL if that suggests another genome build, or else None.

        On another build the eQTLs lie off their genes, and neighbours lie off alike. A displacement that leaves them
        well within the cis `window` is ignored: it does no harm, and could be the pattern of a selection of genes.
        """
        is_far = np.abs(self.offsets) > _NEAR
        if not self._neighbours_are_displaced_alike() or is_far.mean() < _DISPLACED_SHARE:
            return None
        distances = np.abs(self.offsets[is_far])
        if np.quantile(distances, 0.9) > window / 2:
            return float(np.median(distances))
        return None
