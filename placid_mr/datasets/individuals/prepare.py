"""The first stage: read every input, and match them with each other."""

from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from placid_mr.checks.cross_mapping import SimilarGenes
from placid_mr.checks.identity import check_build, shifted_identity
from placid_mr.checks.positions import check_units, note_chromosomes, note_unplaced
from placid_mr.checks.signs import SignCheck
from placid_mr.checks.survey import Survey
from placid_mr.core.errors import InputError, counted, some
from placid_mr.core.journal import Journal
from placid_mr.core.settings import Inputs, Settings, kinship_choice
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.individuals.cohort import Cohort, build_cohort
from placid_mr.data.individuals.kinship import KinshipFitter
from placid_mr.data.individuals.matching import Choices, require_enough_samples
from placid_mr.data.individuals.prevalence import with_prevalence
from placid_mr.data.individuals.sex import with_sex
from placid_mr.data.individuals.traits import with_traits
from placid_mr.datasets.individuals.dataset import Study
from placid_mr.io import lists
from placid_mr.io.covariates import read_covariates
from placid_mr.io.expression import Expression, orient_expression, read_labelled_matrix
from placid_mr.io.files import checksum, each, existing_file, is_path
from placid_mr.io.genotypes.opening import GENOTYPE_OPTIONS, genotype_option, open_genotypes
from placid_mr.io.genotypes.source import GenotypeSource, find_variants
from placid_mr.io.genotypes.spool import Spooling
from placid_mr.io.kinship import kinship_files
from placid_mr.io.positions import positions_of, read_annotation, with_own_positions

_MOST_GROUPS = 20  # More is probably a column of IDs.


def _table_inputs(inputs: Inputs) -> dict[str, list[Any]]:
    """Every given input but those that can be several files: genotypes, a kinship and summary statistics."""
    given = {
        option: getattr(inputs, option.name)
        for option in fields(Inputs)
        if option.name not in (*GENOTYPE_OPTIONS, "kinship", "sumstats")
    }
    return {
        option.name: each(value) if option.metadata["repeats"] else [value]
        for option, value in given.items()
        if value is not None and not (option.metadata["repeats"] and not each(value))
    }


def checksums(
    inputs: Inputs, source: GenotypeSource | None, sumstats: Sequence[Path] = ()
) -> dict[str, list[dict[str, str]]]:
    given: dict[str, Any] = {genotype_option(inputs): source.files} if source else {}
    given |= _table_inputs(inputs)
    if kinship_choice(inputs.kinship) == "matrix":
        given["kinship"] = kinship_files(inputs.kinship)
    if each(inputs.sumstats):
        given["sumstats"] = [*sumstats, *(value for value in each(inputs.sumstats) if not is_path(value))]
    objects = {name: sum(not is_path(value) for value in values) for name, values in given.items()}
    if source:
        option = genotype_option(inputs)
        objects[option] = int(not all(map(is_path, each(getattr(inputs, option)))))
    return {
        name: [{"path": str(path), "sha256": checksum(existing_file(path))} for path in filter(is_path, values)]
        + [{"path": "(an object in memory)", "sha256": ""}] * max(objects[name], not values)
        for name, values in given.items()
    }


def _gene_table(expression: Expression, annotation: Any, journal: Journal) -> tuple[pd.DataFrame, Any, str]:
    """gene_id, label, chrom, start and end; the same for the annotation's other genes; and what gave the positions."""
    table, others, where = expression.positions, None, expression.where
    if annotation is not None:
        if table is not None:
            journal.note(f"Positions come from --genes, not from {where}.")
        read = read_annotation(annotation, journal)
        # One of a protein's several assays is named after it, and lies where it does.
        named = zip(expression.genes, expression.symbols, strict=True)
        wanted = [symbol if expression.by_assay and gene.startswith(f"{symbol}_") else gene for gene, symbol in named]
        table, others = positions_of(wanted, read, journal)
        if expression.positions is not None:
            table = with_own_positions(table, expression.positions, expression.where, journal)
        where = read.where
    if table is None:
        table = pd.DataFrame({"symbol": [""] * len(expression.genes), "chrom": "", "start": np.nan, "end": np.nan})
    names = zip(table["symbol"], expression.symbols, expression.genes, strict=True)
    labels = [next((name for name in symbols if name and name.isprintable()), gene) for *symbols, gene in names]
    return table.assign(gene_id=expression.genes, label=labels), others, where


def _listed_instruments(
    table: Any, genes: pd.DataFrame, cohort: Cohort, source: GenotypeSource, journal: Journal
) -> pd.DataFrame:
    listed = lists.read_instruments(table, genes, journal)
    listed = listed.assign(
        gene=cohort.place_in_use(listed["gene"].to_numpy()),
        variant=find_variants(source, listed["variant_id"].tolist(), journal),
    )
    absent = listed.loc[listed["variant"] < 0, "variant_id"].unique()
    journal.count(instruments_listed=len(listed), instruments_absent=len(absent))
    if len(absent) and source.complete:
        known = (
            f" Its IDs look like {some(source.variants['variant_id'].head(2))}."
            if (listed["variant"] < 0).all()
            else ""
        )
        journal.warn(
            f"{counted(len(absent), 'variant')} of --instruments absent from {source.where}: {some(absent)}.{known}"
        )
    return listed[listed["gene"] >= 0]


