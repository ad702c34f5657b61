"""Read genotypes, expression and the tables that go with them, and match them with each other."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from placid_mr.checks.cross_mapping import SimilarGenes
from placid_mr.checks.identity import check_labelling
from placid_mr.checks.positions import check_build, check_chromosomes, check_units, check_unplaced
from placid_mr.checks.signs import SignCheck
from placid_mr.checks.survey import Survey
from placid_mr.checks.topics import POSITIONS
from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.methods import abilities_of
from placid_mr.core.settings import UNNAMED_LAYER, Inputs, Settings, flag, kinship_choice
from placid_mr.data.asked import Asked
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.data.individuals.kinship import KinshipFitter
from placid_mr.data.individuals.matching import require_enough_samples
from placid_mr.data.individuals.prevalence import with_prevalence
from placid_mr.data.individuals.sex import with_sex
from placid_mr.data.individuals.traits import with_traits
from placid_mr.data.knowledge import Knowledge
from placid_mr.data.nodes import NOT_IN_USE, Nodes
from placid_mr.datasets.individuals.dataset import IndividualDataset, Surveyed
from placid_mr.datasets.individuals.layered import LayeredDataset
from placid_mr.datasets.individuals.reading import Matched, expression_by_layer, read_and_match
from placid_mr.datasets.inputs import ListedInstruments, checksums_of, read_excluded_pairs, read_listed, require_files
from placid_mr.io.files import each, is_path
from placid_mr.io.genotypes.opening import genotype_option
from placid_mr.io.genotypes.source import GenotypeSource, find_variants
from placid_mr.io.genotypes.spool import Spooling

_MOST_GROUPS = 20  # More is probably a column of IDs.


def _refuse_options(inputs: Inputs, settings: Settings) -> None:
    abilities = abilities_of(settings)
    if settings.sumstats_columns:
        raise InputError("--sumstats-columns is for the files of --sumstats, and none are given. Leave it out.")
    if inputs.expression is None:
        raise InputError("--expression is required: a matrix of genes and samples. Or give --sumstats.")
    if each(inputs.traits) and not abilities.takes_traits:
        raise InputError(
            "--traits needs --method robust: the paper's method cannot keep a trait from being a regulator."
        )
    if kinship_choice(inputs.kinship) == "matrix" and not abilities.has_mixed_model:
        raise InputError("A matrix for --kinship needs --method robust: the paper's method has no mixed model.")
    if UNNAMED_LAYER not in expression_by_layer(inputs, settings):
        if not abilities.weighs_loci:
            raise InputError("Layers need --method robust: to the paper's method a gene's layers would be rivals.")
        if settings.write_sumstats:
            raise InputError("--write-sumstats does not go with layers. Write those of each layer in a run of its own.")
    genotype_option(inputs)  # This refuses anything but one kind of genotypes.
    require_files(inputs)


def _require_usable_layers(cohort: Cohort, inputs: Inputs, settings: Settings) -> None:
    if cohort.layers and inputs.instruments is None and (cohort.nodes.table["chrom"] == "").all():
        raise InputError("Layers need the genes' positions, to tell which gene an eQTL is of. Give --genes.")
    for option, value in (("groups", inputs.groups), ("prevalence", settings.prevalence)):
        if value is not None and any(layer.weight != 1 for layer in cohort.layers):
            raise InputError(
                f"{flag(option)} needs the same people and covariates in every layer. List the people who are in all "
                "with --keep, and give --covariates no layer's name."
            )


def _require_usable_groups(cohort: Cohort, where: object) -> None:
    if cohort.groups is None:
        return
    names, sizes = np.unique(cohort.groups, return_counts=True)
    if not 2 <= len(names) <= _MOST_GROUPS:
        raise InputError(
            f"{where} gives the matched samples {counted(len(names), 'group')} ({some(names)}). "
            f"Expected from 2 to {_MOST_GROUPS}."
        )
    group_dummies = len(names) - 1  # These are among the covariates, and constant within a group.
    for name, size in zip(names, sizes, strict=True):
        require_enough_samples(size, len(cohort.covariates) - group_dummies, f"{where}, group {name}")


def _read_listed(table: Any, nodes: Nodes, source: GenotypeSource, journal: Journal) -> ListedInstruments:
    if table is None:
        return ListedInstruments()
    listed = read_listed(table, nodes, journal)
    listed = listed.assign(variant=find_variants(source, listed["variant_id"].tolist(), journal))
    is_absent = listed["variant"] < 0
    absent = listed.loc[is_absent, "variant_id"].unique()
    journal.count(instruments_listed=len(listed), instruments_absent=len(absent))
    if len(absent) and source.complete:
        text = f"{counted(len(absent), 'variant')} of --instruments absent from {source.where}: {some(absent)}."
        if is_absent.all():
            text += f" Its IDs look like {some(source.variants['variant_id'].head(2))}."
        journal.warn(text)

    in_use = listed[listed["gene"] != NOT_IN_USE]
    if in_use.empty:  # A list of dropped genes still replaces the cis scan.
        return ListedInstruments(of_genes=in_use)
    return ListedInstruments.split(in_use, nodes)


def _checked_genome(matched: Matched, listed: ListedInstruments, journal: Journal) -> Genome:
    """Return the positions of the variants and of the nodes in use, once all genes' are seen to fit the variants'."""
    source = matched.source
    nodes = matched.cohort.nodes
    genome = Genome.of(source.variants, nodes.table)
    positions_matter = listed.of_genes is None or (genome.variant_chrom != UNKNOWN).any()
    if source.complete and genome.places_genes and positions_matter:
        genome.require_overlap(source.variants, nodes.table, source.where, matched.positions_from)
        journal.record(check_chromosomes(source.variants, nodes.table))
        journal.record(check_units(genome))
    return genome.of_genes(nodes.used)


def _surveyed(
    source: GenotypeSource, genome: Genome, cohort: Cohort, *, settings: Settings, journal: Journal, threads: int
) -> Surveyed:
    """Look at some eQTLs of one layer, and check its sample labels, its signs and its positions by them."""
    survey = Survey.of(
        source,
        genome,
        samples=cohort.samples,
        expression=cohort.expression,
        covariates=cohort.covariates,
        labellings=cohort.sample_sheet.other_labellings(),
        settings=settings,
        threads=threads,
    )
    labelling = check_labelling(source, cohort, survey)
    journal.record(labelling.findings)
    signs = SignCheck(source=source, genome=genome, cohort=cohort, settings=settings, threads=threads)
    journal.record(signs.in_groups())
    if POSITIONS not in journal.health:  # A fault that was found in them already is the one to mend first.
        journal.record(check_build(survey, settings.cis_window))
    return Surveyed(survey=survey, shifted=labelling.identity)


def prepare_individuals(
    inputs: Inputs, settings: Settings, journal: Journal, *, spooling: Spooling | None = None, threads: int = 1
) -> IndividualDataset:
    spooling = spooling or Spooling()
    _refuse_options(inputs, settings)
    matched = read_and_match(inputs, settings, spooling, journal)
    source = matched.source
    _require_usable_layers(matched.cohort, inputs, settings)
    _require_usable_groups(matched.cohort, inputs.groups if is_path(inputs.groups) else "groups")
    journal.count(variants_input=len(source.variants))

    matched = replace(matched, cohort=with_traits(matched.cohort, inputs.traits, matched.samples, journal))
    matched = replace(matched, cohort=with_prevalence(matched.cohort, settings, journal))
    nodes = matched.cohort.nodes

    listed = _read_listed(inputs.instruments, nodes, source, journal)
    genome = _checked_genome(matched, listed, journal)
    excluded = read_excluded_pairs(inputs.exclude_pairs, nodes, journal)
    knowledge = Knowledge.read(inputs, nodes.whole_genes(), journal)
    asked = Asked.read(inputs, nodes, journal)
    similar = None
    if abilities_of(settings).weighs_loci or inputs.similar_genes is not None:
        chromosomes = source.variants["chrom"].cat.categories
        similar = SimilarGenes.find(inputs.similar_genes, nodes, chromosomes, settings.cis_window, journal)
    journal.record(check_unplaced(genome.of_genes(nodes.genes), listed=listed.of_genes is not None))

    cohort = with_sex(matched.cohort, source, genome, settings, journal)
    survey = partial(_surveyed, source, settings=settings, threads=threads)
    surveys = [] if cohort.layers else [survey(genome, cohort, journal=journal)]
    for layer in cohort.layers:
        own_genome = genome.of_genes(np.arange(layer.start, layer.stop))
        with journal.of_layer(layer.name) as own_journal:
            surveys.append(survey(own_genome, cohort.of_layer(layer), journal=own_journal))

    kinship = KinshipFitter(
        source=source,
        samples=matched.samples,
        genome=genome,
        cohort=cohort,
        settings=settings,
        journal=journal,
        threads=threads,
    )
    is_quick_look = spooling.first_records is not None
    dataset_of = partial(LayeredDataset, of_each_layer=surveys) if cohort.layers else IndividualDataset
    return dataset_of(
        settings=settings,
        source=source,
        cohort=kinship.with_relatedness(inputs.kinship),
        genome=genome,
        listed=listed,
        excluded=excluded,
        similar=similar,
        knowledge=knowledge,
        asked=asked,
        checksums={} if is_quick_look else checksums_of(inputs, source),
        surveyed=surveys[0],
    )
