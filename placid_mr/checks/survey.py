"""A quick look for cis-eQTLs in a few hundred genes. It shows shifted labels or positions before a long run."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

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

AS_GIVEN = ""
_REACH = 3_500_000  # Few human genes moved farther than this between builds.
_MOST_GENES, _MOST_VARIANTS, _MOST_SAMPLES = 600, 150_000, 2000  # enough to see eQTLs in a few seconds
_LEVEL = 0.01  # for each gene's window, by Bonferroni
_NEAR = 100_000  # Most lead eQTLs lie within this of their gene.
_UNLINKED_R2 = 0.1  # the usual bar for independent variants
_DISPLACED_SHARE = 0.4  # of the eQTLs. On the right build about a quarter lie that far off.


def _stretches(genome: Genome) -> Iterator[tuple[NDArray, NDArray]]:
    """Neighbouring genes from the middle of each chromosome, and the variants around them."""
    chromosomes, spent = genome.shared_chromosomes(), 0
    for chrom in chromosomes:
        variants, genes = np.flatnonzero(genome.variant_chrom == chrom), np.flatnonzero(genome.gene_chrom == chrom)
        variants = variants[np.argsort(genome.variant_pos[variants], kind="stable")]
        genes = genes[np.argsort(genome.gene_start[genes], kind="stable")]
        reach = genome.gene_start[genes] + np.array([[-_REACH], [_REACH]])
        first, stop = np.searchsorted(genome.variant_pos[variants], reach)
        covered, most = np.flatnonzero(stop > first), max(_MOST_GENES // len(chromosomes), 5)
        covered = covered[max(len(covered) - most, 0) // 2 :][:most]
        if len(covered) and spent < _MOST_VARIANTS:
            sizes = stop[covered] - first[covered[0]]
            covered = covered[sizes <= max(_MOST_VARIANTS / len(chromosomes), 1.5 * sizes[0])]
            spent += stop[covered[-1]] - first[covered[0]]
            yield genes[covered], variants[first[covered[0]] : stop[covered[-1]]]


@dataclass(frozen=True)
class Survey:
    genes: int  # looked at
    leads: pd.DataFrame  # labelling, gene, variant and r2 of each eQTL found, along the genome
    offsets: NDArray  # from each gene to its lead, under the labels as given
    comparable: NDArray  # (pairs, 2) places in `offsets`: displaced neighbours whose leads are not in LD

    @classmethod
    def of(
        cls,
        source: GenotypeSource,
        genome: Genome,
        samples: NDArray,
        expression: NDArray,
        covariates: NDArray,
        labellings: Mapping[str, NDArray],
        settings: Settings,
        threads: int = 1,
        members: NDArray | None = None,
    ) -> "Survey":
        """labellings: other ways to pair the samples, each as the column of expression for each genotyped sample.

        members: the places among the samples of those to look at, if not all.
        """
        members = np.arange(len(samples)) if members is None else members
        some = members[evenly(len(members), _MOST_SAMPLES)]
        orders, stretches = {AS_GIVEN: np.arange(len(samples)), **labellings}, list(_stretches(genome))

        def leads_in(stretch: tuple[NDArray, NDArray]) -> list[tuple[str, int, int, float]]:
            genes, variants = stretch
            values = Phenotypes.adjust(expression[genes], covariates).rows[:]
            stacked = standardised(np.vstack([values[:, order[some]] for order in orders.values()])).astype(np.float32)
            best, lead = np.zeros((2, len(orders), len(genes)))
            tests = np.zeros(len(genes))
            for part in blocks(len(variants), max(2**18 // len(some), 256)):
                block = Block.read(source, variants[part], samples[some], settings)
                near = np.abs(genome.variant_pos[variants[part]] - genome.gene_start[genes, None]) <= _REACH
                near &= block.passes
                products = (stacked @ block.centred.astype(np.float32).T).reshape(*best.shape, -1)
                r2 = products**2 * (near / np.where(block.passes, block.squares, 1)).astype(np.float32)
                strongest = r2.max(axis=2)
                lead = np.where(strongest > best, variants[part][r2.argmax(axis=2)], lead)
                best, tests = np.maximum(best, strongest), tests + near.sum(axis=1)
            p_values = special.betainc((len(some) - 2) / 2, 0.5, 1 - np.minimum(best, 1)) * np.maximum(tests, 1)
            found = np.argwhere(p_values < _LEVEL)
            return [(list(orders)[order], genes[gene], lead[order, gene], best[order, gene]) for order, gene in found]

        rows = [row for own in in_parallel(leads_in, stretches, threads) for row in own]
        types = {"labelling": object, "gene": int, "variant": int, "r2": float}
        leads = pd.DataFrame(rows, columns=list(types)).astype(types)
        gene, variant = leads.loc[leads["labelling"] == AS_GIVEN, ["gene", "variant"]].to_numpy().T
        at = genome.variant_pos[variant]
        offsets = at - np.clip(at, genome.gene_start[gene], genome.gene_end[gene])
        far = np.flatnonzero(np.abs(offsets) > _NEAR)
        pairs = np.column_stack([far[:-1], far[1:]])[np.diff(genome.gene_chrom[gene[far]]) == 0]
        if len(pairs):
            calls = unit_length(Block.read(source, variant, samples[some], settings).centred)
            pairs = pairs[np.sum(calls[pairs[:, 0]] * calls[pairs[:, 1]], axis=1) ** 2 < _UNLINKED_R2]
        return cls(sum(len(genes) for genes, _ in stretches), leads, offsets, pairs)

    def found(self, labelling: str = AS_GIVEN) -> pd.DataFrame:
        return self.leads[self.leads["labelling"] == labelling]

    def better_labelling(self) -> str | None:
        """One that finds three times the eQTLs of the labels as given, and more than chance could."""
        counts = self.leads["labelling"].value_counts()
        if counts.empty or counts.iloc[0] < 3 * len(self.found()):
            return None
        return str(counts.index[0]) if special.bdtrc(counts.iloc[0] - 1, self.genes, _LEVEL) < 1e-4 else None

    def displacement(self, window: int) -> float | None:
        """The typical distance, if eQTLs lie off their genes and neighbours are off alike, as on another build.

        One that leaves them well within the cis window does no harm, and could be a gene panel's own pattern.
        """
        far, (first, second) = np.abs(self.offsets) > _NEAR, self.offsets[self.comparable].T
        # By chance a neighbour lies as often the same distance off on the other side.
        margin = np.minimum(np.abs(first), np.abs(second)) / 3
        alike, mirrored = (int(np.sum(np.abs(first - sign * second) < margin)) for sign in (1, -1))
        if (
            alike <= len(first) / 2
            or far.mean() < _DISPLACED_SHARE
            or special.bdtr(mirrored, alike + mirrored, 0.5) > 0.002
        ):
            return None
        distances = np.abs(self.offsets[far])
        return float(np.median(distances)) if np.quantile(distances, 0.9) > window / 2 else None
