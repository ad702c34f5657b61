"""A quick look at the inputs of a run, without the run."""

import numpy as np

from placid_mr.core.compute import evenly
from placid_mr.core.errors import counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.scales import EFFECTS_ARE
from placid_mr.core.settings import Inputs, Settings
from placid_mr.data.genotypes import Block
from placid_mr.datasets.individuals.dataset import IndividualDataset
from placid_mr.datasets.opening import open_dataset
from placid_mr.io.genotypes.spool import Spooling

# These keep the look quick. Summary statistics are read whole, as a part of a file would say little about the rest.
_FIRST_RECORDS = 20_000
_CALLS_SAMPLED = 10_000_000


def _variant_line(dataset: IndividualDataset) -> str:
    total = len(dataset.variants)
    samples = dataset.cohort.samples
    sampled = evenly(total, _CALLS_SAMPLED // len(samples))
    counts = Block.read(dataset.source, sampled, samples, dataset.settings).counts()
    among = f"of {total:,}" if len(sampled) == total else f"of {len(sampled):,} sampled from {total:,}"
    return (
        f"Variants: {counts['variants_passing']:,} {among} pass the filters. Would be dropped: "
        f"{counts['variants_failed_geno']:,} by --geno, {counts['variants_monomorphic']:,} monomorphic, "
        f"{counts['variants_failed_maf']:,} by --maf."
    )


def _instrument_line(dataset: IndividualDataset) -> str:
    listed = dataset.listed.of_genes
    if listed is not None:
        return f"Instruments: {(listed['variant'] >= 0).sum():,} of those listed are in the genotypes."
    if not dataset.is_anchored:
        return "Instruments: with no gene positions, each gene's strongest variants anywhere."
    chromosomes = dataset.genome.shared_chromosomes()
    genes = int(np.isin(dataset.genome.gene_chrom, chromosomes).sum())
    names = [dataset.genome.names[chrom] for chrom in chromosomes]
    return f"Instruments: a cis scan of {counted(genes, 'gene')} on chromosomes {some(names, 30)}."


def _check_identity(dataset: IndividualDataset, journal: Journal) -> None:
    """Check the samples by the eQTLs of the survey. A run has those of all genes."""
    if dataset.surveyed.shifted is not None:
        return
    eqtls = dataset.surveyed.survey.found()
    if dataset.identify(eqtls.assign(strength=eqtls["r2"]), journal, threads=1) is None:
        journal.note("This check looked at some genes only. A run checks the samples again, with every eQTL.")


def _gene_line(journal: Journal) -> str:
    return f"Genes: {journal.counts['genes_used']:,} of {journal.counts['genes_input']:,} would be used."


def _lines_for_individuals(dataset: IndividualDataset, journal: Journal) -> list[str]:
    counts = journal.counts
    of_layers = [f"{len(layer.covariate_names):,} in {layer.name}" for layer in dataset.cohort.layers]
    covariates = ", ".join(of_layers) or f"{counts['covariates']:,}"
    return [
        f"Samples: {counts['samples_used']:,} would be used, of {counts['samples_matched']:,} matched.",
        _gene_line(journal),
        f"Covariates: {covariates}, after dummy coding.",
        _variant_line(dataset),
        _instrument_line(dataset),
    ]


def _lines_for_summaries(journal: Journal) -> list[str]:
    counts = journal.counts
    passed = [f"{check}: {found['text']}" for check, found in journal.health.items() if found["status"] == "ok"]
    return [*passed, f"Rows: {counts['rows_used']:,} of {counts['rows_read']:,} would be used.", _gene_line(journal)]


def check_inputs(inputs: Inputs, settings: Settings, threads: int = 1) -> list[str]:
    """Return lines that say how each input was understood, what would be dropped, and what looks wrong."""
    journal = Journal()
    dataset = open_dataset(inputs, settings, journal, spooling=Spooling(first_records=_FIRST_RECORDS), threads=threads)
    if isinstance(dataset, IndividualDataset):
        for alone, own_journal in dataset.each_layer(journal):
            _check_identity(alone, own_journal)
        totals = _lines_for_individuals(dataset, journal)
    else:
        totals = _lines_for_summaries(journal)
    if dataset.asked is not None:
        asked = counted(len(dataset.asked.pairs), "pair")
        totals.append(f"Asked for: {asked}, of which {len(dataset.asked.node_pairs):,} have both ends in use.")
    warnings = [f"Warning: {warning}" for warning in journal.warnings]
    traits = [
        f"Trait {trait.label}: effects would be {EFFECTS_ARE[trait.scale]}."
        for trait in dataset.nodes.in_use[dataset.nodes.is_trait].itertuples()
    ]
    return [*journal.notes, *warnings, "", *totals, *traits]
