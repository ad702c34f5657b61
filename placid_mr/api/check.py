"""A quick look at the inputs of a run, without the run."""

import numpy as np

from placid_mr.errors import counted, some
from placid_mr.instruments.calls import Block
from placid_mr.io.genotypes.spool import Spooling
from placid_mr.journal import Journal
from placid_mr.settings import Inputs, Settings
from placid_mr.workflow.prepare import Study, prepare
from placid_mr.workflow.scan import scan_tasks

_FIRST_RECORDS = 20_000
_CALLS_SAMPLED = 10_000_000


def _variant_line(study: Study) -> str:
    total, samples = len(study.source.variants), study.cohort.samples
    sampled = np.unique(np.linspace(0, total - 1, min(total, _CALLS_SAMPLED // len(samples))).astype(int))
    counts = Block.of(study.source.read(sampled, samples), study.settings).counts()
    among = f"of {total:,}" if len(sampled) == total else f"of {len(sampled):,} sampled from {total:,}"
    return (
        f"Variants: {counts['variants_passing']:,} {among} pass the filters. Would be dropped: "
        f"{counts['variants_failed_geno']:,} by --geno, {counts['variants_monomorphic']:,} monomorphic, "
        f"{counts['variants_failed_maf']:,} by --maf."
    )


def _instrument_line(study: Study) -> str:
    if study.listed is not None:
        return f"Instruments: {(study.listed['variant'] >= 0).sum():,} of those listed are in the genotypes."
    if not study.anchored:
        return "Instruments: with no gene positions, each gene's strongest variants anywhere."
    genes = int(np.isin(study.genome.gene_chrom, study.genome.shared_chromosomes()).sum())
    return f"Instruments: a cis scan of {counted(genes, 'gene')} on chromosomes {some(scan_tasks(study), 30)}."


def check_inputs(inputs: Inputs, settings: Settings) -> list[str]:
    """Lines that say how each input was understood, what matched and what would be dropped."""
    study = prepare(inputs, settings, Journal(), Spooling(first_records=_FIRST_RECORDS))
    counts = study.journal.counts
    return [
        *study.journal.notes,
        *(f"Warning: {warning}" for warning in study.journal.warnings),
        "",
        f"Samples: {counts['samples_used']:,} would be used, of {counts['samples_matched']:,} matched.",
        f"Genes: {counts['genes_used']:,} of {counts['genes_input']:,} would be used.",
        f"Covariates: {counts['covariates']:,}, after dummy coding.",
        _variant_line(study),
        _instrument_line(study),
    ]
