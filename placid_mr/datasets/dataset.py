"""What the stages may ask of the data, be they individuals or summary statistics.

A `Dataset` is the inputs, read and matched. It answers what it takes to find instruments. An `Analysis` is a dataset
together with its instruments, and answers what it takes to test pairs. A group of the samples is one more analysis.

A node is a gene or a trait, known by its index in `Nodes`. To weigh a locus is to work out, for each gene there, the
probability that it is the cause of the locus's association with a distant node.
"""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, ClassVar, Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from placid_mr._version import __version__
from placid_mr.causes.genes import GeneMap
from placid_mr.causes.measures import Measuring
from placid_mr.causes.nearness import Spacing, learn_scale
from placid_mr.checks.colocalisation import Colocalisation
from placid_mr.checks.cross_mapping import SimilarGenes
from placid_mr.core.journal import Finding, Journal
from placid_mr.core.methods import abilities_of
from placid_mr.core.scales import LOG_ODDS
from placid_mr.core.settings import Settings
from placid_mr.data.asked import Asked
from placid_mr.data.genome import Genome
from placid_mr.data.individuals.identity import Identity
from placid_mr.data.knowledge import Knowledge
from placid_mr.data.nodes import NOT_IN_USE, Nodes, codes_for_protein
from placid_mr.datasets.inputs import Checksums, ListedInstruments
from placid_mr.datasets.instruments import Instruments, instruments_in_use
from placid_mr.instruments.clump import Clumper
from placid_mr.instruments.scan import Scan
from placid_mr.instruments.selection import Selection
from placid_mr.loci.attribution import Examining
from placid_mr.loci.evidence import Profile
from placid_mr.loci.finemap import Signal
from placid_mr.loci.leads import Leads
from placid_mr.loci.linear import LinearScreen
from placid_mr.loci.pairs import Pair
from placid_mr.loci.problem import Associations
from placid_mr.loci.traits.mapper import TraitMapper
from placid_mr.loci.weighing import Weighing
from placid_mr.method.estimator import Estimator
from placid_mr.method.results import Fit
from placid_mr.method.robust.screen import Screen

# The scan tasks that are not chromosomes.
WHOLE_GENOME = "all"
TRAITS = "traits"

InstrumentsT = TypeVar("InstrumentsT", bound=Instruments)
FitsT = TypeVar("FitsT")


@dataclass(frozen=True)
class StoredTypes:
    """The types in a stage file that depend on the kind of data."""

    instruments: type[Instruments]
    fits: type  # what `Dataset.fit_instruments` returns
    search: type  # what `Estimator.search` returns


@dataclass(frozen=True)
class Screened:
    """The regulators' tests on some targets. Only the pairs that could pass are kept."""

    pairs: Screen  # the method's own test of each pair, which for individuals is by distance covariance
    linear: LinearScreen  # the linear tests of each gene's instruments, by which loci are found
    leads: Leads  # those of the trans scan, which finds the loci that are no gene's eQTL


@dataclass(frozen=True)
class LocusData:
    """What it takes to find loci, and to gather the evidence at each."""

    associations: Associations
    # Given the pairs that passed the screen, this returns the object that computes the evidence at one locus.
    examiner: Callable[[set[Pair]], Examining]
    # Given where all genes lie, this returns the object that measures what bears on a cause by any route.
    measurer: Callable[[GeneMap], Measuring]
    # The same for the object that fine-maps the traits, where those are not among the associations.
    trait_mapper: Callable[[GeneMap], TraitMapper] | None = None


