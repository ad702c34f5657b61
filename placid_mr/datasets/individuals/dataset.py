"""Genotypes and expression of the same people, as the stages see them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from placid_mr.checks.colliders import check_covariates
from placid_mr.checks.cross_mapping import SimilarGenes
from placid_mr.checks.identity import check_any_eqtl, check_samples
from placid_mr.checks.signs import SignCheck
from placid_mr.checks.survey import Survey
from placid_mr.checks.topics import SIGNS
from placid_mr.core.compute import evenly, thinned
from placid_mr.core.errors import counted
from placid_mr.core.journal import Journal
from placid_mr.core.methods import abilities_of
from placid_mr.core.rows import row_blocks
from placid_mr.core.settings import Settings
from placid_mr.data.asked import Asked
from placid_mr.data.genome import UNKNOWN, Genome
from placid_mr.data.individuals.cohort import Cohort
from placid_mr.data.individuals.identity import Identity
from placid_mr.data.knowledge import Knowledge
from placid_mr.data.nodes import Nodes
from placid_mr.datasets.dataset import TRAITS, Dataset, StoredTypes
from placid_mr.datasets.individuals.analysis import IndividualAnalysis
from placid_mr.datasets.individuals.fits import IndividualFits, assign_genotyped, fit_cis
from placid_mr.datasets.individuals.scan import CohortScan
from placid_mr.datasets.inputs import Checksums, ListedInstruments, present
from placid_mr.datasets.instruments import GenotypedInstruments
from placid_mr.instruments.clump import GenotypeClumper
from placid_mr.instruments.scan import Scan
from placid_mr.instruments.selection import Selection
from placid_mr.io.genotypes.opening import GENOTYPE_OPTIONS
from placid_mr.io.genotypes.source import GenotypeSource
from placid_mr.method.estimator import search_type_for
from placid_mr.stats.multiplicity import FAMILY_LEVEL
from placid_mr.stats.phenotypes import Phenotypes
from placid_mr.tables.result import INDIVIDUALS
from placid_mr.tables.sample_columns import SAMPLES, SUGGESTED_SAMPLE_MAP

_CLEAR_EQTL = 1e-5  # This is the default of --eqtl-p. A weaker eQTL may fit the sample labels by chance.
# By default the trans scan takes about as long as the screen of the eQTLs. It has this many variants, or as many as
# make this many tests.
_LEAST_TRANS_VARIANTS = 10_000
_TRANS_TESTS = 20_000_000


@dataclass(frozen=True)
class Surveyed:
    """What a first look at some eQTLs showed."""

    survey: Survey
    shifted: Identity | None  # each sample's owner, where all the labels slipped


@dataclass(frozen=True, kw_only=True)
class IndividualDataset(Dataset[GenotypedInstruments, IndividualFits]):
    kind: ClassVar[str] = INDIVIDUALS

    settings: Settings
    source: GenotypeSource
    cohort: Cohort
    genome: Genome
    listed: ListedInstruments
    excluded: NDArray
    similar: SimilarGenes | None
    knowledge: Knowledge
    asked: Asked | None
    checksums: Checksums
    surveyed: Surveyed

    @cached_property
    def nodes(self) -> Nodes:  # type: ignore[override]
        return self.cohort.nodes

    @cached_property
    def variants(self) -> pd.DataFrame:
        return self.source.variants

    @property
    def genotype_files(self) -> list[Path]:
        return self.source.files

    @property
    def is_anchored(self) -> bool:
        return self.listed.of_genes is not None or bool((self.nodes.table["chrom"] != "").any())

    @property
    def stored_types(self) -> StoredTypes:
        return StoredTypes(instruments=GenotypedInstruments, fits=IndividualFits, search=search_type_for(self.settings))

    @cached_property
    def phenotypes(self) -> Phenotypes:
        """All nodes, adjusted as for the scan: the expression PCs are among the covariates."""
        return self.cohort.phenotypes()

    @cached_property
    def trans_variants(self) -> NDArray:
        """The variants of the trans scan. With --instruments there are none, as the user has chosen the variants."""
        if self.listed.of_genes is not None:
            return np.empty(0, int)
        most = self.settings.trans_variants
        if most is None:
            most = max(_LEAST_TRANS_VARIANTS, _TRANS_TESTS // max(len(self.nodes), 1))
        placed = np.flatnonzero(self.genome.variant_chrom != UNKNOWN)
        if len(placed) <= most:
            return placed
        positions = self.genome.along(placed)
        spread = placed[np.argsort(positions, kind="stable")[evenly(len(placed), most)]]
        changes = self.knowledge.protein_changes
        if changes is None or most == 0:
            return np.sort(spread)
        # A chance match on another chromosome only adds a variant to the scan.
        return np.union1d(spread, placed[np.isin(self.genome.variant_pos[placed], changes.pos)])

    def sizes(self) -> dict[str, int]:
        cohort = self.cohort
        some_calls = self.source.read(thinned(np.arange(len(self.variants)), 100), cohort.samples)
        has_dosages = (np.nan_to_num(some_calls) % 1 > 0).any()
        return {
            "people": len(cohort.samples),
            "genes": len(self.nodes),
            "variants": len(self.variants),
            "kinship_entries": cohort.mixed.spectrum.vectors.size if cohort.mixed else 0,
            "groups": len(self.groups()),
            "dosages": int(has_dosages),
        }

    @property
    def _genome_wide_level(self) -> float:
        """A variant picked by chance from all of them would be a false instrument, so every test counts."""
        tests = len(self.variants) * len(self.nodes)
        return min(self.settings.eqtl_p, FAMILY_LEVEL / max(tests, 1))

    def scan(self, task: str, journal: Journal, threads: int) -> Scan:
        scan = CohortScan(
            source=self.source,
            cohort=self.cohort,
            genome=self.genome,
            settings=self.settings,
            journal=journal,
            threads=threads,
        )
        listed = self.listed.of_traits if task == TRAITS else self.listed.of_genes
        if listed is not None:
            return scan.scanner(self.phenotypes).listed(*present(listed))
        if not self.is_anchored:
            return scan.scanner(self.phenotypes).anywhere(self.nodes.genes, self._genome_wide_level)
        return scan.chromosome(task, fine_mapped=self.weighs_loci)

    def unscanned_reasons(self) -> dict[int, str]:
        listed = self.listed.of_genes
        if listed is None:
            return {
                gene: "no position" if chrom == UNKNOWN else "no genotypes on its chromosome"
                for gene, chrom in enumerate(self.genome.gene_chrom)
            }
        reasons = dict.fromkeys(range(len(self.nodes)), "not in --instruments")
        for row in listed[listed["variant"] < 0].itertuples():
            reasons[row.gene] = f"its instrument {row.variant_id} is absent from the genotypes"
        return reasons

    def review_scan(self, scan: Scan, journal: Journal, threads: int) -> list[Identity | None]:
        self._note_filters(scan, journal)
        return [self.check_eqtls(scan, journal, threads)]

    def each_layer(self, journal: Journal) -> Iterator[tuple["IndividualDataset", Journal]]:
        """Yield the dataset of each layer alone, with a journal for what is to be said of it."""
        yield self, journal

    def check_eqtls(self, scan: Scan, journal: Journal, threads: int) -> Identity | None:
        """Check that there are eQTLs, and that the samples fit them."""
        if self.surveyed.shifted is not None:
            return self.surveyed.shifted
        candidates = scan.candidates
        samples = len(self.cohort.samples)
        clear = candidates[candidates["log_p"] < np.log(_CLEAR_EQTL)]
        eqtls = clear.assign(strength=np.log1p(clear["f_statistic"] / samples))
        identity = self.identify(eqtls, journal, threads)
        if SIGNS not in journal.health:  # Opposite signs would explain why no eQTL is seen.
            scanned = len(scan.notes) if self.listed.of_genes is None else len(candidates)
            journal.record(check_any_eqtl(candidates, genes=scanned, samples=samples, eqtl_p=self.settings.eqtl_p))
        return identity

    def _note_filters(self, scan: Scan, journal: Journal) -> None:
        counts = scan.counts
        filtered = counts["variants_considered"] - counts["variants_passing"]
        if filtered:
            journal.note(
                f"{counted(filtered, 'variant')} filtered: {counts['variants_failed_geno']:,} by --geno, "
                f"{counts['variants_monomorphic']:,} monomorphic, {counts['variants_failed_maf']:,} by --maf."
            )
        if counts["calls_imputed"]:
            journal.note(f"{counted(counts['calls_imputed'], 'missing call')} imputed from each variant's mean.")
        scanned = len(self.trans_variants) if self.weighs_loci else 0
        if 0 < scanned < np.count_nonzero(self.genome.variant_chrom != UNKNOWN):
            journal.note(
                f"The trans scan has the eQTLs and {scanned:,} of the {len(self.variants):,} variants, so it may miss "
                "a locus that is no eQTL. --trans-variants scans more."
            )
        if not self.is_anchored:
            level = self._genome_wide_level
            journal.note(f"With no positions, candidates come from anywhere and need p ≤ {level:.2g}.")

    def identify(self, eqtls: pd.DataFrame, journal: Journal, threads: int) -> Identity | None:
        """Check each sample against its genotypes, by a table of eQTLs with the columns gene, variant and strength."""
        signs = SignCheck(
            source=self.source, genome=self.genome, cohort=self.cohort, settings=self.settings, threads=threads
        )
        checked = check_samples(signs, eqtls, signs_differ=SIGNS in journal.health)
        journal.record(checked.findings)
        identity = checked.identity
        if identity is not None:
            journal.count(samples_checked=identity.checked, samples_mismatched=identity.mismatch.sum())
        return identity

    def clumper(self) -> GenotypeClumper:
        return GenotypeClumper(
            genome=self.genome,
            r2=self.settings.clump_r2,
            kb=self.settings.clump_kb,
            source=self.source,
            samples=self.cohort.samples,
        )

    def assign(self, selection: Selection, journal: Journal, threads: int) -> GenotypedInstruments:
        return assign_genotyped(self, selection, self.phenotypes, journal=journal, threads=threads)

    def _between_genes(self, instruments: GenotypedInstruments) -> Cohort:
        """Return the cohort as the stages after the scan see it.

        An expression PC may be made by a regulator's targets, or by the genes downstream of a trait. So a method that
        finds hidden factors holds no PC fixed between genes.
        """
        cohort = self.cohort
        if self.settings.expression_pcs and abilities_of(self.settings).finds_hidden_factors:
            cohort = cohort.without_pcs()
        if cohort.mixed is None:
            return cohort
        eqtls = {node: instruments.genotypes[own] for node, own in instruments.of_node.items()}
        return replace(cohort, mixed=replace(cohort.mixed, eqtls=eqtls))

    def fit_instruments(self, instruments: GenotypedInstruments, journal: Journal) -> IndividualFits:
        if abilities_of(self.settings).finds_hidden_factors:
            names = instruments.selection.table["variant_id"].tolist()
            for alone, own_journal in self.each_layer(journal):
                genotypes = instruments.genotypes
                if len(alone.cohort.samples) < len(self.cohort.samples):
                    genotypes = genotypes[:, self.cohort.samples.searchsorted(alone.cohort.samples)]
                own_journal.record(check_covariates(alone.cohort.without_pcs(), genotypes, names))
            if self.settings.expression_pcs:
                journal.note(
                    "The expression PCs served the cis scan only. Between genes the run holds fixed its own hidden "
                    "factors, each only where no instrument moves it and the target does not drive it."
                )
        cohort = self._between_genes(instruments)
        phenotypes = self.phenotypes if cohort is self.cohort else cohort.phenotypes()
        cis = fit_cis(self, instruments, phenotypes, samples=cohort.samples, journal=journal)
        return IndividualFits(phenotypes=phenotypes, cis=cis).under(None)

    def analysis(
        self, scan: Scan, instruments: GenotypedInstruments, fits: IndividualFits, journal: Journal, threads: int
    ) -> IndividualAnalysis:
        cohort = self._between_genes(instruments)
        return IndividualAnalysis(
            dataset=self,
            cohort=cohort,
            members=None,
            signals=scan.signals,
            instruments=instruments,
            fits=fits.under(cohort.mixed),
            untested=self.untested_pairs(instruments, journal),
            in_cis=self.genome.nearby_pairs(*instruments.variants_and_owners(), self.settings.cis_window),
            journal=journal,
            threads=threads,
        )

    def groups(self) -> dict[str, NDArray]:
        group_of_sample = self.cohort.groups
        if group_of_sample is None:
            return {}
        return {name: np.flatnonzero(group_of_sample == name) for name in np.unique(group_of_sample).tolist()}

    def sample_tables(self, identities: list[Identity | None]) -> dict[str, pd.DataFrame]:
        [identity] = identities
        sheet = self.cohort.sample_sheet
        tables = {SAMPLES.name: SAMPLES.frame(sheet.table(identity))}
        if identity is not None and identity.mismatch.any():
            tables[SUGGESTED_SAMPLE_MAP.name] = SUGGESTED_SAMPLE_MAP.frame(sheet.mended_map(identity))
        return tables

    def _other_options(self) -> list[Any]:
        """The words auto and none of --kinship are neither settings nor files."""
        return [self.cohort.mixed is None]

    def _parsed_inputs(self) -> Iterator[Any]:
        cohort = self.cohort
        yield from super()._parsed_inputs()
        for part in row_blocks(*cohort.expression.shape):
            yield cohort.expression[part]
        yield cohort.sample_sheet.table(None)
        yield from (cohort.covariates, cohort.covariate_names, cohort.groups, cohort.weights)
        yield from cohort.known.values()
        if cohort.mixed:
            # Eigenvectors are not unique, so the kinship shows in what it does to a fixed row.
            whitened = cohort.mixed.whitened(np.cos(np.arange(len(cohort.samples))))
            yield whitened.round(8) + 0.0  # Adding zero turns −0.0 into 0.0.
        if self._genotypes_are_in_memory():
            for part in row_blocks(len(self.variants), len(cohort.samples)):
                calls = self.source.read(np.arange(part.start, part.stop), cohort.samples)
                yield np.nan_to_num(calls, nan=-1)

    def _genotypes_are_in_memory(self) -> bool:
        files = [file for option in GENOTYPE_OPTIONS for file in self.checksums.get(option, ())]
        return any(not file["sha256"] for file in files)
