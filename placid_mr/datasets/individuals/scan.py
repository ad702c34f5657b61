"""The eQTL scan of individuals: in cis where genes have positions, anywhere where not, or at listed variants."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from placid_mr.checks.colliders import moves_a_pc
from placid_mr.core.journal import Journal
from placid_mr.core.settings import Settings
from placid_mr.data.genome import Genome
from placid_mr.data.genotypes import AdjustedGenotypes
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.instruments.scan import Scan, Scanner
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.stats.phenotypes import Phenotypes


@dataclass(frozen=True)
class CohortScan:
    source: GenotypeSource
    cohort: Cohort
    genome: Genome
    settings: Settings
    journal: Journal
    threads: int

    def scanner(self, phenotypes: Phenotypes) -> Scanner:
        whitened_squares = np.full(len(self.source.variants), np.nan) if self.cohort.mixed else None
        genotypes = AdjustedGenotypes(self.source, self.cohort.samples, phenotypes, self.settings, whitened_squares)
        return Scanner(genotypes, self.genome, self.journal, self.threads)

    def chromosome(self, name: str, *, fine_mapped: bool) -> Scan:
        """Scan the genes of one chromosome. Only they are adjusted, so that a job reads no others."""
        chrom = self.genome.names.index(name)
        genes = np.flatnonzero(self.genome.gene_chrom == chrom)
        scan = self.scanner(self.cohort.phenotypes(only=genes)).cis(chrom, genes, fine_mapped=fine_mapped)
        if not fine_mapped or not self.settings.expression_pcs:
            return scan
        without_eqtl = np.setdiff1d(genes, list(scan.signals))
        if not len(without_eqtl):
            return scan
        return Scan.join([scan, *self._absorbed_by_pcs(chrom, without_eqtl)])

    def _absorbed_by_pcs(self, chrom: int, genes: NDArray) -> list[Scan]:
        """Scan some genes again without the expression PCs, and keep those whose eQTL moves a PC.

        A hub's targets make a PC, and adjusting for it takes the hub's own eQTL away.
        """
        scanner = self.scanner(self.cohort.without_pcs().phenotypes(only=genes))
        leads = scanner.cis(chrom, genes, fine_mapped=False).candidates.drop_duplicates("gene")
        if leads.empty:
            return []
        genotypes = scanner.genotypes.read(leads["variant"].to_numpy())
        is_hub = moves_a_pc(self.cohort, genotypes, self.settings.eqtl_p)
        if not is_hub.any():
            return []
        hubs = np.sort(leads["gene"].to_numpy()[is_hub])
        scan = scanner.cis(chrom, hubs, fine_mapped=True)
        return [replace(scan, counts=Counter())]  # The first scan has counted these variants.
