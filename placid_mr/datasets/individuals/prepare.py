"""Read genotypes, expression and the tables that go with them, and match them with each other."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from placid_mr.checks.cross_mapping import SimilarGenes
from placid_mr.checks.identity import check_labelling
from placid_mr.checks.positions import check_build, check_chromosomes, check_units, check_unplaced
from placid_mr.checks.signs import SignCheck
from placid_mr.checks.survey import Survey
from placid_mr.checks.topics import POSITIONS
from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.methods import abilities_of
from placid_mr.core.settings import Inputs, Settings, kinship_choice
from placid_mr.data.asked import Asked, asked_rows
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.individuals.cohort import Cohort, build_cohort
from placid_mr.data.individuals.kinship import KinshipFitter
from placid_mr.data.individuals.matching import Choices, require_enough_samples
from placid_mr.data.individuals.prevalence import with_prevalence
from placid_mr.data.individuals.sex import with_sex
from placid_mr.data.individuals.traits import with_traits
from placid_mr.data.knowledge import Knowledge
from placid_mr.data.nodes import NOT_IN_USE, Nodes, among_all_genes
from placid_mr.datasets.individuals.dataset import IndividualDataset
from placid_mr.datasets.inputs import ListedInstruments, checksums_of, read_excluded_pairs, require_files
from placid_mr.io import lists
from placid_mr.io.covariates import read_covariates
from placid_mr.io.expression import Expression, orient_expression, read_labelled_matrix
from placid_mr.io.files import each, is_path
from placid_mr.io.genotypes.opening import genotype_option, open_genotypes
from placid_mr.io.genotypes.source import GenotypeSource, find_variants
from placid_mr.io.genotypes.spool import Spooling
from placid_mr.io.ids import Samples
from placid_mr.io.positions import positions_of, read_annotation, with_own_positions

_MOST_GROUPS = 20  # More is probably a column of IDs.


@dataclass(frozen=True)
class _Genes:
    table: pd.DataFrame  # gene_id, label, chrom, start and end of the expression's genes
    unmeasured: pd.DataFrame | None  # the same for the annotation's other genes
    where: str  # the file that gave the positions


@dataclass(frozen=True)
class _Matched:
    source: GenotypeSource
    samples: Samples  # the source's, with the user's aliases
    cohort: Cohort
    positions_from: str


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
    genotype_option(inputs)  # This refuses anything but one kind of genotypes.
    require_files(inputs)


def _names_to_look_up(expression: Expression) -> list[str]:
    """One of a protein's several assays is named after it, and lies where it does."""
    names = []
    for gene, symbol in zip(expression.genes, expression.symbols, strict=True):
        is_assay = expression.by_assay and gene.startswith(f"{symbol}_")
        names.append(symbol if is_assay else gene)
    return names


def _label(gene_id: str, *symbols: str) -> str:
    return next((symbol for symbol in symbols if symbol and symbol.isprintable()), gene_id)


def _place_genes(expression: Expression, annotation_file: Any, journal: Journal) -> _Genes:
    """Positions come from --genes, and failing that from the expression's own columns."""
    table = expression.positions
    unmeasured = None
    where = expression.where
    if annotation_file is not None:
        if expression.positions is not None:
            journal.note(f"Positions come from --genes, not from {expression.where}.")
        annotation = read_annotation(annotation_file, journal)
        table, unmeasured = positions_of(_names_to_look_up(expression), annotation, journal)
        if expression.positions is not None:
            table = with_own_positions(table, expression.positions, expression.where, journal)
        where = annotation.where
    if table is None:
        table = pd.DataFrame({"symbol": [""] * len(expression.genes), "chrom": "", "start": np.nan, "end": np.nan})
    labels = list(map(_label, expression.genes, table["symbol"], expression.symbols))
    return _Genes(table=table.assign(gene_id=expression.genes, label=labels), unmeasured=unmeasured, where=where)


