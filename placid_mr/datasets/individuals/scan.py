"""The scan stage: each gene's candidate instruments, and its fine-mapped signals."""

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from placid_mr.checks.colliders import moves_a_pc
from placid_mr.core.journal import Journal
from placid_mr.data.genotypes import AdjustedGenotypes
from placid_mr.datasets.individuals.dataset import Study
from placid_mr.instruments.scan import Scan, Scanner
from placid_mr.stats.multiplicity import FAMILY_LEVEL

WHOLE_GENOME, TRAITS = "all", "traits"


def scan_tasks(study: Study) -> list[str]:
    """The pieces that the scan falls into: chromosomes for a cis scan, and otherwise one."""
    more = [] if study.listed_for_traits is None else [TRAITS]
    if study.listed is not None or not study.anchored:
        return [WHOLE_GENOME, *more]
    return [study.genome.names[chrom] for chrom in study.genome.shared_chromosomes()] + more


def genome_wide_level(study: Study) -> float:
    """A variant picked by chance from all of them would be a false instrument, so all tests count."""
    return min(study.settings.eqtl_p, FAMILY_LEVEL / max(len(study.source.variants) * len(study.cohort.used), 1))


def _scanner(study: Study, genes: NDArray | None, journal: Journal, threads: int) -> Scanner:
    """For some genes, so that a job reads no others; or for all."""
    cohort = study.cohort
    squares = np.full(len(study.source.variants), np.nan) if cohort.mixed else None
    phenotypes = study.phenotypes if genes is None else cohort.phenotypes(only=genes)
    return Scanner(
        AdjustedGenotypes(study.source, cohort.samples, phenotypes, study.settings, squares),
        study.genome,
        journal,
        threads,
    )


def _absorbed_by_pcs(study: Study, chrom: int, genes: NDArray, journal: Journal, threads: int) -> list[Scan]:
    """A hub's targets make a PC that takes the hub's own eQTL with it. So genes without one are scanned without PCs."""
    scanner = _scanner(study.without_pcs(), genes, journal, threads)
    leads = scanner.cis(chrom, genes, fine_mapped=False).candidates.drop_duplicates("gene")
    if leads.empty:
        return []
    variants = scanner.genotypes.read(leads["variant"].to_numpy())
    hubs = np.sort(leads["gene"].to_numpy()[moves_a_pc(study.cohort, variants, study.settings.eqtl_p)])
    return [replace(scanner.cis(chrom, hubs, fine_mapped=True), counts=Counter())] if len(hubs) else []


def scan(study: Study, task: str, journal: Journal, threads: int) -> Scan:
    if (listed := study.listed_for_traits if task == TRAITS else study.listed) is not None:
        present = listed[listed["variant"] >= 0]
        return _scanner(study, None, journal, threads).listed(present["variant"].to_numpy(), present["gene"].to_numpy())
    if not study.anchored:
        genes = np.arange(len(study.cohort.used) - len(study.cohort.traits))
        return _scanner(study, None, journal, threads).anywhere(genes, genome_wide_level(study))
    chrom = study.genome.names.index(task)
    genes = np.flatnonzero(study.genome.gene_chrom == chrom)
    found = _scanner(study, genes, journal, threads).cis(chrom, genes, fine_mapped=study.weighs_loci)
    if study.weighs_loci and study.settings.expression_pcs and len(left := np.setdiff1d(genes, list(found.signals))):
        return Scan.join([found, *_absorbed_by_pcs(study, chrom, left, journal, threads)])
    return found
