"""The network stage: control the false discovery rate, name the causes, fit any groups, and label the result."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.causes.naming import Causes, name_causes
from placid_mr.checks.assays import beside_protein_changes
from placid_mr.loci.weighing import Weighing
from placid_mr.method.paper.fit import PaperMethod
from placid_mr.method.results import Fit
from placid_mr.method.robust.fit import RobustMethod
from placid_mr.pipeline.in_memory import run_in_memory
from placid_mr.pipeline.state import RunState
from placid_mr.results.asked import pair_profiles
from placid_mr.results.edges import EdgeTables
from placid_mr.results.groups import FittedGroup, with_comparable
from placid_mr.results.labelling import label_network
from placid_mr.results.labels import Labels
from placid_mr.results.locus_tables import LocusLabels
from placid_mr.results.network import Network
from placid_mr.results.paired_effects import PairedEffects


@dataclass(frozen=True)
class Concluded:
    network: Network
    edge_tables: EdgeTables  # the fit behind it, by which groups are made comparable


def _fit_group(pooled: RunState, members: NDArray) -> FittedGroup:
    """Run the stages after the clump stage once more, on some of the samples."""
    state = pooled.of_group(pooled.analysis.of_group(members, pooled.searched.instruments))
    concluded: Concluded = run_in_memory(state)
    method = state.estimator()
    assert isinstance(method, RobustMethod | PaperMethod), "Only individuals have groups."
    return FittedGroup(method=method, edge_tables=concluded.edge_tables, network=concluded.network)


def _fit_groups(state: RunState) -> dict[str, Network]:
    dataset = state.dataset
    if state.is_group or not dataset.groups():
        return {}
    fitted = {name: _fit_group(state, members) for name, members in dataset.groups().items()}
    return with_comparable(fitted, fdr=dataset.settings.fdr, study=dataset.fingerprint(), journal=state.journal)


def _fit(state: RunState) -> Fit:
    """Give each pair its q-value. That may weigh more pairs, and estimate those that turn out to be probable."""
    searched = state.searched
    weigh = state.attribution.weigh if state.attribution else None
    fit = state.estimator().conclude(searched.screen, searched.found, state.estimates, weigh)
    if state.analysis.most_tests_should_be_null:
        return fit
    return replace(fit, inflation=np.nan, qq_points=np.empty((0, 2)))


def _causes(state: RunState, weighing: Weighing) -> Causes | None:
    """Return None if no locus was looked for."""
    dataset = state.dataset
    if state.locus_data is None:
        return None
    gene_map = state.gene_map
    measurer = state.locus_data.measurer(gene_map)
    return name_causes(
        weighing, measurer, gene_map, dataset.knowledge, journal=state.journal, threads=state.threads_for_loci
    )


def _set_aside_indirect(fit: Fit, weighing: Weighing, causes: Causes) -> None:
    """Give q = 1, in place, to each pair whose effect passes through a cause that was not among its mediators."""
    for pair in fit.pairs:
        locus = weighing.locus_of.get((pair.source, pair.target))
        if locus is None or pair.q_value == 1:
            continue
        carriers = causes.loci[locus].directness.carriers.get(pair.target, set())
        if carriers.difference(pair.mediators, [pair.source]):
            pair.q_value = 1.0
            pair.flags.add("indirect")


def _beside_protein_changes(state: RunState, first_stages: pd.DataFrame) -> set[int]:
    dataset = state.dataset
    layers = dataset.nodes.layers
    changes = dataset.knowledge.protein_changes
    if layers is None or changes is None or not layers.is_protein.any():
        return set()
    variants_of = {node: rows["variant"].to_numpy() for node, rows in first_stages.groupby("node")}
    return beside_protein_changes(
        variants_of, changes=changes, layers=layers, clumper=dataset.clumper(), with_ld=dataset.variants_with_ld
    )


def _paired_effects(state: RunState, tables: EdgeTables) -> PairedEffects | None:
    """Return None unless there are layers whose effects can be compared, which takes the whole cohort's people."""
    layers = state.dataset.nodes.layers
    read_alleles = state.analysis.allele_reader()
    if layers is None or len(layers) == 1 or read_alleles is None or state.is_group:
        return None
    method = state.estimator()
    assert isinstance(method, RobustMethod), "Only the default method takes layers."
    return PairedEffects(tables=tables, layers=layers, method=method, read_alleles=read_alleles)


def _labels(state: RunState, fit: Fit) -> Labels:
    dataset = state.dataset
    instruments = state.searched.instruments
    first_stages = state.analysis.first_stages(instruments, fit)
    return Labels(
        nodes=dataset.nodes,
        selection=instruments.selection,
        first_stages=first_stages,
        beside_protein_changes=_beside_protein_changes(state, first_stages),
        analysed=dataset.kind,
        standard_deviations=state.analysis.standard_deviations(),
        checksums=dataset.checksums,
        log_odds_per_unit=state.analysis.log_odds_per_unit(),
        colocalisations=state.analysis.colocalisations((pair.source, pair.target) for pair in fit.pairs),
        loci=LocusLabels(
            variants=dataset.variants,
            genome=dataset.genome,
            signals=state.clumped.scan.signals,
            excluded=dataset.excluded,
        ),
        knowledge=dataset.knowledge,
        cis_window=dataset.settings.cis_window,
        similar=dataset.similar,
        # The winner's curse is judged once, on all samples.
        user_chose_instruments=dataset.listed.of_genes is not None and not state.is_group,
        asked=dataset.asked,
        restored=instruments.restored,
        untested=state.analysis.untested,
    )


def run(state: RunState) -> Concluded:
    dataset = state.dataset
    attribution = state.attribution
    state.journal.record(state.analysis.check_traits())
    groups = _fit_groups(state)

    fit = _fit(state)
    weighing = attribution.latest if attribution else Weighing()
    if dataset.asked is not None:
        weighing = weighing.of_targets(dataset.asked.genes)
    causes = _causes(state, weighing)
    if causes is not None:
        _set_aside_indirect(fit, weighing, causes)
    edge_tables = EdgeTables(fit=fit, weighing=weighing, labels=_labels(state, fit), settings=dataset.settings)
    network = label_network(edge_tables, state.journal, causes, _paired_effects(state, edge_tables))

    more = state.analysis.attachments(state.searched.instruments, weighing)
    if dataset.asked is not None:
        more["pair_profiles"] = pair_profiles(edge_tables, state.analysis.profile)
    if not state.is_group:
        more.update(dataset.sample_tables(state.clumped.identities), groups=groups)
    return Concluded(network=replace(network, **more), edge_tables=edge_tables)
