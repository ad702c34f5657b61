"""Read the summary statistics and the LD reference, and match them with each other."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from placid_mr.checks import summaries as checks
from placid_mr.checks.cross_mapping import SimilarGenes
from placid_mr.checks.ld import LdCheck, check_ld
from placid_mr.checks.topics import POSITIONS
from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Finding, Journal, WithoutWarnings
from placid_mr.core.settings import UNNAMED_LAYER, Inputs, Settings
from placid_mr.data.asked import Asked
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.knowledge import Knowledge
from placid_mr.data.layered_nodes import layered_nodes
from placid_mr.data.nodes import NOT_IN_USE, TRAIT, Nodes
from placid_mr.data.summaries.catalogue import Catalogue
from placid_mr.data.summaries.linkage import Linkage
from placid_mr.data.summaries.overview import Overview, genotype_sds, statistics_of_nodes
from placid_mr.data.summaries.reading import Reader, ReadSoFar
from placid_mr.data.summaries.reference import GenotypeReference, LdReference
from placid_mr.data.summaries.statistics import Statistics
from placid_mr.datasets.inputs import ListedInstruments, checksums_of, read_excluded_pairs, read_listed, require_files
from placid_mr.datasets.summaries.dataset import SummaryDataset
from placid_mr.datasets.summaries.options import refuse_options
from placid_mr.datasets.summaries.placing import at_strongest_variants, with_annotation
from placid_mr.datasets.summaries.prepared import (
    EarlierScan,
    PreparedStudy,
    is_prepared,
    read_prepared,
    refuse_reference_in_memory,
    remembered_paths,
)
from placid_mr.datasets.summaries.reference import open_reference
from placid_mr.instruments.scan import Scan
from placid_mr.instruments.summary_scan import SummaryScanner
from placid_mr.io import lists
from placid_mr.io.files import each, existing_file
from placid_mr.io.genotypes.spool import Spooling
from placid_mr.io.layers import Named, named_values
from placid_mr.io.sumstats.opening import open_sumstats
from placid_mr.io.sumstats.source import SumstatsFile


@dataclass(frozen=True)
class _Read:
    """What one pass over the files gave."""

    so_far: ReadSoFar
    variants: pd.DataFrame
    phenotypes: pd.DataFrame  # one row for each gene and trait that the files name
    overview: Overview


def _listed_variant_ids(table: Any) -> list[str]:
    """Return the IDs of the variants in --instruments.

    The table is read again once the genes are known, and its warnings are given then, so this reading drops them.
    """
    if table is None:
        return []
    _, rows = lists.instrument_rows(table, Journal())
    return [variant_id for _, variant_id in rows]


def _looked_over(so_far: ReadSoFar, reference: LdReference | None, earlier: Overview | None, journal: Journal) -> _Read:
    """Check the files that were read, and look over the rows of the phenotypes that are not in an `earlier` look."""
    variants = so_far.catalogue.table(reference.variants if reference else None)
    journal.record(checks.check_files(so_far, variants, reference.where if reference else None))
    journal.count(**checks.row_counts(so_far))

    phenotypes = pd.DataFrame(map(vars, so_far.phenotypes)).astype({"chrom": object})
    overview = Overview.of(
        so_far.store,
        phenotypes=range(len(earlier.rows) if earlier else 0, len(phenotypes)),
        genome=Genome.of(variants),
        frequency=so_far.catalogue.frequency,
        reference_size=reference.people if reference else inf,
        journal=journal,
    )
    overview = earlier.followed_by(overview) if earlier else overview
    return _Read(so_far=so_far, variants=variants, phenotypes=phenotypes, overview=overview)


def _resolve_nodes(read: _Read, inputs: Inputs, journal: Journal) -> Nodes:
    table = read.phenotypes
    unmeasured = None
    annotated = inputs.genes is not None
    if annotated:
        table, unmeasured = with_annotation(table, inputs.genes, journal)
    table = at_strongest_variants(table, read.overview, read.variants, journal, annotated=annotated)
    journal.record(checks.check_standard_errors(table, read.overview))

    has_rows = read.overview.rows > 0
    table = table.assign(reason=np.where(has_rows, "", "no usable row").astype(object))
    if (table["layer"] != UNNAMED_LAYER).any():
        nodes = layered_nodes(table, np.flatnonzero(has_rows), unmeasured, journal)
    else:
        nodes = Nodes.of(table, np.flatnonzero(has_rows), unmeasured=unmeasured)
    if inputs.select is None:
        return nodes
    return nodes.with_only_selected(lists.read_selection(inputs.select, nodes.with_unmeasured(), journal), journal)


def _checked_genome(read: _Read, nodes: Nodes, inputs: Inputs, where: str, journal: Journal) -> Genome:
    """Return the positions of the variants and of the nodes in use. `where` names the first file."""
    genome = Genome.of(read.variants, nodes.table)
    places_variants = (genome.variant_chrom != UNKNOWN).any()
    if inputs.genes is not None and genome.places_genes and places_variants:
        genome.require_overlap(read.variants, nodes.table, where, "--genes")
        journal.record(checks.check_positions(genome, read.overview))
    if inputs.instruments is None and len(read.variants) and not places_variants:
        journal.failed(
            POSITIONS,
            "No variant has a position, so there can be no cis scan. Give an LD reference, columns chrom and pos, or "
            "--instruments.",
        )
    return genome.of_genes(nodes.used)


def _count_nodes(read: _Read, nodes: Nodes, journal: Journal) -> None:
    is_gene = ~nodes.is_trait
    journal.count(
        variants_input=len(read.variants),
        genes_input=(nodes.table["kind"] != TRAIT).sum(),
        genes_used=np.sum(is_gene & nodes.is_selected),
        traits=len(nodes.traits),
    )
    genes_with_n = nodes.used[is_gene & read.overview.n_is_given[nodes.used]]
    if len(genes_with_n):
        journal.count(samples_used=np.median(read.overview.n[genes_with_n]))


def _statistics(read: _Read, nodes: Nodes, genome: Genome, settings: Settings, journal: Journal) -> Statistics:
    frequency = read.so_far.catalogue.frequency
    sds, guessed_frequencies = genotype_sds(read.so_far.store, read.overview, frequency)
    only_significant = [file.only_significant for file in read.so_far.files]
    in_significant_only_file = np.array(
        [any(only_significant[index] for index in file_indices) for file_indices in read.phenotypes["files"]]
    )
    statistics = statistics_of_nodes(
        read.so_far.store,
        genome,
        used=nodes.used,
        is_trait=nodes.is_trait,
        first_file=np.array([files[0] for files in read.phenotypes["files"]])[nodes.used],
        overview=read.overview,
        sds=sds,
        frequency=frequency,
        in_significant_only_file=in_significant_only_file[nodes.used],
        shared_variants=read.so_far.shared_variants,
        reach=max(settings.cis_window, settings.min_distance),
    )
    journal.record(checks.check_completeness(statistics, read.so_far))
    kinds = set(nodes.table["kind"])
    has_own_proteins = bool(nodes.layers and nodes.layers.own_proteins)
    journal.record(
        checks.check_reach(
            statistics, kinds, guessed_frequencies=guessed_frequencies, has_own_proteins=has_own_proteins
        )
    )
    return statistics


def _read_listed(table: Any, nodes: Nodes, catalogue: Catalogue, journal: Journal) -> ListedInstruments:
    if table is None:
        return ListedInstruments()
    listed = read_listed(table, nodes, journal)
    listed = listed.assign(variant=catalogue.named(listed["variant_id"].tolist()))
    absent = listed.loc[listed["variant"] < 0, "variant_id"].unique()
    if len(absent):
        lacking = "the LD reference" if catalogue.has_reference else "the usable rows"
        journal.warn(
            f"{counted(len(absent), 'variant')} of --instruments absent from {lacking}: {some(absent)}. Rare ones need "
            "a lower --maf."
        )
    return ListedInstruments.split(listed[listed["gene"] != NOT_IN_USE], nodes)


@dataclass(frozen=True)
class _Opened:
    """A dataset, and what a prepared study keeps of its making."""

    dataset: SummaryDataset
    read: _Read
    ld: LdCheck
    said_of_files: Journal


def _prepared_among(inputs: Inputs) -> tuple[Path | None, list[Named]]:
    """Return the path of any prepared study in --sumstats, and the other values."""
    values = named_values(inputs.sumstats, "sumstats")
    studies = [named for named in values if is_prepared(named.value)]
    paths = [existing_file(study.value) for study in studies]
    together = "placid-mr prepare --sumstats liver=PATH --sumstats muscle=PATH"
    if len(paths) > 1:
        raise InputError(f"{some(paths)} are all prepared studies. Prepare their files together, as in: {together}")
    if any(study.name for study in studies):
        raise InputError(f"{paths[0]} is a prepared study, whose layers are named as it is prepared, as in: {together}")
    return paths[0] if paths else None, [named for named in values if not is_prepared(named.value)]


def _refuse_more_genes(files: list[SumstatsFile], study: Path) -> None:
    for file in files:
        if file.has_genes:
            raise InputError(f"{file.where} has genes, and only traits can be added to {study}. Prepare both together.")


def _open(inputs: Inputs, settings: Settings, journal: Journal, *, spooling: Spooling, threads: int) -> _Opened:
    study_path, named = _prepared_among(inputs)
    values = [value for _, value in named]
    study = None
    if study_path is not None:
        study = read_prepared(study_path)
        inputs, settings = study.completed(replace(inputs, sumstats=values), settings, study_path, journal)
    refuse_options(inputs, settings)
    require_files(inputs)

    files = open_sumstats(named, settings.sumstats_columns or [], journal, threads)
    listed_ids = _listed_variant_ids(inputs.instruments)
    reference = open_reference(inputs, settings, spooling, journal)
    source = reference.source if isinstance(reference, GenotypeReference) else None
    checksums = checksums_of(replace(inputs, sumstats=None), source)
    if study is not None and study_path is not None:
        study.require_same_reference(checksums, study_path)
        _refuse_more_genes(files, study_path)
        journal.record([*map(Finding.note, study.notes), *map(Finding.warning, study.warnings)])
        so_far = study.read
    else:
        so_far = ReadSoFar(Catalogue.of_reference(reference.variants) if reference else Catalogue())
    Reader(so_far, reference, settings.maf, listed_ids).read(files, journal)
    said_of_files = journal.fork()

    # The rest takes one core, so another works out the checksums of the large files meanwhile.
    with ThreadPoolExecutor(1) as pool:
        of_files = pool.submit(checksums_of, Inputs(sumstats=values), None, [path for f in files for path in f.files])
        read = _looked_over(so_far, reference, study.overview if study else None, journal)
        nodes = _resolve_nodes(read, inputs, journal)
        genome = _checked_genome(read, nodes, inputs, so_far.files[0].where, journal)
        _count_nodes(read, nodes, journal)
        statistics = _statistics(read, nodes, genome, settings, journal)
        earlier = study.scan_for(settings, genome.gene_places, journal) if study else None
        scanner = SummaryScanner(statistics, Linkage(genome, reference), settings)
        ld = check_ld(scanner, nodes.labels, earlier.ld_tally if earlier else None)
        journal.record([ld.finding])
        checksums["sumstats"] = (study.checksums["sumstats"] if study else []) + of_files.result().get("sumstats", [])

    excluded = read_excluded_pairs(inputs.exclude_pairs, nodes, journal)
    knowledge = Knowledge.read(inputs, nodes.whole_genes(), journal)
    listed = _read_listed(inputs.instruments, nodes, so_far.catalogue, journal)
    chromosomes = read.variants["chrom"].cat.categories
    similar = SimilarGenes.find(inputs.similar_genes, nodes, chromosomes, settings.cis_window, journal)
    dataset = SummaryDataset(
        settings=settings,
        nodes=nodes,
        variants=read.variants,
        statistics=statistics,
        standard_deviations=read.overview.standard_deviations()[nodes.used],
        reference=reference,
        most_signals=settings.max_instruments if ld.separates_signals else 1,
        listed=listed,
        excluded=excluded,
        similar=similar,
        knowledge=knowledge,
        asked=Asked.read(inputs, nodes, journal),
        checksums=checksums,
        earlier_scan=earlier.scan if earlier else None,
    )
    return _Opened(dataset=dataset, read=read, ld=ld, said_of_files=said_of_files)


def prepare_summaries(
    inputs: Inputs, settings: Settings, journal: Journal, *, spooling: Spooling | None = None, threads: int = 1
) -> SummaryDataset:
    """Read the files and any reference, resolve the nodes, and check them. `journal` gets all that was noticed."""
    return _open(inputs, settings, journal, spooling=spooling or Spooling(), threads=threads).dataset


def prepare_study(inputs: Inputs, settings: Settings, journal: Journal, *, threads: int) -> PreparedStudy:
    """Read some files of genes and scan them, for traits that will come later."""
    if not each(inputs.sumstats):
        raise InputError("prepare needs --sumstats: the files of an eQTL study.")
    if any(is_prepared(value) for _, value in named_values(inputs.sumstats, "sumstats")):
        raise InputError("--sumstats names a study that is prepared already. Give the files that it was made from.")
    refuse_reference_in_memory(inputs)
    # That no trait is there yet is no news, so the journal hears only of the files themselves.
    quiet = Journal(WithoutWarnings(journal.listener))
    opened = _open(inputs, settings, quiet, spooling=Spooling(), threads=threads)
    dataset = opened.dataset
    if dataset.nodes.is_trait.all():
        raise InputError(f"{opened.read.so_far.files[0].where} holds no gene. Prepare the eQTL study, and not a trait.")
    journal.record(Finding.warning(text) for text in quiet.warnings if not text.startswith(checks.CIS_ONLY))

    tasks = journal.track(dataset.scan_tasks(), "Scanning for eQTLs", len(dataset.scan_tasks()))
    scan = Scan.join([dataset.scan(task, Journal(), threads) for task in tasks])
    return PreparedStudy(
        settings=settings,
        paths=remembered_paths(inputs),
        checksums=dataset.checksums,
        notes=opened.said_of_files.notes,
        warnings=opened.said_of_files.warnings,
        read=opened.read.so_far,
        overview=opened.read.overview,
        earlier=EarlierScan(scan=scan, gene_positions=dataset.genome.gene_places, ld_tally=opened.ld.of_genes),
    )