def _check_groups(cohort: Cohort, settings: Settings, where: object) -> None:
    if cohort.groups is None:
        return
    if settings.method != "robust":
        raise InputError("--groups needs --method robust, which can keep the same instruments in every group.")
    names, sizes = np.unique(cohort.groups, return_counts=True)
    if not 2 <= len(names) <= _MOST_GROUPS:
        raise InputError(
            f"{where} gives the matched samples {counted(len(names), 'group')} ({some(names)}). "
            f"Expected from 2 to {_MOST_GROUPS}."
        )
    for name, size in zip(names, sizes, strict=True):
        require_enough_samples(size, len(cohort.covariates) - len(names) + 1, f"{where}, group {name}")


def prepare(
    inputs: Inputs, settings: Settings, journal: Journal, spooling: Spooling | None = None, threads: int = 1
) -> Study:
    spooling = spooling or Spooling()
    if each(inputs.sumstats):
        raise InputError("Summary statistics need no stages, as reading them is most of the work. Use placid-mr run.")
    if settings.sumstats_columns:
        raise InputError("--sumstats-columns is for the files of --sumstats, and none are given. Leave it out.")
    if inputs.expression is None:
        raise InputError("--expression is required: a matrix of genes and samples. Or give --sumstats.")
    if each(inputs.traits) and settings.method != "robust":
        raise InputError(
            "--traits needs --method robust: the paper's method cannot keep a trait from being a regulator."
        )
    genotype_option(inputs)
    for values in _table_inputs(inputs).values():  # A mistyped path should not wait for a long read.
        for value in filter(is_path, values):
            existing_file(value)
    if kinship_choice(inputs.kinship) == "matrix":
        kinship_files(inputs.kinship)

    matrix = read_labelled_matrix(inputs.expression, journal)
    maps = [lists.read_sample_map(table, journal) for table in each(inputs.sample_map)]
    seen_ids = matrix.all_ids().union(*(column for listing in maps for column in listing.columns))
    source = open_genotypes(inputs, seen_ids, spooling, journal)
    samples = lists.with_aliases(source.samples, maps, journal)
    expression = orient_expression(matrix, samples, journal)
    genes, unmeasured, annotation = _gene_table(expression, inputs.genes, journal)
    covariates = [one for table in each(inputs.covariates) for one in read_covariates(table, samples, journal)]
    choices = Choices(
        None if inputs.keep is None else lists.read_keep(inputs.keep, samples, journal),
        None if inputs.select is None else lists.read_selection(inputs.select, genes, journal),
        None if inputs.groups is None else lists.read_groups(inputs.groups, samples, journal),
    )
    cohort = build_cohort(expression, genes, samples, covariates, choices, settings, journal)
    del matrix, expression  # The cohort may hold a copy.
    _check_groups(cohort, settings, inputs.groups if is_path(inputs.groups) else "groups")
    journal.count(variants_input=len(source.variants))

    cohort = with_traits(cohort, inputs.traits, samples, journal)
    cohort = with_prevalence(cohort, settings, journal)
    genes = cohort.genes

    listed, for_traits, excluded = None, None, np.empty((0, 2), int)
    if inputs.instruments is not None:
        named = _listed_instruments(inputs.instruments, genes, cohort, source, journal)
        of_trait = named["gene"].isin(cohort.traits)
        for_traits = named[of_trait] if of_trait.any() else None
        listed = None if len(named) and of_trait.all() else named[~of_trait]
    all_genes = Genome.of(source.variants, genes)
    if source.complete and all_genes.places_genes and (listed is None or (all_genes.variant_chrom != UNKNOWN).any()):
        all_genes.require_overlap(source.variants, genes, source.where, annotation)
        note_chromosomes(source.variants, genes, journal)
        check_units(all_genes, journal)
    if inputs.exclude_pairs is not None:
        excluded = cohort.place_in_use(lists.read_gene_pairs(inputs.exclude_pairs, genes, journal))
        excluded = excluded[(excluded >= 0).all(axis=1)]
    similar, genome = None, all_genes.of_genes(cohort.used)
    if settings.method == "robust" or inputs.similar_genes is not None:
        known, names = pd.concat([genes, unmeasured], ignore_index=True), source.variants["chrom"].cat.categories
        similar = SimilarGenes.find(inputs.similar_genes, known, names, settings.cis_window, journal)
    note_unplaced(genome.of_genes(np.arange(len(cohort.used) - len(cohort.traits))), listed is not None, journal)

    cohort = with_sex(cohort, source, genome, settings, journal)
    slips = cohort.roster.other_labellings()
    survey = Survey.of(source, genome, cohort.samples, cohort.expression, cohort.covariates, slips, settings, threads)
    shifted = shifted_identity(source, survey, cohort, journal)
    SignCheck(source, genome, cohort, settings, threads).in_groups(journal)
    check_build(survey, settings.cis_window, journal)
    cohort = KinshipFitter(source, samples, genome, cohort, settings, journal, threads).with_relatedness(inputs.kinship)
    sums = checksums(inputs, source) if spooling.first_records is None else {}
    return Study(
        settings, source, cohort, genome, listed, for_traits, excluded, journal, sums, similar, survey, shifted
    )
