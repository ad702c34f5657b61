"""The scan stage: each gene's candidate instruments, and its fine-mapped signals."""

from placid_mr.instruments.calls import AdjustedGenotypes
from placid_mr.instruments.scan import Scan, Scanner
from placid_mr.workflow.prepare import Study

WHOLE_GENOME = "all"
_FAMILY_LEVEL = 0.05


def scan_tasks(study: Study) -> list[str]:
    """The pieces that the scan falls into: chromosomes for a cis scan, and otherwise one."""
    if study.listed is not None or not study.anchored:
        return [WHOLE_GENOME]
    return [study.genome.names[chrom] for chrom in study.genome.shared_chromosomes()]


def genome_wide_level(study: Study) -> float:
    """A variant picked by chance from all of them would be a false instrument, so all tests count."""
    return min(study.settings.eqtl_p, _FAMILY_LEVEL / max(len(study.source.variants) * len(study.cohort.used), 1))


def scan(study: Study, task: str, threads: int) -> Scan:
    scanner = Scanner(
        AdjustedGenotypes(study.source, study.cohort.samples, study.panel, study.settings), study.genome, threads
    )
    if study.listed is not None:
        present = study.listed[study.listed["variant"] >= 0]
        return scanner.listed(present["variant"].to_numpy(), present["gene"].to_numpy())
    if not study.anchored:
        return scanner.anywhere(genome_wide_level(study))
    return scanner.cis(study.genome.names.index(task), fine_mapped=study.weighs_loci)
