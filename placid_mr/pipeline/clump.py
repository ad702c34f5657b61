"""The clump stage: from the candidates of all scans to instruments."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from placid_mr.checks.colliders import warn_of_moved_covariates
from placid_mr.checks.identity import IDENTITY, identify
from placid_mr.checks.signs import SIGNS
from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.data.genome import UNKNOWN
from placid_mr.data.individuals.identity import Identity
from placid_mr.data.individuals.traits import NO_INSTRUMENTS
from placid_mr.datasets.individuals.dataset import Study
from placid_mr.datasets.individuals.scan import genome_wide_level
from placid_mr.instruments.clump import Clumper
from placid_mr.instruments.scan import Scan
from placid_mr.instruments.selection import Selection, select_instruments, select_within_genes
from placid_mr.method.anchors import NO_GENE, assign_genes
from placid_mr.method.strength import GENOME_WIDE_P
from placid_mr.stats.phenotypes import Phenotypes

_CLEAR_EQTL = 1e-5  # the default of --eqtl-p. A weaker one may fit the labels by chance.
_GENES_FOR_AN_EQTL, _SAMPLES_FOR_AN_EQTL = 20, 100  # With fewer, finding none is no surprise.


@dataclass(frozen=True)
class Instruments:
    selection: Selection
    of_gene: dict[int, list[int]]


@dataclass(frozen=True)
class Chosen:
    """What the screen tests. Where loci are weighed, genes are clumped against each other only after that."""

    scan: Scan
    instruments: Instruments
    journal: Journal
    identity: Identity | None

    def applied_to(self, study: Study) -> Study:
        """The study as the stages after the scan see it.

        An expression PC may be made by a regulator's targets, or by the genes downstream of a trait. So the default
        method holds none fixed between genes, and leaves that to the hidden factors.
        """
        genotypes = self.instruments.selection.genotypes
        study = study.without_pcs() if study.settings.method == "robust" else study
        if study.cohort.mixed is None:
            return study
        mixed = replace(
            study.cohort.mixed, eqtls={gene: genotypes[own] for gene, own in self.instruments.of_gene.items()}
        )
        return replace(study, cohort=replace(study.cohort, mixed=mixed))


def _identity(study: Study, found: Scan, journal: Journal, threads: int) -> Identity | None:
    if study.shifted:
        return study.shifted
    candidates, samples = found.candidates, len(study.cohort.samples)
    clear = candidates[candidates["log_p"] < np.log(_CLEAR_EQTL)]
    identity = identify(study, clear.assign(strength=np.log1p(clear["f_statistic"] / samples)), journal, threads)
    strong = clear[clear["log_p"] < np.log(GENOME_WIDE_P)]
    scanned = len(found.notes) if study.listed is None else len(candidates)
    if (
        strong.empty
        and SIGNS not in journal.health
        and study.settings.eqtl_p >= GENOME_WIDE_P
        and scanned >= _GENES_FOR_AN_EQTL
        and samples >= _SAMPLES_FOR_AN_EQTL
    ):
        journal.failed(
            IDENTITY,
            f"None of {scanned:,} genes has a strong eQTL in {samples:,} samples. That is rare, unless the sample "
            "labels are mixed up or the positions are of another genome build. Check both, and any --sample-map.",
        )
    return identity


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


def _note_scan(study: Study, found: Scan, journal: Journal) -> None:
    candidates = found.of_genes(study.cohort.selected).candidates
    journal.count(**found.counts, candidates=len(candidates), genes_with_candidates=candidates["gene"].nunique())
    if filtered := found.counts["variants_considered"] - found.counts["variants_passing"]:
        journal.note(
            f"{counted(filtered, 'variant')} filtered: {found.counts['variants_failed_geno']:,} by --geno, "
            f"{found.counts['variants_monomorphic']:,} monomorphic, {found.counts['variants_failed_maf']:,} by --maf."
        )
    if found.counts["calls_imputed"]:
        journal.note(f"{counted(found.counts['calls_imputed'], 'missing call')} imputed from each variant's mean.")
    if not study.anchored:
        journal.note(f"With no positions, candidates come from anywhere and need p ≤ {genome_wide_level(study):.2g}.")


def _what_to_clump(study: Study) -> tuple[pd.DataFrame, list[str], Clumper]:
    clumper = Clumper(
        study.genome, study.settings.clump_r2, study.settings.clump_kb, study.source, study.cohort.samples
    )
    return study.source.variants, study.cohort.genes_in_use()["gene_id"].tolist(), clumper


def clump(
    study: Study, phenotypes: Phenotypes, found: Scan, credit: Mapping[int, float], journal: Journal, threads: int
) -> Instruments:
    """Clump the candidates of all genes together, and settle which gene each instrument serves."""
    selection = select_instruments(found, *_what_to_clump(study), credit, threads)
    table, settings = selection.table, study.settings
    journal.count(instruments_after_clumping=len(table))
    traits = study.cohort.traits
    notes = _unscanned_genes(study) | dict.fromkeys(traits, NO_INSTRUMENTS) | selection.notes
    notes |= dict.fromkeys(table["gene"], "its eQTL was not shown to act on it before any other gene")
    anchors = np.where(table["gene"].isin(traits) | study.anchored, table["gene"], NO_GENE)
    table = table.assign(anchor=anchors)
    # Without positions, a gene that chose the same variant may just as well be a target.
    locus_genes = selection.locus_genes if study.anchored else [[] for _ in anchors]
    selection = replace(selection, table=table, notes=notes, locus_genes=locus_genes)
    if settings.method == "paper":
        if study.anchored:
            journal.note("Method paper ignores anchors: peeling may give an instrument to another gene.")
        return Instruments(selection, {})
    return Instruments(
        selection, assign_genes(phenotypes, selection.genotypes, anchors, settings, journal, threads, len(traits))
    )


def choose(study: Study, scans: Sequence[Scan], journal: Journal, threads: int) -> Chosen:
    """Gather the scans, and choose the variants to screen."""
    found, settings = Scan.join(scans), study.settings
    _note_scan(study, found, journal)
    identity = _identity(study, found, journal, threads)
    if study.weighs_loci:
        selection = select_within_genes(found, *_what_to_clump(study), settings.max_instruments)
        anchors = selection.table["gene"].to_numpy()
        # What is left out here is reported after the clumping.
        chosen = Instruments(
            selection, assign_genes(study.phenotypes, selection.genotypes, anchors, settings, Journal(), 1)
        )
    else:
        chosen = clump(study, study.phenotypes, found, {}, journal, threads)
    if settings.method == "robust":
        names = chosen.selection.table["variant_id"].tolist()
        warn_of_moved_covariates(study.cohort.without_pcs(), chosen.selection.genotypes, names, journal)
        if settings.expression_pcs:
            journal.note(
                "The expression PCs served the cis scan only. Between genes the run holds fixed its own hidden "
                "factors, each only where no instrument moves it and the target does not drive it."
            )
    return Chosen(found, chosen, journal, identity)
