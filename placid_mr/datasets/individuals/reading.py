"""Read the genotypes and each layer of expression, and match their samples and genes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.core.errors import InputError, some
from placid_mr.core.journal import Journal
from placid_mr.core.methods import abilities_of
from placid_mr.core.settings import UNNAMED_LAYER, Inputs, Settings, flag
from placid_mr.data.asked import asked_rows
from placid_mr.data.individuals.cohort import Cohort, build_cohort
from placid_mr.data.individuals.matching import Choices
from placid_mr.data.individuals.stacking import stacked_cohort
from placid_mr.data.nodes import among_all_genes
from placid_mr.io import lists
from placid_mr.io.covariates import Covariate, read_covariates
from placid_mr.io.expression import Expression, orient_expression, read_labelled_matrix
from placid_mr.io.genotypes.opening import open_genotypes
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.io.genotypes.spool import Spooling
from placid_mr.io.ids import Samples
from placid_mr.io.layers import has_names, named_values, values_of_layer
from placid_mr.io.positions import Annotation, positions_of, read_annotation, with_own_positions
from placid_mr.io.tables.labelled import LabelledMatrix


@dataclass(frozen=True)
class _Genes:
    table: pd.DataFrame  # gene_id, label, chrom, start and end of the expression's genes
    unmeasured: pd.DataFrame | None  # the same for the annotation's other genes
    where: str  # the file that gave the positions


@dataclass(frozen=True)
class Matched:
    source: GenotypeSource
    samples: Samples  # the source's, with the user's aliases
    cohort: Cohort
    positions_from: str


def _names_to_look_up(expression: Expression) -> list[str]:
    """One of a protein's several assays is named after it, and lies where it does."""
    names = []
    for gene, symbol in zip(expression.genes, expression.symbols, strict=True):
        is_assay = expression.by_assay and gene.startswith(f"{symbol}_")
        names.append(symbol if is_assay else gene)
    return names


def _label(gene_id: str, *symbols: str) -> str:
    return next((symbol for symbol in symbols if symbol and symbol.isprintable()), gene_id)


def _place_genes(expression: Expression, annotation: Annotation | None, journal: Journal) -> _Genes:
    """Positions come from --genes, and failing that from the expression's own columns."""
    table = expression.positions
    unmeasured = None
    where = expression.where
    if annotation is not None:
        if expression.positions is not None:
            journal.note(f"Positions come from --genes, not from {expression.where}.")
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


def expression_by_layer(inputs: Inputs, settings: Settings) -> dict[str, Any]:
    """Return each layer's expression by its name, once every option is seen to name no other layer."""
    layers = {UNNAMED_LAYER: inputs.expression}
    if has_names(inputs.expression, "expression"):
        named = named_values(inputs.expression, "expression")
        layers = dict(named)
        if UNNAMED_LAYER in layers:
            raise InputError("--expression names some layers and not others. Give every file as NAME=PATH.")
        if len(layers) < len(named):
            raise InputError("--expression gives one layer two files. Join them, or give each a name of its own.")

    names_in = {name: dict(named_values(getattr(inputs, name), name)) for name in ("covariates", "sample_map")}
    names_in |= {name: getattr(settings, name) for name in ("transform", "expression_pcs")}
    for option, values in names_in.items():
        unknown = values.keys() - {UNNAMED_LAYER, *layers} if isinstance(values, dict) else set()
        if unknown:
            known = "none" if UNNAMED_LAYER in layers else some(layers, 50)
            raise InputError(f"{flag(option)} names the layer {min(unknown)}, but --expression has {known}.")
    return layers


