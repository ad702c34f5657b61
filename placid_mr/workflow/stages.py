"""The stages after `prepare`: scan, choose instruments, screen, conclude."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from placid_mr.errors import counted
from placid_mr.export.results import Network
from placid_mr.instruments.clump import Clumper
from placid_mr.instruments.genome import UNKNOWN
from placid_mr.instruments.scan import Scan, Scanner
from placid_mr.instruments.selection import Selection, select_instruments
from placid_mr.journal import Journal
from placid_mr.method.results import Problem
from placid_mr.method.screen import Screen
from placid_mr.workflow.fitting import NO_GENE, Fitting, assign_genes
from placid_mr.workflow.groups import fit_groups
from placid_mr.workflow.labelling import Labeller, Labels
from placid_mr.workflow.study import Study

WHOLE_GENOME = "all"
_FAMILY_LEVEL = 0.05


@dataclass(frozen=True)
class Chosen:
    selection: Selection
    instruments_of: dict[int, list[int]]
    journal: Journal


def scan_tasks(study: Study) -> list[str]:
    """The pieces that the scan falls into: chromosomes for a cis scan, and otherwise one."""
    if study.listed is not None or not study.anchored:
        return [WHOLE_GENOME]
    return [study.genome.names[chrom] for chrom in study.genome.shared_chromosomes()]


def _genome_wide_level(study: Study) -> float:
    """A variant picked by chance from all of them would be a false instrument, so all tests count."""
    return min(study.settings.eqtl_p, _FAMILY_LEVEL / max(len(study.source.variants) * len(study.cohort.used), 1))


def scan(study: Study, task: str, threads: int) -> Scan:
    scanner = Scanner(study.source, study.cohort.samples, study.panel, study.genome, study.settings, threads)
    if study.listed is not None:
        present = study.listed[study.listed["variant"] >= 0]
        return scanner.listed(present["variant"].to_numpy(), present["gene"].to_numpy())
    if not study.anchored:
        return scanner.anywhere(_genome_wide_level(study))
    return scanner.cis(study.genome.names.index(task))


def _unscanned_genes(study: Study) -> dict[int, str]:
    """Reasons for the genes that no scan reached."""
    if study.listed is not None:
        absent = study.listed[study.listed["variant"] < 0]
        return dict.fromkeys(range(len(study.cohort.used)), "not in --instruments") | {
            gene: f"its instrument {name} is absent from the genotypes"
            for gene, name in zip(absent["gene"], absent["variant_id"], strict=True)
        }
    return {
        gene: "no position" if chrom == UNKNOWN else "no genotypes on its chromosome"
        for gene, chrom in enumerate(study.genome.gene_chrom)
    }


def choose(study: Study, scans: Sequence[Scan], journal: Journal, threads: int) -> Chosen:
    """Clump the candidates of all scans together, and settle which gene each instrument serves."""
    cohort, settings, found = study.cohort, study.settings, Scan.join(scans)
    clumper = Clumper(study.source, cohort.samples, study.genome, settings.clump_r2, settings.clump_kb)
    gene_ids = cohort.genes_in_use()["gene_id"].tolist()
    selection = select_instruments(found, study.source.variants, gene_ids, clumper, threads)
    table = selection.table
    journal.count(**found.counts, candidates=len(found.candidates), instruments_after_clumping=len(table))
    journal.count(genes_with_candidates=found.candidates["gene"].nunique())
    if filtered := found.counts["variants_considered"] - found.counts["variants_passing"]:
        journal.note(
            f"{counted(filtered, 'variant')} filtered: {found.counts['variants_failed_geno']:,} by --geno, "
            f"{found.counts['variants_monomorphic']:,} monomorphic, {found.counts['variants_failed_maf']:,} by --maf."
        )
    if found.counts["calls_imputed"]:
        journal.note(f"{counted(found.counts['calls_imputed'], 'missing call')} imputed from each variant's mean.")
    if not study.anchored:
        journal.note(f"With no positions, candidates come from anywhere and need p ≤ {_genome_wide_level(study):.2g}.")

    notes = _unscanned_genes(study) | selection.notes
    notes |= dict.fromkeys(table["gene"], "its eQTL was not shown to act on it before any other gene")
    anchors = table["gene"].to_numpy() if study.anchored else np.full(len(table), NO_GENE)
    placed = study.genome.variant_chrom[table["variant"]] != UNKNOWN
    table = table.assign(anchor=anchors, chrom=table["chrom"].where(placed, ""), pos=table["pos"].where(placed))
    # Without positions, a gene that chose the same variant may just as well be a target.
    locus_genes = selection.locus_genes if study.anchored else [[] for _ in anchors]
    selection = replace(selection, table=table, notes=notes, locus_genes=locus_genes)
    if settings.method == "paper":
        if study.anchored:
            journal.note("Method paper ignores anchors: peeling may give an instrument to another gene.")
        return Chosen(selection, {}, journal)
    return Chosen(
        selection, assign_genes(study.panel, selection.genotypes, anchors, settings, journal, threads), journal
    )


def _fitting(study: Study, chosen: Chosen, journal: Journal, threads: int) -> Fitting:
    table, genes = chosen.selection.table, len(study.cohort.used)
    owned = [(index, gene) for gene, own in chosen.instruments_of.items() for index in own]
    rows, owners = np.array(owned or list(enumerate(table["gene"])), int).reshape(-1, 2).T
    near = study.genome.nearby_pairs(table["variant"].to_numpy()[rows], owners, study.settings.min_distance)
    first, second = np.vstack([study.excluded, study.excluded[:, ::-1]]).T
    listed = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(genes, genes))
    untested = sparse.csc_array(near + listed)
    skipped = untested[np.unique(owners)]
    journal.count(pairs_near_or_excluded=skipped.nnz - untested.diagonal().sum())
    problem = Problem(study.panel, chosen.selection.genotypes, untested)
    return Fitting(problem, chosen.instruments_of, study.settings, journal, threads)


def screen(study: Study, chosen: Chosen, shard: int, shards: int, journal: Journal, threads: int) -> Screen:
    """Screen one block of genes. Shards count from 1."""
    genes = len(study.cohort.used)
    return _fitting(study, chosen, journal, threads).screen(
        slice(genes * (shard - 1) // shards, genes * shard // shards)
    )


def conclude(study: Study, chosen: Chosen, screened: Screen | None, journal: Journal, threads: int) -> Network:
    """Estimate the effects and label them. The screen is done here unless it is given."""
    cohort, selection, fitting = study.cohort, chosen.selection, _fitting(study, chosen, journal, threads)
    labels = Labels(cohort.genes, cohort.used, selection.table, selection.locus_genes, selection.notes, study.inputs)
    groups = {} if cohort.groups is None else fit_groups(fitting, cohort, labels, study.fingerprint())
    network = Labeller(fitting, fitting.fit(screened), labels).network(cohort.expression, cohort.covariates)
    return replace(network, groups=groups)
