"""The first stage: read every input, and match them with each other."""

import hashlib
import json
from dataclasses import asdict, dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr._version import __version__
from placid_mr.cohort.cohort import Cohort, build_cohort
from placid_mr.cohort.matching import Choices, require_enough_samples
from placid_mr.errors import InputError, counted, some
from placid_mr.instruments.genome import UNKNOWN, Genome
from placid_mr.io import lists
from placid_mr.io.covariates import read_covariates
from placid_mr.io.expression import Expression, orient_expression, read_labelled_matrix
from placid_mr.io.files import checksum, each, existing_file, is_path
from placid_mr.io.genotypes.opening import genotype_option, open_genotypes
from placid_mr.io.genotypes.source import GenotypeSource, find_variants
from placid_mr.io.genotypes.spool import Spooling
from placid_mr.io.positions import positions_of, read_annotation
from placid_mr.journal import Journal
from placid_mr.settings import Inputs, Settings
from placid_mr.stats.panel import Panel

_MOST_GROUPS = 20


@dataclass
class Study:
    settings: Settings
    source: GenotypeSource
    cohort: Cohort
    genome: Genome  # of the genes in use
    listed: pd.DataFrame | None  # the user's instruments: gene, variant_id, and variant or −1
    excluded: NDArray  # (pairs, 2) genes in use
    journal: Journal
    inputs: dict[str, list[dict[str, str]]]

    @cached_property
    def panel(self) -> Panel:
        return self.cohort.panel()

    @property
    def anchored(self) -> bool:
        return self.listed is not None or bool((self.cohort.genes["chrom"] != "").any())

    @property
    def weighs_loci(self) -> bool:
        """Without anchors no gene is local to a variant, so there is nothing to weigh."""
        return self.settings.method == "robust" and self.anchored

    def without_covariates(self, rows: list[int]) -> "Study":
        return replace(self, cohort=self.cohort.without_covariates(rows)) if rows else self

    def fingerprint(self) -> str:
        """Equal only for the same inputs, settings and release."""
        sums = {name: [file["sha256"] for file in files] for name, files in self.inputs.items()}
        digest = hashlib.sha256(json.dumps([__version__, asdict(self.settings), sums]).encode())
        if any("" in checksums for checksums in sums.values()):  # Objects have no checksum of their own.
            digest.update(self.cohort.expression.tobytes() + str(self.cohort.groups).encode())
        return digest.hexdigest()


def _table_inputs(inputs: Inputs) -> dict[str, list[Any]]:
    """Every given input but the genotypes."""
    given = {
        option: getattr(inputs, option.name) for option in fields(Inputs) if option.name != genotype_option(inputs)
    }
    return {
        option.name: each(value) if option.metadata["repeats"] else [value]
        for option, value in given.items()
        if value is not None and not (option.metadata["repeats"] and not each(value))
    }


def _checksums(inputs: Inputs, source: GenotypeSource) -> dict[str, list[dict[str, str]]]:
    given = {genotype_option(inputs): source.files, **_table_inputs(inputs)}
    files = {name: list(filter(is_path, values)) for name, values in given.items()}
    return {
        name: [{"path": str(path), "sha256": checksum(existing_file(path))} for path in paths]
        or [{"path": "(an object in memory)", "sha256": ""}]
        for name, paths in files.items()
    }


def _gene_table(expression: Expression, annotation: Any, journal: Journal) -> tuple[pd.DataFrame, str]:
    """gene_id, label, chrom, start and end; and the name of what gave the positions."""
    table, where = expression.positions, expression.where
    if annotation is not None:
        if table is not None:
            journal.note(f"Positions come from --genes, not from {where}.")
        read = read_annotation(annotation, journal)
        table, where = positions_of(expression.genes, read, journal), read.where
    if table is None:
        table = pd.DataFrame({"symbol": [""] * len(expression.genes), "chrom": "", "start": np.nan, "end": np.nan})
    names = zip(table["symbol"], expression.symbols, expression.genes, strict=True)
    labels = [next((name for name in symbols if name and name.isprintable()), gene) for *symbols, gene in names]
    return table.assign(gene_id=expression.genes, label=labels), where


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


def _note_positions(study: Study) -> None:
    genome, journal = study.genome, study.journal
    if not genome.places_genes:
        journal.warn(
            "No gene has a position, so --min-distance cannot apply, and neighbours that share an eQTL may appear "
            "as edges. Give --genes if you can."
        )
    elif unplaced := int((genome.gene_chrom == UNKNOWN).sum()):
        journal.note(f"{counted(unplaced, 'gene')} without a position: no cis scan, and no distance rule as a target.")
    if genome.places_genes and (unplaced := int((genome.variant_chrom == UNKNOWN).sum())):
        use = "left out of the cis scan" if study.listed is None else "clumped by r² alone, and placed at their gene"
        journal.note(f"{counted(unplaced, 'variant')} without a position: {use}.")
    if "X" in genome.names and (on_x := int((genome.variant_chrom == genome.names.index("X")).sum())):
        journal.note(f"{counted(on_x, 'variant')} on chromosome X, where males count 0 or 2. Give sex as a covariate.")


def prepare(inputs: Inputs, settings: Settings, journal: Journal, spooling: Spooling | None = None) -> Study:
    spooling = spooling or Spooling()
    if inputs.expression is None:
        raise InputError("--expression is required: a matrix of genes and samples.")
    for values in _table_inputs(inputs).values():  # A mistyped path should not wait for a long read.
        for value in filter(is_path, values):
            existing_file(value)

    matrix = read_labelled_matrix(inputs.expression, journal)
    maps = [lists.read_sample_map(table, journal) for table in each(inputs.sample_map)]
    seen_ids = matrix.all_ids().union(*(column for listing in maps for column in listing.columns))
    source = open_genotypes(inputs, seen_ids, spooling, journal)
    samples = lists.with_aliases(source.samples, maps, journal)
    expression = orient_expression(matrix, samples, journal)
    genes, annotation = _gene_table(expression, inputs.genes, journal)
    covariates = [one for table in each(inputs.covariates) for one in read_covariates(table, samples, journal)]
    choices = Choices(
        None if inputs.keep is None else lists.read_keep(inputs.keep, samples, journal),
        None if inputs.select is None else lists.read_selection(inputs.select, genes, journal),
        None if inputs.groups is None else lists.read_groups(inputs.groups, samples, journal),
    )
    cohort = build_cohort(expression, genes, samples, covariates, choices, settings, journal)
    _check_groups(cohort, settings, inputs.groups if is_path(inputs.groups) else "groups")
    journal.count(variants_input=len(source.variants))

    listed, excluded = None, np.empty((0, 2), int)
    if inputs.instruments is not None:
        listed = _listed_instruments(inputs.instruments, genes, cohort, source, journal)
    all_genes = Genome.of(source.variants, genes)
    if source.complete and all_genes.places_genes and (listed is None or (all_genes.variant_chrom != UNKNOWN).any()):
        all_genes.require_overlap(source.variants, genes, source.where, annotation)
    if inputs.exclude_pairs is not None:
        excluded = cohort.place_in_use(lists.read_gene_pairs(inputs.exclude_pairs, genes, journal))
        excluded = excluded[(excluded >= 0).all(axis=1)]
    checksums = _checksums(inputs, source) if spooling.first_records is None else {}
    study = Study(settings, source, cohort, all_genes.of_genes(cohort.used), listed, excluded, journal, checksums)
    _note_positions(study)
    return study