class Dataset(ABC, Generic[InstrumentsT, FitsT]):
    """A subclass is a dataclass, whose fields are what a stage file keeps of it."""

    kind: ClassVar[str]  # what run.json says was analysed

    settings: Settings
    nodes: Nodes
    variants: pd.DataFrame  # variant_id, chrom, pos, counted_allele and other_allele
    genome: Genome  # where the variants and the nodes lie
    listed: ListedInstruments  # the user's --instruments
    excluded: NDArray  # (pairs, 2) rows of `nodes.with_unmeasured()` that are not to be tested, in either direction
    similar: SimilarGenes | None  # None where nothing asks for the flag cross_mapping
    knowledge: Knowledge  # what the user knows of the genes from elsewhere
    asked: Asked | None  # the pairs of --focus and --pairs
    checksums: Checksums

    @property
    @abstractmethod
    def genotype_files(self) -> list[Path]:
        """The files that the stages go on reading."""

    @property
    @abstractmethod
    def is_anchored(self) -> bool:
        """Whether positions, or the user's list, say which gene an instrument acts on first."""

    @property
    def weighs_loci(self) -> bool:
        """Without anchors no gene is local to a variant, so there is nothing to weigh."""
        return abilities_of(self.settings).weighs_loci and self.is_anchored

    @property
    @abstractmethod
    def stored_types(self) -> StoredTypes: ...

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """Return what a workflow needs to know in order to ask for memory."""

    def scan_tasks(self) -> list[str]:
        """Return the pieces that the scan falls into: chromosomes for a cis scan, and otherwise one."""
        if self.listed.of_genes is None and self.is_anchored:
            tasks = [self.genome.names[chrom] for chrom in self.genome.shared_chromosomes()]
        else:
            tasks = [WHOLE_GENOME]
        if self.listed.of_traits is not None:
            tasks.append(TRAITS)
        return tasks

    @abstractmethod
    def scan(self, task: str, journal: Journal, threads: int) -> Scan:
        """Find the candidate instruments of one task's genes, and fine-map their signals."""

    @abstractmethod
    def unscanned_reasons(self) -> dict[int, str]:
        """Return why a gene has no instrument, should no scan have reached it."""

    @abstractmethod
    def review_scan(self, scan: Scan, journal: Journal, threads: int) -> list[Identity | None]:
        """Say what the whole scan shows about the data. Return the identity of each layer's samples, where known."""

    @abstractmethod
    def clumper(self) -> Clumper:
        """Return the source of LD for clumping."""

    def remaining_candidates(self, scan: Scan, within_genes: Selection, journal: Journal) -> Scan:
        """Return the scan less any candidates that this kind of data cannot take on to the clumping across genes."""
        return scan

    @abstractmethod
    def assign(self, selection: Selection, journal: Journal, threads: int) -> InstrumentsT:
        """Assign each selected variant to a node. `selection.table` must have the column `anchor`."""

    @abstractmethod
    def fit_instruments(self, instruments: InstrumentsT, journal: Journal) -> FitsT:
        """Fit each gene on its own instruments. That takes a pass over all genes, so the later jobs share the result.

        For individuals it is each gene's residual and the hidden factors. For summaries it is each gene's cis
        prediction and any genomic control.
        """

    @abstractmethod
    def analysis(
        self, scan: Scan, instruments: InstrumentsT, fits: FitsT, journal: Journal, threads: int
    ) -> "Analysis[InstrumentsT]": ...

    def groups(self) -> dict[str, NDArray]:
        """Return each group's samples, as indexes among the samples in use."""
        return {}

    def sample_tables(self, identities: list[Identity | None]) -> dict[str, pd.DataFrame]:
        """Return the result's tables of samples, by name."""
        return {}

    @property
    def possible_targets(self) -> NDArray | None:
        """A mask of the nodes that could be a target, or None if it is not worth telling them from the rest."""
        return None

    def own_proteins(self) -> list[Pair]:
        """Return the pairs of a gene's RNA and its own protein, less any that the user left out."""
        nodes = self.nodes
        if nodes.layers is None:
            return []
        excluded = set(map(frozenset, nodes.at_rows(self.excluded).tolist()))
        pairs = nodes.layers.own_proteins
        return [pair for pair in pairs if frozenset(pair) not in excluded and nodes.is_selected[list(pair)].all()]

    @property
    def variants_with_ld(self) -> int:
        """So many of the first variants have genotypes, or an LD reference."""
        return len(self.variants)

    def untested_pairs(self, instruments: Instruments, journal: Journal) -> sparse.csc_array:
        """Return (nodes, nodes), true where an instrument of the first is too near the second, or the user says so."""
        variants, owners = instruments.variants_and_owners()
        too_near = self.genome.nearby_pairs(variants, owners, self.settings.min_distance, self.possible_targets)
        pairs = self.nodes.at_rows(self.excluded)
        pairs = pairs[(pairs != NOT_IN_USE).all(axis=1)]
        sources, targets = np.vstack([pairs, pairs[:, ::-1]]).T
        excluded = sparse.coo_array((np.ones(len(sources), bool), (sources, targets)), shape=too_near.shape)
        untested = sparse.csc_array(too_near + excluded)
        # A gene lies near its own instruments, but a gene and itself are no pair.
        of_regulators = untested[np.unique(owners)].nnz
        journal.count(pairs_near_or_excluded=of_regulators - untested.diagonal().sum())
        return untested

    @property
    def has_all_variants(self) -> bool:
        """Whether the variants are all that some people were typed at, and not only those that have rows."""
        return True

    def gene_map(self, signals: Mapping[int, Sequence[Signal]]) -> GeneMap:
        """Return where all the annotated genes lie. `signals` are those of the scan, by gene."""
        nodes = self.nodes
        genes = nodes.whole_genes()
        gene_of_node = nodes.gene_of_row[nodes.used]
        genome = Genome.of(self.variants, genes)
        spacing = Spacing(genome, has_all_variants=self.has_all_variants)
        signals_by_row = {gene_of_node[gene]: own for gene, own in signals.items()}
        return GeneMap(
            spacing=spacing,
            scale=learn_scale(spacing, signals_by_row, self.settings.cis_window),
            gene_of_node=gene_of_node,
            is_trait=np.isin(np.arange(len(genes)), nodes.used[nodes.is_trait]),
            is_coding=codes_for_protein(genes["biotype"]),
            is_unmeasured=~genes["measured"].to_numpy(bool),
            layers=nodes.layers,
        )

    def fingerprint(self) -> str:
        """Return a digest that is equal only for the same inputs, settings and release.

        A file counts by its checksum. That of an object in memory is empty, so then the parsed inputs count too.
        """
        sums = {option: [file["sha256"] for file in files] for option, files in self.checksums.items()}
        described = [__version__, asdict(self.settings), sums, *self._other_options()]
        if self.nodes.layers is not None:
            described += [self.nodes.ids, [file.get("layer") for files in self.checksums.values() for file in files]]
        digest = hashlib.sha256(json.dumps(described).encode())
        any_in_memory = any("" in of_option for of_option in sums.values())
        if any_in_memory:
            for value in self._parsed_inputs():
                digest.update(hashlib.sha256(_bytes_of(value)).digest())
        return digest.hexdigest()

    def _other_options(self) -> list[Any]:
        """Return what shapes the result, and shows in neither the settings nor the checksums."""
        return []

    def _parsed_inputs(self) -> Iterator[Any]:
        """Yield everything that later stages take from the inputs."""
        yield self.nodes.table
        yield self.variants
        yield self.listed.of_genes
        yield self.listed.of_traits
        yield self.excluded
        yield self.nodes.unmeasured
        yield from self.knowledge.arrays()
        if self.asked:
            yield from (self.asked.pairs, self.asked.unknown)
        if self.similar:
            yield self.similar.genes
            yield from self.similar.pairs.nonzero()


