"""A quick look at the inputs of a run, without the run."""

import numpy as np
import pandas as pd

from placid_mr.checks.identity import identify
from placid_mr.core.compute import evenly
from placid_mr.core.errors import counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.scales import EFFECTS_ARE
from placid_mr.core.settings import Inputs, Settings
from placid_mr.data.genotypes import Block
from placid_mr.datasets.individuals.dataset import Study
from placid_mr.datasets.individuals.prepare import prepare
from placid_mr.datasets.individuals.scan import scan_tasks
from placid_mr.datasets.summaries.prepare import prepare_summaries
from placid_mr.io.files import each
from placid_mr.io.genotypes.spool import Spooling

_FIRST_RECORDS = 20_000
_CALLS_SAMPLED = 10_000_000


def _variant_line(study: Study) -> str:
    total, samples = len(study.source.variants), study.cohort.samples
    sampled = evenly(total, _CALLS_SAMPLED // len(samples))
    counts = Block.read(study.source, sampled, samples, study.settings).counts()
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


def _check_identity(study: Study) -> None:
    """From the eQTLs of the survey. A run has those of all genes."""
    found, journal = study.survey.found(), study.journal
    if not study.shifted and not identify(study, found.assign(strength=found["r2"]), journal):
        journal.note("This check looked at some genes only. A run checks the samples again, with every eQTL.")


def _said(journal: Journal) -> list[str]:
    return [*journal.notes, *(f"Warning: {warning}" for warning in journal.warnings), ""]


def _check_summaries(inputs: Inputs, settings: Settings, threads: int) -> list[str]:
    """Every row is read, as a part of a file would say little about the rest."""
    study = prepare_summaries(inputs, settings, journal := Journal(), threads)
    counts, traits = journal.counts, study.genes.query("kind == 'trait' and reason == ''")
    return [
        *_said(journal),
        *(f"{name}: {found['text']}" for name, found in journal.health.items() if found["status"] == "ok"),
        f"Rows: {counts['rows_used']:,} of {counts['rows_read']:,} would be used.",
        f"Genes: {counts['genes_used']:,} of {counts['genes_input']:,} would be used.",
        *_trait_lines(traits),
    ]


def _trait_lines(traits: pd.DataFrame) -> list[str]:
    return [f"Trait {trait.label}: effects would be {EFFECTS_ARE[trait.scale]}." for trait in traits.itertuples()]


def check_inputs(inputs: Inputs, settings: Settings, threads: int = 1) -> list[str]:
    """Lines that say how each input was understood, what matched, what would be dropped and what looks wrong."""
    if each(inputs.sumstats):
        return _check_summaries(inputs, settings, threads)
    study = prepare(inputs, settings, Journal(), Spooling(first_records=_FIRST_RECORDS), threads)
    _check_identity(study)
    counts = study.journal.counts
    return [
        *_said(study.journal),
        f"Samples: {counts['samples_used']:,} would be used, of {counts['samples_matched']:,} matched.",
        f"Genes: {counts['genes_used']:,} of {counts['genes_input']:,} would be used.",
        f"Covariates: {counts['covariates']:,}, after dummy coding.",
        _variant_line(study),
        _instrument_line(study),
        *_trait_lines(study.cohort.genes[study.cohort.genes["kind"] == "trait"]),
    ]