def _read_choices(
    inputs: Inputs, settings: Settings, *, samples: Samples, genes: pd.DataFrame, journal: Journal
) -> Choices:
    asked = None
    if not abilities_of(settings).weighs_loci:  # The lists are read again later, and their warnings are given then.
        asked, _ = asked_rows(inputs, genes, traits=[], journal=Journal())
    return Choices(
        only_genes=None if asked is None else np.unique(asked),
        keep=None if inputs.keep is None else lists.read_keep(inputs.keep, samples, journal),
        select=None if inputs.select is None else lists.read_selection(inputs.select, genes, journal),
        groups=None if inputs.groups is None else lists.read_groups(inputs.groups, samples, journal),
    )


def _read_and_match(inputs: Inputs, settings: Settings, spooling: Spooling, journal: Journal) -> _Matched:
    """The expression as it was read goes when this returns, for the cohort may hold a copy of it."""
    matrix = read_labelled_matrix(inputs.expression, journal)
    sample_maps = [lists.read_sample_map(table, journal) for table in each(inputs.sample_map)]
    seen_ids = set(matrix.all_ids())
    for sample_map in sample_maps:
        seen_ids.update(*sample_map.columns)
    source = open_genotypes(inputs, seen_ids, spooling, journal)
    samples = lists.with_aliases(source.samples, sample_maps, journal)

    expression = orient_expression(matrix, samples, journal)
    genes = _place_genes(expression, inputs.genes, journal)
    covariates = []
    for table in each(inputs.covariates):
        covariates += read_covariates(table, samples, journal)
    all_genes = among_all_genes(genes.table, genes.unmeasured)
    cohort = build_cohort(
        expression,
        genes=genes.table,
        unmeasured=genes.unmeasured,
        genotyped=samples,
        covariates=covariates,
        choices=_read_choices(inputs, settings, samples=samples, genes=all_genes, journal=journal),
        settings=settings,
        journal=journal,
    )
    return _Matched(source=source, samples=samples, cohort=cohort, positions_from=genes.where)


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
    listed = lists.read_instruments(table, nodes.table, journal)
    listed = listed.assign(
        gene=nodes.at_rows(listed["gene"].to_numpy()),
        variant=find_variants(source, listed["variant_id"].tolist(), journal),
    )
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


def _checked_genome(matched: _Matched, listed: ListedInstruments, journal: Journal) -> Genome:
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


def prepare_individuals(
    inputs: Inputs, settings: Settings, journal: Journal, *, spooling: Spooling | None = None, threads: int = 1
) -> IndividualDataset:
    spooling = spooling or Spooling()
    _refuse_options(inputs, settings)
    matched = _read_and_match(inputs, settings, spooling, journal)
    source = matched.source
    _require_usable_groups(matched.cohort, inputs.groups if is_path(inputs.groups) else "groups")
    journal.count(variants_input=len(source.variants))

    matched = replace(matched, cohort=with_traits(matched.cohort, inputs.traits, matched.samples, journal))
    matched = replace(matched, cohort=with_prevalence(matched.cohort, settings, journal))
    nodes = matched.cohort.nodes

    listed = _read_listed(inputs.instruments, nodes, source, journal)
    genome = _checked_genome(matched, listed, journal)
    excluded = read_excluded_pairs(inputs.exclude_pairs, nodes, journal)
    knowledge = Knowledge.read(inputs, nodes.with_unmeasured(), journal)
    asked = Asked.read(inputs, nodes, journal)
    similar = None
    if abilities_of(settings).weighs_loci or inputs.similar_genes is not None:
        chromosomes = source.variants["chrom"].cat.categories
        similar = SimilarGenes.find(
            inputs.similar_genes, nodes.with_unmeasured(), chromosomes, settings.cis_window, journal
        )
    journal.record(check_unplaced(genome.of_genes(nodes.genes), listed=listed.of_genes is not None))

    cohort = with_sex(matched.cohort, source, genome, settings, journal)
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
    return IndividualDataset(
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
        survey=survey,
        shifted=labelling.identity,
    )
