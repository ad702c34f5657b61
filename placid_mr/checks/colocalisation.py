"""The checks that reviewers ask of a gene and a trait: colocalisation, and heterogeneity across the locus."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from placid_mr.core.compute import in_parallel
from placid_mr.data.summaries.reference import LdReference
from placid_mr.data.summaries.slopes import Slopes
from placid_mr.data.summaries.statistics import Statistics, is_comparable
from placid_mr.loci.pairs import Pair
from placid_mr.stats import colocalisation as coloc

# With one shared variant, two causes are impossible and the posterior is 1 whatever the truth. A handful are no better.
_FEWEST_SHARED = 5


class Colocalisation(NamedTuple):
    coloc_probability: float = np.nan
    heidi_p: float = np.nan


@dataclass(frozen=True, kw_only=True)
class Colocaliser:
    statistics: Statistics
    reference: LdReference | None
    cis_window: int
    diseases: Collection[int]  # the traits whose effects are logarithms of ratios
    own_proteins: Collection[Pair] = ()  # Each gene's RNA and its protein, which is checked as a trait would be.

    def _log_bfs(self, node: int, slopes: Slopes, variants: NDArray) -> NDArray:
        if node in self.diseases:
            return coloc.wakefield_log_bf(slopes.beta, slopes.se, coloc.LOG_ODDS_SD)
        frequency = self.statistics.frequency[variants].astype(float)
        # Where no frequency is known, the smallest error is taken to be of a variant at 50%.
        heterozygosity = np.where(
            frequency > 0, 2 * frequency * (1 - frequency), (slopes.se.min() / slopes.se) ** 2 / 2
        )
        sd = coloc.phenotype_sd(slopes.se, slopes.n, heterozygosity)
        return coloc.wakefield_log_bf(slopes.beta, slopes.se, coloc.EFFECT_SD * sd)

    def _heidi_p(self, variants: NDArray, of_gene: Slopes, of_trait: Slopes) -> float:
        if self.reference is None:
            return np.nan
        # A row of fewer people has a smaller z, which would pass for heterogeneity.
        usable = np.flatnonzero(is_comparable(of_gene) & is_comparable(of_trait))
        tested = usable[coloc.heidi_candidates(of_gene.z[usable])]
        if not len(tested):
            return np.nan
        gene_z, trait_z = (each.z[tested] * np.sqrt(each.n[tested[0]] / each.n[tested]) for each in (of_gene, of_trait))
        return coloc.heidi_p(gene_z, trait_z, self.reference.among(variants[tested]))

    def _of_gene(self, gene: int, traits: list[int]) -> dict[Pair, Colocalisation]:
        window, in_window = self.statistics.in_window(gene, self.cis_window)
        found = {}
        for trait in traits:
            of_trait = self.statistics.slopes_of(trait, window)
            shared = np.flatnonzero((of_trait.se > 0) & (in_window.se > 0))
            if len(shared) >= _FEWEST_SHARED:
                variants, of_gene, of_trait = window[shared], in_window[shared], of_trait[shared]
                log_bfs = self._log_bfs(gene, of_gene, variants), self._log_bfs(trait, of_trait, variants)
                found[gene, trait] = Colocalisation(
                    coloc_probability=coloc.shared_variant_probability(*log_bfs),
                    heidi_p=self._heidi_p(variants, of_gene, of_trait),
                )
        return found

    def of_pairs(self, pairs: Iterable[Pair], threads: int) -> dict[Pair, Colocalisation]:
        """Return the checks of those pairs that are from a gene into a trait, with enough variants in common."""
        is_trait = self.statistics.is_trait
        traits_of = defaultdict(list)
        for source, target in pairs:
            if (is_trait[target] and not is_trait[source]) or (source, target) in self.own_proteins:
                traits_of[source].append(target)
        found = {}
        for of_gene in in_parallel(lambda gene: self._of_gene(gene, traits_of[gene]), list(traits_of), threads):
            found.update(of_gene)
        return found