@dataclass(frozen=True, kw_only=True)
class _LayerReader:
    inputs: Inputs
    settings: Settings
    source: GenotypeSource
    annotation: Annotation | None

    def covariates(self, layer: str, samples: Samples, journal: Journal) -> list[Covariate]:
        tables = values_of_layer(self.inputs.covariates, "covariates", layer)
        return [covariate for table in tables for covariate in read_covariates(table, samples, journal)]

    def read(self, layer: str, matrix: LabelledMatrix, sample_maps: list[lists.Listing], journal: Journal) -> Matched:
        samples = lists.with_aliases(self.source.samples, sample_maps, journal)
        expression = orient_expression(matrix, samples, journal)
        genes = _place_genes(expression, self.annotation, journal)
        covariates = self.covariates(layer, samples, journal)
        # A list may name a gene of any layer, so it is read once all the layers are known.
        inputs = replace(self.inputs, select=None, focus=None, pairs=None) if layer else self.inputs
        all_genes = among_all_genes(genes.table, genes.unmeasured)
        cohort = build_cohort(
            expression,
            genes=genes.table,
            unmeasured=genes.unmeasured,
            genotyped=samples,
            covariates=covariates,
            choices=_read_choices(inputs, self.settings, samples=samples, genes=all_genes, journal=journal),
            settings=self.settings,
            journal=journal,
            layer=layer,
        )
        return Matched(source=self.source, samples=samples, cohort=cohort, positions_from=genes.where)

    def stacked(self, layers: dict[str, Matched], journal: Journal) -> Matched:
        """Return all the layers as one. A table that is for them all may name people as any layer does."""
        aliases = {alias: name for layer in layers.values() for alias, name in layer.samples.aliases.items()}
        named = replace(self.source.samples, aliases=aliases)
        cohorts = {name: layer.cohort for name, layer in layers.items()}
        samples = np.unique(np.concatenate([cohort.samples for cohort in cohorts.values()]))
        covariates, names = _covariates_of_all(list(cohorts.values()), samples)
        cohort = stacked_cohort(cohorts, samples=samples, covariates=covariates, names=names, journal=journal)
        if cohort.has_the_same_people:
            cohort = replace(cohort, groups=next(iter(cohorts.values())).groups)
        if self.inputs.select is not None:
            selected = lists.read_selection(self.inputs.select, cohort.nodes.with_unmeasured(), journal)
            cohort = replace(cohort, nodes=cohort.nodes.with_only_selected(selected, journal))
        journal.count(genes_input=len(cohort.nodes.table), genes_used=cohort.nodes.is_selected.sum())
        return replace(next(iter(layers.values())), samples=named, cohort=cohort)


def _covariates_of_all(cohorts: list[Cohort], samples: NDArray) -> tuple[NDArray, list[str]]:
    """Return the covariates, (covariates, samples), that every layer has and agrees on, and their names."""
    rows = []
    names = []
    for name in cohorts[0].covariate_names:
        if not all(name in cohort.covariate_names for cohort in cohorts):
            continue
        values = np.full((len(cohorts), len(samples)), np.nan)
        for own, cohort in zip(values, cohorts, strict=True):
            own[samples.searchsorted(cohort.samples)] = cohort.covariates[cohort.covariate_names.index(name)]
        if np.array_equal(np.nanmin(values, axis=0), np.nanmax(values, axis=0)):
            rows.append(np.nanmin(values, axis=0))
            names.append(name)
    return np.array(rows).reshape(len(rows), len(samples)), names


def read_and_match(inputs: Inputs, settings: Settings, spooling: Spooling, journal: Journal) -> Matched:
    """The expression as it was read goes when this returns, for the cohort may hold a copy of it."""
    matrices = {}
    sample_maps = {}
    seen_ids = set()
    for layer, given in expression_by_layer(inputs, settings).items():
        with journal.of_layer(layer) as own_journal:
            matrices[layer] = read_labelled_matrix(given, own_journal)
            tables = values_of_layer(inputs.sample_map, "sample_map", layer)
            sample_maps[layer] = [lists.read_sample_map(table, own_journal) for table in tables]
        seen_ids.update(matrices[layer].all_ids())
        for sample_map in sample_maps[layer]:
            seen_ids.update(*sample_map.columns)

    source = open_genotypes(inputs, seen_ids, spooling, journal)
    annotation = None if inputs.genes is None else read_annotation(inputs.genes, journal)
    reader = _LayerReader(inputs=inputs, settings=settings, source=source, annotation=annotation)
    layers = {}
    for layer, own_maps in sample_maps.items():
        with journal.of_layer(layer) as own_journal:
            layers[layer] = reader.read(layer, matrices.pop(layer), own_maps, own_journal)
    return layers[UNNAMED_LAYER] if UNNAMED_LAYER in layers else reader.stacked(layers, journal)
