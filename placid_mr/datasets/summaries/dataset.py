"""From prepared summary statistics to a network, by the steps of a run on individuals."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from placid_mr.checks.summaries import warn_of_inflated_loci
from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.data.genome import UNKNOWN
from placid_mr.data.individuals.traits import NO_INSTRUMENTS
from placid_mr.data.summaries.inflation import with_genomic_control
from placid_mr.data.summaries.linkage import ONE_LOCUS, DistanceClumper
from placid_mr.datasets.summaries.prepare import SummaryStudy
from placid_mr.instruments.clump import Clumper, Clumping
from placid_mr.instruments.scan import Scan
from placid_mr.instruments.selection import select_instruments, select_within_genes
from placid_mr.loci.finemap import Signal
from placid_mr.loci.pairs import NO_PAIRS
from placid_mr.loci.summary_examiner import SummaryLoci
from placid_mr.method.robust.calling import screen_level
from placid_mr.method.robust.summary_fit import SummaryMethod, SummaryProblem
from placid_mr.method.robust.summary_screen import Predictions, screen_targets
from placid_mr.pipeline.loci import attribution_of, credit_of
from placid_mr.pipeline.screen import Screens, untested_pairs
from placid_mr.results.labelling import Labeller, Labels
from placid_mr.results.locus_tables import LocusLabels
from placid_mr.results.network import Network


def _scan(study: SummaryStudy, journal: Journal, threads: int) -> Scan:
    scanner, statistics = study.scanner, study.scanner.statistics
    placed = (statistics.genome.gene_chrom != UNKNOWN) & (not study.lists_genes)
    unscanned = "not in --instruments" if study.lists_genes else "no position"
    notes = {
        gene: NO_INSTRUMENTS if statistics.is_trait[gene] else unscanned for gene in np.flatnonzero(~placed).tolist()
    }
    genes, present = np.flatnonzero(placed).tolist(), study.listed[study.listed["variant"] >= 0]
    found = Scan.join(
        [
            Scan.of([], notes, Counter()),
            scanner.cis(genes, study.most_signals, journal, threads),
            scanner.listed(present["variant"].to_numpy(), present["gene"].to_numpy()),
        ]
    )
    candidates = found.of_genes(study.selected).candidates
    journal.count(**found.counts, candidates=len(candidates), genes_with_candidates=candidates["gene"].nunique())
    if unlike := found.counts["genes_unlike_reference"]:
        journal.note(
            f"{counted(unlike, 'gene')} kept one signal only, as their statistics do not follow the reference's LD."
        )
    return found


def _clumper(study: SummaryStudy) -> Clumping:
    genome, settings = study.scanner.statistics.genome, study.settings
    if reference := study.scanner.linkage.reference:
        return Clumper(genome, settings.clump_r2, settings.clump_kb, reference.source, reference.samples)
    return DistanceClumper(genome, 0, ONE_LOCUS / 1000, study.frequency)


def _independent_within_genes(
    study: SummaryStudy, found: Scan, ids: list[str], journal: Journal
) -> tuple[Scan, Predictions]:
    own = select_within_genes(found, study.variants, ids, _clumper(study), study.settings.max_instruments).table
    kept = pd.MultiIndex.from_frame(found.candidates[["gene", "variant"]]).isin(
        pd.MultiIndex.from_frame(own[["gene", "variant"]])
    )
    if len(study.listed) and (spare := int((~kept & found.candidates["gene"].isin(study.listed["gene"])).sum())):
        journal.warn(
            f"{counted(spare, 'variant')} of --instruments left out: past --max-instruments, or not known to be "
            "independent of a stronger one. That takes an LD reference, or positions far apart."
        )
    own = own.sort_values("gene", kind="stable")
    variants, genes = own["variant"].to_numpy(), own["gene"].to_numpy()
    predictions = Predictions.of(study.scanner.statistics, variants, genes, study.scanner.linkage.among(variants))
    return replace(found, candidates=found.candidates[kept]), predictions


def network_from_summaries(study: SummaryStudy, journal: Journal, threads: int) -> Network:
    settings, statistics, linkage = study.settings, study.scanner.statistics, study.scanner.linkage
    ids, genome = study.genes["gene_id"].iloc[study.used].tolist(), statistics.genome
    found, predictions = _independent_within_genes(study, _scan(study, journal, threads), ids, journal)
    markers = predictions.variants, predictions.genes
    statistics, inflated = with_genomic_control(
        statistics, predictions.variants, max(settings.cis_window, settings.min_distance)
    )
    warn_of_inflated_loci(study.variants["variant_id"].iloc[inflated].tolist(), journal)
    untested = untested_pairs(genome, *markers, study.excluded, settings.min_distance, journal)
    screens = Screens(*screen_targets(statistics, predictions, untested, screen_level(settings), journal))

    attribution, signals = None, dict(found.signals)
    if screens.nonlinear.pairs_tested and not statistics.is_trait[predictions.genes].all():
        for variant, gene in zip(*markers, strict=True) if study.lists_genes else ():
            signals.setdefault(gene, []).append(Signal.at(variant))
        near = untested + genome.nearby_pairs(*markers, settings.cis_window)
        loci = SummaryLoci(statistics, linkage, predictions, signals, near.tocsr())
        attribution = attribution_of(loci, lambda _: loci, screens, (), study.selected, settings, journal, threads)

    credit = credit_of(attribution) if attribution else {}
    screen = screens.nonlinear
    if study.selected is not None:
        screen, _ = screen_targets(statistics, predictions, untested, screen_level(settings), journal, study.selected)
    selection = select_instruments(
        found.of_genes(study.selected), study.variants, ids, _clumper(study), credit, threads
    )
    table = selection.table.assign(anchor=selection.table["gene"])
    journal.count(instruments_after_clumping=len(table))
    variants, traits = table["variant"].to_numpy(), tuple(np.flatnonzero(statistics.is_trait).tolist())
    instruments_of = {int(gene): rows.tolist() for gene, rows in sorted(table.groupby("gene").indices.items())}
    problem = SummaryProblem(
        statistics,
        variants,
        table["log_p"].to_numpy(),
        instruments_of,
        linkage.among(variants),
        linkage.size,
        untested,
        traits,
    )
    method = SummaryMethod(problem, settings, journal)
    search = method.search(screen, attribution.latest.probability if attribution else NO_PAIRS)
    fit = method.conclude(
        screen, search, method.estimate(search) if search else [], attribution.weigh if attribution else None
    )
    if statistics.selected.any():  # The rows that were left out would pass for deflation.
        fit = replace(fit, inflation=np.nan, qq_points=np.empty((0, 2)))
    labels = Labels(
        study.genes, study.used, table, selection.locus_genes, selection.notes, study.inputs,
        LocusLabels(study.variants, genome, found.signals), listed=study.lists_genes, similar=study.similar,
    )  # fmt: skip
    return Labeller(fit, labels, settings, journal, None, attribution.latest if attribution else None).network()
