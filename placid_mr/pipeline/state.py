"""What a stage sees of its run: the output of the earlier stages, and what follows from that."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

from placid_mr.causes.genes import GeneMap
from placid_mr.core.journal import Journal
from placid_mr.datasets.dataset import Analysis, Dataset, GroupAnalysis, LocusData, Screened
from placid_mr.datasets.instruments import Instruments
from placid_mr.instruments.scan import Scan
from placid_mr.loci.attribution import Attribution
from placid_mr.loci.leads import Leads
from placid_mr.loci.linear import LinearScreen
from placid_mr.loci.traits.mapper import TraitMapper
from placid_mr.method.estimator import Estimator
from placid_mr.method.results import PairResult
from placid_mr.method.robust.calling import screen_level
from placid_mr.method.robust.screen import Screen
from placid_mr.pipeline.clump import Clumped
from placid_mr.pipeline.loci import find_loci
from placid_mr.pipeline.prepare import Request
from placid_mr.pipeline.search import Searched

_VARIANTS_FOR_THREADS = 20_000


def _nothing_stored(stage: str) -> list[Any]:
    return []


@dataclass
class RunState:
    journal: Journal
    threads: int
    request: Request | None = None  # Only the first stage needs it.
    outputs: dict[str, list[Any]] = field(default_factory=dict)  # of each stage that ran here, one for each job
    stored: Callable[[str], list[Any]] = _nothing_stored  # It reads the outputs of a stage that ran in other jobs.
    # A group keeps the final instruments of the whole cohort, so that its effects can be compared with another's.
    pooled_instruments: Instruments | None = None

    def _outputs_of(self, stage: str) -> list[Any]:
        if stage not in self.outputs:
            self.outputs[stage] = self.stored(stage)
        return self.outputs[stage]

    def _gathered(self, stage: str) -> list[Any]:
        """Return the items that all of a stage's shards listed."""
        return [item for of_shard in self._outputs_of(stage) for item in of_shard]

    @property
    def is_group(self) -> bool:
        return self.pooled_instruments is not None

    @property
    def threads_for_loci(self) -> int:
        """With few variants, as in a cross, the work at a locus is so small that threads would only compete."""
        return self.threads if len(self.dataset.variants) >= _VARIANTS_FOR_THREADS else 1

    @property
    def dataset(self) -> Dataset[Any, Any]:
        [dataset] = self._outputs_of("prepare")
        return dataset

    @property
    def scans(self) -> list[Scan]:
        return self._outputs_of("scan")

    @property
    def clumped(self) -> Clumped[Any, Any]:
        [clumped] = self._outputs_of("clump")
        return clumped

    @cached_property
    def analysis(self) -> Analysis[Any]:
        clumped = self.clumped
        return self.dataset.analysis(clumped.scan, clumped.instruments, clumped.fits, self.journal, self.threads)

    @cached_property
    def screened(self) -> Screened:
        shards = self._outputs_of("screen")
        return Screened(
            pairs=Screen.join([shard.pairs for shard in shards]),
            linear=LinearScreen.join([shard.linear for shard in shards]),
            leads=Leads.join([shard.leads for shard in shards]),
        )

    @cached_property
    def locus_data(self) -> LocusData | None:
        """None if nothing was screened that could be a locus edge."""
        screened = self.screened
        if not screened.pairs.pairs_tested and not screened.leads.tests and not self.analysis.maps_traits:
            return None
        leads = screened.leads.passing(screen_level(self.dataset.settings), self.dataset.nodes.layers)
        return self.analysis.locus_data(leads)

    @cached_property
    def gene_map(self) -> GeneMap:
        return self.dataset.gene_map(self.clumped.scan.signals)

    @cached_property
    def trait_mapper(self) -> TraitMapper | None:
        if self.locus_data is None or self.locus_data.trait_mapper is None:
            return None
        return self.locus_data.trait_mapper(self.gene_map)

    @cached_property
    def attribution(self) -> Attribution | None:
        """The loci, with any evidence that other jobs have gathered at them. None if there are none to weigh."""
        return find_loci(self, examined=partial(self._outputs_of, "loci"))

    @property
    def searched(self) -> Searched[Any, Any]:
        [searched] = self._outputs_of("search")
        return searched

    def estimator(self) -> Estimator[Any]:
        """Return the method on the final instruments. It is made anew, so that no stage's caches outlive it."""
        return self.analysis.estimator(
            self.searched.instruments, has_residual_evidence=self.searched.has_residual_evidence
        )

    @property
    def estimates(self) -> list[PairResult]:
        return self._gathered("estimate")

    def of_group(self, group: GroupAnalysis) -> "RunState":
        """Return the state of a group's own run, which stands where this one did after the clump stage."""
        state = RunState(
            journal=group.journal,
            threads=self.threads,
            outputs={"prepare": [self.dataset], "clump": [self.clumped]},
            pooled_instruments=group.final_instruments,
        )
        state.analysis = group.analysis
        return state
