"""Individuals in named layers. Each layer is scanned and checked by itself, and the later stages see them together."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from placid_mr.checks.signs import check_layer_signs
from placid_mr.core.journal import Journal
from placid_mr.data.genotypes import AdjustedGenotypes
from placid_mr.data.individuals.identity import Identity
from placid_mr.datasets.dataset import TRAITS, WHOLE_GENOME
from placid_mr.datasets.individuals.dataset import IndividualDataset, Surveyed
from placid_mr.datasets.inputs import ListedInstruments
from placid_mr.instruments.scan import Scan
from placid_mr.tables.sample_columns import SAMPLES, SUGGESTED_SAMPLE_MAP

if TYPE_CHECKING:
    from collections.abc import Callable


@dataclass(frozen=True, kw_only=True)
class LayeredDataset(IndividualDataset):
    of_each_layer: list[Surveyed]  # `surveyed` is the first of these.

    def _layer_alone(self, index: int) -> IndividualDataset:
        layer = self.cohort.layers[index]
        listed = self.listed.of_genes
        if listed is not None:
            listed = listed[listed["gene"].between(layer.start, layer.stop - 1)]
            listed = listed.assign(gene=listed["gene"] - layer.start)
        return IndividualDataset(
            settings=replace(self.settings, expression_pcs=self.settings.expression_pcs_of(layer.name)),
            source=self.source,
            cohort=self.cohort.of_layer(layer),
            genome=self.genome.of_genes(np.arange(layer.start, layer.stop)),
            listed=ListedInstruments(of_genes=listed),
            excluded=self.excluded,
            similar=None,
            knowledge=self.knowledge,
            asked=None,
            checksums=self.checksums,
            surveyed=self.of_each_layer[index],
        )

    @cached_property
    def _of_layer(self) -> "Callable[[int], IndividualDataset]":
        """The work goes layer by layer, so only the latest one's copy of the expression is kept."""
        return lru_cache(maxsize=1)(self._layer_alone)

    def each_layer(self, journal: Journal) -> Iterator[tuple[IndividualDataset, Journal]]:
        for index, layer in enumerate(self.cohort.layers):
            with journal.of_layer(layer.name) as own_journal:
                yield self._of_layer(index), own_journal

    @cached_property
    def _tasks(self) -> dict[str, tuple[int, str]]:
        """Each task of the genes' scan, with its layer and that layer's own name for it."""
        tasks = {}
        for index, layer in enumerate(self.cohort.layers):
            genome = self.genome.of_genes(np.arange(layer.start, layer.stop))
            chromosomes = [genome.names[chrom] for chrom in genome.shared_chromosomes()]
            for task in chromosomes if self.listed.of_genes is None else [WHOLE_GENOME]:
                tasks[f"{layer.name}@{task}"] = (index, task)
        return tasks

    def scan_tasks(self) -> list[str]:
        return [*self._tasks, *([] if self.listed.of_traits is None else [TRAITS])]

    def sizes(self) -> dict[str, int]:
        values = max(len(layer.members) * (layer.stop - layer.start) for layer in self.cohort.layers)
        return super().sizes() | {"values_in_a_layer": values}

    def scan(self, task: str, journal: Journal, threads: int) -> Scan:
        if task == TRAITS:
            return super().scan(task, journal, threads)
        index, own_task = self._tasks[task]
        scan = self._of_layer(index).scan(own_task, journal, threads)
        if index > 0:  # Each variant is counted once, as the first layer has it.
            scan = replace(scan, counts=type(scan.counts)())
        return scan.renumbered(self.cohort.layers[index].start)

    def review_scan(self, scan: Scan, journal: Journal, threads: int) -> list[Identity | None]:
        self._note_filters(scan, journal)
        identities = []
        for index, (alone, own_journal) in enumerate(self.each_layer(journal)):
            layer = self.cohort.layers[index]
            own = scan.only([node for node in scan.notes if layer.start <= node < layer.stop])
            identities.append(alone.check_eqtls(own.renumbered(-layer.start), own_journal, threads))

        layers = self.nodes.layers
        assert layers is not None
        genotypes = AdjustedGenotypes(self.source, self.cohort.samples, self.phenotypes, self.settings)
        journal.record(check_layer_signs(scan.candidates, layers, genotypes))
        return identities

    def sample_tables(self, identities: list[Identity | None]) -> dict[str, pd.DataFrame]:
        """A sample map is for one layer, so that of the first with mix-ups is the one suggested."""
        tables: dict[str, pd.DataFrame] = {}
        samples = []
        for layer, identity in zip(self.cohort.layers, identities, strict=True):
            sheet = self.cohort.sheet_of(layer)
            samples.append(SAMPLES.frame(sheet.table(identity).assign(layer=layer.name)))
            if identity is not None and identity.mismatch.any():
                tables.setdefault(SUGGESTED_SAMPLE_MAP.name, SUGGESTED_SAMPLE_MAP.frame(sheet.mended_map(identity)))
        return tables | {SAMPLES.name: SAMPLES.stacked(samples)}

    def _parsed_inputs(self) -> Iterator[Any]:
        yield from super()._parsed_inputs()
        for layer in self.cohort.layers:
            yield from (layer.covariates, layer.sample_sheet.table(None))