def _bytes_of(value: Any) -> bytes:
    if isinstance(value, pd.DataFrame):
        value = pd.util.hash_pandas_object(value, index=False).to_numpy()
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()


class Analysis(ABC, Generic[InstrumentsT]):
    """A dataset with the instruments that are screened.

    If loci are weighed, neighbouring genes still share eQTLs among those. The final instruments, which are clumped
    across genes, are passed to the methods that need them.
    """

    dataset: Dataset[InstrumentsT, Any]
    untested: sparse.csc_array  # (nodes, nodes) from `Dataset.untested_pairs`

    @abstractmethod
    def screen(self, targets: slice) -> Screened:
        """Screen every regulator against a range of the nodes."""

    @abstractmethod
    def screen_selected(self, selected: NDArray) -> Screen:
        """Screen only the pairs among the nodes of --select, a mask. Those are fewer, and so need less correction."""

    @abstractmethod
    def locus_data(self, leads: Leads) -> LocusData | None:
        """Return None if there can be no locus. `leads` are those of the trans scan that passed."""

    @abstractmethod
    def assign(self, selection: Selection) -> InstrumentsT:
        """Do as `Dataset.assign` does, for the variants that are left after the clumping across genes."""

    @abstractmethod
    def estimator(self, instruments: InstrumentsT, *, has_residual_evidence: bool) -> Estimator[Any]:
        """Return the method on the final instruments, for loci that were weighed with residuals or without."""

    def first_stages(self, instruments: InstrumentsT, fit: Fit) -> pd.DataFrame:
        """Return a row for each regulator's instrument, with its effect, F and p-value. These are the scan's own."""
        return instruments_in_use(instruments.selection.table, fit.instruments_of)

    @abstractmethod
    def standard_deviations(self) -> NDArray:
        """Return each node's, (nodes,), in its own units and after the covariates, or NaN where that is unknown."""

    @abstractmethod
    def profile(self, variants: NDArray, nodes: list[int]) -> Profile:
        """Return the z-scores of some nodes at all the variants that lie around some others."""

    def allele_reader(self) -> Callable[[NDArray], NDArray] | None:
        """Return a function for some variants' adjusted genotypes, (variants, samples), or None if there are none."""
        return None

    def log_odds_per_unit(self) -> dict[int, float]:
        """Return, for each disease, the factor that turns an effect on it into a log odds ratio."""
        scales = self.dataset.nodes.in_use["scale"]
        return dict.fromkeys(np.flatnonzero(scales == LOG_ODDS).tolist(), 1.0)

    def colocalisations(self, pairs: Iterable[Pair]) -> dict[Pair, Colocalisation]:
        """Return the usual checks of some pairs, for those from a gene into a trait's summary statistics."""
        return {}

    def check_traits(self) -> Iterator[Finding]:
        """Name the traits that could not be tested."""
        yield from ()

    @property
    def maps_traits(self) -> bool:
        """Whether a trait gets its loci even if no pair was tested."""
        return False

    @property
    def most_tests_should_be_null(self) -> bool:
        """Only then can the inflation of the tests be judged."""
        return True

    def attachments(self, instruments: InstrumentsT, weighing: Weighing) -> dict[str, Any]:
        """Return the fields of a `Network` that keep the data at hand, for plots and for --write-sumstats."""
        return {}

    def of_group(self, members: NDArray, final: InstrumentsT) -> "GroupAnalysis":
        """Return the same analysis for one of `Dataset.groups`, and the final instruments as that group has them."""
        raise NotImplementedError(f"A dataset of {self.dataset.kind} has no groups.")


@dataclass(frozen=True)
class GroupAnalysis:
    analysis: Analysis[Any]
    final_instruments: Instruments
    journal: Journal  # the group's own
